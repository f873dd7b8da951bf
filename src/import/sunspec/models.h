/* The SunSpec models that are known. The addresses, types, scale factors and units are facts from
 * the SunSpec Alliance's published definitions; the names are those of the built-in profiles. */
#pragma once

#include "gateway/points/value.h"

enum sunspec_type {
    SUNSPEC_UINT16, /* also an enumeration or a bit field */
    SUNSPEC_INT16,
    SUNSPEC_UINT32,
    SUNSPEC_ACC32, /* a count that is 0 where it is not implemented */
    SUNSPEC_ACC64,
    SUNSPEC_FLOAT32,
    SUNSPEC_FACTOR, /* the power of ten that scales other points */
    SUNSPEC_TEXT
};

/* What is measured. Whatever follows from that alone belongs here, and not in each point. */
struct sunspec_quantity {
    const char *unit;
    unsigned divisor;         /* from SunSpec's unit to `unit`; or 0 */
    const char *device_class; /* in Home Assistant's words */
    const char *state_class;  /* likewise, for a point that is neither a setting nor a rating */
};

struct sunspec_point {
    const char *name, *label; /* A scale factor has no label. */
    enum sunspec_type type;
    const char *factor;                      /* the name of its scale factor; or NULL */
    const struct sunspec_quantity *quantity; /* or NULL */
    bool is_setting;                         /* The standard lets it be written. */
    unsigned text_registers;
    const char *keys; /* further lines for its section of the profile; or NULL */
};

struct sunspec_model {
    unsigned first_id, last_id;
    const char *title;
    const char *kind; /* It goes before the names of a second such model's points. */
    const struct sunspec_point *points;   /* The list ends with one that has no name. */
    const struct sunspec_point *repeated; /* likewise, once for each tracker; or NULL */
    /* These name the points that Home Assistant shows first, with blanks between them. Those of the
     * second list come first only in a device's first inverter or meter. Either may be NULL. */
    const char *main_points, *further_main_points;
    bool holds_ratings; /* Its values never change. */
    bool has_pad;       /* A last register may follow, which holds nothing. */
    bool is_float; /* It has no scale factors, and a float for each point that would have one. */
    bool has_plain_power_factor; /* Its power factors run to 1, not to 100. */
    bool is_measurement;         /* Inverters and meters have the same names for their points. */
};

extern const struct sunspec_quantity sunspec_power_factor;

/* NULL for a model that is not known. */
const struct sunspec_model *sunspec_model(unsigned id);
