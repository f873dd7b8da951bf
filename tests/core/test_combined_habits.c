/* Habits that are harmless one at a time, and meet a late reply or one another. */
#include "tests/core/rig/rig.h"

static struct bytes next_frame(void)
{
    struct frames *sent = &rig.ports[DRIVES].sent;
    while (sent->checked == sent->count)
        assert_true(rig_advance(rig.now + 60 * SECONDS));
    struct bytes frame = sent->ring[sent->checked % COUNT_OF(sent->ring)].bytes;
    sends(bytes_text(frame));
    return frame;
}

static const char *swapped(const char *frame)
{
    struct bytes bytes = hex(frame);
    rtu_swap_crc(bytes.data, bytes.length);
    return bytes_text(bytes);
}

/* The reply comes a second time, 12 ms later. */
static void replies_twice(const char *frame)
{
    replies(frame);
    wait_for(12 * MS);
    hears(frame);
}

static void learn_that_it_answers_twice(void)
{
    reads(A, 1, 9, 1);
    sends_read(1, 9, 1);
    replies_twice("01 03 02 00 09 crc");
    receives_registers(A, 1, 9, 1);
    wait_for(1 * SECONDS);
}

TEST(an_id_that_went_unanswered_is_not_tried_again_on_that_connection)
{
    use_network(FRAMING_MBAP, MEDIUM_STREAM);
    device_plan(1)->timeout_us = 100 * MS;
    device_plan(1)->late_window_us = 100 * MS;
    device_plan(1)->retries = 9;
    reads(A, 1, 0, 2);
    unsigned zeros = 0;
    for (unsigned i = 0; i < 10; i++)
        zeros += word_get(next_frame().data) == 0;
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
    assert_int_equal(zeros, 1);
}

TEST(another_masters_request_is_overheard_with_its_crc_high_first)
{
    device_plan(1)->crc_high_first = true;
    hears(swapped("01 03 00 C8 00 02 crc"));
    reads(A, 1, 0, 2);
    sends_nothing(300 * MS);
    hears(swapped("01 03 04 AA AA AA AA crc"));
    sends(swapped("01 03 00 00 00 02 crc"));
}

TEST(a_late_reply_does_not_settle_the_order_of_the_crc)
{
    device_plan(1)->crc_high_first = true;
    device_plan(1)->retries = 0;
    reads(A, 1, 0, 1);
    sends(swapped("01 03 00 00 00 01 crc"));
    receives(A, "01 83 0B");
    hears(swapped("01 03 02 00 00 crc"));
    reads(A, 1, 0, 2);
    sends("01 03 00 00 00 02 crc");
    receives(A, "01 83 0B");
    reads(A, 1, 0, 3);
    sends(swapped("01 03 00 00 00 03 crc"));
}

TEST(a_crc_of_two_equal_bytes_does_not_settle_its_order)
{
    device_plan(2)->crc_high_first = true;
    reads(A, 2, 0x23, 10);
    sends("02 03 00 23 00 0A 34 34");
    replies(swapped("02 03 14 00*20 crc"));
    reads(B, 2, 0, 1);
    sends(swapped("02 03 00 00 00 01 crc"));
    sends("02 03 00 00 00 01 crc");
}

TEST(a_repeat_is_known_from_another_address_and_with_its_crc_high_first)
{
    device_plan(1)->crc_high_first = device_plan(1)->has_reply_address = true;
    device_plan(1)->reply_address = 0x51;
    reads(A, 1, 9, 1);
    sends(swapped("01 03 00 09 00 01 crc"));
    replies_twice(swapped("51 03 02 00 09 crc"));
    reported(FAULT_REPEAT, "twice");
}

TEST(a_master_that_never_pauses_gets_one_copy_at_most)
{
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    reads(A, 1, 1, 1);
    sends_read(1, 1, 1);
    hears("01 03 02 00 00 crc");
    receives_any(A);
    reads(A, 1, 2, 1);
    sends_nothing(20 * MS);
    hears("01 03 02 00 01 crc");
    sends_read(1, 2, 1);
    replies("01 03 02 00 02 crc");
    receives(A, "01 03 02 00 02");
}

TEST(registers_that_hold_the_same_value_cost_one_short_pause)
{
    time_us began_at = LONG_AGO;
    for (unsigned i = 0; i < 20; i++) {
        if (i == 10)
            began_at = rig.now;
        reads(A, 1, i, 1);
        sends_read(1, i, 1);
        replies("01 03 02 00 00 crc");
        receives(A, "01 03 02 00 00");
    }
    assert_true(rig.now - began_at < 300 * MS);
}

TEST(an_announced_reply_is_no_repeat_of_its_announcement)
{
    passes("01 03 00 09 00 01 crc", "01 03 02 00 08 crc"); /* Its master asks without a pause. */
    learn_that_it_answers_twice();
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    replies_twice("01 83 05 crc");
    receives(A, "01 83 05");
    wait_for(10 * MS);
    replies_twice("01 03 04 00 00 00 01 crc");
    time_us asked_at = rig.now;
    reads(A, 1, 4, 2);
    assert_true(sends_read(1, 4, 2) < asked_at + 200 * MS);
}

TEST(a_repeated_exception_of_another_function_settles_one_entry)
{
    learn_that_it_answers_twice();
    device_plan(1)->retries = 0;
    reconfigure();
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    receives(A, "01 83 0B");
    asks(B, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    replies_twice("01 84 02 crc");
    wait_for(200 * MS);
    replies("01 06 00 00 00 01 crc");
    receives(B, "01 06 00 00 00 01");
}

TEST(the_answer_to_a_broadcast_is_given_time_for_its_repeat)
{
    allow_broadcast();
    learn_that_it_answers_twice();
    asks(A, "00 06 00 00 00 01");
    sends("00 06 00 00 00 01 crc");
    asks(B, "01 06 00 00 00 02");
    wait_until(rig.sent_at + bus_plan()->broadcast_pause_us - 5 * MS);
    hears("01 86 04 crc");
    wait_for(12 * MS);
    hears("01 86 04 crc");
    sends("01 06 00 00 00 02 crc");
    replies("01 06 00 00 00 02 crc");
    receives(B, "01 06 00 00 00 02");
}

TEST(on_a_slow_line_a_repeat_is_given_the_time_to_be_heard)
{
    bus_plan()->wire.baud = 1200;
    learn_that_it_answers_twice();
    reads(A, 1, 9, 1);
    sends_read(1, 9, 1);
    replies("01 03 02 00 09 crc");
    reads(B, 2, 0, 1);
    sends_nothing(12 * MS + characters_us(14));
}

TEST(a_long_repeat_is_waited_for_behind_an_adapter_that_holds_whole_frames)
{
    bus_plan()->wire.framing = FRAMING_ASCII;
    reads(A, 1, 9, 1);
    sends("':010300090001F2' 0D 0A");
    replies_twice("':0103020009F1' 0D 0A");
    reads(A, 1, 0, 125);
    sends("':01030000007D7F' 0D 0A");
    wait_for(50 * MS + characters_us(511));
    hears("':0103FA' 30*500 '02' 0D 0A");
    reads(B, 2, 0, 1);
    sends_nothing(12 * MS + characters_us(511));
}

TEST(a_read_whose_master_has_left_wakes_its_bus_to_be_dropped)
{
    device_plan(1)->gap_us = 400 * MS;
    reads(A, 1, 0, 1);
    sends_read(1, 0, 1);
    replies("01 03 02 00 00 00 00");
    wait_for(100 * MS);
    master_close(master_of(A));
    rig.masters[A].master = NULL;
    assert_non_null(gateway_next_bus(rig.gateway));
}

TEST(on_a_pty_the_next_reply_is_no_repeat)
{
    learn_that_it_answers_twice();
    for (unsigned i = 0; i < 2; i++) {
        reads(A, 1, 0, 100);
        sends_read(1, 0, 100);
        hears(text("01 03 C8 %02X*200 crc", i));
        receives_now(A, text("01 03 C8 %02X*200", i));
    }
}

TEST(one_stray_reply_does_not_slow_a_device_for_long)
{
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    wait_for(400 * MS);
    hears("01 03 02 AA AA crc");
    add_model(1);
    polls(A, "01 03 00 00 00 01", 0);
    wait_for(5 * SECONDS);
    assert_true(rig.masters[A].polls_good > 100);
}

TEST(an_exception_5_announces_nothing_for_other_functions)
{
    device_plan(1)->retries = 0;
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    receives(A, "01 83 0B");
    asks(B, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    receives(B, "01 86 0B");
    hears("01 83 05 crc");
    asks(C, "01 06 00 00 00 02");
    sends("01 06 00 00 00 02 crc");
    replies("01 03 04 00 00 00 01 crc");
    replies("01 86 05 crc"); /* B's */
    receives(C, "01 86 0B");
}

TEST(a_write_has_no_probe_if_the_pause_after_it_would_outlast_max_wait)
{
    bus_plan()->max_wait_us = 700 * MS;
    bus_plan()->pause_after_timeout_us = 300 * MS;
    asks(A, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    receives(A, "01 86 0B");
    wait_for(1 * SECONDS);
    asks(A, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
}

TEST(a_repeated_write_raises_no_suspicion_of_an_echo_that_is_configured)
{
    bus_plan()->wire.echo = true;
    for (unsigned i = 0; i < 2; i++) {
        asks(A, "01 06 00 00 00 01");
        sends("01 06 00 00 00 01 crc");
        hears("01 06 00 00 00 01 crc");
        replies_twice("01 06 00 00 00 01 crc");
        receives(A, "01 06 00 00 00 01");
    }
}

TEST(requests_of_a_wrong_length_take_no_device_offline)
{
    passes("01 10 00 0A 00 01 02 00 01 crc", "01 10 00 0A 00 01 crc");
    for (unsigned i = 0; i < 4; i++) {
        asks(A, text("01 10 00 0A 00 02 04 00 %02X", i));
        receives(A, "01 90 0B");
    }
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(an_odd_read_that_was_answered_only_when_widened_takes_no_device_offline)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 100 * MS, false});
    device_plan(1)->retries = 0;
    passes("01 03 00 00 00 02 crc", "01 03 04 00 00 00 01 crc");
    wait_for(101 * MS);
    reads(A, 1, 1, 1);
    sends_read(1, 0, 2);
    replies("01 03 04 00 00 00 01 crc");
    receives_registers(A, 1, 1, 1);
    struct model *device = add_model(1);
    device->even_counts_only = device->ignores_missing = true;
    for (unsigned i = 0; i < 4; i++) {
        wait_for(20 * SECONDS); /* Nobody asks for its neighbour any more, so it goes as it is. */
        reads(A, 1, 1, 1);
        receives_any(A);
    }
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

/* With no time to spare, writes go out at a steady rate, and so do a lagging device's replies. */
TEST(a_steady_lag_never_passes_trials_that_could_not_start_at_random)
{
    device_plan(1)->probe = PROBE_LOOPBACK;
    bus_plan()->max_wait_us = 20 * MS;
    for (unsigned i = 0; i < 12; i++) {
        time_us next_at = rig.now + 700 * MS;
        asks(A, text("01 10 00 00 00 01 02 00 %02X", i));
        sends(text("01 10 00 00 00 01 02 00 %02X crc", i));
        if (i > 0)
            replies("01 10 00 00 00 01 crc"); /* to the write before */
        receives(A, "01 90 0B");
        skip_frames();
        wait_until(time_max(next_at, rig.now + 100 * MS));
    }
}
