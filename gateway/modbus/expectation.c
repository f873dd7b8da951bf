#include "gateway/modbus/expectation.h"

#include <string.h>

static struct expectation echo_of(const struct pdu *request, unsigned bytes, unsigned length)
{
    struct expectation expectation = {.length = (uint8_t)length};
    expectation.start_length =
        (uint8_t)count_min(count_min(bytes, request->length), sizeof expectation.start);
    memcpy(expectation.start, request->bytes, expectation.start_length);
    return expectation;
}

/* A quantity that no reply can hold is the device's to judge: any reply of the function fits. */
static struct expectation data_of(const struct pdu *request, enum table table)
{
    struct expectation expectation = echo_of(request, 1, 0);
    if (request->length < 5)
        return expectation;
    unsigned bytes = span_bytes((struct span){table, 0, word_get(request->bytes + 3)});
    if (bytes > 0 && bytes <= PDU_DATA_MAX)
        expectation.start[expectation.start_length++] = (uint8_t)bytes;
    return expectation;
}

/* With a 32-bit register, request and reply both have seven bytes. */
static struct expectation single_write_of(const struct pdu *request)
{
    struct expectation expectation = echo_of(request, 5, request->length == 5 ? 5 : 0);
    expectation.echo_length = request->length == 5 ? 0 : request->length;
    return expectation;
}

struct expectation expectation_of(const struct pdu *request)
{
    switch (request->bytes[0]) {
    case FUNCTION_READ_COILS:
    case FUNCTION_READ_DISCRETE:
        return data_of(request, TABLE_COIL);
    case FUNCTION_READ_HOLDING:
    case FUNCTION_READ_INPUT:
    case FUNCTION_READ_WRITE:
        return data_of(request, TABLE_HOLDING);
    case FUNCTION_WRITE_COIL:
    case FUNCTION_WRITE_REGISTER:
        return single_write_of(request);
    case FUNCTION_WRITE_COILS:
    case FUNCTION_WRITE_REGISTERS:
        return echo_of(request, 5, 0);
    case FUNCTION_MASK_WRITE:
    case FUNCTION_WRITE_FILE:
        return echo_of(request, request->length, 0);
    case FUNCTION_DIAGNOSTICS:
        if (request->length >= 3 && word_get(request->bytes + 1) == DIAGNOSTIC_LOOPBACK)
            return echo_of(request, request->length, request->length);
        return echo_of(request, 3, 0);
    case FUNCTION_ENCAPSULATED:
        return echo_of(request, 2, 0);
    default:
        return echo_of(request, 1, 0);
    }
}

size_t expectation_longest(const struct pdu *request, bool wide)
{
    uint8_t function = request->bytes[0];
    struct expectation expectation = expectation_of(request);
    if (pdu_brings_data(function) && expectation.start_length == 2)
        return count_min(2U + expectation.start[1] * (wide ? 2U : 1U), PDU_MAX);
    if (expectation.length > 0 || function == FUNCTION_WRITE_FILE)
        return request->length;
    int length = pdu_reply_length(request->bytes, request->length);
    bool is_fixed = function == FUNCTION_DIAGNOSTICS || pdu_reply_length(request->bytes, 1) > 0;
    return is_fixed && length > 0 ? (size_t)length : PDU_MAX;
}

void expectation_loosen(struct expectation *expectation)
{
    expectation->start_length = 1;
    expectation->length = 0;
    expectation->may_double = false;
}

void expectation_allow_wide(struct expectation *expectation)
{
    expectation->may_double = pdu_brings_data(expectation->start[0]) &&
                              expectation->start[0] >= FUNCTION_READ_HOLDING &&
                              expectation->start_length == 2;
}

static bool is_double(const struct expectation *expectation, const uint8_t *start, size_t length)
{
    return expectation->may_double && length >= 2 && start[0] == expectation->start[0] &&
           start[1] == 2 * expectation->start[1];
}

bool expectation_fits(const struct expectation *expectation, const struct pdu *reply)
{
    return reply->length >= expectation->start_length &&
           (expectation->length == 0 || expectation->length == reply->length) &&
           (memcmp(expectation->start, reply->bytes, expectation->start_length) == 0 ||
            is_double(expectation, reply->bytes, reply->length));
}

bool expectations_overlap(const struct expectation *a, const struct expectation *b)
{
    return (a->length == 0 || b->length == 0 || a->length == b->length) &&
           (memcmp(a->start, b->start, count_min(a->start_length, b->start_length)) == 0 ||
            is_double(a, b->start, b->start_length) || is_double(b, a->start, a->start_length));
}
