/* Each record's scale, offset and unit. A scale may stand in a column, a formula or the unit. One
 * that stands in a sentence is taken only with --text-scales. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"
#include "src/import/table/units.h"

#include <ctype.h>
#include <string.h>

#define FACTOR_MIN 1e-9
#define FACTOR_MAX 1e12

/* Reads ioBroker's x * Math.pow(10, sf['40095'] - 3), from the bracket on. */
static bool take_power(struct importer *importer, const char **at, struct record *record,
                       struct factor *factor)
{
    double shift = 0;
    if (!skip_any(at, "10,"))
        return false;
    if (skip_any(at, "sf['")) {
        size_t length = strspn(*at, DIGITS);
        record->exponent_reference = arena_text(&importer->arena, *at, length);
        *at += length;
        if (!skip_any(at, "']"))
            return false;
    }
    bool is_down = skip_any(at, "-");
    skip_any(at, "+");
    if (**at != ')' && !number_take(at, '.', &shift))
        return false;
    return factor_raise(factor, is_down ? -shift : shift) && skip_any(at, ")");
}

static bool read_formula(struct importer *importer, const char *at, struct record *record,
                         struct factor *factor)
{
    char mark = importer->decimal_mark;
    if (skip_any(&at, "scale("))
        return factor_take(&at, mark, factor) && skip_any(&at, ")") && !*at;
    skip_any(&at, "value raw x");
    const char *power = at;
    if (skip_any(&power, "*") && skip_any(&power, "Math.pow("))
        return take_power(importer, &power, record, factor) && !*power;
    return !*at || (!strchr("+-", *at) && factor_take(&at, mark, factor) && !*at);
}

/* A float needs no decimals, and beside another scale they only say how many digits to show. */
static bool decimals_scale(const struct importer *importer, const struct record *record)
{
    const int *columns = record->layout->columns;
    return !encoding_is_float(&record->encoding) &&
           (importer->options->columns[ROLE_DECIMALS] ||
            (columns[ROLE_SCALE] == NONE && columns[ROLE_DIVISOR] == NONE)) &&
           !matches_any(record->cells[ROLE_UNIT], "[0-9]*");
}

static bool read_column(struct importer *importer, struct record *record, enum role role,
                        struct factor *factor)
{
    const char *cell = record->cells[role], *at = cell;
    double number;
    if (is_blank(cell) || (role == ROLE_DECIMALS && !decimals_scale(importer, record)))
        return true;
    if (prose_names(&importer->arena, cell).count)
        return true;
    if (role == ROLE_FORMULA)
        return read_formula(importer, cell, record, factor);
    if (role != ROLE_DIVISOR && matches_any(cell, "*SF *scale*")) {
        record->exponent_reference = cell;
        return true;
    }
    if (role == ROLE_EXPONENT || role == ROLE_DECIMALS)
        return number_take(&at, importer->decimal_mark, &number) && !*at &&
               factor_raise(factor, role == ROLE_DECIMALS ? -number : number);
    if (!factor_take(&at, importer->decimal_mark, factor))
        return false;
    /* Among divisors, 10, *10 and 1/10 all divide by ten. */
    if (role == ROLE_DIVISOR && factor->below == 1)
        *factor = (struct factor){1, factor->above};
    at += strspn(at, " ");
    if (!*record->unit && !matches_any(at, "x"))
        record->unit = at;
    return !strpbrk(at, "0123456789:;+~=.,*^") && !strchr("-/", *at ? *at : ' ');
}

static bool is_sane(double number)
{
    return fabs(number) >= FACTOR_MIN && fabs(number) <= FACTOR_MAX;
}

/* A scale that is given twice, as a column and in the unit, counts once. */
static bool add_scale(struct importer *importer, struct record *record, enum role role,
                      bool is_clear, struct factor factor)
{
    const char *cell = excerpt(importer, record->cells[role]);
    if (!is_clear || !is_sane(factor.above) || !is_sane(factor.below) ||
        !is_sane(factor_value(factor)))
        return leave_out(importer, record, "the %s \"%s\" gives no clear scale, such as 0.1",
                         role_names[role], cell);
    if (factor_is_one(factor))
        return true;
    if (!factor_is_one(record->scale) && factor_value(record->scale) != factor_value(factor))
        return leave_out(importer, record, "the %s \"%s\" disagrees with its other scale",
                         role_names[role], cell);
    record->scale = factor;
    return true;
}

/* What the rows' texts leave open. */
struct doubts {
    const struct record *first;
    const char *text;
    bool is_open; /* That text may multiply or divide. */
    unsigned open_units, rows;
};

static void doubt(struct doubts *doubts, const struct record *record, const char *text)
{
    if (!doubts->first) {
        doubts->first = record;
        doubts->text = text;
    }
}

static bool read_unit(struct importer *importer, struct record *record, struct doubts *doubts)
{
    const char *cell = record->cells[ROLE_UNIT];
    enum text_scales said = importer->options->text_scales;
    struct unit_cell unit;
    bool is_clear = unit_read(&importer->arena, cell, importer->decimal_mark, &unit);
    bool is_large = is_power_of_ten(factor_value(unit.factor));
    record->unit = unit.unit;
    if (is_clear && is_large && unit_is_coarse(unit.unit) && !unit.is_open)
        doubt(doubts, record, cell);
    if (is_clear && unit.is_open && said != TEXT_SCALES_DIVIDE && said != TEXT_SCALES_MULTIPLY) {
        if (is_most(++doubts->open_units * 4, doubts->rows) && doubts->open_units > 1)
            doubt(doubts, record, cell);
        return leave_out(importer, record,
                         "in \"%s\" the number may multiply or divide; give --text-scales",
                         excerpt(importer, cell));
    }
    if (said == TEXT_SCALES_DIVIDE && (is_large || unit.is_open))
        unit.factor = (struct factor){unit.factor.below, unit.factor.above};
    if (is_clear && encoding_is_float(&record->encoding) && factor_value(unit.factor) < 1 && !said)
        doubt(doubts, record, cell);
    if (encoding_is_float(&record->encoding) && said == TEXT_SCALES_IGNORE)
        unit.factor = (struct factor){1, 1};
    return add_scale(importer, record, ROLE_UNIT, is_clear, unit.factor);
}

/* An integer whose limits are "0.0~100.0" counts tenths. */
static struct prose_scale scale_by_limits(const struct record *record)
{
    struct prose_scale scale = {0, true};
    for (enum role role = ROLE_RANGE; role <= ROLE_MAX; role++) {
        const char *cell = record->cells[role];
        for (const char *at = cell;
             matches_any(cell, "[-0-9[]*") && *(at += strcspn(at, DIGITS));) {
            at += strspn(at, DIGITS);
            size_t decimals = *at == '.' ? strspn(at + 1, DIGITS) : 0;
            struct factor power = {1, 1};
            /* A spreadsheet may have given ".0" to a whole column. */
            if (decimals && (role == ROLE_RANGE || strspn(at + 1, "0") < decimals) &&
                !strpbrk(cell, ":=") && factor_raise(&power, (double)decimals) &&
                power.above > scale.power)
                scale.power = power.above;
        }
    }
    return scale;
}

static bool has_scale_cell(const struct record *record)
{
    for (enum role role = ROLE_SCALE; role <= ROLE_OFFSET; role++)
        if (!is_blank(record->cells[role]))
            return true;
    return isdigit((unsigned char)*record->cells[ROLE_UNIT]) || record_is_scaled(record);
}

static void read_prose(struct importer *importer, struct record *record, struct doubts *doubts)
{
    enum text_scales said = importer->options->text_scales;
    if (said == TEXT_SCALES_IGNORE || record->encoding.type >= VALUE_FLOAT32 ||
        record->encoding.bit_count == 1 ||
        prose_names(&importer->arena, record->cells[ROLE_RANGE]).count)
        return;
    if (is_blank(record->cells[ROLE_OFFSET]) && prose_has_offset(record->prose)) {
        doubt(doubts, record, record->prose);
        leave_out(importer, record, "its text names an offset; give that a column");
        return;
    }
    struct prose_scale scale = prose_scale(record->prose);
    if (scale.power == 0)
        scale = scale_by_limits(record);
    if (scale.power == 0 || has_scale_cell(record))
        return;
    doubt(doubts, record, record->prose);
    if (!scale.divides && !doubts->is_open) /* This text tells the answers apart, so it is shown. */
        *doubts = (struct doubts){record, record->prose, true, doubts->open_units, doubts->rows};
    if (!scale.divides && said == TEXT_SCALES_DIVIDE && prose_find(record->prose, "multiply")) {
        leave_out(importer, record, "its text says to multiply, but --text-scales says to divide");
        return;
    }
    bool divides = scale.divides || said != TEXT_SCALES_MULTIPLY;
    record->scale = divides ? (struct factor){1, scale.power} : (struct factor){scale.power, 1};
    note(importer, record, "assumed: its text %s it by %.0f", divides ? "divides" : "multiplies",
         scale.power);
}

static void read_record(struct importer *importer, struct record *record, struct doubts *doubts)
{
    if (!read_unit(importer, record, doubts))
        return;
    for (enum role role = ROLE_SCALE; role <= ROLE_FORMULA; role++) {
        struct factor factor = {1, 1};
        bool is_clear = read_column(importer, record, role, &factor);
        if (!add_scale(importer, record, role, is_clear, factor))
            return;
    }
    const char *at = record->cells[ROLE_OFFSET];
    if (!is_blank(at) && (!number_take(&at, importer->decimal_mark, &record->offset) || *at))
        leave_out(importer, record, "the offset \"%s\" is not a clear number",
                  excerpt(importer, record->cells[ROLE_OFFSET]));
    else if (record_is_scaled(record) &&
             (record->encoding.type >= VALUE_BOOL || record->encoding.bit_count == 1))
        leave_out(importer, record, "it has a scale, but is no number");
    else if (record->offset != 0 && (!factor_is_one(record->scale) || record->exponent_reference))
        note(importer, record, "assumed: the offset is added after scaling");
    if (!record->is_dropped)
        read_prose(importer, record, doubts);
}

void scales_read(struct importer *importer)
{
    struct doubts doubts = {0};
    EACH_RECORD (record, importer)
        doubts.rows++;
    EACH_RECORD (record, importer)
        read_record(importer, record, &doubts);
    if (!doubts.first || importer->options->text_scales)
        return;
    ask(importer, doubts.first->row, "\"%s\" may give a scale; how are such texts to be read?",
        excerpt(importer, doubts.text));
    offer(importer, "--text-scales", "divide",
          "0.1, /10, x10 and 10V all divide the register by 10");
    offer(importer, "--text-scales", "multiply",
          "0.1 and /10 divide it, but x10 and 10V multiply it");
    offer(importer, "--text-scales", "ignore", "sentences, and the units of floats, give no scale");
}
