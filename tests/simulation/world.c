#include "tests/simulation/world.h"

#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Longer than any late_window, and than the tests of an offline device can be put off. */
#define REST_US (1000 * SECONDS)
enum {
    STEPS_MAX = 2000000,
    STORM_BUDGET = 1300,
    AFTERMATH_BUDGET = 400,
    CALM_BUDGET = 200,
    STEPS_PER_ADVICE = 256
};

bool require(struct world *world, bool holds, const struct question *about, const char *complaint)
{
    if (holds || world->over)
        return holds;
    if (about)
        snprintf(world->failure, sizeof world->failure, "request #%u: %s", about->id, complaint);
    else
        snprintf(world->failure, sizeof world->failure, "%s", complaint);
    world->over = true;
    return false;
}

static void on_fault(void *context, const struct fault *fault)
{
    struct world *world = context;
    char text[FAULT_TEXT_MAX];
    fault_describe(fault, text);
    require(world, text[0] != '\0', NULL, "a fault has no description");
    transcribe(world, "log: %s", text);
}

static void on_trace(void *context, const struct trace *trace)
{
    if (trace->pdu && trace->kind >= TRACE_REPLY)
        check_heard(context, trace->bus->context, trace->bytes, trace->length);
}

/* The installation is freed as soon as the core allows, so a sanitizer sees any later use. */
static void install(struct world *world, const struct plan *plan)
{
    check_no_allocation(world);
    struct installation *former = world->installation;
    world->installation = plan_install(world, plan);
    const struct gateway_config *config = &world->installation->config;
    if (former) {
        transcribe(world, "reload");
        count(world, EVENT_RELOAD);
        world->reloaded_at = world->now;
        if (!gateway_configure(world->gateway, config, world->now))
            abort();
    } else {
        struct observer observer = {.fault = on_fault, .trace = on_trace, .context = world};
        if (!(world->gateway = gateway_create(config, observer, world->now)))
            abort();
    }
    free(former);
    allow_allocations(world);

    world->plan = plan;
    transcribe_plan(world);
    for (size_t i = 0; i < world->port_count; i++)
        port_attach(world, &world->ports[i], world->gateway->buses[plan_bus_index(world, plan, i)]);
}

static void drive_named(struct world *world)
{
    while (!world->over) {
        struct master *master = gateway_next_master(world->gateway);
        struct bus *bus = master ? NULL : gateway_next_bus(world->gateway);
        if (master)
            client_step(world, master->context);
        else if (bus)
            port_step(world, bus->context);
        else
            break;
    }
    check_no_allocation(world);
}

/* Does the one thing that is due first. False if nothing ever will be. */
static bool step(struct world *world)
{
    time_us due_at = world->storm ? world->reload_at : NEVER;
    struct port *port = NULL;
    struct client *client = NULL;
    for (size_t i = 0; i < world->port_count; i++) {
        time_us at = port_due_at(world, &world->ports[i]);
        if (at < due_at)
            due_at = at, port = &world->ports[i];
    }
    for (size_t i = 0; i < world->client_count; i++) {
        time_us at = client_due_at(world, &world->clients[i]);
        if (at < due_at)
            due_at = at, client = &world->clients[i];
    }
    if (due_at == NEVER)
        return false;

    world->now = time_max(world->now, due_at);
    if (client) {
        client_act(world, client);
    } else if (port) {
        port_act(world, port);
    } else {
        install(world, &world->plans[world->plan == world->plans]);
        world->reload_at = world->now + between(&world->random, 1, world->reload_spacing_us);
    }
    drive_named(world);
    if (chance(&world->random, client ? 25 : 4)) {
        port_surprise(world, &world->ports[between(&world->random, 1, world->port_count) - 1]);
        drive_named(world);
    }
    return true;
}

static void set_budget(struct world *world, unsigned budget)
{
    world->frames = world->question_count;
    world->budget = world->question_count + budget;
}

/* Masters go on asking when a storm ends, to see that nothing of it lasts. */
static void end_phase(struct world *world)
{
    world->budget = 0;
    if (!world->storm)
        return;
    transcribe(world, "aftermath");
    world->storm = false;
    for (size_t i = 0; i < world->port_count; i++)
        port_mend(world, &world->ports[i]);
    set_budget(world, AFTERMATH_BUDGET);
}

/* Once the masters fall silent, so must the gateway, with every request answered. */
static void run_until_quiet(struct world *world)
{
    unsigned first = world->question_count;
    drive_named(world);
    for (unsigned steps = 0; !world->over && step(world); steps++) {
        require(world, steps < STEPS_MAX, NULL, "the gateway never comes to rest");
        if (steps % STEPS_PER_ADVICE == 0)
            check_advice(world);
        if (world->question_count >= world->budget || world->frames >= world->budget)
            end_phase(world);
    }
    check_advice(world);
    check_at_rest(world, first > 0 ? first - 1 : 0);
    world->budget = 0;
}

static void run_masters(struct world *world, bool storm, unsigned budget)
{
    transcribe(world, storm ? "storm" : "calm");
    world->storm = storm;
    world->calm = !storm;
    set_budget(world, budget);
    world->reload_at = world->reload_spacing_us ? world->now + world->reload_spacing_us : NEVER;
    run_until_quiet(world);
}

/* On a sound and idle line, a device answers a read, whatever went before; and a write runs even if
 * its master leaves at once. */
static void inspect_devices(struct world *world)
{
    transcribe(world, "inspection");
    world->calm = true;
    for (size_t i = 0; i < world->port_count; i++) {
        struct port *port = &world->ports[i];
        for (size_t j = 0; j < 2 * port->slave_count && !world->over; j++) {
            world->now += REST_US;
            client_inspect(world, &world->clients[0], &port->slaves[j / 2], j % 2 == 1);
            run_until_quiet(world);
        }
    }
    world->now += REST_US;
}

static void tear_down(struct world *world)
{
    for (size_t i = 0; i < world->client_count; i++)
        client_close(world, &world->clients[i]);
    coverage_add_core(world->coverage, world->gateway);
    gateway_destroy(world->gateway);
    free(world->installation);
    check_all_freed(world);
}

bool world_run(struct world *world, uint64_t seed, struct coverage *coverage, bool transcribing)
{
    memset(world, 0, offsetof(struct world, questions));
    world->random.state = scramble(seed);
    world->coverage = coverage;
    world->transcribing = transcribing;
    world->unprobeable = seed >= FIRST_UNPROBEABLE_SEED;
    world->reloaded_at = LONG_AGO;
    allow_allocations(world);
    plan_draw(world);
    install(world, &world->plans[0]);

    run_until_quiet(world);
    inspect_devices(world);
    run_masters(world, true, STORM_BUDGET);
    inspect_devices(world);
    run_masters(world, false, CALM_BUDGET);
    tear_down(world);
    return world->failure[0] == '\0';
}
