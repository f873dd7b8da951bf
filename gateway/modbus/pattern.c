#include "gateway/modbus/pattern.h"

#include <string.h>

enum {
    COIL_ON = 0xFF00
};

struct pattern pattern_whole(struct span span, const uint8_t *data)
{
    struct pattern pattern = {.span = span};
    uint8_t ones[PDU_DATA_MAX];
    memset(ones, 0xFF, span_bytes(span));
    span_copy(span, pattern.data, span, data); /* This leaves out the bits that pad a last byte. */
    span_copy(span, pattern.mask, span, ones);
    return pattern;
}

bool pattern_of_write(const struct pdu *write, struct pattern *pattern)
{
    const uint8_t *bytes = write->bytes;
    struct span span;
    if (!pdu_write_span(write, &span))
        return false;
    if (bytes[0] == FUNCTION_WRITE_COIL) {
        *pattern = pattern_whole(span, &(uint8_t){word_get(bytes + 3) != 0});
        return true;
    }
    /* In all the other functions, the data comes last. */
    *pattern = pattern_whole(span, bytes + write->length - span_bytes(span));
    if (bytes[0] == FUNCTION_MASK_WRITE) {
        word_put(pattern->mask, ~word_get(bytes + 3));
        word_put(pattern->data, word_get(pattern->data) & word_get(pattern->mask));
    }
    return true;
}

bool pattern_is_whole(const struct pattern *pattern)
{
    struct pattern whole = pattern_whole(pattern->span, pattern->data);
    return memcmp(pattern->mask, whole.mask, span_bytes(pattern->span)) == 0;
}

/* Returns what `pattern` says about `span`. */
static struct pattern part_of(const struct pattern *pattern, struct span span)
{
    struct pattern part = {.span = span};
    span_copy(span, part.data, pattern->span, pattern->data);
    span_copy(span, part.mask, pattern->span, pattern->mask);
    return part;
}

bool pattern_gives(const struct pattern *write, const struct pattern *wanted)
{
    if (!span_contains(write->span, wanted->span))
        return false;
    struct pattern part = part_of(write, wanted->span);
    for (unsigned i = 0; i < span_bytes(wanted->span); i++)
        if (((part.data[i] ^ wanted->data[i]) | ~part.mask[i]) & wanted->mask[i])
            return false;
    return true;
}

bool pattern_is_stop(const struct pattern *write, const struct pattern *stops, size_t stop_count)
{
    for (size_t i = 0; i < stop_count; i++)
        if (span_equal(write->span, stops[i].span) && pattern_gives(write, &stops[i]))
            return true;
    return false;
}

void pattern_fill(struct pattern *pattern, const struct pattern *source)
{
    struct pattern part = part_of(source, pattern->span);
    for (unsigned i = 0; i < span_bytes(pattern->span); i++) {
        pattern->data[i] |= part.data[i] & ~pattern->mask[i];
        pattern->mask[i] |= part.mask[i];
    }
}

void pdu_make_write(struct pdu *request, uint8_t function, struct span span, const uint8_t *data)
{
    request->bytes[0] = function;
    word_put(request->bytes + 1, span.first);
    request->length = 5;
    if (function == FUNCTION_WRITE_COIL) {
        word_put(request->bytes + 3, data[0] ? COIL_ON : 0);
    } else if (function == FUNCTION_WRITE_REGISTER) {
        memcpy(request->bytes + 3, data, 2);
    } else {
        word_put(request->bytes + 3, span.count);
        request->bytes[5] = (uint8_t)span_bytes(span);
        memcpy(request->bytes + 6, data, span_bytes(span));
        request->length = (uint8_t)(6 + span_bytes(span));
    }
}
