#include "src/runtime/runtime.h"

#include "src/io/address.h"
#include "src/runtime/bus_port.h"

#include <stdlib.h>
#include <string.h>

static void on_fault(void *context, const struct fault *fault)
{
    struct runtime *runtime = context;
    LIST_EACH (at, &runtime->taps) {
        struct tap *tap = CONTAINER_OF(at, struct tap, in_runtime);
        if (tap->fault)
            tap->fault(tap, fault);
    }
}

static void on_trace(void *context, const struct trace *trace)
{
    struct runtime *runtime = context;
    LIST_EACH (at, &runtime->taps) {
        struct tap *tap = CONTAINER_OF(at, struct tap, in_runtime);
        if (tap->trace)
            tap->trace(tap, trace);
    }
}

static void on_write(void *context, const struct master *master, uint8_t unit,
                     const struct answer *answer)
{
    struct runtime *runtime = context;
    LIST_EACH (at, &runtime->taps) {
        struct tap *tap = CONTAINER_OF(at, struct tap, in_runtime);
        if (tap->write)
            tap->write(tap, master, unit, answer);
    }
}

/* Its only job is to end the loop's sleep. */
static void on_alarm(struct timer *timer)
{
    (void)timer;
}

bool runtime_open(struct runtime *runtime)
{
    *runtime = (struct runtime){0};
    if (!loop_open(&runtime->loop)) {
        log_error("cannot start the event loop");
        return false;
    }
    list_init(&runtime->taps);
    timer_init(&runtime->alarm, &runtime->loop, on_alarm);
    return true;
}

static void destroy_all(struct bus_port **bus_ports)
{
    for (size_t i = 0; i < BUSES_MAX; i++) {
        bus_port_destroy(bus_ports[i]);
        bus_ports[i] = NULL;
    }
}

void runtime_reset(struct runtime *runtime)
{
    runtime_abandon(runtime);
    destroy_all(runtime->running);
    points_destroy(runtime->points);
    if (runtime->gateway)
        gateway_destroy(runtime->gateway);
    settings_free(runtime->settings);
    runtime->points = NULL;
    runtime->gateway = NULL;
    runtime->settings = NULL;
}

bool runtime_close(struct runtime *runtime)
{
    list_init(&runtime->taps); /* the requests that fail now are no news */
    runtime_reset(runtime);
    timer_set(&runtime->alarm, NEVER);
    return loop_close(&runtime->loop);
}

/* libuv looks names up on half of its threads, and fixes their number at the first lookup. Give
 * every bus one, so that a slow name holds up no other. */
static void reserve_lookup_threads(const struct settings *settings)
{
    unsigned named = 0;
    for (size_t i = 0; i < settings->gateway.bus_count; i++) {
        union address address;
        const struct port_settings *port = &settings->buses[i];
        named += port->transport != TRANSPORT_SERIAL &&
                 (port->standby_count > 0 || !address_parse(&address, &port->endpoint));
    }
    char threads[16];
    snprintf(threads, sizeof threads, "%u", 2 * (named + 2));
    if (named > 0)
        setenv("UV_THREADPOOL_SIZE", threads, false);
}

bool runtime_prepare(struct runtime *runtime, const struct settings *settings)
{
    reserve_lookup_threads(settings);
    for (size_t i = 0; i < settings->gateway.bus_count; i++) {
        runtime->prepared[i] =
            bus_port_create(runtime, &settings->gateway.buses[i], &settings->buses[i]);
        if (!runtime->prepared[i])
            return false;
    }
    const struct profile *profiles[UNIT_COUNT];
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        profiles[id] = settings->units[id].profile;
    runtime->prepared_points = points_create(&settings->gateway, profiles);
    if (!runtime->prepared_points)
        log_error("out of memory");
    return runtime->prepared_points != NULL;
}

void runtime_abandon(struct runtime *runtime)
{
    points_destroy(runtime->prepared_points);
    runtime->prepared_points = NULL;
    destroy_all(runtime->prepared);
}

static bool configure_core(struct runtime *runtime, const struct gateway_config *config)
{
    if (runtime->gateway)
        return gateway_configure(runtime->gateway, config, clock_now());
    runtime->gateway = gateway_create(
        config, (struct observer){on_fault, on_trace, on_write, runtime}, clock_now());
    return runtime->gateway != NULL;
}

/* The bus's port in force if that can stay open, else the prepared one; taken out of its list. */
static struct bus_port *choose_port(struct runtime *runtime, size_t index)
{
    struct bus *bus = gateway_bus(runtime->gateway, index);
    struct bus_port *running = bus_context(bus), *fresh = runtime->prepared[index];
    if (running && port_adopt(running->port, fresh->port)) {
        for (size_t i = 0; i < BUSES_MAX; i++)
            if (runtime->running[i] == running)
                runtime->running[i] = NULL;
        return running;
    }
    runtime->prepared[index] = NULL;
    bus_port_start(fresh, bus);
    return fresh;
}

bool runtime_commit(struct runtime *runtime, struct settings *settings)
{
    if (!configure_core(runtime, &settings->gateway)) {
        log_error("out of memory");
        return false;
    }
    runtime->settings = settings;
    points_attach(runtime->prepared_points, runtime->gateway, runtime->points);
    points_destroy(runtime->points);
    runtime->points = runtime->prepared_points;
    runtime->prepared_points = NULL;
    struct bus_port *chosen[BUSES_MAX] = {0};
    for (size_t i = 0; i < settings->gateway.bus_count; i++)
        chosen[i] = choose_port(runtime, i);
    destroy_all(runtime->running);
    destroy_all(runtime->prepared);
    memcpy(runtime->running, chosen, sizeof chosen);
    return true;
}

void runtime_pump(struct runtime *runtime)
{
    for (;;) {
        struct bus *bus = gateway_next_bus(runtime->gateway);
        struct master *master = bus ? NULL : gateway_next_master(runtime->gateway);
        struct master_context *owner = master ? master_context(master) : NULL;
        if (bus)
            bus_port_serve(bus_context(bus));
        else if (!master)
            return;
        else if (owner->answered)
            owner->answered(owner);
    }
}

void runtime_turn(struct runtime *runtime, time_us deadline)
{
    timer_set(&runtime->alarm, deadline);
    uv_run(&runtime->loop.uv, UV_RUN_ONCE);
    runtime_pump(runtime);
}

void runtime_begin_stop(struct runtime *runtime)
{
    runtime->stopping = true;
    for (size_t i = 0; i < runtime->settings->gateway.bus_count; i++)
        bus_wind_down(runtime->running[i]->bus);
}

bool runtime_has_stopped(const struct runtime *runtime)
{
    bool stopped = runtime->stopping;
    for (size_t i = 0; stopped && i < runtime->settings->gateway.bus_count; i++)
        stopped = bus_asked_address(runtime->running[i]->bus) == NONE;
    return stopped;
}

struct port *runtime_port(const struct runtime *runtime, size_t bus)
{
    return runtime->running[bus]->port;
}
