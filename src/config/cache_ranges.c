#include "src/config/cache_ranges.h"

static bool wins_over(const struct cache_range *a, const struct cache_range *b)
{
    if (a->span.count != b->span.count)
        return a->span.count < b->span.count;
    if (a->age_us != b->age_us)
        return a->age_us < b->age_us;
    return a->keep != b->keep ? b->keep : a->span.first < b->span.first;
}

/* The range that wins at the start of `piece`, or NULL. Shortens `piece` to end where the next
 * range starts or ends. */
static const struct cache_range *winner_of(struct span *piece, const struct cache_range *ranges,
                                           size_t count)
{
    const struct cache_range *winner = NULL;
    for (const struct cache_range *range = ranges; range < ranges + count; range++) {
        if (!span_overlaps(range->span, *piece))
            continue;
        bool has_begun = range->span.first <= piece->first;
        unsigned edge = has_begun ? span_end(range->span) : range->span.first;
        piece->count = count_min(piece->count, edge - piece->first);
        if (has_begun && (!winner || wins_over(range, winner)))
            winner = range;
    }
    return winner;
}

struct array cache_ranges_flatten(struct arena *arena, const struct cache_range *ranges,
                                  size_t count)
{
    struct array flat = {0};
    const struct cache_range *previous = NULL;
    struct cache_range *last = NULL;
    for (enum table table = 0; count && table < TABLE_COUNT; table++) {
        for (unsigned address = 0; address <= UINT16_MAX;) {
            struct span piece = {table, address, TABLE_SIZE - address};
            const struct cache_range *winner = winner_of(&piece, ranges, count);
            if (winner && winner == previous) {
                last->span.count += piece.count;
            } else if (winner) {
                last = array_add(arena, &flat, sizeof *last);
                *last = (struct cache_range){piece, winner->age_us, winner->keep};
            }
            previous = winner;
            address = span_end(piece);
        }
    }
    return flat;
}
