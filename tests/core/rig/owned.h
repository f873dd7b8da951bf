/* Device 1 belongs to A, and after it to B. C and D are not listed. */
#pragma once

#include "tests/core/rig/rig.h"

#define OWNER_TIMEOUT_US (2 * SECONDS)
#define READ "01 03 00 02 00 01"
#define RUN "01 06 02 AA 00 17"
#define STOP "01 06 02 AA 00 16"
#define REFUSED "01 86 01"

extern struct partial_write on_lost[2];

/* Gives a device those owners, with STOP as its stop and its on_owner_lost. */
struct ownership_config *own_device(uint8_t address);
struct ownership_config *own(void);

time_us shows_life(enum who who); /* This returns when the master was answered. */
void writes(enum who who, const char *write);
void is_refused(enum who who);
unsigned rank(void); /* This is that of the client that has control, or 0. */
