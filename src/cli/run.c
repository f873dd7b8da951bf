#include "src/cli/command.h"
#include "src/ini/source.h"
#include "src/services/daemon.h"

#include <stdlib.h>
#include <string.h>

static const char help[] =
    "Usage: mbgate run [-c FILE]\n"
    "       mbgate run --device PATH [OPTION]...\n"
    "       mbgate run --connect HOST:PORT [OPTION]...\n"
    "\n"
    "Runs the gateway in the foreground, and logs to stderr. Ctrl-C or SIGTERM stops it.\n"
    "After you change the configuration, run mbgate reload or send SIGHUP.\n"
    "\n"
    "  -c, --config FILE       the configuration; default " DEFAULT_CONFIGURATION "\n"
    "  -h, --help              this text\n"
    "\n"
    "To share one serial line without a configuration file:\n"
    "  --device PATH           its serial port\n"
    "  --baud N                the line's baud rate; default 19200\n"
    "  --format FORMAT         data bits, parity and stop bits, such as 8N1; default 8E1\n"
    "  --direction KIND        what switches the RS-485 driver: auto (default), kernel or rts\n"
    "\n"
    "To share one network device without a configuration file:\n"
    "  --connect HOST:PORT     its address; or up to four, with commas between them\n"
    "  --logger SERIAL         the serial number of a Solarman stick\n"
    "  --in-flight N           how many reads it takes at once; default 1\n"
    "  --connect-delay TIME    how long to wait after connecting, before the first request\n"
    "\n"
    "Both of those also take these options:\n"
    "  --protocol NAME         as in a [bus] section; default rtu, or tcp with --connect\n"
    "  --listen HOST:PORT      where Modbus TCP masters connect; default 127.0.0.1:502\n"
    "  --units LIST            the unit IDs to pass on; default 1-247, or all with --connect\n"
    "                          (also --unit, --slave or --slaves)\n"
    "  --timeout TIME          how long to wait for a reply; by default that is learnt for\n"
    "                          each device, from 500ms to 2.7s\n"
    "  --control PATH          a control socket that the gateway's group may use too\n"
    "  --http HOST:PORT        where to serve the read-only console and the metrics\n"
    "  --log-level LEVEL       error, warning, info (default) or debug\n"
    "\n"
    "Examples:\n"
    "  mbgate run -c /etc/mbgate/mbgate.ini\n"
    "  mbgate run --device /dev/ttyUSB0 --baud 9600 --format 8N1 --listen 0.0.0.0:502\n"
    "  mbgate run --connect 192.0.2.7:502 --listen 0.0.0.0:502\n";

#define BUS "bus"

/* The flags become a configuration, so they are checked as a file would be. */
static const struct flag {
    const char *name, *section, *key, *initial;
} flags[] = {
    {"device", BUS, "device", NULL},
    {"connect", BUS, "connect", NULL},
    {"protocol", BUS, "protocol", NULL},
    {"units", BUS, "units", NULL},
    {"baud", BUS, "baud", NULL},
    {"format", BUS, "format", NULL},
    {"timeout", BUS, "timeout", NULL},
    {"direction", BUS, "direction", NULL},
    {"logger", BUS, "logger", NULL},
    {"in-flight", BUS, "in_flight", NULL},
    {"connect-delay", BUS, "connect_delay", NULL},
    {"listen", "listen tcp", "bind", "127.0.0.1:502"},
    {"control", "gateway", "control", NULL},
    {"log-level", "gateway", "log_level", NULL},
    {"http", "http", "bind", NULL},
};

enum {
    FLAG_COUNT = COUNT_OF(flags),
    FLAG_DEVICE = 0,
    FLAG_CONNECT = 1,
    FLAG_PROTOCOL = 2,
    FLAG_UNITS = 3,
    FLAG_LISTEN = 11,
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
            fprintf(out, "[%s%s]\n", flags[i].section,
                    i == FLAG_DEVICE    ? " serial"
                    : i == FLAG_CONNECT ? " remote"
                                        : "");
        section = flags[i].section;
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

static const char *usual_units(const char *const *values)
{
    if (values[FLAG_CONNECT])
        return "0-255";
    return values[FLAG_PROTOCOL] && strcasecmp(values[FLAG_PROTOCOL], "iso1745") == 0 ? "1-30"
                                                                                      : "1-247";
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
    if (values[FLAG_DEVICE] && values[FLAG_CONNECT])
        return usage_error(argv[0], "give either --device or --connect, not both");
    if (last_flag && !values[FLAG_DEVICE] && !values[FLAG_CONNECT])
        return usage_error(argv[0],
                           "--%s needs a port, given with --device PATH or --connect HOST:PORT",
                           last_flag);
    if (!values[FLAG_UNITS])
        values[FLAG_UNITS] = usual_units(values);
    if (!last_flag && !path && !(path = default_configuration()))
        return no_configuration(argv[0], ", or a port with --device PATH");
    log_guard_stderr();
    if (path)
        return daemon_run(
            (struct settings_source){.load = load_file, .context = &path, .file = path});
    return daemon_run((struct settings_source){.load = load_flags, .context = values});
}
