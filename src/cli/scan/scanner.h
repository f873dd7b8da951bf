/* Asks on the port that is scanned, as the one master of a runtime with one bus. Its calls block.
 * Once one has failed, `status` says so and the rest do nothing. */
#pragma once

#include "src/cli/scan/findings.h"
#include "src/cli/solo.h"
#include "src/io/tty.h"

struct scanner {
    struct scan *scan;
    enum status status;
    struct solo solo;
    unsigned blocked;   /* requests in a row that could not be sent */
    bool bears_closing; /* A connection that the device closes does not end the scan. */
    time_us timeout_us;
    unsigned retries;
    char remarks[REASON_SIZE]; /* what the driver did not take */

    /* Since the port was last opened: */
    bool sends_no_probe;
    bool was_closed;         /* by the device, during a request */
    struct unit_set heard;   /* addresses from which a reply came, however late */
    struct unit_set garbled; /* those whose reply may have been damaged or drowned */
    time_us slowest_us;      /* from a request to the end of its reply */
    time_us response_us;     /* the same, for the last reply */
};

void scanner_create(struct scanner *scanner, struct scan *scan);
void scanner_destroy(struct scanner *scanner);

/* False after a failure or a signal. */
bool scanner_is_running(const struct scanner *scanner);

/* Opens the port afresh, knowing nothing of any device. */
bool scanner_open(struct scanner *scanner, struct line_setting setting, time_us timeout_us,
                  unsigned retries);

/* Changes the timeout, and keeps the port open. */
void scanner_set_timeout(struct scanner *scanner, time_us timeout_us);

/* Until the port is next opened, no probe is sent, since that may be something other than a read.
 * A late reply can then pass for another. */
void scanner_stop_probing(struct scanner *scanner);

/* True if the device at `address` gave a reply or an exception to this very request. */
bool scanner_ask(struct scanner *scanner, unsigned address, const struct pdu *request,
                 struct pdu *reply);

/* Sends nothing, and hears late replies. */
void scanner_listen(struct scanner *scanner, time_us duration_us);
