/* One poll: the points and spans of a unit that share a period, read round after round into the
 * store.
 *
 * A round has one request out at a time, and ends at the first that gets no reply. Its plan starts
 * as the fewest reads. Where the device refuses one, the plan keeps the shorter reads that work and
 * leaves out the rest, until it is time to try again. A span is asked for whole in every round. */
#pragma once

#include "gateway/base/list.h"
#include "gateway/points/reading.h"
#include "gateway/points/virtual.h"

struct poll {
    uint8_t unit;
    time_us period_us;
    const struct point **points;
    size_t point_count;
    struct span *spans;
    size_t span_count;

    uint64_t rounds, skipped;
    size_t refused;         /* points that the plan leaves out */
    bool is_behind;         /* its rounds succeed, but take longer than its period */
    struct failure failure; /* the last round's latest, refusals aside */

    /* The rest is private. */
    struct link in_round; /* its owner's list of those under way */
    time_us due_at, began_at, noted_at, heard_at;
    uint64_t skipped_before; /* when this round began */
    unsigned late_rounds;    /* in a row */

    const struct profile *profile;
    const struct device *device; /* NULL for a virtual unit */
    struct master *master;
    struct request *request; /* or NULL */
    bool is_overheard;       /* its bus only listens */
    unsigned max_read;
    struct read_plan plan;
    time_us *asked_at; /* for each of the plan's readings */
    size_t stored;     /* of those, in this round */
    bool is_cut_short;
    time_us replan_at, patience_us;
    uint64_t outages;
};

/* False if memory ran out; it must be freed all the same. */
bool poll_init(struct poll *poll, const struct gateway_config *gateway,
               const struct values_config *config, uint8_t unit, time_us period_us);

/* Its master must have been closed. */
void poll_free(struct poll *poll);

void poll_begin_round(struct poll *poll, time_us now);

/* Takes the answer to its request, if that has come. False if it has not, or there is none. */
bool poll_take_answer(struct poll *poll);

/* Sends the round's next request, unless one is out or its master has no room. */
void poll_ask(struct poll *poll, time_us now);

bool poll_round_is_over(const struct poll *poll);

/* Stores what the round has brought since the last call, so that no value waits for a slow request
 * after it. False if it is too soon for that. */
bool poll_store(struct poll *poll, struct store *store, const struct virtual_units *virtuals,
                time_us now);

/* How many of its spans have been read within the last few periods. */
size_t poll_fresh_spans(const struct poll *poll, const struct store *store, time_us now);

void poll_end_round(struct poll *poll, struct notes notes, time_us now);
