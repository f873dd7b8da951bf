/* The inside of the profile reader. */
#pragma once

#include "gateway/points/profile.h"
#include "src/ini/option.h"

struct profile_draft {
    struct profile profile; /* first, so that each leads to the other */
    struct arena arena;
    struct source source;
    enum table table; /* these two are for points that do not say */
    struct encoding encoding;
    struct array exceptions, readable, read_only;
    struct array points, parameters, commands; /* of their drafts */
};

/* A [point NAME], or a [parameter COMMAND NAME], which is a point without a place. */
struct point_draft {
    const struct section *section;
    struct point point;
    struct array names, fallbacks;
    const char *scale_point;
    const char *command;
    bool is_valid, is_used;
};

struct command_draft {
    const struct section *section;
    struct command command;
};

/* options.c */
extern const struct option_row profile_options[], point_options[], parameter_options[],
    command_options[];

/* points.c: checks the points and parameters, and publishes the points. */
void points_resolve(struct profile_draft *draft);

/* Pointers to the resolved points, in the order that `compare` gives such pointers. */
const struct point **points_sort(struct profile_draft *draft,
                                 int (*compare)(const void *, const void *));
/* classes.c: checks the point's classes for Home Assistant, and guesses those that it lacks. */
void classes_resolve(const struct section *section, struct point *point);

/* spans.c: publishes what can be read, and what a request must bring for each point. */
void spans_resolve(struct profile_draft *draft, struct point *points);

/* The point of this name; or NULL, reported. */
const struct point_draft *points_find(struct profile_draft *draft, const struct entry *entry,
                                      const char *name);

/* commands.c: turns each command's `write` and `set` lines into steps, and publishes them. */
void commands_resolve(struct profile_draft *draft);
