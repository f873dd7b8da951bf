#include "src/report/history.h"

#include "src/loop/loop.h"
#include "src/report/printable.h"

#include <time.h>

void history_add(struct history *history, enum fault_kind kind, const char *text, time_us now)
{
    struct past_fault *fault = &history->faults[history->count++ % HISTORY_FAULTS];
    fault->kind = kind;
    fault->at = now;
    printable_copy(fault->text, sizeof fault->text, text);
}

time_us history_wall_us(time_us at)
{
    struct timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    return (time_us)wall.tv_sec * SECONDS + wall.tv_nsec / 1000 - (clock_now() - at);
}
