/* Decides how often each point is polled: as its unit's `poll` lines say, or as the virtual units
 * that are computed from it need. */
#include "src/config/values.h"

#include "src/config/types.h"

#include <string.h>

static bool read_poll(const struct option_row *row, const struct entry *entry, void *field)
{
    char *text = arena_text(entry->source->arena, entry->value, strlen(entry->value));
    for (char *comma = text; (comma = strchr(comma, ','));)
        *comma = ' ';
    struct words words = parse_words(entry, text);
    if (words.count == 0)
        return entry_error(entry, "expected PERIOD [POINT, ...], such as 1s speed, current");
    struct poll_line line = {entry, .names = {words.at + 1, words.count - 1}};
    if (!parse_duration(entry, words.at[0], row->min, row->max, &line.period_us))
        return false;
    *(struct poll_line *)array_add(entry->source->arena, field, sizeof line) = line;
    return true;
}

const struct option_type option_poll = {read_poll, NULL, true};

const struct point *values_find_point(struct draft *draft, const struct entry *entry, unsigned unit,
                                      const char *name)
{
    const struct profile *profile = draft->settings.units[unit].profile;
    if (!profile) {
        if (!draft->units[unit] || !draft->units[unit]->profile_name)
            entry_error(entry, "unit %u has no profile; set profile in [unit %u]", unit, unit);
        return NULL;
    }
    const struct point *point = profile_point(profile, name);
    if (point)
        return point;
    const char *names[PROFILE_POINTS_MAX];
    for (size_t i = 0; i < profile->point_count; i++)
        names[i] = profile->points[i].caption.name;
    entry_error(entry, "unit %u has no point %.63s%s", unit, name,
                source_suggest(&draft->source, name, names, profile->point_count));
    return NULL;
}

struct planner {
    struct draft *draft;
    time_us *periods_us[UNIT_COUNT]; /* by point, or NULL */
    size_t count;                    /* of polled points */
    struct array spans[UNIT_COUNT];  /* of struct polled_span */
    time_us online_us[UNIT_COUNT];   /* how often `online` needs to hear the unit, or 0 */
};

/* A period of 0 stands for none. */
static void shorten(time_us *period_us, time_us wanted_us)
{
    *period_us = *period_us == 0 ? wanted_us : time_min(*period_us, wanted_us);
}

static void poll_span_within(struct planner *planner, unsigned id, struct span span,
                             time_us period_us)
{
    struct array *spans = &planner->spans[id];
    struct polled_span *polled = spans->items;
    for (size_t i = 0; i < spans->count; i++) {
        if (span_equal(polled[i].span, span)) {
            shorten(&polled[i].period_us, period_us);
            return;
        }
    }
    if (spans->count == POLLED_SPANS_MAX) {
        source_error(&planner->draft->source, 1, "at most %d ranges can be mapped from unit %u",
                     POLLED_SPANS_MAX, id);
        return;
    }
    polled = array_add(&planner->draft->arena, spans, sizeof *polled);
    *polled = (struct polled_span){span, period_us};
}

static void poll_within(struct planner *planner, unsigned id, const struct point *point,
                        time_us period_us)
{
    const struct profile *profile = planner->draft->settings.units[id].profile;
    if (!planner->periods_us[id])
        planner->periods_us[id] =
            arena_alloc(&planner->draft->arena, profile->point_count, sizeof(time_us));
    time_us *own_us = &planner->periods_us[id][point_index(profile, point)];
    planner->count += *own_us == 0;
    shorten(own_us, period_us);
}

static void take_poll_line(struct planner *planner, unsigned id, const struct poll_line *line)
{
    const struct profile *profile = planner->draft->settings.units[id].profile;
    for (size_t i = 0; line->names.count == 0 && i < profile->point_count; i++)
        if (profile->points[i].access != ACCESS_WRITE_ONLY)
            poll_within(planner, id, &profile->points[i], line->period_us);
    if (line->names.count == 0 && !planner->periods_us[id])
        entry_error(line->entry, "the profile has no point that can be read");
    for (size_t i = 0; i < line->names.count; i++) {
        const struct point *point =
            values_find_point(planner->draft, line->entry, id, line->names.at[i]);
        if (point && point->access == ACCESS_WRITE_ONLY)
            entry_error(line->entry, "%s is write-only", point->caption.name);
        else if (point)
            poll_within(planner, id, point, line->period_us);
    }
}

static void take_poll_lines(struct planner *planner, unsigned id)
{
    const struct draft *draft = planner->draft;
    const struct unit_draft *unit = draft->units[id];
    struct route route = draft->settings.gateway.units[id];
    if (unit->polls.count == 0)
        return;
    if (route.bus != NONE && route.address == 0 && draft->buses[route.bus]->config.broadcast)
        section_error(unit->section, "poll", "a broadcast cannot be read");
    else if (draft->settings.units[id].profile)
        for (size_t i = 0; i < unit->polls.count; i++)
            take_poll_line(planner, id, (const struct poll_line *)unit->polls.items + i);
    else if (!unit->profile_name)
        section_error(unit->section, "poll", "needs a profile, which says what there is to read");
}

/* A walk from one virtual point down to the devices' points that go into it. */
struct descent {
    struct planner *planner;
    time_us period_us;
    struct place {
        unsigned unit;
        const struct point *point;
    } path[VIRTUAL_BENEATH_MAX + 1];
    size_t depth, visited;
};

static bool refuse_descent(const struct descent *descent, struct place last, const char *cause)
{
    struct draft *draft = descent->planner->draft;
    const char *path = "";
    for (size_t i = 0; i < descent->depth; i++)
        path = arena_format(&draft->arena, "%s%u:%s -> ", path, descent->path[i].unit,
                            descent->path[i].point->caption.name);
    return section_error(draft->units[descent->path[0].unit]->section, "map", "%s: %s%u:%s", cause,
                         path, last.unit, last.point->caption.name);
}

static bool descend(struct descent *descent, struct place place)
{
    const struct unit_values *unit = &descent->planner->draft->settings.values.units[place.unit];
    if (!unit->mappings) {
        poll_within(descent->planner, place.unit, place.point, descent->period_us);
        return true;
    }
    for (size_t i = 0; i < descent->depth; i++)
        if (descent->path[i].unit == place.unit && descent->path[i].point == place.point)
            return refuse_descent(descent, place, "these points are computed in a cycle");
    if (descent->visited++ > VIRTUAL_BENEATH_MAX)
        return refuse_descent(descent, place, "at most 16 virtual points can go into another");

    descent->path[descent->depth++] = place;
    const struct point *factor = place.point->scale.point;
    const struct mapping *mapping = &unit->mappings[point_index(unit->profile, place.point)];
    struct expression expression = mapping->expression;
    if (mapping->kind == MAP_RAW)
        poll_span_within(descent->planner, mapping->unit, mapping->span, descent->period_us);
    if (mapping->kind == MAP_ONLINE)
        shorten(&descent->planner->online_us[mapping->unit], descent->period_us);
    bool good = !factor || descend(descent, (struct place){place.unit, factor});
    for (const struct term *term = expression.terms; good && expression.count-- > 0; term++)
        good =
            term->kind != TERM_POINT || descend(descent, (struct place){term->unit, term->point});
    descent->depth--;
    return good;
}

/* At a third of max_age, one poll can fail and the next still comes in time. */
static void poll_sources(struct planner *planner, unsigned id)
{
    const struct unit_values *unit = &planner->draft->settings.values.units[id];
    time_us usual_us = unit->max_age_us / STALE_AFTER_PERIODS / MILLISECONDS * MILLISECONDS;
    for (size_t i = 0; i < unit->profile->point_count; i++) {
        time_us own_us = planner->periods_us[id] ? planner->periods_us[id][i] : 0;
        struct descent descent = {planner, own_us ? time_min(own_us, usual_us) : usual_us,
                                  .depth = 0};
        if (!descend(&descent, (struct place){id, &unit->profile->points[i]}) ||
            planner->draft->source.error_count)
            return;
    }
}

static bool is_polled_within(const struct planner *planner, unsigned id, time_us period_us)
{
    const struct profile *profile = planner->draft->settings.units[id].profile;
    const struct polled_span *spans = planner->spans[id].items;
    for (size_t i = 0; planner->periods_us[id] && i < profile->point_count; i++)
        if (planner->periods_us[id][i] > 0 && planner->periods_us[id][i] <= period_us)
            return true;
    for (size_t i = 0; i < planner->spans[id].count; i++)
        if (spans[i].period_us <= period_us)
            return true;
    return false;
}

/* Any reply shows that a device is there, so holding 0 serves where nothing better is known. */
static struct span harmless_span(const struct planner *planner, unsigned id)
{
    const struct profile *profile = planner->draft->settings.units[id].profile;
    if (planner->spans[id].count > 0)
        return ((const struct polled_span *)planner->spans[id].items)->span;
    for (size_t i = 0; profile && i < profile->point_count; i++)
        if (profile->points[i].access != ACCESS_WRITE_ONLY)
            return profile->points[i].read_span;
    return (struct span){TABLE_HOLDING, 0, 1};
}

static void poll_for_online(struct planner *planner, unsigned id)
{
    if (is_polled_within(planner, id, planner->online_us[id]))
        return;
    const struct bus_draft *bus =
        planner->draft->buses[planner->draft->settings.gateway.units[id].bus];
    if (bus->config.listens)
        section_error(bus->section, "mode",
                      "for online %u, also map something that the other master reads from unit %u",
                      id, id);
    poll_span_within(planner, id, harmless_span(planner, id), planner->online_us[id]);
}

/* Any request feeds a drive's watchdog, so it would no longer notice that its PLC has died. */
static void warn_of_watchdog(struct draft *draft, unsigned id)
{
    struct route route = draft->settings.gateway.units[id];
    const struct profile *profile = draft->settings.units[id].profile;
    if (route.bus == NONE || !profile || !profile->watchdog ||
        draft->buses[route.bus]->config.listens ||
        draft->buses[route.bus]->config.devices[route.address]->ownership.on_lost_count > 0)
        return;
    const struct section *section =
        draft->units[id] ? draft->units[id]->section : draft->buses[route.bus]->section;
    section_warn(section, "poll",
                 "unit %u is polled%s, which feeds its watchdog: a motor would run on after its "
                 "controller has died; set owner and on_owner_lost in [unit %u]",
                 id, section_find(section, "poll") ? "" : " for a virtual unit", id);
}

static void resolve_unit(struct draft *draft, unsigned id)
{
    const struct unit_draft *unit = draft->units[id];
    struct unit_values *values = &draft->settings.values.units[id];
    values->profile = draft->settings.units[id].profile;
    if (unit && unit_is_virtual(unit)) {
        values->mappings = maps_resolve(draft, id);
        values->max_age_us = unit->max_age_us;
    } else if (unit && section_find(unit->section, "max_age")) {
        section_error(unit->section, "max_age", "this is for a virtual unit, one with map lines");
    }
}

void values_resolve(struct draft *draft)
{
    struct values_config *config = &draft->settings.values;
    struct planner planner = {.draft = draft};
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        struct unit_draft *unit = draft->units[id];
        if (!unit || !unit_is_virtual(unit))
            continue;
        if (!section_find(unit->section, "profile"))
            unit->profile = draft->profiles[id] = block_make_profile(unit);
        draft->settings.units[id].name = unit->name;
        draft->settings.units[id].profile = unit->profile;
    }
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        resolve_unit(draft, id);
        if (draft->units[id])
            take_poll_lines(&planner, id);
    }
    for (unsigned id = 0; id < UNIT_COUNT && !draft->source.error_count; id++)
        if (config->units[id].mappings)
            poll_sources(&planner, id);
    for (unsigned id = 0; id < UNIT_COUNT && !draft->source.error_count; id++) {
        if (planner.online_us[id] > 0)
            poll_for_online(&planner, id);
        config->units[id].periods_us = planner.periods_us[id];
        config->units[id].spans = planner.spans[id].items;
        config->units[id].span_count = planner.spans[id].count;
        if (planner.periods_us[id] || planner.spans[id].count > 0)
            warn_of_watchdog(draft, id);
    }
    if (planner.count > POLLED_POINTS_MAX)
        source_error(&draft->source, 1, "this polls %zu points, and the limit is %d", planner.count,
                     POLLED_POINTS_MAX);
    config->keeps_history = draft->http.section;
}

static void print_period(const struct unit_values *unit, size_t first, FILE *out)
{
    const struct profile *profile = unit->profile;
    time_us period_us = unit->periods_us[first];
    bool is_all = true;
    for (size_t i = 0; i < profile->point_count; i++) {
        if (i < first && unit->periods_us[i] == period_us)
            return; /* it has been printed */
        is_all &=
            unit->periods_us[i] == period_us || profile->points[i].access == ACCESS_WRITE_ONLY;
    }
    fprintf(out, "poll = %s", phrase_duration(period_us).text);
    for (size_t i = first; !is_all && i < profile->point_count; i++)
        if (unit->periods_us[i] == period_us)
            fprintf(out, "%s %s", i == first ? "" : ",", profile->points[i].caption.name);
    fputc('\n', out);
}

void values_print(const struct draft *draft, unsigned id, FILE *out)
{
    const struct unit_values *unit = &draft->settings.values.units[id];
    const struct array *maps = &draft->units[id]->maps;
    if (unit->mappings)
        fprintf(out, "max_age = %s\n", phrase_duration(unit->max_age_us).text);
    for (size_t i = 0; i < maps->count; i++)
        fprintf(out, "map = %s\n", ((const struct map_line *)maps->items)[i].entry->value);
    for (size_t i = 0; unit->periods_us && i < unit->profile->point_count; i++)
        if (unit->periods_us[i] > 0)
            print_period(unit, i, out);
}

void values_print_map(const struct settings *settings, unsigned id, bool is_short, FILE *out)
{
    const struct unit_settings *unit = &settings->units[id];
    if (unit->map_count == 0 || (is_short && unit->map[0].point))
        return;
    size_t width = 0;
    for (size_t i = 0; i < unit->map_count && unit->map[i].point; i++)
        width = count_max(width, strlen(unit->map[i].point) + 2);
    fprintf(out, "\nRegister map of unit %u\n", id);
    for (const struct map_row *row = unit->map; row < unit->map + unit->map_count; row++)
        fprintf(out, "  %-20s %-10s %-*s%s\n", phrase_span(row->span).text,
                row->is_writable ? "writable" : "read-only", (int)width,
                row->point ? row->point : "", row->source);
    fputs("  What comes from a device cannot be written here: write to that device's own unit.\n",
          out);
}
