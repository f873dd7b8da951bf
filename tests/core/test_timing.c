/* The line's rules of time, to the microsecond. */
#include "tests/core/rig/rig.h"

/* The silence between a reply from `address` and the next request to it. */
static time_us silence_before(uint8_t address)
{
    reads(A, address, 0, 1);
    reads(A, address, 1, 1);
    sends_read(address, 0, 1);
    replies(text("%02X 03 02 00 00 crc", address));
    time_us heard_at = rig.now;
    time_us sent_at = sends_read(address, 1, 1);
    replies(text("%02X 03 02 00 01 crc", address));
    receives_registers(A, address, 0, 1);
    receives_registers(A, address, 1, 1);
    return sent_at - heard_at;
}

TEST(t35_is_eleven_bit_characters_up_to_19200_baud_and_fixed_above)
{
    static const struct {
        unsigned baud, bits;
        time_us gap_us;
    } rates[] = {{300, 11, 128334}, {1200, 11, 32084}, {9600, 11, 4011},  {9600, 10, 4011},
                 {19200, 11, 2006}, {19201, 11, 1750}, {38400, 11, 1750}, {115200, 10, 1750}};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        bus_plan()->wire.baud = rates[i].baud;
        bus_plan()->wire.character_bits = rates[i].bits;
        reconfigure();
        assert_time(silence_before(1), rates[i].gap_us);
    }
}

TEST(a_gap_is_the_devices_own_and_never_below_t35)
{
    bus_plan()->wire.baud = 38400;
    device_plan(1)->gap_us = 2005;
    device_plan(2)->gap_us = 100;
    device_plan(3)->gap_us = 10 * MS;
    assert_time(silence_before(1), 2005);
    assert_time(silence_before(2), 1750);
    assert_time(silence_before(3), 10 * MS);
}

TEST(an_idle_line_sends_at_once_and_otherwise_nothing)
{
    add_model(1);
    sends_nothing(3600 * SECONDS);
    time_us asked_at = rig.now;
    reads(A, 1, 0, 1);
    assert_time(sends_read(1, 0, 1), asked_at);
    sends_nothing(3600 * SECONDS);
    assert_time(rig.ports[DRIVES].deadline, NEVER);
}

TEST(silence_counts_from_the_last_byte_heard)
{
    hears("00");
    wait_for(1000);
    reads(A, 1, 0, 1);
    hears("00");
    time_us heard_at = rig.now;
    assert_time(sends_read(1, 0, 1), heard_at + GAP_US);
}

TEST(silence_counts_from_the_end_of_a_frame_that_nothing_answered)
{
    device_plan(1)->timeout_us = 1 * MS;
    reads(A, 1, 0, 1);
    time_us first_at = sends_read(1, 0, 1);
    assert_time(sends_read(1, 0, 1), first_at + 4584 + GAP_US);
}

TEST(the_timeout_runs_from_the_end_of_sending)
{
    device_plan(2)->timeout_us = 120 * MS;
    asks(A, "01 06 00 00 00 01");
    time_us began_at = sends("01 06 00 00 00 01 crc");
    assert_time(receives(A, "01 86 0B"), began_at + 4584 + 500 * MS);
    reported(FAULT_TIMEOUT, "timeout 500 ms");

    asks(A, "02 06 00 00 00 01");
    began_at = sends("02 06 00 00 00 01 crc");
    assert_time(receives(A, "02 86 0B"), began_at + 4584 + 120 * MS);
}

TEST(switching_direction_delays_the_end_of_sending)
{
    bus_plan()->wire.turnaround_us = 3 * MS;
    asks(A, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    assert_time(receives(A, "01 86 0B"), rig.sent_at + 3 * MS + TIMEOUT_US);
}

TEST(a_reply_whose_first_byte_is_in_time_is_not_cut_off)
{
    asks(A, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    wait_until(rig.sent_at + TIMEOUT_US - 1);
    hears("01");
    replies("06 00 00 00 01 48 0A");
    receives_now(A, "01 06 00 00 00 01");
}

TEST(a_reply_of_255_bytes_at_1200_baud_is_delivered)
{
    bus_plan()->wire.baud = 1200;
    device_plan(1)->timeout_us = 50 * MS;
    passes("01 03 00 00 00 7D crc", "01 03 FA 5A*250 crc");
    assert_between(rig.now - rig.sent_at, 2300 * MS, 2400 * MS);
    nothing_reported();
}

TEST(a_reply_may_come_sooner_than_the_baud_rate_allows)
{
    reads(A, 1, 0, 1);
    reads(A, 1, 1, 1);
    wait_until(sends_read(1, 0, 1) + 100);
    hears("01 03 02 00 07 crc");
    receives_now(A, "01 03 02 00 07");
    time_us heard_at = rig.now;
    assert_time(sends_read(1, 1, 1), heard_at + GAP_US);
}

TEST(reads_are_retried_as_often_as_told)
{
    for (unsigned retries = 0; retries < 4; retries++)
        device_plan(1 + retries)->retries = retries;
    for (unsigned retries = 0; retries < 4; retries++) {
        reads(A, 1 + retries, 0, 1);
        sends_read(1 + retries, 0, 1);
        for (unsigned i = 0; i < retries; i++) {
            time_us due_at = rig.sent_at + TIMEOUT_US;
            assert_time(sends_read(1 + retries, 0, 1), due_at);
        }
        assert_time(receives(A, text("%02X 83 0B", 1 + retries)), rig.sent_at + TIMEOUT_US);
    }
    sends_nothing(60 * SECONDS);
}

TEST(other_devices_use_the_line_during_an_interval)
{
    device_plan(1)->interval_us = 200 * MS;
    add_model(1);
    add_model(2);
    reads(A, 1, 0, 1);
    reads(A, 1, 1, 1);
    reads(A, 2, 0, 1);
    sends_read(1, 0, 1);
    time_us answered_at = receives_registers(A, 1, 0, 1);
    assert_time(sends_read(2, 0, 1), answered_at + GAP_US);
    assert_time(sends_read(1, 1, 1), answered_at + 200 * MS);
}

TEST(a_bus_can_pause_after_a_timeout)
{
    bus_plan()->pause_after_timeout_us = 500 * MS;
    asks(A, "01 06 00 00 00 01");
    reads(B, 2, 0, 1);
    sends("01 06 00 00 00 01 crc");
    time_us failed_at = receives(A, "01 86 0B");
    assert_time(sends_read(2, 0, 1), failed_at + 500 * MS);
    replies("02 03 02 00 00 crc");
    receives_now(B, "02 03 02 00 00");
    assert_time(silence_before(2), GAP_US);
}

TEST(a_broadcast_is_sent_once_and_then_the_line_pauses)
{
    allow_broadcast();
    asks(A, "00 06 00 01 00 02");
    reads(B, 1, 0, 1);
    sends("00 06 00 01 00 02 crc");
    time_us due_at = rig.sent_at + 150 * MS;
    replies("01 06 00 01 00 02 crc"); /* one answers anyway */
    assert_time(sends_read(1, 0, 1), due_at);
    replies("01 03 02 00 00 crc");
    receives_now(B, "01 03 02 00 00");
    receives(A, "00 06 00 01 00 02");
    sends_nothing(10 * SECONDS);
    receives_nothing(A, 0);
}

TEST(buses_work_in_parallel)
{
    reads(A, 1, 0, 1);
    reads(A, 111, 0, 1);
    assert_time(sends_read(1, 0, 1), RIG_START_US);
    rig.bus = METERS;
    assert_time(sends_read(11, 0, 1), RIG_START_US);
    replies("0B 03 02 00 07 crc");
    receives_now(A, "6F 03 02 00 07");
}

TEST(timing_holds_where_narrower_clocks_would_wrap)
{
    const time_us wraps[] = {(time_us)1 << 33, ((time_us)1 << 31) * MS, ((time_us)1 << 32) * MS,
                             ((time_us)1 << 32) * SECONDS};
    for (size_t i = 0; i < COUNT_OF(wraps); i++) {
        wait_until(wraps[i] - 15 * MS);
        assert_time(silence_before(1), GAP_US);
        asks(A, "01 06 00 00 00 01");
        sends("01 06 00 00 00 01 crc");
        assert_time(receives(A, "01 86 0B"), rig.sent_at + TIMEOUT_US);
    }
    assert_int_equal(rig.reports[FAULT_TIMEOUT], COUNT_OF(wraps));
}

/* The first three bytes of a reply of 25, with this long between them. */
static void reply_begins(time_us spacing_us)
{
    reads(A, 1, 0, 10);
    sends_read(1, 0, 10);
    wait_until(rig.sent_at + RESPONSE_US);
    hears("01");
    wait_for(spacing_us);
    hears("03");
    wait_for(spacing_us);
    assert_false(rig.ports[DRIVES].lull);
    hears("14");
}

TEST(a_reply_at_the_wires_pace_need_not_be_read_until_shortly_before_its_end)
{
    reply_begins(characters_us(1));
    assert_true(rig.ports[DRIVES].lull);
    assert_time(rig.ports[DRIVES].deadline, rig.now + characters_us(21) * 7 / 8 - 500);
    wait_until(rig.ports[DRIVES].deadline);
    assert_false(rig.ports[DRIVES].lull);
}

TEST(a_reply_that_outruns_the_baud_rate_is_always_listened_to)
{
    reply_begins(characters_us(1) / 2);
    assert_false(rig.ports[DRIVES].lull);
}
