#include "src/import/table/sheet.h"

#include "src/base/utf8.h"
#include "src/import/table/table.h"
#include "src/ini/text.h"

#include <string.h>

enum {
    FULL_WIDTH_FIRST = 0xFF01,
    FULL_WIDTH_LAST = 0xFF5E
};

const char *sheet_other_format(const void *bytes, size_t length)
{
    static const char *const formats[][2] = {
        {"PK\3\4", "a workbook or a document"},
        {"\xD0\xCF\x11\xE0", "a workbook or a document"},
        {"%PDF-", "a PDF"},
        {"<?xml", "XML"},
        {"<!DOCTYPE", "a web page"},
        {"<html", "a web page"},
        {"{\\rtf", "a document"},
    };
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (length >= strlen(formats[i][0]) &&
            strncasecmp(bytes, formats[i][0], strlen(formats[i][0])) == 0)
            return formats[i][1];
    return NULL;
}

/* Chinese and Japanese tables have full-width digits and brackets, which lie in ASCII's order. */
static char next_byte(const char **at)
{
    uint32_t code;
    size_t length = utf8_decode((const uint8_t *)*at, strnlen(*at, 4), &code);
    if (length == 0 || code < FULL_WIDTH_FIRST || code > FULL_WIDTH_LAST)
        return *(*at)++;
    *at += length;
    return (char)(code - FULL_WIDTH_FIRST + '!');
}

const char *sheet_clean(struct arena *arena, const char *bytes, size_t length)
{
    char *text = text_decode(arena, bytes, length), *out = text;
    for (const char *at = text; *at;) {
        char byte = next_byte(&at);
        if (byte == '\n' || byte == TEXT_CONTROL)
            byte = ' ';
        if (byte != ' ' || (out > text && out[-1] != ' '))
            *out++ = byte;
    }
    *out = '\0';
    /* ="0010" is how leading zeros are kept from a spreadsheet. */
    return strncmp(text, "=\"", 2) == 0 ? text_unquote(text_trim(text + 1)) : text_trim(text);
}

#if MBGATE_CSV
#include <csv.h>

struct reader {
    struct arena *arena;
    char delimiter;
    unsigned line;
    struct row row; /* the one being read */
    struct array cells, rows;
    size_t enclosed; /* the most delimiters in one of its cells that spans lines */
};

static size_t occurrences(const char *bytes, size_t length, char wanted)
{
    size_t count = 0;
    for (size_t i = 0; i < length; i++)
        count += bytes[i] == wanted;
    return count;
}

static void on_cell(void *bytes, size_t length, void *context)
{
    struct reader *reader = context;
    if (reader->cells.count == IMPORT_COLUMNS_MAX)
        return;
    const char *cell = length ? sheet_clean(reader->arena, bytes, length) : "";
    *(const char **)array_add(reader->arena, &reader->cells, sizeof cell) = cell;
    if (*cell) {
        reader->row.filled_count++;
        reader->row.filled_end = reader->cells.count;
    }
    size_t delimiters = occurrences(bytes, length, reader->delimiter);
    if (occurrences(bytes, length, '\n') && delimiters > reader->enclosed)
        reader->enclosed = delimiters;
}

static void on_row(int terminator, void *context)
{
    (void)terminator;
    struct reader *reader = context;
    struct row row = reader->row;
    row.cells = reader->cells.items;
    row.count = reader->cells.count;
    if (reader->enclosed && reader->enclosed + 1 >= row.count)
        row.swallowed_until = reader->line;
    if (row.filled_count)
        *(struct row *)array_add(reader->arena, &reader->rows, sizeof row) = row;
    reader->row = (struct row){.line = reader->line + 1};
    reader->cells = (struct array){0};
    reader->enclosed = 0;
}

/* libcsv counts no lines, so it is fed one at a time. */
struct sheet sheet_parse(struct arena *arena, const char *text, char delimiter)
{
    struct reader reader = {.arena = arena, .delimiter = delimiter, .row.line = 1};
    struct csv_parser parser;
    csv_init(&parser, CSV_REPALL_NL);
    csv_set_delim(&parser, (unsigned char)delimiter);
    while (*text && reader.rows.count <= IMPORT_ROWS_MAX) {
        size_t length = strcspn(text, "\n");
        length += text[length] == '\n';
        reader.line++;
        csv_parse(&parser, text, length, on_cell, on_row, &reader);
        text += length;
    }
    csv_set_opts(&parser, CSV_STRICT | CSV_STRICT_FINI);
    bool is_whole = csv_fini(&parser, on_cell, on_row, &reader) == 0;
    csv_free(&parser);
    return (struct sheet){reader.rows.items, reader.rows.count, reader.rows.count > IMPORT_ROWS_MAX,
                          is_whole ? 0 : reader.row.line};
}
#else
/* This only lets the importer link: import_table() refuses before it parses anything. */
struct sheet sheet_parse(struct arena *arena, const char *text, char delimiter)
{
    (void)arena, (void)text, (void)delimiter;
    return (struct sheet){0};
}
#endif

const char *row_cell(const struct row *row, int column)
{
    return column >= 0 && (size_t)column < row->count ? row->cells[column] : "";
}
