/* A command that opens a port itself is the one master of a runtime with one bus. So the line has
 * the gateway's rules. These calls block. */
#pragma once

#include "src/runtime/runtime.h"

struct solo {
    struct runtime runtime;
    struct tap tap;
    struct master *master; /* This is NULL until the first start. */
    struct master_context owner;
    /* This is asked after each turn of the loop, at least ten times a second. False ends any wait.
     */
    bool (*goes_on)(struct solo *solo);
};

/* Logs why it fails. `tap` gives the functions that hear of the line. */
bool solo_open(struct solo *solo, struct tap tap, bool (*goes_on)(struct solo *solo));
void solo_close(struct solo *solo);

/* Takes over `settings`, opens their bus, and waits out its connect_delay. The port may be down
 * afterwards. Anything that was started before must have been reset. Logs why it fails. */
bool solo_start(struct solo *solo, struct settings *settings, const char *name);

/* Takes over other settings for the same bus. Logs why it fails. */
bool solo_reconfigure(struct solo *solo, struct settings *settings);

/* Returns the request, which the caller releases. It has its answer unless the wait was ended. */
struct request *solo_ask(struct solo *solo, uint8_t unit, const struct pdu *pdu);

/* Sends nothing, and hears late replies. */
void solo_listen(struct solo *solo, time_us until);

static inline const struct port *solo_port(const struct solo *solo)
{
    return runtime_port(&solo->runtime, 0);
}
