#include "tools/benchmark/check.h"

#include "gateway/base/bytes.h"
#include "tools/benchmark/tool.h"

#include <string.h>

enum {
    READ_HOLDING = 3,
    WRITE_REGISTERS = 16,
    EXCEPTION_FLAG = 0x80,
    ACKNOWLEDGEMENT_LENGTH = 5,
    CLOCK_FIRST = 60000,
    CLOCK_END = 61000,
    CLOCK_WORDS = 4,
};

uint16_t check_plain_value(unsigned unit, unsigned address)
{
    return (uint16_t)(1000 * unit + address);
}

size_t check_make_request(const struct question *question, uint8_t pdu[REQUEST_PDU_MAX])
{
    pdu[0] = question->is_write ? WRITE_REGISTERS : READ_HOLDING;
    word_put(pdu + 1, question->first);
    word_put(pdu + 3, question->is_write ? 1 : question->count);
    if (!question->is_write)
        return 5;
    pdu[5] = 2;
    word_put(pdu + 6, question->value);
    return 8;
}

static enum verdict check_values(const struct question *question, const uint8_t *data,
                                 int64_t now_ns)
{
    uint16_t clock[CLOCK_WORDS];
    uint64_t taken_us = 0;
    unsigned clock_words = 0;
    for (unsigned i = 0; i < question->count; i++) {
        unsigned address = question->first + i;
        uint16_t value = word_get(data + 2 * i);
        bool in_clock = address >= CLOCK_FIRST && address < CLOCK_END;
        if (in_clock && clock_words < CLOCK_WORDS) {
            clock[clock_words++] = value;
            taken_us = taken_us << 16 | value;
        } else if (value != (in_clock ? clock[address % CLOCK_WORDS]
                                      : check_plain_value(question->unit, address))) {
            return VERDICT_WRONG;
        }
    }
    if (clock_words == 0)
        return VERDICT_RIGHT;
    if (taken_us > (uint64_t)(now_ns / NS_PER_US))
        return VERDICT_WRONG;
    return (int64_t)taken_us < question->not_before_ns / NS_PER_US ? VERDICT_STALE : VERDICT_RIGHT;
}

enum verdict check_reply(const struct question *question, const uint8_t *pdu, size_t length,
                         int64_t now_ns)
{
    uint8_t request[REQUEST_PDU_MAX];
    check_make_request(question, request);
    if (length == 2 && pdu[0] == (request[0] | EXCEPTION_FLAG))
        return VERDICT_EXCEPTION;
    if (question->is_write)
        return length == ACKNOWLEDGEMENT_LENGTH && memcmp(pdu, request, length) == 0
                   ? VERDICT_RIGHT
                   : VERDICT_WRONG;
    if (length != 2 + 2U * question->count || pdu[0] != READ_HOLDING || pdu[1] != length - 2)
        return VERDICT_WRONG;
    return check_values(question, pdu + 2, now_ns);
}
