#include "tools/benchmark/tool.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void tool_fail(const char *format, ...)
{
    fprintf(stderr, "%s: ", program_invocation_short_name);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    exit(2);
}

int64_t tool_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

void tool_sleep_until(int64_t deadline_ns)
{
    struct timespec deadline = {deadline_ns / NS_PER_S, deadline_ns % NS_PER_S};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) == EINTR)
        continue;
}

int tool_number(const char *name, const char *text, int least, int most)
{
    char *end = NULL;
    long number = text ? strtol(text, &end, 10) : 0;
    if (!text || end == text || *end != '\0' || number < least || number > most)
        tool_fail("%s takes a number from %d to %d", name, least, most);
    return (int)number;
}

void *tool_grow(void *items, size_t count, size_t item_size)
{
    if (count & (count - 1))
        return items; /* the capacity is the next power of two */
    items = reallocarray(items, count ? 2 * count : 1, item_size);
    if (!items)
        tool_fail("out of memory");
    return items;
}
