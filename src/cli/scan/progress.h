/* How far a scan has come, on stderr: one line that rewrites itself on a terminal, and otherwise a
 * line every few seconds. Work is counted in any unit; the time left follows from the pace. */
#pragma once

#include "gateway/base/time.h"

#include <stdbool.h>

struct progress {
    bool quiet, tells_events;
    bool line_open;
    char stage[96];
    int64_t done, total, later;
    time_us started_at, shown_at;
};

/* Starts a stage of `total` work, after which `later` more is known to come. */
__attribute__((format(printf, 4, 5))) void progress_begin(struct progress *progress, int64_t total,
                                                          int64_t later, const char *format, ...);

/* Names the next step, of so much work. */
__attribute__((format(printf, 3, 4))) void progress_step(struct progress *progress, int64_t work,
                                                         const char *format, ...);

/* A line that stays. progress_say() is for news, and obeys `quiet`. */
__attribute__((format(printf, 2, 3))) void progress_say(struct progress *progress,
                                                        const char *format, ...);
__attribute__((format(printf, 2, 3))) void progress_warn(struct progress *progress,
                                                         const char *format, ...);

/* Wipes the line that rewrites itself. */
void progress_clear(struct progress *progress);
