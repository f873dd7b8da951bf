/* A SunSpec device describes itself. The walk says which registers it wants, and is told the reply:
 *
 *     struct sunspec_walk *walk = sunspec_begin();
 *     for (struct span span; sunspec_next(walk, &span);)
 *         sunspec_take(walk, reply to a read of span);
 *     struct import_result result = sunspec_end(walk, writable);
 *
 * It only reads, and it ends after a bounded number of reads, whatever the device answers. */
#pragma once

#include "gateway/modbus/pdu.h"
#include "src/import/result.h"

enum {
    SUNSPEC_BASE_COUNT = 3,
    SUNSPEC_MARKER_REGISTERS = 2,
    SUNSPEC_MODELS_MAX = 100
};

/* The holding registers at which the marker may start, the likeliest first. */
extern const uint16_t sunspec_bases[SUNSPEC_BASE_COUNT];

/* True if this reply to a read of SUNSPEC_MARKER_REGISTERS holding registers holds "SunS". */
bool sunspec_is_marker(const struct pdu *reply);

struct sunspec_walk;

struct sunspec_walk *sunspec_begin(void);

/* Returns false once the walk is over. */
bool sunspec_next(const struct sunspec_walk *walk, struct span *span);

/* The reply may be an exception. One of length 0 stands for silence. */
void sunspec_take(struct sunspec_walk *walk, const struct pdu *reply);

/* True if the walk is over because the last read failed. */
bool sunspec_is_cut_short(const struct sunspec_walk *walk);

/* Frees the walk, also one that is not over. The caller frees the result, which has no questions.
 */
struct import_result sunspec_end(struct sunspec_walk *walk, bool writable);
