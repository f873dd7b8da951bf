/* A pattern says what a write puts into its addresses, where that may be only some of their bits.
 *
 * A write of one bit leaves the rest of its word open, until that has been read. A stop is a
 * pattern too, whose open bits may be anything. */
#pragma once

#include "gateway/modbus/pdu.h"

/* Both arrays are laid out as in the reply to a read. An open bit is 0 in both. */
struct pattern {
    struct span span;
    uint8_t data[PDU_DATA_MAX], mask[PDU_DATA_MAX];
};

/* This is a write of function 5, 6, 15 or 16 that may have open bits. */
struct partial_write {
    uint8_t function;
    struct pattern pattern;
};

/* Returns the pattern that sets all of `span` to `data`. */
struct pattern pattern_whole(struct span span, const uint8_t *data);

/* Takes the pattern of a request that pdu_write_span() accepts. Returns false for any other. */
bool pattern_of_write(const struct pdu *write, struct pattern *pattern);

bool pattern_is_whole(const struct pattern *pattern);

/* True if `write` is sure to set every bit that `wanted` sets, to the same value. */
bool pattern_gives(const struct pattern *write, const struct pattern *wanted);

/* This is the one definition of a stop. The write has exactly the addresses of one of `stops`, and
 * sets every bit that this stop sets, to the same value. */
bool pattern_is_stop(const struct pattern *write, const struct pattern *stops, size_t stop_count);

/* Fills in the open bits of `pattern` that `source` sets. */
void pattern_fill(struct pattern *pattern, const struct pattern *source);

/* Makes the request of function 5, 6, 15 or 16 that writes this data. It must fit the function. */
void pdu_make_write(struct pdu *request, uint8_t function, struct span span, const uint8_t *data);
