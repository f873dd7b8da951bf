/* Turns on_owner_lost into the writes that gateway/control/fallback.h sends. */
#include "gateway/points/writing.h"
#include "src/config/draft.h"

#include <string.h>

static bool plan_raw_write(const struct entry *entry, struct words words,
                           const struct profile *profile, struct partial_write *write)
{
    struct reading values = {.span.count = (unsigned)words.count - 2};
    struct span *span = &values.span;
    if (!parse_table(entry, words.at[0], &span->table) ||
        !parse_number(entry, words.at[1], 0, UINT16_MAX, &span->first))
        return false;
    if (!table_is_writable(span->table))
        return entry_error(entry, "only coil and holding can be written");
    if (span->count > WRITE_REGISTERS_MAX || span_end(*span) > TABLE_SIZE)
        return entry_error(entry, "one write takes at most %d values, up to address 65535",
                           WRITE_REGISTERS_MAX);
    for (unsigned i = 0, value; i < span->count; i++) {
        bool is_coil = span->table == TABLE_COIL;
        if (!parse_number(entry, words.at[2 + i], 0, is_coil ? 1 : UINT16_MAX, &value))
            return false;
        if (!is_coil)
            word_put(values.data + 2 * i, value);
        else if (value)
            bit_set(values.data, i);
    }
    uint8_t function = profile           ? profile_write_function(profile, *span)
                       : span->count > 1 ? table_write_many(span->table)
                                         : table_write_one(span->table);
    if (function == 0)
        return entry_error(entry, "by its profile, the device cannot take this in one write");
    *write = (struct partial_write){function, pattern_whole(*span, values.data)};
    return true;
}

/* Returns how many writes it takes; 0 after an error. */
static size_t plan_command(const struct entry *entry, const struct profile *profile,
                           struct partial_write *writes)
{
    const struct command *command = profile ? profile_command(profile, entry->value) : NULL;
    if (!command)
        return entry_error(entry,
                           "expected TABLE ADDRESS VALUE..., such as holding 682 0, or a "
                           "command of the unit's profile, which %s",
                           profile ? "has none of this name" : "it lacks");
    if (command->caption.motor != MOTOR_STOP)
        return entry_error(entry, "it may be sent more than once, so the command must have motor "
                                  "= stop");
    struct write_job *job = arena_alloc(entry->source->arena, 1, sizeof *job);
    job->leaves_words_open = true;
    if (write_plan_command(profile, command, NULL, 0, job) == WRITE_NEEDS_DATA)
        return entry_error(entry, "its value depends on a scale that the device holds; give "
                                  "it as TABLE ADDRESS VALUE...");
    if (*job->error)
        return entry_error(entry, "%s", job->error);
    for (size_t i = 0; i < job->write_count; i++) {
        if (job->is_unreadable[i] && !pattern_is_whole(&job->writes[i].pattern))
            return entry_error(entry, "it sets a bit of a word that cannot be read; give the "
                                      "whole word, as TABLE ADDRESS VALUE");
        writes[i] = job->writes[i];
    }
    return job->write_count;
}

void fallback_resolve(const struct entry *entry, const struct profile *profile,
                      struct ownership_config *ownership)
{
    struct partial_write *writes =
        arena_alloc(entry->source->arena, COMMAND_REQUESTS_MAX, sizeof *writes);
    struct words words = parse_words(entry, entry->value);
    ownership->on_lost = writes;
    ownership->on_lost_count = words.count > 2 ? plan_raw_write(entry, words, profile, writes)
                                               : plan_command(entry, profile, writes);
}
