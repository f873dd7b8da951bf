/* One write of a point, a command or plain registers through the core. It takes its place in the
 * device's order when it starts, so no other write falls between what it reads and what it writes.
 *
 * A write needs a master to itself. Step it whenever gateway_next_master() names that master, and
 * close the master as soon as the write is over. */
#pragma once

#include "gateway/points/failure.h"
#include "gateway/points/points.h"
#include "gateway/points/writing.h"

/* What to write: a point, whose value is the one argument; a command; or else `raw`, which is a
 * well-formed request of function 5, 6, 15 or 16. */
struct write_order {
    uint8_t unit;
    const struct point *point;
    const struct command *command;
    struct pdu raw;
    struct argument arguments[COMMAND_STEPS_MAX]; /* their text must outlast the write */
    size_t argument_count;

    /* For the other bits of a write-only word, while they are unknown. */
    enum others {
        OTHERS_OFF_AT_FIRST, /* off if no master has written it yet; else refuse */
        OTHERS_OFF,
        OTHERS_KEEP, /* refuse */
    } others;
};

struct point_write {
    enum {
        POINT_WRITE_SCALING,   /* It holds a write slot, and needs its profile for a scale. */
        POINT_WRITE_RECALLING, /* It holds a write slot, and waits to fill in a write-only word. */
        POINT_WRITE_QUEUED,    /* It runs even if its master is closed. */
        POINT_WRITE_OVER,
    } state;
    struct failure
        failure;      /* Once it is over, this has the kind FAILURE_NONE if all was confirmed. */
    bool assumed_off; /* Unknown bits of a word were taken to be off. */
    bool is_stop;

    struct write_order order;
    struct master *master;
    struct write_job job;
    const struct device *device; /* The unit led to this when the write began. */
    struct request *write_slot;
    struct request *read; /* This reads `scale`, or is NULL. */
    struct reading *scale;
    size_t confirmed;
};

/* True if the order is sure to be a stop. `profile` is its unit's, and may be NULL for a raw one.
 */
bool write_order_is_stop(const struct write_order *order, const struct profile *profile);

/* Each returns true once the write is over. */
bool point_write_start(struct point_write *write, const struct write_order *order,
                       struct points *points, struct master *master, time_us now);
bool point_write_step(struct point_write *write, struct points *points, time_us now);

/* True if it must be aborted when `points` are replaced. */
static inline bool point_write_needs_profile(const struct point_write *write)
{
    return write->state == POINT_WRITE_SCALING;
}

/* Ends it as unavailable, for this cause. A stop is still sent, and a value of it that lacks its
 * scale stays as the device has it. */
void point_write_abort(struct point_write *write, struct points *points, const char *cause);
