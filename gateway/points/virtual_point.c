#include "gateway/points/virtual_point.h"

#include "gateway/base/append.h"
#include "gateway/base/number.h"
#include "gateway/modbus/names.h"
#include "gateway/points/writing.h"

/* So a SunSpec meter's power, whose default stops at 32 kW, reaches 327 MW. */
enum {
    RAISE_MAX = 4
};

static const struct mapping *mapping_of(const struct rendering *rendering,
                                        const struct point *point)
{
    const struct unit_values *unit = &rendering->units->config->units[rendering->unit];
    return &unit->mappings[point_index(unit->profile, point)];
}

static bool lacks(struct rendering *rendering, enum lack lack)
{
    if (rendering->lack == LACK_NONE)
        rendering->lack = lack;
    return false;
}

static bool is_young_enough(const struct rendering *rendering, time_us at)
{
    return rendering->now - at <= rendering->units->config->units[rendering->unit].max_age_us;
}

/* A point that its `no_value` marks is lacking at its source. */
static bool evaluate(struct rendering *rendering, struct value *value)
{
    uint8_t data[PDU_DATA_MAX] = {0};
    struct reading factor;
    if (!virtual_point_fit(rendering, data))
        return false;
    return (virtual_point_scale(rendering, &factor) &&
            point_decode_registers(rendering->point, data, &factor, 1, value)) ||
           lacks(rendering, LACK_AT_SOURCE);
}

/* Gives the value and its time; or, with LACK_AT_SOURCE, the time at which it was lacking. */
static enum lack find_source(const struct rendering *rendering, const struct term *term,
                             struct value *value, time_us *at)
{
    const struct virtual_units *units = rendering->units;
    if (virtual_has_unit(units, term->unit)) {
        struct rendering inner = {units, term->unit, term->point, rendering->now,
                                  .at = rendering->now};
        bool is_known = evaluate(&inner, value);
        *at = inner.at;
        return is_known ? LACK_NONE : inner.lack == LACK_AT_SOURCE ? LACK_AT_SOURCE : LACK_SOURCE;
    }
    const struct sample *sample = store_sample(units->store, term->unit, term->point);
    if (sample->is_lacking && !is_young_enough(rendering, sample->at)) {
        *at = store_heard_at(units->store, term->unit);
        return LACK_AT_SOURCE;
    }
    value->kind = sample->kind;
    value->number = sample->number;
    memcpy(value->text, sample->text, strlen(sample->text) + 1);
    *at = sample->at;
    return LACK_NONE;
}

static bool take_source(struct rendering *rendering, const struct term *term, struct value *value)
{
    time_us at;
    enum lack lack = find_source(rendering, term, value, &at);
    if (is_young_enough(rendering, at))
        rendering->at = time_min(rendering->at, at);
    else
        lack = LACK_SOURCE;
    if (lack == LACK_NONE)
        return true;
    rendering->source = term;
    return lacks(rendering, lack);
}

static double look_up(void *context, const struct term *term)
{
    struct value value;
    return take_source(context, term, &value) ? value.number : NAN;
}

/* A single point passes as it is, so that a text stays one and a 64-bit counter stays exact. */
static bool compute(struct rendering *rendering, struct expression expression, struct value *value)
{
    if (expression.count == 1 && expression.terms[0].kind == TERM_POINT)
        return take_source(rendering, &expression.terms[0], value);
    value->kind = VALUE_IS_REAL;
    value->number = expression_evaluate(expression, look_up, rendering);
    return !isnan(value->number) || lacks(rendering, LACK_ARITHMETIC);
}

void virtual_point_take(const struct point *point, const struct reading *from, uint8_t *data)
{
    if (table_holds_bits(point->span.table)) {
        word_put(data, bit_get(from->data, point->span.first - from->span.first));
        return;
    }
    memset(data, 0, span_bytes(point->span));
    span_copy(point->span, data, from->span, from->data);
}

void virtual_point_place(const struct point *point, const uint8_t *data, struct reading *to)
{
    if (!table_holds_bits(point->span.table))
        span_copy(to->span, to->data, point->span, data);
    else if (word_get(data))
        bit_set(to->data, point->span.first - to->span.first);
}

bool virtual_point_scale(struct rendering *rendering, struct reading *reading)
{
    const struct point *factor = rendering->point->scale.point;
    *reading = (struct reading){.valid = false};
    if (!factor)
        return true;
    struct rendering inner = *rendering;
    uint8_t data[PDU_DATA_MAX] = {0};
    inner.point = factor;
    if (!virtual_point_render(&inner, data))
        return lacks(rendering, LACK_SCALE);
    rendering->at = inner.at;
    *reading = (struct reading){factor->span, .valid = true};
    virtual_point_place(factor, data, reading);
    return true;
}

/* A master would take such a value for none. A zero is let through: it is true all the same. */
static bool looks_like_no_value(const struct point *point, const uint8_t *data)
{
    for (size_t i = 0; i < point->no_value_count; i++)
        if (point->no_values[i] != 0 &&
            point->no_values[i] == value_get_bits(&point->encoding, data))
            return true;
    return false;
}

/* Unlike a write, this is held only to the point's type, not to its range or its named values. */
static bool encode(struct rendering *rendering, const struct value *value,
                   const struct reading *factor, uint8_t *data)
{
    const struct point *point = rendering->point;
    char error[VALUE_ERROR_SIZE], digits[32];
    const char *text = value->text;
    struct scale scale;
    if (!point_scale(point, factor, 1, &scale))
        return lacks(rendering, LACK_SCALE);
    if (value->kind == VALUE_IS_REAL || scale_is_given(&scale)) {
        double raw = (value->number - scale.offset) * scale.denominator / scale.numerator;
        if (encoding_is_float(&point->encoding) || !(fabs(raw) < 0x1p64))
            snprintf(digits, sizeof digits, "%.17g", raw);
        else
            snprintf(digits, sizeof digits, "%.0f", number_round(raw));
        text = digits;
    }
    rendering->number = value->number;
    bool may_be_mark = value == mapping_of(rendering, point)->stand_in;
    return (value_encode(&point->encoding, text, data, error) &&
            (may_be_mark || !looks_like_no_value(point, data))) ||
           lacks(rendering, LACK_ROOM);
}

static bool render_value(struct rendering *rendering, const struct value *value, uint8_t *data)
{
    struct reading factor;
    return virtual_point_scale(rendering, &factor) && encode(rendering, value, &factor, data);
}

static bool render_default(struct rendering *rendering, uint8_t *data)
{
    const struct point *point = rendering->point;
    struct reading factor = {.valid = false};
    struct value exponent;
    if (point->default_value && !virtual_point_scale(rendering, &factor))
        return false;
    if (!point_encode_default(point, &factor, 1, data))
        return lacks(rendering, LACK_SCALE);
    if (rendering->raise == 0 || point->scale.point)
        return true;
    if (!point_decode_registers(point, data, NULL, 0, &exponent))
        return lacks(rendering, LACK_SCALE);
    value_set_real(&exponent, exponent.number + rendering->raise);
    return render_value(rendering, &exponent, data);
}

static bool render_written(struct rendering *rendering, const struct mapping *mapping,
                           uint8_t *data)
{
    const struct profile *profile = rendering->units->config->units[rendering->unit].profile;
    const struct written_value *written =
        &rendering->units->units[rendering->unit].written[point_index(profile, rendering->point)];
    time_us at = mapping->keeps ? rendering->now : written->at;
    if (written->is_set && is_young_enough(rendering, at)) {
        rendering->at = time_min(rendering->at, at);
        return render_value(rendering, &written->value, data);
    }
    return rendering->point->default_value && !mapping->stand_in ? render_default(rendering, data)
                                                                 : lacks(rendering, LACK_WRITE);
}

static bool render_raw(struct rendering *rendering, const struct mapping *mapping, uint8_t *data)
{
    const struct span_sample *sample =
        store_span(rendering->units->store, mapping->unit, mapping->span);
    if (!is_young_enough(rendering, sample->at))
        return lacks(rendering, LACK_SOURCE);
    rendering->at = time_min(rendering->at, sample->at);
    word_put(data, table_holds_bits(mapping->span.table)
                       ? bit_get(sample->data, mapping->offset)
                       : word_get(sample->data + 2 * mapping->offset));
    return true;
}

static bool gets_all_it_needs(const struct rendering *rendering, const struct mapping *mapping,
                              uint8_t device)
{
    const struct store *store = rendering->units->store;
    if (mapping->kind == MAP_RAW && mapping->unit == device)
        return is_young_enough(rendering, store_span(store, device, mapping->span)->at);
    for (size_t i = 0; i < mapping->expression.count; i++) {
        const struct term *term = &mapping->expression.terms[i];
        if (term->kind == TERM_POINT && term->unit == device &&
            !is_young_enough(rendering, store_sample(store, device, term->point)->at))
            return false;
    }
    return true;
}

/* A master that sees 1 must be able to trust the values beside it. So a device does not count as
 * online while a stand-in replaces one of its values, even if it answers other reads. */
static bool render_online(struct rendering *rendering, uint8_t device, uint8_t *data)
{
    const struct unit_values *unit = &rendering->units->config->units[rendering->unit];
    bool is_online = is_young_enough(rendering, store_heard_at(rendering->units->store, device));
    for (size_t i = 0; is_online && i < unit->profile->point_count; i++)
        is_online =
            !unit->mappings[i].stand_in || gets_all_it_needs(rendering, &unit->mappings[i], device);
    struct value value = {.kind = VALUE_IS_REAL, .number = is_online};
    return render_value(rendering, &value, data);
}

static bool render_mapping(struct rendering *rendering, const struct mapping *mapping,
                           uint8_t *data)
{
    const struct encoding *encoding = &rendering->point->encoding;
    struct value value;
    char error[VALUE_ERROR_SIZE];
    switch (mapping->kind) {
    case MAP_DEFAULT:
        return render_default(rendering, data);
    case MAP_ZERO:
        return value_encode(encoding, encoding->type == VALUE_TEXT ? "" : "0", data, error);
    case MAP_TEXT:
        return value_encode(encoding, mapping->text, data, error);
    case MAP_WRITES:
        return render_written(rendering, mapping, data);
    case MAP_RAW:
        return render_raw(rendering, mapping, data);
    case MAP_ONLINE:
        return render_online(rendering, mapping->unit, data);
    default:
        return compute(rendering, mapping->expression, &value) &&
               render_value(rendering, &value, data);
    }
}

/* Nothing stands in for a value that is too large, since that would hide it when it matters most.
 */
bool virtual_point_render(struct rendering *rendering, uint8_t *data)
{
    const struct point *point = rendering->point;
    const struct mapping *mapping = mapping_of(rendering, point);
    if (render_mapping(rendering, mapping, data))
        return true;
    enum lack lack = rendering->lack;
    bool is_replaced = mapping->stand_in
                           ? lack != LACK_ROOM
                           : lack == LACK_AT_SOURCE && (point->no_value_count || mapping->fallback);
    if (!is_replaced)
        return false;
    rendering->lack = LACK_NONE;
    if (mapping->stand_in)
        return render_value(rendering, mapping->stand_in, data);
    if (point->no_value_count == 0)
        return render_value(rendering, mapping->fallback, data);
    value_put_bits(&point->encoding, point->no_values[0], data);
    return true;
}

bool virtual_point_may_raise(const struct rendering *rendering)
{
    const struct point *point = rendering->point;
    if (rendering->lack != LACK_ROOM || !point->scale.is_exponent || rendering->raise == RAISE_MAX)
        return false;
    double min, max;
    encoding_limits(&point->encoding, &min, &max);
    bool has_wrong_sign = min == 0 && rendering->number < 0; /* It would be rounded to 0. */
    return !has_wrong_sign && mapping_of(rendering, point->scale.point)->kind == MAP_DEFAULT;
}

bool virtual_point_fit(struct rendering *rendering, uint8_t *data)
{
    while (!virtual_point_render(rendering, data)) {
        if (!virtual_point_may_raise(rendering))
            return false;
        rendering->raise++;
        rendering->lack = LACK_NONE;
    }
    return true;
}

bool virtual_value(const struct virtual_units *units, uint8_t unit, const struct point *point,
                   struct value *value, time_us *at, time_us now)
{
    struct rendering rendering = {units, unit, point, now, .at = now};
    if (!evaluate(&rendering, value))
        return false;
    *at = rendering.at;
    return true;
}

void virtual_point_explain(const struct rendering *rendering, char text[FAULT_TEXT_MAX])
{
    const struct point *point = rendering->point;
    const struct term *source = rendering->source;
    const struct mapping *mapping = mapping_of(rendering, point);
    snprintf(text, FAULT_TEXT_MAX, "%s ", point->caption.name);
    if (mapping->kind == MAP_RAW)
        append_format(text, FAULT_TEXT_MAX,
                      "needs %u:%s %u, which has not been read within max_age", mapping->unit,
                      table_name(mapping->span.table), mapping->span.first + mapping->offset);
    else if (rendering->lack == LACK_SOURCE)
        append_format(text, FAULT_TEXT_MAX, "needs %u:%s, which has had no value within max_age",
                      source->unit, source->point->caption.name);
    else if (rendering->lack == LACK_AT_SOURCE)
        append_format(text, FAULT_TEXT_MAX,
                      "needs %u:%s, which that unit does not have; end its map line with else",
                      source->unit, source->point->caption.name);
    else if (rendering->lack == LACK_EXPONENT)
        append_format(text, FAULT_TEXT_MAX, "was read without its exponent, which has changed");
    else if (rendering->lack == LACK_WRITE && mapping->keeps)
        append_format(text, FAULT_TEXT_MAX, "has not been written yet");
    else if (rendering->lack == LACK_WRITE)
        append_format(text, FAULT_TEXT_MAX, "has not been written within max_age");
    else if (rendering->lack == LACK_ARITHMETIC)
        append_format(text, FAULT_TEXT_MAX, "divides by zero, or overflows");
    else if (rendering->lack == LACK_SCALE)
        append_format(text, FAULT_TEXT_MAX, "lacks a usable scale");
    else if (point->encoding.type == VALUE_TEXT)
        append_format(text, FAULT_TEXT_MAX, "is too short for its text");
    else
        append_format(text, FAULT_TEXT_MAX, "cannot hold %.10g", rendering->number);
    if (rendering->lack >= LACK_SCALE && point->scale.point)
        append_format(text, FAULT_TEXT_MAX, "; map another value to %s",
                      point->scale.point->caption.name);
}
