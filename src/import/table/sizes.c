/* How many registers each record takes. A length may count registers, bytes or bits; the types and
 * the distances between the addresses show which. */
#include "src/import/table/draft.h"

#include <stdlib.h>
#include <string.h>

enum {
    MISFITS_MIN = 2,   /* So many lengths that do not fit the addresses raise a doubt, */
    MISFITS_SHARE = 10 /* if they are at least one in so many. */
};

static unsigned length_in(const struct record *record)
{
    const char *cell = record->cells[ROLE_LENGTH];
    unsigned long length = strtoul(cell, NULL, 10);
    return matches_any(cell, "[1-9]*") && length <= UINT16_MAX ? (unsigned)length : 0;
}

static unsigned per_register_by_name(const char *text)
{
    if (matches_any(text, "*byte* *字节*"))
        return 2;
    return matches_any(text, "*bit*") ? BITS_PER_REGISTER : matches_any(text, "*word* *reg*");
}

/* The result is 1 for registers, 2 for bytes and 16 for bits; or 0 if nothing shows it. */
static unsigned per_register_by_rows(const struct importer *importer)
{
    unsigned votes[BITS_PER_REGISTER + 1] = {0}, best = 0;
    EACH_RECORD (record, importer) {
        const struct type_cell *type = &record->type;
        unsigned length = length_in(record), registers = type->registers;
        if (type->kind == TYPE_BOOL || type->bits || table_holds_bits(record->span.table))
            continue;
        if (!registers)
            registers = type->kind == TYPE_FLOAT ? 2 : length == 1 ? 1 : record_gap(record);
        unsigned ratio = registers && length % registers == 0 ? length / registers : 0;
        if ((ratio == 1 || ratio == 2 || ratio == BITS_PER_REGISTER) &&
            ++votes[ratio] > votes[best])
            best = ratio;
    }
    return best;
}

static unsigned stated_size(struct importer *importer, const struct record *record,
                            unsigned by_rows)
{
    unsigned length = length_in(record);
    if (record->number.count || !length)
        return record->number.count;
    unsigned named = per_register_by_name(record->cells[ROLE_LENGTH]);
    if (!named)
        named = per_register_by_name(record_header(record, ROLE_LENGTH));
    unsigned per_register = named ? named : by_rows;
    if (!per_register) {
        note(importer, record, "assumed: the length counts registers, not bytes");
        per_register = 1;
    }
    return (length + per_register - 1) / per_register;
}

/* The 4 of "string[4]" counts registers where the next address lies four further on. */
static void size_texts(struct importer *importer)
{
    unsigned for_registers = 0, for_characters = 0;
    EACH_RECORD (record, importer) {
        unsigned size = record->type.text_size,
                 gap = record->size ? record->size : record_gap(record);
        for_registers += size > 1 && gap == size;
        for_characters += size > 1 && gap && gap < size;
    }
    EACH_RECORD (record, importer) {
        unsigned size = record->type.text_size;
        if (!size || record->size)
            continue;
        record->size = for_registers > for_characters ? size : (size + 1) / 2;
        if (!for_registers == !for_characters)
            note(importer, record, "assumed: the number in a text's type counts %s",
                 for_registers > for_characters ? "registers" : "characters, two to a register");
    }
}

/* Some makers head a column "Size" and fill it with codes for their types. */
static void check_lengths(struct importer *importer)
{
    const struct record *first = NULL;
    unsigned rows = 0, misfits = 0;
    EACH_RECORD (record, importer) {
        if (record->has_type || !length_in(record) || !record->following)
            continue;
        rows++;
        if (record->size > record_gap(record) && ++misfits == 1)
            first = record;
    }
    if (misfits < MISFITS_MIN || misfits * MISFITS_SHARE < rows ||
        importer->options->columns[ROLE_LENGTH])
        return;
    int column = first->layout->columns[ROLE_LENGTH];
    ask(importer, first->row, "as a length, %s runs into the next address; what does \"%s\" hold?",
        excerpt(importer, first->cells[ROLE_LENGTH]),
        excerpt(importer, record_header(first, ROLE_LENGTH)));
    offer_column(importer, first->layout, column, ROLE_TYPE);
    offer_column(importer, first->layout, column, ROLE_LENGTH);
    offer_column(importer, first->layout, column, ROLE_COUNT);
}

void sizes_read(struct importer *importer)
{
    records_sort(importer);
    unsigned by_rows = per_register_by_rows(importer);
    EACH_RECORD (record, importer)
        record->size = stated_size(importer, record, by_rows);
    size_texts(importer);
    check_lengths(importer);
}
