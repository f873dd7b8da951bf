/* What is polled and what is computed: resolved settings. The caller builds and checks them, and
 * keeps them alive and unchanged while they are in use. */
#pragma once

#include "gateway/points/expression.h"
#include "gateway/points/profile.h"

enum {
    STALE_AFTER_PERIODS = 3,
    POLLED_POINTS_MAX = 32768, /* in all units together */
    POLLED_SPANS_MAX = 256,    /* in one unit */
    VIRTUAL_BENEATH_MAX = 16,  /* virtual points that go into another, by however many steps */
};

/* Where a point of a virtual unit gets its value. */
struct mapping {
    enum mapping_kind {
        MAP_DEFAULT, /* its `default`, else its `no_value` */
        MAP_ZERO,
        MAP_EXPRESSION, /* for a text, a single point that is a text too */
        MAP_TEXT,
        MAP_WRITES,
        MAP_RAW,    /* one register or bit of a span that is polled */
        MAP_ONLINE, /* whether a device delivers */
    } kind;
    struct expression expression;
    const char *text;
    bool keeps;       /* What was written to it never goes stale. */
    uint8_t unit;     /* MAP_RAW and MAP_ONLINE look at this unit. */
    struct span span; /* MAP_RAW takes the address at `offset` within this. */
    unsigned offset;
    const struct value *stand_in; /* The line's `else` gives this, or NULL. */
    const struct value *fallback; /* The profile gives this for a source that lacks it, or NULL. */
};

/* Addresses that are polled as they are, in one request. */
struct polled_span {
    struct span span;
    time_us period_us;
};

/* `periods_us` and `mappings` are parallel to the profile's points. */
struct unit_values {
    const struct profile *profile;
    const time_us *periods_us;       /* 0 for a point that is not polled; NULL if none is */
    const struct mapping *mappings;  /* NULL unless the unit is virtual */
    time_us max_age_us;              /* if it is */
    const struct polled_span *spans; /* No two are equal. A unit needs no profile to have them. */
    size_t span_count;
};

struct values_config {
    struct unit_values units[UNIT_COUNT];
    bool keeps_history;
};

static inline size_t point_index(const struct profile *profile, const struct point *point)
{
    return (size_t)(point - profile->points);
}
