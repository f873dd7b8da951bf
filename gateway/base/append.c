#include "gateway/base/append.h"

#include <stdio.h>
#include <string.h>

bool append_vformat(char *text, size_t size, const char *format, va_list arguments)
{
    size_t used = strlen(text);
    return (size_t)vsnprintf(text + used, size - used, format, arguments) < size - used;
}

bool append_format(char *text, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    bool whole = append_vformat(text, size, format, arguments);
    va_end(arguments);
    return whole;
}
