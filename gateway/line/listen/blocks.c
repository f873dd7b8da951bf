#include "gateway/line/listen/blocks.h"

#include <string.h>

enum {
    PERIOD_SMOOTHING = 8
};

struct block *blocks_find(struct blocks *blocks, uint8_t address, struct span span)
{
    for (size_t i = 0; i < blocks->count; i++)
        if (blocks->at[i].address == address && span_equal(blocks->at[i].span, span))
            return &blocks->at[i];
    return NULL;
}

static struct block *make_room(struct blocks *blocks)
{
    if (blocks->count < HEARD_BLOCKS_MAX)
        return &blocks->at[blocks->count++];
    struct block *stalest = blocks->at;
    for (size_t i = 0; i < blocks->count; i++)
        if (blocks->at[i].requested_at < stalest->requested_at)
            stalest = &blocks->at[i];
    return stalest;
}

void blocks_note_request(struct blocks *blocks, uint8_t address, struct span span, uint64_t serial,
                         time_us at)
{
    struct block *block = blocks_find(blocks, address, span);
    if (block) {
        time_us change_us = at - block->requested_at - block->period_us;
        block->period_us +=
            change_us /
            (time_us)(block->requests < PERIOD_SMOOTHING ? block->requests : PERIOD_SMOOTHING);
    } else {
        /* It knows nothing of earlier writes, so it takes no reply to an earlier request. */
        block = make_room(blocks);
        *block = (struct block){address, span, .asked_at = LONG_AGO, .write_serial = serial - 1};
    }
    block->requests++;
    block->requested_at = at;
}

void block_store(struct block *block, const uint8_t *data, uint64_t serial, time_us asked_at)
{
    block->replies++;
    if (serial <= block->write_serial)
        return;
    block->asked_at = asked_at;
    memcpy(block->data, data, span_bytes(block->span));
    memset(block->dropped, 0, sizeof block->dropped);
}

void blocks_drop(struct blocks *blocks, int address, const struct span *span, uint64_t serial)
{
    for (struct block *block = blocks->at; block < blocks->at + blocks->count; block++) {
        struct span touched = span ? *span : block->span;
        if ((address != NONE && block->address != address) || !span_overlaps(touched, block->span))
            continue;
        block->write_serial = serial;
        unsigned end = count_min(span_end(touched), span_end(block->span));
        for (unsigned at = count_max(touched.first, block->span.first); at < end; at++)
            bit_set(block->dropped, at - block->span.first);
    }
}

static bool has_dropped(const struct block *block, struct span span)
{
    for (unsigned at = span.first; at < span_end(span); at++)
        if (bit_get(block->dropped, at - block->span.first))
            return true;
    return false;
}

const struct block *blocks_answer(const struct blocks *blocks, uint8_t address, struct span span,
                                  time_us since, const char **why)
{
    const struct block *newest = NULL;
    for (const struct block *block = blocks->at; block < blocks->at + blocks->count; block++)
        if (block->address == address && span_contains(block->span, span) &&
            (!newest || block->asked_at > newest->asked_at))
            newest = block;
    if (!newest)
        *why = "no single read of the other master covers it; mbgate status lists what it reads";
    else if (newest->asked_at == LONG_AGO)
        *why = "no reply to that read has been certain yet";
    else if (newest->asked_at < since)
        *why =
            "the last certain reply is older than max_age; raise that if the other master is slow";
    else if (has_dropped(newest, span))
        *why = "it has been written since it was last read";
    else
        return newest;
    return NULL;
}
