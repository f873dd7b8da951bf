#include "src/base/log.h"

#include "src/base/clock.h"
#include "src/base/printable.h"

#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Like stderr itself, these belong to the process. */
static enum log_level threshold = LOG_LEVEL_INFO;
static unsigned long dropped;
static const char *file_path;
static _Thread_local FILE *problems;

void log_guard_stderr(void)
{
    int fd;
    do
        fd = open("/dev/null", O_RDWR);
    while (fd >= 0 && fd <= STDERR_FILENO);
    if (fd >= 0)
        close(fd);
}

static bool append_to_file(const char *path, const char *line, size_t length)
{
    int fd = open(path, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0644);
    if (fd < 0)
        return false;
    bool written = write(fd, line, length) == (ssize_t)length;
    close(fd);
    return written;
}

bool log_also_to(const char *path)
{
    file_path = append_to_file(path, "", 0) ? path : NULL;
    return file_path != NULL;
}

void log_copy_problems(FILE *copy)
{
    problems = copy;
}

void log_set_level(enum log_level level)
{
    threshold = level;
}

bool log_enabled(enum log_level level)
{
    return level <= threshold;
}

/* systemd names the stream that it gave us; a child that was redirected inherits the name. */
static bool goes_to_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!stream || fstat(STDERR_FILENO, &status) != 0)
        return false;
    char ours[48];
    snprintf(ours, sizeof ours, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static size_t put_prefix(char *line, size_t size, enum log_level level)
{
    static const struct {
        const char *name;
        int syslog;
    } levels[] = {{"error", 3}, {"warning", 4}, {"info", 6}, {"debug", 7}};
    if (goes_to_journal())
        return (size_t)snprintf(line, size, "<%d>", levels[level].syslog);

    char stamp[CLOCK_STAMP_SIZE];
    clock_stamp(stamp);
    return (size_t)snprintf(line, size, "%s %s: ", stamp, levels[level].name);
}

static bool emit(enum log_level level, const char *text)
{
    char line[LOG_LINE_MAX];
    size_t used = put_prefix(line, sizeof line, level);
    for (size_t left = strlen(text); left > 0 && used + 6 < sizeof line;) {
        size_t length = printable_length(text, left);
        if (length > 0) {
            memcpy(line + used, text, length);
            used += length;
        } else {
            used += (size_t)snprintf(line + used, sizeof line - used, "\\x%02X", (uint8_t)*text);
            length = 1;
        }
        text += length;
        left -= length;
    }
    line[used++] = '\n';
    if (file_path)
        append_to_file(file_path, line, used);
    struct pollfd out = {.fd = STDERR_FILENO, .events = POLLOUT};
    return poll(&out, 1, 0) == 1 && write(STDERR_FILENO, line, used) == (ssize_t)used;
}

__attribute__((format(printf, 2, 0))) static void
emit_formatted(enum log_level level, const char *format, va_list arguments)
{
    char text[LOG_LINE_MAX];
    if (dropped > 0) {
        snprintf(text, sizeof text, "%lu log lines were dropped: stderr was full", dropped);
        if (emit(LOG_LEVEL_WARNING, text))
            dropped = 0;
    }
    vsnprintf(text, sizeof text, format, arguments);
    dropped += !emit(level, text);
}

void log_write(enum log_level level, const char *format, ...)
{
    va_list arguments;
    if (problems && level <= LOG_LEVEL_WARNING) {
        char text[LOG_LINE_MAX];
        va_start(arguments, format);
        vsnprintf(text, sizeof text, format, arguments);
        va_end(arguments);
        printable_copy(text, sizeof text, text);
        fprintf(problems, "%s\n", text);
    }
    if (!log_enabled(level))
        return;
    va_start(arguments, format);
    emit_formatted(level, format, arguments);
    va_end(arguments);
}

void log_record(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    emit_formatted(LOG_LEVEL_INFO, format, arguments);
    va_end(arguments);
}
