/* A block for a PLC: a virtual unit whose `map` lines name addresses. It is given a profile with
 * one plain point for each address, so that all else treats it like any other virtual unit. */
#include "gateway/modbus/names.h"
#include "src/config/values.h"

#include <string.h>

static bool check_lines(const struct unit_draft *unit)
{
    const struct map_line *lines = unit->maps.items;
    size_t total = 0;
    for (size_t i = 0; i < unit->maps.count; i++) {
        if (lines[i].target)
            return entry_error(lines[i].entry,
                               "this needs a profile, which says what registers the unit shows; "
                               "or map addresses, such as holding 0-9 from 1:input 100");
        total += lines[i].span.count;
        if (total > PROFILE_POINTS_MAX)
            return entry_error(lines[i].entry, "a block has at most %d addresses",
                               PROFILE_POINTS_MAX);
        for (size_t j = 0; j < i; j++)
            if (span_overlaps(lines[i].span, lines[j].span))
                return entry_error(lines[i].entry, "%s is already mapped on line %u",
                                   phrase_span(lines[j].span).text, lines[j].entry->line);
    }
    return total > 0;
}

struct profile *block_make_profile(const struct unit_draft *unit)
{
    enum {
        POINT_TEXT_MAX = 128
    };
    if (!check_lines(unit))
        return NULL;
    const struct map_line *lines = unit->maps.items;
    size_t size = POINT_TEXT_MAX;
    for (size_t i = 0; i < unit->maps.count; i++)
        size += (size_t)lines[i].span.count * POINT_TEXT_MAX;

    struct arena arena = {0};
    char *text = arena_alloc(&arena, size, 1);
    char *end = stpcpy(text, "[device]\ntitle = Block of registers\n");
    for (size_t i = 0; i < unit->maps.count; i++) {
        struct span span = lines[i].span;
        const char *table = table_name(span.table);
        for (unsigned address = span.first; address < span_end(span); address++)
            end += snprintf(end, POINT_TEXT_MAX,
                            "[point %s_%u]\nlabel = %s %u\ngroup = %s\ntable = %s\naddress = %u\n",
                            table, address, table, address, phrase_span(span).text, table, address);
    }
    struct profile *profile =
        profile_parse("block", text, (size_t)(end - text), unit->section->source->errors);
    arena_free(&arena);
    return profile;
}

/* In an expression, no number follows a point without an operator between them. */
bool block_source_is_raw(const struct map_line *line)
{
    struct words words = parse_words(line->entry, line->source);
    const char *colon = words.count == 2 ? strchr(words.at[0], ':') : NULL;
    return colon &&
           strspn(colon + 1, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ") ==
               strlen(colon + 1) &&
           strspn(words.at[1], "0123456789") > 0;
}

/* A read that the gateway split, or that the device refused, would not be one reply. */
static bool fits_one_reply(const struct draft *draft, const struct entry *entry, unsigned id,
                           struct span span)
{
    struct route route = draft->settings.gateway.units[id];
    const struct device_config *device = draft->buses[route.bus]->config.devices[route.address];
    const struct profile *profile = draft->settings.units[id].profile;
    bool has_bits = table_holds_bits(span.table);
    unsigned most = count_min(device ? device->max_read : READ_REGISTERS_MAX, READ_REGISTERS_MAX) *
                    (has_bits ? BITS_PER_REGISTER : 1);
    if (span.count > most)
        return entry_error(entry, "unit %u gives at most %u of these in one reply; use more lines",
                           id, most);
    if (profile && !has_bits && (span.first % profile->align || span.count % profile->align))
        return entry_error(entry, "unit %u takes only even addresses and counts", id);
    return true;
}

bool block_source_read(const struct draft *draft, const struct map_line *line,
                       struct mapping *mapping)
{
    const struct entry *entry = line->entry;
    if (line->target)
        return entry_error(entry, "addresses can be copied only to addresses, in a unit without a "
                                  "profile; map a point from UNIT:POINT");
    struct words words = parse_words(entry, line->source);
    char *table = arena_text(entry->source->arena, words.at[0], strlen(words.at[0]));
    unsigned id;
    struct span span;
    if (!parse_number(entry, strsep(&table, ":"), 0, UNIT_COUNT - 1, &id) ||
        !parse_span(entry, table, words.at[1], &span) || !map_unit_is_device(draft, entry, id))
        return false;
    if (span.count > 1 && span.count != line->span.count)
        return entry_error(entry, "this copies %u addresses to %u", span.count, line->span.count);
    span.count = line->span.count;
    if (span_end(span) > TABLE_SIZE)
        return entry_error(entry, "the source would end past address 65535");
    if (table_holds_bits(span.table) != table_holds_bits(line->span.table))
        return entry_error(entry, "bits are copied only to bits, and registers to registers");
    *mapping = (struct mapping){MAP_RAW, .unit = (uint8_t)id, .span = span};
    return fits_one_reply(draft, entry, id, span);
}
