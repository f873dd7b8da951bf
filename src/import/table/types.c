/* Each record's type. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"

#include <string.h>

enum {
    SPELLINGS_MAX = 12, /* A column with more unknown spellings than this holds no types. */
    TITLE_CELLS_MAX = 3,
    STRIDES_MIN = 2 /* So many steps of two addresses suggest 32 bits. */
};

static bool is_reserved(const struct record *record)
{
    return matches_any(squeeze(record->label).text,
                       "reserved reserve reserviert notused unused pad") ||
           matches_any(record->label, "保留 预留");
}

/* Some tables have no column for types, and mark the exceptions among the units. */
static const char *type_text(const struct record *record)
{
    const char *cell = record->cells[ROLE_TYPE], *unit = record->cells[ROLE_UNIT];
    if (!is_blank(cell))
        return matches_any(cell, "coil") ? "bool" : cell;
    return matches_any(unit, "ascii* bcd* string") ? unit : "";
}

void types_offer(struct importer *importer, const struct record *record, const char *likeliest)
{
    static const char *const answers[][2] = {
        {"uint16", "one register, from 0 up"},           {"int16", "one register, with a sign"},
        {"uint32", "two registers, from 0 up"},          {"int32", "two registers, with a sign"},
        {"float32", "two registers, in floating point"}, {"uint8", "the low byte, from 0 up"},
        {"int8", "the low byte, with a sign"},           {"none", "such rows are left out"},
    };
    const char *cell = type_text(record);
    size_t count = *cell ? COUNT_OF(answers) : COUNT_OF(answers) - 3; /* --type has no more. */
    for (size_t i = 0; i < 2 * count; i++)
        if (i >= count || strcmp(answers[i][0], likeliest) == 0)
            offer(importer, "--type",
                  arena_format(&importer->arena, "%s%s%s", cell, *cell ? "=" : "",
                               answers[i % count][0]),
                  answers[i % count][1]);
}

static void ask_about_spellings(struct importer *importer, struct record *const *firsts,
                                size_t count)
{
    if (count > SPELLINGS_MAX) {
        ask(importer, firsts[0]->row, "most of the types are not known, such as \"%s\"",
            excerpt(importer, type_text(firsts[0])));
        offer_column(importer, firsts[0]->layout, firsts[0]->layout->columns[ROLE_TYPE],
                     ROLE_COUNT);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        ask(importer, firsts[i]->row,
            "which type is \"%s\"? If it also stands for a scale, add that to the profile.",
            excerpt(importer, type_text(firsts[i])));
        types_offer(importer, firsts[i],
                    matches_any(firsts[i]->cells[ROLE_LENGTH], "2") ? "uint32" : "uint16");
    }
}

/* A few rows of unknown types are left out. Where that would lose most rows, or where the run has
 * to be repeated anyway, each type is asked. */
void types_spell(struct importer *importer)
{
    struct record *firsts[SPELLINGS_MAX + 1];
    size_t spellings = 0;
    unsigned rows = 0, unknown = 0;
    EACH_RECORD (record, importer) {
        const char *cell = type_text(record), *given = list_find(&importer->options->types, cell);
        rows += !is_reserved(record);
        record->has_type = spell_type(given ? given : cell, &record->type);
        if (given) /* A spelling such as "S16 /10" may name a scale as well. */
            record->prose = arena_format(&importer->arena, "%s | %s", record->prose, cell);
        if (record->has_type || !*cell || is_reserved(record))
            continue;
        if (given) {
            leave_out(importer, record, "its type is \"%s\"", excerpt(importer, cell));
            continue;
        }
        leave_out(importer, record, "the type \"%s\" is not known; --type CELL=TYPE takes it",
                  excerpt(importer, cell));
        size_t earlier = 0;
        while (earlier < spellings && strcasecmp(type_text(firsts[earlier]), cell) != 0)
            earlier++;
        if (earlier == spellings && spellings < COUNT_OF(firsts))
            firsts[spellings++] = record;
        unknown++;
    }
    if (is_most(unknown, rows) || (importer->is_asking && spellings <= SPELLINGS_MAX))
        ask_about_spellings(importer, firsts, spellings);
}

static bool set_type(struct encoding *encoding, enum type_kind kind, unsigned registers)
{
    static const struct {
        enum type_kind kind;
        unsigned registers;
    } types[] = {
        [VALUE_UINT16] = {TYPE_UNSIGNED, 1}, [VALUE_INT16] = {TYPE_SIGNED, 1},
        [VALUE_UINT32] = {TYPE_UNSIGNED, 2}, [VALUE_INT32] = {TYPE_SIGNED, 2},
        [VALUE_UINT64] = {TYPE_UNSIGNED, 4}, [VALUE_INT64] = {TYPE_SIGNED, 4},
        [VALUE_FLOAT32] = {TYPE_FLOAT, 2},   [VALUE_FLOAT64] = {TYPE_FLOAT, 4},
        [VALUE_BOOL] = {TYPE_BOOL, 1},
    };
    if (kind == TYPE_TEXT) {
        *encoding = (struct encoding){.type = VALUE_TEXT, .text_registers = registers};
        return registers >= 1 && registers <= WRITE_REGISTERS_MAX;
    }
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        encoding->type = (enum value_type)i;
        if (types[i].kind == kind && types[i].registers == registers)
            return true;
    }
    return false;
}

/* No temperature in °C needs the upper half of an unsigned register. */
static bool shows_sign(const struct record *record)
{
    if (prose_find(record->prose, "unsigned u16 uint16 无符号"))
        return false;
    return is_yes(record->cells[ROLE_SIGNED]) ||
           matches_any(record->cells[ROLE_SIGNED], "s signed ±") ||
           matches_any(record->cells[ROLE_RANGE], "-[0-9]* [[(]-[0-9]* (-)* ±* +/-*") ||
           matches_any(record->cells[ROLE_MIN], "-[0-9]*") ||
           matches_any(record->cells[ROLE_UNIT], "*°c* *℃* c *[0-9]c degc") ||
           prose_find(record->prose,
                      "signed s16 i16 int16 negative two's_complement 2's_complement 有符号");
}

static bool assume_type(struct importer *importer, struct record *record)
{
    const struct import_options *options = importer->options;
    struct encoding *encoding = &record->encoding;
    encoding->type = options->type;
    bool is_given =
        options->has_type && (!record->size || record->size == encoding_registers(encoding));
    if (!is_given && record->size > 1)
        return leave_out(importer, record,
                         "it takes %u registers, but has no type of that size; give --type, or a "
                         "column of types",
                         record->size);
    if (!is_given)
        encoding->type = VALUE_UINT16;
    if ((encoding->type == VALUE_UINT16 || encoding->type == VALUE_UINT32) && shows_sign(record)) {
        encoding->type = encoding->type == VALUE_UINT16 ? VALUE_INT16 : VALUE_INT32;
        note(importer, record, "assumed: no type is given, but the row shows that it is signed");
    } else if (!is_given) {
        note(importer, record,
             "assumed: no type is given, so it is unsigned; a negative value would be wrong");
    }
    return true;
}

/* A type such as "WORD" or "16 bit" says nothing of a sign that the row's limits show. */
static enum type_kind kind_of(const struct record *record)
{
    const char *sign = record->cells[ROLE_SIGNED];
    enum type_kind kind = record->type.kind;
    if (kind > TYPE_SIGNED)
        return kind;
    if (is_yes(sign) || matches_any(sign, "s signed ±"))
        return TYPE_SIGNED;
    if (!is_blank(sign) && (is_no(sign) || matches_any(sign, "u unsigned")))
        return TYPE_UNSIGNED;
    bool is_open =
        matches_any(squeeze(type_text(record)).text, "word dword 16bit 16bits byte 8bit");
    return is_open && shows_sign(record) ? TYPE_SIGNED : kind;
}

static bool read_type(struct importer *importer, struct record *record)
{
    const struct type_cell *type = &record->type;
    const char *cell = excerpt(importer, type_text(record));
    unsigned size = record->size, registers = type->registers ? type->registers : size;
    if (type->kind == TYPE_TEXT && !size)
        return leave_out(importer, record, "its text has no length");
    if (!registers && type->kind != TYPE_FLOAT)
        note(importer, record, "assumed: \"%s\" has 16 bits", cell);
    if (!registers)
        registers = type->kind == TYPE_FLOAT ? 2 : 1;
    /* Each half of a 32-bit value may have a row of its own, with the type of the whole. */
    bool may_be_half = size == 1 && registers == 2;
    if (!set_type(&record->encoding, kind_of(record), registers) ||
        (size && size != registers && !may_be_half))
        return leave_out(importer, record, "the type \"%s\" does not go with a length of %u", cell,
                         size ? size : registers);
    return true;
}

/* Where only its number says so, a row with a register's type is not believed to be a coil. */
static bool read_bool(struct importer *importer, struct record *record)
{
    const struct type_cell *type = &record->type;
    bool is_register = record->is_modicon && record->has_type && type->kind != TYPE_BOOL &&
                       type->bits != 1 && !*record->cells[ROLE_TABLE] &&
                       !*record->cells[ROLE_FUNCTION];
    record->encoding.type = VALUE_BOOL;
    if (record->number.count > 1 || record->number.bit != NONE || is_register ||
        type->registers > 1 || type->kind == TYPE_FLOAT || type->kind == TYPE_TEXT)
        return leave_out(importer, record,
                         "a coil or a discrete input is one bit, and this is not");
    return true;
}

static bool size_is_open(const struct importer *importer, const struct record *record)
{
    if (table_holds_bits(record->span.table) || is_reserved(record))
        return false;
    if (!record->has_type)
        return !importer->options->has_type;
    return record->type.kind <= TYPE_SIGNED && !record->type.registers && !record->size &&
           !list_find(&importer->options->types, type_text(record));
}

/* "From -20 to 60" does, and so does "Outdoor temperature". */
static bool seems_negative(const char *text)
{
    for (const char *at = text; (at = strchr(at, '-')); at++) {
        const char *range = at;
        double min, max;
        if ((at == text || strchr(" ([:", at[-1])) && range_take(&range, '.', &min, &max))
            return true;
    }
    return matches_any(text, "*outdoor*temp* *outside*temp* *ambient*temp* *au*entemp*");
}

/* This finds a title or a footnote that speaks of types, or a row that would be taken as unsigned
 * and seems to go below 0. It returns NULL if there is none. */
static const struct row *find_type_hint(const struct importer *importer)
{
    const struct record *record = next_record(importer, NULL);
    const struct sheet *sheet = importer->sheet;
    for (const struct row *row = sheet->rows; row < sheet->rows + sheet->count; row++) {
        if (!record || row != record->row) {
            if (row->filled_count <= TITLE_CELLS_MAX &&
                row_mentions(row, "signed complement int16 s16 float floats ieee 32_bit 32_bits "
                                  "vorzeichen 有符号"))
                return row;
            continue;
        }
        if (!record->has_type && size_is_open(importer, record) && !shows_sign(record) &&
            seems_negative(record->prose))
            return row;
        record = next_record(importer, record);
    }
    return NULL;
}

/* Rows without a type, or with a bare "INT", have 32 bits if they lie two addresses apart. */
static void check_stride(struct importer *importer, const struct record *first, bool *is_seen)
{
    const struct record *example = first;
    unsigned by_one = 0, by_two = 0, shorts = 0;
    EACH_RECORD (record, importer) {
        shorts += first->has_type && matches_any(type_text(record), "*short");
        if (!size_is_open(importer, record) || strcasecmp(type_text(record), type_text(first)) != 0)
            continue;
        is_seen[record - importer->records] = true;
        unsigned step = record->size ? record->size : record_gap(record);
        by_one += step == 1;
        if (step == 2 && by_two++ == 0)
            example = record;
    }
    bool is_wide = by_two + (shorts > 0) >= STRIDES_MIN && by_two > by_one;
    const struct row *hint = first->has_type || is_wide ? NULL : find_type_hint(importer);
    if (!is_wide && !hint && (first->has_type || !importer->is_asking))
        return;
    if (first->has_type)
        ask(importer, example->row, "\"%s\" may have 16 bits or 32, and its addresses go up by two",
            excerpt(importer, type_text(first)));
    else
        ask(importer, hint ? hint : example->row, "no type is given%s; which type have such rows?",
            is_wide ? ", and the addresses go up by two" : "");
    const char *wide = first->type.kind == TYPE_SIGNED ? "int32" : "uint32";
    types_offer(importer, first, is_wide ? wide : "uint16");
}

void types_read(struct importer *importer)
{
    bool *is_seen = arena_alloc(&importer->arena, importer->record_count, sizeof *is_seen);
    EACH_RECORD (record, importer)
        if (!is_seen[record - importer->records] && size_is_open(importer, record))
            check_stride(importer, record, is_seen);
    EACH_RECORD (record, importer) {
        if (is_reserved(record))
            leave_out(importer, record, "it is reserved");
        else if (table_holds_bits(record->span.table))
            read_bool(importer, record);
        else if (prose_find(record->prose, "bcd") &&
                 !list_find(&importer->options->types, type_text(record)))
            leave_out(importer, record, "its text says BCD, which a profile cannot decode");
        else if (record->has_type)
            read_type(importer, record);
        else
            assume_type(importer, record);
        record->span.count = encoding_registers(&record->encoding);
    }
}
