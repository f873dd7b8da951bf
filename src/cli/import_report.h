/* Prints what an import gave: the profile to stdout, and all else to stderr. */
#pragma once

#include "src/cli/command_line.h"
#include "src/import/result.h"

/* In the command to try next, this stands where the user has to choose an answer. */
#define IMPORT_BLANK "CHOOSE"

/* `name` starts each message. Returns true if there was a profile. */
bool import_report(struct command_line *line, const char *name, const struct import_result *result,
                   bool writable);
