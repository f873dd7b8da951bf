/* What the gateway learns is small, shown and forgotten, and its advice needs something that was
 * heard. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"
#include "tests/core/rig/site.h"

#define READ "01 03 00 00 00 02"
#define UNLIKE "01 03 00 C8 00 03"
#define WRITE "01 06 00 01 00 07"

static void needs_70_ms(struct exchange *exchange)
{
    if (exchange->rested_us < 70 * MS)
        exchange->reply.length = 0;
}

static void answers_twice(struct exchange *exchange)
{
    exchange->slave->next_repeat_us = 40 * MS;
}

TEST(the_timeout_is_shown_with_its_reason)
{
    site_begin();
    fix_timeout(2, 300 * MS);
    add_slave(1, 600 * MS);
    rig_start();
    assert_int_equal(stats_of(1).timeout_reason, TIMEOUT_UNMEASURED);
    assert_int_equal(stats_of(2).timeout_reason, TIMEOUT_CONFIGURED);
    assert_time(stats_of(2).timeout_us, 300 * MS);
    site_passes(READ, 1, 0);
    assert_int_equal(stats_of(1).timeout_reason, TIMEOUT_MEASURED);
    assert_between(stats_of(1).timeout_us, 899 * MS, 901 * MS);
}

TEST(a_rhythm_is_shown_as_the_rest_and_forgotten)
{
    site_begin();
    add_slave(1, RESPONSE_US);
    site_passes(READ, 5, 700 * MS);
    assert_int_equal(stats_of(1).rest_reason, REST_RHYTHM);
    assert_time(stats_of(1).rest_us, 700 * MS);
    site_passes(READ, 2, 0);
    assert_between(stats_of(1).rest_us, 0, GAP_US);
}

static void rests_while_it_lasts(void (*habit)(struct exchange *), enum rest_reason reason,
                                 time_us needed_us)
{
    site_begin();
    struct slave *slave = add_slave(1, RESPONSE_US);
    slave->habit = habit;
    site_passes(READ, 1, 200 * MS);
    site_polls(A, READ ", " UNLIKE, 0);
    site_run(20 * SECONDS);
    assert_int_equal(stats_of(1).rest_reason, reason);
    assert_between(stats_of(1).rest_us, needed_us, 3 * needed_us);
    site_mark();
    site_run(20 * SECONDS);
    assert_int_equal(site.masters[A].failed, 0);

    slave->habit = NULL;
    site_run(600 * SECONDS);
    assert_between(stats_of(1).rest_us, 0, GAP_US);
}

TEST(deafness_is_shown_as_the_rest_and_forgotten)
{
    rests_while_it_lasts(needs_70_ms, REST_DEAFNESS, 70 * MS);
}

TEST(repeats_are_shown_as_the_rest_and_forgotten)
{
    rests_while_it_lasts(answers_twice, REST_REPEATS, 40 * MS);
}

/* Returns how many of the next 100 frames are held back, or are not a master's. */
static size_t cost_in_frames(void)
{
    site_mark();
    site_passes(READ, 100, 0);
    size_t cost = site.frame_count - 100;
    for (size_t i = 1; i < site.frame_count; i++)
        cost += site_frame(i)->rested_us > GAP_US;
    return cost;
}

TEST(one_event_costs_a_few_requests)
{
    site_begin();
    struct slave *slave = add_slave(1, RESPONSE_US);
    assert_int_equal(cost_in_frames(), 0);
    slave->loses_next = true;
    assert_between(cost_in_frames(), 1, 5);
    slave->next_delay_us = 700 * MS;
    assert_between(cost_in_frames(), 1, 5);
    slave->next_repeat_us = 150 * MS;
    site_passes(READ, 1, 200 * MS);
    assert_between(cost_in_frames(), 1, 5);
    assert_time(stats_of(1).timeout_us, 500 * MS);
}

TEST(repeats_that_recur_are_remembered_for_longer)
{
    site_begin();
    add_slave(1, RESPONSE_US)->habit = answers_twice;
    site_passes(READ, 10, 200 * MS);
    site.slaves[1].habit = NULL;
    assert_true(cost_in_frames() > 50);
}

static void ignores_writes(struct exchange *exchange)
{
    if (exchange->span.count == 0)
        exchange->reply.length = 0;
}

static void refuses_writes(struct exchange *exchange)
{
    if (exchange->span.count == 0)
        refuse(exchange, EXCEPTION_ILLEGAL_FUNCTION);
}

static void fails_to_write(void (*habit)(struct exchange *))
{
    add_slave(1, RESPONSE_US)->habit = habit;
    for (int i = 0; i < 4; i++) {
        site_run(5 * SECONDS);
        site_passes(READ, 3, 200 * MS);
        assert_false(site_asks(A, WRITE));
    }
}

TEST(silence_alone_or_an_exception_alone_gives_at_most_a_guess)
{
    for (int variant = 0; variant < 4; variant++) {
        site_begin();
        if (variant & 1)
            use_tcp();
        fails_to_write(variant & 2 ? refuses_writes : ignores_writes);
        struct advice advice = advice_on(NULL);
        if (advice.key) {
            advises("1: write_function = 16");
            assert_true(advice.needs_consent);
        }
    }
}

TEST(a_late_reply_withdraws_the_guess_that_its_silence_gave)
{
    site_begin();
    fix_timeout(1, 200 * MS);
    fails_to_write(ignores_writes);
    advises("1: write_function = 16");
    site.slaves[1].habit = NULL;
    site_run(15 * SECONDS);
    site.slaves[1].next_delay_us = 300 * MS;
    site_fails(WRITE, EXCEPTION_NO_REPLY);
    site_run(200 * MS);
    assert_null(advice_on("write_function").key);
}

TEST(late_replies_withdraw_the_pause_that_their_silence_suggested)
{
    site_begin();
    fix_timeout(1, 200 * MS);
    device_plan(1)->retries = 0;
    struct slave *slave = add_slave(1, RESPONSE_US);
    for (int i = 0; i < 10; i++) {
        site_passes(READ, 1, 0);
        slave->next_delay_us = 300 * MS;
        site_fails(UNLIKE, EXCEPTION_NO_REPLY);
        site_run(110 * MS);
        assert_int_not_equal(stats_of(1).rest_reason, REST_DEAFNESS);
    }
    never_reported(FAULT_NEEDS_PAUSE);
}

TEST(while_a_timeout_is_advised_nothing_else_is)
{
    site_begin();
    fix_timeout(1, 200 * MS);
    fails_to_write(refuses_writes);
    advises("1: write_function = 16");
    site.slaves[1].delay_us = 700 * MS;
    site_polls(A, READ, 1 * SECONDS);
    site_run(20 * SECONDS);
    advises("1: timeout = learnt");
}

static const char *odd_reply;
static uint8_t odd_function;

static void replies_oddly(struct exchange *exchange)
{
    if (exchange->request.data[1] == odd_function)
        exchange->reply = hex(odd_reply);
}

static void is_heard(bool is_tcp, const char *request, const char *reply)
{
    site_begin();
    if (is_tcp)
        use_tcp();
    odd_reply = reply;
    odd_function = hex(request).data[1];
    add_slave(1, RESPONSE_US)->habit = replies_oddly;
    for (int i = 0; i < 5; i++) {
        assert_false(site_asks(A, request));
        site_run(5 * SECONDS);
    }
    const enum fault_kind kinds[] = {FAULT_DAMAGED, FAULT_ALWAYS_DAMAGED, FAULT_JUNK,
                                     FAULT_FOREIGN, FAULT_TIMEOUT,        FAULT_OFFLINE};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (counted(kinds[i]) > 0)
            test_fail("%s is reported as: %s", reply, rig.report_texts[kinds[i]]);
}

TEST(a_good_frame_of_another_length_is_never_damaged_foreign_or_silence)
{
    const char *const replies[] = {"01 03 02 12 34", "01 03 06 12*6", "01 03 04 12 34",
                                   "01 03 04 12*6",  "01 03 00",      "01 03",
                                   "01 83",          "01 83 02 00"};
    for (size_t i = 0; i < COUNT_OF(replies); i++)
        is_heard(false, READ, replies[i]);
    is_heard(false, WRITE, "01 06 00 07");
    is_heard(false, WRITE, "01 06 00 02 00 08");
}

TEST(a_good_frame_of_another_function_is_never_damaged_foreign_or_silence)
{
    for (int is_tcp = 0; is_tcp <= 1; is_tcp++) {
        is_heard(is_tcp, READ, "01 04 04 00 00 00 01");
        is_heard(is_tcp, READ, "01 84 02");
        is_heard(is_tcp, READ, "01 80 01");
        is_heard(is_tcp, READ, "01 41 12 34");
        is_heard(is_tcp, WRITE, "01 10 00 01 00 01");
    }
}
