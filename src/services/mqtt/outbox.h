/* Messages that wait for the broker, oldest first. A topic's newer message takes the place of its
 * older one, so the configuration bounds their number however long the broker takes. */
#pragma once

#include "gateway/base/list.h"
#include "gateway/base/time.h"

enum {
    OUTBOX_BUCKETS = 4096,
    OUTBOX_EVENTS_MAX = 256
};

enum message_kind {
    MESSAGE_VALUE,
    MESSAGE_RETAINED,
    MESSAGE_EVENT, /* each counts, so none takes another's place */

    /* The following kinds only come in. */
    MESSAGE_BIRTH,     /* Home Assistant has started. */
    MESSAGE_ANNOUNCED, /* The broker has kept an announcement of ours on this topic. */
    MESSAGE_WITHDRAWN, /* Someone has withdrawn one. */
    MESSAGE_WARNING,   /* The payload is for the log. */
};

/* Freed with free(). */
struct message {
    struct link in_queue;
    struct message *next_in_bucket;
    enum message_kind kind;
    uint64_t key; /* This hashes the topic. Only a message of equal key and topic replaces it. */
    time_us expires_at;
    size_t topic_length, length;
    char *payload; /* followed by a zero */
    char topic[];
};

/* NULL if memory ran out. */
struct message *message_create(enum message_kind kind, const char *topic, const void *payload,
                               size_t length);

struct outbox {
    struct link queue;
    struct message *buckets[OUTBOX_BUCKETS];
    size_t length, events, retained;
    uint64_t dropped; /* replaced, expired, or beyond the limit */
    uint64_t expired;
};

void outbox_init(struct outbox *outbox);

/* Takes over the message. */
void outbox_put(struct outbox *outbox, struct message *message);

/* The oldest that has not expired, or NULL. */
struct message *outbox_take(struct outbox *outbox, time_us now);

void outbox_empty(struct outbox *outbox);
