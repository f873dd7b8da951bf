/* Where in its register a bit, a field or a byte lies. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"

enum {
    BITS_PER_BYTE = 8
};

static struct address_cell one_bit(int bit)
{
    return (struct address_cell){.number = (unsigned)bit, .bit = NONE};
}

/* Returns false if the row does not say. The number of a place that makes no sense is too high. */
static bool find_place(const struct record *record, struct address_cell *place)
{
    const char *cell = record->cells[ROLE_BIT];
    bool is_byte = record->type.bits == BITS_PER_BYTE;
    bool is_bit = record->has_type && (record->type.kind == TYPE_BOOL || record->type.bits == 1);
    bool is_high = prose_find(record->prose, "high_byte hi_byte upper_byte msb 高字节");
    bool is_low = prose_find(record->prose, "low_byte lo_byte lower_byte lsb 低字节");
    if (!is_blank(cell)) {
        skip_any(&cell, "bits bit b");
        if (!spell_address(cell, false, place) || place->bit != NONE)
            *place = one_bit(UINT8_MAX);
    } else if (record->number.bit != NONE) {
        *place = one_bit(record->number.bit);
    } else if (is_byte && is_high != is_low) {
        *place = one_bit(is_high ? BITS_PER_BYTE : 0);
    } else if (is_bit && prose_bit(record->cells[ROLE_TYPE]) != NONE) {
        *place = one_bit(prose_bit(record->cells[ROLE_TYPE]));
    } else if (is_bit && prose_bit(record->prose) != NONE) {
        *place = one_bit(prose_bit(record->prose));
    } else {
        return false;
    }
    return true;
}

static bool read_bits(struct importer *importer, struct record *record)
{
    struct encoding *encoding = &record->encoding;
    struct address_cell place = one_bit(0);
    record->is_placed = find_place(record, &place);
    if (!record->is_placed && !record->type.bits)
        return true;
    unsigned width = place.count ? place.count : count_max(record->type.bits, 1);
    if (encoding->type == VALUE_TEXT || encoding_is_float(encoding) ||
        place.number + width > BITS_PER_REGISTER * encoding_registers(encoding))
        return leave_out(importer, record, "its type has no such bit; bits count from 0");
    if (width == 1 && !record->type.bits && record->type.kind != TYPE_BOOL &&
        !is_blank(record->cells[ROLE_UNIT]) &&
        !matches_any(record->cells[ROLE_UNIT], "bit* bool* 1"))
        return leave_out(importer, record, "it names one bit, but has a unit");
    encoding->first_bit = place.number;
    encoding->bit_count = width;
    /* A field of a signed register has no sign of its own, unless it is a byte. */
    if (encoding->type == VALUE_BOOL || (encoding->type == VALUE_INT16 && width < BITS_PER_BYTE))
        encoding->type = VALUE_UINT16;
    note(importer, record, "assumed: %s",
         record->is_placed ? "bit 0 is the lowest" : "it lies in the lowest bits of its register");
    return true;
}

/* A table that has a bit 16 and no bit 0 counts its bits from 1. */
static bool counts_from_1(const struct importer *importer)
{
    bool has_16 = false;
    EACH_RECORD (record, importer) {
        struct address_cell place;
        if (record->span.count != 1 || !find_place(record, &place))
            continue;
        if (place.number == 0)
            return false;
        has_16 |= place.number + count_max(place.count, 1) == BITS_PER_REGISTER + 1;
    }
    return has_16;
}

void bits_read(struct importer *importer)
{
    bool is_from_1 = counts_from_1(importer);
    EACH_RECORD (record, importer) {
        struct address_cell place;
        if (table_holds_bits(record->span.table))
            continue;
        if (is_from_1 && find_place(record, &place))
            leave_out(importer, record,
                      "the table's bits seem to count from 1; number them from 0");
        else
            read_bits(importer, record);
    }
}
