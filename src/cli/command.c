#include "src/cli/command.h"

#include "gateway/gateway.h"
#include "src/ini/values.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const char *default_path(void)
{
    const char *path = getenv("MBGATE_CONFIG");
    return path && path[0] ? path : DEFAULT_CONFIGURATION;
}

const char *default_configuration(void)
{
    return access(default_path(), F_OK) != 0 && errno == ENOENT ? NULL : default_path();
}

int no_configuration(const char *command, const char *other_way)
{
    return usage_error(command, "there is no %s; name a configuration with -c FILE%s",
                       default_path(), other_way);
}

bool take_unit(const char *command, const char *text, int *unit)
{
    struct arena arena = {0};
    struct source unheard = {.arena = &arena};
    unsigned number = 0;
    bool valid = parse_number(&(struct entry){&unheard, 0, "", text, false}, text, 0,
                              UNIT_COUNT - 1, &number);
    arena_free(&arena);
    if (!valid)
        usage_error(command, "--unit takes a number from 0 to 255, not \"%.63s\"", text);
    *unit = (int)number;
    return valid;
}

int usage_error(const char *command, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "mbgate %s: ", command);
    vfprintf(stderr, format, arguments);
    fprintf(stderr, "\nTry \"mbgate %s --help\".\n", command);
    va_end(arguments);
    return STATUS_USAGE;
}

/* For a flag that other programs have, the end of a sentence that names this command's; or "". */
static const char *advice_on_flag(const char *word, const struct option *options)
{
    static const struct {
        const char *foreign, *own, *advice;
    } flags[] = {
        {"--parity", "format", "; it is part of --format, such as --format 8E1"},
        {"--stopbits", "format", "; it is part of --format, such as --format 8N2"},
        {"--databits", "format", "; it is part of --format, such as --format 7E1"},
        {"--baudrate", "baud", "; the rate is --baud"},
        {"--port", "listen",
         "; masters connect to --listen HOST:PORT, and a serial port is --device"},
        {"--address", "slave", "; a device's address is --slave"},
    };
    size_t length = strcspn(word, "=");
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (strlen(flags[i].foreign) != length || strncmp(flags[i].foreign, word, length) != 0)
            continue;
        for (const struct option *option = options; option->name; option++)
            if (strcmp(option->name, flags[i].own) == 0)
                return flags[i].advice;
    }
    return "";
}

int next_option(int argc, char **argv, const char *letters, const struct option *options)
{
    /* Only the last word can lack its value, and musl then moves optind beyond the words. */
    const char *last = argv[argc - 1];
    int option = getopt_long(argc, argv, letters, options, NULL);
    if (option == ':')
        usage_error(argv[0], "%s needs a value", last);
    else if (option == '?' && optopt && strncmp(argv[optind - 1], "--", 2) != 0)
        usage_error(argv[0], "unknown option -%c", optopt);
    else if (option == '?')
        usage_error(argv[0], "unknown option %s%s", argv[optind - 1],
                    advice_on_flag(argv[optind - 1], options));
    return option == ':' ? '?' : option;
}

enum status end_at_option(int option, const char *help)
{
    if (option != 'h')
        return STATUS_USAGE;
    fputs(help, stdout);
    return STATUS_OK;
}
