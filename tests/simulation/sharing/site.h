/* What the simulations of masters that share a device have in common: a gateway configured from
 * text, in simulated time, and a loop over seeds.
 *
 *     simulation_NAME [SEEDS]       runs so many
 *     simulation_NAME FIRST LAST    runs these
 *     simulation_NAME --seed N      runs one, and prints what happens */
#pragma once

#include "src/config/settings.h"
#include "tests/simulation/random.h"

#define MS MILLISECONDS

extern struct site {
    uint64_t seed;
    bool verbose;
    struct random random;
    time_us now;
    struct settings *settings;
    struct gateway *gateway;
    struct bus *bus;
    time_us deadline; /* the bus's */
} site;

/* Starts the gateway with its port up, or reloads it. */
void site_configure(const char *text, struct observer observer);

/* A master on the configuration's listener with this index. */
struct master *site_connect(size_t listener, void *owner);

/* Written without the core's own framings. Returns the length. */
size_t site_encode(bool ascii, uint8_t address, const struct pdu *pdu, uint8_t bytes[FRAME_MAX]);

void site_show(const char *what, const uint8_t *bytes, size_t length);
__attribute__((noreturn, format(printf, 1, 2))) void site_fail(const char *format, ...);

/* Something that a run is there to exercise. A whole run fails if it never happened. */
struct tally {
    const char *name;
    uint64_t count;
};

int site_main(int argc, char **argv, unsigned seeds, void (*run)(void), struct tally *tallies,
              size_t tally_count);
