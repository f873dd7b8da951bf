#include "gateway/points/virtual.h"

#include "gateway/base/append.h"
#include "gateway/modbus/names.h"
#include "gateway/points/virtual_point.h"
#include "gateway/points/writing.h"

#include <math.h>
#include <stdlib.h>

#define ADDRESS_NOTE_SPACING_US (5 * SECONDS)
#define FAILURE_NOTE_SPACING_US (60 * SECONDS)
enum {
    COIL_ON = 0xFF00,
    LAYERS = 4
};

struct virtual_units *virtual_create(const struct values_config *config, const struct store *store,
                                     struct notes notes)
{
    struct virtual_units *units = calloc(1, sizeof *units);
    if (!units)
        return NULL;
    units->config = config;
    units->store = store;
    units->notes = notes;
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        if (!config->units[id].mappings)
            continue;
        struct virtual_unit *unit = &units->units[id];
        unit->address_noted_at = unit->failure_noted_at = LONG_AGO;
        size_t room = config->units[id].profile->point_count + 1;
        unit->written = calloc(room, sizeof *unit->written);
        unit->was_raised = calloc(room, sizeof *unit->was_raised);
        if (!unit->written || !unit->was_raised) {
            virtual_destroy(units);
            return NULL;
        }
    }
    return units;
}

void virtual_destroy(struct virtual_units *units)
{
    for (unsigned id = 0; units && id < UNIT_COUNT; id++) {
        free(units->units[id].written);
        free(units->units[id].was_raised);
    }
    free(units);
}

bool virtual_has_unit(const struct virtual_units *units, uint8_t unit)
{
    return units->units[unit].written != NULL;
}

void virtual_inherit(struct virtual_units *units, const struct virtual_units *former)
{
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        struct virtual_unit *unit = &units->units[id];
        const struct virtual_unit *old = &former->units[id];
        if (!unit->written || !old->written)
            continue;
        unit->reads = old->reads;
        unit->failed_reads = old->failed_reads;
        const struct profile *profile = units->config->units[id].profile;
        const struct profile *old_profile = former->config->units[id].profile;
        for (size_t i = 0; i < old_profile->point_count; i++) {
            const struct point *was = &old_profile->points[i];
            bool has_past = old->written[i].is_set || old->was_raised[i];
            const struct point *point = has_past ? profile_point(profile, was->caption.name) : NULL;
            if (!point || !points_are_alike(point, was))
                continue;
            size_t index = point_index(profile, point);
            unit->written[index] = old->written[i];
            unit->was_raised[index] =
                old->was_raised[i] && units->config->units[id].mappings[index].kind == MAP_DEFAULT;
        }
    }
}

static void note(const struct virtual_units *units, uint8_t unit, const char *what, const char *why)
{
    char text[2 * FAULT_TEXT_MAX];
    snprintf(text, sizeof text, "virtual unit %u %s: %s", unit, what, why);
    units->notes.take(units->notes.context, text);
}

static enum exception refuse_address(struct virtual_units *units, uint8_t unit, struct span span,
                                     const char *why, time_us now)
{
    if (now - units->units[unit].address_noted_at >= ADDRESS_NOTE_SPACING_US) {
        char what[FAULT_TEXT_MAX];
        units->units[unit].address_noted_at = now;
        snprintf(what, sizeof what, "refused %s %u", table_name(span.table), span.first);
        if (span.count > 1)
            append_format(what, sizeof what, "-%u", span_end(span) - 1);
        note(units, unit, what, why);
    }
    return EXCEPTION_ILLEGAL_ADDRESS;
}

static enum exception fail_read(struct virtual_units *units, const struct rendering *rendering)
{
    struct virtual_unit *unit = &units->units[rendering->unit];
    unit->failed_reads++;
    if (rendering->now - unit->failure_noted_at >= FAILURE_NOTE_SPACING_US) {
        char why[FAULT_TEXT_MAX];
        unit->failure_noted_at = rendering->now;
        virtual_point_explain(rendering, why);
        note(units, rendering->unit, "failed a read", why);
    }
    return EXCEPTION_NO_REPLY;
}

/* The first address from the start of `span` on that cannot be read. */
static unsigned readable_until(const struct profile *profile, struct span span)
{
    for (size_t i = 0; i < profile->readable_count; i++)
        if (span_contains(profile->readable[i], (struct span){span.table, span.first, 1}))
            return span_end(profile->readable[i]);
    return span.first;
}

/* Where points share a register, a mapped one goes over a default, and a bit over its word. */
static unsigned layer_of(const struct point *point, const struct mapping *mapping)
{
    bool is_mapped = mapping->kind != MAP_DEFAULT && mapping->kind != MAP_ZERO;
    return 2U * is_mapped + (point->encoding.bit_count > 0);
}

/* The point whose raise applies to this one: the one that scales it, or else itself. */
static size_t exponent_index(const struct profile *profile, const struct point *point)
{
    return point_index(profile, point->scale.point ? point->scale.point : point);
}

static bool comes_without_exponent(const struct point *point, const struct reading *block)
{
    return point->scale.point && !span_contains(block->span, point->scale.point->span);
}

/* Stops at the first point that fails, and leaves that in `rendering`. A master that reads a value
 * without its exponent relies on one that it read earlier, which may have been a raised one. */
static bool fill_at(struct rendering *rendering, const uint8_t *raises, struct reading *block)
{
    const struct rendering start = *rendering;
    const struct unit_values *unit = &start.units->config->units[start.unit];
    for (unsigned layer = 0; layer < LAYERS; layer++) {
        for (size_t i = 0; i < unit->profile->point_count; i++) {
            const struct point *point = &unit->profile->points[i];
            if (!span_overlaps(point->span, block->span) || point->access == ACCESS_WRITE_ONLY ||
                layer_of(point, &unit->mappings[i]) != layer)
                continue;
            size_t exponent = exponent_index(unit->profile, point);
            *rendering = start;
            rendering->point = point;
            rendering->raise = raises[exponent];
            if (start.units->units[start.unit].was_raised[exponent] &&
                comes_without_exponent(point, block)) {
                rendering->lack = LACK_EXPONENT;
                return false;
            }
            uint8_t data[PDU_DATA_MAX];
            virtual_point_take(point, block, data);
            if (!virtual_point_render(rendering, data))
                return false;
            virtual_point_place(point, data, block);
        }
    }
    return true;
}

/* An exponent rises as far as the values in the same reply need. */
static enum exception fill(struct virtual_units *units, uint8_t id, struct reading *block,
                           time_us now)
{
    const struct profile *profile = units->config->units[id].profile;
    uint8_t raises[PROFILE_POINTS_MAX] = {0};
    for (;;) {
        struct rendering rendering = {units, id, .now = now, .at = now};
        if (fill_at(&rendering, raises, block))
            break;
        if (!virtual_point_may_raise(&rendering) || comes_without_exponent(rendering.point, block))
            return fail_read(units, &rendering);
        raises[exponent_index(profile, rendering.point)]++;
    }
    for (size_t i = 0; i < profile->point_count; i++)
        units->units[id].was_raised[i] |= raises[i] > 0;
    return EXCEPTION_NONE;
}

static enum exception answer_read(struct virtual_units *units, uint8_t id, struct span span,
                                  struct pdu *reply, time_us now)
{
    const struct profile *profile = units->config->units[id].profile;
    pdu_make_data(reply, span);
    if (profile->input_is_holding && span.table == TABLE_INPUT)
        span.table = TABLE_HOLDING;
    if (span_equal(span, profile->lone_read.span)) {
        word_put(reply->bytes + 2, profile->lone_read.value);
        return EXCEPTION_NONE;
    }
    unsigned end = readable_until(profile, span);
    if (end < span_end(span)) {
        char why[FAULT_TEXT_MAX];
        snprintf(why, sizeof why, "address %u is no point of its profile, and not in its readable",
                 end);
        return refuse_address(units, id, span, why, now);
    }
    if (!table_holds_bits(span.table) &&
        (span.first % profile->align || span.count % profile->align))
        return refuse_address(units, id, span, "its profile has align = 2", now);

    struct reading block = {span, .valid = true};
    units->units[id].reads++;
    enum exception code = fill(units, id, &block, now);
    memcpy(reply->bytes + 2, block.data, span_bytes(span));
    return code;
}

/* True if every address is one of a point `from writes`, and no other point is touched. */
static bool takes_write(const struct unit_values *unit, struct span span)
{
    uint8_t covered[WRITE_BITS_MAX / 8 + 1] = {0};
    for (size_t i = 0; i < unit->profile->point_count; i++) {
        struct span own = unit->profile->points[i].span;
        if (!span_overlaps(own, span))
            continue;
        if (unit->mappings[i].kind != MAP_WRITES || !span_contains(span, own))
            return false;
        for (unsigned address = own.first; address < span_end(own); address++)
            bit_set(covered, address - span.first);
    }
    for (unsigned i = 0; i < span.count; i++)
        if (!bit_get(covered, i))
            return false;
    return true;
}

/* What a write gives a point, at the scale that it writes too or else at the present one. False if
 * the point does not allow that value, or if the master may have another scale in mind. */
static bool decode_write(const struct virtual_units *units, uint8_t id, const struct point *point,
                         const struct reading *write, struct value *value, time_us now)
{
    struct rendering rendering = {units, id, point, now, .at = now};
    struct reading factor = *write;
    uint8_t data[PDU_DATA_MAX];
    char error[VALUE_ERROR_SIZE];
    factor.written = false;
    size_t exponent = exponent_index(units->config->units[id].profile, point);
    if (comes_without_exponent(point, write) &&
        (units->units[id].was_raised[exponent] || !virtual_point_scale(&rendering, &factor)))
        return false;
    virtual_point_take(point, write, data);
    return point_decode_registers(point, data, &factor, 1, value) &&
           point_encode(point, value->text, &factor, 1, data, error);
}

static enum exception answer_write(struct virtual_units *units, uint8_t id,
                                   const struct reading *write, time_us now)
{
    const struct unit_values *unit = &units->config->units[id];
    if (!takes_write(unit, write->span))
        return refuse_address(
            units, id, write->span,
            "only points mapped from writes can be written, and only whole; nothing "
            "is passed on to a device",
            now);
    for (int is_checked = false; is_checked <= true; is_checked++) { /* all of it, or none */
        for (size_t i = 0; i < unit->profile->point_count; i++) {
            struct written_value written = {.is_set = true, .at = now};
            if (!span_overlaps(unit->profile->points[i].span, write->span))
                continue;
            if (!decode_write(units, id, &unit->profile->points[i], write, &written.value, now))
                return EXCEPTION_ILLEGAL_VALUE;
            if (is_checked)
                units->units[id].written[i] = written;
        }
    }
    return EXCEPTION_NONE;
}

static enum exception serve(struct virtual_units *units, uint8_t id, const struct pdu *request,
                            struct pdu *reply, time_us now)
{
    uint8_t function = request->bytes[0];
    struct reading write;
    struct span span;
    if (function_reads_table(function))
        return pdu_read_span(request, &span) ? answer_read(units, id, span, reply, now)
                                             : EXCEPTION_ILLEGAL_VALUE;
    if (function == FUNCTION_DIAGNOSTICS && request->length >= 3 &&
        word_get(request->bytes + 1) == DIAGNOSTIC_LOOPBACK) {
        *reply = *request;
        return EXCEPTION_NONE;
    }
    if (function != FUNCTION_WRITE_COIL && function != FUNCTION_WRITE_REGISTER &&
        function != FUNCTION_WRITE_COILS && function != FUNCTION_WRITE_REGISTERS)
        return EXCEPTION_ILLEGAL_FUNCTION;
    if (!reading_from_write(&write, request) ||
        (function == FUNCTION_WRITE_COIL &&
         word_get(request->bytes + 3) != write.data[0] * COIL_ON))
        return EXCEPTION_ILLEGAL_VALUE;
    pdu_make_acknowledgement(reply, request);
    return answer_write(units, id, &write, now);
}

bool virtual_answer(struct virtual_units *units, uint8_t unit, const struct pdu *request,
                    struct pdu *reply, time_us now)
{
    enum exception code = serve(units, unit, request, reply, now);
    if (code != EXCEPTION_NONE)
        pdu_make_exception(reply, request->bytes[0], code);
    return code != EXCEPTION_NO_REPLY;
}

/* A bit goes over its word, so one that was written before would outlast the word's new value. */
static void write_bits_of(struct virtual_units *units, uint8_t id, const struct point *word,
                          const uint8_t *data, time_us now)
{
    const struct unit_values *unit = &units->config->units[id];
    struct reading write = {word->span, .valid = true, .written = true};
    virtual_point_place(word, data, &write);
    for (size_t i = 0; i < unit->profile->point_count; i++) {
        const struct point *point = &unit->profile->points[i];
        struct written_value *written = &units->units[id].written[i];
        if (point->encoding.bit_count == 0 || unit->mappings[i].kind != MAP_WRITES ||
            !span_contains(word->span, point->span))
            continue;
        written->is_set = decode_write(units, id, point, &write, &written->value, now);
        written->at = now;
    }
}

struct failure virtual_write(struct virtual_units *units, uint8_t unit, const struct point *point,
                             const char *text, time_us now)
{
    const struct unit_values *config = &units->config->units[unit];
    size_t index = point_index(config->profile, point);
    const char *name = point->caption.name;
    if (config->mappings[index].kind != MAP_WRITES)
        return failure_make(FAILURE_INVALID, "%s is read-only: it is not mapped from writes", name);

    struct rendering rendering = {units, unit, point, now, .at = now};
    struct written_value written = {.is_set = true, .at = now};
    struct reading factor;
    uint8_t data[PDU_DATA_MAX] = {0};
    char error[VALUE_ERROR_SIZE];
    virtual_point_scale(&rendering, &factor); /* point_encode() says so if it is missing */
    if (!point_encode(point, text, &factor, 1, data, error))
        return failure_make(FAILURE_INVALID, "%s %s", name, error);
    if (!point_decode_registers(point, data, &factor, 1, &written.value))
        return failure_make(FAILURE_INVALID, "%s has this as its mark for no value", name);
    units->units[unit].written[index] = written;
    if (point->encoding.bit_count == 0)
        write_bits_of(units, unit, point, data, now);
    return (struct failure){.kind = FAILURE_NONE};
}

struct virtual_stats virtual_stats(const struct virtual_units *units, uint8_t unit, time_us now)
{
    const struct profile *profile = units->config->units[unit].profile;
    struct virtual_stats stats = {.reads = units->units[unit].reads,
                                  .failed_reads = units->units[unit].failed_reads};
    for (size_t i = 0; i < profile->point_count; i++) {
        struct rendering rendering = {units, unit, &profile->points[i], now, .at = now};
        uint8_t data[PDU_DATA_MAX] = {0};
        if (rendering.point->access != ACCESS_WRITE_ONLY && !virtual_point_fit(&rendering, data) &&
            stats.missing++ == 0)
            virtual_point_explain(&rendering, stats.cause);
    }
    return stats;
}
