#include "src/cli/command.h"
#include "src/cli/control_client.h"
#include "src/cli/json_fields.h"
#include "src/cli/pcap.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const char help[] =
    "Usage: mbgate monitor [OPTION]...\n"
    "\n"
    "Shows a running gateway's frames as they pass, with their meaning, their timing and\n"
    "the master that asked. It never slows a bus down. If the output cannot keep up, it\n"
    "leaves lines out and says so.\n"
    "\n" CONTROL_OPTIONS_HELP "      --bus NAME      show only this bus\n"
    "      --unit N        show only the device with this unit ID (also --slave)\n"
    "      --count N       stop after N lines\n"
    "      --json          print a JSON object on each line\n"
    "      --pcap FILE     also write a capture for Wireshark; if FILE is -, the capture\n"
    "                      goes to stdout in place of the text\n"
    "  -h, --help          this text\n"
    "\n"
    "Examples:\n"
    "  mbgate monitor --bus drives\n"
    "  mbgate monitor --unit 7 --count 1000 --pcap unit7.pcap\n"
    "  ssh gateway mbgate monitor --pcap - | wireshark -k -i -\n"
    "\n"
    "Exit status:\n"
    "  0  it ended after --count lines, or at Ctrl-C\n"
    "  1  the output could not be written\n"
    "  2  the command line is wrong\n"
    "  3  the configuration is wrong\n"
    "  4  the gateway cannot be reached, or has stopped\n";

struct monitor {
    struct control_client client;
    const char *bus, *pcap_path;
    int unit;   /* or NONE */
    long count; /* or 0 */
    bool json, help;
    struct pcap pcap;
};

static bool read_number(const char *text, long least, long most, long *number)
{
    char *end;
    errno = 0;
    *number = strtol(text, &end, 10);
    return end != text && !*end && errno == 0 && *number >= least && *number <= most;
}

static int read_options(struct monitor *monitor, int argc, char **argv)
{
    static const struct option options[] = {{"control", required_argument, NULL, 's'},
                                            {"config", required_argument, NULL, 'c'},
                                            {"bus", required_argument, NULL, 'b'},
                                            UNIT_OPTIONS('u'),
                                            {"count", required_argument, NULL, 'n'},
                                            {"pcap", required_argument, NULL, 'p'},
                                            {"json", no_argument, NULL, 'j'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};
    for (int option; (option = next_option(argc, argv, ":c:h", options)) != -1;) {
        if (option == '?')
            return STATUS_USAGE;
        if (option == 'u' && !take_unit(argv[0], optarg, &monitor->unit))
            return STATUS_USAGE;
        if (option == 'n' && !read_number(optarg, 1, INT32_MAX, &monitor->count))
            return usage_error(argv[0], "--count takes a number from 1 to %d", INT32_MAX);
        if (option == 's')
            monitor->client.path = optarg;
        else if (option == 'c')
            monitor->client.file = optarg;
        else if (option == 'b')
            monitor->bus = optarg;
        else if (option == 'p')
            monitor->pcap_path = optarg;
        monitor->json |= option == 'j';
        monitor->help |= option == 'h';
    }
    if (optind < argc)
        return usage_error(argv[0], "unexpected \"%s\"", argv[optind]);
    if (monitor->json && monitor->pcap_path && strcmp(monitor->pcap_path, "-") == 0)
        return usage_error(argv[0], "--json and --pcap - cannot share the standard output");
    return STATUS_OK;
}

static size_t from_hex(const char *text, uint8_t *bytes, size_t size)
{
    size_t length = 0;
    for (; length < size && text[0] && text[1]; text += 2)
        bytes[length++] = (uint8_t)strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
    return length;
}

static void capture(struct pcap *pcap, const json_t *trace)
{
    const char *kind = member_text(trace, "kind");
    struct pcap_place place = {(time_us)member_number(trace, "time_us"),
                               count_min((unsigned)member_number(trace, "bus_number"), BUSES_MAX),
                               (uint8_t)member_number(trace, "address")};
    enum pcap_role role = member_flag(trace, "is_request") ? PCAP_REQUEST
                          : strcmp(kind, "late") == 0      ? PCAP_LATE_REPLY
                                                           : PCAP_REPLY;
    struct pdu pdu;
    uint8_t bytes[FRAME_MAX];
    pdu.length = (uint8_t)from_hex(member_text(trace, "pdu"), pdu.bytes, sizeof pdu.bytes);
    size_t length = from_hex(member_text(trace, "bytes"), bytes, sizeof bytes);
    if (strcmp(kind, "timeout") == 0)
        pcap_note_timeout(pcap, place);
    else if (pdu.length > 0 && strcmp(kind, "echo") != 0)
        pcap_put_frame(pcap, place, role, &pdu);
    else if (length > 0)
        pcap_put_bytes(pcap, place, bytes, length);
}

static void print_trace(const json_t *trace)
{
    time_us wall_us = (time_us)member_number(trace, "time_us");
    time_t seconds = (time_t)(wall_us / SECONDS);
    struct tm local = {0};
    localtime_r(&seconds, &local);
    printf("%02d:%02d:%02d.%06d %s\n", local.tm_hour, local.tm_min, local.tm_sec,
           (int)(wall_us % SECONDS), member_text(trace, "text"));
}

static void show(struct monitor *monitor, const json_t *line)
{
    double lost = member_number(line, "lost");
    bool prints = monitor->pcap.out != stdout;
    if (monitor->pcap.out && lost == 0)
        capture(&monitor->pcap, line);
    if (monitor->json) {
        json_dumpf(line, stdout, JSON_COMPACT);
        putchar('\n');
    } else if (lost > 0) {
        fprintf(prints ? stdout : stderr, "%.0f lines lost: the reader was too slow\n", lost);
    } else if (prints) {
        print_trace(line);
    }
}

static bool flush(FILE *out, const char *name)
{
    if (!out || (fflush(out) == 0 && !ferror(out)))
        return true;
    fprintf(stderr, "mbgate monitor: cannot write to %s: %s\n", name, strerror(errno));
    return false;
}

static int follow(struct monitor *monitor)
{
    for (int64_t shown = 0;;) {
        if (!flush(monitor->pcap.out, monitor->pcap_path) || !flush(stdout, "standard output"))
            return STATUS_FAILED;
        if (monitor->count > 0 && shown == monitor->count)
            return STATUS_OK;
        json_t *line = control_client_next(&monitor->client);
        if (!line) {
            fputs("mbgate monitor: the gateway has closed the connection\n", stderr);
            return STATUS_UNREACHABLE;
        }
        show(monitor, line);
        shown += !json_object_get(line, "lost");
        json_decref(line);
    }
}

/* Every line and packet has been written out whole, so there is nothing left to do. */
static void on_interrupt(int number)
{
    (void)number;
    _exit(STATUS_OK);
}

static int watch_gateway(struct monitor *monitor)
{
    json_t *answer = NULL;
    json_t *request =
        json_pack("{ss ss* si}", "command", "monitor", "bus", monitor->bus, "unit", monitor->unit);
    if (!request || (monitor->bus && strlen(monitor->bus) >= NAME_SIZE)) {
        json_decref(request);
        return usage_error("monitor", "no bus can have that name");
    }
    int status = control_client_ask(&monitor->client, request, &answer);
    json_decref(answer);
    if (status != STATUS_OK)
        return status;

    const char *path = monitor->pcap_path;
    if (path) {
        monitor->pcap.out = strcmp(path, "-") == 0 ? stdout : fopen(path, "wbe");
        if (!monitor->pcap.out) {
            fprintf(stderr, "mbgate monitor: cannot create %s: %s\n", path, strerror(errno));
            return STATUS_FAILED;
        }
        pcap_begin(&monitor->pcap);
        fflush(monitor->pcap.out);
    }
    signal(SIGINT, on_interrupt);
    signal(SIGTERM, on_interrupt);
    fputs("mbgate monitor: watching; Ctrl-C ends it\n", stderr);
    return follow(monitor);
}

int command_monitor(int argc, char **argv)
{
    struct monitor monitor = {.client.command = argv[0], .unit = NONE};
    int status = read_options(&monitor, argc, argv);
    if (status != STATUS_OK)
        return status;
    if (monitor.help) {
        fputs(help, stdout);
        return STATUS_OK;
    }
    status = watch_gateway(&monitor);
    control_client_close(&monitor.client);
    if (monitor.pcap.out && monitor.pcap.out != stdout)
        fclose(monitor.pcap.out);
    return status;
}
