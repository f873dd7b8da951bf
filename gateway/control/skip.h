/* Two kinds of write are acknowledged and not sent: those of a client with access = ignore-writes,
 * and those that would change nothing in a skip_unchanged range. A stop is never skipped in either
 * way. */
#pragma once

#include "gateway/master/route.h"

/* Why a client with ignore-writes gets an exception for this write; NULL if it can be dropped. */
const char *skip_refusal(struct target target, const struct pdu *write);

/* Answers a write that skip_refusal() has passed. */
void skip_drop(struct request *write, struct target target, time_us now);

/* A write in a skip_unchanged range waits, when its turn has come, for a read of the same
 * addresses. Any doubt ends with the write being sent. */
struct comparison {
    struct master *master; /* NULL until the device has such a range */
    struct request *read;  /* or NULL */
    uint64_t arrival;      /* That read is for the write with this number in the ranking. */
    uint64_t epoch;        /* The device's cache had this epoch when the read was made. */
    time_us rests_until;   /* A read has gone unanswered, so no write is compared until then. */
    uint64_t skipped;
};

/* Takes the memory that `config` needs. False if there is none. */
bool skip_prepare(struct device *device, const struct device_config *config, time_us now);
void skip_free(struct comparison *comparison);

/* The request is about to join the queue. A write in such a range is marked to wait. */
void skip_note_arrival(struct request *request);

/* Does what is due, and returns when to call again. */
time_us skip_step(struct device *device, time_us now);
