/* Pairing finds the request that a heard reply belongs to. The ledger decides, as on any bus. These
 * rules make up for the probes that a listening bus cannot send, and the frames that it may miss:
 *
 * - Junk may have been a request to anyone, so each device gets entries that any reply fits.
 * - An entry lasts for the device's timeout.
 * - After a lost frame, each reply fits the request before its own too, for as long as the master
 *   asks for the same size. No probe can end that. So once requests and replies have alternated for
 *   a whole timeout, the lost one is forgotten; unless the replies hold the values that the
 *   request before used to get. */
#pragma once

#include "gateway/line/listen/blocks.h"
#include "gateway/match/ledger.h"

struct pairing {
    uint64_t unknown; /* how many requests all the junk so far may have been */
    time_us junk_at;
    struct pairing_device {
        uint64_t unknown;      /* so many have their entries */
        time_us unknown_until; /* when those expire */
        uint64_t request_id;   /* of its last request, until a reply comes; else 0 */
        uint64_t serial;       /* of that request */

        /* The replies in a row that came just after a request, and went to an older one. */
        unsigned doubts;
        time_us doubted_at;
        /* This is above 0 if more of those replies hold the older request's last values than the
         * newer one's. */
        int lag_votes;
    } devices[UNIT_COUNT];
};

struct bus;

void pairing_note_junk(struct pairing *pairing, size_t length, time_us at);

/* Enters a request into the bus's ledger. */
void pairing_note_request(struct pairing *pairing, struct bus *bus, const struct frame *request,
                          time_us began_at, time_us ended_at);

struct pair {
    enum {
        PAIR_NONE, /* nobody was heard to ask for it */
        PAIR_DOUBTFUL,
        PAIR_CERTAIN
    } kind;
    /* If certain: */
    struct block *block; /* the read whose data it holds, or NULL */
    uint64_t serial;
    time_us asked_at;
};

struct pair pairing_take_reply(struct pairing *pairing, struct bus *bus, struct blocks *blocks,
                               const struct frame *reply, time_us began_at);
