/* A modelled device. It carries out frames in the order they were sent, and each value that it
 * gives is a hash of the device, the register and the frame: no two answers are alike. */
#pragma once

#include "tests/simulation/model/codec.h"

enum {
    RECORDS_MAX = 8192,
    FAVOURITES = 6,
    PROBE_REGISTER = 190,
    FOREIGN_REGISTER = 200, /* only a second master reads from here on */
};

struct world;

/* One frame that the gateway sent to a device. Its index is the moment that values name. */
struct record {
    time_us sent_at;
    struct question *write; /* NULL for a read */
    uint8_t function;
    uint8_t exception; /* or 0 */
    bool carried_out;
    uint16_t first, count;
};

struct slave {
    struct port *port;
    size_t index;
    uint8_t address, unit;
    bool is_broadcast; /* no device, but address 0 */

    enum {
        BUSY_IGNORES,
        BUSY_QUEUES,
        BUSY_OVERTAKES, /* only where replies are numbered */
    } when_busy;
    time_us response_us, late_window_us;
    unsigned hole; /* a register that it lacks */
    bool silent_about_holes, has_loopback, has_length_rule;
    struct span favourites[FAVOURITES]; /* what masters mostly read */
    time_us busy_until, dead_until;

    /* The checker's memory. */
    struct record *records;
    unsigned record_count;
    time_us asked_at;
    struct question *last_question, *last_write;
    unsigned last_write_arrival;
};

/* How a frame came to a device. */
struct hearing {
    const struct message *request;
    struct record *record; /* NULL if it is a second master's */
    time_us ended_at;
    time_us latest_at; /* a reply that cannot begin before this is never sent */
};

void slave_draw(struct world *world, struct slave *slave);

/* Perhaps carries it out, and perhaps puts a reply on the wire. */
void slave_hear(struct world *world, struct slave *slave, struct hearing hearing);

/* A register, or in its lowest bit a coil. */
static inline unsigned slave_value(const struct slave *slave, unsigned function, unsigned address,
                                   unsigned moment)
{
    uint64_t name =
        (uint64_t)slave->unit << 56 | (uint64_t)function << 48 | (uint64_t)address << 32 | moment;
    return scramble(name) & 0xFFFF;
}

/* The reply to a request that the device has no objection to. */
void slave_compose(const struct slave *slave, const uint8_t *pdu, size_t length, unsigned moment,
                   struct message *reply);
