#include "gateway/points/points.h"

#include "gateway/points/alarms.h"
#include "gateway/points/virtual.h"

#include <stdlib.h>

struct points {
    struct gateway *gateway; /* while it is that one's overlay */
    struct points_unit *units[UNIT_COUNT];
    struct virtual_units *virtuals; /* or NULL */
    struct alarms alarms;
};

/* `word_count` if there is none. */
static size_t find_word(const struct points_unit *unit, struct span span)
{
    size_t index = 0;
    while (index < unit->word_count && !span_equal(unit->words[index].span, span))
        index++;
    return index;
}

static bool follows(const struct point *point)
{
    return point->access == ACCESS_WRITE_ONLY ||
           (point->access == ACCESS_READ_WRITE && point->encoding.bit_count > 0);
}

static bool add_words(struct points_unit *unit)
{
    const struct profile *profile = unit->profile;
    size_t most = 1;
    for (size_t i = 0; i < profile->point_count; i++)
        most += follows(&profile->points[i]);
    unit->words = malloc(most * sizeof *unit->words);
    unit->touched = calloc(most, sizeof *unit->touched);
    if (!unit->words || !unit->touched)
        return false;
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];
        if (follows(point) && find_word(unit, point->span) == unit->word_count)
            unit->words[unit->word_count++] = (struct reading){point->span, .written = true};
    }
    return true;
}

struct points *points_create(const struct gateway_config *config,
                             const struct profile *const profiles[UNIT_COUNT])
{
    struct points *points = calloc(1, sizeof *points);
    if (points && !alarms_init(&points->alarms, profiles)) {
        free(points);
        return NULL;
    }
    for (unsigned id = 0; points && id < UNIT_COUNT; id++) {
        if (!profiles[id])
            continue;
        struct route route = config->units[id];
        const struct device_config *device =
            route.bus == NONE ? NULL : config->buses[route.bus].devices[route.address];
        struct points_unit *unit = points->units[id] = malloc(sizeof *unit);
        /* A read of a virtual unit fails whole for one stale value, so each is read by itself. */
        if (unit)
            *unit = (struct points_unit){profiles[id], .max_read = device ? device->max_read : 1,
                                         .is_virtual = bit_get(config->virtual_units.bits, id)};
        if (!unit || !add_words(unit)) {
            points_destroy(points);
            return NULL;
        }
    }
    return points;
}

void points_destroy(struct points *points)
{
    if (!points)
        return;
    if (points->gateway)
        gateway_set_overlay(points->gateway, (struct overlay){0});
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        struct points_unit *unit = points->units[id];
        if (unit) {
            free(unit->words);
            free(unit->touched);
        }
        free(unit);
    }
    alarms_free(&points->alarms);
    free(points);
}

/* A device that was away may have been without power. */
static void notice_outages(struct points_unit *unit)
{
    uint64_t outages = device_outages(unit->device);
    for (size_t i = 0; outages != unit->outages && i < unit->word_count; i++)
        unit->words[i].valid = false;
    unit->outages = outages;
}

static void note_write(struct points_unit *unit, const struct write_event *event)
{
    struct span span;
    struct reading written;
    bool is_bounded = pdu_write_span(event->write, &span);
    bool is_known = event->result == WRITE_CONFIRMED && reading_from_write(&written, event->write);
    notice_outages(unit);
    for (size_t i = 0; i < unit->word_count; i++) {
        struct reading *word = &unit->words[i];
        if (is_bounded && !span_overlaps(span, word->span))
            continue;
        word->valid = is_known && readings_find(&written, 1, word->span, true, word->data);
        unit->touched[i] = true;
    }
}

static void on_written(void *context, const struct write_event *event)
{
    struct points *points = context;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (points->units[id] && points->units[id]->device == event->device)
            note_write(points->units[id], event);
}

static bool on_recall(void *context, const struct device *device, struct span span, uint8_t *data)
{
    struct points *points = context;
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        const struct points_unit *unit = points_unit(points, (uint8_t)id);
        if (unit && unit->device == device &&
            readings_find(unit->words, unit->word_count, span, true, data))
            return true;
    }
    return false;
}

static void on_read(void *context, const struct read_event *event)
{
    struct points *points = context;
    alarms_note_read(&points->alarms, event);
}

static bool on_request(void *context, uint8_t unit, const struct pdu *request, struct pdu *reply,
                       time_us now)
{
    struct points *points = context;
    return points->virtuals && virtual_answer(points->virtuals, unit, request, reply, now);
}

void points_set_virtual_units(struct points *points, struct virtual_units *virtuals)
{
    points->virtuals = virtuals;
}

struct virtual_units *points_virtual_units(const struct points *points)
{
    return points->virtuals;
}

/* A word that nobody was following may have been the target of any earlier write. */
static void inherit(struct points_unit *unit, const struct points_unit *former)
{
    bool same_device = former && former->device == unit->device;
    unit->outages = same_device ? former->outages : 0;
    for (size_t i = 0; i < unit->word_count; i++) {
        size_t index = former ? find_word(former, unit->words[i].span) : 0;
        bool was_followed = former && index < former->word_count;
        unit->touched[i] = was_followed && former->touched[index];
        if (was_followed && same_device)
            unit->words[i] = former->words[index];
        else if (unit->device && device_was_written(unit->device))
            unit->touched[i] = true;
    }
}

void points_attach(struct points *points, struct gateway *gateway, struct points *former)
{
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        if (!points->units[id])
            continue;
        points->units[id]->device = gateway_device(gateway, (uint8_t)id);
        inherit(points->units[id], former ? former->units[id] : NULL);
    }
    alarms_attach(&points->alarms, gateway, former ? &former->alarms : NULL);
    if (former)
        former->gateway = NULL;
    points->gateway = gateway;
    gateway_set_overlay(gateway, (struct overlay){.read = on_read,
                                                  .written = on_written,
                                                  .recall = on_recall,
                                                  .answer = on_request,
                                                  .context = points});
}

const struct points_unit *points_unit(struct points *points, uint8_t unit)
{
    if (points->units[unit] && points->units[unit]->device)
        notice_outages(points->units[unit]);
    return points->units[unit];
}

const struct profile *points_profile(const struct points *points, uint8_t unit)
{
    return points->units[unit] ? points->units[unit]->profile : NULL;
}

const struct alarms *points_alarms(const struct points *points)
{
    return &points->alarms;
}
