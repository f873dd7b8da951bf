/* Doubt ends within seconds, for every device: by a probe, by silence, or by timed trials. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"
#include "tests/core/rig/site.h"

#define READ "01 03 00 00 00 02"
#define ALIKE "01 03 00 64 00 02"
#define UNLIKE "01 03 00 C8 00 03"
#define IGNORED "01 03 13 88 00 02"
#define WRITE "01 06 00 01 00 07"

#define SLOW_US (300 * MS) /* A device that takes this long is not put on trial. */

/* No probe works on this device, since all that it answers has one shape. */
static void answers_only_its_pairs(struct exchange *exchange)
{
    struct span span = exchange->span;
    if (span.table != TABLE_HOLDING || span.count != 2 || (span.first != 0 && span.first != 100))
        exchange->reply.length = 0;
}

static void answers_only_writes(struct exchange *exchange)
{
    if (exchange->request.data[1] != FUNCTION_WRITE_REGISTER)
        exchange->reply.length = 0;
}

static void ignores_5000(struct exchange *exchange)
{
    if (exchange->span.first == 5000)
        exchange->reply.length = 0;
}

/* Afterwards the device seems to owe one reply to READ. */
static void loses_a_reply(void)
{
    site_passes(READ, 10, 0);
    site.slaves[1].loses_next = true;
    site_asks(A, READ);
    site_mark();
}

TEST(doubt_ends_by_a_probe_that_the_device_is_known_to_answer)
{
    site_begin();
    add_slave(1, RESPONSE_US);
    site_passes(UNLIKE, 1, 0);
    loses_a_reply();
    site_passes(ALIKE, 1, 0);
    assert_int_equal(site.frame_count, 2);
    assert_bytes(site_frame(0)->bytes, UNLIKE);
    assert_between(site.masters[A].waited_us, 0, 50 * MS);
}

TEST(another_masters_read_of_another_shape_serves_as_the_probe)
{
    site_begin();
    add_slave(1, RESPONSE_US);
    loses_a_reply();
    assert_true(site_asks(B, UNLIKE));
    site_passes(ALIKE, 1, 0);
    assert_int_equal(site.frame_count, 2);
    assert_int_equal(stats_of(1).counters.probes, 0);
}

TEST(no_probe_is_sent_where_there_is_no_time_for_one)
{
    site_begin();
    add_slave(1, 1600 * MS);
    site_passes(UNLIKE, 1, 0);
    loses_a_reply();
    site_polls(A, ALIKE, 0);
    site_run(15 * SECONDS);
    assert_int_equal(stats_of(1).counters.probes, 0);
    assert_between(site.masters[A].failed, 0, 2);
    assert_true(site.masters[A].was_right);
}

/* Returns the silence before the first frame of a read that is in doubt. */
static time_us silence_that_ends_doubt(time_us delay_us)
{
    add_slave(1, delay_us)->habit = answers_only_its_pairs;
    loses_a_reply();
    site_polls(A, ALIKE, 0);
    site_run(20 * SECONDS);
    size_t index = 0;
    while (word_get(site_frame(index)->bytes.data + 2) != 100 ||
           word_get(site_frame(index)->bytes.data + 4) != 2)
        index++;
    assert_int_equal(site.frame_count - index, site.masters[A].right + site.masters[A].is_waiting);
    /* The guess that it has ignored does not count. */
    return site_frame(index)->rested_us + (index > 0 ? site_frame(index - 1)->rested_us : 0);
}

TEST(doubt_ends_after_three_seconds_of_silence)
{
    site_begin();
    assert_between(silence_that_ends_doubt(SLOW_US), 3 * SECONDS, 3050 * MS);
}

TEST(the_silence_is_half_as_much_again_as_the_slowest_reply)
{
    site_begin();
    add_slave(1, 2200 * MS)->habit = answers_only_its_pairs;
    loses_a_reply();
    time_us asked_at = site.slaves[1].asked_at;
    site_run(asked_at + 3200 * MS - rig.now);
    site_passes(ALIKE, 1, 0);
    assert_between(site_frame(0)->rested_us, 3299 * MS, 3350 * MS);
}

TEST(the_silence_is_twice_a_configured_timeout)
{
    site_begin();
    fix_timeout(1, 2 * SECONDS);
    assert_between(silence_that_ends_doubt(SLOW_US), 4 * SECONDS, 4050 * MS);
}

TEST(the_silence_is_a_configured_late_window)
{
    site_begin();
    device_plan(1)->late_window_us = 6 * SECONDS;
    assert_between(silence_that_ends_doubt(SLOW_US), 6 * SECONDS, 6600 * MS);
}

TEST(silence_strikes_off_all_that_the_device_owed)
{
    site_begin();
    struct slave *slave = add_slave(1, SLOW_US);
    slave->habit = answers_only_its_pairs;
    site_passes(READ, 10, 0);
    slave->is_present = false;
    site_mark();
    site_fails(READ, EXCEPTION_NO_REPLY);
    assert_int_equal(site.frame_count, 2);
    slave->is_present = true;
    site_run(3 * SECONDS);
    site_passes(ALIKE, 1, 0);
    site_passes(READ, 1, 0);
}

TEST(with_resync_wait_a_reply_that_outlasts_the_silence_passes_for_no_other)
{
    site_begin();
    device_plan(1)->resync = RESYNC_WAIT;
    struct slave *slave = add_slave(1, SLOW_US);
    slave->habit = answers_only_its_pairs;
    site_passes(READ, 10, 0);
    slave->next_delay_us = 8 * SECONDS;
    site_fails(READ, EXCEPTION_NO_REPLY);
    site_polls(A, ALIKE, 100 * MS);
    site_run(30 * SECONDS);
    assert_true(site.masters[A].was_right);
    assert_int_equal(stats_of(1).counters.probes, 0);
}

static void goes_on_being_asked(time_us delay_us, time_us pause_us)
{
    struct slave *slave = add_slave(1, delay_us);
    slave->habit = answers_only_its_pairs;
    site_polls(A, READ ", " ALIKE, pause_us);
    site_run(10 * SECONDS);
    site_mark();
    slave->loses_next = true;
    site_run(pause_us + delay_us + 5500 * MS);
    unsigned failed = site.masters[A].failed;
    site_run(20 * SECONDS);
    assert_between(slave->longest_unasked_us, 0, 2 * SECONDS);
    assert_int_equal(site.masters[A].failed, failed);
}

TEST(a_quick_device_that_may_have_a_watchdog_is_not_left_alone)
{
    const time_us pauses_us[] = {0, 100 * MS, 500 * MS, 1 * SECONDS};
    for (size_t i = 0; i < COUNT_OF(pauses_us); i++) {
        site_begin();
        goes_on_being_asked(20 * MS, pauses_us[i]);
    }
}

TEST(a_slow_device_with_max_silence_is_not_left_alone)
{
    site_begin();
    device_plan(1)->max_silence_us = 2 * SECONDS;
    goes_on_being_asked(SLOW_US, 100 * MS);
}

TEST(a_slow_device_with_an_owner_is_not_left_alone)
{
    static const char *const owners[] = {"rule"};
    site_begin();
    add_client();
    device_plan(1)->ownership =
        (struct ownership_config){.owners = owners, .owner_count = 1, .timeout_us = 5 * SECONDS};
    goes_on_being_asked(SLOW_US, 100 * MS);
}

static void writes_cyclically(time_us delay_us, time_us pause_us)
{
    site_begin();
    struct slave *slave = add_slave(1, delay_us);
    slave->habit = answers_only_writes;
    site_passes(WRITE, 10, pause_us);
    site_mark();
    slave->loses_next = true;
    site_fails(WRITE, EXCEPTION_NO_REPLY);
    time_us failed_at = rig.now;
    for (int i = 0; i < 30; i++) {
        site_run(pause_us);
        bool may_fail = i < 3 || rig.now < failed_at + 5 * SECONDS;
        assert_true(site_asks(A, WRITE) || may_fail);
    }
    size_t writes = 0;
    for (size_t i = 0; i < site.frame_count; i++)
        writes += site_frame(i)->bytes.data[1] == FUNCTION_WRITE_REGISTER;
    assert_int_equal(writes, 31);
    assert_between(slave->longest_unasked_us, 0, 2 * SECONDS);
}

TEST(cyclic_writes_never_pause_and_their_doubt_ends)
{
    writes_cyclically(RESPONSE_US, 100 * MS);
    writes_cyclically(RESPONSE_US, 500 * MS);
    writes_cyclically(100 * MS, 500 * MS);
}

TEST(cyclic_writes_to_a_slow_device_never_pause_and_their_doubt_ends)
{
    writes_cyclically(SLOW_US, 200 * MS);
}

static void shares_a_device_with_a_logger(void (*habit)(struct exchange *), time_us delay_us)
{
    site_begin();
    add_slave(1, delay_us)->habit = habit;
    site_polls(A, READ ", " ALIKE, 200 * MS);
    site_run(60 * SECONDS);
    unsigned alone = site.masters[A].right;
    site_polls(B, IGNORED, 1 * SECONDS);
    site_run(60 * SECONDS);
    site_mark();
    site_run(120 * SECONDS);
    assert_between(site.masters[A].right, 2 * alone * 8 / 10, 2 * alone + 2);
    assert_between(site.masters[A].failed, 0, site.masters[A].right / 20);
    never_reported(FAULT_OFFLINE);
}

TEST(a_request_that_is_always_ignored_does_not_shut_other_masters_out)
{
    shares_a_device_with_a_logger(ignores_5000, 20 * MS);
    shares_a_device_with_a_logger(ignores_5000, SLOW_US);
}

TEST(a_request_that_is_always_ignored_shuts_nobody_out_where_no_probe_works)
{
    shares_a_device_with_a_logger(answers_only_its_pairs, 20 * MS);
    shares_a_device_with_a_logger(answers_only_its_pairs, SLOW_US);
}

TEST(a_transaction_id_that_was_sent_on_this_connection_is_late_and_never_wrong)
{
    site_begin();
    use_tcp();
    for (int i = 0; i < 3; i++) {
        asks(A, READ);
        unsigned old_id = sends_tcp(READ);
        receives(A, "01 83 0B");
        wait_for(60 * SECONDS);
        skip_frames();

        asks(A, ALIKE);
        unsigned id = sends_tcp(ALIKE);
        replies(mbap(old_id, "01 03 04 00 00 00 01"));
        receives_nothing(A, 100 * MS);
        replies(mbap(id, "01 03 04 00 64 00 65"));
        receives_registers(A, 1, 100, 2);
    }
    assert_int_equal(counted(FAULT_LATE_REPLY), 3);
    never_reported(FAULT_WRONG_TRANSACTION);
    assert_null(advice_on("any_transaction_id").key);
}
