/* One `map` line: how it is spelt, and what its source and its stand-in mean for a point. */
#include "gateway/base/number.h"
#include "src/config/types.h"
#include "src/config/values.h"
#include "src/ini/text.h"

#include <math.h>
#include <string.h>

/* Cuts the text at the first such word outside quotes. Returns what follows it, or NULL. */
static char *cut_at_word(char *text, const char *word)
{
    size_t length = strlen(word);
    for (char *at = text; *(at = text_find_unquoted(at, " ")); at++) {
        if (strncasecmp(at + 1, word, length) == 0 && strchr(" ", at[1 + length])) {
            *at = '\0';
            return text_trim(at + 1 + length);
        }
    }
    return NULL;
}

static bool read_map(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    char *target = arena_text(entry->source->arena, entry->value, strlen(entry->value));
    char *source = cut_at_word(target, "from");
    if (!source || !*source)
        return entry_error(entry, "expected POINT from SOURCE, such as power from 1:power; or "
                                  "addresses, such as holding 0-9 from 1:input 100");
    struct map_line line = {entry, .stand_in = cut_at_word(source, "else")};
    line.source = text_trim(source);
    if (line.stand_in && !*line.stand_in)
        return entry_error(entry, "expected a value after else, such as else 0");
    char *addresses = text_trim(target);
    const char *first = strsep(&addresses, " ");
    if (!addresses)
        line.target = first;
    else if (!parse_span(entry, first, text_trim(addresses), &line.span))
        return false;
    *(struct map_line *)array_add(entry->source->arena, field, sizeof line) = line;
    return true;
}

const struct option_type option_map = {read_map, NULL, true};

static bool is_text(const struct point *point)
{
    return point->encoding.type == VALUE_TEXT;
}

bool map_term_suits(const struct entry *entry, const struct point *target, const struct term *term,
                    bool is_alone)
{
    const struct point *source = term->point;
    const char *name = source->caption.name;
    if (source->access == ACCESS_WRITE_ONLY)
        return entry_error(entry, "%u:%s is write-only", term->unit, name);
    if (is_text(source) != is_text(target))
        return entry_error(entry, "%u:%s is %s text, and %s is %s", term->unit, name,
                           is_text(source) ? "a" : "no", target->caption.name,
                           is_text(target) ? "one" : "not");
    if (is_alone && *source->unit && *target->unit && strcmp(source->unit, target->unit) != 0)
        source_warn(entry->source, entry->line,
                    "%s is in %s, but %u:%s is in %s; map it with the factor between them",
                    target->caption.name, target->unit, term->unit, name, source->unit);
    return true;
}

static bool look_up_sources(struct draft *draft, const struct entry *entry,
                            const struct point *target, struct term *terms, size_t count)
{
    for (struct term *term = terms; term < terms + count; term++) {
        if (term->kind != TERM_POINT)
            continue;
        const char *name = arena_text(&draft->arena, term->name, term->name_length);
        term->point = values_find_point(draft, entry, term->unit, name);
        if (!term->point || !map_term_suits(entry, target, term, count == 1))
            return false;
    }
    return true;
}

static double unknown(void *has_points, const struct term *term)
{
    (void)term;
    *(bool *)has_points = true;
    return NAN;
}

/* A scale that comes from another point is known only later. */
static bool can_hold(const struct point *point, double number)
{
    const struct scale *scale = &point->scale;
    double min, max, raw = (number - scale->offset) * scale->denominator / scale->numerator;
    encoding_limits(&point->encoding, &min, &max);
    return scale->point || (number_round(raw) >= min && number_round(raw) <= max);
}

/* Leaves `constant` NULL if the expression has points in it. */
bool map_constant_read(const struct entry *entry, const struct point *point,
                       struct expression expression, const struct value **constant)
{
    bool has_points = false;
    double number = expression_evaluate(expression, unknown, &has_points);
    if (has_points)
        return true;
    if (isnan(number))
        return entry_error(entry, "this divides by zero, or overflows");
    if (!can_hold(point, number))
        return entry_error(entry, "%s cannot hold this", point->caption.name);
    struct value value = {.kind = VALUE_IS_REAL, .number = number};
    *constant = arena_copy(entry->source->arena, &value, sizeof value);
    return true;
}

static size_t parse_terms(const struct entry *entry, const char *text, struct term *terms)
{
    struct arena *arena = entry->source->arena;
    struct expression_error error;
    size_t count = expression_parse(text, terms, &error);
    if (count == 0)
        entry_error(entry, "%s, at %s", error.cause,
                    *error.at ? arena_format(arena, "\"%s\"", text_excerpt(arena, error.at))
                              : "the end");
    return count;
}

static bool read_expression(struct draft *draft, const struct map_line *line,
                            const struct point *point, struct mapping *mapping)
{
    struct term terms[EXPRESSION_TERMS_MAX];
    size_t count = parse_terms(line->entry, line->source, terms);
    const struct value *constant = NULL;
    if (count == 0)
        return false;
    if (is_text(point) && (count > 1 || terms[0].kind != TERM_POINT))
        return entry_error(line->entry,
                           "%s is a text: map it from one UNIT:POINT, or from \"words\"",
                           point->caption.name);
    if (!map_constant_read(line->entry, point, (struct expression){terms, count}, &constant) ||
        !look_up_sources(draft, line->entry, point, terms, count))
        return false;
    if (line->span.count > 1 && !constant)
        return entry_error(line->entry, "a point's value fills one address; for a wider type, give "
                                        "this unit a profile, or copy UNIT:TABLE ADDRESS");
    mapping->kind = MAP_EXPRESSION;
    mapping->expression =
        (struct expression){arena_copy(&draft->arena, terms, count * sizeof *terms), count};
    return true;
}

/* The words in quotes; or NULL, reported, if the point cannot hold them. */
static const char *read_text(const struct entry *entry, const struct point *point,
                             const char *quoted)
{
    const char *text = text_unquote(arena_text(entry->source->arena, quoted, strlen(quoted)));
    uint8_t data[PDU_DATA_MAX];
    char error[VALUE_ERROR_SIZE];
    if (value_encode(&point->encoding, text, data, error))
        return text;
    entry_error(entry, "%s %s", point->caption.name, error);
    return NULL;
}

bool map_unit_is_device(const struct draft *draft, const struct entry *entry, unsigned id)
{
    struct route route = draft->settings.gateway.units[id];
    if (route.bus == NONE)
        return entry_error(entry, "unit %u leads to no device on a bus", id);
    if (route.address == 0 && draft->buses[route.bus]->config.broadcast)
        return entry_error(entry, "unit %u is a broadcast, which cannot be read", id);
    return true;
}

static bool read_online(const struct draft *draft, const struct map_line *line,
                        const struct point *point, struct mapping *mapping)
{
    struct words words = parse_words(line->entry, line->source);
    unsigned id;
    if (words.count != 2)
        return entry_error(line->entry, "expected online UNIT, such as online 2");
    if (is_text(point) || line->span.count > 1)
        return entry_error(line->entry, "online gives one number, 1 or 0");
    if (!parse_number(line->entry, words.at[1], 0, UNIT_COUNT - 1, &id))
        return false;
    *mapping = (struct mapping){MAP_ONLINE, .unit = (uint8_t)id};
    return map_unit_is_device(draft, line->entry, id);
}

bool map_source_read(struct draft *draft, const struct map_line *line, const struct point *point,
                     struct mapping *mapping)
{
    struct words words = parse_words(line->entry, line->source);
    const char *first = words.count > 0 ? words.at[0] : "";
    if (is_text(point) && strchr("\"'", *line->source)) {
        *mapping = (struct mapping){MAP_TEXT, .text = read_text(line->entry, point, line->source)};
        return mapping->text;
    }
    if (keyword_is(first, "writes")) {
        *mapping = (struct mapping){MAP_WRITES, .keeps = words.count == 2};
        return words.count == 1 || (words.count == 2 && keyword_is(words.at[1], "keep")) ||
               entry_error(line->entry, "expected writes, or writes keep");
    }
    if (keyword_is(first, "online"))
        return read_online(draft, line, point, mapping);
    if (block_source_is_raw(line))
        return block_source_read(draft, line, mapping);
    return read_expression(draft, line, point, mapping);
}

/* A line with a "*" gives texts a number for a stand-in, and they are then empty. */
bool map_stand_in_read(const struct map_line *line, const struct point *point,
                       struct mapping *mapping)
{
    if (!line->stand_in)
        return true;
    if (is_text(point)) {
        bool is_quoted = strchr("\"'", *line->stand_in);
        const char *text = is_quoted ? read_text(line->entry, point, line->stand_in) : "";
        struct value *value = arena_alloc(line->entry->source->arena, 1, sizeof *value);
        value->kind = VALUE_IS_TEXT;
        snprintf(value->text, sizeof value->text, "%s", text ? text : "");
        mapping->stand_in = value;
        return text;
    }
    struct term terms[EXPRESSION_TERMS_MAX];
    struct expression expression = {terms, parse_terms(line->entry, line->stand_in, terms)};
    return expression.count > 0 &&
           map_constant_read(line->entry, point, expression, &mapping->stand_in) &&
           (mapping->stand_in || entry_error(line->entry, "what follows else must be a constant"));
}
