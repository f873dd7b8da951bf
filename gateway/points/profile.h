/* A device profile: what one model of device can do, as data. docs/profiles.md gives the file
 * format; reading.h and writing.h put a profile to use. A profile never changes.
 * Its strings are valid UTF-8 without control characters, and never NULL unless noted. */
#pragma once

#include "gateway/config.h"
#include "gateway/points/expression.h"
#include "gateway/points/value.h"

#include <stdio.h>

enum {
    PROFILE_POINTS_MAX = 4096,
    PROFILE_COMMANDS_MAX = 256,
    COMMAND_STEPS_MAX = 32,
    COMMAND_REQUESTS_MAX = 16,
    NO_VALUES_MAX = 4
};

enum access {
    ACCESS_READ_ONLY,
    ACCESS_READ_WRITE,
    ACCESS_WRITE_ONLY /* reading its address gives something else, or nothing */
};

enum motor_effect {
    MOTOR_NONE,
    MOTOR_START, /* may set a motor in motion: ask first */
    MOTOR_STOP   /* never ask */
};

enum widget {
    WIDGET_VALUE,
    WIDGET_LAMP,  /* lit when not 0 */
    WIDGET_ALARM, /* a lamp that means trouble */
    WIDGET_SWITCH,
    WIDGET_SLIDER /* point_limits gives its ends */
};

/* The keywords of the three enums above, as a profile spells them. Each list ends with NULL. */
extern const char *const access_names[], *const motor_effect_names[], *const widget_names[];

/* How Home Assistant keeps a value's statistics. */
enum state_class {
    STATE_NONE,
    STATE_MEASUREMENT,
    STATE_TOTAL,
    STATE_TOTAL_INCREASING,
    STATE_UNKNOWN /* It may be a counter, but the profile does not say and no guess is safe. */
};

enum category {
    CATEGORY_NONE,
    CATEGORY_DIAGNOSTIC,
    CATEGORY_CONFIG
};

/* These lists end with NULL too, which stands in the place of STATE_UNKNOWN. */
extern const char *const state_class_names[], *const category_names[];

/* How a point or a command is presented. */
struct caption {
    const char *name;         /* lower-case letters, digits, "_" and "-" */
    const char *label;        /* the name, unless given */
    const char *group, *note; /* may be empty */
    enum motor_effect motor;  /* of running the command, or of writing the point */
};

struct named_value {
    double raw;
    const char *name;
};

struct limits {
    bool given;
    double min, max;
};

/* value = raw * numerator / denominator * (the value of `point`, if not NULL) + offset */
struct scale {
    double numerator, denominator, offset;
    const struct point *point;
    bool is_exponent; /* `point` counts as 10 to the power of its value */
    bool truncate;    /* towards zero when writing, in place of rounding */
};

static inline bool scale_is_given(const struct scale *scale)
{
    return scale->point || scale->numerator != scale->denominator || scale->offset != 0;
}

/* What a point is in a virtual unit, unless a `map` line names it. */
enum virtual_role {
    VIRTUAL_MAPPED,   /* The lines with a "*" decide. */
    VIRTUAL_CONSTANT, /* It reads as its default, whatever a source has of that name. */
    VIRTUAL_SETTING,  /* It keeps what a master writes. */
    VIRTUAL_SERIAL,   /* It is the unit's own serial number. */
    VIRTUAL_ADDRESS   /* It is the unit's ID. */
};

/* How a virtual unit computes a point from a unit that has none of its name. */
struct fallback {
    const char *text;
    struct expression expression; /* Its terms have names, but no unit and no point. */
};

/* Some devices answer a read of just this register with something else than it holds. */
struct lone_read {
    struct span span; /* Its count is 0 if there is no such register. */
    unsigned value;
};

struct point {
    struct caption caption;
    struct span span;
    struct span read_span; /* what one request must bring: `span` and its exponent, aligned */
    struct encoding encoding;
    enum access access;
    struct scale scale;
    const char *unit;                /* may be empty */
    unsigned decimals;               /* worth showing */
    struct limits range, raw_range;  /* of what may be written, after and before scaling */
    const struct named_value *names; /* with no range given, only these may be written */
    size_t name_count;
    uint64_t no_values[NO_VALUES_MAX]; /* patterns of bits that mean "no value" */
    size_t no_value_count;
    const char *default_value; /* as point_encode() takes it, for a virtual unit; or NULL */
    enum virtual_role role;
    const struct fallback *fallbacks; /* The first that can be computed applies. */
    size_t fallback_count;
    enum widget widget;
    bool trend; /* charted by default */

    const char *device_class; /* Both classes are given or guessed. This one may be NULL. */
    enum state_class state_class;
    enum category category;
};

static inline bool point_is_bit(const struct point *point)
{
    return point->encoding.type == VALUE_BOOL || point->encoding.bit_count == 1;
}

/* Writes a constant, or the command's argument of the point's name, to a point. */
struct step {
    const struct point *point;
    const char *constant; /* or NULL */
    bool joins;           /* goes in the same request as the step before */
};

struct command {
    struct caption caption;
    const struct point *const *parameters; /* all are required */
    size_t parameter_count;
    const struct step *steps;
    size_t step_count;
};

struct section;

struct profile {
    const char *name; /* a built-in one's name, or the file's path */
    const char *title;
    const char *note;            /* may be empty */
    struct device_config device; /* its limits and timing; a gap not given is 0 */
    unsigned max_write;          /* registers */
    unsigned align;              /* 1; or 2 if the addresses and counts of registers must be even */
    uint8_t functions[EXCEPTION_FLAG / 8]; /* a bit for each function that the device has */
    bool loopback;                         /* it answers function 8, sub-function 0 */
    bool watchdog;                         /* it can be set to act when requests stop */
    bool input_is_holding;                 /* function 4 reads the same registers as 3 */
    struct lone_read lone_read;

    const struct named_value *exceptions;
    size_t exception_count;
    const struct point *points; /* in the order of the file, as are the commands */
    size_t point_count;
    const struct point *const *by_name;    /* the same points, by name */
    const struct point *const *by_address; /* and by where their `read_span` starts */
    const struct command *commands;
    size_t command_count;

    /* Each is sorted, and no two spans in it touch. */
    const struct span *readable, *read_only;
    size_t readable_count, read_only_count;

    const struct section *device_section; /* for the configuration, which layers it */
};

static inline bool span_starts_before(struct span a, struct span b)
{
    return a.table != b.table ? a.table < b.table : a.first < b.first;
}

/* Loads a built-in profile, or a file if the name has a "/" or a "." in it. Returns NULL if there
 * is any error, after writing them all to `errors` as "FILE:LINE: cause". */
struct profile *profile_load(const char *name_or_path, FILE *errors);
struct profile *profile_parse(const char *name, const void *text, size_t length, FILE *errors);
void profile_free(struct profile *profile);

/* Letter case does not matter. NULL if there is none. */
const struct point *profile_point(const struct profile *profile, const char *name);
const struct command *profile_command(const struct profile *profile, const char *name);

/* The profile's name for the code, else the specification's, else NULL. `profile` may be NULL. */
const char *profile_exception_name(const struct profile *profile, uint8_t code);

bool profile_has_function(const struct profile *profile, enum function function);

/* The function by which the device takes a write of `span` in one request, or 0 if it has none. */
uint8_t profile_write_function(const struct profile *profile, struct span span);
