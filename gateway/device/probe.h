/* A probe is a request that changes nothing, and whose reply cannot be taken for the reply that is
 * in doubt. Once the device has answered a probe, it has passed over all that was sent before.
 *
 * The best probe is a read that the device is known to answer. Any other is a guess, since many
 * devices are silent to an address that they lack, to an odd count, or to the loopback. */
#pragma once

#include "gateway/match/ledger.h"

enum {
    PROBES_KNOWN = 3
};

/* All zeros is a device that has answered no read. */
struct probes {
    struct span known[PROBES_KNOWN]; /* It has answered these, whose replies differ in shape. */
    unsigned lost_guesses;           /* Each moves the next guess on to another candidate. */
    time_us guessed_at;     /* The last was lost then. Ten minutes later, all are new again. */
    unsigned spell_guesses; /* So many of them were lost in the present spell of doubt. */
};

enum probe_choice {
    PROBE_NONE,
    /* The device answers this probe, but also owes a reply of the same shape, so one probe will not
     * clear all the doubt. */
    PROBE_PARTIAL,
    PROBE_GUESSED,
    PROBE_KNOWN,
};

struct device;

/* The device has given the data that this read asks for. */
void probes_note_read(struct probes *probes, struct span span);
void probes_note_lost_guess(struct probes *probes, time_us now);

/* The silence that the last guess met has turned out to have another cause. */
void probes_excuse_guess(struct probes *probes);

/* Makes the best probe to send before `request`. Its reply differs from `wanted`, and should strike
 * off the ledger's entries up to the serial `in_doubt`. */
enum probe_choice probe_choose(const struct device *device, const struct ledger *ledger,
                               const struct pdu *request, const struct expected_reply *wanted,
                               uint64_t in_doubt, struct pdu *probe, time_us now);
