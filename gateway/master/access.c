#include "gateway/master/access.h"

#include "gateway/bus.h"
#include "gateway/control/skip.h"

#include <string.h>

static bool matches_address(const struct client_rule *rule, const struct peer *peer)
{
    for (size_t i = 0; i < rule->from_count; i++)
        if (peer->has_address && network_contains(&rule->from[i], peer->address))
            return true;
    return rule->from_count == 0;
}

static bool matches_name(const char *const *names, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (name[0] && strcmp(names[i], name) == 0)
            return true;
    return count == 0;
}

const struct client_rule *gateway_match_client(const struct gateway_config *config,
                                               const struct listener_config *listener,
                                               const struct peer *peer)
{
    for (size_t i = 0; i < config->client_count; i++) {
        const struct client_rule *rule = &config->clients[i];
        if ((rule->listener_count > 0 || !listener->needs_own_rule) &&
            matches_address(rule, peer) &&
            matches_name(rule->roles, rule->role_count, peer->role) &&
            matches_name(rule->listeners, rule->listener_count, listener->name))
            return rule;
    }
    return NULL;
}

const struct client_rule *access_match(const struct gateway_config *config,
                                       const struct master *master)
{
    return gateway_match_client(config, &master->listener, &master->peer);
}

/* A listener with `bus` numbers the devices in its own way. In a rule that names its listeners,
 * `units` are those listeners' numbers. In any other rule they are the unit map's, so that the
 * second numbering opens no back door. */
static bool grants(const struct master *master, struct target target)
{
    const struct client_rule *rule = master->rule;
    if (!target.device || master->listener.bus == NONE || rule->listener_count > 0)
        return bit_get(rule->units.bits, target.unit);
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        if (bit_get(rule->units.bits, unit) &&
            route_device(master->gateway, (uint8_t)unit) == target.device)
            return true;
    return false;
}

/* A broadcast reaches every device on the bus, so each must be within the master's reach. */
static bool grants_whole_bus(const struct master *master, const struct bus *bus)
{
    struct unit_set reached = {0};
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        struct target target = route_find(master, (uint8_t)unit);
        if (target.device && target.device->bus == bus && grants(master, target))
            bit_set(reached.bits, target.device->address);
    }
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (bus->config.devices[address] && !bit_get(reached.bits, address))
            return false;
    return true;
}

static bool grants_every_unit(const struct client_rule *rule)
{
    for (size_t i = 0; i < sizeof rule->units.bits; i++)
        if (rule->units.bits[i] != 0xFF)
            return false;
    return true;
}

static bool is_writable(const struct client_rule *rule, const struct pdu *request)
{
    struct span span;
    return pdu_write_span(request, &span) &&
           spans_cover(rule->writable, rule->writable_count, span);
}

const char *access_refusal(const struct master *master, struct target target,
                           const struct pdu *request)
{
    const struct client_rule *rule = master->rule;
    if (!rule)
        return master_is_shut_out(master) ? "no [client] section matches it" : NULL;
    if (!grants_every_unit(rule)) {
        if (!grants(master, target))
            return "its [client] section's units do not include that one";
        if (target.device && target.device->is_broadcast &&
            !grants_whole_bus(master, target.device->bus))
            return "a broadcast reaches devices outside its [client] section's units";
    }
    if (pdu_is_read(request))
        return NULL;
    if (rule->ignores_writes)
        return skip_refusal(target, request);
    if (rule->read_only)
        return "its [client] section has access = read-only";
    if (rule->writable_count > 0 && !is_writable(rule, request))
        return "that is outside its [client] section's writable ranges";
    return NULL;
}
