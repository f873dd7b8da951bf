/* A Linux serial port: opening, locking, line settings, and the questions that a driver can
 * answer without blocking. */
#pragma once

#include "src/config/settings.h"

enum {
    REASON_SIZE = 320
};

struct tty_errors {
    unsigned framing, parity, overrun;
};

/* Returns a locked, raw, non-blocking descriptor; or -1, with the cause and its cure in `reason`.
 * On success `reason` lists the settings that the driver did not take, or is empty. */
int tty_open(const struct serial_settings *settings, bool echo, char reason[REASON_SIZE]);

/* Call before closing: unlocks it, and drops unsent bytes, which close() would wait for. */
void tty_release(int fd);

bool tty_set_rts(int fd, bool on);

/* False while the driver says that bits are still going out; true if it cannot tell. */
bool tty_has_sent_all(int fd);

/* The driver's running totals. False if it keeps none. */
bool tty_count_errors(int fd, struct tty_errors *errors);
