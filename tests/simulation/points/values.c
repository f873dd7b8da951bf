/* Polls and virtual units: cases, and then random faults, load and reloads. The devices' registers
 * tell the time at which they were read, so every value shows its true age.
 * Usage: points_values [FIRST_SEED [SEEDS]] */
#include "src/services/mqtt/outbox.h"
#include "tests/simulation/points/plant.h"
#include "tests/simulation/random.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define CLOCK FOLDER "/clock.ini"
#define VIRTUAL "[unit 100]\nprofile = " FOLDER "/block.ini\n"
#define REQUIRE(condition)                                \
    ((condition) ? (void)0                                \
                 : (void)(print_error("seed %u: ", seed), \
                          _assert_true(0, #condition, __FILE__, __LINE__)))

/* Where block.ini keeps things. */
enum {
    BLOCK = 100,
    PLAIN = 0,
    MEAN = 2,
    SMALL = 4,
    LIMIT = 6,
    FLAGS = 12
};

static unsigned seed = 1, seed_count = 60;

static int tear_down(void **state)
{
    (void)state;
    plant_free();
    return 0;
}

static const struct sample *sample_of(uint8_t unit, const char *name)
{
    return store_sample(plant.values->store, unit,
                        profile_point(plant.settings->units[unit].profile, name));
}

static bool is_fresh(uint8_t unit, const char *name)
{
    return sample_is_fresh(sample_of(unit, name), plant.now);
}

/* Runs to its end, and leaves room for as many more. */
static struct pdu ask(uint8_t unit, const struct pdu *request)
{
    struct actor *actor = sends_request(PLC, unit, request);
    outcome_of(actor);
    assert_true(unit < BLOCK || actor->over_at == actor->arrived_at);
    plant.actor_count--;
    return actor->reply;
}

static struct pdu read_block(uint8_t unit, enum table table, unsigned first, unsigned count)
{
    struct pdu request;
    pdu_make_read(&request, (struct span){table, first, count});
    return ask(unit, &request);
}

/* One or two registers as a number, or minus the exception. */
static int64_t read_number(uint8_t unit, unsigned first, unsigned count)
{
    struct pdu reply = read_block(unit, TABLE_HOLDING, first, count);
    if (pdu_is_exception(&reply))
        return -pdu_exception(&reply);
    int64_t high = word_get(reply.bytes + 2);
    return count == 1 ? high : high << 16 | word_get(reply.bytes + 4);
}

static uint8_t write_number(unsigned first, unsigned count, uint32_t number)
{
    struct reading write = {.span = {TABLE_HOLDING, first, count}};
    struct pdu request;
    word_put(write.data, number >> 16);
    word_put(write.data + 2 * (count > 1), number & 0xFFFF);
    pdu_make_write(&request, FUNCTION_WRITE_REGISTERS, write.span, write.data);
    struct pdu reply = ask(BLOCK, &request);
    return pdu_exception(&reply);
}

static void a_poll_takes_the_fewest_requests_and_goes_stale_after_three_periods(void **state)
{
    (void)state;
    plant_configure("", CLOCK, "poll = 1s");
    plant_run(9500 * MS);
    assert_int_equal(plant.machines[1].reads, 2 * 10);
    time_us at = sample_of(1, "first")->at;
    assert_int_equal(at, 9 * SECONDS);
    plant.machines[1].deaf = true;
    plant_run(at + 3 * SECONDS - 1 - plant.now);
    assert_true(is_fresh(1, "first"));
    plant_run(1);
    assert_false(is_fresh(1, "first"));
    assert_string_equal(plant.notes, "");
}

static void a_poll_passes_by_the_cache(void **state)
{
    (void)state;
    plant_configure("", CLOCK, "poll = 1s\ncache = holding 100-500 1h");
    plant_run(5500 * MS);
    assert_true(sample_of(1, "first")->number == 5000);
    assert_int_equal(read_number(1, 100, 2), 5000); /* and it fills it */
}

static void a_refusal_is_remembered_but_not_for_ever(void **state)
{
    (void)state;
    plant_configure("", CLOCK, "poll = 1s");
    plant.machines[1].refuses = (struct span){TABLE_HOLDING, 120, 1};
    plant_run(2500 * MS);
    assert_non_null(strstr(plant.notes, "refuses 1 of its polled points, middle"));
    plant.machines[1].refusals = 0;
    plant_run(30 * SECONDS);
    assert_int_equal(plant.machines[1].refusals, 0);
    assert_true(is_fresh(1, "first") && is_fresh(1, "last") && !is_fresh(1, "middle"));

    plant.machines[1].refuses.count = 0;
    plant_run(30 * SECONDS);
    assert_true(is_fresh(1, "middle"));
    assert_int_equal(plant.values->polls[0].refused, 0);
}

static void a_range_that_is_met_with_silence_costs_no_other_point(void **state)
{
    (void)state;
    plant_configure("timeout = 100ms", CLOCK, "poll = 2s");
    plant.machines[1].refuses = (struct span){TABLE_HOLDING, 120, 1};
    plant.machines[1].refuses_silently = true;
    plant_run(30 * SECONDS);
    assert_true(is_fresh(1, "far") && !is_fresh(1, "middle"));
}

static void rounds_that_cannot_keep_up_are_skipped_and_reported(void **state)
{
    (void)state;
    plant_configure("", CLOCK, "poll = 50ms");
    plant_run(5 * SECONDS);
    const struct poll *poll = &plant.values->polls[0];
    assert_true(poll->is_behind);
    assert_in_range(poll->rounds + poll->skipped, 100, 101);
    assert_in_range(poll->skipped, 45, 55);
    assert_non_null(strstr(plant.notes, "unit 1 is due every 50 ms"));
    assert_true(bus_queue_length(gateway_bus(plant.gateway, 0)) <= 1);
}

static void a_value_does_not_wait_for_the_rest_of_a_slow_round(void **state)
{
    (void)state;
    plant_configure("", CLOCK, "poll = 1s");
    plant.machines[1].refuses = (struct span){TABLE_HOLDING, 400, 1};
    plant.machines[1].refuses_silently = true;
    plant_run(200 * MS);
    assert_true(is_fresh(1, "first") && plant.values->polls[0].rounds == 0);
}

/* Over a minute. The PLC keeps `window` requests out, and pauses after each answer. */
static unsigned plc_reads(const char *unit_keys, unsigned window, time_us pause_us)
{
    struct pdu request;
    pdu_make_read(&request, (struct span){TABLE_HOLDING, 0, 10});
    plant_free();
    plant_configure("max_wait = 200ms", CLOCK, unit_keys);
    struct master *plc = plant_open_master(OPERATOR);
    unsigned count = 0;
    for (time_us ask_at = 0; plant.now < 60 * SECONDS; plant_run(1 * MS)) {
        for (struct request *answered; (answered = master_answer(plc)); master_release(answered)) {
            count += request_answer(answered).outcome == OUTCOME_REPLY;
            ask_at = plant.now + pause_us;
        }
        if (master_room(plc) > MASTER_WINDOW - window && plant.now >= ask_at) {
            request.bytes[2] ^= 1; /* so that two share no transaction */
            master_submit(plc, (struct submission){2, 0, &request, plant.now}, plant.now);
        }
    }
    return count;
}

/* Between two requests of a PLC the line is idle, and a poll that takes it then is in the way. */
static void a_plc_keeps_nine_tenths_of_the_line_and_the_poll_goes_on(void **state)
{
    (void)state;
    const struct {
        unsigned window;
        time_us pause_us;
    } plcs[] = {{2, 0}, {1, 0}, {1, 5 * MS}, {1, 40 * MS}};
    for (size_t i = 0; i < COUNT_OF(plcs); i++) {
        unsigned alone = plc_reads("", plcs[i].window, plcs[i].pause_us);
        unsigned shared = plc_reads("poll = 10ms", plcs[i].window, plcs[i].pause_us);
        print_message("the PLC keeps %u of %u reads\n", shared, alone);
        assert_in_range(1000 * shared / alone, 900, 930);
        assert_true(plant.values->polls[0].rounds > 50);
        assert_int_equal(bus_fault_count(gateway_bus(plant.gateway, 0), FAULT_BUSY), 0);
    }
}

static void a_poll_may_have_what_a_slow_plc_leaves(void **state)
{
    (void)state;
    plc_reads("poll = 150ms", 1, 1 * SECONDS);
    assert_int_equal(plant.values->polls[0].skipped, 0);
}

static void a_virtual_unit_shows_maps_defaults_and_zeros(void **state)
{
    (void)state;
    plant_configure(
        "", CLOCK,
        VIRTUAL
        "max_age = 3s\nmap = plain from 2:factor\n"
        "map = mean from (2:factor + 0x10) / 2 * -(1 - 2)\nmap = high from 2:factor / 12\n"
        "map = small from 2:factor - 12.26\nmap = maker from \"A;B\"\nmap = contact from 1");
    assert_int_equal(read_number(BLOCK, PLAIN, 2), -EXCEPTION_NO_REPLY); /* not a zero */
    plant_run(500 * MS);
    struct pdu reply = read_block(BLOCK, TABLE_HOLDING, 0, 13);
    assert_memory_equal(
        reply.bytes, "\3\32\0\0\0\14\0\0\0\16\xFF\xFD\xFF\xFF\0\0\0\7\xFF\xFF\x80\1A;B\0\0\0", 28);
    assert_int_equal(read_number(BLOCK, MEAN + 1, 1), 14);
    assert_int_equal(read_block(BLOCK, TABLE_COIL, 3, 1).bytes[2], 1);
    assert_int_equal(read_number(BLOCK, 19, 2), -EXCEPTION_ILLEGAL_ADDRESS);
    assert_non_null(strstr(plant.notes, "holding 19-20: address 20"));
}

static void a_value_that_is_unknown_or_too_large_fails_the_whole_read(void **state)
{
    (void)state;
    plant_configure("", CLOCK,
                    VIRTUAL "max_age = 300ms\nmap = plain from 60 / 2:factor\n"
                            "map = mean from 1\nmap = small from 2:factor / -10");
    const struct {
        uint16_t factor;
        int64_t plain, small;
    } cases[] = {{12, 5, 0xFFF4},
                 {0, -EXCEPTION_NO_REPLY, 0},
                 {32767, 0, 0x8001},
                 {32768, 0, -EXCEPTION_NO_REPLY}, /* it would read as no_value */
                 {32769, 0, -EXCEPTION_NO_REPLY}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        plant.machines[2].holds[FACTOR] = cases[i].factor;
        plant_run(300 * MS);
        assert_int_equal(read_number(BLOCK, PLAIN, 2), cases[i].plain);
        assert_int_equal(read_number(BLOCK, SMALL, 1), cases[i].small);
        assert_int_equal(read_number(BLOCK, MEAN, 2), 1);
        assert_int_equal(read_number(BLOCK, PLAIN, 5) < 0,
                         cases[i].plain < 0 || cases[i].small < 0);
    }
    assert_non_null(strstr(plant.notes, "plain divides by zero"));
}

static void only_whole_points_from_writes_are_written_and_they_go_stale(void **state)
{
    (void)state;
    const char *keys = VIRTUAL "max_age = 2s\nmap = limit from writes\nmap = plain from writes\n"
                               "map = pushed from writes\nmap = mean from 100:limit * 2";
    plant_configure("", CLOCK, keys);
    assert_int_equal(read_number(BLOCK, LIMIT, 2), 7);
    assert_int_equal(read_number(BLOCK, PLAIN, 2), -EXCEPTION_NO_REPLY);
    assert_int_equal(write_number(LIMIT, 2, 70000), 0);
    assert_int_equal(write_number(PLAIN, 2, 5), 0);
    assert_int_equal(write_number(LIMIT, 1, 1), EXCEPTION_ILLEGAL_ADDRESS);
    assert_int_equal(write_number(LIMIT, 3, 1), EXCEPTION_ILLEGAL_ADDRESS);
    assert_int_equal(write_number(MEAN, 2, 1), EXCEPTION_ILLEGAL_ADDRESS);
    assert_int_equal(write_number(15, 1, 1), EXCEPTION_ILLEGAL_ADDRESS);
    assert_int_equal(write_number(LIMIT, 2, 4000000001), EXCEPTION_ILLEGAL_VALUE);
    assert_int_equal(outcome_of(writes_name(VIEWER, BLOCK, "limit", "1")), FAILURE_FORBIDDEN);
    assert_int_equal(outcome_of(writes_name(PLC, BLOCK, "mean", "1")), FAILURE_INVALID);
    assert_int_equal(outcome_of(writes_name(PLC, BLOCK, "pushed", "1.5")), FAILURE_NONE);
    assert_memory_equal(read_block(BLOCK, TABLE_INPUT, 0, 2).bytes + 2, "\x3F\xC0\0\0", 4);

    plant_run(2 * SECONDS);
    plant_configure("", CLOCK, keys);
    assert_int_equal(read_number(BLOCK, MEAN, 2), 140000);
    assert_int_equal(read_number(BLOCK, PLAIN, 2), 5);
    plant_run(1);
    assert_int_equal(read_number(BLOCK, MEAN, 2), 14);
    assert_int_equal(read_number(BLOCK, PLAIN, 2), -EXCEPTION_NO_REPLY);
    assert_int_equal(plant.machines[1].reads + plant.machines[1].writes, 0);
}

#define WRITTEN VIRTUAL "max_age = 2s\nmap = * from writes\n"
#define RULE "[client other]\nfrom = 192.0.2.4\n"

static void an_ignored_write_by_name_leaves_a_virtual_unit_as_it_was(void **state)
{
    (void)state;
    plant_configure("", CLOCK, WRITTEN RULE "access = ignore-writes");
    assert_int_equal(outcome_of(writes_name(STRANGER, BLOCK, "limit", "1")), FAILURE_NONE);
    assert_int_equal(read_number(BLOCK, LIMIT, 2), 7);
}

static void writable_holding_registers_do_not_open_the_inputs_of_those_numbers(void **state)
{
    (void)state;
    plant_configure("", CLOCK, WRITTEN RULE "writable = holding 0-1");
    assert_int_equal(outcome_of(writes_name(STRANGER, BLOCK, "plain", "1")), FAILURE_NONE);
    assert_int_equal(outcome_of(writes_name(STRANGER, BLOCK, "pushed", "1")), FAILURE_FORBIDDEN);
}

static void a_word_written_by_name_sets_its_bits(void **state)
{
    (void)state;
    plant_configure("", CLOCK, WRITTEN);
    assert_int_equal(outcome_of(writes_name(PLC, BLOCK, "flag", "on")), FAILURE_NONE);
    assert_int_equal(outcome_of(writes_name(PLC, BLOCK, "flags", "6")), FAILURE_NONE);
    assert_int_equal(read_number(BLOCK, FLAGS, 1), 6);
    assert_int_equal(outcome_of(writes_name(PLC, BLOCK, "flag", "on")), FAILURE_NONE);
    assert_int_equal(read_number(BLOCK, FLAGS, 1), 7);
}

static void a_reload_keeps_values_unless_the_unit_leads_elsewhere(void **state)
{
    (void)state;
    plant_configure("", CLOCK, "poll = 1s");
    plant_run(500 * MS);
    time_us at = sample_of(1, "first")->at;
    plant.machines[1].deaf = true;
    plant_configure("", CLOCK, "poll = 2s first");
    assert_true(is_fresh(1, "first") && sample_of(1, "first")->at == at);
    assert_null(sample_of(1, "far"));
    plant_configure("", CLOCK, "poll = 2s first\nslave = 7");
    assert_false(is_fresh(1, "first"));
}

/* The other master reads one point every 2 s, and a second only once. */
static void on_a_listening_bus_a_value_is_as_old_as_the_other_masters_request(void **state)
{
    (void)state;
    plant_configure("mode = listen", CLOCK,
                    "poll = 1s\n" VIRTUAL
                    "max_age = 3s\nmap = plain from 1:first\nmap = mean from 1:last");
    plant_run(1300 * MS);
    plant_overhear_read(1, (struct span){TABLE_HOLDING, 136, 2});
    for (int round = 0; round < 4; round++) {
        plant_run(200 * MS);
        time_us heard_at = plant.now;
        plant_overhear_read(1, (struct span){TABLE_HOLDING, 100, 2});
        plant_run(1800 * MS);
        assert_in_range(sample_of(1, "first")->at, heard_at - 10 * MS, heard_at);
        assert_int_equal(read_number(BLOCK, PLAIN, 2), heard_at / MS);
        assert_int_equal(read_number(BLOCK, MEAN, 2) > 0, round == 0);
        assert_int_equal(is_fresh(1, "last"), round == 0);
    }
    assert_int_equal(bus_stats(gateway_bus(plant.gateway, 0), plant.now).bytes_sent, 0);
}

static struct {
    unsigned fresh, stale, served, failed, past, published;
} seen;

/* MQTT, with a broker that takes a few messages at a time, or none for long. */
static struct outbox outbox;
static double posted[UNIT_COUNT][16]; /* each point's latest */

static void post_values(const struct poll *poll)
{
    for (size_t i = 0; i < poll->point_count; i++) {
        const struct sample *sample =
            store_sample(plant.values->store, poll->unit, poll->points[i]);
        if (!sample_is_due(sample, plant.now))
            continue;
        char topic[64];
        size_t index = point_index(poll->profile, poll->points[i]);
        snprintf(topic, sizeof topic, "%u %zu %lld", poll->unit, index,
                 (long long)sample->lifetime_us);
        REQUIRE(poll->unit == BLOCK || sample->number > posted[poll->unit][index]);
        posted[poll->unit][index] = sample->number;
        struct message *message =
            message_create(MESSAGE_VALUE, topic, sample->text, strlen(sample->text));
        message->expires_at = sample_stale_at(sample);
        outbox_put(&outbox, message);
    }
}

static void publish_values(int64_t count)
{
    REQUIRE(outbox.length <= 40); /* a topic for each point and lifetime */
    for (struct message *message; count-- > 0 && (message = outbox_take(&outbox, plant.now));) {
        char *rest;
        unsigned long unit = strtoul(message->topic, &rest, 10), index = strtoul(rest, &rest, 10);
        double value = strtod(message->payload, NULL);
        REQUIRE((time_us)value >= (plant.now - strtoll(rest, NULL, 10)) / MS);
        REQUIRE(value <= posted[unit][index] || unit == BLOCK);
        seen.published++;
        free(message);
    }
}

static void check_past(void *context, struct past_value value)
{
    (void)context;
    REQUIRE(isnan(value.number) || (time_us)value.number >= value.at / MS);
    seen.past++;
}

/* What the metrics, MQTT and the trends are made from. */
static void check_store(void)
{
    for (size_t i = 0; i < plant.values->poll_count; i++) {
        const struct poll *poll = &plant.values->polls[i];
        for (size_t j = 0; j < poll->point_count; j++) {
            const struct sample *sample =
                store_sample(plant.values->store, poll->unit, poll->points[j]);
            bool fresh = sample_is_fresh(sample, plant.now);
            ++*(fresh ? &seen.fresh : &seen.stale);
            REQUIRE(!fresh ||
                    (sample->at <= plant.now && (time_us)sample->number >= sample->at / MS));
            REQUIRE(!fresh || poll->unit == BLOCK || plant.now - sample->at < 3 * poll->period_us);
        }
    }
}

static bool check_virtual(time_us max_age_us)
{
    int64_t plain = read_number(BLOCK, PLAIN, 2), mean = read_number(BLOCK, MEAN, 2);
    REQUIRE(plain == -EXCEPTION_NO_REPLY || plain >= (plant.now - max_age_us) / MS);
    REQUIRE(mean == -EXCEPTION_NO_REPLY || mean >= (plant.now - max_age_us) / MS);
    REQUIRE(plain <= plant.now / MS && mean <= plant.now / MS);
    ++*(plain >= 0 && mean >= 0 ? &seen.served : &seen.failed);
    return plain >= 0 && mean >= 0;
}

static time_us configure_at_random(struct random *random)
{
    char keys[1000];
    int max_age_ms = (int)ONE_OF(random, 900, 1500, 6000);
    snprintf(keys, sizeof keys,
             "poll = %dms\npoll = %dms middle\n%s\n"
             "[unit 3]\nbus = line\nslave = 3\nprofile = " CLOCK "\n" VIRTUAL
             "max_age = %dms\nmap = plain from 3:last\nmap = mean from (1:far + 100:plain) / 2\n"
             "poll = 1s plain, mean\n[http]\nbind = 127.0.0.1:80",
             (int)ONE_OF(random, 500, 1000, 5000), (int)ONE_OF(random, 200, 700),
             chance(random, 50) ? "cache = holding 100-500 4s" : "", max_age_ms);
    plant_configure("timeout = 150ms\nlate_window = 600ms", CLOCK, keys);
    return max_age_ms * MS;
}

static void disturb(struct random *random, struct machine *machine)
{
    machine->deaf = chance(random, 15);
    machine->mute = chance(random, 10);
    machine->delay_us = ONE_OF(random, 2, 5, 5, 30, 120, 200) * MS;
    machine->refuses = (struct span){TABLE_HOLDING, 120, chance(random, 15)};
}

/* Another master's read fills the cache, or shares a transaction with the poll. */
static void read_alongside(struct random *random)
{
    struct pdu request;
    pdu_make_read(&request, chance(random, 50) ? (struct span){TABLE_HOLDING, 100, 38}
                                               : (struct span){TABLE_HOLDING, 400, 2});
    if (plant.actor_count < ACTORS_MAX - 1)
        sends_request(OPERATOR, 1, &request);
}

static void run_seed(void)
{
    struct random random = {seed};
    time_us max_age_us = configure_at_random(&random);
    outbox_init(&outbox);
    memset(posted, 0, sizeof posted);
    plant.on_polled = post_values;
    for (plant_run(10 * SECONDS); plant.now < 70 * SECONDS;
         plant_run(between(&random, 0, 200 * MS))) {
        int64_t what = between(&random, 0, 99);
        if (what < 5)
            disturb(&random, &plant.machines[ONE_OF(&random, 1, 3)]);
        else if (what < 25)
            read_alongside(&random);
        else if (what == 25)
            max_age_us = configure_at_random(&random);
        publish_values(plant.now / (8 * SECONDS) % 2 ? 0 : between(&random, 0, 3));
        check_store();
        check_virtual(max_age_us);
    }
    store_visit_past(plant.values->store, sample_of(1, "far"), check_past, NULL);

    for (unsigned address = 1; address < DEVICES; address++)
        plant.machines[address] = (struct machine){.delay_us = 5 * MS};
    for (plant_run(15 * SECONDS); plant.now < 90 * SECONDS; plant_run(100 * MS))
        REQUIRE(check_virtual(max_age_us) && is_fresh(1, "first") && is_fresh(BLOCK, "mean"));
    outbox_empty(&outbox);
    plant_free();
}

static void no_way_out_shows_a_value_older_than_it_claims(void **state)
{
    (void)state;
    for (unsigned end = seed + seed_count; seed < end; seed++)
        run_seed();
    print_message("%u fresh, %u stale; %u served, %u failed; %u from the past, %u published\n",
                  seen.fresh, seen.stale, seen.served, seen.failed, seen.past, seen.published);
    assert_true(seed_count < 50 || (seen.fresh && seen.stale && seen.served && seen.failed &&
                                    seen.past && seen.published));
}

#define CASE(name) cmocka_unit_test_teardown(name, tear_down)

int main(int argc, char **argv)
{
    if (argc > 1) {
        seed = (unsigned)strtoul(argv[1], NULL, 10);
        seed_count = argc > 2 ? (unsigned)strtoul(argv[2], NULL, 10) : 1;
    }
    const struct CMUnitTest tests[] = {
        CASE(a_poll_takes_the_fewest_requests_and_goes_stale_after_three_periods),
        CASE(a_poll_passes_by_the_cache),
        CASE(a_refusal_is_remembered_but_not_for_ever),
        CASE(a_range_that_is_met_with_silence_costs_no_other_point),
        CASE(rounds_that_cannot_keep_up_are_skipped_and_reported),
        CASE(a_value_does_not_wait_for_the_rest_of_a_slow_round),
        CASE(a_plc_keeps_nine_tenths_of_the_line_and_the_poll_goes_on),
        CASE(a_poll_may_have_what_a_slow_plc_leaves),
        CASE(a_virtual_unit_shows_maps_defaults_and_zeros),
        CASE(a_value_that_is_unknown_or_too_large_fails_the_whole_read),
        CASE(only_whole_points_from_writes_are_written_and_they_go_stale),
        CASE(an_ignored_write_by_name_leaves_a_virtual_unit_as_it_was),
        CASE(writable_holding_registers_do_not_open_the_inputs_of_those_numbers),
        CASE(a_word_written_by_name_sets_its_bits),
        CASE(a_reload_keeps_values_unless_the_unit_leads_elsewhere),
        CASE(on_a_listening_bus_a_value_is_as_old_as_the_other_masters_request),
        CASE(no_way_out_shows_a_value_older_than_it_claims),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
