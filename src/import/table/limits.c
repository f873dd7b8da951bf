/* Each record's named values, and the limits of what may be written, where they are plain. */
#include "src/import/table/draft.h"

#include "gateway/base/number.h"
#include "src/import/table/prose.h"

#include <string.h>

static bool names_fit(const struct record *record, struct array names)
{
    const struct named_value *values = names.items;
    double min, max;
    encoding_limits(&record->encoding, &min, &max);
    for (size_t i = 0; i < names.count; i++)
        if (values[i].raw < number_max(min, INT32_MIN) ||
            values[i].raw > number_min(max, UINT32_MAX))
            return false;
    return names.count > 0;
}

/* A quantity's list names only its special values, and that of a bit field names its bits. */
static void read_names(struct importer *importer, struct record *record)
{
    const struct layout *layout = record->layout;
    if (*record->unit || record_is_scaled(record) || record->encoding.type == VALUE_TEXT ||
        matches_any(record->cells[ROLE_UNIT], "*bit*") ||
        matches_any(record->cells[ROLE_TYPE], "*bitf* *bitm* *flag* *bits") ||
        (!record->encoding.bit_count &&
         prose_find(record->prose, "bit bits bitmask bitfield bitmap mask flags")))
        return;
    for (int i = NONE; i < layout->width && !record->names.count; i++) {
        int column = i == NONE ? layout->columns[ROLE_RANGE] : i;
        if (column == NONE || !(layout->is_prose[column] || column == layout->columns[ROLE_UNIT] ||
                                column == layout->columns[ROLE_SCALE]))
            continue;
        struct array names = prose_names(&importer->arena, row_cell(record->row, column));
        if (names_fit(record, names))
            record->names = names;
    }
}

static bool take_whole(const struct importer *importer, const char *cell, double *number)
{
    return number_take(&cell, importer->decimal_mark, number) && !*cell;
}

/* Without a column for limits, a cell may start with "Range: 0~900" or "[1,300]". */
static bool find_limits_in_prose(const struct importer *importer, const struct record *record,
                                 struct limits *limits)
{
    for (int column = 0; column < record->layout->width; column++) {
        const char *at = row_cell(record->row, column);
        if (record->layout->is_prose[column] && (skip_any(&at, "range: range") || *at == '[') &&
            range_take(&at, importer->decimal_mark, &limits->min, &limits->max) &&
            (!*at || (skip_any(&at, ", ;") && matches_any(at, "default*"))))
            return true;
    }
    return false;
}

/* Sets `*has_unit` if the limits are followed by the row's own unit. */
static bool find_limits(const struct importer *importer, const struct record *record,
                        struct limits *limits, bool *has_unit)
{
    const char *at = record->cells[ROLE_RANGE];
    if (take_whole(importer, record->cells[ROLE_MIN], &limits->min) &&
        take_whole(importer, record->cells[ROLE_MAX], &limits->max))
        return limits->min < limits->max;
    if (!range_take(&at, importer->decimal_mark, &limits->min, &limits->max))
        return find_limits_in_prose(importer, record, limits);
    at += strspn(at, " ");
    *has_unit = *at;
    return !*at || strcasecmp(at, record->unit) == 0 ||
           (!*record->unit && !record_is_scaled(record) && !strpbrk(at, DIGITS " ("));
}

/* "0~1000" beside a scale of 0.1 may mean 1000 or 100. Only a unit or decimals settle that. */
static void read_limits(struct importer *importer, struct record *record)
{
    struct limits limits = {.given = true};
    bool has_unit = false;
    if (record->access == ACCESS_READ_ONLY || record->encoding.type >= VALUE_BOOL ||
        record->encoding.bit_count == 1)
        return;
    if (record->is_joined || !find_limits(importer, record, &limits, &has_unit)) {
        if (!record->names.count &&
            (record->is_joined || strpbrk(record->cells[ROLE_RANGE], DIGITS)))
            note(importer, record,
                 "assumed: no limits, as the table gives no plain ones; add a range");
        return;
    }
    enum limits_kind kind = importer->options->limits;
    if (has_unit || !record_is_scaled(record) || limits.min != number_truncate(limits.min) ||
        limits.max != number_truncate(limits.max) ||
        matches_any(record->cells[ROLE_RANGE], "*[0-9].0*"))
        kind = LIMITS_SCALED;
    if (kind) {
        record->limits = limits;
        record->limits_are_raw = kind == LIMITS_RAW;
    } else if (!importer->is_asking) {
        note(importer, record,
             "assumed: no limits, as the table's may be raw or scaled; give --limits");
    } else {
        ask(importer, record->row,
            "are the limits %.12g and %.12g those of the register, or of the scaled value?",
            limits.min, limits.max);
        offer(importer, "--limits", "raw", "they are what the register holds");
        offer(importer, "--limits", "scaled", "they are in the value's unit");
    }
}

void limits_read(struct importer *importer)
{
    size_t asked = importer->result->questions.count;
    EACH_RECORD (record, importer) {
        read_names(importer, record);
        if (importer->result->questions.count == asked)
            read_limits(importer, record);
    }
}
