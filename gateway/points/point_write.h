/* One write of a point, a command or plain registers through the core. It takes its place in the
 * device's order when it starts, so no other write falls between what it reads and what it writes.
 *
 * A write needs a master to itself. Step it whenever gateway_next_master() names that master, and
 * close the master as soon as the write is over. */
#pragma once

#include "gateway/points/failure.h"
#include "gateway/points/points.h"
#include "gateway/points/writing.h"

/* What to write: a point, whose value is the one argument; a command; or else `raw`. */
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
        POINT_WRITE_PREPARING, /* it holds a write slot; it must be aborted if `points` are replaced
                                */
        POINT_WRITE_QUEUED,    /* it runs even if its master is closed */
        POINT_WRITE_OVER,
    } state;
    struct failure failure; /* once it is over: of the kind FAILURE_NONE if all was confirmed */
    bool assumed_off;       /* unknown bits of a word were taken to be off */

    struct write_order order;
    struct master *master;
    struct write_job job;
    struct request *write_slot;
    struct request *read; /* of `need`; or NULL */
    struct reading *need;
    bool skips_settle;    /* that read does not wait out `settle` */
    bool saw_old_value;   /* one that did not showed an old value, so the rest wait */
    uint64_t writes_seen; /* the unit's count when the reads began */
    size_t confirmed;
};

/* Each returns true once the write is over. */
bool point_write_start(struct point_write *write, const struct write_order *order,
                       struct points *points, struct master *master, time_us now);
bool point_write_step(struct point_write *write, struct points *points, time_us now);

/* Ends it as unavailable, for this cause. */
void point_write_abort(struct point_write *write, const char *cause);
