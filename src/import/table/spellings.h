/* What one cell says, in the many ways that makers spell it. A function that returns bool returns
 * false for a cell that it does not understand. */
#pragma once

#include "gateway/points/profile.h"
#include "src/ini/arena.h"

#define DIGITS "0123456789"
#define TIMES "* x ×"
#define RANGE_MARKS "~ - ... .. … to bis"

/* Only the ASCII letters, in lower case, and the digits; cut where it gets long. */
struct squeezed {
    char text[96];
};

struct squeezed squeeze(const char *text);

/* `patterns` are shell patterns with one blank between them. Letter case does not matter. */
bool matches_any(const char *text, const char *patterns);

/* Moves past the first of the blank-separated `words` that stands at `*at`, and past blanks. */
bool skip_any(const char **at, const char *words);

/* Nothing; or "-", "n/a" and the like. */
bool is_blank(const char *cell);
bool is_yes(const char *cell);
bool is_no(const char *cell);

struct address_cell {
    unsigned number;
    enum {
        ADDRESS_DECIMAL,
        ADDRESS_HEX,
        ADDRESS_PREFIXED /* 4x0001, which `number` holds as 400001 */
    } form;
    unsigned digits;  /* as written, with any leading zeros */
    unsigned count;   /* of a range; else 0 */
    int bit;          /* or NONE */
    bool is_bit_bare; /* 9.0 in place of 9.b0: perhaps just a number with decimals */
};

bool spell_address(const char *cell, bool is_hex, struct address_cell *address);

struct order {
    bool is_given, low_word_first, low_byte_first;
};

struct type_cell {
    enum type_kind {
        TYPE_UNSIGNED,
        TYPE_SIGNED,
        TYPE_FLOAT,
        TYPE_BOOL,
        TYPE_TEXT
    } kind;
    unsigned registers; /* 0 if the name leaves that open, as "signed" does */
    unsigned bits;      /* of a value that is narrower than its register; else 0 */
    unsigned text_size; /* the 16 of "String(16)", which counts characters or registers; or 0 */
    struct order order;
};

bool spell_type(const char *cell, struct type_cell *type);
bool spell_order(const char *cell, struct order *order);

bool spell_table(const char *cell, enum table *table);

/* C, D, H or I. They have many other meanings, so they count only in a column of tables. */
bool spell_table_initial(const char *cell, enum table *table);

/* Function codes, such as "03/06/16". */
bool spell_functions(const char *cell, enum table *table, enum access *access);
bool spell_access(const char *cell, enum access *access);
