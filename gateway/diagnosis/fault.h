/* Everything that can go wrong, by cause. Each fault is counted on its device, its bus and the
 * gateway. The observer hears of the first, then of at most one a minute for each cause and place,
 * with the number in between. It hears of every change of state, such as going offline. */
#pragma once

#include "gateway/config.h"

#define FAULT_REPEAT_US (60 * SECONDS)
enum {
    FAULT_TEXT_MAX = 512
};

enum fault_kind {
    /* Of a device. */
    FAULT_TIMEOUT,
    FAULT_DAMAGED,
    FAULT_LATE_REPLY,
    FAULT_WRONG_SIZE,
    FAULT_WRONG_ACKNOWLEDGEMENT,
    FAULT_WRONG_ADDRESS,
    FAULT_WRONG_TRANSACTION,
    FAULT_WRONG_LENGTH,
    FAULT_WRONG_SHAPE,
    FAULT_WRONG_CRC_ORDER,
    FAULT_ALWAYS_DAMAGED,
    FAULT_LOST_FRAME,
    FAULT_OVERDUE,
    FAULT_NEEDS_PAUSE,
    FAULT_REPEAT,
    FAULT_DUPLICATE, /* a repeat that its transaction ID gives away */
    FAULT_DEVICE_BUSY,
    FAULT_FAR_SILENCE,
    FAULT_PROBE_UNANSWERED,
    FAULT_DOUBT,
    FAULT_WIDENING_REFUSED,
    FAULT_NO_CACHE_MEMORY,
    FAULT_OFFLINE,
    FAULT_ONLINE, /* the end of FAULT_OFFLINE */
    FAULT_KNOWN_OFFLINE,
    FAULT_NOT_HEARD,
    FAULT_UNPAIRED,
    FAULT_OWNER_CHANGED,
    FAULT_OWNER_LOST,
    FAULT_FALLBACK_OVER,
    FAULT_FALLBACK_REFUSED,
    FAULT_DEVICE_KINDS,
    /* Of a bus. */
    FAULT_JUNK = FAULT_DEVICE_KINDS,
    FAULT_FOREIGN,
    FAULT_ECHO,
    FAULT_NO_ECHO,
    FAULT_NEVER_QUIET,
    FAULT_BUSY,
    FAULT_PORT_DOWN,
    FAULT_PORT_LOST,
    FAULT_PORT_STALLED,
    FAULT_UART_ERRORS,
    FAULT_ODD_LENGTH,
    FAULT_BUS_KINDS,
    /* Of a master. */
    FAULT_UNMAPPED = FAULT_BUS_KINDS,
    FAULT_REFUSED,
    FAULT_NOT_OWNER,
    FAULT_WRITE_IGNORED,
    FAULT_BROADCAST_READ,
    FAULT_NOT_MODBUS_TCP,
    FAULT_RTU_ON_TCP,
    FAULT_UNFINISHED,
    FAULT_MASTER_NOISE,
    FAULT_MASTER_ECHO,
    FAULT_MASTER_GAVE_UP,
    FAULT_MASTER_OVERRUN,
    FAULT_TABLE_FULL,
    FAULT_EVICTED,
    FAULT_HANDSHAKE,
    FAULT_KINDS,
};

/* What else is known about a fault, where that changes what should be done about it. */
enum fault_hint {
    HINT_NONE,
    HINT_ONLY_JUNK,
    HINT_WAS_ANSWERING,
    HINT_NEW_REQUEST,
    HINT_ONE_OF_SEVERAL,
    HINT_SOON_AFTER_TRAFFIC,
    HINT_ONE_DEVICE,
    HINT_LEFT_BEFORE_ANSWER,
    HINT_LEFT_IN_QUEUE,
    HINT_MAY_BE_BROADCAST,
    HINT_NOT_HEARD,
    HINT_ALWAYS_IGNORED,
    HINT_TIMEOUT_IS_LEARNT,
    HINT_LONG_AFTER,
    HINT_LATE_MISFIT,
    HINT_NO_RULE_FITS,
    HINT_NEIGHBOUR_REFUSES,
    HINT_BEHIND_TIMEOUTS,
    HINT_COUNT,
};

struct fault {
    enum fault_kind kind;
    enum fault_hint hint;
    struct bus *bus;             /* for faults of a bus or a device */
    struct device *device;       /* for faults of a device */
    const struct master *master; /* who asked, where that is known */
    const struct peer *peer;     /* or who would have, if it had become a master */
    const struct pdu *request;
    const char *detail;
    /* A delay, a unit ID, an address or a size; with `peer`, any number for the cause. */
    int64_t value;
    time_us other_us;        /* a second duration */
    struct length_rule rule; /* for FAULT_WRONG_SHAPE */
    uint64_t repeats;        /* filled in: how many went unreported since the last */
};

struct fault_tally {
    uint64_t count, reported;
    time_us quiet_until;
    time_us last_at; /* kept only in the gateway's own tallies */
};

/* A master's faults have no lasting place, so they are limited by cause, host and listener. While
 * this many such sources are being kept quiet, any further one's faults are only counted. */
enum {
    FAULT_SOURCES_MAX = 16
};

struct fault_source {
    uint64_t key;
    struct fault_tally tally;
};

struct gateway;

void fault_report(struct gateway *gateway, struct fault fault, time_us now);

/* A lasting identifier, such as "late_reply". */
const char *fault_name(enum fault_kind kind);

/* False for news that is part of normal running. */
bool fault_is_warning(enum fault_kind kind);

/* One line for an installer: where, what, and the setting that would mend it. */
void fault_describe(const struct fault *fault, char text[FAULT_TEXT_MAX]);

/* Says what would make room on a full bus with this wire. */
const char *fault_remedy_for_load(const struct wire_config *wire);

/* A rule as `reply_length` takes it. */
enum {
    LENGTH_RULE_TEXT_MAX = 24
};
void length_rule_describe(struct length_rule rule, char text[LENGTH_RULE_TEXT_MAX]);
