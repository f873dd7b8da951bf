#include "gateway/diagnosis/wear.h"

#include "gateway/device/device.h"

#include <string.h>

#define HOUR_US (3600 * SECONDS)

/* A rate goes by the last one to two hours, and a burst is spread over ten seconds at least. */
#define WINDOW_MAX_US (2 * HOUR_US)
#define WINDOW_MIN_US (10 * SECONDS)

enum {
    /* Fewer writes than this show no rhythm, so in their first hour they are only counted. */
    RHYTHM_WRITES = 10,
    /* Weights are halved after so many writes, so that what was once busy makes room. */
    HALVING_NOTES = 16 * WEAR_ENTRIES
};

static struct wear_entry *entry_for(struct wear *wear, struct span span)
{
    struct wear_entry *lightest = wear->entries;
    for (struct wear_entry *entry = wear->entries; entry < wear->entries + WEAR_ENTRIES; entry++) {
        if (span_equal(entry->span, span))
            return entry;
        if (entry->weight < lightest->weight)
            lightest = entry;
    }
    *lightest = (struct wear_entry){.span = span, .weight = lightest->weight};
    return lightest;
}

void wear_note(struct wear *wear, const struct pdu *write, time_us now)
{
    struct span span;
    if (!pdu_write_span(write, &span))
        return;
    struct wear_entry *entry = entry_for(wear, span);
    entry->weight++;
    if (entry->writes++ == 0) {
        entry->since = now;
        return;
    }
    while (entry->recent > 1 && now - entry->since > WINDOW_MAX_US) {
        entry->since += (now - entry->since) / 2;
        entry->recent /= 2;
    }
    entry->recent++;
    if (++wear->notes < HALVING_NOTES)
        return;
    wear->notes = 0;
    for (size_t i = 0; i < WEAR_ENTRIES; i++)
        wear->entries[i].weight /= 2;
}

static double per_hour(const struct wear_entry *entry, time_us now)
{
    time_us age_us = now - entry->since;
    if (entry->writes < RHYTHM_WRITES && age_us < HOUR_US)
        return (double)entry->writes;
    return entry->recent * (double)HOUR_US / (double)time_max(age_us, WINDOW_MIN_US);
}

static bool comes_before(const struct written *a, const struct written *b)
{
    return a->per_hour != b->per_hour ? a->per_hour > b->per_hour : a->writes > b->writes;
}

size_t device_most_written(const struct device *device, struct written most[MOST_WRITTEN_MAX],
                           time_us now)
{
    size_t count = 0;
    for (size_t i = 0; i < WEAR_ENTRIES; i++) {
        const struct wear_entry *entry = &device->wear.entries[i];
        struct written written = {entry->span, entry->writes, per_hour(entry, now)};
        size_t place = count;
        while (place > 0 && comes_before(&written, &most[place - 1]))
            place--;
        if (entry->writes == 0 || place == MOST_WRITTEN_MAX)
            continue;
        count += count < MOST_WRITTEN_MAX;
        memmove(most + place + 1, most + place, (count - 1 - place) * sizeof *most);
        most[place] = written;
    }
    return count;
}
