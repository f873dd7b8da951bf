#include "gateway/core.h"

#include "gateway/control/control.h"
#include "gateway/master/deliver.h"
#include "gateway/master/review.h"
#include "gateway/queue/transfer.h"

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
    list_init(&gateway->finished);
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

/* Destroys each of `buses` that is not among `kept`. All their requests fail first, since an
 * observer that is told of one may look at any bus. */
static void destroy_others(struct bus *const *buses, size_t count, struct bus *const *kept,
                           size_t kept_count, time_us now)
{
    for (size_t i = 0; i < count; i++)
        if (!contains(kept, kept_count, buses[i]))
            bus_set_port(buses[i], PORT_DOWN, now);
    for (size_t i = 0; i < count; i++)
        if (!contains(kept, kept_count, buses[i]))
            bus_destroy(buses[i], now);
}

static bool can_live_on(const struct bus *bus, const struct bus_config *config)
{
    return strcmp(bus->config.port, config->port) == 0 && bus->config.listens == config->listens &&
           bus->config.wire.framing == config->wire.framing &&
           bus->config.wire.medium == config->wire.medium;
}

/* Finds the running buses that live on. Several may connect to one host, so those that keep their
 * names choose first. */
static void find_buses(const struct gateway *gateway, const struct gateway_config *config,
                       struct bus **buses)
{
    for (int by_name = true; by_name >= false; by_name--) {
        for (size_t i = 0; i < config->bus_count; i++) {
            for (size_t j = 0; j < gateway->bus_count && !buses[i]; j++) {
                struct bus *bus = gateway->buses[j];
                if (can_live_on(bus, &config->buses[i]) &&
                    !contains(buses, config->bus_count, bus) &&
                    (!by_name || strcmp(bus->config.name, config->buses[i].name) == 0))
                    buses[i] = bus;
            }
        }
    }
}

/* Returns the running bus that has the name in `config`; or else one that has its port and does not
 * live on; or NULL. */
static struct bus *predecessor_of(const struct gateway *gateway, const struct bus_config *config,
                                  struct bus *const *kept, size_t kept_count)
{
    struct bus *found = NULL;
    for (size_t i = 0; i < gateway->bus_count; i++) {
        struct bus *bus = gateway->buses[i];
        if (strcmp(bus->config.name, config->name) == 0)
            return bus;
        if (strcmp(bus->config.port, config->port) == 0 && !contains(kept, kept_count, bus))
            found = bus;
    }
    return found;
}

/* A device may move between two buses that connect to one host, and both live on. */
static void inherit_on_same_port(const struct gateway_config *config, struct bus *const *buses,
                                 size_t index)
{
    for (size_t i = 0; i < config->bus_count; i++)
        if (i != index && strcmp(config->buses[i].port, config->buses[index].port) == 0)
            control_inherit(buses[index], buses[i], &config->buses[i]);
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
    find_buses(gateway, config, buses);
    for (size_t i = 0; i < config->bus_count; i++) {
        if (!buses[i])
            buses[i] = bus_create(gateway, now);
        if (!buses[i] || !bus_prepare(buses[i], &config->buses[i], now)) {
            destroy_others(buses, i + (buses[i] != NULL), gateway->buses, gateway->bus_count, now);
            return false;
        }
    }
    return true;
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

    struct link stops;
    list_init(&stops);
    for (size_t i = 0; i < config->bus_count; i++) {
        struct bus *former = predecessor_of(gateway, &config->buses[i], buses, config->bus_count);
        if (former && former != buses[i])
            control_inherit(buses[i], former, NULL);
        inherit_on_same_port(config, buses, i);
        if (former && !contains(buses, config->bus_count, former))
            transfer_take_stops(&stops, former, buses[i], &config->buses[i]);
    }
    destroy_others(gateway->buses, gateway->bus_count, buses, config->bus_count, now);
    memcpy(gateway->buses, buses, sizeof buses);
    gateway->bus_count = config->bus_count;
    gateway->config = config;
    for (size_t i = 0; i < config->bus_count; i++)
        bus_configure(buses[i], &config->buses[i], i, now);
    reset_accounts(gateway, &gateway->masters);
    reset_accounts(gateway, &gateway->unlisted);
    for (size_t i = 0; i < config->bus_count; i++)
        scheduler_reset(buses[i]);
    transfer_submit_stops(&stops, now);
    review_masters(gateway, now);
    for (size_t i = 0; i < config->bus_count; i++)
        control_review(buses[i], now);
    deliver_finished(gateway, now);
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
