#include "src/cli/command.h"
#include "src/ini/source.h"
#include "src/services/daemon.h"

#include <stdlib.h>
#include <string.h>

static const char help[] =
    "Usage: mbgate run [-c FILE]\n"
    "       mbgate run --device PATH [OPTION]...\n"
    "\n"
    "Serves in the foreground, logging to stderr. mbgate reload or SIGHUP reloads;\n"
    "SIGTERM stops.\n"
    "\n"
    "  -c, --config FILE       the configuration; default " DEFAULT_CONFIGURATION "\n"
    "  -h, --help              this text\n"
    "\n"
    "One bus, with no file:\n"
    "  --device PATH           its serial port\n"
    "  --baud N                default 19200\n"
    "  --format FORMAT         such as 8N1; default 8E1\n"
    "  --listen HOST:PORT      for Modbus TCP masters; default 127.0.0.1:502\n"
    "  --units LIST            default 1-247 (also --unit, --slave or --slaves)\n"
    "  --timeout TIME          for a reply; default learnt, from 500ms to 2.7s\n"
    "  --direction KIND        auto (default), kernel or rts\n"
    "  --control PATH          a control socket that its group can use too\n"
    "  --http HOST:PORT        the read-only console and metrics\n"
    "  --log-level LEVEL       error, warning, info (default) or debug\n"
    "\n"
    "Examples:\n"
    "  mbgate run -c /etc/mbgate/mbgate.ini\n"
    "  mbgate run --device /dev/ttyUSB0 --baud 9600 --format 8N1 --listen 0.0.0.0:502\n";

/* The flags become a configuration, so they are checked as a file would be. */
static const struct flag {
    const char *name, *section, *key, *initial;
} flags[] = {
    {"device", "bus serial", "device", NULL},
    {"baud", "bus serial", "baud", NULL},
    {"format", "bus serial", "format", NULL},
    {"units", "bus serial", "units", "1-247"},
    {"timeout", "bus serial", "timeout", NULL},
    {"direction", "bus serial", "direction", NULL},
    {"listen", "listen tcp", "bind", "127.0.0.1:502"},
    {"control", "gateway", "control", NULL},
    {"log-level", "gateway", "log_level", NULL},
    {"http", "http", "bind", NULL},
};

enum {
    FLAG_COUNT = COUNT_OF(flags),
    FLAG_DEVICE = 0,
    FLAG_UNITS = 3,
    FLAG_LISTEN = 6,
    FIRST_FLAG_OPTION = 256
};

static struct settings *load_file(void *path, FILE *errors)
{
    return settings_load(*(const char **)path, errors);
}

static void write_flags(const char *const *values, FILE *out)
{
    const char *section = "";
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        const char *value = values[i] ? values[i] : flags[i].initial;
        if (!value)
            continue;
        if (strcmp(section, flags[i].section) != 0)
            fprintf(out, "[%s]\n", section = flags[i].section);
        fprintf(out, "%s = \"%s\"\n", flags[i].key, value);
    }
}

static struct settings *load_flags(void *context, FILE *errors)
{
    const char *const *values = context;
    const struct spelling spellings[] = {
        {"bind", values[FLAG_LISTEN] ? values[FLAG_LISTEN] : flags[FLAG_LISTEN].initial,
         "--listen "},
        {"bind", NULL, "--http "},
        {0}};
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    if (!out)
        return NULL;
    write_flags(values, out);
    fclose(out);
    struct settings *settings = settings_parse_flags("mbgate run", text, spellings, errors);
    free(text);
    return settings;
}

int command_run(int argc, char **argv)
{
    enum {
        OTHER_COUNT = 5,
        UNITS = FIRST_FLAG_OPTION + FLAG_UNITS
    };
    struct option options[OTHER_COUNT + FLAG_COUNT + 1] = {
        {"config", required_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
        {"slaves", required_argument, NULL, UNITS},
        UNIT_OPTIONS(UNITS)};
    for (int i = 0; i < FLAG_COUNT; i++)
        options[OTHER_COUNT + i] =
            (struct option){flags[i].name, required_argument, NULL, FIRST_FLAG_OPTION + i};

    const char *path = NULL;
    const char *values[FLAG_COUNT] = {0};
    const char *last_flag = NULL;
    for (int option; (option = next_option(argc, argv, ":c:h", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        if (option == 'c') {
            path = optarg;
            continue;
        }
        last_flag = flags[option - FIRST_FLAG_OPTION].name;
        if (strpbrk(optarg, "\"\r\n"))
            return usage_error(argv[0], "--%s cannot hold a quote or a line break", last_flag);
        values[option - FIRST_FLAG_OPTION] = optarg;
    }

    if (optind < argc)
        return usage_error(argv[0], "unexpected \"%s\"; a file is named with -c", argv[optind]);
    if (path && last_flag)
        return usage_error(argv[0], "--%s does not go with -c; put it in the file", last_flag);
    if (last_flag && !values[FLAG_DEVICE])
        return usage_error(argv[0], "--%s needs a port, given with --device PATH", last_flag);
    if (!last_flag && !path && !(path = default_configuration()))
        return no_configuration(argv[0], ", or a port with --device PATH");
    log_guard_stderr();
    if (path)
        return daemon_run(
            (struct settings_source){.load = load_file, .context = &path, .file = path});
    return daemon_run((struct settings_source){.load = load_flags, .context = values});
}
