#include "tools/mbsim/error.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static char cause[512];
static bool pending;

bool error_set(const char *format, ...)
{
    if (pending)
        return false;
    va_list arguments;
    va_start(arguments, format);
    // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it loses va_start between files
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    for (char *c = cause; *c; c++)
        if (iscntrl((unsigned char)*c))
            *c = '?';
    pending = true;
    return false;
}

bool error_pending(void)
{
    return pending;
}

const char *error_take(void)
{
    pending = false;
    return cause;
}

void *allocate(size_t size)
{
    void *memory = calloc(1, size);
    if (!memory) {
        fputs("mbsim: out of memory\n", stderr);
        exit(EXIT_FAILURE);
    }
    return memory;
}
