/* What an import gives back, whether it read a register table (table/table.h) or asked a SunSpec
 * device (sunspec/sunspec.h). Nothing in src/import/ prints, exits or waits.
 *
 * A result has a profile, or questions, or an error. Its texts are valid UTF-8, and only the
 * profile has line ends. Line 0 stands for the whole file, or for a device. */
#pragma once

#include "src/ini/arena.h"

#include <stdbool.h>
#include <stdio.h>

enum {
    IMPORT_ANSWERS_MAX = 8,
    IMPORT_LABEL_MAX = 100 /* A profile allows so many bytes in a label, a unit or a title. */
};

/* An answer is an option for the next run. */
struct import_answer {
    const char *option; /* such as "--numbering" */
    const char *value;
    const char *meaning;
};

struct import_question {
    unsigned line;
    const char *text;
    const char *example;                              /* the cells of that line */
    struct import_answer answers[IMPORT_ANSWERS_MAX]; /* The likeliest comes first. */
    size_t answer_count;
    bool is_evident; /* The table points to the first answer. Otherwise none may be preselected. */
};

struct import_column {
    unsigned line; /* of its header, as a file may have several */
    unsigned number;
    const char *header; /* may be empty */
    const char *role;   /* as --column names it; or NULL */
    const char *reason; /* why it has no role; or NULL */
};

/* A note says what was assumed or left out. */
struct import_note {
    const char *text;
    struct array lines; /* of unsigned; at least one, in rising order */
};

struct import_result {
    struct arena arena; /* It holds everything below. */
    const char *profile;
    size_t point_count;
    struct array questions; /* of struct import_question */
    const char *error;
    unsigned error_line;
    struct array columns; /* of struct import_column */
    struct array notes;   /* of struct import_note, in the order of their first lines */
};

void import_result_free(struct import_result *result);

/* The rest is for those who fill in a result. */

/* Notes with the same text become one. */
__attribute__((format(printf, 3, 4))) void import_note(struct import_result *result, unsigned line,
                                                       const char *format, ...);

/* Returns false, for its caller to return. */
__attribute__((format(printf, 3, 4))) bool import_fail(struct import_result *result, unsigned line,
                                                       const char *format, ...);

/* A profile's text on its way into a result. */
struct import_text {
    FILE *out; /* It writes to memory. */
    char *bytes;
    size_t length;
};

void import_text_open(struct import_text *text);

/* Makes the text the result's profile. Returns false if it is too large to be loaded. */
bool import_text_close(struct import_text *text, struct import_result *result);

/* Writes "KEY = TEXT" with at most `max` bytes of the text, which has no control characters.
 * Nothing in it can end the line or start a comment. An empty text writes nothing. */
void import_write_key(FILE *out, const char *key, const char *text, size_t max);
