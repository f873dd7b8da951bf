#include "src/config/profile/draft.h"

#include "gateway/base/number.h"
#include "gateway/modbus/names.h"
#include "gateway/points/writing.h"

#include <stdlib.h>
#include <string.h>

#define FLOAT32_NAN UINT64_C(0x7FC00000)
#define FLOAT64_NAN UINT64_C(0x7FF8000000000000)

enum {
    DECIMALS_OF_UNKNOWN_STEP = 2,
    DECIMALS_DERIVED_MAX = 4
};

const struct point_draft *points_find(struct profile_draft *draft, const struct entry *entry,
                                      const char *name)
{
    const struct point_draft *points = draft->points.items;
    const char *names[PROFILE_POINTS_MAX];
    for (size_t i = 0; i < draft->points.count; i++) {
        names[i] = points[i].point.caption.name;
        if (strcasecmp(names[i], name) == 0)
            return &points[i];
    }
    entry_error(entry, "there is no point %.63s%s", name,
                source_suggest(&draft->source, name, names, draft->points.count));
    return NULL;
}

static bool is_integer(const struct encoding *encoding)
{
    return encoding->type < VALUE_FLOAT32;
}

static bool check_encoding(const struct section *section, struct point *point)
{
    struct encoding *encoding = &point->encoding;
    bool is_text = encoding->type == VALUE_TEXT;
    if (table_holds_bits(point->span.table)) {
        if (encoding->bit_count || (section_find(section, "type") && encoding->type != VALUE_BOOL))
            return section_error(section, "table", "this holds only bools: drop type and bit");
        encoding->type = VALUE_BOOL;
    }
    if (is_text != (encoding->text_registers > 0))
        return section_error(section, "type", "type = text and length = REGISTERS go together");
    point->span.count = encoding_registers(encoding);
    if (encoding->bit_count && !is_integer(encoding) && encoding->type != VALUE_BOOL)
        return section_error(section, "bit", "only an integer has bits");
    if (encoding->first_bit + encoding->bit_count > 16 * point->span.count)
        return section_error(section, "bit", "a %s has bits 0-%u", value_type_names[encoding->type],
                             16 * point->span.count - 1);
    bool is_numeric = !is_text && encoding->type != VALUE_BOOL && encoding->bit_count != 1;
    if (!is_numeric && scale_is_given(&point->scale))
        return section_error(section, "scale", "only a number can be scaled");
    if (is_text && (point->range.given || point->raw_range.given || point->name_count))
        return section_error(section, "type", "text has no range and no named values");
    return true;
}

static bool check_place(const struct profile *profile, const struct section *section,
                        const struct point *point)
{
    struct span span = point->span;
    enum function read = FUNCTION_READ_COILS + span.table;
    bool has_address = section_find(section, "address");
    if (section_find(section, "register") && (has_address || section_find(section, "table")))
        return section_error(section, "register",
                             "this gives the table and the address: drop those");
    if (!has_address && !section_find(section, "register"))
        return section_error(section, NULL, "needs an address, or a register such as 40001");
    if (span_end(span) > TABLE_SIZE)
        return section_error(section, "address", "the value would end past address 65535");
    if (point->access != ACCESS_WRITE_ONLY && !profile_has_function(profile, read))
        return section_error(section, "table", "reading %s needs function %d, which [device] lacks",
                             table_name(span.table), read);
    if (point->access != ACCESS_WRITE_ONLY && span.count > profile->device.max_read)
        return section_error(section, "type", "the value is longer than max_read");
    if (point->access != ACCESS_READ_ONLY && !profile_write_function(profile, span))
        return section_error(section, "access",
                             "with its functions and max_write, the device cannot write %s",
                             phrase_span(span).text);
    bool is_control = point->widget == WIDGET_SWITCH || point->widget == WIDGET_SLIDER;
    if (is_control && point->access == ACCESS_READ_ONLY)
        return section_error(section, "show", "needs access = read-write or write-only");
    if (point->widget == WIDGET_SLIDER && !point->range.given && !point->raw_range.given)
        return section_error(section, "show", "needs a range or a raw_range");
    return true;
}

static void link_scale(struct profile_draft *draft, struct point_draft *scaled)
{
    const struct entry *entry = section_find(scaled->section, "scale");
    const struct point_draft *factor = points_find(draft, entry, scaled->scale_point);
    if (!factor)
        return;
    if (factor->scale_point || factor->point.access == ACCESS_WRITE_ONLY ||
        factor->point.encoding.text_registers)
        entry_error(entry, "a point that scales another must be a readable number "
                           "with a fixed scale");
    else
        scaled->point.scale.point =
            draft->profile.points + (factor - (struct point_draft *)draft->points.items);
}

/* Enough to show one step of the raw value. */
static unsigned derive_decimals(const struct point *point)
{
    if (point->scale.point || encoding_is_float(&point->encoding))
        return DECIMALS_OF_UNKNOWN_STEP;
    unsigned decimals = 0;
    double step = point->scale.numerator;
    while (decimals < DECIMALS_DERIVED_MAX &&
           step != number_round(step / point->scale.denominator) * point->scale.denominator) {
        step *= 10;
        decimals++;
    }
    return decimals;
}

/* A raw number; or its bits in hexadecimal, so that 0x8000 is an int16's -32768. */
static bool parse_mark(const struct entry *entry, const char *text, const struct encoding *encoding,
                       uint64_t *bits)
{
    struct value value;
    uint8_t data[sizeof *bits] = {0};
    char cause[VALUE_ERROR_SIZE];
    if (encoding_is_float(encoding) && keyword_is(text, "nan")) {
        *bits = encoding->type == VALUE_FLOAT32 ? FLOAT32_NAN : FLOAT64_NAN;
    } else if (strncasecmp(text, "0x", 2) == 0 && value_parse_number(text, &value) &&
               value.magnitude <= encoding_mask(encoding)) {
        *bits = value.magnitude;
    } else if (value_encode(encoding, text, data, cause)) {
        *bits = value_get_bits(encoding, data);
    } else {
        return entry_error(entry, "a mark %s", cause);
    }
    return true;
}

static bool read_marks(const struct section *section, struct point *point)
{
    const struct entry *entry = section_find(section, "no_value");
    if (!entry)
        return true;
    struct words marks = parse_list(entry, ",");
    if (point->encoding.type == VALUE_TEXT || table_holds_bits(point->span.table))
        return entry_error(entry, "only a number in registers can have such a mark");
    if (marks.count > NO_VALUES_MAX)
        return entry_error(entry, "there can be at most %d marks", NO_VALUES_MAX);
    for (size_t i = 0; i < marks.count; i++)
        if (!parse_mark(entry, marks.at[i], &point->encoding, &point->no_values[i]))
            return false;
    point->no_value_count = marks.count;
    return true;
}

/* One that another point scales is tried at that point's default. */
static void check_default(const struct section *section, const struct point *point)
{
    const struct point *factor = point->scale.point;
    struct reading scale = {0};
    uint8_t data[PDU_DATA_MAX] = {0};
    char cause[VALUE_ERROR_SIZE];
    if (point->role == VIRTUAL_CONSTANT && !point->default_value && point->no_value_count == 0)
        section_error(section, "virtual", "a constant needs a default");
    if (point->role >= VIRTUAL_SERIAL && scale_is_given(&point->scale))
        section_error(section, "virtual", "such a point cannot be scaled");
    if (point->fallback_count > 0 && point->encoding.type == VALUE_TEXT)
        section_error(section, "fallback", "a text cannot be computed; give it a default");
    if (!point->default_value)
        return;
    if (factor) {
        scale.span = factor->span;
        scale.valid = point_encode_default(factor, NULL, 0, scale.data);
    }
    if (factor && !factor->default_value)
        section_error(section, "default", "%s scales this, so it needs a default too",
                      factor->caption.name);
    else if (!point_encode(point, point->default_value, &scale, 1, data, cause))
        section_error(section, "default", "this %s", cause);
}

static void inherit(const struct profile_draft *draft, struct point_draft *each)
{
    const struct section *section = each->section;
    struct encoding *encoding = &each->point.encoding;
    if (!section_find(section, "word_order"))
        encoding->low_word_first = draft->encoding.low_word_first;
    if (!each->command && !section_find(section, "table") && !section_find(section, "register"))
        each->point.span.table = draft->table;
    if (!each->command && !section_find(section, "type"))
        encoding->type = draft->encoding.type;
    if (!section_find(section, "byte_order"))
        encoding->low_byte_first = draft->encoding.low_byte_first;
    encoding->low_byte_first &= !table_holds_bits(each->point.span.table);
}

/* A point with a wrong entry is not checked further: that would only report the consequences. */
static void resolve_point(struct profile_draft *draft, struct point_draft *each)
{
    struct point *point = &each->point;
    const struct section *section = each->section;
    for (size_t i = 0; i < section->entry_count; i++)
        if (!section->entries[i].valid)
            return;
    point->names = each->names.items;
    point->name_count = each->names.count;
    point->fallbacks = each->fallbacks.items;
    point->fallback_count = each->fallbacks.count;
    inherit(draft, each);
    if (each->scale_point)
        link_scale(draft, each);
    each->is_valid = check_encoding(section, point) && read_marks(section, point) &&
                     (each->command || check_place(&draft->profile, section, point));
    if (!section_find(section, "decimals"))
        point->decimals = derive_decimals(point);
    if (each->is_valid)
        classes_resolve(section, point);
}

const struct point **points_sort(struct profile_draft *draft,
                                 int (*compare)(const void *, const void *))
{
    const struct profile *profile = &draft->profile;
    const struct point **sorted =
        arena_alloc(&draft->arena, profile->point_count, sizeof(struct point *));
    for (size_t i = 0; i < profile->point_count; i++)
        sorted[i] = &profile->points[i];
    qsort(sorted, profile->point_count, sizeof(struct point *), compare);
    return sorted;
}

static int compare_names(const void *left, const void *right)
{
    return strcasecmp((*(const struct point *const *)left)->caption.name,
                      (*(const struct point *const *)right)->caption.name);
}

void points_resolve(struct profile_draft *draft)
{
    struct point_draft *drafts = draft->points.items, *parameters = draft->parameters.items;
    struct point *points = arena_alloc(&draft->arena, draft->points.count, sizeof *points);
    draft->profile.points = points;
    draft->profile.point_count = draft->points.count;
    for (size_t i = 0; i < draft->points.count; i++) {
        resolve_point(draft, &drafts[i]);
        points[i] = drafts[i].point;
    }
    draft->profile.by_name = points_sort(draft, compare_names);
    for (size_t i = 0; i < draft->parameters.count; i++) {
        parameters[i].point.span.table = TABLE_HOLDING;
        parameters[i].point.access = ACCESS_WRITE_ONLY;
        resolve_point(draft, &parameters[i]);
    }
    if (draft->source.error_count)
        return;
    spans_resolve(draft, points);
    for (size_t i = 0; i < draft->points.count; i++)
        check_default(drafts[i].section, &points[i]);
}
