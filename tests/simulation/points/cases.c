/* Writes by name that go wrong in the field. */
#include "tests/simulation/points/plant.h"

#include <string.h>

#define CASE(name) static void name(void **state __attribute__((unused)))
#define PDU(...) (&(struct pdu){sizeof((uint8_t[]){__VA_ARGS__}), {__VA_ARGS__}})

static struct machine *const device = &plant.machines[1];

static void succeeds(const struct actor *actor)
{
    outcome_of(actor);
    assert_string_equal(actor->failure.text, "");
}

static void fails(const struct actor *actor, enum failure_kind kind, const char *words)
{
    assert_int_equal(outcome_of(actor), kind);
    if (!strstr(actor->failure.text, words))
        fail_msg("\"%s\" is not in \"%s\"", words, actor->failure.text);
}

CASE(a_later_write_waits_for_a_setpoint_that_reads_its_scale)
{
    plant_configure("", "weg-wecc300", "");
    device->holds[403] = 60;
    device->delay_us = 50 * MS;
    struct actor *put = writes_name(OPERATOR, 1, "speed_reference", "40");
    plant_run(30 * MS);
    succeeds(writes_register(PLC, 1, 683, 0));
    succeeds(put);
    assert_int_equal(device->writes, 2);
    assert_int_equal(device->holds[683], 0);
}

CASE(a_bits_word_comes_from_the_device_and_not_the_cache)
{
    plant_configure("", MACHINE, "cache = holding 0-2 10s");
    device->holds[CONTROL] = RUN;
    succeeds(reads_name(OPERATOR, 1, "run"));
    device->holds[CONTROL] = 0;
    plant_run(1 * SECONDS);
    succeeds(reads_name(OPERATOR, 1, "run"));
    assert_int_equal(device->reads, 1);
    succeeds(writes_name(OPERATOR, 1, "lamp", "on"));
    assert_int_equal(device->holds[CONTROL], LAMP);
}

CASE(a_bits_word_is_read_once_the_last_write_shows)
{
    plant_configure("", MACHINE, "");
    device->holds[CONTROL] = RUN;
    device->shows_after_us = 250 * MS;
    succeeds(writes_register(PLC, 1, CONTROL, HORN));
    succeeds(writes_name(OPERATOR, 1, "lamp", "on"));
    assert_int_equal(device->holds[CONTROL], HORN | LAMP);
}

CASE(a_word_that_shows_at_once_is_not_waited_for)
{
    plant_configure("", MACHINE, "");
    for (int click = 0; click < 9; click++)
        writes_name(OPERATOR, 1, (const char *[]){"run", "lamp", "horn"}[click % 3], "on");
    for (int click = 0; click < 9; click++)
        succeeds(&plant.actors[click]);
    assert_in_range(plant.now, 0, 500 * MS);
    assert_int_equal(device->holds[CONTROL], RUN | LAMP | HORN);
}

CASE(a_word_is_read_again_after_a_write_by_another_master_on_the_line)
{
    plant_configure("", MACHINE, "");
    device->delay_us = 100 * MS;
    struct actor *put = writes_name(OPERATOR, 1, "lamp", "on");
    plant_run(30 * MS);
    device->holds[CONTROL] = HORN;
    plant_hear(1, PDU(16, 0, CONTROL, 0, 1, 2, 0, HORN));
    plant_run(20 * MS);
    plant_hear(1, PDU(16, 0, CONTROL, 0, 1));
    succeeds(put);
    assert_int_equal(device->holds[CONTROL], HORN | LAMP);
}

CASE(a_refused_stop_changes_nothing)
{
    plant_configure("", MACHINE, "");
    struct actor *put = writes_name(OPERATOR, 1, "lamp", "on");
    fails(writes_name(VIEWER, 1, "stop", NULL), FAILURE_FORBIDDEN, "read-only");
    fails(writes_name(VIEWER, 1, "halt", NULL), FAILURE_FORBIDDEN, "read-only");
    fails(writes_register(VIEWER, 1, MAILBOX, HALT), FAILURE_FORBIDDEN, "read-only");
    succeeds(put);
    assert_int_equal(device->reads, 1);
}

CASE(a_stop_is_known_by_whatever_function_it_comes)
{
    const struct {
        uint8_t unit;
        bool stops;
        const struct pdu *write;
    } writes[] = {
        {1, true, PDU(6, 0, MAILBOX, 0, HALT)},
        {0, true, PDU(6, 0, MAILBOX, 0, HALT)},
        {1, true, PDU(16, 0, MAILBOX, 0, 1, 2, 0, HALT)},
        {1, true, PDU(22, 0, MAILBOX, 0, 0, 0, HALT)},
        {1, true, PDU(23, 0, 0, 0, 1, 0, MAILBOX, 0, 1, 2, 0, HALT)},
        {1, true, PDU(6, 0, CONTROL, 0, LAMP)},
        {1, true, PDU(22, 0, CONTROL, 0xFF, 0xFE, 0, 0)},
        {1, false, PDU(22, 0, CONTROL, 0xFF, 0xFD, 0, 0)},
        {1, false, PDU(6, 0, CONTROL, 0, RUN)},
        {1, false, PDU(6, 0, MAILBOX, 1, HALT)},
        {0, false, PDU(6, 0, MAILBOX, 0, 6)},
        {1, false, PDU(16, 0, MAILBOX, 0, 2, 4, 0, HALT, 0, 0)},
        {2, false, PDU(6, 0, MAILBOX, 0, HALT)},
    };
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        plant_free();
        plant_configure("", MACHINE, "");
        struct actor *put = writes_name(OPERATOR, 1, "sequence", NULL);
        sends_request(PLC, writes[i].unit, writes[i].write);
        if (writes[i].stops)
            fails(put, FAILURE_UNAVAILABLE, "a stop came after it; nothing was written");
        else
            succeeds(put);
        assert_int_equal(put->frames, writes[i].stops ? 0 : 3);
    }
}

static void own_machine(void)
{
    plant_configure("", MACHINE, "owner = plc");
    succeeds(writes_register(PLC, 1, CONTROL, RUN | LAMP));
}

CASE(a_point_that_gives_a_stops_bits_passes_the_owner)
{
    own_machine();
    fails(writes_name(OPERATOR, 1, "lamp", "off"), FAILURE_FORBIDDEN, "owner");
    fails(writes_name(OPERATOR, 1, "run", "on"), FAILURE_FORBIDDEN, "owner");
    succeeds(writes_name(OPERATOR, 1, "run", "off"));
    assert_int_equal(device->holds[CONTROL], LAMP);
    succeeds(writes_name(OPERATOR, 1, "brake", "on"));
}

CASE(clearing_a_stop_bit_is_no_stop_and_cancels_nothing)
{
    own_machine();
    struct actor *put = writes_name(PLC, 1, "horn", "on");
    fails(writes_name(OPERATOR, 1, "brake", "off"), FAILURE_FORBIDDEN, "owner");
    succeeds(put);
    assert_int_equal(device->holds[CONTROL], RUN | LAMP | HORN);
}

CASE(a_stop_that_is_repeated_faster_than_its_read_goes_out)
{
    plant_configure("", MACHINE, "");
    device->holds[CONTROL] = RUN | LAMP;
    device->delay_us = 100 * MS;
    for (int i = 0; i < 5; i++) {
        writes_name(OPERATOR, 1, "stop", NULL);
        plant_run(40 * MS);
    }
    assert_int_equal(device->holds[CONTROL], LAMP);
    for (int i = 0; i < 5; i++)
        succeeds(&plant.actors[i]);
}

CASE(a_stop_does_not_expire_while_its_word_settles)
{
    plant_configure("max_wait = 200ms", MACHINE, "");
    device->shows_after_us = 400 * MS;
    succeeds(writes_register(PLC, 1, CONTROL, RUN));
    succeeds(writes_name(OPERATOR, 1, "stop", NULL));
    assert_int_equal(device->holds[CONTROL], 0);
}

CASE(a_stops_read_goes_to_an_offline_device)
{
    plant_configure("", MACHINE, "");
    device->holds[CONTROL] = RUN;
    device->deaf = true;
    while (!device_stats(gateway_device(plant.gateway, 1)).offline)
        outcome_of(reads_name(OPERATOR, 1, "run"));
    device->deaf = false;
    fails(writes_name(OPERATOR, 1, "lamp", "on"), FAILURE_NO_REPLY, "nothing was written");
    succeeds(writes_name(OPERATOR, 1, "stop", NULL));
    assert_int_equal(device->holds[CONTROL], 0);
}

CASE(a_write_never_starts_after_max_wait_however_slow_its_read)
{
    plant_configure("max_wait = 200ms\ntimeout = 2s", MACHINE, "");
    device->delay_us = 1 * SECONDS;
    struct actor *put = writes_name(OPERATOR, 1, "lamp", "on");
    fails(put, FAILURE_UNAVAILABLE, "max_wait; nothing was written");
    assert_int_equal(put->over_at, 200 * MS);
    plant_run(5 * SECONDS);
    assert_int_equal(device->writes, 0);
}

CASE(a_place_lends_its_read_the_priority_of_those_who_wait)
{
    plant_configure("", MACHINE, "");
    for (int i = 0; i < 20; i++)
        sends_request(OPERATOR, 2, PDU(3, 0, i, 0, 1));
    writes_name(OPERATOR, 1, "setpoint", "7");
    succeeds(writes_register(PLC, 1, SETPOINT, 0));
    assert_in_range(plant.machines[2].reads, 0, 4);
}

CASE(a_write_only_point_is_as_private_as_any)
{
    plant_configure("", MACHINE, "");
    succeeds(writes_register(PLC, 1, OUTPUTS, 3));
    succeeds(reads_name(VIEWER, 1, "output_a"));
    fails(reads_name(STRANGER, 1, "output_a"), FAILURE_FORBIDDEN, "no [client] section");
    assert_int_equal(device->reads, 0);
}

CASE(a_word_written_before_its_profile_came_is_unknown)
{
    plant_configure("", NULL, "");
    succeeds(writes_register(PLC, 1, OUTPUTS, 2));
    plant_configure("", MACHINE, "");
    fails(writes_name(OPERATOR, 1, "output_a", "on"), FAILURE_UNKNOWN_WORD, "unknown");
    assert_int_equal(device->holds[OUTPUTS], 2);
    struct actor *untouched = writes_name(OPERATOR, 2, "output_a", "on");
    succeeds(untouched);
    assert_true(untouched->write->assumed_off);
}

CASE(a_bit_waits_for_its_word_to_settle_however_short_max_wait_is)
{
    plant_configure("max_wait = 200ms", MACHINE, "");
    device->shows_after_us = 400 * MS;
    succeeds(writes_register(PLC, 1, CONTROL, HORN | RUN));
    succeeds(writes_name(OPERATOR, 1, "lamp", "on"));
    assert_int_equal(device->holds[CONTROL], HORN | LAMP | RUN);
}

CASE(a_reload_drops_no_write_of_a_bit)
{
    plant_configure("", MACHINE, "");
    device->holds[CONTROL] = RUN | HORN;
    device->delay_us = 100 * MS;
    struct actor *stop = writes_name(OPERATOR, 1, "stop", NULL);
    struct actor *output = writes_name(OPERATOR, 1, "output_b", "on");
    plant_run(30 * MS);
    plant_configure("", MACHINE, "name = Mixer");
    succeeds(stop);
    succeeds(output);
    assert_int_equal(device->holds[CONTROL], HORN);
    assert_int_equal(device->holds[OUTPUTS], 2);
}

CASE(a_stop_that_waits_for_a_scale_at_a_reload_goes_without_that_value)
{
    plant_configure("", MACHINE, "");
    device->holds[SETPOINT] = 7;
    device->delay_us = 100 * MS;
    struct actor *stop = writes_name(OPERATOR, 1, "creep_and_halt", NULL);
    plant_run(30 * MS);
    plant_configure("", MACHINE, "name = Mixer");
    fails(stop, FAILURE_UNAVAILABLE, "the stop is still sent");
    plant_run(1 * SECONDS);
    assert_int_equal(device->holds[SETPOINT], 7);
    assert_int_equal(device->holds[MAILBOX], HALT);
}

static int tear_down(void **state)
{
    (void)state;
    plant_free();
    return 0;
}

int main(void)
{
#define RUNS(name) cmocka_unit_test_teardown(name, tear_down)
    const struct CMUnitTest cases[] = {
        RUNS(a_later_write_waits_for_a_setpoint_that_reads_its_scale),
        RUNS(a_bits_word_comes_from_the_device_and_not_the_cache),
        RUNS(a_bits_word_is_read_once_the_last_write_shows),
        RUNS(a_word_that_shows_at_once_is_not_waited_for),
        RUNS(a_word_is_read_again_after_a_write_by_another_master_on_the_line),
        RUNS(a_refused_stop_changes_nothing),
        RUNS(a_stop_is_known_by_whatever_function_it_comes),
        RUNS(a_point_that_gives_a_stops_bits_passes_the_owner),
        RUNS(clearing_a_stop_bit_is_no_stop_and_cancels_nothing),
        RUNS(a_stop_that_is_repeated_faster_than_its_read_goes_out),
        RUNS(a_stop_does_not_expire_while_its_word_settles),
        RUNS(a_stops_read_goes_to_an_offline_device),
        RUNS(a_write_never_starts_after_max_wait_however_slow_its_read),
        RUNS(a_place_lends_its_read_the_priority_of_those_who_wait),
        RUNS(a_write_only_point_is_as_private_as_any),
        RUNS(a_word_written_before_its_profile_came_is_unknown),
        RUNS(a_bit_waits_for_its_word_to_settle_however_short_max_wait_is),
        RUNS(a_reload_drops_no_write_of_a_bit),
        RUNS(a_stop_that_waits_for_a_scale_at_a_reload_goes_without_that_value),
    };
    return cmocka_run_group_tests(cases, NULL, NULL);
}
