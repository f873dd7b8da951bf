#include "gateway/points/store.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

struct store {
    const struct values_config *config;
    struct sample *units[UNIT_COUNT];      /* by point; one that is not polled has no `text` */
    struct span_sample *spans[UNIT_COUNT]; /* parallel to the unit's polled spans */
    time_us heard_at[UNIT_COUNT];
    char *texts;
    struct past_value *pasts;
    size_t past_length; /* of each ring */
};

static bool is_polled(const struct unit_values *unit, size_t index)
{
    return unit->periods_us && unit->periods_us[index] > 0;
}

static bool is_text(const struct point *point)
{
    return point->encoding.type == VALUE_TEXT;
}

static size_t text_size(const struct point *point)
{
    return is_text(point) ? 2 * point->encoding.text_registers + 1 : NUMBER_TEXT_SIZE;
}

static bool take_memory(struct store *store)
{
    size_t text_bytes = 1, numbers = 0;
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        const struct unit_values *unit = &store->config->units[id];
        if (!unit->periods_us)
            continue;
        store->units[id] = calloc(unit->profile->point_count, sizeof(struct sample));
        if (!store->units[id])
            return false;
        for (size_t i = 0; i < unit->profile->point_count; i++) {
            text_bytes += is_polled(unit, i) ? text_size(&unit->profile->points[i]) : 0;
            numbers += is_polled(unit, i) && !is_text(&unit->profile->points[i]);
        }
    }
    if (store->config->keeps_history && numbers > 0)
        store->past_length =
            count_min(HISTORY_LENGTH_MAX, HISTORY_BYTES_MAX / sizeof(struct past_value) / numbers);
    store->texts = calloc(text_bytes, 1);
    store->pasts = malloc((numbers * store->past_length + 1) * sizeof(struct past_value));
    return store->texts && store->pasts;
}

static bool add_spans(struct store *store)
{
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        size_t count = store->config->units[id].span_count;
        store->heard_at[id] = LONG_AGO;
        if (count > 0 && !(store->spans[id] = calloc(count, sizeof(struct span_sample))))
            return false;
        for (size_t i = 0; i < count; i++)
            store->spans[id][i].at = LONG_AGO;
    }
    return true;
}

static void share_out(struct store *store)
{
    char *text = store->texts;
    struct past_value *past = store->pasts;
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        const struct unit_values *unit = &store->config->units[id];
        for (size_t i = 0; unit->periods_us && i < unit->profile->point_count; i++) {
            if (!is_polled(unit, i))
                continue;
            struct sample *sample = &store->units[id][i];
            sample->at = LONG_AGO;
            sample->lifetime_us =
                time_max(STALE_AFTER_PERIODS * unit->periods_us[i], unit->max_age_us);
            sample->text = text;
            text += text_size(&unit->profile->points[i]);
            if (store->past_length > 0 && !is_text(&unit->profile->points[i])) {
                sample->past = past;
                past += store->past_length;
            }
        }
    }
}

struct store *store_create(const struct values_config *config)
{
    struct store *store = calloc(1, sizeof *store);
    if (!store)
        return NULL;
    store->config = config;
    if (!take_memory(store) || !add_spans(store)) {
        store_destroy(store);
        return NULL;
    }
    share_out(store);
    return store;
}

void store_destroy(struct store *store)
{
    if (!store)
        return;
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        free(store->units[id]);
        free(store->spans[id]);
    }
    free(store->texts);
    free(store->pasts);
    free(store);
}

static struct sample *find(const struct store *store, uint8_t unit, const struct point *point)
{
    if (!store->units[unit])
        return NULL;
    size_t index = point_index(store->config->units[unit].profile, point);
    assert(index < store->config->units[unit].profile->point_count);
    return store->units[unit][index].text ? &store->units[unit][index] : NULL;
}

const struct sample *store_sample(const struct store *store, uint8_t unit,
                                  const struct point *point)
{
    return find(store, unit, point);
}

static struct past_value *past_at(const struct store *store, const struct sample *sample,
                                  uint64_t index)
{
    return &sample->past[index % store->past_length];
}

static uint64_t oldest_past(const struct store *store, const struct sample *sample)
{
    return sample->past_count > store->past_length ? sample->past_count - store->past_length : 0;
}

static time_us past_spacing_us(const struct store *store)
{
    return HISTORY_SPAN_US / (time_us)store->past_length;
}

/* Keeps the first value of each stretch of time, so that a poll's jitter loses none. */
static void remember(const struct store *store, struct sample *sample, struct past_value value)
{
    if (!sample->past)
        return;
    time_us spacing_us = past_spacing_us(store);
    if (sample->past_count == 0 ||
        value.at / spacing_us > past_at(store, sample, sample->past_count - 1)->at / spacing_us)
        *past_at(store, sample, sample->past_count++) = value;
}

void store_put(struct store *store, uint8_t unit, const struct point *point,
               const struct value *value, time_us at)
{
    struct sample *sample = find(store, unit, point);
    assert(sample);
    sample->is_lacking = !value || !isfinite(value->number);
    if (sample->is_lacking) {
        sample->at = LONG_AGO;
        sample->is_news = false;
        return;
    }
    size_t length = strlen(value->text);
    assert(length < text_size(point));
    sample->is_news = at != sample->at || strcmp(sample->text, value->text) != 0;
    sample->at = at;
    sample->kind = value->kind;
    sample->number = value->number;
    memcpy(sample->text, value->text, length + 1);
    remember(store, sample, (struct past_value){at, value->number});
}

void store_miss(struct store *store, uint8_t unit, const struct point *point)
{
    struct sample *sample = find(store, unit, point);
    assert(sample);
    sample->is_news = false;
}

void store_refuse(struct store *store, uint8_t unit, const struct point *point)
{
    store_miss(store, unit, point);
    find(store, unit, point)->is_lacking = true;
}

static struct span_sample *find_span(const struct store *store, uint8_t unit, struct span span)
{
    const struct unit_values *values = &store->config->units[unit];
    for (size_t i = 0; i < values->span_count; i++)
        if (span_equal(values->spans[i].span, span))
            return &store->spans[unit][i];
    return NULL;
}

const struct span_sample *store_span(const struct store *store, uint8_t unit, struct span span)
{
    return find_span(store, unit, span);
}

void store_put_span(struct store *store, uint8_t unit, struct span span, const uint8_t *data,
                    time_us at)
{
    struct span_sample *sample = find_span(store, unit, span);
    assert(sample);
    sample->at = at;
    memcpy(sample->data, data, span_bytes(span));
}

time_us store_heard_at(const struct store *store, uint8_t unit)
{
    return store->heard_at[unit];
}

void store_hear(struct store *store, uint8_t unit, time_us at)
{
    store->heard_at[unit] = time_max(store->heard_at[unit], at);
}

void store_visit_past(const struct store *store, const struct sample *sample,
                      void (*visit)(void *context, struct past_value value), void *context)
{
    time_us continues_until = NEVER;
    for (uint64_t i = oldest_past(store, sample); i < sample->past_count; i++) {
        struct past_value value = *past_at(store, sample, i);
        if (value.at > continues_until)
            visit(context, (struct past_value){continues_until, NAN});
        visit(context, value);
        continues_until = value.at + past_spacing_us(store) + sample->lifetime_us;
    }
}

static bool encodings_are_equal(const struct encoding *a, const struct encoding *b)
{
    return a->type == b->type && a->low_word_first == b->low_word_first &&
           a->low_byte_first == b->low_byte_first && a->first_bit == b->first_bit &&
           a->bit_count == b->bit_count;
}

static bool scales_are_equal(const struct scale *a, const struct scale *b)
{
    return a->numerator == b->numerator && a->denominator == b->denominator &&
           a->offset == b->offset && a->is_exponent == b->is_exponent &&
           (a->point && b->point ? points_are_alike(a->point, b->point) : a->point == b->point);
}

bool points_are_alike(const struct point *a, const struct point *b)
{
    return span_equal(a->span, b->span) && encodings_are_equal(&a->encoding, &b->encoding) &&
           scales_are_equal(&a->scale, &b->scale) && strcmp(a->unit, b->unit) == 0 &&
           a->no_value_count == b->no_value_count &&
           memcmp(a->no_values, b->no_values, a->no_value_count * sizeof *a->no_values) == 0;
}

void store_inherit(struct store *store, const struct store *former, uint8_t unit)
{
    store->heard_at[unit] = former->heard_at[unit];
    for (size_t i = 0; i < store->config->units[unit].span_count; i++) {
        struct span span = store->config->units[unit].spans[i].span;
        const struct span_sample *old = find_span(former, unit, span);
        if (old)
            store->spans[unit][i] = *old;
    }
    if (!store->units[unit] || !former->units[unit])
        return;
    const struct profile *profile = store->config->units[unit].profile;
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];
        const struct point *namesake =
            profile_point(former->config->units[unit].profile, point->caption.name);
        struct sample *sample = find(store, unit, point);
        const struct sample *old = namesake ? find(former, unit, namesake) : NULL;
        if (!sample || !old || !points_are_alike(point, namesake))
            continue;
        sample->at = old->at;
        sample->is_lacking = old->is_lacking;
        sample->kind = old->kind;
        sample->number = old->number;
        memcpy(sample->text, old->text, text_size(point));
        for (uint64_t past = oldest_past(former, old); past < old->past_count; past++)
            remember(store, sample, *past_at(former, old, past));
    }
}
