/* Devices that have stopped answering, and what they may cost the others. */
#include "tests/core/rig/rig.h"

#define RUN_US (120 * SECONDS)

static void read_fails(uint8_t unit)
{
    reads(A, unit, 0, 1);
    receives(A, text("%02X 83 0B", unit));
}

static void take_offline(uint8_t unit)
{
    for (int i = 0; i < 3; i++)
        read_fails(unit);
    reported(FAULT_OFFLINE, text("device %u", unit));
    skip_frames();
}

/* What a poller of device 1 gets done, in percent of what it would on a line of its own. */
static int64_t healthy_percent(void)
{
    add_model(1);
    polls(D, "01 03 00 00 00 02", 0);
    wait_for(20 * SECONDS);
    rig.masters[D].polls_good = rig.masters[D].polls_failed = 0;
    wait_for(RUN_US);
    assert_int_equal(rig.masters[D].polls_failed, 0);
    time_us read_us = GAP_US + characters_us(8) + RESPONSE_US + characters_us(9);
    return rig.masters[D].polls_good * read_us * 100 / RUN_US;
}

TEST(three_silent_requests_take_a_device_offline)
{
    read_fails(2);
    read_fails(2);
    assert_int_equal(counted(FAULT_OFFLINE), 0);
    read_fails(2);
    assert_int_equal(counted(FAULT_OFFLINE), 1);
    skip_frames();
    reads(A, 2, 0, 1);
    receives_now(A, "02 83 0B");
    sends_nothing(60 * SECONDS);
}

TEST(they_must_come_in_a_row)
{
    struct model *device = add_model(2);
    add_model(1);
    polls(B, "01 03 00 00 00 01", 300 * MS);
    for (int round = 0; round < 3; round++) {
        device->present = true;
        reads(A, 2, 0, 1);
        receives_registers(A, 2, 0, 1);
        device->present = false;
        read_fails(2);
        read_fails(2);
    }
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(silence_to_a_request_it_never_answered_does_not_count)
{
    passes("02 04 00 00 00 01 crc", "02 04 02 00 00 crc");
    for (int i = 0; i < 6; i++)
        read_fails(2);
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(a_new_write_is_always_tried_with_no_probe)
{
    take_offline(2);
    for (int i = 0; i < 6; i++) {
        time_us asked_at = rig.now;
        asks(A, text("02 10 00 01 00 01 02 00 %02X", i % 2));
        assert_between(sends(text("02 10 00 01 00 01 02 00 %02X crc", i % 2)), asked_at,
                       asked_at + GAP_US);
        receives(A, "02 90 0B");
    }
}

TEST(any_valid_frame_brings_it_back)
{
    take_offline(2);
    hears("02 83 04 crc");
    reported(FAULT_ONLINE, "device 2");
    add_model(2);
    reads(A, 2, 0, 1);
    receives_registers(A, 2, 0, 1);
}

TEST(a_healthy_device_keeps_88_percent_beside_a_dead_one_that_is_read)
{
    polls(A, "02 03 00 00 00 02", 5 * MS);
    assert_between(healthy_percent(), 88, 100);
}

TEST(a_healthy_device_keeps_88_percent_beside_a_write_that_is_repeated)
{
    polls(A, "02 06 00 00 00 01", 5 * MS);
    assert_between(healthy_percent(), 88, 100);
}

TEST(all_dead_devices_share_the_one_tenth_and_each_is_found_again)
{
    polls(A, "02 03 00 00 00 02", 20 * MS);
    polls(B, "03 03 00 00 00 02", 20 * MS);
    polls(C, "04 03 00 00 00 02", 3 * SECONDS);
    assert_between(healthy_percent(), 88, 100);
    add_model(4);
    wait_for(45 * SECONDS);
    assert_true(rig.masters[C].polls_good > 0);
}

TEST(devices_that_die_together_do_not_shut_a_healthy_one_out)
{
    add_model(1);
    polls(A, "02 03 00 00 00 02", 20 * MS);
    polls(B, "03 03 00 00 00 02", 20 * MS);
    polls(D, "01 03 00 00 00 02", 0);
    wait_for(20 * SECONDS);
    assert_int_equal(rig.masters[D].polls_failed, 0);
}

TEST(a_healthy_device_waits_for_one_timeout_at_a_time)
{
    passes("01 03 00 00 00 02 crc", "01 03 04 00*4 crc");
    add_model(1);
    polls(A, "02 03 00 00 00 02", 20 * MS);
    polls(B, "03 03 00 00 00 02", 20 * MS);
    polls(C, "04 03 00 00 00 02", 20 * MS);
    polls(D, "01 03 00 00 00 02", 200 * MS);
    wait_for(20 * SECONDS);
    assert_int_equal(counted(FAULT_OFFLINE), 3);
    assert_between(rig.masters[D].longest_wait_us, 0, SLAVE_PATIENCE_US + 50 * MS);
}

TEST(nor_does_it_wait_behind_its_own_masters_requests_to_a_dead_one)
{
    passes("01 03 00 00 00 02 crc", "01 03 04 00*4 crc");
    add_model(1);
    for (unsigned first = 0; first < 8; first++)
        reads(A, 2, first, 1);
    reads(A, 1, 0, 2);
    receives_registers(A, 1, 0, 2);
}

TEST(when_one_device_returns_the_others_are_tested_at_once)
{
    take_offline(2);
    take_offline(3);
    add_model(1);
    polls(D, "01 03 00 00 00 02", 100 * MS);
    wait_for(1 * SECONDS);
    add_model(3);
    hears("02 83 04 crc");
    reads(A, 3, 0, 1);
    wait_for(50 * MS);
    assert_int_equal(counted(FAULT_ONLINE), 2);
    receives_any(A); /* This may fail: the device owes replies, and has shown no rhythm yet. */
    reads(A, 3, 0, 1);
    receives_registers(A, 3, 0, 1);
}

TEST(a_retry_wakes_a_sleeper)
{
    device_plan(2)->late_window_us = 0; /* This is the default. */
    add_model(2)->sleeps_after_us = 5 * SECONDS;
    for (unsigned i = 0; i < 10; i++) {
        reads(A, 2, i, 1);
        receives_registers(A, 2, i, 1);
        wait_for((6 + i) * SECONDS);
    }
}

TEST(a_retry_wakes_a_sleeper_that_counts_as_offline)
{
    take_offline(2);
    add_model(2)->sleeps_after_us = 5 * SECONDS;
    wait_for(6 * SECONDS);
    reads(A, 2, 0, 1);
    receives_registers(A, 2, 0, 1);
    reported(FAULT_ONLINE, "device 2");
}

TEST(its_own_earlier_requests_do_not_delay_a_devices_test)
{
    read_fails(2);
    wait_for(5 * SECONDS);
    read_fails(2);
    read_fails(2);
    reported(FAULT_OFFLINE, "device 2");
    add_model(2);
    wait_for(1 * SECONDS);
    reads(A, 2, 0, 1);
    receives_registers(A, 2, 0, 1);
}
