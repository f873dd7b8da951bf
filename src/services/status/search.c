#include "src/services/status/search.h"

#include "src/base/printable.h"

#define RECENT_US (60 * SECONDS)
enum {
    NAMED_MAX = 8 /* unit IDs, or ranges of addresses */
};

void search_about_unit(struct search *search, int unit)
{
    search->device = NULL;
    search->units = (struct unit_set){0};
    if (unit != NONE)
        bit_set(search->units.bits, (unsigned)unit);
}

void search_about_device(struct search *search, struct device_figures *device)
{
    search->device = device;
    search->units = device->units;
}

void search_about_group(struct search *search, const struct group *group)
{
    search_about_unit(search, NONE);
    for (size_t i = 0; i < group->count; i++) {
        group->members[i]->is_explained = true;
        for (size_t byte = 0; byte < sizeof search->units.bits; byte++)
            search->units.bits[byte] |= group->members[i]->units.bits[byte];
    }
}

static void name_device(char *text, const struct device_figures *device)
{
    unsigned named = 0;
    APPEND(text, "device %s:%u", device->bus->name, device->address);
    for (unsigned unit = 0; unit < UNIT_COUNT && named < NAMED_MAX; unit++)
        if (bit_get(device->units.bits, unit))
            APPEND(text, "%s%u", named++ ? "," : " (unit ", unit);
    if (named)
        APPEND(text, "%s%s)", device->name[0] ? ", " : "", device->name);
    APPEND(text, " ");
}

void search_add(struct search *search, enum severity severity, const char *kind, const char *format,
                ...)
{
    struct snapshot *snapshot = search->snapshot;
    if (severity != search->severity)
        return;
    if (search->device && !search->device->problem)
        search->device->problem = kind;
    if (snapshot->problem_count == PROBLEMS_MAX) {
        snapshot->problems_omitted++;
        return;
    }
    struct problem *problem = &snapshot->problems[snapshot->problem_count++];
    *problem = (struct problem){kind, severity == ERROR, .units = search->units};
    if (search->device)
        name_device(problem->text, search->device);
    problem->subject_length = strlen(problem->text);
    va_list arguments;
    va_start(arguments, format);
    append_vformat(problem->text, sizeof problem->text, format, arguments);
    va_end(arguments);
    printable_copy(problem->text, sizeof problem->text, problem->text);
}

static bool is_for_units(const struct advice_line *line, const struct unit_set *units)
{
    return !line->needs_consent && line->unit != NONE && bit_get(units->bits, (unsigned)line->unit);
}

bool search_advises(const struct advice_line *line, const struct device_figures *device)
{
    return is_for_units(line, &device->units);
}

void search_point_to_advice(struct search *search, size_t index)
{
    struct snapshot *snapshot = search->snapshot;
    if (index >= snapshot->problem_count)
        return;
    struct problem *problem = &snapshot->problems[index];
    for (size_t i = 0; i < snapshot->advice_count; i++)
        if (is_for_units(&snapshot->advice[i], &problem->units) &&
            !strstr(problem->text + problem->subject_length, "see the advice"))
            APPEND(problem->text, "; see the advice");
}

void search_mark_bus(struct bus_figures *bus, const char *problem)
{
    if (!bus->problem)
        bus->problem = problem;
}

bool search_is_recent(const struct search *search, time_us at)
{
    return search->snapshot->taken_at < at + RECENT_US;
}

bool search_ignores(const struct search *search, const struct device_figures *device)
{
    const struct device_record *record = &device->stats.record;
    return device->stats.state == DEVICE_UNREACHABLE ||
           (!device->is_declared && record->heard_at == LONG_AGO &&
            search->snapshot->taken_at >= record->failed_at + FORGOTTEN_US);
}

void group_append_addresses(char *text, const struct group *group)
{
    APPEND(text, "devices");
    size_t first = 0;
    for (unsigned named = 0; first < group->count && named < NAMED_MAX; named++) {
        size_t last = first;
        while (last + 1 < group->count &&
               group->members[last + 1]->address == group->members[last]->address + 1)
            last++;
        APPEND(text, "%s %u", named ? "," : "", group->members[first]->address);
        if (last > first)
            APPEND(text, "-%u", group->members[last]->address);
        first = last + 1;
    }
    if (first < group->count)
        APPEND(text, " and %zu more", group->count - first);
}
