/* Which table and which address on the wire each record means. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"
#include "src/ini/values.h"

#include <string.h>

enum {
    MODICON_BLOCK = 10000,
    WIDE_VALUES_MIN = 3,
    CLASHES_MIN = 2 /* So many repeated addresses suggest that another table has begun. */
};

static const char *address_text(struct importer *importer, const struct record *record)
{
    return excerpt(importer, row_cell(record->row, layout_address_column(record->layout)));
}

/* What the row's own cells say, or NONE. */
static int stated_table(const struct record *record)
{
    const char *functions = record->cells[ROLE_FUNCTION];
    enum table table = TABLE_HOLDING;
    enum access access;
    bool is_known = spell_table(record->cells[ROLE_TABLE], &table) ||
                    spell_table_initial(record->cells[ROLE_TABLE], &table) ||
                    spell_table(functions, &table) || spell_functions(functions, &table, &access);
    if (is_known)
        return (int)table;
    return matches_any(record->cells[ROLE_TYPE], "coil") ? TABLE_COIL : NONE;
}

static bool is_bool(const struct record *record)
{
    return record->has_type && record->type.kind == TYPE_BOOL && record->number.bit == NONE &&
           is_blank(record->cells[ROLE_BIT]);
}

/* The row counts before the options, and they before a heading. */
static int known_table(const struct import_options *options, const struct record *record)
{
    int stated = stated_table(record);
    if (stated != NONE || record->is_told)
        return stated != NONE ? stated : record->heading;
    if (options->has_bit_table && (is_bool(record) || !options->has_register_table))
        return (int)options->bit_table;
    return options->has_register_table ? (int)options->register_table : record->heading;
}

/* A spreadsheet drops the zeros of coil 00001. */
static bool as_modicon(const struct record *record, struct span *span)
{
    char digits[16];
    snprintf(digits, sizeof digits, "%0*u", record->number.digits == 6 ? 6 : 5,
             record->number.number);
    return record->number.form != ADDRESS_HEX && modicon_span(digits, span);
}

static bool is_only_modicon(const struct import_options *options, const struct record *record)
{
    const struct address_cell *number = &record->number;
    return number->form == ADDRESS_PREFIXED ||
           (!options->numbering && number->form == ADDRESS_DECIMAL && number->number > TABLE_SIZE);
}

/* 10001 is an ordinary address too, where the table is known to hold registers. */
static bool may_be_modicon(const struct import_options *options, const struct record *record,
                           struct span *span)
{
    int table = known_table(options, record);
    return record->number.digits >= 5 && as_modicon(record, span) &&
           (!table_holds_bits(span->table) || table == NONE || table == (int)span->table);
}

static void offer_numberings(struct importer *importer, enum numbering likeliest, bool has_modicon)
{
    static const char *const answers[][2] = {
        [NUMBERING_WIRE] = {"wire", "each number is sent as it stands"},
        [NUMBERING_FROM_1] = {"from-1", "the number less 1 is sent"},
        [NUMBERING_MODICON] = {"modicon", "40001 is holding 0, 30001 input 0, and 1 coil 0"},
        [NUMBERING_MODICON_0] = {"modicon-0", "40000 is holding 0, 30000 input 0, and 0 coil 0"},
    };
    offer(importer, "--numbering", answers[likeliest][0], answers[likeliest][1]);
    for (int each = NUMBERING_WIRE; each <= (has_modicon ? NUMBERING_MODICON_0 : NUMBERING_FROM_1);
         each++)
        offer(importer, "--numbering", answers[each][0], answers[each][1]);
}

/* Modicon's numbers are the likelier only if every row has one that fits it. */
static enum numbering likely_numbering(const struct importer *importer, enum numbering otherwise)
{
    EACH_RECORD (record, importer) {
        struct span span;
        int table = known_table(importer->options, record);
        if (!as_modicon(record, &span) || (table != NONE && table != (int)span.table) ||
            (table_holds_bits(span.table) && record->has_type && record->type.kind != TYPE_BOOL))
            return otherwise;
    }
    return NUMBERING_MODICON;
}

/* Makers put their 32-bit values at even addresses. This returns the first of several such values
 * if the numbers of all have that parity; or NULL. */
static const struct record *wide_values_at(const struct importer *importer, unsigned parity)
{
    const struct record *first = NULL;
    unsigned count = 0;
    EACH_RECORD (record, importer) {
        if (record->type.registers < 2 && record->type.kind != TYPE_FLOAT)
            continue;
        if (record->number.number % 2 != parity)
            return NULL;
        first = count++ ? first : record;
    }
    return count >= WIDE_VALUES_MIN ? first : NULL;
}

/* An address 0 settles it. Otherwise most tables give no hint, and count from 0. */
static void check_counting(struct importer *importer, const struct record *first)
{
    EACH_RECORD (record, importer)
        if (record->number.number == 0)
            return;
    if (first->layout->counts_from == 0 ||
        prose_find(record_header(first, ROLE_ADDRESS), "0_based zero_based base_0"))
        return;
    const struct row *hint =
        records_mention(importer, "1_based one_based base_1 1_indexed one_indexed 1_basiert "
                                  "minus_1 subtract_1 offset_of_1 offset_by_1 plc_address jbus");
    const struct record *odd = wide_values_at(importer, 1);
    if (!hint && odd && odd->number.number % 100 == 1) /* They start at 1, 101 or the like. */
        hint = odd->row;
    bool is_from_1 = hint || first->layout->counts_from == 1 ||
                     prose_find(record_header(first, ROLE_ADDRESS), "number no nr registernummer");
    if (!is_from_1 && !importer->is_asking) {
        note(
            importer, first,
            "assumed: addresses are as on the wire, counting from 0; else give --numbering from-1");
        return;
    }
    ask(importer, hint ? hint : first->row, "do the addresses count from 0 or from 1?");
    offer_numberings(importer, is_from_1 ? NUMBERING_FROM_1 : NUMBERING_WIRE, false);
    mark_evident(importer, first->layout->counts_from == 1);
}

void numbering_check(struct importer *importer)
{
    const struct import_options *options = importer->options;
    const struct record *modicon = NULL, *other = NULL, *doubtful = NULL;
    struct span span;
    if (options->numbering)
        return;
    EACH_RECORD (record, importer) {
        const struct record **first = is_only_modicon(options, record) ? &modicon : &other;
        *first = *first ? *first : record;
        if (!doubtful && first == &other && may_be_modicon(options, record, &span))
            doubtful = record;
    }
    if (modicon && other) {
        ask(importer, other->row, "%s stands beside %s, which is a Modicon number; is it one too?",
            address_text(importer, other), address_text(importer, modicon));
        offer_numberings(importer, NUMBERING_MODICON, true);
    } else if (doubtful) {
        ask(importer, doubtful->row,
            "%s may mean two things: %s %u, as in most manuals, or address "
            "%u itself, as in SunSpec",
            address_text(importer, doubtful), table_name(span.table), span.first,
            doubtful->number.number);
        offer_numberings(importer, likely_numbering(importer, NUMBERING_WIRE), true);
    } else if (other) {
        check_counting(importer, other);
    } else if ((doubtful = wide_values_at(importer, 0))) {
        ask(importer, doubtful->row,
            "the 32-bit values all have even numbers; is the first register 400000 or 400001?");
        offer(importer, "--numbering", "modicon-0", "400000 is holding 0, and 300000 input 0");
        offer(importer, "--numbering", "modicon", "400001 is holding 0, and 300001 input 0");
    }
}

static bool refuse_numbering(struct importer *importer, const struct record *record)
{
    ask(importer, record->row,
        "this numbering counts from 1, so it has no %s; try --numbering wire",
        address_text(importer, record));
    offer(importer, "--numbering", "wire", "each number is sent as it stands");
    if (importer->options->numbering != NUMBERING_FROM_1)
        offer(importer, "--numbering", "modicon-0", "40000 is holding 0, and 30000 input 0");
    return false;
}

/* Beside 400001, coil 16385 is 016385 without its zero. */
static bool place_by_modicon(struct importer *importer, struct record *record, bool has_six_digits)
{
    unsigned number = record->number.number;
    int stated = stated_table(record);
    if (stated == TABLE_COIL && has_six_digits && number <= TABLE_SIZE)
        record->number.digits = 6;
    struct record from_1 = *record;
    from_1.number.number += importer->options->numbering == NUMBERING_MODICON_0;
    bool fits = as_modicon(&from_1, &record->span);
    bool is_coil = stated == TABLE_COIL || record->heading == TABLE_COIL || is_bool(record);
    if (!fits && number % MODICON_BLOCK == 0 && record->number.form == ADDRESS_DECIMAL)
        return refuse_numbering(importer, record);
    if (!fits || (record->number.digits < 5 && !is_coil))
        leave_out(importer, record, "its address is no Modicon number, such as 30001 or 40001");
    else if (stated != NONE && stated != (int)record->span.table)
        leave_out(importer, record, "its number is in the %s table, but the row says %s",
                  table_name(record->span.table), table_name((enum table)stated));
    record->is_modicon = true;
    return true;
}

/* `rows` is the part before the "=" of --table, or NULL. */
static void offer_tables(struct importer *importer, const char *rows, enum table first)
{
    static const enum table order[] = {TABLE_HOLDING, TABLE_INPUT, TABLE_COIL, TABLE_DISCRETE};
    struct arena *arena = &importer->arena;
    for (size_t i = 0; i <= COUNT_OF(order); i++) {
        enum table table = i ? order[i - 1] : first;
        offer(importer, "--table",
              arena_format(arena, "%s%s%s", rows ? rows : "", rows ? "=" : "", table_name(table)),
              arena_format(arena, "read with function %d", FUNCTION_READ_COILS + table));
    }
}

static bool ask_for_table(struct importer *importer, const struct record *record)
{
    bool has_headings = false;
    EACH_RECORD (other, importer)
        has_headings |= other->heading != NONE;
    ask(importer, record->row, "nothing says which table %s is in; give --table",
        address_text(importer, record));
    offer_tables(importer,
                 has_headings ? arena_format(&importer->arena, "%u", record->row->line) : NULL,
                 TABLE_HOLDING);
    return false;
}

static bool place_by_count(struct importer *importer, struct record *record)
{
    unsigned number = record->number.number;
    unsigned start = importer->options->numbering == NUMBERING_FROM_1;
    int table = known_table(importer->options, record);
    if (table == NONE)
        return ask_for_table(importer, record);
    if (number < start)
        return refuse_numbering(importer, record);
    if (stated_table(record) == NONE && record->heading != NONE && record->heading != table)
        leave_out(importer, record, "its heading says %s, but --table says %s",
                  table_name((enum table)record->heading), table_name((enum table)table));
    else if (number - start >= TABLE_SIZE)
        leave_out(importer, record, "its address is past 65535");
    record->span = (struct span){(enum table)table, number - start, 0};
    return true;
}

/* Returns false after a question. */
static bool place(struct importer *importer, struct record *record, bool has_six_digits)
{
    const struct import_options *options = importer->options;
    const char *name = record->cells[ROLE_TABLE], *functions = record->cells[ROLE_FUNCTION];
    bool is_stated = stated_table(record) != NONE;
    if (!is_stated && !is_blank(name))
        leave_out(importer, record,
                  "\"%s\" names no table; to go by --table, give --column table=none",
                  excerpt(importer, name));
    else if (!is_stated && !is_blank(functions))
        leave_out(importer, record, "\"%s\" is no function that reads or writes a table",
                  excerpt(importer, functions));
    else if (is_only_modicon(options, record) || options->numbering >= NUMBERING_MODICON)
        return place_by_modicon(importer, record, has_six_digits);
    else
        return place_by_count(importer, record);
    return true;
}

static bool table_is_open(const struct record *record)
{
    return !record->is_modicon && stated_table(record) == NONE;
}

/* Where the addresses start again and repeat earlier ones under other names, the file has gone on
 * to another table under a heading that was not understood. */
static bool check_restarts(struct importer *importer)
{
    bool *is_repeat = arena_alloc(&importer->arena, importer->record_count, sizeof *is_repeat);
    for (struct record **at = records_sort(importer); at[0] && at[1]; at++)
        is_repeat[at[1] - importer->records] =
            span_equal(at[0]->span, at[1]->span) && strcmp(at[0]->label, at[1]->label) != 0 &&
            next_record(importer, at[0]) != at[1] && at[1]->number.bit == NONE &&
            is_blank(at[1]->cells[ROLE_BIT]);
    const struct record *start = NULL, *above = NULL;
    unsigned clashes = 0, rows = 0;
    EACH_RECORD (record, importer) {
        if (above && record->span.first < above->span.first) {
            const char *line = arena_format(&importer->arena, "%u", record->row->line);
            start = table_is_open(record) && !list_find(&importer->options->tables, line) ? record
                                                                                          : NULL;
            clashes = rows = 0;
        }
        above = record;
        rows++;
        clashes += is_repeat[record - importer->records];
        if (start && clashes >= CLASHES_MIN && is_most(2 * clashes, rows)) {
            ask(importer, start->row,
                "the addresses start again here; which table are these rows in?");
            offer_tables(importer, arena_format(&importer->arena, "%u", start->row->line),
                         start->span.table == TABLE_INPUT ? TABLE_HOLDING : TABLE_INPUT);
            return false;
        }
    }
    return true;
}

static void check_bools(struct importer *importer)
{
    EACH_RECORD (record, importer) {
        if (!is_bool(record) || !table_is_open(record) || record->heading != NONE ||
            importer->options->has_bit_table)
            continue;
        if (importer->is_asking) {
            ask(importer, record->row, "which table are the bools in?");
            offer_tables(importer, "bool", record->span.table);
            return;
        }
        note(importer, record,
             "assumed: this bool is a whole register; for coils, add --table coil");
    }
}

void numbering_place(struct importer *importer)
{
    bool has_six_digits = false;
    EACH_RECORD (record, importer)
        has_six_digits |= record->number.digits == 6;
    EACH_RECORD (record, importer)
        if (!place(importer, record, has_six_digits))
            return;
    if (check_restarts(importer))
        check_bools(importer);
}
