#include "gateway/core.h"

#include "gateway/master/access.h"

#include <stdlib.h>
#include <string.h>

struct gateway *gateway_create(const struct gateway_config *config, struct observer observer,
                               time_us now)
{
    struct gateway *gateway = calloc(1, sizeof *gateway);
    if (!gateway)
        return NULL;
    gateway->observer = observer;
    gateway->started_at = now;
    gateway->accounts_per_master = PRIORITY_COUNT;
    list_init(&gateway->masters);
    list_init(&gateway->unlisted);
    list_init(&gateway->ready_buses);
    list_init(&gateway->ready_masters);
    if (!gateway_configure(gateway, config, now)) {
        gateway_destroy(gateway);
        return NULL;
    }
    return gateway;
}

void gateway_destroy(struct gateway *gateway)
{
    for (size_t i = 0; i < gateway->bus_count; i++)
        bus_destroy(gateway->buses[i], gateway->started_at);
    LIST_EACH (at, &gateway->masters)
        master_free(CONTAINER_OF(at, struct master, in_gateway));
    LIST_EACH (at, &gateway->unlisted)
        master_free(CONTAINER_OF(at, struct master, in_gateway));
    free(gateway);
}

static bool contains(struct bus *const *buses, size_t count, const struct bus *bus)
{
    for (size_t i = 0; i < count; i++)
        if (buses[i] == bus)
            return true;
    return false;
}

/* Destroys each of `buses` that is not among `kept`. */
static void destroy_others(struct bus *const *buses, size_t count, struct bus *const *kept,
                           size_t kept_count, time_us now)
{
    for (size_t i = 0; i < count; i++)
        if (!contains(kept, kept_count, buses[i]))
            bus_destroy(buses[i], now);
}

/* The running bus that `config` describes, unless it is among `taken`. Several buses may connect
 * to one host, so the name decides between equals. */
static struct bus *find_bus(const struct gateway *gateway, const struct bus_config *config,
                            struct bus *const *taken, size_t taken_count)
{
    struct bus *found = NULL;
    for (size_t i = 0; i < gateway->bus_count; i++) {
        struct bus *bus = gateway->buses[i];
        if (strcmp(bus->config.port, config->port) == 0 && bus->config.listens == config->listens &&
            bus->config.wire.framing == config->wire.framing &&
            bus->config.wire.medium == config->wire.medium && !contains(taken, taken_count, bus) &&
            (!found || strcmp(bus->config.name, config->name) == 0))
            found = bus;
    }
    return found;
}

static bool grow_accounts(struct link *masters, size_t count)
{
    LIST_EACH (at, masters) {
        struct master *master = CONTAINER_OF(at, struct master, in_gateway);
        struct account *accounts = realloc(master->accounts, count * sizeof *accounts);
        if (!accounts)
            return false;
        master->accounts = accounts;
    }
    return true;
}

/* Takes all the memory that `config` needs, changing nothing that a master could notice. */
static bool prepare(struct gateway *gateway, const struct gateway_config *config,
                    struct bus **buses, time_us now)
{
    size_t accounts = config->bus_count * PRIORITY_COUNT;
    if (accounts > gateway->accounts_per_master) {
        if (!grow_accounts(&gateway->masters, accounts) ||
            !grow_accounts(&gateway->unlisted, accounts))
            return false;
        gateway->accounts_per_master = accounts;
    }
    for (size_t i = 0; i < config->bus_count; i++) {
        buses[i] = find_bus(gateway, &config->buses[i], buses, i);
        if (!buses[i])
            buses[i] = bus_create(gateway, now);
        if (!buses[i] || !bus_prepare(buses[i], &config->buses[i], now)) {
            destroy_others(buses, i + (buses[i] != NULL), gateway->buses, gateway->bus_count, now);
            return false;
        }
    }
    return true;
}

static void update_master(struct master *master, const struct gateway_config *config)
{
    struct listener_config *listener = &master->listener;
    size_t i = 0;
    while (i < config->listener_count && strcmp(config->listeners[i].name, listener->name) != 0)
        i++;
    if (i < config->listener_count)
        *listener = config->listeners[i];
    else if (listener->bus != NONE) /* an index that means nothing any more */
        listener->units = (struct unit_set){0};
    master->rule = access_match(config, master);
}

/* Accounts go by the buses' places in the configuration, which may have changed. */
static void reset_accounts(const struct gateway *gateway, struct link *masters)
{
    LIST_EACH (at, masters)
        memset(CONTAINER_OF(at, struct master, in_gateway)->accounts, 0,
               gateway->accounts_per_master * sizeof(struct account));
}

bool gateway_configure(struct gateway *gateway, const struct gateway_config *config, time_us now)
{
    struct bus *buses[BUSES_MAX] = {0};
    if (!prepare(gateway, config, buses, now))
        return false;

    destroy_others(gateway->buses, gateway->bus_count, buses, config->bus_count, now);
    memcpy(gateway->buses, buses, sizeof buses);
    gateway->bus_count = config->bus_count;
    gateway->config = config;
    for (size_t i = 0; i < config->bus_count; i++)
        bus_configure(buses[i], &config->buses[i], i, now);
    LIST_EACH (at, &gateway->masters)
        update_master(CONTAINER_OF(at, struct master, in_gateway), config);
    reset_accounts(gateway, &gateway->masters);
    reset_accounts(gateway, &gateway->unlisted);
    for (size_t i = 0; i < config->bus_count; i++)
        scheduler_reset(buses[i]);
    return true;
}

struct bus *gateway_next_bus(struct gateway *gateway)
{
    struct link *link = list_take(&gateway->ready_buses);
    return link ? CONTAINER_OF(link, struct bus, in_ready) : NULL;
}

struct master *gateway_next_master(struct gateway *gateway)
{
    struct link *link = list_take(&gateway->ready_masters);
    return link ? CONTAINER_OF(link, struct master, in_ready) : NULL;
}
