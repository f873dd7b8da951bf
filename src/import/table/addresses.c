/* Each record's address as the file has it: decimal or hexadecimal, with its end or its bit. */
#include "src/import/table/draft.h"

/* One address such as 000A shows that all are hexadecimal. 1A and 0010 only raise the question. */
static bool are_hex(struct importer *importer)
{
    const struct record *doubtful = NULL;
    bool has_letters = false;
    EACH_RECORD (record, importer) {
        struct address_cell number;
        const char *cell = record->cells[ROLE_ADDRESS];
        bool only_hex = !spell_address(cell, false, &number) && matches_any(cell, "[0-9]*") &&
                        spell_address(cell, true, &number);
        if (only_hex && number.digits == 4 && !matches_any(cell, "[1-9]e[0-9][0-9]")) {
            note(importer, record, "assumed: all addresses are hexadecimal, as %s is", cell);
            return true;
        }
        if (!has_letters &&
            (only_hex || (!doubtful && matches_any(cell, "0[1-9][0-9][0-9] 00[1-9][0-9]"))))
            doubtful = record;
        has_letters |= only_hex;
    }
    if (doubtful) {
        int column = doubtful->layout->columns[ROLE_ADDRESS];
        ask(importer, doubtful->row, "%s may be hexadecimal; are the addresses?",
            excerpt(importer, doubtful->cells[ROLE_ADDRESS]));
        offer_column(importer, doubtful->layout, column,
                     has_letters ? ROLE_HEX_ADDRESS : ROLE_ADDRESS);
        offer_column(importer, doubtful->layout, column,
                     has_letters ? ROLE_ADDRESS : ROLE_HEX_ADDRESS);
    }
    return false;
}

static bool read_address(struct importer *importer, struct record *record, bool is_hex)
{
    struct address_cell *number = &record->number, last;
    const char *cell = row_cell(record->row, layout_address_column(record->layout));
    const char *end = record->cells[ROLE_END_ADDRESS];
    is_hex |= record->layout->columns[ROLE_ADDRESS] == NONE;

    if (!spell_address(cell, is_hex, number))
        return leave_out(importer, record, "it has no address such as 100, 0x64 or 7-8");
    if (is_blank(end))
        return true;
    if (!spell_address(end, is_hex, &last) || last.number < number->number)
        return leave_out(importer, record, "\"%s\" is not its last address",
                         excerpt(importer, end));
    number->count = last.number - number->number + 1;
    return true;
}

void addresses_read(struct importer *importer)
{
    bool is_hex = !importer->options->columns[ROLE_ADDRESS] && are_hex(importer), has_bits = false;
    EACH_RECORD (record, importer)
        if (read_address(importer, record, is_hex))
            has_bits |= record->number.is_bit_bare && record->number.bit > 0;
    /* Where all end in ".0", a spreadsheet has given them decimals. */
    EACH_RECORD (record, importer)
        if (record->number.is_bit_bare && !has_bits)
            record->number.bit = NONE;
}
