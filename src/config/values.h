/* The keys `poll`, `map` and `max_age`: the inside of their reader. */
#pragma once

#include "src/config/draft.h"

struct poll_line {
    const struct entry *entry;
    time_us period_us;
    struct words names; /* none stands for all */
};

struct map_line {
    const struct entry *entry;
    const char *target;   /* a point's name, or "*"; NULL if the line maps addresses */
    struct span span;     /* those addresses */
    const char *source;   /* what follows "from" */
    const char *stand_in; /* what follows "else", or NULL */
};

/* The point of a unit's profile; or NULL, reported at the entry. */
const struct point *values_find_point(struct draft *draft, const struct entry *entry, unsigned unit,
                                      const char *name);

/* maps.c: a virtual unit's mappings, by point; or NULL, reported. It also gives the unit's settings
 * their register map. */
struct mapping *maps_resolve(struct draft *draft, unsigned id);

/* map_sources.c: what a line's source and stand-in mean for one point. False, reported, if they do
 * not suit it. */
bool map_source_read(struct draft *draft, const struct map_line *line, const struct point *point,
                     struct mapping *mapping);
bool map_stand_in_read(const struct map_line *line, const struct point *point,
                       struct mapping *mapping);
bool map_term_suits(const struct entry *entry, const struct point *target, const struct term *term,
                    bool is_alone);
bool map_constant_read(const struct entry *entry, const struct point *point,
                       struct expression expression, const struct value **constant);

/* False, reported, unless the unit leads to a device that can be read. */
bool map_unit_is_device(const struct draft *draft, const struct entry *entry, unsigned id);

/* blocks.c: a profile with a point for each address that the unit's lines map, in the order of
 * the lines; or NULL, reported. */
struct profile *block_make_profile(const struct unit_draft *unit);

/* blocks.c: reads a source of the form UNIT:TABLE ADDRESS. */
bool block_source_is_raw(const struct map_line *line);
bool block_source_read(const struct draft *draft, const struct map_line *line,
                       struct mapping *mapping);

/* Prints a virtual unit's register map. */
void values_print_map(const struct settings *settings, unsigned id, bool is_short, FILE *out);

/* Prints a unit's `max_age`, `map` and `poll` lines. */
void values_print(const struct draft *draft, unsigned id, FILE *out);
