#include "src/services/status/changes.h"

#include "gateway/base/append.h"
#include "src/base/clock.h"

#include <stdlib.h>

enum key {
    KEY_PORT,
    KEY_PROTOCOL,
    KEY_BAUD,
    KEY_FORMAT,
    KEY_DIRECTION,
    KEY_ECHO,
    KEY_ADDRESS,
    KEY_COUNT
};

/* A way holds the settings that must all be right for a device to answer. */
struct way {
    char values[KEY_COUNT][CHANGE_TEXT_SIZE / 2];
};

struct changes {
    time_us at;
    struct unit_change {
        struct way answered; /* The device last answered with these, if there is a text. */
        char text[CHANGE_TEXT_SIZE];
    } units[UNIT_COUNT];
};

#define SET(way, key, ...) append_format((way).values[key], sizeof(way).values[key], __VA_ARGS__)

static struct way way_to(const struct settings *settings, uint8_t unit)
{
    static const char *const directions[] = {[DIRECTION_AUTO] = "auto",
                                             [DIRECTION_KERNEL] = "kernel",
                                             [DIRECTION_RTS] = "rts",
                                             [DIRECTION_GPIO] = "gpio"};
    struct route route = settings->gateway.units[unit];
    const struct bus_config *bus = &settings->gateway.buses[route.bus];
    const struct port_settings *port = &settings->buses[route.bus];
    struct way way = {0};
    SET(way, KEY_PORT, "%s", bus->port);
    SET(way, KEY_PROTOCOL, "%s", port->protocol);
    SET(way, KEY_ADDRESS, "%u", route.address);
    if (port->transport != TRANSPORT_SERIAL)
        return way;
    struct uart_setting own = bus->devices[route.address]->uart;
    struct uart_setting uart = own.baud ? own : port->serial.uart;
    SET(way, KEY_BAUD, "%u", uart.baud);
    SET(way, KEY_FORMAT, "%u%c%u", uart.data_bits, uart.parity, uart.stop_bits);
    SET(way, KEY_DIRECTION, "%s%s", directions[port->serial.direction],
        port->serial.active_low ? " (low)" : "");
    SET(way, KEY_ECHO, "%s", bus->wire.echo ? "yes" : "no");
    return way;
}

static void describe(struct unit_change *change, const struct way *way)
{
    static const char *const names[KEY_COUNT] = {"the port",  "protocol", "baud",       "format",
                                                 "direction", "echo",     "the address"};
    for (size_t key = 0; key < KEY_COUNT; key++) {
        const char *before = change->answered.values[key], *after = way->values[key];
        if (before[0] && after[0] && strcmp(before, after) != 0)
            append_format(change->text, sizeof change->text, "%s%s from %s to %s",
                          change->text[0] ? " and " : "", names[key], before, after);
    }
}

static time_us answered_at(const struct daemon *daemon, uint8_t unit)
{
    const struct device *device = gateway_device(daemon->runtime.gateway, unit);
    return device ? device_stats(device).quality.answered_at : LONG_AGO;
}

const char *changes_of_unit(const struct daemon *daemon, uint8_t unit)
{
    const struct changes *changes = daemon->changes;
    return changes && answered_at(daemon, unit) <= changes->at ? changes->units[unit].text : "";
}

time_us changes_reloaded_at(const struct daemon *daemon)
{
    return daemon->changes ? daemon->changes->at : LONG_AGO;
}

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    const struct settings *former = daemon->runtime.settings;
    if (!former)
        return true;
    struct changes *changes = daemon->prepared_changes = calloc(1, sizeof *changes);
    if (!changes) {
        log_error("out of memory");
        return false;
    }
    changes->at = clock_now();
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        uint8_t unit = (uint8_t)id;
        struct unit_change *change = &changes->units[unit];
        if (settings->gateway.units[unit].bus == NONE)
            continue;
        if (changes_of_unit(daemon, unit)[0])
            change->answered = daemon->changes->units[unit].answered;
        else if (answered_at(daemon, unit) != LONG_AGO)
            change->answered = way_to(former, unit);
        else
            continue;
        struct way way = way_to(settings, unit);
        describe(change, &way);
    }
    return true;
}

static void abandon(struct daemon *daemon)
{
    free(daemon->prepared_changes);
    daemon->prepared_changes = NULL;
}

static void commit(struct daemon *daemon)
{
    free(daemon->changes);
    daemon->changes = daemon->prepared_changes;
    daemon->prepared_changes = NULL;
}

static void stop(struct daemon *daemon)
{
    free(daemon->changes);
}

const struct service changes_service = {prepare, abandon, commit, stop};
