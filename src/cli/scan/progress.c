#include "src/cli/scan/progress.h"

#include "src/base/clock.h"
#include "src/cli/scan/events.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define TERMINAL_PERIOD_US (100 * MILLISECONDS)
#define FILE_PERIOD_US (5 * SECONDS)
#define PACE_KNOWN_US (1 * SECONDS)
#define WIPE_LINE "\r\033[K"

void progress_clear(struct progress *progress)
{
    if (progress->line_open)
        fputs(WIPE_LINE, stderr);
    progress->line_open = false;
}

void progress_begin(struct progress *progress, int64_t total, int64_t later, const char *format,
                    ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(progress->stage, sizeof progress->stage, format, arguments);
    va_end(arguments);
    progress->done = 0;
    progress->total = total;
    progress->later = later;
    progress->started_at = clock_now();
    progress->shown_at = LONG_AGO;
}

/* Returns 0 while the pace is not known. */
static unsigned seconds_left(const struct progress *progress, time_us elapsed_us)
{
    if (progress->done == 0 || elapsed_us < PACE_KNOWN_US)
        return 0;
    double work_left = (double)(progress->total - progress->done + progress->later);
    return (unsigned)(work_left / (double)progress->done * (double)elapsed_us / SECONDS) + 1;
}

static void show(struct progress *progress, const char *step, unsigned seconds)
{
    int percent = (int)(100 * progress->done / progress->total);
    if (progress->tells_events) {
        event_tell("progress", json_pack("{ss++ si si}", "stage", progress->stage, ": ", step,
                                         "percent", percent, "seconds_left", (int)seconds));
        return;
    }
    progress_clear(progress);
    fprintf(stderr, "%s: %s, %d%%", progress->stage, step, percent);
    if (seconds > 0)
        fprintf(stderr, ", %u:%02u left", seconds / 60, seconds % 60);
    if (!(progress->line_open = isatty(STDERR_FILENO)))
        fputc('\n', stderr);
}

void progress_step(struct progress *progress, int64_t work, const char *format, ...)
{
    time_us now = clock_now();
    time_us period_us = progress->tells_events || isatty(STDERR_FILENO) ? TERMINAL_PERIOD_US
                        : progress->shown_at - progress->started_at < PACE_KNOWN_US
                            ? PACE_KNOWN_US
                            : FILE_PERIOD_US;
    if (!progress->quiet && now - progress->shown_at >= period_us) {
        char step[sizeof progress->stage];
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(step, sizeof step, format, arguments);
        va_end(arguments);
        show(progress, step, seconds_left(progress, now - progress->started_at));
        progress->shown_at = now;
    }
    progress->done += work;
}

void progress_say(struct progress *progress, const char *format, ...)
{
    if (progress->quiet)
        return;
    progress_clear(progress);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
}

void progress_warn(struct progress *progress, const char *format, ...)
{
    progress_clear(progress);
    fputs(progress->tells_events ? "" : "mbgate scan: ", stderr);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
}
