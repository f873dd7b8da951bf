/* The log: one line per message, on stderr. Whatever is not printable UTF-8 is escaped, so text
 * from outside can neither forge a line nor steer a terminal. Under systemd each line carries its
 * level in the journal's notation. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG
};

enum {
    LOG_LINE_MAX = 1024
};

/* Puts /dev/null in place of any standard descriptor that is closed. Otherwise a port or a socket
 * could get its number, and the log with it. */
void log_guard_stderr(void);

/* Appends every line to this file as well. It is opened for each, so it can be rotated. False,
 * with errno set, if it cannot be written. `path` must outlive the logging. */
bool log_also_to(const char *path);

/* Until it is called with NULL, this thread's errors and warnings also go to `copy`, bare. */
void log_copy_problems(FILE *copy);

void log_set_level(enum log_level level);
bool log_enabled(enum log_level level);

/* Never blocks: while stderr is full, lines are dropped, and counted in the next one. */
__attribute__((format(printf, 2, 3))) void log_write(enum log_level level, const char *format, ...);

/* The same at the level of information, whatever level is set: the user has asked for this line. */
__attribute__((format(printf, 1, 2))) void log_record(const char *format, ...);

#define log_error(...) log_write(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_LEVEL_DEBUG, __VA_ARGS__)
