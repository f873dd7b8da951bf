/* What the tests of the configuration and profile readers share. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "src/config/settings.h"

/* Five lines of a valid configuration, ending inside [bus a]. */
#define BASE "[listen main]\nbind = 127.0.0.1:502\n[bus a]\ndevice = /dev/a\nunits = 1-10\n"

/* A stream that starts empty, and what has been written to it since. */
FILE *capture(void);
const char *captured(void);

/* Parses the text as "test.ini", with its messages captured. The result lasts until the next call.
 * `accepted` fails the test on any error. */
const struct settings *parsed(const void *text, size_t length);
const struct settings *accepted(const char *text);

/* Writes a file in a directory that goes away at exit. The path lasts until the next call. */
const char *scratch_file(const char *name, const char *text);

void assert_contains(const char *text, const char *part);
