/* A master has a fixed window of slots, in which its requests are born, answered and freed. Nothing
 * here knows of queues. */
#pragma once

#include "gateway/base/meter.h"
#include "gateway/gateway.h"
#include "gateway/queue/request.h"
#include "gateway/queue/scheduler.h"

struct master {
    struct gateway *gateway;
    void *context;
    uint64_t serial; /* No other master has had this number. */
    /* This is set only for the core's own masters: the cache's refresher, on_owner_lost and
     * skip_unchanged. Their answers wake this bus. */
    struct bus *home;
    struct peer peer;
    struct listener_config listener;
    const struct client_rule *rule; /* NULL if no rule matches, or there are none */
    bool background;                /* its reads go at low priority */
    bool is_poller;
    struct device *surveyed; /* All its reads go to this device; or this is NULL. */
    bool closed;

    time_us opened_at;
    struct meter requests, line_us;

    struct link in_gateway, in_ready;
    struct link pending, answered, free;
    unsigned slots_busy, slots_touched;
    struct account *accounts;                /* PRIORITY_COUNT for each bus */
    struct request slots[MASTER_WINDOW + 1]; /* The last is for a write slot's read. */
};

/* Returns a master that is not listed and has no rule, or NULL if memory ran out. */
struct master *master_create(struct gateway *gateway, const struct listener_config *listener,
                             const struct peer *peer, time_us now);

/* The same for a master of the core's own, which the steps of `home` look after. */
struct master *master_open_inside(struct bus *home, const char *name, time_us now);

/* None of its requests may be in a queue, or among the finished ones. */
void master_free(struct master *master);

struct request *master_take_slot(struct master *master, struct submission submission);
void master_free_slot(struct request *request);

/* Makes gateway_next_master() name the master, or gateway_next_bus() name its `home`. */
void master_wake(struct master *master);

/* Puts a request among the gateway's finished ones. It is in no queue, and `reply` is filled in. */
void request_finish(struct request *request, enum outcome outcome);
void request_finish_with(struct request *request, enum outcome outcome, enum exception code);
