/* The newest value of every polled point, with its age and some of its past. Polls fill it, and
 * every way out reads from it. It takes all its memory when it is created. */
#pragma once

#include "gateway/points/values_config.h"

/* A point keeps up to HISTORY_LENGTH_MAX values, spread over this span or more. With many points
 * each keeps fewer, so that all stay within HISTORY_BYTES_MAX. */
#define HISTORY_SPAN_US (1800 * SECONDS)
enum {
    HISTORY_LENGTH_MAX = 1800,
    HISTORY_BYTES_MAX = 4 << 20,
    NUMBER_TEXT_SIZE = 32 /* holds any number's text */
};

struct past_value {
    time_us at;
    double number;
};

struct sample {
    time_us at;          /* when its request went on the wire; LONG_AGO if there is no value */
    time_us lifetime_us; /* once it is older, it is stale */
    bool is_news;        /* its poll's latest step brought it */
    bool is_lacking;     /* the device has refused it, or has marked it as having no value */
    enum value_kind kind;
    double number; /* finite, unless it is a text */
    char *text;    /* as struct value has it */

    struct past_value *past; /* a ring, or NULL */
    uint64_t past_count;     /* of all that it has held */
};

static inline time_us sample_stale_at(const struct sample *sample)
{
    return sample->at + sample->lifetime_us;
}

static inline bool sample_is_fresh(const struct sample *sample, time_us now)
{
    return now < sample_stale_at(sample);
}

/* When its poll has just stored values: true if this one is to be sent out. */
static inline bool sample_is_due(const struct sample *sample, time_us now)
{
    return sample->is_news && sample_is_fresh(sample, now);
}

/* The newest reply to the read of a polled span. */
struct span_sample {
    time_us at; /* as a sample's */
    uint8_t data[PDU_DATA_MAX];
};

struct store;

/* NULL if memory ran out. */
struct store *store_create(const struct values_config *config);

/* NULL is harmless. */
void store_destroy(struct store *store);

/* Takes over the values of the unit's points that are still polled and still mean the same. */
void store_inherit(struct store *store, const struct store *former, uint8_t unit);

/* NULL if that point of the unit's profile is not polled. */
const struct sample *store_sample(const struct store *store, uint8_t unit,
                                  const struct point *point);

/* What a poll has found, as of `at`. NULL, a NaN or an infinity says that there is no value. */
void store_put(struct store *store, uint8_t unit, const struct point *point,
               const struct value *value, time_us at);

/* A poll has not reached the point, so what it has goes on ageing. */
void store_miss(struct store *store, uint8_t unit, const struct point *point);

/* The device refuses to give the point. What it has goes on ageing. */
void store_refuse(struct store *store, uint8_t unit, const struct point *point);

/* NULL if the unit has no such polled span. */
const struct span_sample *store_span(const struct store *store, uint8_t unit, struct span span);
void store_put_span(struct store *store, uint8_t unit, struct span span, const uint8_t *data,
                    time_us at);

/* When the newest poll went out that the unit answered, if only with an exception; or LONG_AGO. */
time_us store_heard_at(const struct store *store, uint8_t unit);
void store_hear(struct store *store, uint8_t unit, time_us at);

/* Visits a sample's past, oldest first. A NaN marks where its values had gone stale. */
void store_visit_past(const struct store *store, const struct sample *sample,
                      void (*visit)(void *context, struct past_value value), void *context);

/* True if the same registers give both points the same value. */
bool points_are_alike(const struct point *a, const struct point *b);
