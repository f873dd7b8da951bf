#include "src/cli/command_line.h"
#include "src/cli/scan/events.h"
#include "src/cli/scan/summary.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static const char help[] =
    "Usage: mbgate scan --device PATH [--baud N] [--format FORMAT] [OPTION]...\n"
    "       mbgate scan --device PATH --listen [OPTION]...\n"
    "       mbgate scan --host HOST[:PORT] [OPTION]...\n"
    "\n"
    "Finds devices, and prints a configuration for them. If you give no baud rate or format,\n"
    "it searches for them. After Ctrl-C, it prints what it has found so far. It sends only\n"
    "reads, but even a read starts the serial watchdog of a drive that has one set.\n"
    "\n"
    "  --slaves LIST           the slave addresses to try, such as 1-10,31; default 1-247\n"
    "                          (also --slave, --unit or --units)\n"
    "  --timeout TIME          how long to wait for a reply; default 50ms plus the time of\n"
    "                          6 characters, or up to 10s with --host\n"
    "  --probe TABLE:ADDRESS   the register to read; repeatable. By default it reads\n"
    "                          holding:0, and on a serial port then input:0.\n"
    "  --json                  print the devices as a JSON array\n"
    "  -q, --quiet             show no progress\n"
    "  -h, --help              this text\n"
    "\n"
    "On a serial port that nothing else uses:\n"
    "  --device PATH           the serial port\n"
    "  --baud N                the line's baud rate\n"
    "  --format FORMAT         data bits, parity and stop bits, such as 8N1\n"
    "  --all-rates             keep searching for devices with other rates and formats\n"
    "  --protocol NAME         rtu (default), ascii or iso1745\n"
    "  --echo                  the adapter hears itself; the scan also notices that unaided\n"
    "  --direction KIND, --direction-polarity LEVEL, --gpio 'CHIP LINE', --delay-before TIME,\n"
    "  --delay-after TIME, --gap TIME, --connect-delay TIME      as in a [bus] section\n"
    "\n"
    "On a serial line that already has a master, add this option:\n"
    "  --listen                send nothing, and report what that master reads; --timeout\n"
    "                          says how long to listen, by default 10s\n"
    "\n"
    "On the network, for a device such as an inverter, or through a running gateway:\n"
    "  -H, --host HOST[:PORT]  its address\n"
    "  -p, --port N            its port; default 502, or 8899 for a Solarman stick\n"
    "  --protocol NAME         tcp (default), udp, rtu-over-tcp, rtu-over-udp,\n"
    "                          ascii-over-tcp or solarman\n"
    "  --logger SERIAL, --connect-delay TIME      the scan finds these if you leave them out\n"
    "\n"
    "Examples:\n"
    "  mbgate scan --device /dev/ttyUSB0 > mbgate.ini\n"
    "  mbgate scan --device /dev/ttyUSB0 --baud 9600 --format 8N1 --slaves 1-31\n"
    "  mbgate scan --host 127.0.0.1:502 --json\n"
    "\n"
    "Exit status:\n"
    "  2    the command line is wrong\n"
    "  4    the port or the host cannot be reached\n"
    "  5    no device was found\n"
    "  130  the scan was interrupted\n";

/* The options up to OPTION_DEVICE are keys of the [bus] section, and pass through as they are. */
enum {
    OPTION_FIRST_KEY = 256,
    OPTION_CONNECT_DELAY =
        OPTION_FIRST_KEY + 6, /* This and the next two apply to the network too. */
    OPTION_LOGGER,
    OPTION_PROTOCOL,
    OPTION_DEVICE,
    OPTION_BAUD,
    OPTION_FORMAT,
    OPTION_ALL_RATES,
    OPTION_LISTEN,
    OPTION_ECHO,
    OPTION_SLAVES,
    OPTION_TIMEOUT,
    OPTION_PROBE,
    OPTION_JSON,
    OPTION_EVENTS, /* These two are for the console. */
    OPTION_ON_BUS
};

static const char *const bus_keys[SCAN_KEYS_MAX] = {
    "direction", "direction_polarity", "gpio",   "delay_before", "delay_after",
    "gap",       "connect_delay",      "logger", "protocol"};

static const struct option options[] = {
    {"direction", required_argument, NULL, OPTION_FIRST_KEY},
    {"direction-polarity", required_argument, NULL, OPTION_FIRST_KEY + 1},
    {"gpio", required_argument, NULL, OPTION_FIRST_KEY + 2},
    {"delay-before", required_argument, NULL, OPTION_FIRST_KEY + 3},
    {"delay-after", required_argument, NULL, OPTION_FIRST_KEY + 4},
    {"gap", required_argument, NULL, OPTION_FIRST_KEY + 5},
    {"connect-delay", required_argument, NULL, OPTION_CONNECT_DELAY},
    {"logger", required_argument, NULL, OPTION_LOGGER},
    {"protocol", required_argument, NULL, OPTION_PROTOCOL},
    {"device", required_argument, NULL, OPTION_DEVICE},
    {"baud", required_argument, NULL, OPTION_BAUD},
    {"format", required_argument, NULL, OPTION_FORMAT},
    {"all-rates", no_argument, NULL, OPTION_ALL_RATES},
    {"listen", no_argument, NULL, OPTION_LISTEN},
    {"echo", no_argument, NULL, OPTION_ECHO},
    {"slaves", required_argument, NULL, OPTION_SLAVES},
    {"units", required_argument, NULL, OPTION_SLAVES},
    UNIT_OPTIONS(OPTION_SLAVES),
    {"timeout", required_argument, NULL, OPTION_TIMEOUT},
    {"probe", required_argument, NULL, OPTION_PROBE},
    {"json", no_argument, NULL, OPTION_JSON},
    {"events", no_argument, NULL, OPTION_EVENTS},
    {"on-bus", required_argument, NULL, OPTION_ON_BUS},
    {"host", required_argument, NULL, 'H'},
    {"port", required_argument, NULL, 'p'},
    {"quiet", no_argument, NULL, 'q'},
    {"help", no_argument, NULL, 'h'},
    {0}};

struct arguments {
    struct command_line line;
    const char *host, *port, *protocol;
    bool json, has_serial_option;
    struct scan *scan;
};

static void add_range(struct unit_set *set, struct range range)
{
    for (unsigned address = range.first; address <= range.last; address++)
        bit_set(set->bits, address);
}

static void take_slaves(struct arguments *arguments, const char *value, struct unit_set *set)
{
    const struct entry *entry = command_line_entry(&arguments->line, "--slaves", value);
    struct words items = parse_list(entry, ",");
    struct range range;
    for (size_t i = 0; i < items.count && parse_range(entry, items.at[i], UNIT_COUNT - 1, &range);
         i++)
        add_range(set, range);
}

static void take_probe(struct arguments *arguments, const char *value)
{
    struct scan *scan = arguments->scan;
    const struct entry *entry = command_line_entry(&arguments->line, "--probe", value);
    struct words words = parse_list(entry, ": ");
    struct span span;
    if (words.count != 2 || scan->probe_count == SCAN_PROBES_MAX)
        entry_error(entry, "expected TABLE:ADDRESS, such as input:100, at most %u times",
                    SCAN_PROBES_MAX);
    else if (!parse_span(entry, words.at[0], words.at[1], &span))
        return;
    else if (span.count > READ_REGISTERS_MAX)
        entry_error(entry, "a probe reads at most %u addresses", READ_REGISTERS_MAX);
    else
        scan->probes[scan->probe_count++] = span;
}

static void take_key(struct scan *scan, const char *key, const char *value)
{
    size_t at = 0;
    while (at < scan->key_count && scan->keys[at].key != key)
        at++;
    scan->keys[at] = (struct bus_key){key, value};
    scan->key_count += at == scan->key_count;
}

static void take_protocol(struct arguments *arguments)
{
    static const char *const serial[] = {"rtu", "ascii", "iso1745", NULL};
    static const char *const network[] = {
        "tcp", "udp", "rtu-over-tcp", "rtu-over-udp", "ascii-over-tcp", "solarman", NULL};
    static const enum framing_kind serial_framings[] = {FRAMING_RTU, FRAMING_ASCII,
                                                        FRAMING_ISO1745};
    static const enum framing_kind network_framings[] = {FRAMING_MBAP, FRAMING_MBAP,  FRAMING_RTU,
                                                         FRAMING_RTU,  FRAMING_ASCII, FRAMING_RTU};
    struct scan *scan = arguments->scan;
    unsigned index = 0;
    if (arguments->protocol)
        command_line_keyword(&arguments->line, "--protocol", arguments->protocol,
                             scan->device ? serial : network, &index);
    scan->framing = (scan->device ? serial_framings : network_framings)[index];
    bool is_stick = !scan->device && strcmp(network[index], "solarman") == 0;
    scan->endpoint = (struct endpoint){"127.0.0.1", is_stick ? SOLARMAN_PORT : MODBUS_PORT};
}

static void take_bus_option(struct arguments *arguments, int option, const char *value)
{
    struct command_line *line = &arguments->line;
    struct scan *scan = arguments->scan;
    arguments->has_serial_option |= option < OPTION_CONNECT_DELAY || option > OPTION_PROTOCOL;
    scan->has_connect_delay |= option == OPTION_CONNECT_DELAY;
    for (const char *at = value; at && *at; at++) {
        if (*at == '"' || iscntrl((unsigned char)*at)) {
            command_line_error(line, "%s: this cannot hold a quote or a control character", value);
            return;
        }
    }
    if (option <= OPTION_PROTOCOL)
        take_key(scan, bus_keys[option - OPTION_FIRST_KEY], value);
    if (option == OPTION_PROTOCOL)
        arguments->protocol = value;
    else if (option == OPTION_DEVICE)
        scan->device = source_path(&line->source, value);
    else if (option == OPTION_BAUD)
        command_line_number(line, "--baud", value, BAUD_MIN, BAUD_MAX, &scan->setting.baud);
    else if (option == OPTION_FORMAT)
        scan->setting.format = value;
    else if (option == OPTION_ALL_RATES)
        scan->all_rates = true;
    else if (option == OPTION_LISTEN)
        scan->listens = true;
    else if (option == OPTION_ECHO)
        scan->echo = true;
}

static void take_option(struct arguments *arguments, int option, const char *value)
{
    if (option == 'H')
        arguments->host = value;
    else if (option == 'p')
        arguments->port = value;
    else if (option == 'q')
        arguments->scan->progress.quiet = true;
    else if (option == OPTION_JSON)
        arguments->json = true;
    else if (option == OPTION_SLAVES)
        take_slaves(arguments, value, &arguments->scan->wanted);
    else if (option == OPTION_EVENTS)
        arguments->scan->progress.tells_events = true;
    else if (option == OPTION_ON_BUS)
        take_slaves(arguments, value, &arguments->scan->known);
    else if (option == OPTION_PROBE)
        take_probe(arguments, value);
    else if (option == OPTION_TIMEOUT)
        command_line_duration(&arguments->line, "--timeout", value, &arguments->scan->timeout_us);
    else
        take_bus_option(arguments, option, value);
}

static bool complete(struct arguments *arguments)
{
    struct command_line *line = &arguments->line;
    struct scan *scan = arguments->scan;
    bool on_network = arguments->host || arguments->port;
    if (on_network || scan->device)
        take_protocol(arguments);
    if (line->source.error_count)
        return false;
    if (line->operand_count > 0)
        return command_line_error(
            line,
            "unexpected \"%.63s\"; a port is named with --device, a network address with --host",
            line->operands[0]);
    if (on_network && arguments->has_serial_option)
        return command_line_error(line, "--host does not go with the options of a serial port");
    if (!on_network && !scan->device && !scan->is_relayed)
        return command_line_error(
            line, "name a port with --device PATH, or a network address with --host");
    if (scan->listens && (scan->probe_count || scan->all_rates || scan->framing == FRAMING_ISO1745))
        return command_line_error(line,
                                  "--listen does not go with --probe, --all-rates or iso1745");
    if (scan->device && bit_get(scan->wanted.bits, 0))
        return command_line_error(line, "address 0 is the broadcast, which no device answers");

    unsigned last = scan->framing == FRAMING_ISO1745 ? ISO1745_ADDRESS_MAX : SERIAL_ADDRESS_MAX;
    scan->has_named_units = unit_set_count(&scan->wanted) > 0;
    if (!scan->has_named_units)
        add_range(&scan->wanted, (struct range){1, last});
    if (scan->probe_count == 0) {
        scan->probes[scan->probe_count++] = (struct span){TABLE_HOLDING, 0, 1};
        /* Through a gateway a silent address costs a second of a line that others need. */
        if (scan->device && scan->framing != FRAMING_ISO1745)
            scan->probes[scan->probe_count++] = (struct span){TABLE_INPUT, 0, 1};
    }
    return command_line_endpoint(line, arguments->host, arguments->port, &scan->endpoint);
}

static void tell_findings(const struct scan *scan)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = scan_found(scan) > 0 && !scan->is_relayed ? open_memstream(&text, &length) : NULL;
    if (out) {
        summary_text(scan, out);
        fclose(out);
        event_tell("configuration", json_string(text));
        free(text);
    }
    event_tell("devices", summary_json(scan));
}

static enum status scan(struct scan *scan, bool json)
{
    scan_catch_signals();
    enum status status = scan->is_relayed ? scan_relayed(scan)
                         : scan->listens  ? scan_by_ear(scan)
                         : scan->device   ? scan_port(scan)
                                          : scan_network(scan);
    progress_clear(&scan->progress);
    bool found = scan_found(scan) > 0;
    if (scan->progress.tells_events)
        tell_findings(scan);
    else if (json && status != STATUS_USAGE)
        print_json(summary_json(scan), DBL_DIG);
    else if (found)
        summary_text(scan, stdout);

    if (scan_interrupted()) {
        progress_warn(&scan->progress, "interrupted%s", found ? "" : ", with nothing found");
        return STATUS_INTERRUPTED;
    }
    if (status != STATUS_OK || found ||
        scan->progress.tells_events) /* The console says the rest. */
        return status;
    if (scan->listens) {
        progress_warn(&scan->progress, "%s",
                      scan->heard_bytes
                          ? "no device was heard to answer; try swapping A and B, "
                            "--protocol ascii, or a rate of its own with --baud"
                          : "the line is silent; check the wiring, or raise --timeout "
                            "if its master polls seldom");
        return STATUS_NO_REPLY;
    }
    progress_warn(&scan->progress, "no device answered; check %s, or try --probe",
                  scan->device ? "the power, the wiring (try swapping A and B), --direction, the "
                                 "rate and format, and --timeout"
                               : "--protocol, that Modbus is turned on in the device, or a "
                                 "gateway's unit map and its log");
    return STATUS_NO_REPLY;
}

static enum status run(struct arguments *arguments)
{
    for (int option; (option = command_line_next(&arguments->line, "+:H:p:qh", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        take_option(arguments, option, optarg);
        arguments->scan->is_relayed |= option == OPTION_ON_BUS;
    }
    return complete(arguments) ? scan(arguments->scan, arguments->json) : STATUS_USAGE;
}

int command_scan(int argc, char **argv)
{
    struct arguments arguments = {0};
    command_line_open(&arguments.line, argc, argv);
    arguments.scan = arena_alloc(&arguments.line.arena, 1, sizeof *arguments.scan);
    return command_line_close(&arguments.line, run(&arguments));
}
