#include "gateway/points/reading.h"

#include "gateway/base/number.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

enum {
    COIL_ON = 0xFF,
    EXPONENT_MAX = 10 /* SunSpec's. Its mark for "not implemented" lies beyond. */
};

static int compare_to_readable(const void *key, const void *item)
{
    const struct span *start = key, *readable = item;
    return span_contains(*readable, *start) ? 0 : span_starts_before(*start, *readable) ? -1 : 1;
}

/* The longest read that may start with `start`. */
static struct span reach_of(const struct profile *profile, struct span start,
                            unsigned max_registers, unsigned max_bits)
{
    unsigned longest = table_holds_bits(start.table) ? max_bits : max_registers;
    const struct span *readable = bsearch(&start, profile->readable, profile->readable_count,
                                          sizeof *readable, compare_to_readable);
    if (readable)
        start.count = count_max(start.count, count_min(longest, span_end(*readable) - start.first));
    return start;
}

/* A device may change an exponent at any time, and its values with it. */
static bool comes_with_scale(const struct point *point)
{
    return point->scale.is_exponent && point->access != ACCESS_WRITE_ONLY;
}

static void mark_wanted(const struct profile *profile, const struct point *const *points,
                        size_t count, bool *wanted)
{
    for (size_t i = 0; i < (points ? count : profile->point_count); i++) {
        const struct point *point = points ? points[i] : &profile->points[i];
        wanted[point - profile->points] = point->access != ACCESS_WRITE_ONLY;
        if (point->scale.point && !comes_with_scale(point))
            wanted[point->scale.point - profile->points] = true;
    }
}

/* Some read must take the lowest point left, and none can do better than to start there. */
static size_t cover_wanted(const struct profile *profile, bool *wanted, unsigned max_registers,
                           unsigned max_bits, struct reading *readings)
{
    size_t planned = 0;
    const struct point *const *end = profile->by_address + profile->point_count;
    for (const struct point *const *first = profile->by_address; first < end; first++) {
        if (!wanted[*first - profile->points])
            continue;
        struct span span = (*first)->read_span,
                    reach = reach_of(profile, span, max_registers, max_bits);
        for (const struct point *const *at = first;
             at < end && span_overlaps(reach, (*at)->read_span); at++) {
            struct span needed = (*at)->read_span;
            if (wanted[*at - profile->points] && span_contains(reach, needed)) {
                span.count = count_max(span.count, span_end(needed) - span.first);
                wanted[*at - profile->points] = false;
            }
        }
        readings[planned++] = (struct reading){.span = span};
    }
    return planned;
}

struct read_plan read_plan_by_name(const struct profile *profile, const struct point *const *points,
                                   size_t count, unsigned max_read, struct reading *readings)
{
    bool wanted[PROFILE_POINTS_MAX] = {false};
    mark_wanted(profile, points, count, wanted);
    unsigned longest = count_min(max_read, READ_REGISTERS_MAX);
    size_t planned = cover_wanted(profile, wanted, longest, longest * BITS_PER_REGISTER, readings);
    return (struct read_plan){readings, planned, 0, profile, points, count};
}

void read_plan_request(const struct read_plan *plan, struct pdu *request)
{
    assert(plan->done < plan->count);
    pdu_make_read(request, plan->readings[plan->done].span);
}

bool reading_is_refused(const struct pdu *reply)
{
    return reply->length > 1 && pdu_is_exception(reply) &&
           (reply->bytes[1] == EXCEPTION_ILLEGAL_ADDRESS ||
            reply->bytes[1] == EXCEPTION_ILLEGAL_VALUE);
}

static bool only_in(const struct reading *readings, size_t count, size_t index, struct span span)
{
    for (size_t i = 0; i < count; i++)
        if (!readings[i].is_whole && span_contains(readings[i].span, span) != (i == index))
            return false;
    return true;
}

/* Each new reading starts at a point that no other holds, so the plan stays within its room. */
static bool divide(struct read_plan *plan)
{
    const struct profile *profile = plan->profile;
    struct reading *next = &plan->readings[plan->done];
    struct span refused = next->span;
    bool wanted[PROFILE_POINTS_MAX] = {false};
    mark_wanted(profile, plan->points, plan->point_count, wanted);
    for (size_t i = 0; i < profile->point_count; i++) {
        struct span span = profile->points[i].read_span;
        if (wanted[i] && span_contains(refused, span) && span.count == refused.count)
            return false;
        wanted[i] = wanted[i] && span_contains(refused, span) &&
                    only_in(plan->readings, plan->count, plan->done, span);
    }
    plan->count--;
    memmove(next, next + 1, (plan->count - plan->done) * sizeof *next);
    unsigned half = (refused.count + 1) / 2;
    plan->count += cover_wanted(profile, wanted, half, half, &plan->readings[plan->count]);
    return true;
}

bool read_plan_take(struct read_plan *plan, const struct pdu *reply)
{
    assert(plan->done < plan->count);
    bool may_divide = plan->profile && !plan->readings[plan->done].is_whole;
    if (may_divide && reading_is_refused(reply) && divide(plan))
        return true;
    return reading_take(&plan->readings[plan->done++], reply);
}

bool reading_take(struct reading *reading, const struct pdu *reply)
{
    reading->valid = pdu_holds(reply, reading->span);
    if (reading->valid)
        memcpy(reading->data, reply->bytes + 2, span_bytes(reading->span));
    return reading->valid;
}

bool reading_from_write(struct reading *reading, const struct pdu *write)
{
    struct reading made = {.valid = true, .written = true};
    if (!pdu_write_span(write, &made.span))
        return false;
    uint8_t function = write->bytes[0];
    if (function == FUNCTION_WRITE_COIL)
        made.data[0] = write->bytes[3] == COIL_ON;
    else if (function == FUNCTION_WRITE_REGISTER)
        memcpy(made.data, write->bytes + 3, 2);
    else if (function <= FUNCTION_WRITE_REGISTERS && write->length == 6 + span_bytes(made.span))
        memcpy(made.data, write->bytes + 6, span_bytes(made.span));
    else
        return false;
    *reading = made;
    return true;
}

static const struct reading *last_holding(const struct reading *readings, size_t count,
                                          struct span span, bool written)
{
    while (count--) {
        const struct reading *reading = &readings[count];
        if (reading->valid && reading->written == written && span_contains(reading->span, span))
            return reading;
    }
    return NULL;
}

bool readings_find(const struct reading *readings, size_t count, struct span span, bool written,
                   uint8_t *data)
{
    const struct reading *reading = last_holding(readings, count, span, written);
    if (reading) {
        memset(data, 0, span_bytes(span));
        span_copy(span, data, reading->span, reading->data);
    }
    return reading;
}

static double scaled(const struct scale *scale, double raw)
{
    return raw * scale->numerator / scale->denominator + scale->offset;
}

enum presence {
    PRESENT,
    NOT_READ,
    NO_VALUE /* says the device */
};

/* One NaN among the marks stands for all of them. */
static bool is_marked(const struct point *point, const uint8_t *data, const struct value *value)
{
    for (size_t i = 0; i < point->no_value_count; i++) {
        uint8_t marked[sizeof(uint64_t)] = {0};
        struct value mark;
        value_put_bits(&point->encoding, point->no_values[i], marked);
        value_decode(&point->encoding, marked, &mark);
        if (value_get_bits(&point->encoding, data) == point->no_values[i] ||
            (isnan(mark.number) && isnan(value->number)))
            return true;
    }
    return false;
}

static enum presence decode_raw(const struct point *point, const struct reading *readings,
                                size_t count, struct value *value)
{
    uint8_t data[PDU_DATA_MAX] = {0};
    if (!readings_find(readings, count, point->span, point->access == ACCESS_WRITE_ONLY, data))
        return NOT_READ;
    value_decode(&point->encoding, data, value);
    return is_marked(point, data, value) ? NO_VALUE : PRESENT;
}

/* Divides for a negative one, since 78 / 10 is 7.8 where 78 * 0.1 is 7.800000000000001. */
static enum presence apply_exponent(struct scale *scale, double exponent)
{
    if (exponent != number_truncate(exponent) || fabs(exponent) > EXPONENT_MAX)
        return NO_VALUE;
    for (int left = (int)fabs(exponent); left > 0; left--)
        *(exponent < 0 ? &scale->denominator : &scale->numerator) *= 10;
    return PRESENT;
}

static enum presence find_scale(const struct point *point, const struct reading *readings,
                                size_t count, struct scale *scale)
{
    const struct point *factor = point->scale.point;
    struct value raw;
    *scale = point->scale;
    if (!factor)
        return PRESENT;
    enum presence presence = decode_raw(factor, readings, count, &raw);
    if (presence != PRESENT)
        return presence;
    if (scale->is_exponent)
        return apply_exponent(scale, scaled(&factor->scale, raw.number));
    scale->numerator *= scaled(&factor->scale, raw.number);
    return PRESENT;
}

bool point_scale(const struct point *point, const struct reading *readings, size_t count,
                 struct scale *scale)
{
    return find_scale(point, readings, count, scale) == PRESENT;
}

bool point_decode(const struct point *point, const struct reading *readings, size_t count,
                  struct value *value, const char **name)
{
    if (comes_with_scale(point)) {
        readings = last_holding(readings, count, point->read_span, false);
        count = readings ? 1 : 0;
    }
    struct scale scale;
    enum presence presence = decode_raw(point, readings, count, value);
    if (presence == PRESENT)
        presence = find_scale(point, readings, count, &scale);
    *name = presence == NO_VALUE ? "no value" : NULL;
    if (presence != PRESENT)
        return false;
    for (size_t i = 0; i < point->name_count; i++)
        if (point->names[i].raw == value->number)
            *name = point->names[i].name;
    if (scale_is_given(&scale))
        value_set_real(value, scaled(&scale, value->number));
    return true;
}

bool point_decode_registers(const struct point *point, const uint8_t *data,
                            const struct reading *readings, size_t count, struct value *value)
{
    struct scale scale;
    value_decode(&point->encoding, data, value);
    if (is_marked(point, data, value) || !point_scale(point, readings, count, &scale))
        return false;
    if (scale_is_given(&scale))
        value_set_real(value, scaled(&scale, value->number));
    return true;
}

bool point_limits(const struct point *point, const struct reading *readings, size_t count,
                  double *min, double *max)
{
    struct scale scale;
    if (point->encoding.type == VALUE_TEXT || !point_scale(point, readings, count, &scale))
        return false;
    double low, high;
    encoding_limits(&point->encoding, &low, &high);
    if (point->raw_range.given) {
        low = number_max(low, point->raw_range.min);
        high = number_min(high, point->raw_range.max);
    }
    *min = number_min(scaled(&scale, low), scaled(&scale, high));
    *max = number_max(scaled(&scale, low), scaled(&scale, high));
    if (point->range.given) {
        *min = number_max(*min, point->range.min);
        *max = number_min(*max, point->range.max);
    }
    return true;
}
