/* The requests that a bus has yet to answer, in the order they came, and the two rules of order:
 * one master's requests to a device, and everyone's writes to a device, run in that order. A
 * broadcast counts as going to every device. The masters' windows bound its length. */
#pragma once

#include "gateway/queue/request.h"
#include "gateway/queue/scheduler.h"

struct bus;

enum {
    QUEUE_READ_BUCKETS = 256
};

struct queue {
    struct link waiting; /* by in_queue; the request on the line is among them, its riders not */
    struct link writes;  /* by in_writes */
    size_t length;       /* riders included */
    size_t write_slots;  /* So many of the writes have no values yet. */
    time_us next_expiry; /* no request expires before this */

    struct choice serving; /* Its request has a frame on the line, or is NULL. */
    uint64_t request_ids;  /* So many have been given out. */

    struct unit_set written; /* the addresses to which a write has ever gone */

    /* The reads among `waiting`, by in_reads. Identical ones are in the same bucket. */
    struct link reads[QUEUE_READ_BUCKETS];
};

void queue_init(struct queue *queue);
void queue_add(struct request *request);

/* A write slot becomes an ordinary write. */
void queue_fill_write_slot(struct request *request);

/* Sets the time by which the request's next frame must be sent. */
void queue_set_expiry(struct request *request, time_us expires_at);

/* The request has to wait until `at` for its next frame, or until something is heard. */
void queue_hold(struct request *request, time_us at, enum wait cause);

/* The request fails with 0x0B at that time, unless something is heard first. That may be now. */
void queue_give_up_at(struct request *request, time_us at, enum wait cause, time_us now);

/* True if no other request is waiting for the bus. */
bool queue_holds_only(const struct request *request);
void queue_expire(struct bus *bus, time_us now);

bool queue_same_destination(const struct request *a, const struct request *b);

/* What must run before `request` under each rule, or NULL. */
struct request *queue_earlier_own(const struct request *request);
struct request *queue_earlier_write(const struct request *request);

/* The request that has to run now if `request` is to get nearer its turn; often itself. */
struct request *queue_first_needed(struct request *request);

/* True if `request` could share the transaction that `leader` is about to begin. */
bool queue_may_ride(const struct request *request, const struct request *leader);
void queue_board(struct request *rider, struct request *leader);

/* Puts the riders that are not identical to their leader back into the queue. */
void queue_set_down(struct request *leader, time_us now);

/* Lets every identical read that could run now share `leader`'s transaction. */
void queue_gather(struct request *leader);

/* The request whose frames carry this request_id, or NULL. */
struct request *queue_find(const struct bus *bus, uint64_t request_id);

/* Answers a request and its riders with what is in its `reply`. They may be freed by this. No
 * other request leaves the queue. */
void queue_finish(struct request *request, enum outcome outcome, time_us now);
void queue_fail(struct request *request, enum exception code, time_us now);

/* Does to a request what its transaction says. That may free it. */
void queue_advance(struct request *request, enum progress progress, time_us now);

/* Fails a read that nobody waits for any more. */
void queue_drop(struct request *read, time_us now);

/* Tells the overlay of a write that has been on the line. queue_finish() does so for its own. */
void queue_announce_write(const struct device *target, const struct pdu *write,
                          enum write_result result, time_us now);

/* Fails every request, as the port is gone. */
void queue_fail_all(struct bus *bus, time_us now);

/* Fails every request to one device, none of which is on the line. */
void queue_fail_device(const struct device *device, time_us now);

/* Takes out a write slot or a read that has not started, unanswered; or returns false. */
bool queue_withdraw(struct request *request);
