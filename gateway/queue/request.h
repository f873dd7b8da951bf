/* The gateway's one currency: a request, who asked, and its one answer. A request lives in a slot
 * of its master from submission until its answer has been taken. */
#pragma once

#include "gateway/base/list.h"
#include "gateway/gateway.h"
#include "gateway/queue/ranking.h"
#include "gateway/queue/transaction.h"

/* A write slot is a write whose values are not known yet. It keeps its position among the writes,
 * and is not sent. gateway.h gives the rules. */
enum write_slot {
    WRITE_SLOT_NONE,
    WRITE_SLOT_WAITING,  /* Earlier writes are ahead of it. */
    WRITE_SLOT_HAS_TURN, /* It is the first write to its device, so its values may be read. */
};

struct request {
    struct master *master;
    struct device *device; /* This is NULL if it was answered before it reached one. */
    uint8_t unit;          /* The master gave this unit ID, */
    int32_t tag;           /* and this tag, which it gets back with the answer. */
    enum priority priority;
    enum outcome outcome;
    enum write_slot write_slot;
    const char *refusal; /* This says why it may not be sent, or is NULL. */
    uint64_t client;     /* This stands for the name of its master's rule, or is 0. */
    bool is_read;
    bool is_stop; /* It is a stop (see stop.h), or a read that a stop needs. */
    /* It reads for a write slot or for skip_unchanged, so neither the cache nor another read may
     * answer it. */
    bool for_write_slot;
    bool skips_settle; /* That read does not wait for the last write to settle. */
    /* The core has made that read, and gives its reply to this slot; or NULL. */
    struct request *slot;
    bool awaits_values; /* It is a write slot that its master has yet to fill in. */
    bool saw_old_value; /* A read that skipped settle showed it an old value. */
    bool is_compared;   /* It waits for skip_unchanged to compare it with what the device holds. */
    bool chained;       /* It runs only if the master's request before it has succeeded. */
    bool followed;      /* The master's next request is chained to it. */
    bool abandoned;     /* Nobody waits for the answer. */
    bool cancelled, read_failed, barred, unheard; /* These mean what they do in struct answer. */
    time_us arrived_at;
    time_us ready_at;   /* It is not sent before then. */
    time_us expires_at; /* Its next frame must be sent by then. */

    struct link in_master;  /* It is in a list of its master's, or among the finished, */
    struct link in_queue;   /* in the bus's queue or among its leader's riders, */
    struct link in_reads;   /* and in a bucket of the bus's reads */
    struct link in_writes;  /* or among the bus's writes. */
    struct choice *serving; /* It has a frame under way by this choice; or this is NULL. */
    struct request *leader; /* It shares this read's transaction. */
    struct link riders;
    struct standing standing;
    struct transaction transaction;

    struct pdu pdu, reply;
    uint8_t mask[PDU_DATA_MAX]; /* A write slot knows these bits of its data. */
};

/* Returns what a fault shows of it. That is NULL for a write slot, which has no values. */
static inline const struct pdu *request_shown(const struct request *request)
{
    return request->write_slot == WRITE_SLOT_NONE ? &request->pdu : NULL;
}

/* True if the device, or the cache in its place, gave a normal reply; or a broadcast was sent. */
static inline bool request_succeeded(const struct request *request)
{
    return request->outcome != OUTCOME_PENDING && !pdu_is_exception(&request->reply) &&
           !request->read_failed;
}

/* Takes what a write is known to write. Returns false if its function does not say. */
bool request_pattern(const struct request *write, struct pattern *pattern);
