/* One run of `mbgate scan`: what it was asked to do, and what it has found. It sends only reads. */
#pragma once

#include "src/base/exit_status.h"
#include "src/cli/scan/progress.h"
#include "src/config/settings.h"

#include <strings.h>

enum {
    MODBUS_PORT = 502,
    SOLARMAN_PORT = 8899,
    SCAN_PROBES_MAX = 8,
    SCAN_KEYS_MAX = 9,
    IDENTITY_OBJECTS = 3, /* vendor, product and revision */
    IDENTITY_SIZE = PDU_MAX,
    IDENTITY_REQUESTS_MAX = IDENTITY_OBJECTS
};

struct line_setting {
    unsigned baud;      /* 0 while unknown */
    const char *format; /* NULL while unknown */
};

static inline bool line_setting_equal(struct line_setting a, struct line_setting b)
{
    return a.baud == b.baud && strcasecmp(a.format, b.format) == 0;
}

struct finding {
    bool present;
    struct line_setting setting; /* on a serial port */
    struct span probe;           /* the read that it answered */
    uint8_t exception;           /* or 0 if it gave data */
    time_us response_us;
    bool asked_identity, is_sunspec;
    char identity[IDENTITY_OBJECTS][IDENTITY_SIZE]; /* printable ASCII; may be empty */
};

struct scan {
    struct unit_set wanted;
    bool has_named_units;                /* Otherwise all are wanted. */
    struct span probes[SCAN_PROBES_MAX]; /* each goes to those that ignored the ones before */
    size_t probe_count;
    time_us timeout_us; /* or 0 for the default */

    /* On a serial port: */
    const char *device; /* or NULL */
    enum framing_kind framing;
    struct line_setting setting; /* as given; then the one being tried */
    bool all_rates;              /* go on through the other settings */
    bool echo;
    bool listens;     /* to another master, and sends nothing */
    bool heard_bytes; /* then: the line was not silent */
    struct bus_key {
        const char *key, *value;
    } keys[SCAN_KEYS_MAX]; /* more lines for its [bus] section */
    size_t key_count;

    /* Or on the network, where `framing` and `keys` apply too: */
    struct endpoint endpoint;
    bool has_connect_delay;        /* It is among the keys. */
    time_us connect_delay_us;      /* Otherwise the device has been found to need this one, */
    char logger[ADVICE_VALUE_MAX]; /* and a Solarman stick has given this serial number. */

    /* Or on a running gateway's bus, whose console has started the scan: */
    bool is_relayed;
    struct unit_set known; /* These are known to answer, and are left alone. */

    struct progress progress;
    struct finding findings[UNIT_COUNT];
    struct heard_block blocks[HEARD_BLOCKS_MAX]; /* if it listens: what is read, in order */
    size_t block_count;
};

/* From now on the first SIGINT or SIGTERM only makes scan_interrupted() true. */
void scan_catch_signals(void);
bool scan_interrupted(void);

/* These leave their findings in `scan`, even when they fail, and write why they do to stderr.
 * Finding nothing is no failure. */
enum status scan_port(struct scan *scan);
enum status scan_by_ear(struct scan *scan);
enum status scan_network(struct scan *scan);
enum status scan_relayed(struct scan *scan);

/* The wanted addresses that have not answered yet. */
struct unit_set scan_missing(const struct scan *scan);
unsigned scan_found(const struct scan *scan);
unsigned unit_set_count(const struct unit_set *set);

/* Records that the device at `address` has answered. */
void scan_note(struct scan *scan, unsigned address, struct span probe, const struct pdu *reply,
               time_us response_us);

/* Returns false if nothing came. */
typedef bool scan_asker(void *context, unsigned address, const struct pdu *request,
                        struct pdu *reply);

/* Asks each device that is new for SunSpec's marker, and for function 43's basic objects. */
void scan_identify(struct scan *scan, scan_asker *ask, void *context);
