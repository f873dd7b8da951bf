/* Finds this machine's serial ports. None is opened, since that would move its control lines. */
#pragma once

#include "src/ini/arena.h"

#include <stdbool.h>

struct terminal {
    const char *path;   /* This is the name that best survives replugging. */
    const char *device; /* This is the kernel's name for it now. */
};

/* True for a serial port or a pty. The consoles of the machine itself do not count. */
bool path_is_terminal(const char *path);

/* Returns an array of struct terminal. It looks in /dev, or in $MBGATE_DEV_DIR. */
struct array terminals_list(struct arena *arena);
