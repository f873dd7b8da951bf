/* Whether a column of scales means what it seems to mean. */
#include "src/import/table/draft.h"

#include "src/import/table/units.h"

static char find_decimal_mark(const struct importer *importer)
{
    static const enum role roles[] = {ROLE_SCALE, ROLE_DIVISOR, ROLE_OFFSET,
                                      ROLE_UNIT,  ROLE_MIN,     ROLE_MAX};
    EACH_RECORD (record, importer)
        for (size_t i = 0; i < COUNT_OF(roles); i++)
            if (number_mark(record->cells[roles[i]]))
                return number_mark(record->cells[roles[i]]);
    return '\0';
}

struct scale_column {
    unsigned fractions, tens;
    const struct record *large; /* the first with a scale above 1, or below 0 */
    const struct record *odd;   /* the first whose scale is unlikely to multiply */
    const struct record *fine;  /* the first float with a fraction */
};

static struct scale_column survey(const struct importer *importer)
{
    struct scale_column column = {0};
    EACH_RECORD (record, importer) {
        const char *cell = record->cells[ROLE_SCALE], *at = cell;
        struct factor factor;
        if (!factor_take(&at, importer->decimal_mark, &factor) || factor_is_one(factor) ||
            factor.above == 0)
            continue;
        if (fabs(factor.above) < fabs(factor.below)) {
            column.fractions++;
            if (!column.fine && encoding_is_float(&record->encoding))
                column.fine = record;
        } else {
            bool is_ten = is_power_of_ten(factor_value(factor));

            column.tens += is_ten;
            column.large = column.large ? column.large : record;
            if (!column.odd && is_ten &&
                (skip_any(&cell, TIMES) || unit_is_coarse(record->cells[ROLE_UNIT])))
                column.odd = record;
        }
    }
    return column;
}

/* To one maker a "scale" of 10 multiplies, to the next it divides, and -1 may be an exponent. A
 * column that mostly holds fractions multiplies, unless it has "x10" or steps of 10 V as well. */
static void check_scale_column(struct importer *importer)
{
    struct scale_column column = survey(importer);
    const struct record *record = column.odd ? column.odd : column.large;
    if (record && !column.odd &&
        ((column.fractions && column.fractions >= column.tens) ||
         matches_any(record_header(record, ROLE_SCALE), "multipl* resolution* aufl*")))
        record = NULL;
    if (record) {
        const struct layout *layout = record->layout;

        ask(importer, record->row, "a scale of %s may multiply or divide",
            excerpt(importer, record->cells[ROLE_SCALE]));
        offer_column(importer, layout, layout->columns[ROLE_SCALE], ROLE_DIVISOR);
        for (enum role role = ROLE_SCALE; role <= ROLE_DECIMALS; role++)
            offer_column(importer, layout, layout->columns[ROLE_SCALE], role);
    } else if ((record = column.fine) &&
               matches_any(record_header(record, ROLE_SCALE), "resol* aufl*")) {
        ask(importer, record->row, "a float needs no scale; is %s only its precision?",
            excerpt(importer, record->cells[ROLE_SCALE]));
        offer_column(importer, record->layout, record->layout->columns[ROLE_SCALE], ROLE_COUNT);
        offer_column(importer, record->layout, record->layout->columns[ROLE_SCALE], ROLE_SCALE);
    }
}

/* Beside floats or other scales, "decimals" may only say how many digits to show. */
static void check_decimals(struct importer *importer)
{
    const struct record *doubtful = NULL;
    bool may_be_shown = false;
    EACH_RECORD (record, importer) {
        if (!matches_any(record->cells[ROLE_DECIMALS], "[1-9]*") ||
            record->layout->columns[ROLE_SCALE] != NONE ||
            record->layout->columns[ROLE_DIVISOR] != NONE)
            continue;
        if (encoding_is_float(&record->encoding) || matches_any(record->cells[ROLE_UNIT], "[0-9]*"))
            may_be_shown = true;
        else if (!doubtful)
            doubtful = record;
    }
    if (!doubtful || !may_be_shown)
        return;
    int column = doubtful->layout->columns[ROLE_DECIMALS];
    ask(importer, doubtful->row,
        "do the decimals scale this integer, or are they only digits to show?");
    offer_column(importer, doubtful->layout, column, ROLE_DECIMALS);
    offer_column(importer, doubtful->layout, column, ROLE_COUNT);
}

void scales_check(struct importer *importer)
{
    importer->decimal_mark = find_decimal_mark(importer);
    if (!importer->options->columns[ROLE_SCALE])
        check_scale_column(importer);
    if (!importer->options->columns[ROLE_DECIMALS])
        check_decimals(importer);
}
