/* Writing a point or running a command: from values, given as text, to requests. No I/O.
 *
 * Start with a zeroed job. If a call returns WRITE_NEEDS_DATA, fill in each of job.needs and make
 * the same call again. Once it returns WRITE_READY, send the requests in order, stopping at the
 * first that fails. No other write to the device may come between the first read and the last
 * request. */
#pragma once

#include "gateway/points/reading.h"

enum write_status {
    WRITE_READY,
    WRITE_NEEDS_DATA,
    WRITE_REFUSED
};

struct write_job {
    /* A scale, or the word around a bit. Read its span and call reading_take; but if it is marked
     * `written` it cannot be read, so set `data` to what was last written there, and `valid`. */
    struct reading needs[2 * COMMAND_STEPS_MAX];
    size_t need_count;

    struct pdu requests[COMMAND_STEPS_MAX];
    size_t request_count; /* 0 unless it is ready */

    /* These are the same requests as far as they are known, also while data is needed. If the
     * caller sets `leaves_words_open`, only scales are needed, and there are no `requests`. */
    struct partial_write writes[COMMAND_STEPS_MAX];
    bool is_unreadable[COMMAND_STEPS_MAX]; /* That write's open bits cannot be read. */
    size_t write_count;
    bool leaves_words_open;

    char error[2 * VALUE_ERROR_SIZE]; /* why it was refused; repeats none of the caller's text */
};

struct argument {
    const char *name, *value;
};

/* A value is a number in engineering units, one of the point's named values, or its text. */
enum write_status write_plan_point(const struct profile *profile, const struct point *point,
                                   const char *value, struct write_job *job);

enum write_status write_plan_command(const struct profile *profile, const struct command *command,
                                     const struct argument *arguments, size_t argument_count,
                                     struct write_job *job);

/* Gives the job the `writes` of a command with no arguments and no data: only the bits that its
 * constants are sure to set. */
void write_plan_constants(const struct profile *profile, const struct command *command,
                          struct write_job *job);

/* Returns the constant or the argument that a step writes, or NULL. */
const char *write_step_value(const struct step *step, const struct argument *arguments,
                             size_t count);

/* Checks a value and stores it in `data`, the point's registers (one for a coil). `readings` must
 * hold the point that scales it, if there is one. */
bool point_encode(const struct point *point, const char *value, const struct reading *readings,
                  size_t count, uint8_t *data, char error[VALUE_ERROR_SIZE]);

/* The same for the point's `default`, else its first `no_value`. False if it has neither, or if the
 * default does not fit at the scale in `readings`. */
bool point_encode_default(const struct point *point, const struct reading *readings, size_t count,
                          uint8_t *data);
