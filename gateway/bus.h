/* A bus: one port, its devices, and the requests that wait for it. */
#pragma once

#include "gateway/device/device.h"
#include "gateway/diagnosis/report.h"
#include "gateway/line/line.h"
#include "gateway/queue/queue.h"
#include "gateway/queue/window.h"

struct bus {
    struct gateway *gateway;
    void *context; /* This is the caller's, and is NULL in a new bus. */
    size_t index;
    struct bus_config config;
    const struct framing *framing;
    enum port_state port;
    time_us least_gap_us;

    /* The devices are indexed by address. A device outlives its place in the configuration, and a
     * survey makes devices that have none. config.devices says which are in use. */
    struct device *devices[UNIT_COUNT];
    struct master *refresher; /* Caches are refreshed on this master's account. */
    struct queue queue;
    struct flight flight;
    struct ranking ranking;
    struct scheduler scheduler;
    struct test_budget tests;
    struct link in_ready;

    struct meter busy_us;
    struct histogram answer_times; /* These run from request to answer, and include cache hits. */
    uint64_t bytes_sent, bytes_received, junk_bytes;
    struct fault_tally faults[FAULT_BUS_KINDS];
    struct bus_quality quality;
    struct opening_clue opening;
    const struct advice *port_advice; /* This is the driver's, or NULL. */

    struct listening *listening; /* With mode = listen, this replaces the line. */
    uint8_t shared[UNIT_COUNT];  /* These addresses have had an owner or skip_unchanged. */
    size_t shared_count;

    struct line line;
    struct ledger ledger;
};

/* bus_create() and bus_prepare() take memory, and fail only if it runs out. bus_configure() follows
 * them, and cannot fail. */
struct bus *bus_create(struct gateway *gateway, time_us now);
bool bus_prepare(struct bus *bus, const struct bus_config *config, time_us now);
void bus_configure(struct bus *bus, const struct bus_config *config, size_t index, time_us now);
void bus_destroy(struct bus *bus, time_us now);
