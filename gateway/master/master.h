/* A master is whoever asks: a connection, a serial port, the console, a bus's own cache. It has a
 * fixed window of requests, and takes its answers when it is ready for them, in the order in which
 * they were finished. When one is waiting, gateway_next_master() names the master. */
#pragma once

#include "gateway/base/meter.h"
#include "gateway/bus/scheduler.h"
#include "gateway/master/request.h"

enum {
    MASTER_WINDOW = 16
};

struct peer {
    char name[NAME_SIZE]; /* for people: "192.0.2.7:50312", a device's path */
    bool has_address;
    uint8_t address[16];  /* IPv4 in its IPv6-mapped form */
    char role[NAME_SIZE]; /* from its certificate, or empty */
};

struct master {
    struct gateway *gateway;
    void *owner;
    struct peer peer;
    struct listener_config listener;
    const struct client_rule *rule; /* NULL if no rule matches, or there are none */
    bool background;                /* its reads go at low priority */
    bool closed;

    time_us opened_at;
    struct meter requests, line_us;

    struct link in_gateway, in_ready;
    struct link pending, answered, free;
    unsigned slots_busy, slots_touched;
    struct account *accounts; /* PRIORITY_COUNT for each bus */
    struct request slots[MASTER_WINDOW];
};

/* What a master hands in. `pdu` holds at least the function code. */
struct submission {
    uint8_t unit;
    int32_t tag;
    const struct pdu *pdu;
    time_us arrived_at; /* max_wait counts from here */
};

/* NULL if memory ran out. `listener` and `peer` are copied. A master with no owner is one of the
 * gateway's own and is not listed. */
struct master *master_open(struct gateway *gateway, const struct listener_config *listener,
                           const struct peer *peer, void *owner, time_us now);

/* Its writes still run, and it is freed after the last. */
void master_close(struct master *master);

/* How many more requests it may submit now. */
unsigned master_room(const struct master *master);

enum priority master_priority(const struct master *master);

/* True if there are access rules and none matches it, so that all its requests are refused. */
bool master_is_shut_out(const struct master *master);

/* Needs room. The request may be answered at once. */
struct request *master_submit(struct master *master, struct submission submission, time_us now);

/* Submits writes to one unit that belong together, with tags counting up from the first's; needs
 * room for them all. If the access rules refuse one, they refuse all. No other write to the device
 * falls between them, and after one fails the rest get 0x06 and never run. */
void master_submit_chain(struct master *master, struct submission first, size_t count, time_us now);

/* The oldest answer not yet released, or NULL. */
struct request *master_answer(const struct master *master);

/* Gives up a request's slot. If it is not yet answered, a read is dropped where that is possible
 * and a write still runs. */
void master_release(struct request *request);

/* For the rest of the core: */

struct request *master_take_slot(struct master *master, struct submission submission);

/* Hands a request back to its master. It is in no queue, and `reply` is filled in. */
void master_deliver(struct request *request, enum outcome outcome, time_us now);
void master_deliver_exception(struct request *request, enum outcome outcome, enum exception code,
                              time_us now);
void master_free(struct master *master);
