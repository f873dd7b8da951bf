/* What a column's cells look like, apart from its header. */
#include "src/import/table/draft.h"

#include <ctype.h>
#include <string.h>

enum {
    SAMPLE_MAX = 200, /* A longer column is judged by so many cells, evenly spread. */
    UNIT_BYTES_MAX = 8
};

struct tally {
    struct census census;
    unsigned looks[ROLE_COUNT];
    unsigned proofs[ROLE_COUNT]; /* "Input" and "W" prove nothing, as they have other meanings. */
    unsigned last_address;
};

static bool is_usual_unit(const char *text)
{
    return matches_any(text, "v mv kv a ma w kw wh kwh va kva var kvar kvarh hz % °c ℃ °f degc "
                             "bar kpa pa rpm ms sec min ah ppm");
}

static void tally_number(struct tally *tally, const char *cell)
{
    struct census *census = &tally->census;
    struct address_cell address;
    bool is_hex = matches_any(cell, "[0-9][0-9a-f][0-9a-f][0-9a-f]");
    if (spell_address(cell, is_hex, &address)) {
        census->addresses++;
        census->rises += address.number > tally->last_address;
        tally->last_address = address.number;
    }
    census->ones += matches_any(cell, "[01] [01][.,]0");
    census->lengths += matches_any(cell, "[1-9] [1-9][0-9]");

    struct factor factor;
    const char *rest = cell;
    if (!factor_take(&rest, ',', &factor) || strlen(rest) > UNIT_BYTES_MAX ||
        strpbrk(rest, "0123456789:="))
        return;
    census->factors++;
    census->fractions += factor.above != 0 && fabs(factor.above) < fabs(factor.below);
    census->tens += factor.below == 1 && is_power_of_ten(factor.above);
    tally->looks[ROLE_UNIT] += is_usual_unit(rest + strspn(rest, " "));
}

static void tally_words(struct tally *tally, const char *cell)
{
    struct type_cell type;
    struct order order;
    enum table table;
    enum access access;
    tally->census.functions += spell_functions(cell, &table, &access) &&
                               matches_any(cell, "[0-9]* fc* read* write* [rw][!a-z]*") &&
                               !matches_any(cell, "*[g-z][g-z][g-z][g-z][g-z][g-z]*");
    tally->census.initials += spell_table_initial(cell, &table);
    tally->looks[ROLE_UNIT] += is_usual_unit(cell);
    tally->looks[ROLE_TYPE] += strlen(cell) > 1 && spell_type(cell, &type);
    tally->looks[ROLE_ORDER] += spell_order(cell, &order);
    if (spell_table(cell, &table)) {
        tally->looks[ROLE_TABLE]++;
        tally->proofs[ROLE_TABLE] += !matches_any(cell, "input di");
    }
    if (spell_access(cell, &access)) {
        tally->looks[ROLE_ACCESS]++;
        tally->proofs[ROLE_ACCESS] += strcmp(cell, "W") != 0;
    }
}

static enum role evident_role(const struct tally *tally, const char *header)
{
    unsigned filled = tally->census.filled;
    bool may_be_table = tally->proofs[ROLE_TABLE] || matches_any(header, "*typ* *area* *table*");
    if (is_most(tally->looks[ROLE_TYPE], filled))
        return ROLE_TYPE;
    if (is_most(tally->looks[ROLE_TABLE], filled) && may_be_table &&
        (tally->census.distinct <= 2 * TABLE_COUNT))
        return ROLE_TABLE;
    if (is_most(tally->looks[ROLE_ACCESS], filled) && tally->proofs[ROLE_ACCESS])
        return ROLE_ACCESS;
    if (is_most(tally->looks[ROLE_ORDER], filled))
        return ROLE_ORDER;
    /* A column of units has many that are unusual, and often named values as well. */
    bool has_units = is_most(2 * tally->looks[ROLE_UNIT], filled) && tally->census.distinct > 1;
    return has_units ? ROLE_UNIT : ROLE_COUNT;
}

/* Headings, remarks and repeated headers say nothing about a column. */
static bool counts(const struct layout *layout, const struct row *row, int column)
{
    const char *cell = row_cell(row, column);
    int addresses = layout_address_column(layout);
    if (is_blank(cell) || strcmp(cell, layout_header(layout, column)) == 0)
        return false;
    return addresses == NONE ? row->filled_count > 1 || layout->width == 1
                             : strpbrk(row_cell(row, addresses), "0123456789") != NULL;
}

struct census census_take(const struct layout *layout, int column)
{
    struct tally tally = {0};
    struct census *census = &tally.census;
    const char *seen[SAMPLE_MAX];
    size_t count = 0, index = 0;
    for (const struct row *row = layout->first; row < layout->end; row++)
        count += counts(layout, row, column);
    for (const struct row *row = layout->first; row < layout->end; row++) {
        if (!counts(layout, row, column) || index++ % (count / SAMPLE_MAX + 1))
            continue;
        const char *cell = row_cell(row, column);
        unsigned earlier = 0;
        while (earlier < census->distinct && strcmp(seen[earlier], cell) != 0)
            earlier++;
        if (earlier == census->distinct)
            seen[census->distinct++] = cell;
        census->filled++;
        tally_number(&tally, cell);
        tally_words(&tally, cell);
        if (!census->example || matches_any(row_cell(census->example, column), "[01]"))
            census->example = row;
    }
    census->evident = evident_role(&tally, layout_header(layout, column));
    return *census;
}
