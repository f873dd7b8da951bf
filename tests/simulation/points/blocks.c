/* Blocks for a PLC, stand-ins and `online`: cases, and then random faults and reloads. The devices'
 * registers from 100 up tell the time at which they were read.
 * Usage: points_blocks [FIRST_SEED [SEEDS]] */
#include "tests/simulation/points/plant.h"
#include "tests/simulation/random.h"

#include <stdlib.h>
#include <string.h>

#define CLOCK FOLDER "/clock.ini"
#define UNIT_3 "[unit 3]\nbus = line\nslave = 3\n"
#define BLOCK_KEYS UNIT_3 "[unit 100]\nmax_age = 1500ms\n"
#define POINT_KEYS "[unit 100]\nmax_age = 1500ms\nprofile = " FOLDER "/block.ini\n"

enum {
    BLOCK = 100,
    FAILS = -EXCEPTION_NO_REPLY
};

/* Where block.ini keeps things. */
enum {
    PLAIN = 0,
    SMALL = 4,
    EXPONENT = 5,
    SPARE = 8
};

static unsigned seed = 1, seed_count = 40;

static int tear_down(void **state)
{
    (void)state;
    plant_free();
    return 0;
}

static struct pdu read_span(unsigned first, unsigned count)
{
    struct pdu request;
    pdu_make_read(&request, (struct span){TABLE_HOLDING, first, count});
    const struct actor *plc = sends_request(PLC, BLOCK, &request);
    outcome_of(plc);
    plant.actor_count--;
    return plc->reply;
}

/* The register, or minus the exception. */
static int read_word(unsigned address)
{
    struct pdu reply = read_span(address, 1);
    return pdu_is_exception(&reply) ? -pdu_exception(&reply) : (int)word_get(reply.bytes + 2);
}

static time_us time_in(const struct pdu *reply, unsigned address)
{
    const uint8_t *data = reply->bytes + 2 + 2 * address;
    return ((time_us)word_get(data) << 16 | word_get(data + 2)) * MS;
}

static void a_dead_device_spoils_only_what_has_no_stand_in(void **state)
{
    (void)state;
    plant_configure("timeout = 100ms", CLOCK,
                    BLOCK_KEYS
                    "map = holding 0-1 from 3:holding 20\n"
                    "map = holding 2-3 from 2:holding 20 else 0xFFFF\n"
                    "map = holding 4 from online 2\nmap = holding 5 from 2:factor else 9");
    memcpy(&plant.machines[3].holds[20], (uint16_t[]){1, 2}, 4);
    memcpy(&plant.machines[2].holds[20], (uint16_t[]){3, 4}, 4);
    plant.machines[2].holds[FACTOR] = 5;
    assert_int_equal(read_word(0), FAILS);
    plant_run(400 * MS);
    assert_int_equal(plant.machines[3].reads, 1);
    assert_memory_equal(read_span(0, 6).bytes, "\3\14\0\1\0\2\0\3\0\4\0\1\0\5", 14);
    assert_int_equal(read_word(6), -EXCEPTION_ILLEGAL_ADDRESS);
    assert_int_equal(outcome_of(writes_register(PLC, BLOCK, 0, 7)), FAILURE_DEVICE);

    plant.machines[2].deaf = true;
    plant_run(2 * SECONDS);
    assert_memory_equal(read_span(0, 6).bytes, "\3\14\0\1\0\2\xFF\xFF\xFF\xFF\0\0\0\11", 14);
    plant.machines[3].deaf = true;
    plant_run(2 * SECONDS);
    assert_int_equal(read_word(1), FAILS);
    assert_int_equal(read_word(4), 0);
    assert_int_equal(plant.machines[3].writes, 0);
}

static void a_refused_range_is_not_online_and_returns_at_once(void **state)
{
    (void)state;
    plant_configure("", CLOCK,
                    "poll = 500ms first\n" BLOCK_KEYS
                    "map = holding 0-29 from 1:holding 100 else 0\n"
                    "map = holding 30 from online 1");
    plant.machines[1].refuses = (struct span){TABLE_HOLDING, 120, 1};
    plant_run(3 * SECONDS);
    assert_int_equal(read_word(30), 0);
    assert_int_equal(plant.values->polls[0].refused, 0);
    plant.machines[1].refuses.count = 0;
    plant_run(600 * MS);
    assert_int_equal(read_word(30), 1);
}

static void online_alone_takes_any_answer(void **state)
{
    (void)state;
    plant_configure("timeout = 100ms", CLOCK, BLOCK_KEYS "map = holding 0 from online 3");
    plant.machines[3].refuses = (struct span){TABLE_HOLDING, 0, 1};
    assert_int_equal(read_word(0), 0);
    plant_run(10 * SECONDS);
    assert_int_equal(read_word(0), 1);
    plant.machines[3].deaf = true;
    plant_run(1501 * MS);
    assert_int_equal(read_word(0), 0);
}

static void a_kept_write_outlasts_max_age_and_a_reload(void **state)
{
    (void)state;
    const char *keys =
        BLOCK_KEYS "map = holding 0 from writes keep\nmap = holding 1 from writes else 3";
    plant_configure("", CLOCK, keys);
    assert_int_equal(read_word(0), FAILS);
    assert_int_equal(outcome_of(writes_register(PLC, BLOCK, 0, 7)), FAILURE_NONE);
    assert_int_equal(outcome_of(writes_register(PLC, BLOCK, 1, 8)), FAILURE_NONE);
    assert_int_equal(read_word(1), 8);
    plant_run(3600 * SECONDS);
    plant_configure("", CLOCK, keys);
    assert_memory_equal(read_span(0, 2).bytes + 2, "\0\7\0\3", 4);
}

static void a_point_that_a_live_source_lacks_reads_as_no_value(void **state)
{
    (void)state;
    plant_configure("timeout = 100ms", CLOCK,
                    POINT_KEYS "map = spare from 1:middle\nmap = plain from 1:middle\n"
                               "map = mean from 1:first");
    plant.machines[1].refuses = (struct span){TABLE_HOLDING, 120, 1};
    assert_int_equal(read_word(SPARE), FAILS); /* Nobody knows yet. */
    plant_run(5 * SECONDS);
    assert_int_equal(read_word(SPARE), 0xFFFF);
    assert_int_equal(read_word(PLAIN), FAILS); /* It has no such mark. */
    plant.machines[1].deaf = true;
    plant_run(1501 * MS);
    assert_int_equal(read_word(SPARE), FAILS);
}

static void a_stand_in_may_be_the_mark_for_no_value(void **state)
{
    (void)state;
    plant_configure("", CLOCK, POINT_KEYS "map = spare from 2:factor else 0xFFFF\nmap = * from 0");
    assert_int_equal(read_word(SPARE), 0xFFFF);
}

static void an_exponent_rises_only_for_those_who_read_it_too(void **state)
{
    (void)state;
    const char *keys = POINT_KEYS "map = small from 2:factor else 0\nmap = * from 0";
    plant_configure("", CLOCK, keys);
    plant.machines[2].holds[FACTOR] = 40000;
    plant_run(400 * MS);
    assert_int_equal(read_word(SMALL), FAILS); /* A stand-in would hide it. */
    assert_int_equal(read_word(EXPONENT), 0xFFFF);
    assert_memory_equal(read_span(SMALL, 2).bytes + 2, "\x0F\xA0\0\1", 4);

    plant.machines[2].holds[FACTOR] = 5;
    plant_run(1 * SECONDS);
    plant_configure("", CLOCK, keys);
    assert_memory_equal(read_span(SMALL, 2).bytes + 2, "\0\x32\xFF\xFF", 4);
    assert_int_equal(read_word(SMALL), FAILS); /* Its reader may still go by the 1. */
    plant_configure("", CLOCK,
                    POINT_KEYS "map = small from 2:factor\nmap = exponent from 0\nmap = * from 0");
    assert_int_equal(read_word(SMALL), 5);
}

static unsigned seen_online, seen_offline;

/* Registers 0-3 and 4-5 are device 3's, and 6 says whether it is online. */
static bool check_block(time_us max_age_us)
{
    struct pdu reply = read_span(0, 7);
    assert_false(pdu_is_exception(&reply));
    assert_int_equal(time_in(&reply, 0), time_in(&reply, 2)); /* They come from one reply. */
    bool is_online = word_get(reply.bytes + 2 + 2 * 6);
    for (unsigned address = 2; address <= 4; address += 2)
        if (is_online || time_in(&reply, address) > 0)
            assert_in_range(time_in(&reply, address), plant.now - max_age_us - MS, plant.now);
    ++*(is_online ? &seen_online : &seen_offline);
    return is_online;
}

static time_us configure_at_random(struct random *random)
{
    char keys[500];
    int max_age_ms = (int)ONE_OF(random, 900, 1500, 6000);
    snprintf(keys, sizeof keys,
             "poll = 1s\n" UNIT_3 "%s\n[unit 100]\nmax_age = %dms\n"
             "map = holding 0-3 from 3:holding 118 else 0\n"
             "map = holding 4-5 from 3:holding 400 else 0\nmap = holding 6 from online 3",
             chance(random, 50) ? "profile = " CLOCK "\npoll = 300ms" : "", max_age_ms);
    plant_configure("timeout = 150ms\nlate_window = 600ms", CLOCK, keys);
    return max_age_ms * MS;
}

static void run_seed(void)
{
    struct random random = {seed};
    time_us max_age_us = configure_at_random(&random);
    for (plant_run(10 * SECONDS); plant.now < 60 * SECONDS;
         plant_run(between(&random, 0, 200 * MS))) {
        struct machine *machine = &plant.machines[ONE_OF(&random, 1, 3)];
        if (chance(&random, 5)) {
            machine->deaf = chance(&random, 20);
            machine->mute = chance(&random, 10);
            machine->delay_us = ONE_OF(&random, 2, 5, 30, 120, 200) * MS;
            machine->refuses = (struct span){TABLE_HOLDING, 120, chance(&random, 20)};
        } else if (chance(&random, 1)) {
            max_age_us = configure_at_random(&random);
        }
        check_block(max_age_us);
    }
    plant.machines[1] = plant.machines[3] = (struct machine){.delay_us = 5 * MS};
    for (plant_run(15 * SECONDS); plant.now < 80 * SECONDS; plant_run(100 * MS))
        assert_true(check_block(max_age_us));
    plant_free();
}

static void online_vouches_for_every_value_beside_it(void **state)
{
    (void)state;
    for (unsigned end = seed + seed_count; seed < end; seed++)
        run_seed();
    print_message("%u reads online, %u offline\n", seen_online, seen_offline);
    assert_true(seed_count < 40 || (seen_online && seen_offline));
}

#define CASE(name) cmocka_unit_test_teardown(name, tear_down)

int main(int argc, char **argv)
{
    if (argc > 1) {
        seed = (unsigned)strtoul(argv[1], NULL, 10);
        seed_count = argc > 2 ? (unsigned)strtoul(argv[2], NULL, 10) : 1;
    }
    const struct CMUnitTest tests[] = {
        CASE(a_dead_device_spoils_only_what_has_no_stand_in),
        CASE(a_refused_range_is_not_online_and_returns_at_once),
        CASE(online_alone_takes_any_answer),
        CASE(a_kept_write_outlasts_max_age_and_a_reload),
        CASE(a_point_that_a_live_source_lacks_reads_as_no_value),
        CASE(a_stand_in_may_be_the_mark_for_no_value),
        CASE(an_exponent_rises_only_for_those_who_read_it_too),
        CASE(online_vouches_for_every_value_beside_it),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    if (failures > 0)
        print_error("the last seed was %u\n", seed);
    return failures;
}
