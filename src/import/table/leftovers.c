/* The columns that got no role. Each is found to be harmless, or is asked about: numbers, types and
 * access words are never passed over. */
#include "src/import/table/draft.h"

#include <string.h>

enum {
    ACCESS_BYTES_MAX = 32, /* A longer text is no word for an access. */
    MODICON_BLOCK = 10000, /* 40001 and 30001 are both 1 beyond a multiple of this. */
    ACCESS_WORDS_MAX = 3   /* A column with no more words than this may give the access. */
};

struct leftover {
    struct importer *importer;
    struct layout *layout;
    int column;
    const char *header;
    const struct census *census;
    enum role named; /* what its header or its cells say that it is; or ROLE_COUNT */
};

static bool is_open(const struct leftover *leftover, enum role role)
{
    return columns_role_is_open(leftover->importer, leftover->layout, role);
}

static bool is_refused(const struct leftover *leftover, enum role role)
{
    const char *given = role < ROLE_COUNT ? leftover->importer->options->columns[role] : NULL;
    return given && strcmp(given, "none") == 0;
}

static bool has_any(const struct layout *layout, enum role first, enum role last)
{
    for (enum role role = first; role <= last; role++)
        if (layout->columns[role] != NONE)
            return true;
    return false;
}

/* By how much the addresses exceed this column's numbers, if that is nearly always the same. */
static int distance_to_addresses(const struct leftover *leftover, bool is_hex)
{
    const struct layout *layout = leftover->layout;
    unsigned votes = 0, others = 0, common = 0;
    for (const struct row *row = layout->first; row < layout->end; row++) {
        struct address_cell own, address;
        if (!spell_address(row_cell(row, layout_address_column(layout)),
                           layout->columns[ROLE_ADDRESS] == NONE, &address) ||
            !spell_address(row_cell(row, leftover->column), is_hex, &own))
            continue;
        unsigned distance =
            (address.number + MODICON_BLOCK - own.number % MODICON_BLOCK) % MODICON_BLOCK;
        common = votes ? common : distance;
        *(distance == common ? &votes : &others) += 1;
    }
    bool is_column = is_most(votes, leftover->census->filled) && leftover->census->distinct > 1;
    return is_column && votes > 9 * others ? (int)common : NONE;
}

/* Such a column may show where the counting starts: the lower of two numbers is what is sent. */
static bool follows_addresses(const struct leftover *leftover)
{
    int distance = distance_to_addresses(leftover, false);
    if (distance == NONE)
        distance = distance_to_addresses(leftover, true);
    bool is_address = leftover->named == ROLE_ADDRESS || leftover->named == ROLE_HEX_ADDRESS;
    if (distance == 1 || (distance == MODICON_BLOCK - 1 && is_address))
        leftover->layout->counts_from = distance == 1;
    return distance != NONE && (!is_address || distance <= 1 || distance == MODICON_BLOCK - 1);
}

/* A second column of types matters only if it gives an integer another size or sign. */
static bool says_the_same(enum role role, const char *own, const char *taken)
{
    struct type_cell a, b;
    enum access first, second;
    if (role == ROLE_TYPE && spell_type(own, &a))
        return a.kind > TYPE_SIGNED || !a.registers ||
               (spell_type(taken, &b) && a.kind == b.kind && a.registers == b.registers);
    if (role == ROLE_ACCESS && spell_access(own, &first) && spell_access(taken, &second))
        return first == second;
    return role == ROLE_TYPE || is_blank(own) || strcasecmp(own, taken) == 0;
}

static bool repeats_its_role(const struct leftover *leftover)
{
    const struct layout *layout = leftover->layout;
    int other = leftover->named < ROLE_COUNT ? layout->columns[leftover->named] : NONE;
    for (const struct row *row = layout->first; other != NONE && row < layout->end; row++) {
        const char *own = row_cell(row, leftover->column);
        if (strcmp(own, leftover->header) != 0 &&
            !says_the_same(leftover->named, own, row_cell(row, other)))
            return false;
    }
    return other != NONE;
}

static bool holds_numbers(const struct census *census)
{
    return 3 * count_max(census->factors, census->addresses) > census->filled;
}

/* Where nothing else gives the access, a few words or marks under any header may do so. */
static bool may_give_access(const struct leftover *leftover)
{
    const struct census *census = leftover->census;
    const struct layout *layout = leftover->layout;
    if (!leftover->importer->options->writable || leftover->importer->options->columns[ROLE_ACCESS])
        return false;
    if (leftover->named >= ROLE_ACCESS && leftover->named <= ROLE_READ_ONLY)
        return true;
    return leftover->named == ROLE_COUNT && !has_any(layout, ROLE_ACCESS, ROLE_READ_ONLY) &&
           layout->columns[ROLE_FUNCTION] == NONE && census->distinct <= ACCESS_WORDS_MAX &&
           strlen(row_cell(census->example, leftover->column)) <= ACCESS_BYTES_MAX &&
           (census->filled > census->distinct || census->filled == 1) &&
           (!holds_numbers(census) || census->ones == census->filled);
}

/* The role that its numbers most likely have, or ROLE_COUNT. */
static enum role likely_role(const struct leftover *leftover)
{
    const struct census *census = leftover->census;
    bool is_unscaled = !has_any(leftover->layout, ROLE_SCALE, ROLE_FORMULA) &&
                       !matches_any(leftover->header, "*min* *max* *range*");
    unsigned round = census->ones + census->tens + census->fractions;
    if (is_unscaled && census->tens + census->fractions && is_most(round, census->filled))
        return census->tens > census->fractions ? ROLE_DIVISOR : ROLE_SCALE;

    if (census->initials == census->filled && census->distinct > 1 && is_open(leftover, ROLE_TABLE))
        return ROLE_TABLE;
    if (census->functions == census->filled && is_open(leftover, ROLE_FUNCTION) &&
        is_open(leftover, ROLE_TABLE) &&
        matches_any(row_cell(census->example, leftover->column), "*[34]*") &&
        (census->distinct <= 2 || matches_any(leftover->header, "*f[cu]* *cod* *table* *reg*typ*")))
        return ROLE_FUNCTION;
    return ROLE_COUNT;
}

/* Returns why the column can be passed over, or NULL. */
static const char *harmless_because(const struct leftover *leftover)
{
    const struct census *census = leftover->census;
    const struct layout *layout = leftover->layout;
    if (census->filled == 0)
        return "empty";
    enum role named = leftover->named, likely = likely_role(leftover);
    if (is_refused(leftover, named) || is_refused(leftover, likely) ||
        (likely == ROLE_DIVISOR && is_refused(leftover, ROLE_SCALE)))
        return "an option says so";
    if (is_most(census->addresses, census->filled) && follows_addresses(leftover))
        return "its numbers go in step with the addresses";
    if (named == ROLE_OFFSET && is_most(census->rises, census->filled))
        return "these offsets count addresses";
    if (likely != ROLE_TABLE && repeats_its_role(leftover))
        return "it agrees with another column";
    if (header_is_harmless(leftover->header))
        return "known to have no bearing on the values";
    if (may_give_access(leftover))
        return NULL;
    if (named >= ROLE_ACCESS && named <= ROLE_READ_ONLY)
        return "another column or an option gives the access";
    if (layout->header && (size_t)leftover->column >= layout->header->filled_end &&
        likely == ROLE_COUNT &&
        !is_most(census->filled, count_min((unsigned)(layout->end - layout->first), 100)))
        return "a few cells that spill over from the last column";

    if (census->distinct == 1 && census->ones && named == ROLE_COUNT)
        return "the same 0 or 1 in every row";
    return NULL;
}

static void ask_about(const struct leftover *leftover)
{
    static const enum role usual[] = {ROLE_SCALE, ROLE_DIVISOR, ROLE_DECIMALS, ROLE_LENGTH,
                                      ROLE_TYPE};
    struct importer *importer = leftover->importer;
    struct layout *layout = leftover->layout;
    const struct row *example = leftover->census->example;
    int column = leftover->column;
    ask(importer, example, "what does column %d%s%s%s hold? This row has \"%s\" in it.", column + 1,
        *leftover->header ? ", \"" : "", excerpt(importer, leftover->header),
        *leftover->header ? "\"," : "", excerpt(importer, row_cell(example, column)));
    enum role likely = likely_role(leftover);
    if (likely != ROLE_TABLE && may_give_access(leftover)) {
        if (layout->asks_access)
            offer_column(importer, layout, column, ROLE_COUNT);
        layout->asks_access = true;
        offer_column(importer, layout, column, ROLE_WRITABLE);
        offer_column(importer, layout, column, ROLE_READ_ONLY);
        offer_column(importer, layout, column, ROLE_COUNT);
        return;
    }
    offer_column(importer, layout, column, likely);
    offer_column(importer, layout, column, leftover->named);
    for (size_t i = 0; holds_numbers(leftover->census) && i < COUNT_OF(usual); i++)
        if (is_open(leftover, usual[i]))
            offer_column(importer, layout, column, usual[i]);
    offer_column(importer, layout, column, ROLE_COUNT);
    /* The next column must not be offered the same role as its likeliest answer. */
    if (likely != ROLE_COUNT)
        layout->columns[likely] = column;
}

/* Words under a header such as "Factor" are as doubtful as numbers under any. */
static bool is_text(const struct leftover *leftover)
{
    enum role named = leftover->named;
    bool bears_on_values = named == leftover->census->evident
                               ? named != ROLE_COUNT && named != ROLE_UNIT
                               : named >= ROLE_SCALE && named <= ROLE_FORMULA;
    bool is_caption = named >= ROLE_NAME && named <= ROLE_DESCRIPTION;
    bool is_limit = named >= ROLE_RANGE && named <= ROLE_MAX;
    if (is_limit || (is_caption && !leftover->census->fractions))
        return true;
    return !bears_on_values && likely_role(leftover) != ROLE_TABLE && named != ROLE_ORDER &&
           !holds_numbers(leftover->census) && !may_give_access(leftover);
}

void leftovers_judge(struct importer *importer, struct layout *layout,
                     const struct census *censuses)
{
    for (int column = 0; column < layout->width; column++) {
        if (layout_is_taken(layout, column))
            continue;
        struct leftover leftover = {importer,
                                    layout,
                                    column,
                                    layout_header(layout, column),
                                    &censuses[column],
                                    censuses[column].evident};
        if (leftover.named == ROLE_COUNT)
            leftover.named = header_meaning(leftover.header).role;
        if ((layout->reasons[column] = harmless_because(&leftover)))
            continue;
        layout->is_prose[column] = is_text(&leftover);
        layout->reasons[column] =
            layout->is_prose[column] ? "text, which is searched for scales, access and named values"
                                     : "asked about";
        if (!layout->is_prose[column])
            ask_about(&leftover);
    }
}
