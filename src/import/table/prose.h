/* What a heading, a name or a sentence says in passing. */
#pragma once

#include "src/import/table/numbers.h"
#include "src/ini/arena.h"

/* The first place where one of the blank-separated `words` stands as a whole word; or NULL. A "_"
 * in them stands for any blanks and marks, or none. Letter case does not matter. */
const char *prose_find(const char *text, const char *words);

/* What follows one of those words, if the text starts with it; or NULL. */
const char *prose_skip(const char *text, const char *words);

/* The table that a heading names, by its name or by the function that reads it. The result is NONE
 * if it names none, and TABLE_COUNT if it names several. */
int prose_table(const char *heading);

/* ACCESS_READ_ONLY, ACCESS_READ_WRITE or NONE. */
int prose_access(const char *text);

/* The number in "bit 3", if the text names exactly one bit; else NONE. */
int prose_bit(const char *text);

/* A scale such as "in 0.1 V", "/10" or "x100". */
struct prose_scale {
    double power; /* 10, 100 and so on; or 0 if the text has no scale */
    bool divides; /* Otherwise it is open whether the power divides or multiplies. */
};

struct prose_scale prose_scale(const char *text);

/* True if the text says something like "offset -40" or "(value - 100) * 0.1". */
bool prose_has_offset(const char *text);

/* The list in "Mode (0=off, 1=on)", as an array of struct named_value. It is empty unless the text
 * ends in a plain list, in which every name has one whole number. */
struct array prose_names(struct arena *arena, const char *text);
