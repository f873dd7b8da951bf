/* The fallback sends a device's on_owner_lost, as a chain of stops. These are the only writes that
 * the gateway ever repeats. All tries have the same request IDs, so a late reply to one try also
 * counts as the answer to the next. */
#pragma once

#include "gateway/queue/request.h"

struct fallback {
    struct device *device;
    struct master *master; /* It has one try under way at most. */
    uint64_t first_id; /* The chain's request IDs count from this, which is 0 if nothing is owed. */
    uint64_t writes_hash; /* Those IDs stand for these writes. */
    size_t unconfirmed;   /* So many writes of the current try have not been acknowledged. */
    time_us failed_at;    /* The last try failed then, */
    bool met_silence;     /* perhaps unanswered, */
    time_us pause_us;     /* and the next follows so much later. This is 0 before the first. */
};

enum fallback_result {
    FALLBACK_GOES_ON,
    FALLBACK_ACKNOWLEDGED,
    FALLBACK_REFUSED, /* The device has answered with exception 1, 2 or 3. */
};

/* Returns false if memory ran out. */
bool fallback_init(struct fallback *fallback, struct device *device, time_us now);
void fallback_free(struct fallback *fallback);

/* The device's configuration has on_owner_lost, and that is owed from now on. No reply to an
 * earlier try counts. */
void fallback_begin(struct fallback *fallback, time_us now);

/* on_owner_lost is still owed after a reload. It begins anew if the reload has changed its writes
 * or its bus. */
void fallback_resume(struct fallback *fallback, time_us now);

/* on_owner_lost is no longer owed. A try that has begun on the line is still completed. */
void fallback_call_off(struct fallback *fallback, time_us now);

/* A request to the device has finished, which may be part of a try. */
enum fallback_result fallback_note_end(struct fallback *fallback, const struct request *request,
                                       time_us now);

/* Starts a try if one is due, and returns when to call again. */
time_us fallback_step(struct fallback *fallback, time_us now);
