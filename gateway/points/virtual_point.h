/* The inside of virtual units: from a mapping to the registers of one point. */
#pragma once

#include "gateway/points/reading.h"
#include "gateway/points/virtual.h"

struct written_value {
    bool is_set;
    time_us at;
    struct value value;
};

struct virtual_unit {
    struct written_value *written; /* by point; NULL unless the unit is virtual */
    bool *was_raised; /* by point: a master has been given this exponent above its default */
    uint64_t reads, failed_reads;
    time_us address_noted_at, failure_noted_at;
};

struct virtual_units {
    const struct values_config *config;
    const struct store *store;
    struct notes notes;
    struct virtual_unit units[UNIT_COUNT];
};

/* One point being worked out. */
struct rendering {
    const struct virtual_units *units;
    uint8_t unit;
    const struct point *point;
    time_us now;

    time_us at; /* of its oldest source so far; start with `now` */
    unsigned
        raise; /* Its exponent, or the point itself if it is one, is so far above its default. */
    enum lack {
        LACK_NONE,
        LACK_SOURCE,    /* A source is stale. */
        LACK_AT_SOURCE, /* A source answers, but has no such value. */
        LACK_WRITE,
        LACK_ARITHMETIC,
        LACK_SCALE, /* Another scale may mend this one and those below. */
        LACK_ROOM,
        LACK_EXPONENT, /* It was read without an exponent that is known to change. */
    } lack;
    const struct term *source; /* for the first two, unless the point is raw */
    double number;             /* for LACK_ROOM */
};

/* Stores the point's value in `data`, its registers (one for a coil). A bit field leaves the other
 * bits as they are. False, with `lack` set, if it has no value. */
bool virtual_point_render(struct rendering *rendering, uint8_t *data);

/* The same, at the lowest exponent at which the value fits. */
bool virtual_point_fit(struct rendering *rendering, uint8_t *data);

/* After a failed rendering: true if a higher exponent may mend it, and nothing is mapped to that.
 */
bool virtual_point_may_raise(const struct rendering *rendering);

/* Renders the point that scales this one, if there is one; `reading` is valid if there is. */
bool virtual_point_scale(struct rendering *rendering, struct reading *reading);

/* Why it has no value, in words. */
void virtual_point_explain(const struct rendering *rendering, char text[FAULT_TEXT_MAX]);

/* Between a span's data, in which coils are bits, and the registers of a point within it. */
void virtual_point_take(const struct point *point, const struct reading *from, uint8_t *data);
void virtual_point_place(const struct point *point, const uint8_t *data, struct reading *to);
