/* A transaction is the frames that one request becomes. That is usually one. It is more when the
 * request is split into parts or tried again, and a wider one where the cache gains by it. A
 * write's frame is sent once, whatever happens. */
#pragma once

#include "gateway/config.h"

struct request;

/* A miss says why a frame's turn has not brought its request an answer. */
enum miss {
    MISS_NONE,
    MISS_SILENCE,
    MISS_OVERDUE,  /* The wait ended before the timeout. */
    MISS_GARBLED,  /* Something came that was damaged, did not fit, or was another frame's. */
    MISS_BUSY,     /* The device said "busy", perhaps to another frame. */
    MISS_CUT_OFF,  /* The port or the connection was lost. */
    MISS_PROGRESS, /* The device answered a probe, or gave a reply that may be an older frame's. */
    MISS_FINAL,    /* Another try would fare no better. */
};

enum wait {
    WAIT_LINE,
    WAIT_DOUBT, /* A late reply could pass for its answer. */
    WAIT_REPLY, /* Its time is up, but its reply is still taken if it comes. */
};

struct transaction {
    bool is_refresh;  /* The cache has asked for it. */
    bool is_test;     /* It tests an offline device. */
    bool has_one_try; /* It gets no retry, whatever `retries` says. */
    bool is_cacheable;
    bool started; /* A frame has gone out for it, perhaps only a probe. */
    bool sent;    /* A frame of its own has gone out. */
    /* The device has shown some sign of life, or the connection is to blame for the miss. */
    bool heard;
    bool may_merge; /* Other reads can be cut from the reply to its part. */
    bool narrow;    /* It is not to be widened. */

    bool was_converted; /* It has been sent as function 15 or 16, in place of 5 or 6. */
    /* Its frame gets this request ID, as the earlier tries of on_owner_lost did; or this is 0. */
    uint64_t shared_id;

    struct span part;   /* Its count is 0 if the request goes as it is. */
    unsigned done;      /* The parts before it held so many registers or bits, */
    unsigned part_size; /* and so many each. */
    unsigned busy_replies;

    /* These start afresh with each part. */
    struct tries {
        uint64_t request_id; /* This is 0 until the part is sent. */
        unsigned frames, failures, overdue;
        enum miss last_miss;
        time_us began_at; /* The part had its first turn then, or it is NEVER. */
        time_us limit_at; /* It fails then at the latest. */
        time_us spent_us; /* The line has waited so long for it in vain. */
    } tries;
    enum wait waits_for;
    time_us not_before;

    time_us first_sent_at;
    uint64_t cache_epoch; /* The device's cache had this epoch at that time. */
    time_us line_us;
    time_us left_at; /* Its master hung up then, or it is NEVER. */
};

#define TRIES_AT_FIRST ((struct tries){.began_at = NEVER, .limit_at = NEVER})
#define TRANSACTION_AT_FIRST \
    ((struct transaction){.tries = TRIES_AT_FIRST, .not_before = LONG_AGO, .left_at = NEVER})

/* The request has its turn on the line. This makes the PDU that it would send next. */
void transaction_next_pdu(struct request *request, struct pdu *pdu, time_us now);

/* True if the device is known to answer the request, or the part in hand. */
bool transaction_is_familiar(const struct request *request);

/* Returns roughly the line time that it will take. */
time_us transaction_estimate_us(const struct request *request);

/* Its next PDU has been sent, or a probe instead. */
void transaction_note_sent(struct request *request, const struct pdu *sent, bool probe,
                           time_us now);

enum progress {
    PROGRESS_WAITS,    /* It needs another turn on the line. */
    PROGRESS_ANSWERED, /* Its `reply` is complete. */
    PROGRESS_FAILED,
};

enum progress transaction_take_reply(struct request *request, struct pdu *reply, time_us now);

/* The connection was lost while the request's frame was one of several. That costs it no try. */
void transaction_take_shared_loss(struct request *request);

/* A frame of the request's, or a probe for it, has had its turn and has taken `spent_us`. */
void transaction_take_miss(struct request *request, bool probe, enum miss miss, time_us spent_us,
                           time_us now);

/* A read that goes in parts starts again, since another device may answer the rest. */
void transaction_forget_parts(struct request *request);

/* True if the request is a read, and `retries` would still allow it a frame after `failures` more
 * failed ones. -1 forgives one failure. */
bool transaction_has_try(const struct request *request, int failures);

/* True if its next frame may go without a learnt pause, to see whether that is still needed. */
bool transaction_may_test(const struct request *request);
