/* One device's cache. It holds whole replies, called blocks, and answers a read from a single
 * one, so nothing is ever stitched together. Memory is taken when it is configured. Finding a block
 * costs a binary search of the ranges and a scan of one range's blocks. */
#pragma once

#include "gateway/cache/demand.h"

enum {
    CACHE_BLOCKS_PER_RANGE_MAX = 64,
    CACHE_SETTLING_MAX = 4,
};

struct cache_block {
    struct span span;
    unsigned part; /* it was read in parts of this size; span.count if in one */
    time_us asked_at, expires_at;
    time_us hit_at, longest_pause_us; /* its latest use, and the longest time between two */
    uint64_t epoch;
    bool keep;
    bool refreshing;
    uint8_t data[PDU_DATA_MAX];
};

/* A configured range, with the blocks that start in it. */
struct cache_zone {
    struct cache_range range;
    struct cache_block *blocks;
    size_t block_count, capacity;
    struct demand demand;
};

/* All zeros is a cache with no ranges. */
struct cache {
    struct cache_zone *zones;
    size_t zone_count;
    /* This counts the writes. A block from an earlier epoch is void, unless it has `keep`. */
    uint64_t epoch;

    /* What was written lately, and may not show yet. A count of 0 stands for everything. */
    struct settling {
        struct span span;
        time_us until;
    } settling[CACHE_SETTLING_MAX];
    size_t settling_count;
};

/* Keeps the contents if the ranges are the same as before. False if memory ran out, which leaves
 * a cache with no ranges. */
bool cache_configure(struct cache *cache, const struct cache_range *ranges, size_t count);
void cache_free(struct cache *cache);

/* True if every address of `span` lies in a configured range. */
bool cache_covers(const struct cache *cache, struct span span);

/* The newest block that can answer a read of `span` now, or NULL. */
struct cache_block *cache_find(struct cache *cache, struct span span, time_us now);

/* Books a read that the block has answered. True if it should be read anew now, which takes
 * `fetch_us`, so that the reads to come will not miss. */
bool cache_note_hit(struct cache_block *block, time_us fetch_us, time_us now);

/* Stores a reply, if the ranges cover `span`, earlier writes to `span` had settled by `asked_at`,
 * and nothing has been written since `epoch`. */
void cache_store(struct cache *cache, struct span span, unsigned part, const uint8_t *data,
                 time_us asked_at, uint64_t epoch);

/* Empties what `write` may have changed. */
void cache_note_write(struct cache *cache, const struct pdu *write);

/* What `write` has changed may not show before `until`. */
void cache_note_settling(struct cache *cache, const struct pdu *write, time_us until, time_us now);

/* Returns when every write to `span` will have settled. This works for a device with no cache
 * ranges too. */
time_us cache_settled_at(const struct cache *cache, struct span span);

void cache_empty(struct cache *cache);

/* The zone that holds all of `span`, or NULL. */
struct cache_zone *cache_zone_of(struct cache *cache, struct span span);
