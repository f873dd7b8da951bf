/* Ordinary devices from the field, each of which works on a plain wire and so must work through the
 * gateway. The settings are the defaults, unless a test changes one. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"
#include "tests/core/rig/site.h"

#include <string.h>

#define READ "01 03 00 00 00 02"
#define WRITE "01 06 00 01 00 07"
#define NEIGHBOUR "02 03 00 00 00 02"
#define ALIKE_READS "01 03 00 64 00 01, 01 03 00 C8 00 01, 01 03 01 2C 00 01"
#define UNLIKE_READS "01 03 00 64 00 01, 01 03 00 C8 00 02, 01 03 01 2C 00 03"

/* Returns a number below `limit` that looks random, and is the same in every run. */
static unsigned scatter(unsigned limit)
{
    return (unsigned)(((uint64_t)rig.now * 0x9E3779B97F4A7C15U) >> 40) % limit;
}

static unsigned right_answers_in(time_us duration_us)
{
    site_mark();
    site_run(duration_us);
    return site.masters[A].right;
}

static void reads_from_a_busy_device(bool was_quick)
{
    site_begin();
    struct slave *slave = add_slave(1, RESPONSE_US);
    slave->meanwhile = SAYS_BUSY;
    if (was_quick) /* Only then is the first read tried again, and draws "busy". */
        site_passes("01 03 00 64 00 0A", 5, 0);
    slave->delay_us = 550 * MS;
    for (int i = 0; i < 10; i++) {
        site_passes("01 03 00 64 00 0A", 1, 0);
        site_passes("01 03 00 C8 00 0A", 1, 0);
    }
}

TEST(a_slow_device_that_says_busy_meanwhile_gives_each_read_its_own_values)
{
    reads_from_a_busy_device(false);
    reads_from_a_busy_device(true);
}

static void refuses_all_but_single_registers(struct exchange *exchange)
{
    exchange->delay_us = (300 + scatter(301)) * MS;
    if (exchange->span.count != 1 || exchange->span.first % 100 != 0)
        refuse(exchange, EXCEPTION_ILLEGAL_ADDRESS);
}

static void ignores_all_but_single_registers(struct exchange *exchange)
{
    refuses_all_but_single_registers(exchange);
    if (exchange->reply.data[1] & EXCEPTION_FLAG)
        exchange->reply.length = 0;
}

static void loses_one_of_sparse_reads(void (*habit)(struct exchange *), time_us timeout_us)
{
    site_begin();
    use_tcp();
    if (timeout_us > 0)
        fix_timeout(1, timeout_us);
    struct slave *slave = add_slave(1, 0);
    slave->habit = habit;
    slave->meanwhile = QUEUES;
    site_polls(A, ALIKE_READS, 100 * MS);
    site_run(20 * SECONDS);
    slave->loses_next = true;
    site_run(60 * SECONDS);
    assert_between(site.masters[A].failed, 0, habit == ignores_all_but_single_registers);
    assert_between(site.masters[A].right, 130, 160);
    never_reported(FAULT_LATE_REPLY);
    advises("");
}

TEST(a_tcp_device_with_sparse_registers_answers_every_read_though_a_reply_is_lost)
{
    loses_one_of_sparse_reads(refuses_all_but_single_registers, 0);
    loses_one_of_sparse_reads(refuses_all_but_single_registers, 1 * SECONDS);
}

TEST(a_tcp_device_that_ignores_its_gaps_loses_one_read_at_most_with_a_reply)
{
    loses_one_of_sparse_reads(ignores_all_but_single_registers, 0);
    loses_one_of_sparse_reads(ignores_all_but_single_registers, 1 * SECONDS);
}

TEST(a_tcp_device_that_takes_two_seconds_and_queues_answers_every_read)
{
    site_begin();
    use_tcp();
    add_slave(1, 2 * SECONDS)->meanwhile = QUEUES;
    site_polls(A, ALIKE_READS, 0);
    assert_int_equal(right_answers_in(61 * SECONDS), 30);
    assert_int_equal(site.masters[A].failed, 0);
    assert_int_equal(site.frame_count, site.masters[A].asked);
    never_reported(FAULT_WRONG_TRANSACTION);
    advises("");
}

static void needs_850_ms(struct exchange *exchange)
{
    if (exchange->rested_us < 850 * MS)
        exchange->reply.length = 0;
}

static void restarts_within_850_ms(struct exchange *exchange)
{
    if (exchange->rested_us < 850 * MS)
        test_fail("the device restarts: it was asked after %ld us", (long)exchange->rested_us);
}

static void loses_one_of_paced_reads(void (*habit)(struct exchange *))
{
    for (int variant = 0; variant < 4; variant++) {
        site_begin();
        if (variant & 1)
            use_tcp();
        add_slave(1, 20 * MS)->habit = habit;
        site_polls(A, variant & 2 ? UNLIKE_READS : ALIKE_READS, 900 * MS);
        site_run(10 * SECONDS);
        site.slaves[1].loses_next = true;
        assert_between(right_answers_in(44 * SECONDS), 43, 48);
        assert_between(site.masters[A].failed, 0, 1);
    }
}

TEST(a_device_that_needs_850_ms_between_requests_loses_one_read_to_a_lost_reply)
{
    loses_one_of_paced_reads(needs_850_ms);
}

TEST(a_device_that_restarts_when_asked_within_850_ms_never_does)
{
    loses_one_of_paced_reads(restarts_within_850_ms);
}

static void is_deaf_after_its_neighbour(struct exchange *exchange)
{
    if (rig.now < site.slaves[2].replied_at + 60 * MS)
        exchange->reply.length = 0;
}

static void writes_after_a_neighbour(const char *round)
{
    site_begin();
    add_slave(1, RESPONSE_US)->habit = is_deaf_after_its_neighbour;
    add_slave(2, RESPONSE_US);
    site_polls(A, round, 0);
    for (int i = 0; i < 200; i++) {
        site_run(100 * MS);
        struct advice advice = advice_on("write_function");
        assert_true(!advice.key || advice.needs_consent);
    }
    assert_true(right_answers_in(60 * SECONDS) > 600);
    assert_int_equal(site.masters[A].failed, 0);
    assert_null(advice_on("write_function").key);
    assert_int_equal(stats_of(1).rest_reason, REST_DEAFNESS);
    assert_between(stats_of(1).rest_us, 60 * MS, 120 * MS);
}

TEST(the_pause_is_learnt_for_a_device_that_is_deaf_after_a_neighbours_reply)
{
    writes_after_a_neighbour(NEIGHBOUR ", " WRITE ", " READ);
    writes_after_a_neighbour(NEIGHBOUR ", " WRITE);
}

static void writes_slowly(struct exchange *exchange)
{
    if (exchange->request.data[1] == FUNCTION_WRITE_REGISTER)
        exchange->delay_us = 800 * MS;
}

TEST(a_write_that_takes_800_ms_draws_no_advice_on_its_function)
{
    for (int is_fixed = 0; is_fixed <= 1; is_fixed++) {
        site_begin();
        if (is_fixed)
            fix_timeout(1, TIMEOUT_US);
        add_slave(1, RESPONSE_US)->habit = writes_slowly;
        for (int i = 0; i < 10; i++) {
            site_passes(READ, 40, 0);
            assert_int_equal(site_asks(A, WRITE), !is_fixed);
            assert_null(advice_on("write_function").key);
            site_run(1 * SECONDS);
        }
    }
}

static void never_acknowledges(struct exchange *exchange)
{
    if (exchange->request.data[1] == FUNCTION_WRITE_REGISTER)
        exchange->reply.length = 0;
}

/* From outside, this device is like one that lacks function 6, so a marked guess is allowed. */
TEST(a_write_that_runs_unanswered_draws_no_advice_that_applies_without_consent)
{
    site_begin();
    add_slave(1, RESPONSE_US)->habit = never_acknowledges;
    for (int i = 0; i < 10; i++) {
        site_passes(READ, 5, 100 * MS);
        site_fails(WRITE, EXCEPTION_NO_REPLY);
        struct advice advice = advice_on("write_function");
        assert_true(!advice.key || advice.needs_consent);
    }
}

/* The stray reply can pass for an answer: nothing foretells a first repeat, and `resync = off` asks
 * for no care. */
static void recovers_its_rate(enum resync resync, time_us repeat_us, time_us delay_us)
{
    const char *const rounds[] = {READ, ALIKE_READS, UNLIKE_READS};
    for (size_t i = 0; i < 2 * COUNT_OF(rounds); i++) {
        site_begin();
        site.allows_wrong_answers = true;
        device_plan(1)->resync = resync;
        struct slave *slave = add_slave(1, RESPONSE_US);
        slave->meanwhile = i % 2 ? QUEUES : IGNORES;
        site_polls(A, rounds[i / 2], 0);
        unsigned usual = right_answers_in(5 * SECONDS);
        slave->next_repeat_us = repeat_us;
        slave->next_delay_us = delay_us;
        site_run(5 * SECONDS);
        assert_between(right_answers_in(5 * SECONDS), usual - 2, usual + 2);
    }
}

TEST(the_rate_is_back_within_seconds_of_one_repeated_reply)
{
    recovers_its_rate(RESYNC_PROBE, 150 * MS, 0);
}

TEST(the_rate_is_back_within_seconds_of_one_late_reply_with_resync_off)
{
    recovers_its_rate(RESYNC_OFF, 0, 700 * MS);
}

TEST(registers_that_hold_zeros_are_read_as_fast_as_any)
{
    unsigned answers[2];
    for (int holds_zeros = 0; holds_zeros <= 1; holds_zeros++) {
        site_begin();
        add_slave(1, RESPONSE_US)->holds_zeros = holds_zeros;
        site_polls(A, ALIKE_READS, 0);
        answers[holds_zeros] = right_answers_in(10 * SECONDS);
        assert_between(stats_of(1).rest_us, 0, GAP_US);
        nothing_reported();
    }
    assert_int_equal(answers[true], answers[false]);
}

static void ends_at_5000(struct exchange *exchange)
{
    if (span_end(exchange->span) > 5000)
        exchange->reply.length = 0;
}

TEST(a_device_stays_online_when_it_ignores_three_reads_of_a_long_scan)
{
    site_begin();
    add_slave(1, RESPONSE_US)->habit = ends_at_5000;
    for (unsigned first = 0; first < 5003; first++)
        assert_int_equal(site_asks(A, text("01 03 %02X %02X 00 01", first >> 8, first & 0xFF)),
                         first < 5000);
    assert_int_equal(stats_of(1).state, DEVICE_ONLINE);
    assert_true(site_asks(B, READ));
    never_reported(FAULT_OFFLINE);
}

static void is_busy(struct exchange *exchange)
{
    refuse(exchange, EXCEPTION_BUSY);
}

static void polls_after_a_cut(enum framing_kind framing)
{
    site_begin();
    use_network(framing, MEDIUM_STREAM);
    struct slave *slave = add_slave(1, RESPONSE_US);
    site_passes(READ, 5, 150 * MS);
    slave->loses_next = true;
    site_submits(A, READ);
    site_run(20 * MS);
    port_goes(PORT_DOWN);
    site_awaits(A);
    site_run(100 * MS);
    port_goes(PORT_UP);

    slave->habit = is_busy;
    site_mark();
    for (int i = 0; i < 10; i++) {
        time_us next_at = rig.now + 150 * MS;
        site_asks(A, READ);
        site_run(next_at - rig.now);
    }
    assert_between(site.frame_count, 1, 12);
    slave->habit = NULL;
    site_passes(READ, 5, 150 * MS);
}

TEST(ten_polls_are_about_ten_frames_while_a_tcp_device_is_busy_after_a_cut)
{
    polls_after_a_cut(FRAMING_MBAP);
}

TEST(ten_polls_are_about_ten_frames_while_a_device_behind_a_serial_server_is_busy_after_a_cut)
{
    polls_after_a_cut(FRAMING_RTU);
}

static void loses_three_in_a_hundred(struct exchange *exchange)
{
    exchange->delay_us = (20 + scatter(131)) * MS;
    exchange->slave->loses_next = scatter(10000) < 300;
}

TEST(lost_replies_draw_no_longer_timeout)
{
    for (int variant = 0; variant < 8; variant++) {
        site_begin();
        if (variant & 1)
            fix_timeout(1, TIMEOUT_US);
        if (variant & 2)
            use_tcp();
        add_slave(1, 0)->habit = loses_three_in_a_hundred;
        site_polls(A, variant & 4 ? UNLIKE_READS : ALIKE_READS, 0);
        for (int i = 0; i < 600; i++) {
            site_run(1 * SECONDS);
            struct advice advice = advice_on("timeout");
            if (advice.key && strncmp(advice.value, "auto", 4) != 0)
                test_fail("timeout = %s is advised: %s", advice.value, advice.reason);
        }
        assert_true(counted(FAULT_TIMEOUT) > 50);
    }
}

static void cuts_short_at_100(struct exchange *exchange)
{
    struct span span = exchange->span;
    if (span.count > 0 && span.first < 100 && span_end(span) > 100) {
        span.count = 100 - span.first;
        exchange->reply = model_data(1, span, 0);
    }
}

/* The read that is cut short is a master's, or a probe that is one register longer than a read. */
static void reads_to_the_end(const char *round, bool judges_answers)
{
    for (int variant = 0; variant < 8; variant++) {
        site_begin();
        site.allows_wrong_answers = !judges_answers;
        if (variant & 1)
            fix_timeout(1, TIMEOUT_US);
        if (variant & 2)
            use_tcp();
        struct slave *slave = add_slave(1, variant & 4 ? 700 * MS : 300 * MS);
        slave->habit = cuts_short_at_100;
        slave->meanwhile = QUEUES;
        site_polls(A, round, 100 * MS);
        for (int i = 0; i < 60; i++) {
            slave->loses_next |= i == 20;
            site_run(1 * SECONDS);
            never_reported(FAULT_REPEAT);
            assert_int_not_equal(stats_of(1).rest_reason, REST_REPEATS);
        }
    }
}

TEST(a_slow_device_that_cuts_a_masters_read_short_has_not_answered_twice)
{
    reads_to_the_end("01 03 00 63 00 01, 01 03 00 63 00 02", false);
}

TEST(a_slow_device_that_cuts_a_probe_short_has_not_answered_twice)
{
    reads_to_the_end("01 03 00 63 00 01", false);
}

TEST(a_probe_that_is_cut_short_puts_no_answer_out_of_step)
{
    reads_to_the_end("01 03 00 63 00 01, 01 03 00 62 00 01", true);
}

static void omits_the_exception_code(struct exchange *exchange)
{
    exchange->reply = hex(text("01 %02X", exchange->request.data[1] | EXCEPTION_FLAG));
}

static void omits_the_byte_count(struct exchange *exchange)
{
    if (exchange->span.count > 0)
        exchange->reply = hex("01 03 12 34 56 78");
}

static void replies_in_another_shape(void (*habit)(struct exchange *), const char *bytes)
{
    site_begin();
    add_slave(1, RESPONSE_US)->habit = habit;
    site_fails(READ, EXCEPTION_NO_REPLY);
    reported(FAULT_WRONG_SHAPE, bytes);
    site_polls(A, READ, 1 * SECONDS);
    site_run(20 * SECONDS);
    never_reported(FAULT_ALWAYS_DAMAGED);
    never_reported(FAULT_DAMAGED);
}

TEST(an_exception_with_no_code_is_logged_with_its_bytes)
{
    replies_in_another_shape(omits_the_exception_code, "01 83");
}

TEST(data_with_no_byte_count_is_logged_with_its_bytes)
{
    replies_in_another_shape(omits_the_byte_count, "01 03 12 34 56 78");
}

static bool log_has(const char *words)
{
    for (int kind = 0; kind < FAULT_KINDS; kind++)
        if (strstr(rig.report_texts[kind], words))
            return true;
    return false;
}

static void hears_a_neighbour_refuse(bool answers_too)
{
    site_begin();
    add_slave(1, 30 * MS)->is_present = answers_too;
    add_slave(2, RESPONSE_US);
    for (int i = 0; i < 5; i++) {
        site_passes(NEIGHBOUR, 1, 100 * MS);
        site_submits(A, "01 04 00 00 00 02");
        site_run(10 * MS);
        hears("02 84 01 crc");
        assert_int_equal(site_awaits(A), answers_too);
        site_run(5 * SECONDS);
        assert_false(log_has("reply_address"));
        advises("");
    }
    assert_true(log_has("device 2 answered"));
}

TEST(a_neighbour_that_refuses_what_others_are_asked_is_named)
{
    hears_a_neighbour_refuse(true);
    hears_a_neighbour_refuse(false);
}

/* One frame may be lost just before the device returns, and costs its timeout. */
static void returns_after_8_seconds(const char *round, time_us pause_us)
{
    site_begin();
    fix_timeout(1, 2700 * MS);
    fix_timeout(2, 2700 * MS);
    struct slave *slave = add_slave(1, 20 * MS);
    add_slave(2, 20 * MS);
    site_polls(A, round, pause_us);
    unsigned usual = right_answers_in(20 * SECONDS);
    slave->is_present = false;
    site_run(8 * SECONDS);
    slave->is_present = true;
    site_run(4 * SECONDS);
    assert_between(right_answers_in(20 * SECONDS), usual - 1, usual + 1);
    assert_int_equal(site.masters[A].failed, 0);
}

TEST(a_device_with_a_long_timeout_is_noticed_within_seconds_of_its_return)
{
    const time_us pauses_us[] = {0, 200 * MS, 1 * SECONDS};
    for (size_t i = 0; i < COUNT_OF(pauses_us); i++) {
        returns_after_8_seconds(READ, pauses_us[i]);
        returns_after_8_seconds(ALIKE_READS, pauses_us[i]);
        returns_after_8_seconds(READ ", " NEIGHBOUR, pauses_us[i]);
    }
}
