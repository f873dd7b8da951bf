/* What a seed draws: the link, the devices' habits, and what each master asks. A plan holds no
 * state, so the same one runs on a plain wire and through the gateway. */
#pragma once

#include "gateway/base/time.h"
#include "tests/simulation/random.h"

#include <stddef.h>

#define MS MILLISECONDS
#define MASTER_TIMEOUT_US (3 * SECONDS)
#define WATCHDOG_US (2 * SECONDS)

enum {
    HALF_S = 75,    /* A run has two halves, and advice is applied between them. */
    WARM_UP_S = 15, /* Right answers do not count in the first seconds of a half. */
    SLAVES_MAX = 3,
    CLIENTS_MAX = 4,
    ASKS_MAX = 16,
    WRITTEN_REGISTER = 900,
    IGNORED_REGISTER = 5000, /* No device has this one. */
    FULL_SHARE = 90
};

#define HALF_US (HALF_S * SECONDS)
#define WARM_UP_US (WARM_UP_S * SECONDS)

enum site_kind {
    SITE_ORDINARY,
    SITE_ODD,
    SITE_SHARED,
    SITE_WATCHDOG,
    SITE_CYCLIC,
    SITE_LOGGER,
    SITE_KINDS
};

enum link_kind {
    LINK_RTU,
    LINK_TCP,
    LINK_RTU_OVER_TCP
};

extern const char *const site_kind_names[SITE_KINDS];
extern const char *const link_kind_names[];

struct period {
    time_us from, to;
};

/* A device's habits. Zero means that it lacks the habit. A moment counts from the start of a half,
 * and comes again in the other half. */
struct habits {
    struct period takes; /* A reply takes a time in this range. */
    enum {
        MEANWHILE_IGNORES,
        MEANWHILE_QUEUES,
        MEANWHILE_BUSY,
    } meanwhile; /* It does this with a frame that comes while it works. */
    enum {
        UNKNOWN_REFUSED,
        UNKNOWN_IGNORED,
        UNKNOWN_AND_PARTS_IGNORED, /* It does not even answer a read of part of a block. */
    } unknown;

    /* These are percentages. */
    unsigned stalls, loses, damages, loses_acknowledgements;
    unsigned says_busy_late; /* It is a far gateway, whose own line is sometimes taken. */

    time_us rest_us;           /* It misses a frame that comes this soon after its own reply. */
    bool restarts;             /* Such a frame also makes it restart. */
    time_us neighbour_rest_us; /* It misses a frame that comes this soon after a neighbour's. */
    time_us sleeps_after_us;   /* It misses the first frame after idling for this long. */

    time_us loses_one_at, repeats_one_at;
    struct period away, slow;

    unsigned slow_block; /* A read of the block that starts here is slow. */
    bool slow_writes, zeros, even_counts, one_word, has_watchdog;
};

/* One request of a master's round. */
struct ask {
    uint8_t unit, function;
    uint16_t first, count;
};

struct client_plan {
    struct ask round[ASKS_MAX];
    size_t length;
    time_us period_us; /* Rounds start this far apart; with 0 it asks back to back. */
    bool same_value;   /* All its writes have one value. */
    unsigned share;    /* It is due this percentage of the right answers that the wire gives it. */
};

struct plan {
    uint64_t seed;
    enum site_kind kind;

    enum link_kind link;
    unsigned baud;
    time_us delay_us; /* The network takes this long each way. */
    time_us cut_at;   /* The far end closes the connection at this moment, unless it is 0. */
    time_us deaf_after_connect_us, busy_after_connect_us;

    struct habits slaves[SLAVES_MAX]; /* The first has address 1. */
    size_t slave_count;
    struct client_plan clients[CLIENTS_MAX];
    size_t client_count;

    time_us pause_us;        /* Masters leave this between an answer and their next request. */
    time_us wire_timeout_us; /* The plain wire waits this long for a reply. */
    bool has_max_silence;    /* The configuration gives unit 1 `max_silence = 1s`. */
};

/* The kind that a seed has, unless the command line chooses one. */
enum site_kind plan_kind_of(uint64_t seed);

void plan_draw(struct plan *plan, uint64_t seed, enum site_kind kind);

/* Prints it without a newline. */
void plan_print(const struct plan *plan);
