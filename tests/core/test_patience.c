/* The gateway waits before it acts, keeps a device's rhythm, and knows that "busy" comes out of
 * order. test_patience_doubt.c and test_patience_learning.c hold the other rules of patience. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"
#include "tests/core/rig/site.h"

#define READ "01 03 00 00 00 02"
#define ALIKE "01 03 00 64 00 02"
#define UNLIKE "01 03 00 C8 00 03"
#define WRITE "01 06 00 01 00 07"
#define NEIGHBOUR "02 03 00 00 00 02"

/* This covers the frames themselves, and the 40 ms by which a 500 ms timeout on RTU is drawn out.
 */
#define SLACK_US (50 * MS)
#define assert_about(time, expected) assert_between(time, expected, (expected) + SLACK_US)

/* A time that is measured on the line is exact but for rounding. */
#define assert_measured(time, expected) assert_between(time, (expected)-MS, (expected) + MS)

static struct slave *begin_with_record(time_us delay_us, time_us pause_us)
{
    struct slave *slave = add_slave(1, delay_us);
    site_passes(READ, 10, pause_us);
    site_mark();
    return slave;
}

static void share_the_bus(void)
{
    add_slave(2, RESPONSE_US);
    site_passes(NEIGHBOUR, 3, 0);
    site_mark();
}

static time_us wait_before_frame(size_t index)
{
    return site_frame(index)->at - site_frame(index - 1)->ended_at;
}

/* Wait before acting. */

TEST(the_timeout_is_half_as_much_again_as_the_slowest_reply_from_500_ms_to_2700)
{
    const time_us cases[][2] = {{5, 500}, {330, 500}, {400, 600}, {1200, 1800}, {2000, 2700}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        site_begin();
        begin_with_record(cases[i][0] * MS, 0);
        assert_measured(stats_of(1).timeout_us, cases[i][1] * MS);
    }
}

TEST(a_slow_reply_counts_for_32_replies)
{
    site_begin();
    begin_with_record(RESPONSE_US, 0)->next_delay_us = 450 * MS;
    site_passes(READ, 32, 0);
    assert_measured(stats_of(1).timeout_us, 675 * MS);
    site_passes(READ, 1, 0);
    assert_time(stats_of(1).timeout_us, 500 * MS);
}

TEST(a_late_reply_that_fits_one_frame_is_measured)
{
    site_begin();
    share_the_bus();
    add_slave(1, 1400 * MS);
    site_fails(READ, EXCEPTION_NO_REPLY);
    site_run(1 * SECONDS);
    assert_measured(stats_of(1).timeout_us, 2100 * MS);
    site_passes(READ, 1, 0);
}

TEST(after_a_reply_that_fits_two_tries_the_next_request_gets_2700_ms_and_no_retry)
{
    site_begin();
    share_the_bus();
    struct slave *slave = begin_with_record(RESPONSE_US, 0);
    slave->next_delay_us = 700 * MS;
    site_passes(READ, 1, 0);
    assert_int_equal(site.frame_count, 2);
    assert_time(stats_of(1).timeout_us, 500 * MS);

    site_mark();
    slave->is_present = false;
    site_fails(UNLIKE, EXCEPTION_NO_REPLY);
    assert_time(rig.now - site_frame(0)->ended_at, 2700 * MS);
    assert_int_equal(site.frame_count, 1);
}

TEST(after_a_prompt_reply_to_a_retry_the_next_request_is_tried_as_usual)
{
    site_begin();
    share_the_bus();
    struct slave *slave = begin_with_record(RESPONSE_US, 0);
    slave->loses_next = true;
    site_passes(READ, 1, 0);
    site_mark();
    slave->loses_next = true;
    site_passes(UNLIKE, 1, 0);
    assert_about(wait_before_frame(1), 500 * MS);
}

TEST(a_read_is_tried_again_when_its_learnt_time_is_up)
{
    site_begin();
    begin_with_record(600 * MS, 0)->loses_next = true;
    site_passes(READ, 1, 0);
    assert_int_equal(site.frame_count, 2);
    assert_bytes(site_frame(1)->bytes, READ);
    assert_about(wait_before_frame(1), 900 * MS);
}

TEST(a_device_with_no_record_gets_one_try_of_a_second)
{
    site_begin();
    share_the_bus();
    assert_about(site_fails(READ, EXCEPTION_NO_REPLY), 1 * SECONDS);
    assert_int_equal(site.frame_count, 1);
}

TEST(a_device_with_no_record_gets_a_last_chance_where_waiting_is_free)
{
    site_begin();
    add_slave(1, RESPONSE_US)->loses_next = true;
    site_passes(READ, 1, 0);
    assert_int_equal(site.frame_count, 2);
    assert_time(site_frame(1)->at - site_frame(0)->at, 2400 * MS);
}

TEST(a_device_with_no_record_that_answers_after_its_last_chance_is_soon_measured)
{
    for (time_us delay_us = 2450 * MS; delay_us < 2700 * MS; delay_us += 200 * MS) {
        site_begin();
        add_slave(1, delay_us);
        site_polls(A, READ, 0);
        site_run(15 * SECONDS);
        site_stops_polling(A);
        site_passes(READ, 5, 0);
    }
}

static void is_slow_for_block_500(struct exchange *exchange)
{
    if (exchange->span.first == 500)
        exchange->delay_us = 1500 * MS;
}

TEST(a_slow_block_that_is_seldom_read_keeps_its_own_timeout)
{
    site_begin();
    share_the_bus();
    begin_with_record(RESPONSE_US, 0)->habit = is_slow_for_block_500;
    for (int i = 0; i < 2; i++) {
        site_asks(A, "01 03 01 F4 00 03");
        site_run(5 * SECONDS);
    }
    site_passes(READ, 40, 0);
    site_passes(NEIGHBOUR, 1, 0);
    assert_time(stats_of(1).timeout_us, 500 * MS);
    site_passes("01 03 01 F4 00 03", 1, 0);
}

TEST(a_write_that_has_never_been_sent_gets_a_second_on_a_shared_bus)
{
    site_begin();
    share_the_bus();
    begin_with_record(RESPONSE_US, 0)->next_delay_us = 800 * MS;
    site_passes(WRITE, 1, 0);
}

TEST(a_silent_device_costs_a_shared_bus_a_second_and_an_offline_one_500_ms)
{
    site_begin();
    share_the_bus();
    begin_with_record(RESPONSE_US, 0)->is_present = false;
    for (int i = 0; i < 3; i++) {
        assert_between(site_fails(READ, EXCEPTION_NO_REPLY), 0, 1 * SECONDS + 2 * SLACK_US);
        site_passes(NEIGHBOUR, 1, 0);
    }
    assert_int_equal(stats_of(1).state, DEVICE_OFFLINE);
    site_mark();
    for (int i = 0; i < 100; i++) {
        assert_between(site_fails(READ, EXCEPTION_NO_REPLY), 0, 500 * MS + SLACK_US);
        site_passes(NEIGHBOUR, 1, 200 * MS);
    }
    assert_true(site.frame_count > 100);
}

TEST(a_plc_that_polls_a_drive_and_a_dead_meter_in_turn_feeds_the_watchdog)
{
    const time_us pauses_us[] = {0, 100 * MS, 300 * MS};
    for (size_t i = 0; i < 2 * COUNT_OF(pauses_us); i++) {
        site_begin();
        add_slave(1, RESPONSE_US);
        add_slave(2, 30 * MS)->is_present = i % 2;
        site_polls(A, WRITE ", " NEIGHBOUR, pauses_us[i / 2]);
        site_run(1 * MS);
        site_mark();
        site_run(10 * SECONDS);
        site.slaves[2].is_present = false;
        site_run(120 * SECONDS);
        assert_between(site.slaves[1].longest_unasked_us, 0, 2 * SECONDS);
    }
}

TEST(where_waiting_is_free_a_request_fails_2700_ms_after_it_arrived)
{
    const char *const requests[] = {READ, WRITE};
    for (size_t i = 0; i < 2 * COUNT_OF(requests); i++) {
        site_begin();
        if (i % 2)
            begin_with_record(RESPONSE_US, 0)->is_present = false;
        assert_about(site_fails(requests[i / 2], EXCEPTION_NO_REPLY), 2700 * MS);
    }
}

TEST(a_request_whose_time_is_up_fails_as_soon_as_another_waits)
{
    site_begin();
    add_slave(2, RESPONSE_US);
    site_submits(A, READ);
    site_run(1500 * MS);
    assert_true(site_asks(B, NEIGHBOUR));
    assert_about(site.masters[B].waited_us, 0);
    site_awaits(A);
    assert_bytes(site.masters[A].answer, "01 83 0B");
    assert_about(site.masters[A].waited_us, 1500 * MS);
}

TEST(the_longest_wait_wins_and_listening_goes_on_without_the_request)
{
    site_begin();
    bus_plan()->max_wait_us = 200 * MS;
    device_plan(1)->retries = 0;
    device_plan(1)->gap_us = GAP_US;
    time_us longest_us = bus_plan()->max_wait_us + config_all_tries_us(bus_plan(), device_plan(1));
    add_slave(1, 1600 * MS);
    for (int i = 0; i < 3; i++) {
        assert_between(site_fails(READ, EXCEPTION_NO_REPLY), 0, longest_us);
        site_run(2 * SECONDS);
        assert_measured(stats_of(1).timeout_us, 2400 * MS);
    }
    never_reported(FAULT_FOREIGN);
}

TEST(a_configured_timeout_is_obeyed)
{
    site_begin();
    fix_timeout(1, 200 * MS);
    begin_with_record(180 * MS, 1 * SECONDS)->is_present = false;
    assert_about(site_fails(READ, EXCEPTION_NO_REPLY), 400 * MS);
    assert_int_equal(site.frame_count, 2);
    assert_measured(wait_before_frame(1), 200 * MS);
    assert_time(stats_of(1).timeout_us, 200 * MS);
}

TEST(timeout_auto_keeps_its_quick_retry)
{
    site_begin();
    device_plan(1)->timeout_kind = TIMEOUT_AUTO;
    begin_with_record(RESPONSE_US, 0)->loses_next = true;
    site_passes(READ, 1, 0);
    assert_between(wait_before_frame(1), 2 * RESPONSE_US, 50 * MS);
}

TEST(learnt_is_the_advice_for_a_timeout_that_is_too_short)
{
    site_begin();
    fix_timeout(1, 200 * MS);
    add_slave(1, 700 * MS);
    site_polls(A, READ, 1 * SECONDS);
    site_run(20 * SECONDS);
    advises("1: timeout = learnt");

    site_stops_polling(A);
    *device_plan(1) = *device_plan(2);
    reconfigure();
    site_run(3 * SECONDS);
    site_passes(READ, 10, 0);
    advises("");
}

/* Keep the rhythm. */

TEST(a_retry_a_probe_and_the_frames_after_them_keep_the_masters_shortest_silence)
{
    site_begin();
    struct slave *slave = begin_with_record(RESPONSE_US, 700 * MS);
    site_passes(UNLIKE, 3, 900 * MS);
    site_mark();
    slave->loses_next = true;
    site_passes(READ, 1, 0);
    site_passes(ALIKE, 1, 0);
    assert_int_equal(site.frame_count, 4);
    assert_int_equal(stats_of(1).counters.probes, 1);
    for (size_t i = 1; i < site.frame_count; i++)
        assert_about(site_frame(i)->rested_us, 700 * MS);
}

TEST(the_rhythm_is_kept_up_to_a_second)
{
    site_begin();
    begin_with_record(RESPONSE_US, 10 * SECONDS)->loses_next = true;
    site_passes(READ, 1, 0);
    assert_about(site_frame(1)->rested_us, 1 * SECONDS);
}

TEST(masters_that_ask_back_to_back_lose_nothing_to_the_rhythm)
{
    site_begin();
    begin_with_record(RESPONSE_US, 0)->loses_next = true;
    site_passes(READ, 1, 0);
    site_passes(ALIKE, 2, 0);
    assert_int_equal(site.frame_count, 5);
    for (size_t i = 2; i < site.frame_count; i++)
        assert_time(site_frame(i)->rested_us, GAP_US);
}

TEST(a_master_may_ask_sooner_than_it_ever_has)
{
    site_begin();
    begin_with_record(RESPONSE_US, 900 * MS);
    site_passes(READ, 2, 0);
    assert_time(site_frame(1)->rested_us, GAP_US);
}

/* "Busy" comes out of order. */

TEST(busy_to_the_newest_frame_strikes_off_no_older_one)
{
    site_begin();
    struct slave *slave = begin_with_record(RESPONSE_US, 0);
    slave->meanwhile = SAYS_BUSY;
    slave->next_delay_us = 900 * MS;
    site_submits(A, READ);
    site_run(600 * MS);
    assert_int_equal(site.frame_count, 2);
    site_submits(B, ALIKE);
    assert_true(site_awaits(A));
    assert_true(site_awaits(B));
    never_reported(FAULT_FOREIGN);
}

/* A far gateway says it late to the oldest frame, and a device at once to the newest. So either
 * frame's data may follow, and must not pass for the answer to a third read of the same size. */
static void hears_data_after_busy(const char *third_read, const char *data)
{
    site_begin();
    device_plan(1)->retries = 0;
    share_the_bus();
    begin_with_record(RESPONSE_US, 0)->is_present = false;
    site_fails(READ, EXCEPTION_NO_REPLY);
    site_submits(A, UNLIKE);
    site_run(300 * MS);
    hears("01 83 06 crc");
    site_awaits(A);
    site_submits(B, third_read);
    site_run(100 * MS);
    hears(data);
    assert_false(site_awaits(B));
    never_reported(FAULT_FOREIGN);
}

TEST(busy_that_fits_two_frames_strikes_off_neither)
{
    hears_data_after_busy(ALIKE, "01 03 04 00 00 00 01 crc");
    hears_data_after_busy("01 03 01 00 00 03", "01 03 06 00 C8 00 C9 00 CA crc");
}

TEST(busy_that_a_retry_drew_is_not_passed_on_counted_or_probed)
{
    site_begin();
    struct slave *slave = begin_with_record(RESPONSE_US, 0);
    slave->meanwhile = SAYS_BUSY;
    slave->next_delay_us = 800 * MS;
    site_passes(READ, 1, 0);
    assert_int_equal(site.frame_count, 2);
    assert_int_equal(stats_of(1).counters.exceptions, 0);
    assert_int_equal(stats_of(1).counters.probes, 0);
    never_reported(FAULT_DEVICE_BUSY);
    advises("");
}

TEST(busy_that_a_masters_own_frame_drew_is_passed_on)
{
    site_begin();
    struct slave *slave = begin_with_record(RESPONSE_US, 0);
    slave->meanwhile = SAYS_BUSY;
    slave->busy_until = rig.now + 100 * MS;
    assert_about(site_fails(READ, EXCEPTION_BUSY), 0);
    assert_int_equal(counted(FAULT_DEVICE_BUSY), 1);
    site_run(100 * MS);
    site_passes(ALIKE, 1, 0);
    assert_int_equal(site.frame_count, 2);
}
