/* The queue holds the requests that a bus has yet to answer, in the order they came. The masters'
 * windows bound its length.
 *
 * There are two rules of order. One master's requests to a device run in the order they came, and
 * so do all masters' writes to a device. A broadcast counts as going to every device.
 *
 * Reads can share a transaction. The read whose frame is sent is the leader, and the others are its
 * riders. A rider boards its leader, and is set down if it needs a frame of its own after all. */
#pragma once

#include "gateway/queue/request.h"
#include "gateway/queue/scheduler.h"

struct bus;

enum {
    QUEUE_READ_BUCKETS = 256
};

struct queue {
    /* These are linked by in_queue. They include the requests on the line, but no riders. */
    struct link waiting;
    struct link writes;  /* by in_writes */
    size_t length;       /* riders included */
    size_t write_slots;  /* So many of the writes have no values yet. */
    time_us next_expiry; /* no request expires before this */

    uint64_t request_ids; /* So many have been given out. */

    struct unit_set written; /* the addresses to which a write has ever gone */

    /* The reads among `waiting`, by in_reads. Identical ones are in the same bucket. */
    struct link reads[QUEUE_READ_BUCKETS];
};

void queue_init(struct queue *queue);
void queue_add(struct request *request);
void queue_remove(struct request *request);

/* The request no longer waits on the line. Its frame's turn may go on without it. */
void queue_end_serving(struct request *request);

/* A write slot becomes an ordinary write. */
void queue_fill_write_slot(struct request *request);

/* Returns the write that is chained to this one, or NULL. */
struct request *queue_next_in_chain(const struct request *write);

/* Sets the time by which the request's next frame must be sent. */
void queue_set_expiry(struct request *request, time_us expires_at);

/* The request has to wait until `at` for its next frame, or until something is heard. */
void queue_hold(struct request *request, time_us at, enum wait cause);

/* The request sends no further frame, and expires at that time unless something is heard first. */
void queue_hold_to_expire(struct request *request, time_us at, enum wait cause);

/* True if no other request is waiting for the bus. */
bool queue_holds_only(const struct request *request);

bool queue_same_destination(const struct request *a, const struct request *b);

/* These return the request that must run before `request`, or NULL: the first by the rule for one
 * master's requests, and the second by the rule for writes. With `in_flight`, a read need not wait
 * for an earlier read that is already under way. */
struct request *queue_earlier_own(const struct request *request);
struct request *queue_earlier_write(const struct request *request);

/* The request that has to run now if `request` is to get nearer its turn; often itself. */
struct request *queue_first_needed(struct request *request);

/* True if `request` could share the transaction that `leader` is about to begin. */
bool queue_may_ride(const struct request *request, const struct request *leader);
void queue_board(struct request *rider, struct request *leader);

/* Puts the riders that are not identical to their leader back into the queue. */
void queue_set_down(struct request *leader, time_us now);
void queue_set_down_all(struct request *leader, time_us now);

/* Lets every identical read that could run now share `leader`'s transaction. */
void queue_gather(struct request *leader);

/* The request whose frames carry this request_id, or NULL. */
struct request *queue_find(const struct bus *bus, uint64_t request_id);

/* The request's master no longer waits for it. A read that has not started is taken out and freed,
 * and so is a write slot that awaits values. Any other request that has no answer yet is freed once
 * it has one. */
void queue_release(struct request *request);
