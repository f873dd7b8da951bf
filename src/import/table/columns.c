/* Gives the columns their roles: first by the options, then by a header that the cells do not
 * belie, and then by cells that can be only one thing. */
#include "src/import/table/draft.h"

#include <string.h>

enum {
    RISING_ROWS_MIN = 3
};

static bool is_address_role(enum role role)
{
    return role == ROLE_ADDRESS || role == ROLE_HEX_ADDRESS;
}

static bool is_access_role(enum role role)
{
    return role == ROLE_ACCESS || role == ROLE_WRITABLE || role == ROLE_READ_ONLY;
}

static bool is_caption_role(enum role role)
{
    return role == ROLE_NAME || role == ROLE_OTHER_NAME || role == ROLE_DESCRIPTION;
}

bool columns_role_is_open(const struct importer *importer, const struct layout *layout,
                          enum role role)
{
    const char *const *given = importer->options->columns;
    if (is_address_role(role))
        return layout_address_column(layout) == NONE;
    if (is_access_role(role) && given[ROLE_ACCESS])
        return false;
    return layout->columns[role] == NONE && (!given[role] || strcmp(given[role], "none") != 0);
}

static void take_given(const struct import_options *options, struct layout *layout)
{
    for (size_t i = 0; i < options->ignored.count; i++) {
        int column = header_column(layout->header, options->ignored.items[i].value);
        if (column != NONE)
            layout->reasons[column] = "an option says so";
    }
    for (enum role role = 0; role < ROLE_COUNT; role++) {
        const char *given = options->columns[role];
        int column = given ? header_column(layout->header, given) : NONE;
        layout->columns[role] = column != NONE && layout->reasons[column] ? NONE : column;
    }
}

/* Headers such as "Type", "Size" and "Function" mean different things to different makers. */
static bool is_belied(const struct importer *importer, const struct layout *layout, int column,
                      const struct census *census, enum role role)
{
    struct squeezed header = squeeze(layout_header(layout, column));
    if (is_address_role(role))
        return role == ROLE_ADDRESS && 4 * census->addresses < census->filled;
    if (role == ROLE_FUNCTION && matches_any(header.text, "function funktion func code"))
        return !is_most(census->functions, census->filled);
    if (role == ROLE_LENGTH && matches_any(header.text, "quantity qty"))
        return !is_most(census->lengths, census->filled);
    if (role == ROLE_DEVICE)
        return census->lengths + census->addresses == 0 || census->distinct > UNIT_COUNT;
    if (role == ROLE_OFFSET)
        return census->rises + 1 >= RISING_ROWS_MIN && is_most(census->rises, census->filled);
    if (role == ROLE_TABLE && is_most(census->functions, census->filled) && census->addresses)
        return true;
    bool is_vague = role == ROLE_TYPE || role == ROLE_TABLE;
    if (census->evident == ROLE_COUNT || census->evident == role)
        return false;
    return is_vague || (role == ROLE_LENGTH && census->evident == ROLE_TYPE &&
                        columns_role_is_open(importer, layout, ROLE_TYPE));
}

/* Where a table has its addresses in both ways, the decimal ones are taken. */
static void take_address(const struct importer *importer, struct layout *layout)
{
    struct header_meaning best = {ROLE_COUNT, 0};
    int best_column = NONE;
    for (int column = 0; column < layout->width; column++) {
        struct header_meaning meaning = header_meaning(layout_header(layout, column));
        if (!is_address_role(meaning.role) || layout_is_taken(layout, column) ||
            meaning.role > best.role || (meaning.role == best.role && meaning.rank >= best.rank))
            continue;
        struct census census = census_take(layout, column);
        if (!is_belied(importer, layout, column, &census, meaning.role)) {
            best = meaning;
            best_column = column;
        }
    }
    if (best_column != NONE)
        layout->columns[best.role] = best_column;
}

static void ask_for_address(struct importer *importer, const struct layout *layout)
{
    struct census best = {0};
    bool is_candidate[IMPORT_COLUMNS_MAX] = {false};
    int best_column = NONE;
    for (int column = 0; column < layout->width; column++) {
        struct census census = census_take(layout, column);
        is_candidate[column] = !layout_is_taken(layout, column) &&
                               is_most(2 * census.addresses, census.filled) && !census.fractions;
        /* Of two such columns, the first is more likely to number the rows. */
        if (is_candidate[column] && census.distinct >= best.distinct + (best_column > 0)) {
            best = census;
            best_column = column;
        }
    }
    if (best_column == NONE) {
        if (importer->layouts.count == 1)
            import_fail(importer->result, layout->header ? layout->header->line : 0,
                        "no row became a point, as no column holds addresses such as 100 or 0x64");
        return;
    }
    ask(importer, best.example, "no header says \"Address\"; which column holds the addresses?");
    offer_column(importer, layout, best_column, ROLE_ADDRESS);
    offer_column(importer, layout, best_column, ROLE_HEX_ADDRESS);
    int offered = 2;
    for (int column = 0; column < layout->width && offered < 4; column++) {
        if (is_candidate[column] && column != best_column) {
            offer_column(importer, layout, column, ROLE_ADDRESS);
            offered++;
        }
    }
    mark_evident(importer, offered == 2 && best.distinct >= RISING_ROWS_MIN &&
                               10 * best.rises >= 8 * best.filled);
}

static void take_by_header(const struct importer *importer, struct layout *layout,
                           const struct census *censuses)
{
    struct header_meaning meanings[IMPORT_COLUMNS_MAX];
    bool has_types = false;
    for (int column = 0; column < layout->width; column++)
        has_types |= censuses[column].evident == ROLE_TYPE;
    for (int column = 0; column < layout->width; column++) {
        meanings[column] = header_meaning(layout_header(layout, column));
        if (meanings[column].role == ROLE_TYPE && has_types &&
            censuses[column].evident != ROLE_TYPE && !censuses[column].addresses)
            meanings[column] = header_meaning("");
    }
    for (unsigned rank = 0, none = header_meaning("").rank; rank < none; rank++) {
        for (int column = 0; column < layout->width; column++) {
            enum role role = meanings[column].role;
            if (meanings[column].rank == rank && !layout_is_taken(layout, column) &&
                columns_role_is_open(importer, layout, role) &&
                !is_belied(importer, layout, column, &censuses[column], role))
                layout->columns[role] = column;
        }
    }
}

static void take_by_cells(const struct importer *importer, struct layout *layout,
                          const struct census *censuses)
{
    for (int column = 0; column < layout->width; column++) {
        enum role role = censuses[column].evident;
        if (role != ROLE_COUNT && !layout_is_taken(layout, column) &&
            !header_is_harmless(layout_header(layout, column)) &&
            columns_role_is_open(importer, layout, role))
            layout->columns[role] = column;
    }
}

/* Where most rows would have no label, the first column with many different texts gives it. */
static void take_name(const struct importer *importer, struct layout *layout,
                      const struct census *censuses)
{
    unsigned rows = censuses[layout_address_column(layout)].filled;
    for (enum role role = ROLE_NAME; role <= ROLE_DESCRIPTION; role++)
        if (layout->columns[role] != NONE &&
            is_most(censuses[layout->columns[role]].filled, rows) &&
            !matches_any(layout_header(layout, layout->columns[role]), "note* comment* remark*"))
            return;
    for (int column = 0; column < layout->width; column++) {
        const struct census *census = &censuses[column];
        if (!layout_is_taken(layout, column) && columns_role_is_open(importer, layout, ROLE_NAME) &&
            is_most(2 * census->distinct, rows) && census->evident == ROLE_COUNT &&
            !is_most(census->addresses, census->filled) &&
            !is_most(census->factors, census->filled))
            layout->columns[ROLE_NAME] = column;
    }
}

static void report(struct importer *importer, const struct layout *layout)
{
    struct import_result *result = importer->result;
    for (int column = 0; column < layout->width; column++) {
        const char *header = excerpt(importer, layout_header(layout, column));
        struct import_column report = {.line = layout->header ? layout->header->line : 0,
                                       .number = (unsigned)column + 1,
                                       .header =
                                           arena_text(&result->arena, header, strlen(header))};
        for (enum role role = 0; role < ROLE_COUNT; role++)
            if (layout->columns[role] == column)
                report.role = role_names[role];
        report.reason = report.role ? NULL : layout->reasons[column];
        *(struct import_column *)array_add(&result->arena, &result->columns, sizeof report) =
            report;
    }
}

static void assign(struct importer *importer, struct layout *layout)
{
    take_given(importer->options, layout);
    if (layout_address_column(layout) == NONE)
        take_address(importer, layout);
    if (layout_address_column(layout) == NONE) {
        ask_for_address(importer, layout);
        return;
    }
    struct census censuses[IMPORT_COLUMNS_MAX] = {{0}};
    for (int column = 0; column < layout->width; column++)
        censuses[column] = census_take(layout, column);
    take_by_header(importer, layout, censuses);
    take_by_cells(importer, layout, censuses);
    take_name(importer, layout, censuses);
    for (enum role role = 0; role < ROLE_COUNT; role++)
        if ((is_caption_role(role) || role == ROLE_RANGE) && layout->columns[role] != NONE)
            layout->is_prose[layout->columns[role]] = true;
    leftovers_judge(importer, layout, censuses);
    report(importer, layout);
}

static bool check_given(struct importer *importer, const char *given)
{
    const struct layout *layouts = importer->layouts.items;
    bool is_found = !given || strcmp(given, "none") == 0;
    for (size_t i = 0; !is_found && i < importer->layouts.count; i++)
        is_found = header_column(layouts[i].header, given) != NONE;
    return is_found ||
           import_fail(importer->result, layouts->header ? layouts->header->line : 0,
                       "no column is headed \"%s\"; --column takes a header, or a number up to %d",
                       excerpt(importer, sheet_clean(&importer->arena, given, strlen(given))),
                       IMPORT_COLUMNS_MAX);
}

void columns_assign(struct importer *importer)
{
    const struct import_options *options = importer->options;
    struct layout *layouts = importer->layouts.items;
    for (enum role role = 0; role < ROLE_COUNT; role++)
        check_given(importer, options->columns[role]);
    for (size_t i = 0; i < options->ignored.count; i++)
        check_given(importer, options->ignored.items[i].value);
    for (size_t i = 0; i < importer->layouts.count && !importer->result->error; i++)
        assign(importer, &layouts[i]);
}
