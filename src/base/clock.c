#include "src/base/clock.h"

#include <stdio.h>
#include <time.h>

static time_us read_us(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (time_us)now.tv_sec * SECONDS + now.tv_nsec / 1000;
}

time_us clock_now(void)
{
    return read_us(CLOCK_STEADY);
}

time_us clock_wall_us(time_us at)
{
    time_us wall_us = read_us(CLOCK_REALTIME);
    return wall_us - (clock_now() - at);
}

void clock_stamp(char stamp[CLOCK_STAMP_SIZE])
{
    clock_stamp_at(stamp, clock_now());
}

void clock_stamp_at(char stamp[CLOCK_STAMP_SIZE], time_us at)
{
    time_us wall_us = clock_wall_us(at);
    time_t seconds = (time_t)(wall_us / SECONDS);
    struct tm utc;
    size_t used = strftime(stamp, CLOCK_STAMP_SIZE, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &utc));
    snprintf(stamp + used, CLOCK_STAMP_SIZE - used, ".%03dZ",
             (int)(wall_us % SECONDS / MILLISECONDS));
}
