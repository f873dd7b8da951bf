/* From a register table, as a spreadsheet saves it, to the text of a profile.
 *
 * A wrong value is worse than a question. A doubt about the table becomes a question, whose answers
 * are options. A single row that is not understood is left out. Whatever is assumed is said.
 * draft.h lists the steps. */
#pragma once

#include "gateway/points/profile.h"
#include "src/import/result.h"
#include "src/ini/document.h"

enum {
    IMPORT_ROWS_MAX = 5000,
    IMPORT_COLUMNS_MAX = 64,
    IMPORT_HEADERS_MAX = 200,
    IMPORT_LIST_MAX = 64 /* An option that can be repeated may be given so often. */
};

/* What a column holds. */
enum role {
    ROLE_ADDRESS,
    ROLE_HEX_ADDRESS, /* hexadecimal with or without 0x */
    ROLE_END_ADDRESS,
    ROLE_DEVICE, /* the unit ID, in a table of several devices */
    ROLE_NAME,
    ROLE_OTHER_NAME, /* for rows without the first */
    ROLE_DESCRIPTION,
    ROLE_TABLE,
    ROLE_FUNCTION,
    ROLE_TYPE,
    ROLE_SIGNED,
    ROLE_LENGTH,
    ROLE_BIT,
    ROLE_ORDER,
    ROLE_UNIT,
    ROLE_SCALE,
    ROLE_DIVISOR,
    ROLE_EXPONENT,
    ROLE_DECIMALS,
    ROLE_FORMULA,
    ROLE_OFFSET,
    ROLE_RANGE, /* limits, or named values */
    ROLE_MIN,
    ROLE_MAX,
    ROLE_ACCESS,
    ROLE_WRITABLE,
    ROLE_READ_ONLY,
    ROLE_COUNT
};

enum numbering {
    NUMBERING_NOT_GIVEN,
    NUMBERING_WIRE,
    NUMBERING_FROM_1,
    NUMBERING_MODICON,
    NUMBERING_MODICON_0 /* 40000 is holding 0. */
};

/* What a scale means that stands in a sentence, or that is 10 or more and stands in a unit. */
enum text_scales {
    TEXT_SCALES_NOT_GIVEN,
    TEXT_SCALES_DIVIDE,
    TEXT_SCALES_MULTIPLY,
    TEXT_SCALES_IGNORE
};

/* Whether the limits of a scaled value are given before scaling or after. */
enum limits_kind {
    LIMITS_NOT_GIVEN,
    LIMITS_RAW,
    LIMITS_SCALED
};

/* What --writable does to a table that does not say which rows can be written. */
enum unsaid_access {
    UNSAID_NOT_GIVEN,
    UNSAID_READ_WRITE,
    UNSAID_READ_ONLY
};

/* The uses of an option that can be repeated, such as --type BCD=uint16. */
struct import_list {
    struct {
        const char *key, *value;
    } items[IMPORT_LIST_MAX];
    size_t count;
};

/* What the file does not say. A zeroed one says nothing either. */
struct import_options {
    const char *columns[ROLE_COUNT]; /* a header's text, a number from 1, or "none" */
    struct import_list ignored;      /* Its values name columns likewise. */
    struct import_list types;        /* from a cell to a type, or to "none" */
    struct import_list tables;       /* from a line's number to the table that starts there */
    bool has_register_table, has_bit_table, has_type, has_word_order, has_unit;
    enum table register_table, bit_table;
    enum value_type type; /* not text */
    bool low_word_first;
    unsigned unit;
    enum numbering numbering;
    enum text_scales text_scales;
    enum limits_kind limits;
    const char *join; /* "all", "none", or numbers of lines with commas between; or NULL */
    bool writable;
    enum unsaid_access unsaid_access;
};

/* Takes one option. The entry's key is a flag such as "--numbering", and its value is empty if it
 * has none. A mistake is reported to the entry's source. The options point into the entry's texts
 * and its source's arena. */
bool import_options_take(struct import_options *options, const struct entry *entry);

/* `name` is the file's, and becomes the profile's title. The caller frees the result.
 * In a build without libcsv, the result is always an error that says so. */
struct import_result import_table(const char *name, const void *bytes, size_t length,
                                  const struct import_options *options);
