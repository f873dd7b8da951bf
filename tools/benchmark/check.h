/* Builds requests for mbsim's plain device, and judges the answers. Each of its holding registers
 * has a value that tells its device and address. Its clock registers tell when it took the request,
 * so a read that spans both kinds proves where its values are from and how old they are. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    REQUEST_PDU_MAX = 8
};

struct question {
    uint8_t unit;
    uint16_t first, count;
    bool is_write; /* of `value` to `first`, with function 16 */
    uint16_t value;
    int64_t not_before_ns; /* the oldest that a read's values may be */
};

enum verdict {
    VERDICT_RIGHT,
    VERDICT_EXCEPTION,
    VERDICT_STALE,
    VERDICT_WRONG,
    VERDICT_COUNT
};

/* What a holding register outside the clock holds until it is written. */
uint16_t check_plain_value(unsigned unit, unsigned address);

/* Returns the PDU's length. */
size_t check_make_request(const struct question *question, uint8_t pdu[REQUEST_PDU_MAX]);

/* A read that touches the clock must hold its first four registers. */
enum verdict check_reply(const struct question *question, const uint8_t *pdu, size_t length,
                         int64_t now_ns);
