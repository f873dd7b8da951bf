#include "gateway/modbus/pdu.h"

#include <string.h>

/* A length is `base`, plus the byte at `count_at` unless that is 0. */
struct length {
    uint8_t base, count_at;
};

static const struct shape {
    struct length request, reply;
    bool reads;
} shapes[] = {
    [FUNCTION_READ_COILS] = {{5, 0}, {2, 1}, true},
    [FUNCTION_READ_DISCRETE] = {{5, 0}, {2, 1}, true},
    [FUNCTION_READ_HOLDING] = {{5, 0}, {2, 1}, true},
    [FUNCTION_READ_INPUT] = {{5, 0}, {2, 1}, true},
    [FUNCTION_WRITE_COIL] = {{5, 0}, {5, 0}, false},
    [FUNCTION_WRITE_REGISTER] = {{5, 0}, {5, 0}, false},
    [FUNCTION_EXCEPTION_STATUS] = {{1, 0}, {2, 0}, true},
    [FUNCTION_EVENT_COUNTER] = {{1, 0}, {5, 0}, true},
    [FUNCTION_EVENT_LOG] = {{1, 0}, {2, 1}, true},
    [FUNCTION_WRITE_COILS] = {{6, 5}, {5, 0}, false},
    [FUNCTION_WRITE_REGISTERS] = {{6, 5}, {5, 0}, false},
    [FUNCTION_SERVER_ID] = {{1, 0}, {2, 1}, true},
    [FUNCTION_READ_FILE] = {{2, 1}, {2, 1}, true},
    [FUNCTION_WRITE_FILE] = {{2, 1}, {2, 1}, false},
    [FUNCTION_MASK_WRITE] = {{7, 0}, {7, 0}, false},
    [FUNCTION_READ_WRITE] = {{10, 9}, {2, 1}, false},
    [FUNCTION_READ_FIFO] = {{3, 0}, {0, 0}, true},
};

static struct shape shape_of(uint8_t function)
{
    return function < COUNT_OF(shapes) ? shapes[function] : (struct shape){0};
}

int pdu_counted_length(unsigned base, unsigned count_at, const uint8_t *bytes, size_t have)
{
    if (count_at == 0)
        return (int)base;
    return have > count_at ? (int)base + bytes[count_at] : LENGTH_NEEDS_MORE;
}

static int length_by_shape(struct length length, const uint8_t *bytes, size_t have)
{
    return length.base ? pdu_counted_length(length.base, length.count_at, bytes, have)
                       : LENGTH_UNKNOWN;
}

bool pdu_brings_data(uint8_t function)
{
    return function_reads_table(function) || function == FUNCTION_READ_WRITE;
}

/* A loopback carries any amount of data; the other diagnostics carry one word. */
static int diagnostics_length(const uint8_t *bytes, size_t have)
{
    if (have < 3)
        return LENGTH_NEEDS_MORE;
    return word_get(bytes + 1) == DIAGNOSTIC_LOOPBACK ? LENGTH_UNKNOWN : 5;
}

static int identification_length(const uint8_t *bytes, size_t have)
{
    size_t length = 7;
    if (have < length)
        return LENGTH_NEEDS_MORE;
    for (unsigned objects = bytes[6]; objects > 0 && length <= PDU_MAX; objects--) {
        if (have < length + 2)
            return LENGTH_NEEDS_MORE;
        length += 2 + (size_t)bytes[length + 1];
    }
    return (int)length;
}

int pdu_request_length(const uint8_t *bytes, size_t have)
{
    if (have == 0)
        return LENGTH_NEEDS_MORE;
    switch (bytes[0]) {
    case FUNCTION_DIAGNOSTICS:
        return diagnostics_length(bytes, have);
    case FUNCTION_ENCAPSULATED:
        if (have < 2)
            return LENGTH_NEEDS_MORE;
        return bytes[1] == MEI_IDENTIFICATION ? 4 : LENGTH_UNKNOWN;
    default:
        return length_by_shape(shape_of(bytes[0]).request, bytes, have);
    }
}

int pdu_reply_length(const uint8_t *bytes, size_t have)
{
    if (have == 0)
        return LENGTH_NEEDS_MORE;
    if (bytes[0] == (FUNCTION_ENCAPSULATED | EXCEPTION_FLAG) && have < 2)
        return LENGTH_NEEDS_MORE;
    /* Some stacks repeat the interface's type before the exception code. */
    if (bytes[0] == (FUNCTION_ENCAPSULATED | EXCEPTION_FLAG) && bytes[1] == MEI_IDENTIFICATION)
        return 3;
    if (bytes[0] & EXCEPTION_FLAG)
        return 2;
    switch (bytes[0]) {
    case FUNCTION_DIAGNOSTICS:
        return diagnostics_length(bytes, have);
    case FUNCTION_READ_FIFO:
        return have < 3 ? LENGTH_NEEDS_MORE : 3 + word_get(bytes + 1);
    case FUNCTION_ENCAPSULATED:
        if (have < 2)
            return LENGTH_NEEDS_MORE;
        return bytes[1] == MEI_IDENTIFICATION ? identification_length(bytes, have) : LENGTH_UNKNOWN;
    default:
        return length_by_shape(shape_of(bytes[0]).reply, bytes, have);
    }
}

static bool well_formed(const struct pdu *request)
{
    return request->length > 0 &&
           pdu_request_length(request->bytes, request->length) == request->length;
}

/* The loopback, the diagnostic register and the counters. The rest restart, silence or clear. */
static bool diagnostic_is_read(const struct pdu *request)
{
    if (request->length < 3)
        return false;
    unsigned sub_function = word_get(request->bytes + 1);
    if (sub_function == DIAGNOSTIC_LOOPBACK)
        return request->length % 2 == 1;
    return well_formed(request) &&
           (sub_function == 2 || (sub_function >= 11 && sub_function <= 18));
}

bool pdu_is_read(const struct pdu *request)
{
    if (request->length > 0 && request->bytes[0] == FUNCTION_DIAGNOSTICS)
        return diagnostic_is_read(request);
    return well_formed(request) &&
           (request->bytes[0] == FUNCTION_ENCAPSULATED || shape_of(request->bytes[0]).reads);
}

static bool span_from(const uint8_t *first, unsigned count, enum table table, struct span *span)
{
    *span = (struct span){table, word_get(first), count};
    return count > 0 && span_end(*span) <= TABLE_SIZE && span_bytes(*span) <= PDU_DATA_MAX;
}

bool pdu_read_span(const struct pdu *request, struct span *span)
{
    const uint8_t *bytes = request->bytes;
    return request->length == 5 && function_reads_table(bytes[0]) &&
           span_from(bytes + 1, word_get(bytes + 3), bytes[0] - FUNCTION_READ_COILS, span);
}

/* `fields` is address, quantity and byte count. A device may go by either of the last two. */
static bool counted_span(const uint8_t *fields, enum table table, struct span *span)
{
    return span_from(fields, word_get(fields + 2), table, span) && span_bytes(*span) == fields[4];
}

bool pdu_write_span(const struct pdu *request, struct span *span)
{
    const uint8_t *bytes = request->bytes;
    if (!well_formed(request))
        return false;
    switch (bytes[0]) {
    case FUNCTION_WRITE_COIL:
        return span_from(bytes + 1, 1, TABLE_COIL, span);
    case FUNCTION_WRITE_REGISTER:
    case FUNCTION_MASK_WRITE:
        return span_from(bytes + 1, 1, TABLE_HOLDING, span);
    case FUNCTION_WRITE_COILS:
        return counted_span(bytes + 1, TABLE_COIL, span);
    case FUNCTION_WRITE_REGISTERS:
        return counted_span(bytes + 1, TABLE_HOLDING, span);
    case FUNCTION_READ_WRITE:
        return counted_span(bytes + 5, TABLE_HOLDING, span);
    default:
        return false;
    }
}

bool pdu_holds(const struct pdu *reply, struct span span)
{
    return reply->length == 2 + span_bytes(span) &&
           reply->bytes[0] == FUNCTION_READ_COILS + span.table &&
           reply->bytes[1] == span_bytes(span);
}

bool pdu_is_exception(const struct pdu *reply)
{
    return reply->length > 0 && reply->bytes[0] & EXCEPTION_FLAG;
}

uint8_t pdu_exception(const struct pdu *reply)
{
    return reply->length >= 2 && pdu_is_exception(reply) ? reply->bytes[1] : EXCEPTION_NONE;
}

bool pdu_says_unreachable(const struct pdu *reply)
{
    return pdu_exception(reply) == EXCEPTION_NO_PATH || pdu_exception(reply) == EXCEPTION_NO_REPLY;
}

bool pdu_equal(const struct pdu *a, const struct pdu *b)
{
    return a->length == b->length && memcmp(a->bytes, b->bytes, a->length) == 0;
}

/* FNV-1a. */
uint64_t pdu_hash(const uint8_t *bytes, size_t length)
{
    uint64_t hash = 0xCBF29CE484222325U;
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ bytes[i]) * 0x100000001B3U;
    return hash;
}

void pdu_set(struct pdu *pdu, const uint8_t *bytes, size_t length)
{
    pdu->length = (uint8_t)length;
    memcpy(pdu->bytes, bytes, length);
}

static void make_two_words(struct pdu *pdu, unsigned function, unsigned first, unsigned second)
{
    pdu->length = 5;
    pdu->bytes[0] = (uint8_t)function;
    word_put(pdu->bytes + 1, first);
    word_put(pdu->bytes + 3, second);
}

void pdu_make_read(struct pdu *request, struct span span)
{
    make_two_words(request, FUNCTION_READ_COILS + span.table, span.first, span.count);
}

void pdu_make_write_register(struct pdu *request, unsigned address, unsigned value)
{
    make_two_words(request, FUNCTION_WRITE_REGISTER, address, value);
}

bool pdu_make_write_many(struct pdu *request, const struct pdu *single)
{
    struct span span;
    if (!pdu_write_span(single, &span) || single->bytes[0] != table_write_one(span.table))
        return false;
    unsigned value = word_get(single->bytes + 3);
    if (span.table == TABLE_COIL && value != 0 && value != 0xFF00)
        return false;
    make_two_words(request, table_write_many(span.table), span.first, 1);
    request->bytes[5] = (uint8_t)span_bytes(span);
    word_put(request->bytes + 6, span.table == TABLE_COIL ? value & 0x100 : value);
    request->length = (uint8_t)(6 + span_bytes(span));
    return true;
}

void pdu_make_loopback(struct pdu *request, unsigned data)
{
    make_two_words(request, FUNCTION_DIAGNOSTICS, DIAGNOSTIC_LOOPBACK, data);
}

void pdu_make_exception(struct pdu *reply, uint8_t function, uint8_t code)
{
    pdu_set(reply, (uint8_t[]){function | EXCEPTION_FLAG, code}, 2);
}

void pdu_make_acknowledgement(struct pdu *reply, const struct pdu *write)
{
    bool drops_data =
        write->bytes[0] == FUNCTION_WRITE_COILS || write->bytes[0] == FUNCTION_WRITE_REGISTERS;
    pdu_set(reply, write->bytes, drops_data ? count_min(write->length, 5) : write->length);
}

void pdu_make_data(struct pdu *reply, struct span span)
{
    reply->length = (uint8_t)(2 + span_bytes(span));
    reply->bytes[0] = (uint8_t)(FUNCTION_READ_COILS + span.table);
    reply->bytes[1] = (uint8_t)span_bytes(span);
    memset(reply->bytes + 2, 0, span_bytes(span));
}

void span_copy(struct span to, uint8_t *to_data, struct span from, const uint8_t *from_data)
{
    if (!span_overlaps(to, from))
        return;
    unsigned first = count_max(to.first, from.first);
    unsigned end = count_min(span_end(to), span_end(from));
    if (!table_holds_bits(to.table)) {
        memcpy(to_data + (first - to.first) * 2, from_data + (first - from.first) * 2,
               (end - first) * 2);
        return;
    }
    for (unsigned at = first; at < end; at++)
        if (bit_get(from_data, at - from.first))
            bit_set(to_data, at - to.first);
}

bool spans_cover(const struct span *spans, size_t count, struct span inner)
{
    for (unsigned address = inner.first; address < span_end(inner);) {
        size_t i = 0;
        while (i < count && !span_contains(spans[i], (struct span){inner.table, address, 1}))
            i++;
        if (i == count)
            return false;
        address = span_end(spans[i]);
    }
    return true;
}
