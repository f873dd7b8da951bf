/* Many masters write by name and by number at once, to devices that are slow, lose frames and show
 * writes late, through reloads. Usage: points_random [FIRST_SEED [SEEDS]] */
#include "tests/simulation/random.h"
#include "tests/simulation/points/plant.h"

#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition)                                \
    ((condition) ? (void)0                                \
                 : (void)(print_error("seed %u: ", seed), \
                          _assert_true(0, #condition, __FILE__, __LINE__)))

static unsigned seed = 1, seed_count = 150;
static time_us max_wait_us;
static struct {
    unsigned written, built_on_reads, cancelled, expired, unknown, recalled;
} seen;

/* What each actor is to do; the plant's profiles do not outlast a reload. */
static struct intent {
    const char *name; /* or NULL, for a write by number */
    unsigned value;
    bool is_stop;
} intents[ACTORS_MAX];

static struct intent *intent_of(const struct actor *actor)
{
    return &intents[actor - plant.actors];
}

static bool is(const struct actor *actor, const char *name)
{
    return intent_of(actor)->name && strcmp(intent_of(actor)->name, name) == 0;
}

static bool meet(const struct actor *a, const struct actor *b)
{
    return a->unit == b->unit || a->unit == 0 || b->unit == 0;
}

static void check_bit(const struct actor *actor, unsigned address, unsigned bit, bool on,
                      unsigned word)
{
    REQUIRE(word == ((plant.machines[actor->unit].holds[address] & ~bit) | (on ? bit : 0)));
    seen.built_on_reads++;
}

/* A write by name changes what it names, on top of what the device holds at that moment. */
static void check_value(const struct actor *actor, unsigned address, unsigned word)
{
    const struct machine *machine = &plant.machines[actor->unit];
    unsigned value = intent_of(actor)->value;
    if (address == CONTROL && intent_of(actor)->is_stop && machine->shows_after_us > 0)
        REQUIRE(!(word & RUN)); /* it may not have waited for the other bits to show */
    else if (is(actor, "run") || is(actor, "lamp"))
        check_bit(actor, CONTROL, is(actor, "run") ? RUN : LAMP, value, word);
    else if (is(actor, "sequence") && address == CONTROL)
        check_bit(actor, CONTROL, LAMP, true, word);
    else if (is(actor, "stop"))
        check_bit(actor, CONTROL, RUN, false, word);
    else if (is(actor, "output_a") || is(actor, "output_b"))
        check_bit(actor, OUTPUTS, is(actor, "output_a") ? 1 : 2, value, word);
    else if (is(actor, "setpoint"))
        REQUIRE(word * machine->holds[FACTOR] == 12 * value);
}

static void check_write(struct actor *actor, const struct pdu *write)
{
    REQUIRE(actor->client == OPERATOR || actor->client == PLC);
    REQUIRE(actor->over_at == NEVER);
    REQUIRE(actor->frames < (is(actor, "sequence") ? 3U : 1U));
    /* A stop never expires, and a write that reads first may wait for `settle` as well. */
    REQUIRE(actor->frames > 0 || intent_of(actor)->is_stop ||
            plant.now - actor->arrived_at < max_wait_us + (actor->write ? 500 * MS : 0));
    for (const struct actor *other = plant.actors; other < plant.actors + plant.actor_count;
         other++)
        REQUIRE(other <= actor || !meet(actor, other) || other->frames == 0);
    check_value(actor, word_get(write->bytes + 1), word_get(write->bytes + 3));
    seen.written++;
}

static bool has_later_stop(const struct actor *actor)
{
    for (const struct actor *other = actor + 1; other < plant.actors + plant.actor_count; other++)
        if (intent_of(other)->is_stop && meet(actor, other) && other->client <= PLC)
            return true;
    return false;
}

/* What is shown of a word that cannot be read is what the device holds, but for a write under way.
 */
static void check_read(const struct actor *actor)
{
    const struct read_plan *plan = &actor->read->plan;
    struct value value;
    const char *name;
    REQUIRE((actor->client == STRANGER) == (actor->failure.kind == FAILURE_FORBIDDEN));
    if (actor->failure.kind != FAILURE_NONE ||
        !point_decode(plan->points[0], plan->readings, plan->count, &value, &name))
        return;
    for (const struct actor *other = plant.actors; other < actor; other++)
        if (meet(actor, other) && other->frames > 0 && other->over_at == NEVER)
            return;
    REQUIRE(value.magnitude == (plant.machines[actor->unit].holds[OUTPUTS] & 1U));
    seen.recalled++;
}

static void check_outcome(struct actor *actor)
{
    const struct failure *failure = &actor->failure;
    if (actor->read) {
        check_read(actor);
        return;
    }
    REQUIRE((actor->client > PLC) == (failure->kind == FAILURE_FORBIDDEN));
    if (failure->kind == FAILURE_NONE)
        REQUIRE(actor->frames == (is(actor, "sequence") ? 3U : 1U));
    else if (!strstr(failure->text, "may have run") && !strstr(failure->text, "after 1 of") &&
             !strstr(failure->text, "after 2 of"))
        REQUIRE(actor->frames == 0);
    if (strstr(failure->text, "a stop came")) {
        REQUIRE(actor->write && !intent_of(actor)->is_stop && has_later_stop(actor));
        seen.cancelled++;
    }
    seen.expired += strstr(failure->text, "max_wait") != NULL;
    seen.unknown += failure->kind == FAILURE_UNKNOWN_WORD;
}

static void write_by_number(struct random *random, enum client client, uint8_t unit)
{
    unsigned address = (unsigned)between(random, CONTROL, MAILBOX);
    unsigned value =
        (unsigned)(address == FACTOR ? ONE_OF(random, 1, 2, 3, 4, 6, 12) : between(random, 0, 7));
    intents[plant.actor_count] = (struct intent){
        .is_stop = (address == CONTROL && !(value & RUN)) || (address == MAILBOX && value == HALT)};
    writes_register(client, chance(random, 5) ? 0 : unit, address, value);
}

static void write_by_name(struct random *random, enum client client, uint8_t unit)
{
    static const char *const names[] = {"run",      "lamp", "setpoint", "output_a",
                                        "output_b", "stop", "halt",     "sequence"};
    enum {
        FIRST_COMMAND = 5
    };
    int64_t index = between(random, 0, COUNT_OF(names) - 1);
    bool on = chance(random, 50);
    bool is_stop = (index == 0 && !on) || index == 5 || index == 6;
    intents[plant.actor_count] = (struct intent){names[index], on, is_stop};
    writes_name(client, unit, names[index], index >= FIRST_COMMAND ? NULL : on ? "1" : "0");
}

static void act(struct random *random, const char *bus_keys)
{
    enum client client =
        ONE_OF(random, OPERATOR, OPERATOR, OPERATOR, PLC, PLC, PLC, VIEWER, STRANGER);
    uint8_t unit = (uint8_t)between(random, 1, 2);
    struct machine *machine = &plant.machines[unit];
    int64_t what = between(random, 0, 99);
    if (what < 50) {
        write_by_name(random, client, unit);
    } else if (what < 75) {
        write_by_number(random, client, unit);
    } else if (what < 85) {
        intents[plant.actor_count] = (struct intent){0};
        reads_name(client, unit, "output_a");
    } else if (what < 99) {
        machine->deaf = chance(random, 15);
        machine->mute = chance(random, 10);
        machine->delay_us = ONE_OF(random, 2, 5, 5, 30, 80) * MS;
    } else {
        plant_configure(bus_keys, MACHINE, "cache = holding 0-2 5s");
    }
}

static void run_seed(void)
{
    struct random random = {seed};
    char bus_keys[100];
    max_wait_us = ONE_OF(&random, 200, 700, 2000, 5000) * MS;
    snprintf(bus_keys, sizeof bus_keys, "timeout = 150ms\nlate_window = 300ms\nmax_wait = %dms",
             (int)(max_wait_us / MS));
    plant_configure(bus_keys, MACHINE, "");
    plant.on_write = check_write;
    plant.on_over = check_outcome;
    plant.machines[1].shows_after_us = ONE_OF(&random, 0, 250) * MS;
    time_us pace_us = ONE_OF(&random, 20, 100, 600) * MS;
    while (plant.actor_count < ACTORS_MAX) {
        act(&random, bus_keys);
        plant_run(chance(&random, 30) ? 0 : between(&random, 0, pace_us));
    }
    plant_run(60 * SECONDS); /* Each stop to a deaf device has its tries, however many there are. */
    for (size_t i = 0; i < plant.actor_count; i++)
        REQUIRE(plant.actors[i].over_at != NEVER);
    REQUIRE(bus_queue_length(gateway_bus(plant.gateway, 0)) == 0);
    plant_free();
}

static void every_seed_keeps_the_promises(void **state)
{
    (void)state;
    for (unsigned end = seed + seed_count; seed < end; seed++)
        run_seed();
    print_message("%u writes, %u bits; %u cancelled, %u expired, %u unknown words, %u recalled\n",
                  seen.written, seen.built_on_reads, seen.cancelled, seen.expired, seen.unknown,
                  seen.recalled);
    assert_true(seed_count < 100 || (seen.built_on_reads && seen.cancelled && seen.expired &&
                                     seen.unknown && seen.recalled));
}

int main(int argc, char **argv)
{
    if (argc > 1) {
        seed = (unsigned)strtoul(argv[1], NULL, 10);
        seed_count = argc > 2 ? (unsigned)strtoul(argv[2], NULL, 10) : 1;
    }
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_seed_keeps_the_promises)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
