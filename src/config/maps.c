/* A virtual unit's `map` lines. Each point takes the first that applies of: a line that names it,
 * its profile's `virtual` key, a `* from unit` or `* from writes`, a `fallback` on such a unit, its
 * default or no_value, and `* from 0`. */
#include "src/config/serial_number.h"
#include "src/config/values.h"

#include <stdlib.h>
#include <string.h>

struct mapper {
    struct draft *draft;
    unsigned id;
    const struct profile *profile;
    struct mapping *mappings;
    struct origin {
        const char *words; /* for the register map; NULL until the point is mapped */
        unsigned line;     /* that names the point, or 0 */
    } * origins;
    struct array rows; /* of struct map_row */
    bool rest_is_zero;
};

static bool is_mapped(const struct mapper *mapper, const struct point *point)
{
    return mapper->origins[point_index(mapper->profile, point)].words;
}

static void set_mapping(struct mapper *mapper, const struct point *point, struct mapping mapping,
                        const char *words)
{
    mapper->mappings[point_index(mapper->profile, point)] = mapping;
    mapper->origins[point_index(mapper->profile, point)].words = words;
}

static const char *describe(const struct map_line *line, const char *source)
{
    return arena_format(line->entry->source->arena, "from %s%s%s", source,
                        line->stand_in ? " else " : "", line->stand_in ? line->stand_in : "");
}

static void add_row(struct mapper *mapper, struct map_row row)
{
    *(struct map_row *)array_add(&mapper->draft->arena, &mapper->rows, sizeof row) = row;
}

/* `points` are those that block_make_profile() made for the line. */
static void map_addresses(struct mapper *mapper, const struct map_line *line,
                          const struct point *points)
{
    struct mapping mapping = {0};
    if (!map_source_read(mapper->draft, line, points, &mapping) ||
        !map_stand_in_read(line, points, &mapping))
        return;
    const char *words = describe(
        line, mapping.kind != MAP_RAW ? line->source
                                      : arena_format(&mapper->draft->arena, "%u:%s", mapping.unit,
                                                     phrase_span(mapping.span).text));
    for (; mapping.offset < line->span.count; mapping.offset++)
        set_mapping(mapper, &points[mapping.offset], mapping, words);
    add_row(mapper, (struct map_row){line->span, NULL, words, mapping.kind == MAP_WRITES});
}

static bool has_points(struct expression expression)
{
    for (size_t i = 0; i < expression.count; i++)
        if (expression.terms[i].kind == TERM_POINT)
            return true;
    return false;
}

static void warn_of_writes(const struct map_line *line, const struct point *point)
{
    source_warn(line->entry->source, line->entry->line,
                "%s comes from another unit, so it cannot be written here, although its profile "
                "allows that; write to that unit, or map it from writes",
                point->caption.name);
}

static void map_named(struct mapper *mapper, const struct map_line *line)
{
    const struct point *point =
        values_find_point(mapper->draft, line->entry, mapper->id, line->target);
    if (!point)
        return;
    struct origin *origin = &mapper->origins[point_index(mapper->profile, point)];
    struct mapping mapping = {0};
    if (origin->line) {
        entry_error(line->entry, "%s is already mapped on line %u", point->caption.name,
                    origin->line);
        return;
    }
    origin->line = line->entry->line;
    if (map_source_read(mapper->draft, line, point, &mapping) &&
        map_stand_in_read(line, point, &mapping))
        set_mapping(mapper, point, mapping, describe(line, line->source));
    if (point->access != ACCESS_READ_ONLY && has_points(mapping.expression))
        warn_of_writes(line, point);
}

static void map_own_number(struct mapper *mapper, const struct point *point, unsigned number,
                           const char *what)
{
    struct arena *arena = &mapper->draft->arena;
    const char *text = arena_format(arena, "%u", number);
    uint8_t data[PDU_DATA_MAX] = {0};
    char error[VALUE_ERROR_SIZE];
    if (!value_encode(&point->encoding, text, data, error))
        section_error(mapper->draft->units[mapper->id]->section, "profile",
                      "%s cannot hold %s, %s; map a value to it", point->caption.name, what, text);
    set_mapping(mapper, point, (struct mapping){MAP_TEXT, .text = text},
                arena_format(arena, "%s, %s", text, what));
}

static void map_default(struct mapper *mapper, const struct point *point)
{
    set_mapping(mapper, point, (struct mapping){.kind = MAP_DEFAULT},
                point->default_value
                    ? arena_format(&mapper->draft->arena, "%s, its default", point->default_value)
                    : "no value");
}

static void map_role(struct mapper *mapper, const struct point *point)
{
    if (point->role == VIRTUAL_CONSTANT)
        map_default(mapper, point);
    else if (point->role == VIRTUAL_SETTING)
        set_mapping(mapper, point, (struct mapping){MAP_WRITES, .keeps = true}, "from writes keep");
    else if (point->role == VIRTUAL_SERIAL)
        map_own_number(mapper, point, serial_number_of(mapper->id), "this unit's serial number");
    else if (point->role == VIRTUAL_ADDRESS)
        map_own_number(mapper, point, mapper->id, "this unit's ID");
}

/* Finds the expression's points by name in the unit. False if it lacks one. Where this unit already
 * shows such a point, that is taken, so that a sum agrees with the parts beside it. */
static bool bind(struct mapper *mapper, unsigned id, struct expression *expression)
{
    struct arena *arena = &mapper->draft->arena;
    struct term *terms = arena_copy(arena, expression->terms, expression->count * sizeof *terms);
    expression->terms = terms;
    for (struct term *term = terms; term < terms + expression->count; term++) {
        if (term->kind != TERM_POINT)
            continue;
        term->unit = (uint8_t)id;
        term->point = profile_point(mapper->draft->settings.units[id].profile,
                                    arena_text(arena, term->name, term->name_length));
        if (!term->point || term->point->access == ACCESS_WRITE_ONLY)
            return false;
        const struct point *own = profile_point(mapper->profile, term->point->caption.name);
        if (own && is_mapped(mapper, own)) {
            term->unit = (uint8_t)mapper->id;
            term->point = own;
        }
    }
    return true;
}

/* A point's constant fallback also serves where the source has its name, but not its value. */
static bool map_by_names(struct mapper *mapper, const struct map_line *line, unsigned id,
                         const struct point *point, struct expression expression, const char *words)
{
    if (!bind(mapper, id, &expression))
        return false;
    struct mapping mapping = {MAP_EXPRESSION, .expression = expression};
    for (const struct term *term = expression.terms; expression.count-- > 0; term++)
        if (term->kind == TERM_POINT)
            map_term_suits(line->entry, point, term, mapping.expression.count == 1);
    for (size_t i = 0; i < point->fallback_count && !mapping.fallback; i++)
        map_constant_read(line->entry, point, point->fallbacks[i].expression, &mapping.fallback);
    map_stand_in_read(line, point, &mapping);
    set_mapping(mapper, point, mapping, words);
    return true;
}

static void map_namesakes(struct mapper *mapper, const struct map_line *line, unsigned id)
{
    size_t shared = 0, writable = 0;
    for (size_t i = 0; i < mapper->profile->point_count; i++) {
        const struct point *point = &mapper->profile->points[i];
        const char *name = point->caption.name;
        struct term term = {TERM_POINT, .name = name, .name_length = strlen(name)};
        if (!profile_point(mapper->draft->settings.units[id].profile, name))
            continue;
        shared++;
        const char *words = describe(line, arena_format(&mapper->draft->arena, "%u:%s", id, name));
        if (!is_mapped(mapper, point) && point->access != ACCESS_WRITE_ONLY &&
            map_by_names(mapper, line, id, point, (struct expression){&term, 1}, words) &&
            point->access == ACCESS_READ_WRITE && writable++ == 0)
            warn_of_writes(line, point);
    }
    if (shared == 0)
        source_warn(line->entry->source, line->entry->line,
                    "unit %u has no point of the same name as one of this unit's", id);
}

static void map_fallbacks(struct mapper *mapper, const struct map_line *line, unsigned id)
{
    struct arena *arena = &mapper->draft->arena;
    for (size_t i = 0; i < mapper->profile->point_count; i++) {
        const struct point *point = &mapper->profile->points[i];
        for (size_t j = 0; j < point->fallback_count && !is_mapped(mapper, point); j++) {
            const struct fallback *fallback = &point->fallbacks[j];
            map_by_names(
                mapper, line, id, point, fallback->expression,
                has_points(fallback->expression)
                    ? describe(line, arena_format(arena, "unit %u's %s", id, fallback->text))
                    : arena_format(arena, "%s, as unit %u lacks it", fallback->text, id));
        }
    }
}

static void map_all_from_writes(struct mapper *mapper, const struct map_line *line)
{
    for (size_t i = 0; i < mapper->profile->point_count; i++) {
        const struct point *point = &mapper->profile->points[i];
        struct mapping mapping = {0};
        if (is_mapped(mapper, point))
            continue;
        if (!map_source_read(mapper->draft, line, point, &mapping) ||
            !map_stand_in_read(line, point, &mapping))
            return;
        set_mapping(mapper, point, mapping, describe(line, line->source));
    }
}

/* Returns the unit that the line takes points from, or NONE. */
static int map_rest(struct mapper *mapper, const struct map_line *line)
{
    struct words words = parse_words(line->entry, line->source);
    unsigned id;
    if (words.count == 2 && keyword_is(words.at[0], "unit")) {
        if (!parse_number(line->entry, words.at[1], 0, UNIT_COUNT - 1, &id))
            return NONE;
        if (mapper->draft->settings.units[id].profile) {
            map_namesakes(mapper, line, id);
            return (int)id;
        }
        values_find_point(mapper->draft, line->entry, id, ""); /* which says so */
    } else if (strcmp(line->source, "0") == 0 && !line->stand_in) {
        mapper->rest_is_zero = true;
    } else if (words.count > 0 && keyword_is(words.at[0], "writes")) {
        map_all_from_writes(mapper, line);
    } else {
        entry_error(line->entry, "expected * from unit N, * from writes, or * from 0");
    }
    return NONE;
}

static void map_unmapped(struct mapper *mapper, const struct section *section)
{
    size_t count = 0;
    const char *first = NULL;
    for (size_t i = 0; i < mapper->profile->point_count; i++) {
        const struct point *point = &mapper->profile->points[i];
        if (is_mapped(mapper, point))
            continue;
        if (point->default_value || point->no_value_count > 0) {
            map_default(mapper, point);
            continue;
        }
        set_mapping(mapper, point, (struct mapping){.kind = MAP_ZERO}, "0");
        if (point->access != ACCESS_WRITE_ONLY && count++ == 0)
            first = point->caption.name;
    }
    if (count > 0 && !mapper->rest_is_zero)
        section_error(section, NULL,
                      "%s%s no map, default or no_value; add map = %s from ..., or map = * from 0 "
                      "to serve zeros on purpose",
                      first,
                      count > 1
                          ? arena_format(&mapper->draft->arena, " and %zu more have", count - 1)
                          : " has",
                      first);
}

static void map_points(struct mapper *mapper, const struct unit_draft *unit)
{
    const struct map_line *lines = unit->maps.items;
    int *sources = arena_alloc(&mapper->draft->arena, unit->maps.count + 1, sizeof *sources);
    for (size_t i = 0; i < unit->maps.count; i++) {
        if (!lines[i].target)
            entry_error(lines[i].entry, "a unit with a profile maps points by name; drop the "
                                        "profile to map addresses");
        else if (strcmp(lines[i].target, "*") != 0)
            map_named(mapper, &lines[i]);
    }
    for (size_t i = 0; i < mapper->profile->point_count; i++)
        if (!is_mapped(mapper, &mapper->profile->points[i]))
            map_role(mapper, &mapper->profile->points[i]);
    for (size_t i = 0; i < unit->maps.count; i++) {
        bool is_rest = lines[i].target && strcmp(lines[i].target, "*") == 0;
        sources[i] = is_rest ? map_rest(mapper, &lines[i]) : NONE;
    }
    for (size_t i = 0; i < unit->maps.count; i++)
        if (sources[i] != NONE)
            map_fallbacks(mapper, &lines[i], (unsigned)sources[i]);
    if (mapper->draft->source.error_count) /* A point may only seem to lack its line. */
        return;
    map_unmapped(mapper, unit->section);
    for (size_t i = 0; i < mapper->profile->point_count; i++) {
        const struct point *point = &mapper->profile->points[i];
        add_row(mapper, (struct map_row){point->span, point->caption.name, mapper->origins[i].words,
                                         mapper->mappings[i].kind == MAP_WRITES});
    }
}

static void map_block(struct mapper *mapper, const struct unit_draft *unit)
{
    const struct map_line *lines = unit->maps.items;
    const struct point *points = mapper->profile->points;
    for (size_t i = 0; i < unit->maps.count; points += lines[i++].span.count)
        map_addresses(mapper, &lines[i], points);
}

static void check_keys(const struct section *section)
{
    static const char *const allowed[] = {"name", "profile", "max_age", "map", "poll"};
    for (const struct entry *entry = section->entries;
         entry < section->entries + section->entry_count; entry++) {
        size_t i = 0;
        while (i < COUNT_OF(allowed) && strcmp(allowed[i], entry->key) != 0)
            i++;
        if (entry->valid && i == COUNT_OF(allowed))
            entry_error(entry, "a unit with map lines is virtual: it has no bus and no device");
    }
    if (!section_find(section, "max_age"))
        section_error(section, NULL,
                      "needs max_age, such as 5s: how old a value may be and still be served");
}

static int compare_rows(const void *left, const void *right)
{
    const struct map_row *a = left, *b = right;
    if (a->span.table != b->span.table)
        return (int)a->span.table - (int)b->span.table;
    if (a->span.first != b->span.first)
        return (int)a->span.first - (int)b->span.first;
    return strcmp(a->point, b->point); /* A block's rows never overlap. */
}

struct mapping *maps_resolve(struct draft *draft, unsigned id)
{
    const struct unit_draft *unit = draft->units[id];
    check_keys(unit->section);
    if (!unit->profile)
        return NULL;
    size_t room = unit->profile->point_count + 1;
    struct mapper mapper = {draft, id, unit->profile,
                            arena_alloc(&draft->arena, room, sizeof *mapper.mappings),
                            .origins = arena_alloc(&draft->arena, room, sizeof *mapper.origins)};
    if (unit->profile_name)
        map_points(&mapper, unit);
    else
        map_block(&mapper, unit);
    if (mapper.rows.count > 0)
        qsort(mapper.rows.items, mapper.rows.count, sizeof(struct map_row), compare_rows);
    draft->settings.units[id].map = mapper.rows.items;
    draft->settings.units[id].map_count = mapper.rows.count;
    return mapper.mappings;
}
