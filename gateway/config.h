/* What the core is told: resolved settings with every default filled in. The caller builds and
 * checks them, and keeps them alive and unchanged while a gateway uses them. */
#pragma once

#include "gateway/modbus/pattern.h"
#include "gateway/modbus/uart_setting.h"

#include <string.h>

enum {
    UNIT_COUNT = 256, /* unit IDs, and addresses on a bus */
    BUSES_MAX = 128,
    NAME_SIZE = 64, /* with the terminating zero */
    LENGTH_RULES_MAX = 8,
    OWNERS_MAX = 8,
    MERGE_RANGES_MAX = 64,
    IN_FLIGHT_MAX = 64,
};

struct unit_set {
    uint8_t bits[UNIT_COUNT / 8];
};

struct cache_range {
    struct span span;
    time_us age_us;
    bool keep;
};

/* A reply to `function` has `base` PDU bytes, plus the value of byte `count_at` unless that is 0
 * (byte 0 is the function code). */
struct length_rule {
    uint8_t function, base, count_at;
};

struct ownership_config {
    const char *const *owners; /* names of client rules, highest first */
    size_t owner_count;
    time_us timeout_us;
    const struct partial_write *on_lost; /* at most MASTER_WINDOW */
    size_t on_lost_count;
    uint8_t unit; /* The writes of `on_lost` are logged under this unit ID. */
};

enum resync {
    RESYNC_PROBE,
    RESYNC_WAIT,
    RESYNC_OFF
};

/* A learnt timeout lies between these. Common masters give up after 3 s. */
#define TIMEOUT_LEAST_US (500 * MILLISECONDS)
#define TIMEOUT_LONGEST_US (2700 * MILLISECONDS)
#define LATE_WINDOW_USUAL_US (10 * SECONDS)

enum timeout_kind {
    TIMEOUT_FIXED,
    TIMEOUT_AUTO,   /* A read whose reply is overdue is tried again before timeout_us. */
    TIMEOUT_LEARNT, /* timeout_us is TIMEOUT_LEAST_US, and a slow device gets more. */
};

struct device_config {
    char name[NAME_SIZE];     /* may be empty */
    struct uart_setting uart; /* on a serial bus, if it differs from the port's; else all zeros */
    time_us timeout_us;
    enum timeout_kind timeout_kind;
    time_us gap_us;         /* the core never goes below t3.5, whatever this says */
    time_us interval_us;    /* or 0 */
    time_us max_silence_us; /* or 0 */
    time_us late_window_us; /* or 0, for LATE_WINDOW_USUAL_US unless silence ends the doubt */
    time_us settle_us;      /* for this long after a write, what it wrote is not cached */
    unsigned retries;
    unsigned max_read; /* registers, 1-125; a read of bits may take 16 times as many */
    bool share_reads;
    enum resync resync;
    enum probe_kind {
        PROBE_AUTO,
        PROBE_LOOPBACK,
        PROBE_READ
    } probe;
    struct span probe_span; /* for PROBE_READ */

    /* For devices that bend the protocol. Each weakens one check on replies. */
    bool any_byte_count;      /* a read's reply may hold more or less data than was asked for */
    bool any_acknowledgement; /* a write's reply need not repeat its address and value */
    bool any_reply_address;   /* a reply may come from another address or unit ID */
    bool any_transaction_id;  /* a Modbus TCP reply may carry a wrong transaction ID */
    bool any_length;     /* a Modbus TCP reply's length is its PDU's, whatever the header says */
    bool wide_registers; /* a read may bring four bytes a register */
    struct length_rule length_rules[LENGTH_RULES_MAX];
    size_t length_rule_count;

    /* These describe a device's habit exactly, and weaken nothing. */
    bool crc_high_first;
    bool has_reply_address; /* its replies come from `reply_address`, and not from its own */
    uint8_t reply_address;
    bool writes_many; /* function 6 is sent as 16, and 5 as 15 */
    bool retry_busy;  /* a read that gets exception 6 is tried again */
    struct id_range {
        unsigned first, count; /* a count of 0 leaves the choice to the gateway */
    } transaction_ids;

    const struct cache_range *cache; /* sorted by table, then address; none overlap */
    size_t cache_count;
    const struct span *merges; /* reading these has no side effect */
    size_t merge_count;
    const struct pattern *stops; /* from its profile */
    size_t stop_count;
    struct ownership_config ownership;
    const struct span *skip_unchanged;
    size_t skip_count;
};

struct bus_config {
    char name[NAME_SIZE];
    const char *port; /* its path or HOST:PORT; with the framing, what identifies it on a reload */
    struct wire_config wire;
    time_us max_wait_us;
    /* So many frames may be under way at once, on FRAMING_MBAP alone. 0 counts as 1. */
    unsigned in_flight;
    unsigned addresses; /* The port has so many network addresses to try in turn. 0 counts as 1. */
    time_us connect_delay_us;
    time_us idle_timeout_us; /* a connection unused for this long is closed; or 0 */
    time_us pause_after_timeout_us;
    time_us broadcast_pause_us;
    bool listens;       /* another master has the line, and nothing is sent */
    time_us max_age_us; /* A listening bus serves no value that is older than this. */
    bool broadcast; /* address 0 is a broadcast; it needs an entry in `devices` like any other */
    /* By address; NULL where no unit ID or listener leads. Entries may share one configuration. */
    const struct device_config *devices[UNIT_COUNT];
};

static inline unsigned config_in_flight(const struct bus_config *bus)
{
    return bus->in_flight > 1 ? bus->in_flight : 1;
}

/* Returns the time that the longest frame of this device takes on the wire. */
time_us config_longest_frame_us(const struct bus_config *bus, const struct device_config *device);

/* Returns the most that one try takes besides its timeout and its reply. */
time_us config_try_overhead_us(const struct bus_config *bus, const struct device_config *device);

/* Returns the most that all tries of a read take. With max_wait, that is the longest wait for an
 * answer, which a learnt timeout never exceeds. */
time_us config_all_tries_us(const struct bus_config *bus, const struct device_config *device);

struct route {
    int bus; /* an index into `buses`, or NONE */
    uint8_t address;
};

struct listener_config {
    char name[NAME_SIZE];
    struct wire_config wire;
    int bus;                   /* every unit ID goes straight to this bus; or NONE */
    int default_unit;          /* what 0 and 255 mean; or NONE */
    struct unit_set units;     /* IDs outside this set count as unmapped here */
    bool silent_failure;       /* send nothing in place of the gateway's own 0x06, 0x0A and 0x0B */
    bool broadcast_reply;      /* acknowledge a broadcast once it is sent */
    bool needs_own_rule;       /* only an access rule that names it matches its masters */
    time_us reply_deadline_us; /* for a serial master */
};

/* IPv4 addresses are held in their IPv6-mapped form, with 96 added to the prefix. */
struct network {
    uint8_t address[16];
    unsigned prefix_bits;
};

static inline bool network_contains(const struct network *network, const uint8_t address[16])
{
    unsigned whole = network->prefix_bits / 8;
    unsigned rest = network->prefix_bits % 8;
    return memcmp(address, network->address, whole) == 0 &&
           (rest == 0 || (address[whole] ^ network->address[whole]) >> (8 - rest) == 0);
}

enum priority {
    PRIORITY_HIGH,
    PRIORITY_NORMAL,
    PRIORITY_LOW,
    PRIORITY_COUNT
};

/* A master matches if it meets each of the three lists that is not empty. */
struct client_rule {
    char name[NAME_SIZE];
    const struct network *from;
    size_t from_count;
    const char *const *roles;
    size_t role_count;
    const char *const *listeners; /* names */
    size_t listener_count;

    struct unit_set units; /* all 256 unless limited */
    bool read_only;
    bool ignores_writes; /* Writes of functions 5, 6, 15 and 16 are acknowledged, and dropped. */
    const struct span *writable; /* if there are any, nothing else may be written */
    size_t writable_count;
    enum priority priority;
};

struct gateway_config {
    const struct bus_config *buses;
    size_t bus_count;
    const struct listener_config *listeners;
    size_t listener_count;
    const struct client_rule *clients; /* in the order of matching */
    size_t client_count;
    struct route units[UNIT_COUNT];
    struct unit_set virtual_units; /* answered by the overlay; they have no route */
    int status_unit;               /* or NONE */
    const char *version;           /* what the status unit reports */
};
