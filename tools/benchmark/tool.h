/* What the benchmark's small programs share. They end at the first error. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define NS_PER_US INT64_C(1000)
#define NS_PER_MS INT64_C(1000000)
#define NS_PER_S INT64_C(1000000000)

/* Prints the cause, and exits with status 2. */
__attribute__((format(printf, 1, 2))) _Noreturn void tool_fail(const char *format, ...);

/* CLOCK_MONOTONIC, which mbsim reads too. */
int64_t tool_now_ns(void);
void tool_sleep_until(int64_t deadline_ns);

/* `name` is for the error message; `text` may be NULL. */
int tool_number(const char *name, const char *text, int least, int most);

/* Makes room for one more in an array of `count` items that only this function has allocated. */
void *tool_grow(void *items, size_t count, size_t item_size);
