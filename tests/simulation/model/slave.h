/* A modelled device. It carries out frames in the order they were sent, and each value that it
 * gives is a hash of the device, the register and the frame: no two answers are alike. */
#pragma once

#include "tests/simulation/model/habits.h"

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
    bool acknowledged; /* with exception 5, before its reply */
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
    struct uart_setting uart; /* all zeros for the bus's */
    time_us response_us, late_window_us;
    unsigned hole; /* a register that it lacks */
    bool has_loopback, has_length_rule;
    struct habits habits;
    struct span favourites[FAVOURITES]; /* what masters mostly read */
    time_us busy_until, dead_until;
    time_us works_until;        /* on a reply that it has announced */
    time_us lag_us, lags_until; /* for a while, every reply is late by the same time */

    /* The checker's memory. */
    struct record *records;
    unsigned record_count;
    time_us asked_at;
    struct question *last_question, *last_write;
    unsigned last_write_arrival;
    time_us heard_at, ignored_at; /* It last gave a clean reply then, and last ignored a frame. */
    time_us rested_at;            /* It was last asked after a long rest then. */
    unsigned unheard_frames;      /* So many have gone to it since its last clean reply. */
    time_us long_silent_at;       /* A run of three or more such frames last ended then. */
    unsigned failures_in_doubt;   /* So many requests have failed on a sound line since: */
    time_us doubt_since;
    uint64_t timed_resyncs;
    bool has_late_window;   /* Without that key, a silence of 3 s may end all doubt. */
    bool has_spoken;        /* the gateway has had a reply from it, whole and in time */
    bool has_been_late;     /* past its timeout, as behind a reply that it had announced */
    unsigned repeats_heard; /* So many of its repeats have shown themselves for what they are, */
    unsigned repeats_known; /* and the gateway has to allow for so many more. */
    time_us misled_until;   /* a repeat that came before that may be passing for an answer */
};

/* How a frame came to a device. */
struct hearing {
    const struct message *request;
    struct record *record; /* NULL if it is a second master's */
    time_us ended_at;
    time_us latest_at; /* a reply that cannot begin before this is never sent */
};

void slave_draw(struct world *world, struct slave *slave);

/* True if each reply names its request, and so may come in any order and as late as it likes. */
bool slave_keeps_ids(const struct slave *slave);

/* False if it meets this request with silence, on the best of lines. */
bool slave_would_answer(const struct slave *slave, const uint8_t *pdu, size_t length);

/* Whether its reply to this read has four bytes a register. */
static inline bool slave_reads_wide(const struct slave *slave, const uint8_t *pdu)
{
    return slave->habits.wide_registers && (pdu[0] == 3 || pdu[0] == 4) &&
           get16(pdu + 1) >= WIDE_REGISTER;
}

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
