/* What a walk has learnt. walk.c fills it in, and output.c makes the profile of it. */
#pragma once

#include "src/import/sunspec/models.h"
#include "src/import/sunspec/sunspec.h"

/* One point of one of the device's models. */
struct field {
    const struct sunspec_point *point;
    enum sunspec_type type;
    unsigned tracker; /* from 1; or 0 */
    struct span span;
    const uint8_t *data; /* NULL until it has been read, and if the device refuses it */
};

/* One of the device's models that is known. */
struct block {
    unsigned id;
    const struct sunspec_model *model;
    struct field *fields;
    size_t field_count;
};

enum walk_state {
    WALK_MARKER,    /* It looks for "SunS" at one base address after another. */
    WALK_HEADER,    /* It reads a model's ID and length. */
    WALK_LAST_ID,   /* It reads the ID alone, as some devices have no length after the last. */
    WALK_BODY,      /* It reads a known model's points. */
    WALK_DONE,      /* The result has an error if the device is not SunSpec. */
    WALK_CUT_SHORT, /* The last read failed. */
};

struct sunspec_walk {
    struct import_result result; /* Its arena holds the walk too. */
    enum walk_state state;
    size_t base_index;
    bool has_answered;
    unsigned header;         /* the address of the next model's ID */
    unsigned retried_header; /* the last one that was read a second time */
    unsigned model_count;
    struct array blocks; /* of struct block; the last is the one being read */

    size_t next_field;
    unsigned read_limit; /* It is halved whenever the device refuses a read of several points. */
    unsigned longest_answered;
    bool has_refused;  /* It has refused several points of this model at once, */
    bool has_hole;     /* or a single one, which explains that. */
    bool limits_reads; /* It has refused a read for its length alone. */
};

/* output.c */
void sunspec_write(struct sunspec_walk *walk, bool writable);
