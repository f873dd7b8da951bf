/* A device is one address on one bus. Its cache, presence and pace are its own, however many unit
 * IDs lead to it. The files of this folder take events and answer questions, and touch no bus. */
#pragma once

#include "gateway/base/meter.h"
#include "gateway/cache/cache.h"
#include "gateway/control/skip.h"
#include "gateway/device/pace.h"
#include "gateway/device/pause.h"
#include "gateway/device/presence.h"
#include "gateway/device/probe.h"
#include "gateway/device/recovery.h"
#include "gateway/device/repeats.h"
#include "gateway/device/repertoire.h"
#include "gateway/diagnosis/clues.h"
#include "gateway/diagnosis/record.h"
#include "gateway/diagnosis/savings.h"
#include "gateway/diagnosis/wear.h"
#include "gateway/inspect.h"
#include "gateway/queue/absence.h"
#include "gateway/queue/flight.h"
#include "gateway/queue/stop.h"

enum {
    UNCONFIRMED_BYTES = 2 * TABLE_SIZE / 8
};

/* These are the ways in which a device has been seen to bend the protocol. */
struct quirks {
    enum {
        TAGS_UNPROVEN,
        TAGS_KEPT,       /* A late reply has come with its own transaction ID. */
        TAGS_RELABELLED, /* A late reply has come with a later frame's ID. */
    } tags;
    /* With crc_high_first, many devices still take their requests in the usual order. */
    bool takes_crc_low_first;
    bool crc_order_is_known;
    bool is_refusing;         /* Its last reply was an exception that fitted several requests. */
    uint32_t usual_functions; /* A function's bit is set if its last reply had the usual length. */
    int replied_as;           /* Its last reply came from this address, or it is NONE. */
};

struct device {
    struct bus *bus;
    uint8_t address;
    bool is_broadcast;
    /* A write to this device may reach every device of the bus. That is true of a broadcast. On a
     * bus where any device has an owner it is true of every address 0, which a converter may turn
     * into a broadcast. */
    bool reaches_all;
    bool takes_company; /* Its frames may be under way together with others: see queue/flight.h. */
    struct device_config config; /* Its gap_us is at least t3.5, and it has no cache ranges. */
    struct wire_config wire;     /* This is the bus's wire, at the device's own rate and format. */
    const struct framing *framing;

    /* The line learns these, mostly in line/learn.c. queue/absence.c also steps `presence`. */
    struct pace pace;
    struct pause pauses[MOMENT_KINDS];
    struct repeats repeats;
    struct presence presence;
    struct recovery recovery;
    struct probes probes;
    struct quirks quirks;
    struct repertoire repertoire;

    /* The queue keeps these. */
    struct cache cache;
    struct tolerance merging;
    struct device_flight flight;
    struct absence absence;
    struct stop_history stops;
    /* With skip_unchanged, this has a bit for each coil and then for each holding register. The bit
     * is set if the last write there was not acknowledged. Otherwise this is NULL. */
    uint8_t *unconfirmed;
    unsigned refreshes; /* So many of the cache's own reads are waiting or under way. */
    bool has_held;      /* Some request to it may have been put off: see intake_wake_held(). */

    struct ownership *ownership; /* This is NULL until it has an owner. */
    struct comparison comparison;
    struct wear wear;

    /* These are only shown, or turned into advice. */
    struct clues clues;
    struct savings savings;
    struct device_record record;
    struct quality quality;
    struct counters counters;
    struct histogram response_times;
    struct fault_tally faults[FAULT_DEVICE_KINDS];
};

/* Returns NULL if memory ran out. */
struct device *device_create(struct bus *bus, uint8_t address);
void device_destroy(struct device *device);

/* Returns false if there was no memory for its cache, which is then off. */
bool device_configure(struct device *device, const struct device_config *config,
                      const struct bus_config *bus);

/* True if the device's frames could be under way together with others: they carry transaction IDs
 * that can be relied on, and the device has no `gap`. */
bool device_suits_company(const struct device *device);

struct expected_reply device_expected_reply(const struct device *device, const struct frame *frame);

/* Returns the rule of its configuration for replies to this function, or NULL. */
const struct length_rule *device_length_rule(const struct device *device, uint8_t function);

/* Returns the most that one frame may read from a table. */
unsigned device_read_limit(const struct device *device, enum table table);

/* Returns the line time of one transaction whose two PDUs have `bytes` bytes together. */
time_us device_estimate_us(const struct device *device, unsigned bytes);

/* A write to the device may reach the addresses from its own to this one. */
static inline unsigned device_last_reached(const struct device *device)
{
    return device->reaches_all ? UNIT_COUNT - 1 : device->address;
}

static inline bool device_learns_timeout(const struct device *device)
{
    return device->config.timeout_kind == TIMEOUT_LEARNT;
}

/* Returns its configured timeout, or the one that has been learnt. */
time_us device_timeout_us(const struct device *device);

/* Returns how long after its timeout a frame may still be answered. */
time_us device_late_window_us(const struct device *device);

/* True if the device has `max_silence` or an owner. It may then have a watchdog, and must not be
 * left alone for long. */
bool device_is_watched(const struct device *device);

/* The device is taken to owe no reply. */
void device_note_in_step(struct device *device);

struct rest {
    time_us until;
    time_us length_us;
    enum rest_reason reason;
};

/* Says when the device may next be sent a frame, and why not sooner. `keeps_rhythm` is for a frame
 * whose time no master has chosen, and `may_fail` for one that is tried again if it is lost. */
struct rest device_rest(const struct device *device, bool keeps_rhythm, bool may_fail);
