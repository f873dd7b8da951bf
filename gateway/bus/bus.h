/* A bus: one port, its devices, and the requests that wait for it.
 *
 * Its owner reports the port's state, hands in the bytes that come, and calls bus_step() after
 * each of those, at the deadline, and when gateway_next_bus() names the bus. Read the port before
 * a step at the deadline: the core takes the absence of bytes for silence. */
#pragma once

#include "gateway/bus/device.h"
#include "gateway/bus/line.h"
#include "gateway/bus/queue.h"
#include "gateway/master/master.h"

enum port_state {
    PORT_OPENING, /* requests wait */
    PORT_UP,
    PORT_DOWN, /* requests get 0x0A */
};

struct bus {
    struct gateway *gateway;
    void *owner; /* the caller's; NULL in a new bus */
    size_t index;
    struct bus_config config;
    const struct framing *framing;
    enum port_state port;
    time_us least_gap_us;

    /* A device outlives its place in the configuration: go by config.devices for those in use. */
    struct device *devices[UNIT_COUNT];
    struct master *refresher; /* the master on whose account caches are refreshed */
    struct queue queue;
    struct scheduler scheduler;
    struct test_budget tests;
    uint64_t tickets;
    struct link in_ready;

    struct meter busy_us;
    struct histogram answer_times; /* from a master's request to its answer, cache hits included */
    uint64_t bytes_sent, bytes_received, junk_bytes;
    struct fault_tally faults[FAULT_BUS_KINDS];

    struct line line;
    struct ledger ledger;
};

struct bus_action {
    enum {
        BUS_WAIT,
        BUS_SEND,   /* write `bytes` now; they are valid until the next step */
        BUS_REOPEN, /* close the port and open it again; it now counts as opening */
    } kind;
    const uint8_t *bytes;
    size_t length;
    time_us deadline; /* for every kind: when to step again, or NEVER */
    bool lull;        /* a reply is on its way: the port need not be read before the deadline */
};

void bus_set_port(struct bus *bus, enum port_state state, time_us now);

/* Each call on MEDIUM_DATAGRAM is one datagram. */
void bus_receive(struct bus *bus, const uint8_t *bytes, size_t length, time_us now);
struct bus_action bus_step(struct bus *bus, time_us now);

/* The share of the last few seconds, from 0 to 1, in which the line was taken. */
double bus_load(const struct bus *bus, time_us now);

/* The sum of its devices' counters. */
struct device_counters bus_counters(const struct bus *bus);

/* Counts a fault on this bus; its owner reports those of the port. */
void bus_report(struct bus *bus, struct fault fault, time_us now);

/* For the rest of the core: */

/* These two fail only if memory runs out. A bus is prepared before it is configured. */
struct bus *bus_create(struct gateway *gateway, time_us now);
bool bus_prepare(struct bus *bus, const struct bus_config *config);
void bus_configure(struct bus *bus, const struct bus_config *config, size_t index, time_us now);
void bus_destroy(struct bus *bus, time_us now);

/* Has gateway_next_bus() name it. */
void bus_wake(struct bus *bus);
void bus_trace(const struct bus *bus, struct trace trace, time_us at);

/* Empties the caches that a write to `device` may make stale: all of them, for a broadcast. */
void bus_note_write(struct device *device, const struct pdu *write);
