/* Asks one device on a serial port, with no gateway running: as the one master of a runtime with
 * one bus, so that the line's rules are the gateway's. Its calls block, and it opens the port at
 * the first exchange. What the core notices on the line goes to stderr. */
#pragma once

#include "src/cli/client/client.h"
#include "src/cli/command_line.h"
#include "src/cli/solo.h"

struct direct {
    struct array lines;        /* of its [bus] section */
    struct settings *settings; /* until the runtime takes them over */
    struct solo solo;
    const char *command;
    uint8_t unit;
    bool reply_is_owed;

    bool sent; /* as a client's */
    char error[CLIENT_ERROR_SIZE];
};

/* Sets a key of the bus; a later value replaces an earlier. */
void direct_set(struct direct *direct, struct command_line *line, const char *key,
                const char *value, bool by_set);

/* Checks those keys as a configuration's. `profile` may be NULL, and `timeout_us` 0. */
bool direct_prepare(struct direct *direct, struct command_line *line, uint8_t unit,
                    const char *profile, time_us timeout_us);

/* As client_exchange(), for one request. */
enum status direct_exchange(struct direct *direct, const struct pdu *request, struct pdu *reply);

/* Sends nothing, and hears late replies. */
void direct_listen(struct direct *direct, time_us until);

/* Harmless on a zeroed one. */
void direct_close(struct direct *direct);
