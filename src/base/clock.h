/* The program's clocks. The core and every timer go by the steady one; the time of day is only
 * ever shown. */
#pragma once

#include "gateway/base/time.h"

enum {
    CLOCK_STAMP_SIZE = 32
};

/* Unlike CLOCK_MONOTONIC, it runs on while the machine is suspended, so that what was cached or
 * queued before does not pass for fresh afterwards. */
#define CLOCK_STEADY CLOCK_BOOTTIME

time_us clock_now(void);

/* Microseconds since 1970 for a time that clock_now() gave. */
time_us clock_wall_us(time_us at);

/* The time of day in UTC, such as "2026-03-01T12:00:00.250Z". */
void clock_stamp(char stamp[CLOCK_STAMP_SIZE]);

/* The same for a time that clock_now() gave. */
void clock_stamp_at(char stamp[CLOCK_STAMP_SIZE], time_us at);
