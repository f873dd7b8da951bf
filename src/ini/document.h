/* An INI file as sections of entries that know their lines. However the file was saved, indented,
 * commented or quoted, the document is the same. It holds no control characters. */
#pragma once

#include "src/ini/source.h"

struct entry {
    struct source *source;
    unsigned line;
    const char *key; /* in lower case, with "_" for "-" and " " */
    const char *value;
    bool valid; /* set once an option has accepted it */
};

/* [KIND NAME] */
struct section {
    struct source *source;
    unsigned line;
    const char *kind; /* in lower case; "" for what stands before the first header */
    const char *name; /* may be empty */
    struct entry *entries;
    size_t entry_count;
};

struct document {
    struct section *sections;
    size_t section_count;
};

/* Reports the lines that make no sense, and leaves them out. */
struct document document_parse(struct source *source, const void *bytes, size_t length);

/* Moves the entries of each section that `continues` an earlier one to the end of that one, and
 * drops the entries before them that they replace. */
void document_join(struct document *document,
                   bool (*continues)(const struct section *section, const struct section *earlier),
                   bool (*is_replaced)(const struct entry *entry, const struct section *later));

/* The index of the section's kind in `kinds`; or -1, reported. */
int section_kind(const struct section *section, const char *const *kinds, size_t count);

/* The first entry with `key`, or NULL. */
const struct entry *section_find(const struct section *section, const char *key);

/* Each reports a problem at the line of `key`, or at the header if `key` is NULL or absent. */
__attribute__((format(printf, 3, 4))) bool section_error(const struct section *section,
                                                         const char *key, const char *format, ...);
__attribute__((format(printf, 3, 4))) void section_warn(const struct section *section,
                                                        const char *key, const char *format, ...);

/* Reports "KEY = VALUE: cause", and returns false. */
__attribute__((format(printf, 2, 3))) bool entry_error(const struct entry *entry,
                                                       const char *format, ...);
