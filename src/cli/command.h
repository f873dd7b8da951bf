/* The subcommands. Each gets its own name as argv[0], and returns an exit status. */
#pragma once

#include "src/base/exit_status.h"

#include <getopt.h>
#include <stdbool.h>

/* Manuals say "slave" for what Modbus TCP calls a unit, so every command takes both words. */
/* clang-format off */
#define UNIT_OPTIONS(letter) \
    {"unit", required_argument, NULL, letter}, {"slave", required_argument, NULL, letter}
/* clang-format on */

int command_run(int argc, char **argv);
int command_setup(int argc, char **argv);
int command_check(int argc, char **argv);
int command_reload(int argc, char **argv);
int command_status(int argc, char **argv);
int command_monitor(int argc, char **argv);
int command_mbusd(int argc, char **argv);
int command_scan(int argc, char **argv);
int command_import(int argc, char **argv);
int command_read(int argc, char **argv);
int command_write(int argc, char **argv);

#define DEFAULT_CONFIGURATION "/etc/mbgate/mbgate.ini"

/* The file for a command without -c: $MBGATE_CONFIG, or the default. The second gives NULL if that
 * does not exist. */
const char *default_path(void);
const char *default_configuration(void);

/* The complaint for that case. `other_way` ends the sentence. Returns STATUS_USAGE. */
int no_configuration(const char *command, const char *other_way);

/* Reads the value of --unit or --slave. Returns false after a usage error. */
bool take_unit(const char *command, const char *text, int *unit);

/* Writes "mbgate COMMAND: ..." and a pointer to --help on stderr. Returns STATUS_USAGE. */
__attribute__((format(printf, 2, 3))) int usage_error(const char *command, const char *format, ...);

/* getopt_long() with errors in the form above. `letters` starts with ":". Returns '?' after one. */
int next_option(int argc, char **argv, const char *letters, const struct option *options);

/* Ends a command at the option 'h', by printing `help`, or at '?'. Returns the exit status. */
enum status end_at_option(int option, const char *help);
