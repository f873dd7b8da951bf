/* What another master reads on a listening bus, and the last reply to each read. A read is answered
 * from a single block, so nothing is ever stitched together. Finding one scans them all. */
#pragma once

#include "gateway/inspect.h"

struct block {
    uint8_t address;
    struct span span;
    uint64_t requests, replies;
    time_us requested_at, period_us; /* the latest request; the smoothed time between two, or 0 */

    time_us asked_at; /* the request that `data` answers; LONG_AGO while there is none */
    uint8_t data[PDU_DATA_MAX];

    /* Writes. `serial`s are those of the requests in the ledger. */
    uint64_t write_serial;         /* of the last that touched it */
    uint8_t dropped[PDU_DATA_MAX]; /* a bit for each address that one has touched since asked_at */
};

struct blocks {
    size_t count;
    struct block at[HEARD_BLOCKS_MAX]; /* with no room, the one that was asked longest ago goes */
};

/* NULL if exactly that read has not been heard. */
struct block *blocks_find(struct blocks *blocks, uint8_t address, struct span span);

/* A request that has this serial. */
void blocks_note_request(struct blocks *blocks, uint8_t address, struct span span, uint64_t serial,
                         time_us at);

/* The reply to the request with this serial. One that a write has overtaken is not kept. */
void block_store(struct block *block, const uint8_t *data, uint64_t serial, time_us asked_at);

/* Drops the values in `span`, or all if that is NULL; of every device if `address` is NONE. */
void blocks_drop(struct blocks *blocks, int address, const struct span *span, uint64_t serial);

/* The newest block that can answer a read and was asked after `since`. Otherwise NULL, and `*why`
 * says what is missing. */
const struct block *blocks_answer(const struct blocks *blocks, uint8_t address, struct span span,
                                  time_us since, const char **why);
