/* A CSV file as rows of cells that know their lines. A cell is trimmed, valid UTF-8 on one line,
 * without control characters. Empty rows are dropped. */
#pragma once

#include "src/ini/arena.h"

#include <stdbool.h>

struct row {
    unsigned line;
    const char **cells;
    size_t count;
    size_t filled_count, filled_end; /* the cells that are not empty, and where they end */
    unsigned swallowed_until;        /* a cell seems to hold the rows up to this line; or 0 */
};

struct sheet {
    const struct row *rows;
    size_t count;
    bool is_too_long;       /* there were more than IMPORT_ROWS_MAX */
    unsigned unclosed_line; /* where a quote opens that never closes; or 0 */
};

/* "a PDF" and so on, if the bytes are a kind of file that is often mistaken for CSV; else NULL. */
const char *sheet_other_format(const void *bytes, size_t length);

/* `text` comes from text_to_utf8(). */
struct sheet sheet_parse(struct arena *arena, const char *text, char delimiter);

/* Any bytes as the text of one cell. */
const char *sheet_clean(struct arena *arena, const char *bytes, size_t length);

/* Empty for a column that the row lacks, and for a negative one. */
const char *row_cell(const struct row *row, int column);
