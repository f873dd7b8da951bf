/* Questions to the core. Part of gateway.h. None of them changes anything, so an observer may ask
 * them too. The answers are copies, but their pointers last only until the next call into the
 * core. */
#pragma once

#include "gateway/base/meter.h"
#include "gateway/diagnosis/fault.h"
#include "gateway/diagnosis/quality.h"
#include "gateway/diagnosis/record.h"
#include "gateway/diagnosis/trace.h"

/* Finding things. */

/* `index` counts the configuration's buses. */
struct bus *gateway_bus(const struct gateway *gateway, size_t index);

/* NULL if the configuration has no device at that address. */
const struct device *bus_device(const struct bus *bus, uint8_t address);

/* Walks the listed masters, oldest first: those that master_open() was given a context for, and
 * that are still open. Start with NULL. Returns NULL after the last. */
const struct master *gateway_master_after(const struct gateway *gateway,
                                          const struct master *master);

/* What a bus is doing. */

enum port_state {
    PORT_OPENING, /* requests wait */
    PORT_UP,
    PORT_DOWN, /* requests get 0x0A */
    PORT_IDLE, /* closed by BUS_CLOSE, until a request needs it */
};

enum port_state bus_port_state(const struct bus *bus);
size_t bus_queue_length(const struct bus *bus);
uint64_t bus_fault_count(const struct bus *bus, enum fault_kind kind);

/* The address of the oldest frame that is being sent or awaited, or NONE. */
int bus_asked_address(const struct bus *bus);

/* Returns how many frames are being sent or awaited. Only `in_flight` allows more than one. */
unsigned bus_asked_count(const struct bus *bus);

/* Whom a trace concerns. */

struct trace_origin {
    size_t bus_index;
    const char *bus_name;
    const char *master_name; /* or NULL */
    int unit; /* the ID that the master gave, else the first that leads to the device, else NONE */
};

struct trace_origin trace_origin(const struct trace *trace);

/* True if the trace concerns the device that the unit ID leads to, or a request for that ID. */
bool trace_concerns_unit(const struct trace *trace, uint8_t unit);

/* Statistics. Rates and shares are those of the last METER_WINDOW_US. */

struct counters {
    uint64_t requests;                 /* from masters */
    uint64_t cache_hits, cache_misses; /* among reads that a cache covers */
    uint64_t shared;                   /* reads answered by another master's transaction */
    uint64_t frames;                   /* sent, retries and probes among them */
    uint64_t retries, probes, refreshes, widened;
    uint64_t timed_resyncs; /* how often time, not a probe, has found a device back in step */
    uint64_t replies;       /* delivered, exceptions among them */
    uint64_t exceptions;
};

struct gateway_stats {
    time_us uptime_us;
    uint64_t requests;
    double request_rate;
    size_t masters;
    uint64_t faults[FAULT_KINDS];
};

struct bus_stats {
    enum port_state state;
    double load;        /* the share of the time in which the line was taken */
    double silent_load; /* Timeouts took this share of the time, which is part of `load`. */
    bool waits_in_vain; /* They took over a fifth of the load. */
    struct bus_quality quality;
    uint64_t queue;
    uint64_t busy_us, bytes_sent, bytes_received, junk_bytes;
    struct counters counters;      /* the sum of its devices' */
    struct histogram answer_times; /* from a master's request to its answer */
    uint64_t faults[FAULT_BUS_KINDS];
};

/* These say why a device is waited for as long as it is, and why it is left alone. */
enum timeout_reason {
    TIMEOUT_CONFIGURED,
    TIMEOUT_UNMEASURED,
    TIMEOUT_MEASURED,
};

enum rest_reason {
    REST_NONE,
    REST_INTERVAL,
    REST_DEAFNESS,
    REST_REPEATS,
    REST_RHYTHM,
};

struct device_stats {
    enum device_state {
        DEVICE_UNKNOWN, /* it has not answered yet, nor been silent for long enough */
        DEVICE_ONLINE,
        DEVICE_OFFLINE,
        DEVICE_UNREACHABLE, /* its port is down */
        DEVICE_BROADCAST,
    } state;
    bool offline;       /* also while it is unreachable */
    time_us typical_us; /* its smoothed response time; 0 until it has answered */
    time_us timeout_us, rest_us;
    enum timeout_reason timeout_reason;
    enum rest_reason rest_reason;
    uint64_t skipped_writes; /* by skip_unchanged */
    struct device_record record;
    struct quality quality;
    struct counters counters;
    struct histogram response_times; /* from the end of a request to the start of its reply */
    uint64_t faults[FAULT_DEVICE_KINDS];
};

struct master_stats {
    bool shut_out; /* there are access rules, and none matches it */
    enum priority priority;
    time_us connected_us;
    uint64_t requests;
    unsigned pending;
    double request_rate, line_share;
};

struct master_names {
    const char *peer, *role, *listener;
    const char *rule; /* or NULL */
};

struct gateway_stats gateway_stats(const struct gateway *gateway, time_us now);

/* When a fault of that kind last occurred anywhere, reported or not; or LONG_AGO. */
time_us gateway_fault_time(const struct gateway *gateway, enum fault_kind kind);

struct bus_stats bus_stats(const struct bus *bus, time_us now);
struct device_stats device_stats(const struct device *device);
struct master_stats master_stats(const struct master *master, time_us now);
struct master_names master_names(const struct master *master);

/* Masters that share a device. */

enum {
    MOST_WRITTEN_MAX = 5,
    HEARD_BLOCKS_MAX = 512 /* on one bus */
};

struct control_stats {
    bool is_owned;      /* the device has an `owner` */
    const char *holder; /* the client that has control, or NULL */
    unsigned rank;      /* its place in the list, from 1; or 0 */
    bool falls_back;    /* on_owner_lost is being tried */
};

struct written {
    struct span span; /* as one request wrote it */
    uint64_t writes;
    double per_hour;
};

/* A read that another master makes on a listening bus. */
struct heard_block {
    uint8_t address;
    struct span span;
    /* `replies` counts only those that surely answer this read, and are not exceptions. */
    uint64_t requests, replies;
    time_us period_us; /* 0 until it has been heard twice */
    time_us age_us;    /* of its values, or NEVER */
};

struct heard_address {
    uint64_t requests, replies; /* of every kind */
};

struct control_stats device_control(const struct device *device);

/* Returns how many there are. The highest rate comes first. */
size_t device_most_written(const struct device *device, struct written most[MOST_WRITTEN_MAX],
                           time_us now);

/* These describe a listening bus. `index` must be less than bus_heard_count(). */
size_t bus_heard_count(const struct bus *bus);
struct heard_block bus_heard_block(const struct bus *bus, size_t index, time_us now);
struct heard_address bus_heard_address(const struct bus *bus, uint8_t address);

/* True if its port should be open: something waits to be sent, or it listens. */
bool bus_needs_port(const struct bus *bus);
