/* Makes the profile of what a walk has read. */
#include "src/import/sunspec/walk.h"

#include "gateway/points/profile.h"
#include "src/ini/values.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    FACTOR_MAX = 10
};

/* `mark` is how the standard says "not implemented". A float says so with any NaN. */
static const struct {
    enum value_type type;
    uint64_t mark;
} types[] = {
    [SUNSPEC_UINT16] = {VALUE_UINT16, 0xFFFF},     [SUNSPEC_INT16] = {VALUE_INT16, 0x8000},
    [SUNSPEC_UINT32] = {VALUE_UINT32, 0xFFFFFFFF}, [SUNSPEC_ACC32] = {VALUE_UINT32, 0},
    [SUNSPEC_ACC64] = {VALUE_UINT64, 0},           [SUNSPEC_FLOAT32] = {VALUE_FLOAT32, 0x7FC00000},
    [SUNSPEC_FACTOR] = {VALUE_INT16, 0x8000},      [SUNSPEC_TEXT] = {VALUE_TEXT, 0},
};

struct writer {
    struct import_result *result;
    FILE *out;
    bool writable;
    unsigned max_read;
    const struct block *block;
    const char *prefix, *group; /* of that block's points */
};

static struct encoding encoding_of(const struct field *field)
{
    return (struct encoding){types[field->type].type,
                             .text_registers = field->point->text_registers};
}

static struct value value_of(const struct field *field)
{
    struct encoding encoding = encoding_of(field);
    struct value value = {0};
    if (field->data)
        value_decode(&encoding, field->data, &value);
    return value;
}

static bool is_implemented(const struct field *field)
{
    struct encoding encoding = encoding_of(field);
    struct value value = value_of(field);
    if (!field->data || field->type == SUNSPEC_TEXT)
        return *value.text;
    if (field->type == SUNSPEC_FACTOR)
        return abs((int)value.number) <= FACTOR_MAX;
    return !isnan(value.number) &&
           value_get_bits(&encoding, field->data) != types[field->type].mark;
}

static const struct field *factor_of(const struct block *block, const struct field *field)
{
    for (size_t i = 0; field->point->factor && !block->model->is_float && i < block->field_count;
         i++)
        if (strcmp(block->fields[i].point->name, field->point->factor) == 0)
            return &block->fields[i];
    return NULL;
}

/* A device may change a scale factor at any time, so a value must come in one read with it. */
static bool is_within_reach(const struct writer *writer, const struct field *field,
                            const struct field *factor)
{
    for (const struct field *each = field < factor ? field : factor; each < field || each < factor;
         each++)
        if (!each->data)
            return false;
    return span_union(field->span, factor->span).count <= writer->max_read;
}

enum fate {
    KEPT,
    NOT_IMPLEMENTED,
    OUT_OF_REACH
};

static enum fate fate_of(const struct writer *writer, const struct field *field)
{
    const struct field *factor = factor_of(writer->block, field);
    if (!is_implemented(field) || (factor && !is_implemented(factor)))
        return NOT_IMPLEMENTED;
    return factor && !is_within_reach(writer, field, factor) ? OUT_OF_REACH : KEPT;
}

static bool scales_any(const struct writer *writer, const struct field *factor)
{
    const struct block *block = writer->block;
    for (const struct field *field = block->fields; field < block->fields + block->field_count;
         field++)
        if (field->point->factor && strcmp(field->point->factor, factor->point->name) == 0 &&
            fate_of(writer, field) == KEPT)
            return true;
    return false;
}

static const char *name_of(const struct writer *writer, const struct field *field)
{
    struct arena *arena = &writer->result->arena;
    const char *tracker = field->tracker ? arena_format(arena, "tracker%u_", field->tracker) : "";
    return arena_format(arena, "%s%s%s", writer->prefix, tracker, field->point->name);
}

static void write_scale(const struct writer *writer, const struct field *field)
{
    const struct sunspec_quantity *quantity = field->point->quantity;
    const struct field *factor = factor_of(writer->block, field);
    unsigned divisor = quantity ? quantity->divisor : 0;
    if (quantity == &sunspec_power_factor && writer->block->model->has_plain_power_factor)
        divisor = 0;
    if (factor || divisor) {
        fprintf(writer->out, "scale = %s%s", factor ? "10 ^ " : "1",
                factor ? name_of(writer, factor) : "");
        if (divisor)
            fprintf(writer->out, " / %u", divisor);
        fputc('\n', writer->out);
    }
    if (quantity)
        import_write_key(writer->out, "unit", quantity->unit, IMPORT_LABEL_MAX);
    /* Watt-hours become kWh, and must not be shown any coarser for that. */
    if (divisor || (quantity && !*quantity->unit))
        fputs("decimals = 3\n", writer->out);
}

static bool is_among(const char *names, const char *name)
{
    size_t length = strlen(name);
    for (const char *at = names; at && (at = strstr(at, name)); at += length)
        if ((at == names || at[-1] == ' ') && (at[length] == ' ' || !at[length]))
            return true;
    return false;
}

/* Home Assistant refuses a sensor in the category "config", so a setting is in it only if it can be
 * written. */
static void write_classes(const struct writer *writer, const struct sunspec_point *point)
{
    const struct sunspec_model *model = writer->block->model;
    bool has_statistics = !point->is_setting && !model->holds_ratings;
    if (point->quantity)
        fprintf(writer->out, "device_class = %s\nstate_class = %s\n", point->quantity->device_class,
                has_statistics ? point->quantity->state_class : "none");
    if (!is_among(model->main_points, point->name) &&
        (*writer->prefix || !is_among(model->further_main_points, point->name)))
        fprintf(writer->out, "category = %s\n",
                point->is_setting && writer->writable ? "config" : "diagnostic");
}

static void write_point(const struct writer *writer, const struct field *field)
{
    const struct sunspec_point *point = field->point;
    FILE *out = writer->out;
    fprintf(out, "\n[point %s]\n", name_of(writer, field));
    if (field->type == SUNSPEC_FACTOR)
        fprintf(out, "group = Scale factors\n");
    else if (field->tracker)
        fprintf(out, "label = Tracker %u: %s\ngroup = %s\n", field->tracker, point->label,
                writer->group);
    else
        fprintf(out, "label = %s\ngroup = %s\n", point->label, writer->group);
    fprintf(out, "address = %u\ntype = %s\n", field->span.first,
            value_type_names[types[field->type].type]);
    if (field->type == SUNSPEC_TEXT)
        fprintf(out, "length = %u\n", field->span.count);
    else if (field->type == SUNSPEC_FLOAT32) /* A counter that fell to 0 would be booked twice. */
        fprintf(out, "no_value = nan%s\n", point->type == SUNSPEC_ACC32 ? ", 0" : "");
    else
        fprintf(out, "no_value = %#llx\n", (unsigned long long)types[field->type].mark);
    write_scale(writer, field);
    write_classes(writer, point);
    if (point->is_setting && writer->writable)
        fputs("access = read-write\n", out);
    fputs(point->keys ? point->keys : "", out);
    writer->result->point_count++;
}

static void write_block(const struct writer *writer)
{
    static const char *const causes[] = {
        [NOT_IMPLEMENTED] = "the device marks as not implemented, or refuses",
        [OUT_OF_REACH] = "no one read can bring with their scale factors",
    };
    const struct block *block = writer->block;
    const char *examples[COUNT_OF(causes)] = {NULL};
    unsigned counts[COUNT_OF(causes)] = {0};
    for (const struct field *field = block->fields; field < block->fields + block->field_count;
         field++) {
        enum fate fate = fate_of(writer, field);
        if (fate == KEPT && (field->type != SUNSPEC_FACTOR || scales_any(writer, field)))
            write_point(writer, field);
        else if (field->type != SUNSPEC_FACTOR && counts[fate]++ == 0)
            examples[fate] = name_of(writer, field);
    }
    for (size_t fate = NOT_IMPLEMENTED; fate < COUNT_OF(causes); fate++)
        if (counts[fate])
            import_note(writer->result, 0, "left out: points of model %u that %s (%u, such as %s)",
                        block->id, causes[fate], counts[fate], examples[fate]);
}

/* The first model to use a set of names keeps them plain. A meter behind an inverter gets "meter_"
 * before its names, and a second meter "meter2_". */
static void name_block(struct writer *writer, const struct block *first)
{
    const struct sunspec_model *model = writer->block->model;
    struct arena *arena = &writer->result->arena;
    unsigned number = 1;
    bool is_taken = false;
    for (const struct block *earlier = first; earlier < writer->block; earlier++) {
        number += earlier->model->points == model->points;
        is_taken |= earlier->model->is_measurement && model->is_measurement;
    }
    writer->prefix = is_taken ? arena_format(arena, "%s_", model->kind) : "";
    writer->group = model->title;
    if (number > 1) {
        writer->prefix = arena_format(arena, "%s%u_", model->kind, number);
        writer->group = arena_format(arena, "%s %u", model->title, number);
    }
}

/* The points that are left out still read without harm, so they need not split a request. */
static void write_readable(const struct block *block, FILE *out)
{
    for (size_t first = 0, end; first < block->field_count; first = end + 1) {
        for (end = first; end < block->field_count && block->fields[end].data;)
            end++;
        if (end > first)
            fprintf(out, "readable = %s\n",
                    phrase_span(span_union(block->fields[first].span, block->fields[end - 1].span))
                        .text);
    }
}

static void write_device(const struct writer *writer, const struct block *blocks, size_t count)
{
    const char *title = "SunSpec device";
    if (count && blocks->id == 1 && is_implemented(&blocks->fields[0]))
        title = arena_format(&writer->result->arena, "%s %s", value_of(&blocks->fields[0]).text,
                             value_of(&blocks->fields[1]).text);
    fputs("[device]\n", writer->out);
    import_write_key(writer->out, "title", title, IMPORT_LABEL_MAX);
    fputs("functions = 3, 16\n", writer->out);
    if (writer->max_read < READ_REGISTERS_MAX)
        fprintf(writer->out, "max_read = %u\n", writer->max_read);
    for (size_t i = 0; i < count; i++)
        write_readable(&blocks[i], writer->out);
}

void sunspec_write(struct sunspec_walk *walk, bool writable)
{
    struct import_result *result = &walk->result;
    const struct block *blocks = walk->blocks.items;
    struct import_text text;
    import_text_open(&text);
    struct writer writer = {.result = result,
                            .out = text.out,
                            .writable = writable,
                            .max_read =
                                walk->limits_reads ? walk->longest_answered : READ_REGISTERS_MAX};
    write_device(&writer, blocks, walk->blocks.count);
    for (size_t i = 0; i < walk->blocks.count; i++) {
        writer.block = &blocks[i];
        name_block(&writer, blocks);
        write_block(&writer);
    }
    if (!import_text_close(&text, result) || result->point_count > PROFILE_POINTS_MAX)
        import_fail(result, 0, "it has more than a profile holds: %d points, or 1 MiB",
                    PROFILE_POINTS_MAX);
    else if (result->point_count == 0)
        import_fail(result, 0, "it has no point of a model that is known");
    if (result->error)
        result->profile = NULL;
}
