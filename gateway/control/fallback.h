/* Sending a device's on_owner_lost. Its writes go as one chain at high priority, and are the only
 * ones that the gateway ever repeats: until the device acknowledges them all or refuses one, or
 * they are called off. Where a write keeps some bits of a word, the word is read first. */
#pragma once

#include "gateway/queue/request.h"

struct fallback {
    struct device *device;
    struct master *master;
    const struct ownership_config *config; /* or NULL */
    bool owed;
    time_us retry_at, pause_us;

    /* The try in hand. */
    enum {
        FALLBACK_IDLE,
        FALLBACK_PREPARING, /* it holds `slot` */
        FALLBACK_QUEUED,
        FALLBACK_ENDING, /* the answers that are still to come do not matter */
    } state;
    struct request *slot;
    size_t prepared; /* so many of `writes` have their values */
    struct pdu writes[MASTER_WINDOW];
};

/* False if memory ran out. */
bool fallback_init(struct fallback *fallback, struct device *device, time_us now);
void fallback_free(struct fallback *fallback);

/* What is owed stays owed, if `config` still has something to send. */
void fallback_configure(struct fallback *fallback, const struct ownership_config *config,
                        time_us now);

/* False if there is nothing to send. */
bool fallback_begin(struct fallback *fallback, time_us now);

/* A try that has begun on the line is still completed. */
void fallback_call_off(struct fallback *fallback, time_us now);

/* Does what is due, and returns when to call again. */
time_us fallback_step(struct fallback *fallback, time_us now);
