/* What a user may not expect of a change that is allowed. */
#include "src/services/setup/common.h"

#include <string.h>

static void add(json_t *cautions, json_t *text)
{
    if (json_is_string(text))
        json_array_append_new(cautions, json_printable(json_string_value(text)));
    json_decref(text);
}

static const struct ownership_config *ownership_of(const struct gateway_config *config,
                                                   unsigned unit)
{
    static const struct ownership_config none;
    struct route route = config->units[unit];
    const struct device_config *device =
        route.bus == NONE ? NULL : config->buses[route.bus].devices[route.address];
    return device ? &device->ownership : &none;
}

static bool lists(const struct ownership_config *ownership, const char *name)
{
    for (size_t i = 0; i < ownership->owner_count; i++)
        if (strcmp(ownership->owners[i], name) == 0)
            return true;
    return false;
}

static void look_at_owners(json_t *cautions, const struct gateway_config *former,
                           const struct gateway_config *fresh)
{
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        const struct ownership_config *was = ownership_of(former, unit),
                                      *is = ownership_of(fresh, unit);
        for (size_t i = 0; i < was->owner_count; i++)
            if (!lists(is, was->owners[i]))
                add(cautions,
                    json_sprintf("Client %s will no longer own unit %u. %s", was->owners[i], unit,
                                 is->owner_count > 0 ? "If it has control now, it loses that."
                                                     : "Any master may then write to the unit."));
        if (was->on_lost_count > 0 && is->on_lost_count == 0)
            add(cautions,
                json_sprintf("Unit %u will no longer be stopped when its owner is lost.", unit));
    }
}

static bool keeps_port(const struct settings *former, size_t index, const struct settings *fresh)
{
    for (size_t i = 0; i < fresh->gateway.bus_count; i++)
        if (port_settings_agree(&former->buses[index], &former->gateway.buses[index].wire,
                                &fresh->buses[i], &fresh->gateway.buses[i].wire))
            return true;
    return false;
}

static void look_at_buses(json_t *cautions, const struct runtime *runtime,
                          const struct settings *fresh)
{
    const struct gateway_config *former = &runtime->settings->gateway;
    for (size_t i = 0; i < former->bus_count; i++) {
        struct bus_stats stats = bus_stats(gateway_bus(runtime->gateway, i), clock_now());
        if (stats.state != PORT_DOWN && stats.bytes_received > 0 &&
            !keeps_port(runtime->settings, i, fresh))
            add(cautions,
                json_sprintf("Bus %s is in use, and its port will be closed. Requests that are "
                             "under way will fail, and a drive's watchdog may trip.",
                             former->buses[i].name));
    }
}

static bool keeps_listener(const struct settings *former, size_t index,
                           const struct settings *fresh)
{
    const struct listener_config *listener = &former->gateway.listeners[index];
    for (size_t i = 0; i < fresh->gateway.listener_count; i++)
        if (strcmp(fresh->gateway.listeners[i].name, listener->name) == 0)
            return port_settings_agree(&former->listeners[index].port, &listener->wire,
                                       &fresh->listeners[i].port,
                                       &fresh->gateway.listeners[i].wire);
    return false;
}

static void look_at_listeners(json_t *cautions, const struct runtime *runtime,
                              const struct settings *fresh)
{
    const struct gateway_config *former = &runtime->settings->gateway;
    for (size_t i = 0; i < former->listener_count; i++) {
        const char *name = former->listeners[i].name;
        size_t count = 0;
        if (keeps_listener(runtime->settings, i, fresh))
            continue;
        for (const struct master *master = NULL;
             (master = gateway_master_after(runtime->gateway, master));)
            count += strcmp(master_names(master).listener, name) == 0;
        if (count > 0)
            add(cautions,
                json_sprintf("Listener %s will be closed, and %zu %s will lose the connection.",
                             name, count, count == 1 ? "master" : "masters"));
    }
}

json_t *cautions_json(const struct runtime *runtime, const struct settings *settings,
                      const struct peer *peer)
{
    json_t *cautions = json_array();
    if (settings_shut_out_console(settings, peer) &&
        !settings_shut_out_console(runtime->settings, peer))
        add(cautions, json_string("No access rule lets this console in, so it will reach no "
                                  "device. Add a rule with listen = http."));
    look_at_owners(cautions, &runtime->settings->gateway, &settings->gateway);
    look_at_buses(cautions, runtime, settings);
    look_at_listeners(cautions, runtime, settings);
    return cautions;
}
