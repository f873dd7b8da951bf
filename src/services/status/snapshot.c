#include "src/services/status/snapshot.h"

#include "gateway/base/append.h"
#include "src/base/printable.h"
#include "src/services/listen/listener.h"

#include <stdlib.h>

#define SHARED_FOR_US (1 * SECONDS)
enum {
    LARGE_BUSES = 16,
    LARGE_POINTS = 1024,
    LARGE_ROWS = 256
};

#define COPY_TEXT(field, text) printable_copy(field, sizeof(field), text)

/* A [unit] section gives a device a configuration of its own; the others share their bus's. */
static bool stands_out(const struct bus_config *bus, unsigned address)
{
    for (unsigned other = 0; other < UNIT_COUNT; other++)
        if (other != address && bus->devices[other] == bus->devices[address])
            return false;
    return true;
}

static void copy_sharing(struct device_figures *figures, const struct device *device, time_us now)
{
    figures->written_count = device_most_written(device, figures->most_written, now);
    figures->control = device_control(device);
    COPY_TEXT(figures->holder, figures->control.holder);
    if (figures->control.holder)
        figures->control.holder = figures->holder;
}

static void copy_blocks(struct snapshot *snapshot, const struct runtime *runtime, size_t index)
{
    const struct bus *bus = gateway_bus(runtime->gateway, index);
    for (size_t i = 0; i < bus_heard_count(bus) && snapshot->block_count < SNAPSHOT_BLOCKS_MAX; i++)
        snapshot->blocks[snapshot->block_count++] = (struct block_figures){
            &snapshot->buses[index], bus_heard_block(bus, i, snapshot->taken_at)};
}

static void copy_devices(struct snapshot *snapshot, const struct runtime *runtime, size_t index)
{
    const struct gateway_config *config = &runtime->settings->gateway;
    const struct bus_config *bus = &config->buses[index];
    struct unit_set units[UNIT_COUNT] = {0}; /* by address */
    bool declared[UNIT_COUNT] = {0};
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        struct route route = config->units[unit];
        if (route.bus != (int)index)
            continue;
        bit_set(units[route.address].bits, unit);
        declared[route.address] = stands_out(bus, route.address);
    }

    snapshot->buses[index].devices = &snapshot->devices[snapshot->device_count];
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *device = bus_device(gateway_bus(runtime->gateway, index), address);
        if (!device)
            continue;
        struct device_stats stats = device_stats(device);
        if (!declared[address] && !stats.counters.requests && !stats.counters.replies)
            continue;
        snapshot->buses[index].devices_offline += stats.offline;
        if (snapshot->device_count == SNAPSHOT_DEVICES_MAX) {
            snapshot->devices_omitted++;
            continue;
        }
        struct device_figures *figures = &snapshot->devices[snapshot->device_count++];
        snapshot->buses[index].device_count++;
        figures->bus = &snapshot->buses[index];
        figures->address = (uint8_t)address;
        figures->is_declared = declared[address];
        figures->units = units[address];
        figures->stats = stats;
        figures->problem = NULL;
        COPY_TEXT(figures->name, bus->devices[address]->name);
        copy_sharing(figures, device, snapshot->taken_at);
    }
}

static void copy_bus(struct bus_figures *figures, const struct runtime *runtime, size_t index,
                     time_us now)
{
    const struct port *port = runtime_port(runtime, index);
    *figures = (struct bus_figures){
        .baud = port->wire.medium == MEDIUM_SERIAL ? port->wire.baud : 0,
        .wire = port->wire,
        .listens = runtime->settings->gateway.buses[index].listens,
        .stats = bus_stats(gateway_bus(runtime->gateway, index), now),
    };
    const struct uart_setting *uart = &port->settings->serial.uart;
    if (figures->baud)
        append_format(figures->format, sizeof figures->format, "%u%c%u", uart->data_bits,
                      uart->parity, uart->stop_bits);
    COPY_TEXT(figures->name, runtime->settings->gateway.buses[index].name);
    COPY_TEXT(figures->protocol, port->settings->protocol);
    COPY_TEXT(figures->port, port->place);
    COPY_TEXT(figures->reason, port->reason);
}

static void copy_listener(struct listener_figures *figures, const struct listener *listener)
{
    const struct port *port = listener->port;
    char bind[REASON_SIZE] = "";
    if (!port)
        endpoint_format(&listener->settings->port.endpoint, bind, sizeof bind);
    figures->state = port ? port->state : PORT_UP;
    COPY_TEXT(figures->name, listener->config->name);
    COPY_TEXT(figures->protocol, listener->settings->port.protocol);
    COPY_TEXT(figures->port, port ? port->place : bind);
    COPY_TEXT(figures->reason, port ? port->reason : NULL);
}

static void copy_master(struct master_figures *figures, const struct master *master, time_us now)
{
    struct master_names names = master_names(master);
    figures->stats = master_stats(master, now);
    COPY_TEXT(figures->address, names.peer);
    COPY_TEXT(figures->listener, names.listener);
    COPY_TEXT(figures->role, names.role);
    COPY_TEXT(figures->rule, names.rule);
}

static void copy_all(struct snapshot *snapshot, const struct daemon *daemon, time_us now)
{
    const struct runtime *runtime = &daemon->runtime;
    snapshot->taken_at = now;
    snapshot->reloads = daemon->reloads;
    snapshot->failed_reloads = daemon->failed_reloads;
    snapshot->last_reload_failed = daemon->last_reload_failed;
    snapshot->history = daemon->history;
    snapshot->advice_count =
        advice_lines_collect(snapshot->advice, runtime->gateway, runtime->settings, now);

    for (size_t i = 0; i < snapshot->bus_count; i++) {
        copy_bus(&snapshot->buses[i], runtime, i, now);
        copy_devices(snapshot, runtime, i);
        copy_blocks(snapshot, runtime, i);
    }
    for (size_t i = 0; i < snapshot->listener_count; i++)
        copy_listener(&snapshot->listeners[i], daemon->listeners->running[i]);
    const struct master *master = NULL;
    for (size_t i = 0; i < snapshot->master_count; i++) {
        master = gateway_master_after(runtime->gateway, master);
        copy_master(&snapshot->masters[i], master, now);
    }
}

static struct snapshot *allocate(const struct runtime *runtime, time_us now)
{
    struct snapshot *snapshot = calloc(1, sizeof *snapshot);
    if (!snapshot)
        return NULL;
    snapshot->stats = gateway_stats(runtime->gateway, now);
    snapshot->bus_count = runtime->settings->gateway.bus_count;
    snapshot->listener_count = runtime->settings->gateway.listener_count;
    snapshot->master_count = count_min(snapshot->stats.masters, SNAPSHOT_MASTERS_MAX);
    snapshot->masters_omitted = snapshot->stats.masters - snapshot->master_count;

    /* One more of each, so that no size is zero. */
    size_t devices = count_min(snapshot->bus_count * UNIT_COUNT, SNAPSHOT_DEVICES_MAX);
    size_t blocks = 0;
    for (size_t i = 0; i < snapshot->bus_count; i++)
        blocks += bus_heard_count(gateway_bus(runtime->gateway, i));
    snapshot->holders = 1;
    snapshot->buses = malloc((snapshot->bus_count + 1) * sizeof *snapshot->buses);
    snapshot->devices = malloc((devices + 1) * sizeof *snapshot->devices);
    snapshot->masters = malloc((snapshot->master_count + 1) * sizeof *snapshot->masters);
    snapshot->listeners = malloc((snapshot->listener_count + 1) * sizeof *snapshot->listeners);
    snapshot->blocks =
        malloc((count_min(blocks, SNAPSHOT_BLOCKS_MAX) + 1) * sizeof *snapshot->blocks);
    snapshot->advice = malloc(ADVICE_LINES_MAX * sizeof *snapshot->advice);
    snapshot->problems = malloc(PROBLEMS_MAX * sizeof *snapshot->problems);
    if (snapshot->problems && snapshot->advice && snapshot->blocks && snapshot->buses &&
        snapshot->devices && snapshot->masters && snapshot->listeners)
        return snapshot;
    snapshot_release(snapshot);
    return NULL;
}

struct snapshot *snapshot_take(struct daemon *daemon)
{
    time_us now = clock_now();
    struct snapshot *snapshot = daemon->shared_snapshot;
    if (snapshot && now - snapshot->taken_at < SHARED_FOR_US) {
        snapshot->holders++;
        return snapshot;
    }
    snapshot_release(snapshot);
    daemon->shared_snapshot = NULL;

    snapshot = allocate(&daemon->runtime, now);
    if (!snapshot)
        return NULL;
    if (!value_figures_take(&snapshot->values, daemon, now)) {
        snapshot_release(snapshot);
        return NULL;
    }
    copy_all(snapshot, daemon, now);
    problems_find(snapshot, daemon);
    if (snapshot->bus_count > LARGE_BUSES || snapshot->values.point_count > LARGE_POINTS ||
        snapshot->device_count + snapshot->master_count > LARGE_ROWS) {
        snapshot->holders++;
        daemon->shared_snapshot = snapshot;
    }
    return snapshot;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (!snapshot || --snapshot->holders > 0)
        return;
    value_figures_free(&snapshot->values);
    free(snapshot->buses);
    free(snapshot->devices);
    free(snapshot->masters);
    free(snapshot->listeners);
    free(snapshot->blocks);
    free(snapshot->advice);
    free(snapshot->problems);
    free(snapshot);
}
