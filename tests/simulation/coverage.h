/* How often each kind of thing happened. A run that never met one of them proves too little. */
#pragma once

#include "gateway/core.h"

#define EVENTS(X)                                                   \
    X(REQUEST, "requests")                                          \
    X(FRAME, "frames sent")                                         \
    X(FROM_BARE, "from bare masters")                               \
    X(FROM_TCP, "from Modbus TCP")                                  \
    X(FROM_UDP, "from UDP")                                         \
    X(FROM_RTU_OVER_TCP, "from RTU over TCP")                       \
    X(FROM_RTU, "from serial RTU")                                  \
    X(FROM_ASCII, "from serial ASCII")                              \
    X(TO_RTU, "to RTU")                                             \
    X(TO_ASCII, "to ASCII")                                         \
    X(TO_ISO1745, "to ISO 1745")                                    \
    X(TO_TCP, "to Modbus TCP")                                      \
    X(TO_UDP, "to UDP")                                             \
    X(TO_RTU_OVER_TCP, "to RTU over TCP")                           \
    X(FRESH_READ, "reads answered afresh")                          \
    X(CACHED_READ, "reads answered from before")                    \
    X(KEPT_READ, "reads kept across a write")                       \
    X(SPLIT_READ, "reads answered in parts")                        \
    X(WRITE, "writes acknowledged")                                 \
    X(LOST_ACKNOWLEDGEMENT, "writes run but failed")                \
    X(REPEATED_WRITE, "writes repeated by masters")                 \
    X(ORPHANED_WRITE, "writes outliving masters")                   \
    X(CHAINED_WRITE, "chained writes")                              \
    X(BROADCAST, "broadcasts")                                      \
    X(DEVICE_EXCEPTION, "devices' exceptions")                      \
    X(REFUSED, "answered 0x01")                                     \
    X(BUSY, "answered 0x06")                                        \
    X(NO_PATH, "answered 0x0A")                                     \
    X(NO_REPLY, "answered 0x0B")                                    \
    X(DEVICE_BUSY, "devices' own 0x06")                             \
    X(SOUND_SUCCESS, "sound line: answered")                        \
    X(CROWDED_OUT, "sound line: crowded out")                       \
    X(WAITED_AS_CONFIGURED, "sound line: failed by resync = wait")  \
    X(AWAITED_TEST, "sound line: failed while offline")             \
    X(NO_TIME, "sound line: no time to resync")                     \
    X(SERVED_AS_TRIAL, "sound line: spent on trials or silence")    \
    X(AWAITED_ANNOUNCED, "sound line: an announced reply was owed") \
    X(REFUSAL_IN_DOUBT, "sound line: 0x0B for a refused write")     \
    X(MET_WITH_SILENCE, "frames met with silence by habit")         \
    X(ACKNOWLEDGED, "acknowledged before the reply")                \
    X(REPEAT, "replies repeated")                                   \
    X(READ_IN_COMPANY, "reads sent beside other frames")            \
    X(WRITE_IN_COMPANY, "writes sent beside other frames")          \
    X(OUT_OF_ORDER, "replies ahead of earlier ones")                \
    X(RELABELLED, "replies relabelled")                             \
    X(WRONG_LENGTH, "requests of a wrong length")                   \
    X(IDLE_CLOSE, "idle ports closed")                              \
    X(LATE, "replies made late")                                    \
    X(LOST, "frames lost")                                          \
    X(IGNORED, "ignored while busy")                                \
    X(QUEUED, "queued while busy")                                  \
    X(DAMAGED, "frames damaged")                                    \
    X(CUT, "frames cut")                                            \
    X(JUNK, "bursts of junk")                                       \
    X(PIECE, "frames in batches")                                   \
    X(HELD_BACK, "long frames held back")                           \
    X(SENT_LATE, "frames that left late")                           \
    X(RATE_CHANGE, "changes of rate")                               \
    X(OFF_RATE, "replies at another rate")                          \
    X(ECHO, "echoes")                                               \
    X(COLLISION, "collisions")                                      \
    X(FOREIGN, "foreign frames")                                    \
    X(SECOND_MASTER, "second master's reads")                       \
    X(LAG, "devices lagging")                                       \
    X(DEATH, "devices dying")                                       \
    X(PORT_LOSS, "ports lost")                                      \
    X(REOPEN, "ports reopened")                                     \
    X(RELOAD, "reloads")                                            \
    X(CLOSE, "closed with work pending")                            \
    X(HALF_CLOSE, "half-closed")                                    \
    X(STALL, "masters not reading")                                 \
    X(BACKED_UP, "masters held back")                               \
    X(MOVED_ON, "masters moving on")                                \
    X(CORE_LATE_REPLY, "core: late replies")                        \
    X(CORE_PROBE, "core: probes")                                   \
    X(CORE_TIMED_RESYNC, "core: decisions by time")                 \
    X(CORE_RETRY, "core: retries")                                  \
    X(CORE_DOUBT, "core: given up in doubt")                        \
    X(CORE_SHARED, "core: shared reads")                            \
    X(CORE_HIT, "core: cache hits")                                 \
    X(CORE_REFRESH, "core: refreshes")                              \
    X(CORE_WIDENED, "core: widened reads")                          \
    X(CORE_WIDENING_REFUSED, "core: widenings undone")              \
    X(CORE_OVERDUE, "core: reads tried again early")                \
    X(CORE_ADVICE, "core: advice")                                  \
    X(CORE_OFFLINE, "core: devices offline")

enum event {
#define X(name, text) EVENT_##name,
    EVENTS(X)
#undef X
    EVENT_KINDS
};

/* What cuts a seed short. */
enum limit {
    LIMIT_GOOD_CRC,
    LIMIT_FIRST_REPEAT,
    LIMIT_OUTLASTED_SILENCE,
    LIMIT_TIME_ERRED,
    LIMIT_KINDS
};

struct coverage {
    uint64_t events[EVENT_KINDS];
    uint64_t limits[LIMIT_KINDS];
};

/* Adds what only the core can count. No check relies on these. */
void coverage_add_core(struct coverage *coverage, const struct gateway *gateway);

/* Returns how many kinds never occurred. */
unsigned coverage_print(const struct coverage *coverage);
