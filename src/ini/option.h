/* Tables of options. A row gives a key's name, type, default and limits, and the field that takes
 * its value; reading, checking and printing a section all follow from its table. */
#pragma once

#include "src/ini/values.h"

struct option_row;

struct option_type {
    /* Stores the entry's value in `field`, or reports why not. */
    bool (*read)(const struct option_row *row, const struct entry *entry, void *field);
    /* Writes whole lines with option_print, or none. May be NULL. */
    void (*print)(const struct option_row *row, const void *field, FILE *out);
    bool repeatable;
};

/* A table ends with an empty row. */
struct option_row {
    const char *key;
    const struct option_type *type;
    size_t offset;
    const char *initial; /* the default, as a file would give it; if NULL the field is left alone */
    int64_t min, max;
    const char *zero;            /* for a duration, a word that stands for 0 */
    const char *const *keywords; /* ending with NULL */
    unsigned needs;              /* the traits that a section must have for this key to apply */
    unsigned open_with; /* With this trait it has no default: the system's own setting stays. */
    const char
        *help; /* One or two sentences. A key that has this is offered in the console's forms. */
    const struct option_row *group; /* in place of a key: a table for the structure at `offset` */
};

/* clang-format off */
#define KEYWORDS(...) .keywords = (const char *const[]){__VA_ARGS__, NULL}
/* clang-format on */

extern const struct option_type option_flag;     /* bool */
extern const struct option_type option_number;   /* unsigned */
extern const struct option_type option_duration; /* time_us */
extern const struct option_type option_keyword;  /* an enum, in the order of `keywords` */
extern const struct option_type option_choice;   /* bool: true for the second of two `keywords` */
extern const struct option_type option_text;     /* const char *, of at most `max` bytes */
extern const struct option_type option_path;     /* const char *, made absolute */
extern const struct option_type option_names;    /* struct array of const char * */
extern const struct option_type option_spans;    /* struct array of struct span */
extern const struct option_type option_writable; /* the same, of coils and holding registers */

/* Sets the defaults in `target`, then the section's values. Reports every entry that is unknown,
 * repeated or wrong, and marks the others valid. */
void options_read(const struct option_row *table, const struct section *section, void *target);

/* The two halves of options_read. */
void options_reset(const struct option_row *table, struct source *source, void *target);
void options_take(const struct option_row *table, const struct section *section, void *target);

/* Sets the value of one entry, if it is valid and the table has its key. */
void options_apply(const struct option_row *table, const struct entry *entry, void *target);

/* Copies the row with this key, or the one with this index, counting those of groups too. Returns
 * false if there is none. */
bool options_find(const struct option_row *table, const char *key, struct option_row *row);
bool options_at(const struct option_row *table, size_t index, struct option_row *row);

/* The traits that `key` needs. */
unsigned options_needs(const struct option_row *table, const char *key);

/* Prints each option that applies to a section with these traits. `section` may be NULL. */
void options_print(const struct option_row *table, const void *target,
                   const struct section *section, unsigned traits, FILE *out);

/* Of those, the ones whose value differs from that in `usual`, a second target. With a `section`,
 * an option that has no `initial` is printed if the section gives it. */
void options_print_unusual(const struct option_row *table, const void *target, const void *usual,
                           const struct section *section, unsigned traits, FILE *out);

__attribute__((format(printf, 3, 4))) void option_print(const struct option_row *row, FILE *out,
                                                        const char *format, ...);
