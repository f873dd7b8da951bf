/* Makes a record of each row below a header, with what the headings above it say. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"

#include <stdlib.h>
#include <string.h>

enum {
    HEADING_CELLS_MAX = 3
};

/* What holds for the rows from here on. */
struct context {
    int table, access; /* or NONE */
    bool is_told;      /* An option named the table. */
};

static const char *join_cells(struct arena *arena, const struct row *row, const bool *is_wanted)
{
    size_t size = 1;
    for (size_t i = 0; i < row->filled_end; i++)
        size += strlen(row->cells[i]) + strlen(" | ");
    char *text = arena_alloc(arena, size, 1), *end = text;
    for (size_t i = 0; i < row->filled_end; i++)
        if (*row->cells[i] && (!is_wanted || is_wanted[i]))
            end = stpcpy(stpcpy(end, end > text ? " | " : ""), row->cells[i]);
    return text;
}

/* A spreadsheet may repeat a heading in each of the cells that it spanned. */
static bool may_be_heading(const struct layout *layout, const struct row *row)
{
    struct address_cell address;
    const char *cell = row_cell(row, layout_address_column(layout));
    bool is_repeated =
        row->count > 1 && *row->cells[0] && strcmp(row->cells[0], row->cells[1]) == 0;
    return (row->filled_count <= HEADING_CELLS_MAX || is_repeated) &&
           !(strpbrk(cell, "0123456789") && spell_address(cell, true, &address));
}

/* Some files start each block with a row that has a table in place of a name, and an address. */
static bool opens_block(const struct layout *layout, const struct row *row)
{
    return layout->columns[ROLE_TABLE] == NONE &&
           matches_any(row_cell(row, layout->columns[ROLE_NAME]),
                       "holding_register input_register discrete_input coil");
}

static bool take_heading(struct importer *importer, const struct row *row, const char *text,
                         struct context *context)
{
    int table = prose_table(text), access = prose_access(text);
    if (table != NONE) {
        context->is_told = false;
        context->table = table == TABLE_COUNT ? NONE : table;
        if (table != TABLE_COUNT)
            import_note(importer->result, row->line,
                        "assumed: the rows below this heading are in the %s table",
                        table_name((enum table)table));
    }
    if (table != NONE || access != NONE)
        context->access = access;
    return table != NONE || access != NONE;
}

static void take_told_table(const struct import_options *options, unsigned above, unsigned line,
                            struct context *context)
{
    for (size_t i = 0; i < options->tables.count; i++) {
        unsigned long from = strtoul(options->tables.items[i].key, NULL, 10);
        enum table table;
        if (from > above && from <= line && spell_table(options->tables.items[i].value, &table)) {
            context->table = (int)table;
            context->is_told = true;
        }
    }
}

static void add_record(struct importer *importer, const struct layout *layout,
                       const struct row *row, const struct context *context)
{
    struct record *record = &importer->records[importer->record_count++];
    *record = (struct record){.row = row,
                              .layout = layout,
                              .prose = join_cells(&importer->arena, row, layout->is_prose),
                              .label = "",
                              .heading = context->table,
                              .is_told = context->is_told,
                              .heading_access = context->access,
                              .unit = "",
                              .scale = {1, 1}};
    for (enum role role = 0; role < ROLE_COUNT; role++)
        record->cells[role] = row_cell(row, layout->columns[role]);
    for (enum role role = ROLE_DESCRIPTION; role >= ROLE_NAME; role--)
        if (!is_blank(record->cells[role]))
            record->label = record->cells[role];
    if (row->swallowed_until)
        note(importer, record, "one cell runs on to line %u; if those are rows, mend its quotes",
             row->swallowed_until);
    if (layout->header && row->filled_end > layout->header->count)
        leave_out(importer, record, "it has more cells than the header, so they may be shifted");
}

/* A cell that spanned several rows in the manual is saved in the first of them alone. */
static void fill_down(struct importer *importer, enum role role)
{
    const struct record *above = NULL, *source = NULL;
    EACH_RECORD (record, importer) {
        if (!strpbrk(row_cell(record->row, layout_address_column(record->layout)), DIGITS))
            continue;
        bool is_new = !above || above->layout != record->layout;
        if (*record->cells[role] && (is_new || source))
            source = record;
        else if (is_new)
            source = NULL;
        enum table table;
        enum access access;
        const char *cell = source && source != record ? source->cells[role] : "";
        if (!record->is_told && record->heading == (source ? source->heading : NONE) &&
            (spell_table(cell, &table) || spell_functions(cell, &table, &access))) {
            record->heading = (int)table;
            note(importer, record, "assumed: an empty cell means the table of the row above");
        }
        above = record;
    }
}

static void choose_device(struct importer *importer)
{
    const struct import_options *options = importer->options;
    const struct record *first = NULL;
    EACH_RECORD (record, importer) {
        const char *cell = record->cells[ROLE_DEVICE];
        unsigned long unit = strtoul(cell, NULL, 10);
        if (!matches_any(cell, "[0-9]*") || unit >= UNIT_COUNT)
            continue;
        first = first ? first : record;
        unsigned long first_unit = strtoul(first->cells[ROLE_DEVICE], NULL, 10);
        if (options->has_unit && unit != options->unit) {
            leave_out(importer, record, "it belongs to unit %lu", unit);
        } else if (!options->has_unit && unit != first_unit) {
            ask(importer, record->row, "the rows belong to several units; which one is wanted?");
            offer(importer, "--unit", arena_format(&importer->arena, "%lu", first_unit),
                  "that of the first row");
            offer(importer, "--unit", arena_format(&importer->arena, "%lu", unit),
                  "that of this row");
            return;
        }
    }
}

void records_read(struct importer *importer)
{
    const struct sheet *sheet = importer->sheet;
    const struct layout *layout = importer->layouts.items;
    struct context context = {.table = NONE, .access = NONE};
    importer->records = arena_alloc(&importer->arena, sheet->count, sizeof *importer->records);
    for (const struct row *row = sheet->rows; row < sheet->rows + sheet->count; row++) {
        layout += row == layout->end;
        bool is_heading = false;
        if (row == layout->header)
            take_heading(importer, row, row_cell(row, layout_address_column(layout)), &context);
        else if (row >= layout->first && opens_block(layout, row))
            is_heading =
                take_heading(importer, row, row_cell(row, layout->columns[ROLE_NAME]), &context);
        else if (row < layout->first || may_be_heading(layout, row))
            is_heading =
                take_heading(importer, row, join_cells(&importer->arena, row, NULL), &context);
        take_told_table(importer->options, row > sheet->rows ? row[-1].line : 0, row->line,
                        &context);
        if (is_heading || row == layout->header)
            continue;
        if (row < layout->first)
            import_note(importer->result, row->line, "left out: it stands above the header");
        else
            add_record(importer, layout, row, &context);
    }
    fill_down(importer, ROLE_TABLE);
    fill_down(importer, ROLE_FUNCTION);
    choose_device(importer);
}

/* A type such as "UINT32 CDAB" speaks only of its own row. */
bool row_mentions(const struct row *row, const char *words)
{
    struct type_cell type;
    for (size_t i = 0; i < row->filled_end; i++)
        if (prose_find(row->cells[i], words) && !spell_type(row->cells[i], &type))
            return true;
    return false;
}

const struct row *records_mention(const struct importer *importer, const char *words)
{
    const struct sheet *sheet = importer->sheet;
    for (const struct row *row = sheet->rows; row < sheet->rows + sheet->count; row++)
        if (row_mentions(row, words))
            return row;
    return NULL;
}

static int compare_places(const void *left, const void *right)
{
    const struct record *a = *(struct record *const *)left, *b = *(struct record *const *)right;
    if (a->span.table != b->span.table)
        return a->span.table < b->span.table ? -1 : 1;
    if (a->span.first != b->span.first)
        return a->span.first < b->span.first ? -1 : 1;
    return (a > b) - (a < b);
}

struct record **records_sort(struct importer *importer)
{
    struct record **sorted =
        arena_alloc(&importer->arena, importer->record_count + 1, sizeof(struct record *));
    size_t count = 0;
    EACH_RECORD (record, importer)
        sorted[count++] = record;
    qsort(sorted, count, sizeof(struct record *), compare_places);
    for (size_t i = count; i-- > 0;) {
        struct record *record = sorted[i], *next = sorted[i + 1];
        if (next && next->span.table != record->span.table)
            next = NULL;
        record->following = next && next->span.first == record->span.first ? next->following : next;
    }
    return sorted;
}
