#include "src/services/status/value_figures.h"

#include "src/base/printable.h"

#include <stdlib.h>
#include <string.h>

static void copy_poll(struct value_figures *figures, const struct values *values,
                      const struct poll *poll, time_us now)
{
    struct poll_figures *row = &figures->polls[figures->poll_count++];
    *row = (struct poll_figures){poll->unit,
                                 poll->period_us,
                                 poll->point_count + poll->span_count,
                                 .fresh = poll_fresh_spans(poll, values->store, now),
                                 .refused = poll->refused,
                                 .rounds = poll->rounds,
                                 .skipped = poll->skipped,
                                 .is_behind = poll->is_behind};
    if (poll->failure.kind != FAILURE_NONE)
        printable_copy(row->error, sizeof row->error, poll->failure.text);
    for (size_t i = 0; i < poll->point_count; i++) {
        const struct sample *sample = store_sample(values->store, poll->unit, poll->points[i]);
        row->fresh += sample_is_fresh(sample, now);
        if (!sample_is_fresh(sample, now) || sample->kind == VALUE_IS_TEXT)
            continue;
        struct point_figures *point = &figures->points[figures->point_count++];
        *point = (struct point_figures){poll->unit, .at = sample->at,
                                        .stale_at = sample_stale_at(sample)};
        stpcpy(point->name, poll->points[i]->caption.name);
        stpcpy(point->text, sample->text);
    }
}

static void copy_virtual(struct virtual_figures *row, const struct daemon *daemon, uint8_t unit,
                         time_us now)
{
    const struct values *values = polling_values(daemon);
    *row = (struct virtual_figures){unit, .max_age_us = values->config->units[unit].max_age_us,
                                    .stats = virtual_stats(values->virtuals, unit, now)};
    printable_copy(row->name, sizeof row->name, daemon->runtime.settings->units[unit].name);
}

bool value_figures_take(struct value_figures *figures, const struct daemon *daemon, time_us now)
{
    const struct values *values = polling_values(daemon);
    *figures = (struct value_figures){.mqtt = mqtt_figures(daemon)};
    if (!values)
        return true;

    /* One more of each, so that no size is zero. */
    size_t points = 1, virtuals = 1;
    for (size_t i = 0; i < values->poll_count; i++)
        points += values->polls[i].point_count;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        virtuals += virtual_has_unit(values->virtuals, (uint8_t)id);
    figures->polls = malloc((values->poll_count + 1) * sizeof *figures->polls);
    figures->points = malloc(points * sizeof *figures->points);
    figures->virtuals = malloc(virtuals * sizeof *figures->virtuals);
    if (!figures->polls || !figures->points || !figures->virtuals)
        return false;

    for (size_t i = 0; i < values->poll_count; i++)
        copy_poll(figures, values, &values->polls[i], now);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (virtual_has_unit(values->virtuals, (uint8_t)id))
            copy_virtual(&figures->virtuals[figures->virtual_count++], daemon, (uint8_t)id, now);
    return true;
}

void value_figures_free(struct value_figures *figures)
{
    free(figures->polls);
    free(figures->points);
    free(figures->virtuals);
}
