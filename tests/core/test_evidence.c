/* Silence and stray frames that look like a fault or a habit, and are none. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"

static void read_once(uint8_t unit, unsigned first, unsigned count)
{
    reads(A, unit, first, count);
    receives_any(A);
}

static void add_picky_model(void)
{
    struct model *model = add_model(1);
    model->missing = (struct span){TABLE_HOLDING, 100, 100};
    model->ignores_missing = true;
}

/* Two reads are answered by one wider frame, and never alone. */
static void answer_only_widened(void)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 100 * MS, false});
    device_plan(1)->retries = 0;
    device_plan(1)->resync = RESYNC_OFF;
    passes("01 03 00 00 00 04 crc", "01 03 08 00*8 crc");
    wait_for(101 * MS);
    reads(A, 1, 2, 2);
    sends_read(1, 0, 4);
    replies("01 03 08 00*8 crc");
    receives_any(A);
}

TEST(a_read_that_was_answered_only_as_part_of_a_block_takes_no_device_offline)
{
    answer_only_widened();
    wait_for(3600 * SECONDS);
    for (unsigned i = 0; i < 4; i++) {
        reads(A, 1, 2, 2);
        sends_read(1, 2, 2);
        receives(A, "01 83 0B");
    }
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(a_device_that_ignores_the_block_too_goes_offline)
{
    answer_only_widened();
    wait_for(101 * MS);
    read_once(1, 0, 4);
    for (unsigned i = 0; i < 2; i++)
        read_once(1, 2, 2);
    assert_int_equal(counted(FAULT_OFFLINE), 1);
}

TEST(ignored_requests_that_closely_follow_traffic_suggest_no_gap)
{
    add_picky_model();
    device_plan(1)->retries = 0;
    read_once(1, 0, 2);
    for (unsigned i = 0; i < 3; i++) {
        read_once(1, 100, 1);
        read_once(1, 0, 2);
    }
    for (unsigned i = 0; i < 10; i++) {
        read_once(1, 0, 2);
        advises("");
    }
    time_us began_at = rig.now;
    read_once(1, 0, 2);
    assert_true(rig.now - began_at < 25 * MS); /* nor does the pause stay */
}

TEST(ignored_requests_suggest_no_transaction_ids)
{
    use_tcp();
    device_plan(1)->resync = RESYNC_OFF;
    for (unsigned i = 0; i < 4; i++) {
        read_once(1, 100, 1);
        skip_frames();
        reads(A, 1, 0, 2);
        replies(mbap(sends_tcp("01 03 00 00 00 02"), "01 03 04 00 00 00 01"));
        receives_registers(A, 1, 0, 2);
        advises("");
    }
}

TEST(a_neighbours_repeat_suggests_nothing_for_the_device_that_is_asked)
{
    device_plan(2)->has_reply_address = true;
    device_plan(2)->reply_address = 0x52;
    device_plan(1)->retries = 0;
    device_plan(1)->resync = RESYNC_OFF;
    reads(A, 2, 0, 1);
    sends_read(2, 0, 1);
    replies("52 03 02 00 00 crc");
    receives_registers(A, 2, 0, 1);
    for (unsigned i = 0; i < 2; i++) {
        wait_for(20 * SECONDS);
        reads(A, 1, 0, 1);
        sends_read(1, 0, 1);
        replies("52 03 02 00 00 crc");
        receives(A, "01 83 0B");
    }
    advises("");
}

TEST(a_first_repeat_of_busy_does_not_tell_a_write_that_it_never_ran)
{
    passes("01 03 00 00 00 01 crc", "01 83 06 crc");
    asks(A, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    replies("01 83 06 crc");
    replies("01 06 00 00 00 01 crc");
    receives(A, "01 06 00 00 00 01");
}

TEST(a_reply_that_was_overtaken_is_no_repeat)
{
    use_tcp();
    asks(A, "01 10 00 00 00 01 02 00 01");
    unsigned first = sends_tcp("01 10 00 00 00 01 02 00 01");
    receives(A, "01 90 0B");
    reads(A, 1, 0, 1);
    unsigned second = sends_tcp("01 03 00 00 00 01");
    unsigned third = sends_tcp("01 03 00 00 00 01");
    replies(mbap(third, "01 03 02 00 00"));
    receives_any(A);
    wait_for(200 * MS);
    hears(mbap(second, "01 03 02 00 00"));
    hears(mbap(first, "01 10 00 00 00 01"));
    assert_int_equal(counted(FAULT_DUPLICATE) + counted(FAULT_REPEAT), 0);
}

TEST(a_reply_that_a_uart_still_holds_is_not_overdue)
{
    bus_plan()->wire.baud = 1200;
    device_plan(1)->timeout_kind = TIMEOUT_AUTO;
    for (unsigned i = 0; i < 10; i++)
        passes("01 03 00 00 00 04 crc", "01 03 08 00*8 crc");
    reads(A, 1, 0, 4);
    sends_read(1, 0, 4);
    sends_nothing(rig.sent_at + RESPONSE_US + characters_us(13) - rig.now);
    hears("01 03 08 00*8 crc");
    receives_now(A, "01 03 08 00*8");
}

TEST(an_announced_reply_to_a_write_is_known_after_many_timeouts)
{
    passes("01 06 00 00 00 01 crc", "01 86 05 crc");
    wait_for(8 * TIMEOUT_US);
    hears("01 06 00 00 00 01 crc");
    time_us asked_at = rig.now;
    reads(A, 2, 0, 1);
    assert_true(sends_read(2, 0, 1) < asked_at + 100 * MS);
    assert_int_equal(counted(FAULT_FOREIGN), 0);
}

TEST(writes_that_queue_behind_trials_still_leave_them_their_pauses)
{
    add_model(1)->writes_only = true;
    device_plan(1)->probe = PROBE_LOOPBACK;
    device_plan(1)->late_window_us = 600 * SECONDS;
    bus_plan()->max_wait_us = 1 * SECONDS;
    rig.models.at[1].present = false;
    asks(A, "01 06 00 00 00 01");
    receives(A, "01 86 0B");
    rig.models.at[1].present = true;
    polls(A, "01 06 00 00 00 01", 0);
    polls(B, "01 06 00 00 00 01", 0);
    wait_for(20 * SECONDS);
    assert_true(rig.masters[A].polls_good > 100);
}

TEST(a_forgotten_reply_with_an_id_that_a_neighbour_uses_reaches_no_master)
{
    use_tcp();
    device_plan(2)->transaction_ids = (struct id_range){0, 1};
    device_plan(1)->interval_us = 100 * MS;
    reads(A, 1, 4, 1);
    sends_tcp("01 03 00 04 00 01");
    reads(B, 2, 0, 1);
    assert_int_equal(sends_tcp("02 03 00 00 00 01"), 0);
    hears(mbap(0, "01 03 02 AA AA"));
    replies(mbap(0, "02 03 02 00 00"));
    replies(mbap(sends_tcp("01 03 00 04 00 01"), "01 03 02 00 04"));
    receives_registers(A, 1, 4, 1);
}

TEST(requests_that_are_ignored_just_after_opening_suggest_no_connect_delay)
{
    add_picky_model();
    for (unsigned i = 0; i < 3; i++) {
        port_goes(PORT_UP);
        read_once(1, 100 + i, 1);
        read_once(1, 0, 2);
        advises("");
        wait_for(15 * SECONDS);
    }
}

TEST(a_reply_that_was_given_up_on_is_no_repeat_of_the_one_before)
{
    use_tcp();
    device_plan(1)->late_window_us = 100 * MS;
    reads(A, 1, 0, 1);
    unsigned first = sends_tcp("01 03 00 00 00 01");
    unsigned second = sends_tcp("01 03 00 00 00 01");
    wait_for(400 * MS);
    hears(mbap(first, "01 03 02 00 00"));
    receives_any(A);
    wait_for(400 * MS);
    hears(mbap(second, "01 03 02 00 00"));
    assert_int_equal(counted(FAULT_DUPLICATE) + counted(FAULT_REPEAT), 0);
}

TEST(one_reply_without_its_echo_lets_no_echo_acknowledge_a_write)
{
    reads(A, 1, 0, 1);
    sends_read(1, 0, 1);
    hears("01 03 00 00 00 01 crc");
    replies("01 03 02 00 00 crc");
    receives_registers(A, 1, 0, 1);
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    asks(A, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    hears("01 06 00 00 00 01 crc");
    receives(A, "01 86 0B");
}

TEST(a_write_that_is_answered_twice_suggests_no_echo)
{
    device_plan(1)->resync = RESYNC_WAIT;
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    port_goes(PORT_OPENING);
    port_goes(PORT_UP);
    for (unsigned i = 0; i < 2; i++) {
        asks(A, "01 06 00 00 00 01");
        sends("01 06 00 00 00 01 crc");
        replies("01 06 00 00 00 01 crc");
        replies("01 06 00 00 00 01 crc");
        receives(A, "01 06 00 00 00 01");
    }
    advises("");
}

TEST(an_announced_reply_is_known_behind_a_broadcast_of_its_function)
{
    allow_broadcast();
    passes("01 06 00 00 00 01 crc", "01 86 05 crc");
    asks(B, "00 06 00 05 00 02");
    sends("00 06 00 05 00 02 crc");
    replies("01 06 00 00 00 01 crc");
    time_us asked_at = rig.now;
    reads(A, 2, 0, 1);
    assert_true(sends_read(2, 0, 1) < asked_at + TIMEOUT_US / 2);
    assert_int_equal(counted(FAULT_FOREIGN), 0);
}

TEST(the_echo_of_an_iso_1745_write_is_known_without_its_first_byte)
{
    bus_plan()->wire.framing = FRAMING_ISO1745;
    bus_plan()->wire.echo = true;
    device_plan(2)->interval_us = 100 * MS;
    reads(A, 2, 0, 1);
    sends("04 42 30 31 38 30 30 05");
    hears("04 42 30 31 38 30 30 05");
    asks(B, "02 06 00 00 00 70");
    sends("04 42 02 30 31 38 30 30 3D 00 00 07 00 03 00");
    hears("42 02 30 31 38 30 30 3D 00 00 07 00 03 00");
    receives_nothing(A, 10 * MS);
}

TEST(a_frame_with_its_crc_in_the_wrong_order_suggests_no_connect_delay)
{
    device_plan(1)->crc_high_first = true;
    device_plan(1)->retries = 3;
    port_goes(PORT_UP);
    reads(A, 1, 0, 1);
    wait_for(3 * TIMEOUT_US + 50 * MS);
    hears("01 03 02 00 00 44 B8");
    receives_registers(A, 1, 0, 1);
    advises("");
}

TEST(a_missed_write_that_is_answered_after_a_pause_confirms_the_pause)
{
    add_model(1)->needs_gap_us = 20 * MS;
    add_model(2);
    for (unsigned i = 0; i < 10; i++) {
        read_once(2, 0, 1);
        asks(A, text("01 06 00 00 00 %02X", i));
        receives_any(A);
        wait_for(1 * SECONDS);
        read_once(1, 0, 1);
    }
    advises("1: gap = 25ms");
}

TEST(an_answered_write_of_a_wrong_length_vouches_for_no_other)
{
    passes("01 10 00 0A 00 02 04 00 01 crc", "01 90 03 crc");
    for (unsigned i = 0; i < 4; i++) {
        asks(A, text("01 10 00 0A 00 01 02 00 %02X", i));
        receives(A, "01 90 0B");
    }
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}
