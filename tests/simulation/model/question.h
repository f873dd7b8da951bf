/* A master's request as the model made it, and all that was seen of it since. A write carries its
 * own number as its value, so it can be told on the line. */
#pragma once

#include "tests/simulation/model/slave.h"

struct question {
    unsigned id;
    struct client *client;
    unsigned connection;
    struct slave *slave; /* NULL if the unit is not mapped */
    uint8_t unit, length, pdu[28];
    bool is_write;    /* or of a wrong length, which has to count as one */
    struct span span; /* what it reads, or else writes; count 0 if it does not say */

    struct question *next_of_client, *previous_at_slave;
    struct question *chain_first, *chained_to;
    struct question *repeated_by; /* the latest with the very same PDU */

    size_t end_in_outbox;
    time_us arrived_at; /* of its last byte; NEVER until then */
    unsigned arrival;   /* counts up in the order of arriving */
    unsigned taken_by;  /* no later arrival than this can have overtaken it; 0 while unknown */
    bool taken_at_once;
    unsigned records_before; /* its slave's, when it arrived */
    bool from_unruly;        /* its master may stop reading, or give up */
    bool optional;           /* the gateway may rightly leave it unanswered */
    bool must_run;

    unsigned parts_sent, parts_run; /* of a write: one, but one a register in ISO 1745 */
    uint8_t objection;              /* the device's exception, or 0 */
    bool acknowledged;
    time_us sent_at;
    uint64_t reply_print;
    time_us answered_at; /* NEVER until then */
    bool succeeded;
};

enum question_kind {
    QUESTION_ANY,
    QUESTION_OF_KNOWN_LENGTH, /* and none that a listener leaves unanswered */
    QUESTION_REGISTER_READ,
    QUESTION_REGISTER_WRITE,
};

struct span question_draw_span(struct random *random, const struct slave *slave);

/* `slave` is NULL for any unit at all. */
struct question *question_draw(struct world *world, struct client *client, struct slave *slave,
                               enum question_kind kind);

/* The same write again, as a master sends it after a failure. */
struct question *question_repeat(struct world *world, struct question *original);

/* The latest write that this PDU can be, or be a part of; or NULL. */
struct question *question_of_write(struct world *world, const struct message *message);

/* The frames that it takes if all goes well, at the most. */
unsigned question_parts(const struct question *question);

/* Its last byte has been handed to the gateway. */
void question_arrive(struct world *world, struct question *question, time_us at);
