/* Which addresses of a device can be read, and which of them each point needs in one request. */
#include "src/config/profile/draft.h"

/* A bit for each address of each table. */
struct address_set {
    uint8_t bits[TABLE_COUNT][TABLE_SIZE / 8];
};

static void mark(struct address_set *set, struct span span, bool member)
{
    for (unsigned address = span.first; address < span_end(span); address++) {
        uint8_t *byte = &set->bits[span.table][address / 8], bit = (uint8_t)(1U << address % 8);
        *byte = member ? *byte | bit : *byte & (uint8_t)~bit;
    }
}

static struct span aligned(const struct profile *profile, struct span span)
{
    unsigned step = table_holds_bits(span.table) ? 1 : profile->align;
    unsigned first = span.first - span.first % step,
             end = (span_end(span) + step - 1) / step * step;
    return (struct span){span.table, first, end - first};
}

static void mark_all(struct address_set *set, const struct array *spans)
{
    for (size_t i = 0; i < spans->count; i++)
        mark(set, ((const struct span *)spans->items)[i], true);
}

static void mark_points(struct address_set *set, const struct profile *profile, enum access access,
                        bool member)
{
    for (size_t i = 0; i < profile->point_count; i++)
        if (profile->points[i].access == access)
            mark(set, aligned(profile, profile->points[i].span), member);
}

static const struct span *spans_of(struct arena *arena, const struct address_set *set,
                                   size_t *count)
{
    struct array spans = {0};
    for (enum table table = 0; table < TABLE_COUNT; table++) {
        for (struct span span = {table, 0, 0}; span.first < TABLE_SIZE; span.count = 0) {
            while (span_end(span) < TABLE_SIZE && bit_get(set->bits[table], span_end(span)))
                span.count++;
            if (span.count)
                *(struct span *)array_add(arena, &spans, sizeof span) = span;
            span.first = span_end(span) + 1;
            while (span.first < TABLE_SIZE && set->bits[table][span.first / 8] == 0)
                span.first += 8 - span.first % 8;
        }
    }
    *count = spans.count;
    return spans.items;
}

/* An address with a read-write point in it is not read-only, whatever else lies there. */
static void publish_spans(struct profile_draft *draft)
{
    struct profile *profile = &draft->profile;
    struct address_set set = {{{0}}};
    mark_all(&set, &draft->read_only);
    mark_points(&set, profile, ACCESS_READ_ONLY, true);
    mark_points(&set, profile, ACCESS_READ_WRITE, false);
    profile->read_only = spans_of(&draft->arena, &set, &profile->read_only_count);
    mark_all(&set, &draft->readable);
    mark_points(&set, profile, ACCESS_READ_WRITE, true);
    profile->readable = spans_of(&draft->arena, &set, &profile->readable_count);
}

static bool is_readable(const struct profile *profile, struct span span)
{
    for (size_t i = 0; i < profile->readable_count; i++)
        if (span_contains(profile->readable[i], span))
            return true;
    return false;
}

static void join_exponent(const struct profile *profile, const struct section *section,
                          struct point *point)
{
    struct span own = point->span, exponent = point->scale.point->span;
    unsigned first = count_min(own.first, exponent.first);
    unsigned end = count_max(span_end(own), span_end(exponent));
    struct span both = aligned(profile, (struct span){own.table, first, end - first});
    if (exponent.table != own.table || both.count > profile->device.max_read)
        section_error(section, "scale",
                      "a value and its exponent are read in one request, so they must lie in one "
                      "table and within max_read");
    else if (!is_readable(profile, both))
        section_error(section, "scale",
                      "a value and its exponent are read in one request; allow that with "
                      "\"readable = %s\" in [device]",
                      phrase_span(both).text);
    point->read_span = both;
}

static void resolve_span(const struct profile *profile, const struct section *section,
                         struct point *point)
{
    point->read_span = aligned(profile, point->span);
    if (point->access != ACCESS_READ_ONLY && !span_equal(point->read_span, point->span))
        section_error(section, "access",
                      "with align = 2, what is written needs an even address and length");
    else if (point->access != ACCESS_WRITE_ONLY && point->scale.is_exponent)
        join_exponent(profile, section, point);
}

static int compare_points(const void *left, const void *right)
{
    const struct point *a = *(const struct point *const *)left,
                       *b = *(const struct point *const *)right;
    int by_start = span_starts_before(b->read_span, a->read_span) -
                   span_starts_before(a->read_span, b->read_span);
    return by_start ? by_start : (a > b) - (a < b);
}

void spans_resolve(struct profile_draft *draft, struct point *points)
{
    const struct profile *profile = &draft->profile;
    const struct point_draft *drafts = draft->points.items;
    unsigned max_read = profile->device.max_read;
    if (max_read % profile->align && max_read < READ_REGISTERS_MAX)
        section_error(profile->device_section, "max_read", "with align = 2 this must be even");
    publish_spans(draft);
    for (size_t i = 0; i < profile->point_count; i++)
        resolve_span(profile, drafts[i].section, &points[i]);
    draft->profile.by_address = points_sort(draft, compare_points);
}
