/* A scan on a serial port. Each address is asked once with a short timeout. A device counts only
 * when it answers the request in progress; where a reply came late or damaged, or something else
 * may have drowned one, the address is asked again with patience. */
#include "src/cli/scan/baud_search.h"

#include "src/ini/values.h"

/* After a pass, for slow devices at the last addresses. */
#define LINGER_US (1 * SECONDS)
#define PATIENCE_MIN_US (500 * MILLISECONDS)

static void ask_each(struct scanner *scanner, const struct unit_set *addresses, struct span probe,
                     time_us cost_us)
{
    struct pdu request, reply;
    pdu_make_read(&request, probe);
    for (unsigned address = 0; address < UNIT_COUNT && scanner_is_running(scanner); address++) {
        if (!bit_get(addresses->bits, address))
            continue;
        progress_step(&scanner->scan->progress, cost_us, "address %u", address);
        if (scanner_ask(scanner, address, &request, &reply))
            scan_note(scanner->scan, address, probe, &reply, scanner->response_us);
    }
}

static bool ask_device(void *scanner, unsigned address, const struct pdu *request,
                       struct pdu *reply)
{
    return scanner_ask(scanner, address, request, reply);
}

static void follow_up(struct scanner *scanner, struct span probe)
{
    struct scan *scan = scanner->scan;
    struct unit_set doubtful = scan_missing(scan);
    for (size_t i = 0; i < sizeof doubtful.bits; i++)
        doubtful.bits[i] &= scanner->heard.bits[i] | scanner->garbled.bits[i];
    time_us patience_us = time_max(time_max(PATIENCE_MIN_US, 2 * scanner->slowest_us),
                                   search_timeout_us(scan, scan->setting.baud));
    if (!scanner_open(scanner, scan->setting, patience_us, 1))
        return;
    progress_begin(&scan->progress, unit_set_count(&doubtful), 0, "asking again");
    ask_each(scanner, &doubtful, probe, 1);

    for (unsigned address = 0; address < UNIT_COUNT && scanner_is_running(scanner); address++)
        if (bit_get(doubtful.bits, address) && bit_get(scanner->garbled.bits, address) &&
            !scan->findings[address].present)
            progress_warn(&scan->progress,
                          "address %u draws damaged or foreign replies; look for two devices "
                          "with this address, a wrong format, or bad wiring",
                          address);
    scanner_stop_probing(scanner); /* Each of these replies shows what it is. */
    scan_identify(scan, ask_device, scanner);
}

static void scan_pass(struct scanner *scanner, size_t pass)
{
    struct scan *scan = scanner->scan;
    struct line_setting setting = scan->setting;
    struct span probe = scan->probes[pass];
    if (!scanner_open(scanner, setting, search_timeout_us(scan, setting.baud), 0))
        return;
    if (pass == 0 && scanner->remarks[0])
        progress_warn(&scan->progress, "%s: %s", scan->device, scanner->remarks);

    struct unit_set missing = scan_missing(scan);
    time_us cost_us = search_cost_us(scan, setting.baud);
    time_us total_us = unit_set_count(&missing) * cost_us;
    time_us later_us = (time_us)(scan->probe_count - pass) * (total_us + LINGER_US) - total_us;
    progress_begin(&scan->progress, total_us, later_us, "%u %s, reading %s", setting.baud,
                   setting.format, phrase_span(probe).text);
    ask_each(scanner, &missing, probe, cost_us);
    if (scan_found(scan) < unit_set_count(&scan->wanted))
        scanner_listen(scanner, LINGER_US);
    follow_up(scanner, probe);
}

/* Most settings have no device, so those get only the first probe. */
static void scan_other_settings(struct scanner *scanner, const char *format)
{
    struct scan *scan = scanner->scan;
    struct line_setting first = scan->setting, settings[SETTINGS_MAX];
    unsigned count =
        search_list_settings(scan->framing, (struct line_setting){0, format}, settings);
    for (unsigned i = 0; i < count && scan_found(scan) < unit_set_count(&scan->wanted); i++) {
        if (line_setting_equal(settings[i], first))
            continue;
        scan->setting = settings[i];
        unsigned found = scan_found(scan);
        scan_pass(scanner, 0);
        for (size_t pass = 1; pass < scan->probe_count && scan_found(scan) > found; pass++)
            scan_pass(scanner, pass);
    }
}

enum status scan_port(struct scan *scan)
{
    struct scanner scanner;
    const char *given_format = scan->setting.format;
    scanner_create(&scanner, scan);
    if ((scan->setting.baud && scan->setting.format) || search_setting(&scanner)) {
        for (size_t pass = 0; pass < scan->probe_count; pass++)
            scan_pass(&scanner, pass);
        if (scan->all_rates)
            scan_other_settings(&scanner, given_format);
    }
    scanner_destroy(&scanner);
    return scanner.status;
}
