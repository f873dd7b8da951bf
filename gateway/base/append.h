/* Building a line of text piece by piece in a buffer of fixed size. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>

/* Adds to the string in `text`, a buffer of `size` bytes. False if the piece had to be cut. */
__attribute__((format(printf, 3, 4))) bool append_format(char *text, size_t size,
                                                         const char *format, ...);
__attribute__((format(printf, 3, 0))) bool append_vformat(char *text, size_t size,
                                                          const char *format, va_list arguments);
