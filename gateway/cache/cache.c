#include "gateway/cache/cache.h"

#include <stdlib.h>
#include <string.h>

static bool has_ranges(const struct cache *cache, const struct cache_range *ranges, size_t count)
{
    if (count != cache->zone_count)
        return false;
    for (size_t i = 0; i < count; i++) {
        const struct cache_range *range = &cache->zones[i].range;
        if (!span_equal(range->span, ranges[i].span) || range->age_us != ranges[i].age_us ||
            range->keep != ranges[i].keep)
            return false;
    }
    return true;
}

void cache_free(struct cache *cache)
{
    for (size_t i = 0; i < cache->zone_count; i++)
        free(cache->zones[i].blocks);
    free(cache->zones);
    *cache = (struct cache){.epoch = cache->epoch + 1};
}

bool cache_configure(struct cache *cache, const struct cache_range *ranges, size_t count)
{
    if (has_ranges(cache, ranges, count))
        return true;
    cache_free(cache);
    if (count == 0)
        return true;
    cache->zones = calloc(count, sizeof *cache->zones);
    if (!cache->zones)
        return false;
    for (size_t i = 0; i < count; i++) {
        struct cache_zone *zone = &cache->zones[cache->zone_count++];
        zone->range = ranges[i];
        zone->capacity = count_min(ranges[i].span.count, CACHE_BLOCKS_PER_RANGE_MAX);
        zone->blocks = malloc(zone->capacity * sizeof *zone->blocks);
        demand_init(&zone->demand);
        if (!zone->blocks) {
            cache_free(cache);
            return false;
        }
    }
    return true;
}

/* The zone that holds the first address of `span`, or NULL. */
static struct cache_zone *first_zone(const struct cache *cache, struct span span)
{
    size_t low = 0;
    size_t high = cache->zone_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        struct span range = cache->zones[middle].range.span;
        if (range.table < span.table ||
            (range.table == span.table && span_end(range) <= span.first))
            low = middle + 1;
        else if (range.table > span.table || range.first > span.first)
            high = middle;
        else
            return &cache->zones[middle];
    }
    return NULL;
}

struct cache_zone *cache_zone_of(struct cache *cache, struct span span)
{
    struct cache_zone *zone = first_zone(cache, span);
    return zone && span_contains(zone->range.span, span) ? zone : NULL;
}

/* The least age of the adjoining ranges that `span` lies in; 0 if it leaves them. */
static time_us age_of(const struct cache *cache, struct span span)
{
    const struct cache_zone *zone = first_zone(cache, span);
    if (!zone)
        return 0;
    time_us age_us = zone->range.age_us;
    for (unsigned end = span_end(zone->range.span); end < span_end(span);
         end = span_end(zone->range.span)) {
        zone++;
        if (zone == cache->zones + cache->zone_count || zone->range.span.table != span.table ||
            zone->range.span.first != end)
            return 0;
        age_us = time_min(age_us, zone->range.age_us);
    }
    return age_us;
}

bool cache_covers(const struct cache *cache, struct span span)
{
    return age_of(cache, span) > 0;
}

static bool is_valid(const struct cache *cache, const struct cache_block *block, time_us now)
{
    return now < block->expires_at && (block->keep || block->epoch == cache->epoch);
}

/* Of a block read in parts, give only what lies in one part, or the very read that the line would
 * cut in the same places again. */
static bool can_answer(const struct cache_block *block, struct span span)
{
    if (!span_contains(block->span, span))
        return false;
    unsigned offset = (span.first - block->span.first) % block->part;
    return offset + span.count <= block->part || span_equal(block->span, span);
}

struct cache_block *cache_find(struct cache *cache, struct span span, time_us now)
{
    struct cache_zone *zone = first_zone(cache, span);
    struct cache_block *newest = NULL;
    for (size_t i = 0; zone && i < zone->block_count; i++) {
        struct cache_block *block = &zone->blocks[i];
        if (is_valid(cache, block, now) && can_answer(block, span) &&
            (!newest || block->asked_at > newest->asked_at))
            newest = block;
    }
    return newest;
}

/* Drops the blocks that are void or that `fresh` replaces, then the oldest if there is no room. */
static struct cache_block *make_room(const struct cache *cache, struct cache_zone *zone,
                                     const struct cache_block *fresh)
{
    struct cache_block *oldest = zone->blocks;
    for (size_t i = 0; i < zone->block_count;) {
        struct cache_block *block = &zone->blocks[i];
        bool replaced = block->asked_at <= fresh->asked_at &&
                        block->expires_at <= fresh->expires_at && block->keep == fresh->keep &&
                        can_answer(fresh, block->span);
        if (replaced || !is_valid(cache, block, fresh->asked_at)) {
            *block = zone->blocks[--zone->block_count];
            continue;
        }
        if (block->asked_at < oldest->asked_at)
            oldest = block;
        block->refreshing = false; /* if this was its refresh, it did not cover it */
        i++;
    }
    return zone->block_count < zone->capacity ? &zone->blocks[zone->block_count++] : oldest;
}

void cache_store(struct cache *cache, struct span span, unsigned part, const uint8_t *data,
                 time_us asked_at, uint64_t epoch)
{
    time_us age_us = age_of(cache, span);
    if (age_us == 0 || epoch != cache->epoch)
        return;
    struct cache_zone *zone = first_zone(cache, span);
    struct cache_block fresh = {
        .span = span,
        .part = part,
        .asked_at = asked_at,
        .expires_at = asked_at + age_us,
        .epoch = epoch,
        .keep = zone->range.keep && span_contains(zone->range.span, span),
    };
    memcpy(fresh.data, data, span_bytes(span));
    *make_room(cache, zone, &fresh) = fresh;
}

void cache_note_write(struct cache *cache, const struct pdu *write)
{
    cache->epoch++;
    struct span written;
    if (!pdu_write_span(write, &written))
        return;
    for (size_t i = 0; i < cache->zone_count; i++)
        if (span_overlaps(cache->zones[i].range.span, written))
            cache->zones[i].block_count = 0;
}

void cache_empty(struct cache *cache)
{
    cache->epoch++;
    for (size_t i = 0; i < cache->zone_count; i++)
        cache->zones[i].block_count = 0;
}
