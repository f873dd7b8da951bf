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
    for (size_t i = 0; i < cache->zone_count; i++) {
        free(cache->zones[i].blocks);
        demand_free(&cache->zones[i].demand);
    }
    free(cache->zones);
    cache->zones = NULL;
    cache->zone_count = 0;
    cache->epoch++;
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
        if (!demand_init(&zone->demand, ranges[i].span.count) || !zone->blocks) {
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

/* The parts of a long read were taken at different times. So such a block answers only a read that
 * lies within one part, or the very same read, which the line would cut in the same places. */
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

/* A block is refreshed in the last quarter of its life, or sooner if the line is too slow for that.
 * A master that polls slowly may not ask during that time. So the refresh is also started by the
 * last of its polls that is sure to leave enough time. */
bool cache_note_hit(struct cache_block *block, time_us fetch_us, time_us now)
{
    /* The master that waited for the block was not pausing meanwhile. */
    if (now - block->asked_at > fetch_us + fetch_us / 4)
        block->longest_pause_us = time_max(block->longest_pause_us, now - block->hit_at);
    block->hit_at = now;
    time_us age_us = block->expires_at - block->asked_at;
    time_us lead_us = time_min(age_us / 2, time_max(age_us / 4, 2 * fetch_us));
    time_us period_us = block->longest_pause_us;
    if (period_us * 9 / 8 < age_us)
        lead_us =
            time_max(lead_us, period_us * 5 / 4 + (fetch_us > period_us * 3 / 4 ? fetch_us : 0));
    return !block->refreshing && block->expires_at - now <= lead_us;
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
        /* If `fresh` was meant to refresh this block, it has not covered it. */
        block->refreshing = false;
        i++;
    }
    return zone->block_count < zone->capacity ? &zone->blocks[zone->block_count++] : oldest;
}

void cache_store(struct cache *cache, struct span span, unsigned part, const uint8_t *data,
                 time_us asked_at, uint64_t epoch)
{
    time_us age_us = age_of(cache, span);
    if (age_us == 0 || epoch != cache->epoch || asked_at < cache_settled_at(cache, span))
        return;
    struct cache_zone *zone = first_zone(cache, span);
    struct cache_block fresh = {
        .span = span,
        .part = part,
        .asked_at = asked_at,
        .expires_at = asked_at + age_us,
        .hit_at = asked_at,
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

/* With no room left, the last entry comes to stand for everything. */
void cache_note_settling(struct cache *cache, const struct pdu *write, time_us until, time_us now)
{
    struct settling fresh = {.until = until};
    if (!pdu_write_span(write, &fresh.span))
        fresh.span.count = 0;
    size_t kept = 0;
    for (size_t i = 0; i < cache->settling_count; i++) {
        struct settling old = cache->settling[i];
        if (now < old.until && !(span_equal(old.span, fresh.span) && old.until <= until))
            cache->settling[kept++] = old;
    }
    if (kept == CACHE_SETTLING_MAX)
        fresh = (struct settling){.until = time_max(until, cache->settling[--kept].until)};
    cache->settling[kept] = fresh;
    cache->settling_count = kept + 1;
}

time_us cache_settled_at(const struct cache *cache, struct span span)
{
    time_us settled_at = LONG_AGO;
    for (size_t i = 0; i < cache->settling_count; i++) {
        const struct settling *settling = &cache->settling[i];
        if (settling->span.count == 0 || span_overlaps(settling->span, span))
            settled_at = time_max(settled_at, settling->until);
    }
    return settled_at;
}

void cache_empty(struct cache *cache)
{
    cache->epoch++;
    for (size_t i = 0; i < cache->zone_count; i++)
        cache->zones[i].block_count = 0;
}
