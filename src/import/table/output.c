/* Names the points, and writes the profile. */
#include "src/import/table/draft.h"

#include "src/base/path.h"
#include "src/base/utf8.h"
#include "src/ini/values.h"

#include <ctype.h>
#include <string.h>

enum {
    STEM_MAX = 44,        /* leaves room in a name for what makes it unique */
    ACCENT_FIRST = 0x300, /* accents that follow their letter */
    ACCENT_LAST = 0x36F,
    NOTE_MAX = 400
};

/* Latin-1's letters without their accents; nothing for other characters. */
static const char *plain_letters(uint32_t code)
{
    static const char *const from_0xE0[] = {
        "a", "a", "a", "a", "ae", "a", "ae", "c", "e", "e", "e", "e", "i",  "i", "i",  "i",
        "d", "n", "o", "o", "o",  "o", "oe", "",  "o", "u", "u", "u", "ue", "y", "th", "y"};
    if (code == 0xDF)
        return "ss";
    return code >= 0xC0 && code <= 0xFF ? from_0xE0[code & 0x1F] : "";
}

/* "Return AirCO2 (ppm)" becomes return_air_co2_ppm. */
static const char *stem_of(struct arena *arena, const char *label)
{
    char *stem = arena_alloc(arena, STEM_MAX + 4, 1);
    size_t length = 0, small_letters = 0;
    bool is_parted = false;
    for (const char *at = label; *at && length < STEM_MAX;) {
        uint32_t code;
        at += utf8_decode((const uint8_t *)at, strnlen(at, 4), &code);
        if (code >= ACCENT_FIRST && code <= ACCENT_LAST)
            continue;
        bool is_ascii = code < 0x80 && isalnum((int)code);
        char own[2] = {is_ascii ? (char)tolower((int)code) : '\0'};
        const char *letters = is_ascii ? own : plain_letters(code);
        is_parted |= !*letters || (is_ascii && isupper((int)code) && small_letters >= 2);
        small_letters = is_ascii && islower((int)code) ? small_letters + 1 : 0;
        if (!*letters)
            continue;
        length +=
            (size_t)snprintf(stem + length, 4, "%s%s", is_parted && length ? "_" : "", letters);
        is_parted = false;
    }
    return stem;
}

static bool is_free(const struct importer *importer, const char *name)
{
    EACH_RECORD (record, importer)
        if (record->name && strcmp(record->name, name) == 0)
            return false;
    return true;
}

/* A name that is taken gets the row's number, and if need be its line. */
static const char *name_for(struct importer *importer, const struct record *record)
{
    struct arena *arena = &importer->arena;
    const char *stem = stem_of(arena, record->label), *table = table_name(record->span.table);
    if (isdigit((unsigned char)*stem))
        stem = arena_format(arena, "p%s", stem);
    if (*stem && is_free(importer, stem))
        return stem;
    const char *name = arena_format(arena, "%s_%u", *stem ? stem : table, record->number.number);
    return is_free(importer, name) ? name : arena_format(arena, "%s-%u", name, record->row->line);
}

static void write_place(const struct record *record, enum table usual, FILE *out)
{
    struct span span = record->span;
    if (record->is_modicon) {
        fprintf(out, "register = %c%0*u\n", "0143"[span.table],
                record -> number.digits == 6 ? 5 : 4, span.first + 1);
        return;
    }
    if (span.table != usual)
        fprintf(out, "table = %s\n", table_name(span.table));
    fprintf(out, record->number.form == ADDRESS_HEX ? "address = 0x%04X\n" : "address = %u\n",
            span.first);
}

static void write_encoding(const struct record *record, enum value_type usual, FILE *out)
{
    const struct encoding *encoding = &record->encoding;
    if (table_holds_bits(record->span.table))
        return;
    if (encoding->type != usual)
        fprintf(out, "type = %s\n", value_type_names[encoding->type]);
    if (encoding->type == VALUE_TEXT)
        fprintf(out, "length = %u\n", encoding->text_registers);
    else if (encoding->low_word_first && record->span.count > 1)
        fputs("word_order = low-first\n", out);
    if (encoding->low_byte_first)
        fputs("byte_order = low-first\n", out);
    if (encoding->bit_count)
        fprintf(
            out, "bit = %s\n",
            phrase_range(encoding->first_bit, encoding->first_bit + encoding->bit_count - 1).text);
}

static void write_scale(const struct record *record, FILE *out)
{
    bool is_unity = factor_is_one(record->scale);
    if (!is_unity || record->exponent) {
        fputs("scale = ", out);
        if (record->exponent)
            fprintf(out, "10 ^ %s", record->exponent->name);
        if (!record->exponent || (!is_unity && record->scale.above != 1))
            fprintf(out, "%s%.12g", record->exponent ? " * " : "", record->scale.above);
        if (!is_unity && record->scale.below != 1)
            fprintf(out, " / %.12g", record->scale.below);
        fputc('\n', out);
    }
    if (record->offset != 0)
        fprintf(out, "offset = %.12g\n", record->offset);
}

/* A table that has scale factors follows SunSpec, which marks what a device does not measure. */
static bool has_mark(const struct record *record)
{
    return record->exponent && record->encoding.type <= VALUE_INT16 && !record->encoding.bit_count;
}

static void write_limits(struct importer *importer, const struct record *record, FILE *out)
{
    const struct named_value *names = record->names.items;
    if (record->limits.given)
        fprintf(out, "%s = %.15g to %.15g\n", record->limits_are_raw ? "raw_range" : "range",
                record->limits.min, record->limits.max);
    for (size_t i = 0; i < record->names.count; i++)
        import_write_key(out, "value",
                         arena_format(&importer->arena, "%.0f %s", names[i].raw, names[i].name),
                         IMPORT_LABEL_MAX);
}

/* What [device] says for all points, and whether there is room for their descriptions. */
struct style {
    enum table table;
    enum value_type type;
    bool has_table, has_notes;
};

static void write_point(struct importer *importer, const struct record *record, struct style style,
                        FILE *out)
{
    const char *description = record->cells[ROLE_DESCRIPTION];
    fprintf(out, "\n[point %s]\n", record->name);
    if (strcmp(record->label, record->name) != 0)
        import_write_key(out, "label", record->label, IMPORT_LABEL_MAX);
    if (style.has_notes && !is_blank(description) && strcmp(description, record->label) != 0)
        import_write_key(out, "note", description, NOTE_MAX);
    write_place(record, style.table, out);
    write_encoding(record, style.type, out);
    write_scale(record, out);
    if (has_mark(record))
        fprintf(out, "no_value = %s\n", record->encoding.type == VALUE_INT16 ? "0x8000" : "0xFFFF");
    import_write_key(out, "unit", record->unit, IMPORT_LABEL_MAX);
    if (record->access != ACCESS_READ_ONLY)
        fprintf(out, "access = %s\n", access_names[record->access]);
    write_limits(importer, record, out);
}

static bool write_profile(struct importer *importer, struct style style)
{
    struct import_text text;
    import_text_open(&text);
    const char *file = path_file_name(importer->name), *dot = strrchr(file, '.');
    fputs("[device]\n", text.out);
    import_write_key(text.out, "title", file,
                     count_min(dot ? (unsigned)(dot - file) : IMPORT_LABEL_MAX, IMPORT_LABEL_MAX));
    if (style.has_table)
        fprintf(text.out, "table = %s\n", table_name(style.table));
    fprintf(text.out, "type = %s\n", value_type_names[style.type]);
    for (size_t i = 0; i < importer->readable.count; i++)
        fprintf(text.out, "readable = %s\n",
                phrase_span(((struct span *)importer->readable.items)[i]).text);
    EACH_RECORD (record, importer)
        write_point(importer, record, style, text.out);
    return import_text_close(&text, importer->result);
}

static size_t commonest(const unsigned *counts, size_t count, size_t otherwise)
{
    size_t best = otherwise;
    for (size_t i = 0; i < count; i++)
        best = counts[i] > counts[best] ? i : best;
    return best;
}

void output_write(struct importer *importer)
{
    struct import_result *result = importer->result;
    unsigned tables[TABLE_COUNT] = {0}, types[VALUE_TEXT + 1] = {0};
    if (importer->is_asking)
        return;
    EACH_RECORD (record, importer) {
        record->name = name_for(importer, record);
        result->point_count++;
        tables[record->span.table] += !record->is_modicon;
        types[record->encoding.type] += !table_holds_bits(record->span.table);
        if (has_mark(record))
            note(importer, record,
                 "assumed: as in SunSpec, 0xFFFF (signed: 0x8000) is \"no value\"");
    }
    struct style style = {.table = (enum table)commonest(tables, TABLE_COUNT, TABLE_HOLDING),
                          .type = (enum value_type)commonest(types, VALUE_BOOL, VALUE_UINT16),
                          .has_notes = true};
    style.has_table = tables[style.table];
    if (result->point_count == 0) {
        import_fail(result, 0, "no row became a point");
    } else if (!write_profile(importer, style)) {
        style.has_notes = false;
        import_note(result, 0, "left out: the descriptions, as a profile has at most 1 MiB");
        if (!write_profile(importer, style))
            import_fail(result, 0, "its profile would be larger than 1 MiB; delete some rows");
    }
}
