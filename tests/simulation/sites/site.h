/* One run of a plan. Masters (client.c) ask through a carrier, which is either the plain wire
 * (direct.c) or the gateway (gated.c). The carrier sends frames over the link (link.c) to the
 * devices (slave.c). The core has taken the names "master" and "device" for its own structures. */
#pragma once

#include "tests/simulation/sites/agenda.h"
#include "tests/simulation/sites/client.h"
#include "tests/simulation/sites/link.h"
#include "tests/simulation/sites/score.h"
#include "tests/simulation/sites/slave.h"

struct carrier {
    /* The master has a new request. The carrier hands its answer to client_settle(). */
    void (*ask)(void *context, struct client *client);
    void (*receive)(void *context, const uint8_t *bytes, size_t length);
    /* The far end has closed the connection. */
    void (*lose_connection)(void *context);
    void *context;
};

struct site {
    const struct plan *plan;
    struct score *score;
    struct carrier carrier;
    bool traces;
    struct random random;
    struct agenda *agenda;
    struct site_link link;
    struct slave slaves[SLAVES_MAX];
    struct client clients[CLIENTS_MAX];
};

/* Each `draw` of a plan has other luck. The score is cleared, and filled in as the agenda runs. */
struct site *site_create(const struct plan *plan, unsigned draw, struct carrier carrier,
                         struct score *score);
void site_free(struct site *site);

static inline time_us site_now(const struct site *site)
{
    return site->agenda->now;
}

static inline size_t site_half(const struct site *site)
{
    return site_now(site) >= HALF_US;
}

/* Records a one-off fault, after which the rate of answers must come back. */
void site_note_upset(struct site *site, time_us from, time_us to);

/* Each prints a line of the trace, if there is one. */
__attribute__((format(printf, 2, 3))) void site_trace(const struct site *site, const char *format,
                                                      ...);
void site_trace_message(const struct site *site, const char *who, const char *what,
                        const struct message *message);
