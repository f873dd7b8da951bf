#include "src/cli/scan/scanner.h"

#include "src/cli/scan/summary.h"
#include "src/ini/values.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BLOCKED_MAX = 2,
    STRAY_BYTES_MAX = 3 /* a driver that switches on or off leaves a byte or two */
};

static void on_fault(struct tap *tap, const struct fault *fault)
{
    struct scanner *scanner = CONTAINER_OF(tap, struct scanner, solo.tap);
    scanner->scan->echo |= fault->kind == FAULT_ECHO && scanner->scan->device;
    scanner->was_closed |= fault->kind == FAULT_PORT_LOST;
}

static void on_trace(struct tap *tap, const struct trace *trace)
{
    struct scanner *scanner = CONTAINER_OF(tap, struct scanner, solo.tap);
    int asked = bus_asked_address(trace->bus);
    bool is_reply = trace->kind == TRACE_REPLY || trace->kind == TRACE_LATE;
    if (is_reply) {
        bit_set(scanner->heard.bits, (unsigned)trace->address);
        scanner->response_us = trace->elapsed_us;
        scanner->slowest_us = time_max(scanner->slowest_us, trace->elapsed_us);
    } else if (trace->kind == TRACE_DAMAGED) {
        bit_set(scanner->garbled.bits, (unsigned)trace->address);
    }
    bool is_noise = trace->kind == TRACE_LATE || trace->kind == TRACE_FOREIGN ||
                    trace->kind == TRACE_DAMAGED ||
                    (trace->kind == TRACE_JUNK && trace->length > STRAY_BYTES_MAX);
    if (asked != NONE && is_noise)
        bit_set(scanner->garbled.bits, (unsigned)asked);
}

bool scanner_is_running(const struct scanner *scanner)
{
    return scanner->status == STATUS_OK && !scan_interrupted();
}

static bool fail(struct scanner *scanner, enum status status, const char *cause)
{
    progress_warn(&scanner->scan->progress, "%s: %s",
                  scanner->scan->device ? scanner->scan->device : solo_port(&scanner->solo)->place,
                  cause);
    scanner->status = status;
    return false;
}

static bool goes_on(struct solo *solo)
{
    struct scanner *scanner = CONTAINER_OF(solo, struct scanner, solo);
    const struct port *port = solo_port(solo);
    bool is_borne = scanner->bears_closing && port->opened_at != 0;
    if (!scanner_is_running(scanner))
        return false;
    if (port->state == PORT_DOWN && !is_borne)
        fail(scanner, STATUS_UNREACHABLE,
             scanner->scan->device || port->opened_at != 0
                 ? "the port is lost, so the scan ends here"
                 : "there is no connection");
    else if (port->advice.key && port->advice.needs_consent)
        fail(scanner, STATUS_UNREACHABLE, "this is another stick than --logger names");
    else if (port->advice.key)
        memcpy(scanner->scan->logger, port->advice.value, sizeof scanner->scan->logger);
    return scanner_is_running(scanner);
}

void scanner_create(struct scanner *scanner, struct scan *scan)
{
    *scanner = (struct scanner){.scan = scan};
    if (!solo_open(&scanner->solo, (struct tap){.trace = on_trace, .fault = on_fault}, goes_on))
        exit(STATUS_FAILED);
}

void scanner_destroy(struct scanner *scanner)
{
    solo_close(&scanner->solo);
}

/* The options become a configuration, so they are checked as a file would be. */
static struct settings *make_settings(const struct scanner *scanner, struct line_setting setting)
{
    const struct scan *scan = scanner->scan;
    static const struct spelling flags[] = {{"units", NULL, "--slaves "}, {0}};
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    if (!out)
        return NULL;
    summary_sections(scan, setting, &scan->wanted, out);
    if (!scan->device) /* A probe would be one more request for a device that may be slow. */
        fputs("resync = off\nlate_window = 60s\n", out);
    else if (scanner->sends_no_probe)
        fputs("resync = off\n", out);
    fprintf(out, "timeout = %s\nretries = %u\n", phrase_duration(scanner->timeout_us).text,
            scanner->retries);
    fclose(out);
    struct settings *settings = settings_parse_flags("mbgate scan", text, flags, stderr);
    free(text);
    return settings;
}

/* The runtime would retry a port for ever, so check first that it opens. */
static bool try_port(struct scanner *scanner, const struct settings *settings)
{
    struct tty tty;
    loop_await_workers(&scanner->solo.runtime.loop);
    if (!tty_open(&tty, &settings->buses[0].serial, &settings->gateway.buses[0].wire,
                  scanner->remarks)) {
        fail(scanner, STATUS_UNREACHABLE, scanner->remarks);
        if (strstr(scanner->remarks, "in use"))
            progress_warn(&scanner->scan->progress,
                          "if that is mbgate, scan through it with --host");
        return false;
    }
    tty_close(&tty);
    return true;
}

bool scanner_open(struct scanner *scanner, struct line_setting setting, time_us timeout_us,
                  unsigned retries)
{
    if (!scanner_is_running(scanner))
        return false;
    runtime_reset(&scanner->solo.runtime);
    scanner->heard = scanner->garbled = (struct unit_set){0};
    scanner->slowest_us = 0;
    scanner->was_closed = scanner->sends_no_probe = false;
    scanner->timeout_us = timeout_us;
    scanner->retries = retries;
    struct settings *settings = make_settings(scanner, setting);
    if (!settings) {
        scanner->status = STATUS_USAGE;
        return false;
    }
    if (scanner->scan->device && !try_port(scanner, settings))
        settings_free(settings);
    else if (!solo_start(&scanner->solo, settings, "scan"))
        scanner->status = STATUS_FAILED;
    return scanner_is_running(scanner);
}

static void reconfigure(struct scanner *scanner)
{
    if (!scanner_is_running(scanner))
        return;
    struct settings *settings = make_settings(scanner, scanner->scan->setting);
    if (!settings || !solo_reconfigure(&scanner->solo, settings))
        scanner->status = STATUS_FAILED;
}

void scanner_set_timeout(struct scanner *scanner, time_us timeout_us)
{
    if (timeout_us == scanner->timeout_us)
        return;
    scanner->timeout_us = timeout_us;
    reconfigure(scanner);
}

void scanner_stop_probing(struct scanner *scanner)
{
    scanner->sends_no_probe = true;
    reconfigure(scanner);
}

bool scanner_ask(struct scanner *scanner, unsigned address, const struct pdu *request,
                 struct pdu *reply)
{
    if (!scanner_is_running(scanner))
        return false;
    struct request *asked = solo_ask(&scanner->solo, (uint8_t)address, request);
    struct answer answer = request_answer(asked);
    bool answered = answer.outcome == OUTCOME_REPLY;
    bool blocked = answer.outcome == OUTCOME_FAILED && answer.reply->bytes[1] == EXCEPTION_BUSY;
    *reply = *answer.reply;
    master_release(asked);

    scanner->blocked = blocked ? scanner->blocked + 1 : 0;
    if (blocked)
        bit_set(scanner->garbled.bits, address);
    if (scanner->blocked == BLOCKED_MAX)
        fail(scanner, STATUS_FAILED,
             "the line never falls quiet, so nothing can be sent; look for a second master, a "
             "babbling device or missing bias");
    return answered;
}

void scanner_listen(struct scanner *scanner, time_us duration_us)
{
    if (scanner_is_running(scanner))
        solo_listen(&scanner->solo, clock_now() + duration_us);
}
