#include "src/cli/client/direct.h"

#include "src/services/status/advice_lines.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

/* After a timeout, so that the next command does not take the late reply for its own. */
#define LINGER_US (1 * SECONDS)

struct bus_line {
    const char *key, *value;
    bool by_set; /* it came as --set KEY=VALUE, not as --KEY VALUE */
};

static volatile sig_atomic_t caught_signal;

void direct_set(struct direct *direct, struct command_line *line, const char *key,
                const char *value, bool by_set)
{
    if (!*key || key[strspn(key, "abcdefghijklmnopqrstuvwxyz0123456789_-")] ||
        strpbrk(value, "\"\r\n")) {
        command_line_error(
            line, "%.63s: expected a key, and a value without a quote or a line break", key);
        return;
    }
    struct bus_line *lines = direct->lines.items, *own = NULL;
    for (size_t i = 0; i < direct->lines.count; i++)
        own = strcmp(lines[i].key, key) == 0 ? &lines[i] : own;
    if (!own)
        own = array_add(&line->arena, &direct->lines, sizeof *own);
    *own = (struct bus_line){key, value, by_set};
}

static const char *configuration(const struct direct *direct, struct arena *arena,
                                 const char *profile, time_us timeout_us)
{
    const struct bus_line *lines = direct->lines.items;
    const char *text = "[bus serial]\n";
    for (size_t i = 0; i < direct->lines.count; i++)
        text = arena_format(arena, "%s%s = \"%s\"\n", text, lines[i].key, lines[i].value);
    if (direct->unit == 0)
        text = arena_format(arena, "%sbroadcast = yes\nunits = 1\n", text);
    else
        text = arena_format(arena, "%s[unit %u]\nbus = serial\n", text, direct->unit);
    if (direct->unit && profile)
        text = arena_format(arena, "%sprofile = \"%s\"\n", text, profile);
    if (timeout_us)
        text = arena_format(arena, "%stimeout = %s\n", text, phrase_duration(timeout_us).text);
    /* The listener is never opened. It only gives the master its settings. */
    return arena_format(arena, "%s[listen own]\nbind = 127.0.0.1:0\nbroadcast_reply = yes\n", text);
}

static const struct spelling *spellings(const struct direct *direct, struct arena *arena)
{
    const struct bus_line *lines = direct->lines.items;
    struct spelling *flags = arena_alloc(arena, direct->lines.count + 1, sizeof *flags);
    for (size_t i = 0, count = 0; i < direct->lines.count; i++)
        if (lines[i].by_set)
            flags[count++] = (struct spelling){lines[i].key, NULL,
                                               arena_format(arena, "--set %s=", lines[i].key)};
    return flags;
}

bool direct_prepare(struct direct *direct, struct command_line *line, uint8_t unit,
                    const char *profile, time_us timeout_us)
{
    direct->command = line->source.name;
    direct->unit = unit;
    const char *text = configuration(direct, &line->arena, profile, timeout_us);
    direct->settings =
        settings_parse_flags(direct->command, text, spellings(direct, &line->arena), stderr);
    return direct->settings;
}

static void on_fault(struct tap *tap, const struct fault *fault)
{
    struct direct *direct = CONTAINER_OF(tap, struct direct, solo.tap);
    char text[FAULT_TEXT_MAX];
    direct->reply_is_owed |= fault->kind == FAULT_TIMEOUT;
    fault_describe(fault, text);
    if (fault_is_warning(fault->kind) && fault->kind != FAULT_PORT_LOST)
        fprintf(stderr, "%s: %s\n", direct->command, text);
}

static void on_signal(int number)
{
    caught_signal = number;
}

static void tell_advice(const struct direct *direct)
{
    struct advice_line *lines = calloc(ADVICE_LINES_MAX, sizeof *lines);
    size_t count = lines ? advice_lines_collect(lines, direct->solo.runtime.gateway,
                                                direct->solo.runtime.settings, clock_now())
                         : 0;
    for (size_t i = 0; i < count; i++)
        fprintf(stderr, "%s: try --set '%s=%s': %s\n", direct->command, lines[i].key,
                lines[i].value, lines[i].reason);
    free(lines);
}

/* A signal ends the program only once the port has been left as it was found. */
static void end_runtime(struct direct *direct)
{
    tell_advice(direct);
    solo_close(&direct->solo);
    if (caught_signal) {
        fflush(stdout);
        signal(caught_signal, SIG_DFL);
        raise(caught_signal);
    }
}

static bool goes_on(struct solo *solo)
{
    if (caught_signal)
        end_runtime(CONTAINER_OF(solo, struct direct, solo));
    return true;
}

void direct_listen(struct direct *direct, time_us until)
{
    if (direct->solo.master)
        solo_listen(&direct->solo, until);
}

static bool start_runtime(struct direct *direct)
{
    struct settings *settings = direct->settings;
    if (!solo_open(&direct->solo, (struct tap){.fault = on_fault}, goes_on))
        return false;
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);
    signal(SIGPIPE, on_signal);
    direct->settings = NULL;
    if (!solo_start(&direct->solo, settings, "command line"))
        solo_close(&direct->solo);
    return direct->solo.master;
}

/* The gateway's own exceptions would mislead where there is no gateway. */
static enum status explain(struct direct *direct, uint8_t code)
{
    const struct port *port = solo_port(&direct->solo);
    size_t size = sizeof direct->error;
    direct->sent = code == EXCEPTION_NO_REPLY;
    if (port->state == PORT_DOWN) {
        snprintf(direct->error, size, "%.150s: %.250s%s", port->place, port->reason,
                 strstr(port->reason, "in use") ? "; if that is mbgate, go through it with --host"
                                                : "");
        return STATUS_UNREACHABLE;
    }
    if (code == EXCEPTION_NO_REPLY) {
        snprintf(direct->error, size,
                 "no valid reply at %u baud; mbgate scan searches for the address, rate and format",
                 port->settings->serial.uart.baud);
        return STATUS_NO_REPLY;
    }
    snprintf(direct->error, size,
             "it could not be sent; look for a second master or noise on the line");
    return STATUS_FAILED;
}

enum status direct_exchange(struct direct *direct, const struct pdu *request, struct pdu *reply)
{
    *reply = (struct pdu){0};
    if (direct->unit == 0 && pdu_is_read(request)) {
        snprintf(direct->error, sizeof direct->error,
                 "address 0 is the broadcast, which no device answers");
        return STATUS_USAGE;
    }
    if (!direct->solo.master && (!direct->settings || !start_runtime(direct))) {
        snprintf(direct->error, sizeof direct->error, "the port cannot be set up");
        return STATUS_FAILED;
    }
    struct request *asked = solo_ask(&direct->solo, direct->unit, request);
    struct answer answer = request_answer(asked);
    enum status status = STATUS_OK;
    if (answer.outcome == OUTCOME_FAILED)
        status = explain(direct, answer.reply->bytes[1]);
    else
        *reply = *answer.reply;
    master_release(asked);
    return status;
}

void direct_close(struct direct *direct)
{
    if (direct->solo.master) {
        fflush(stdout);
        direct_listen(direct, direct->reply_is_owed ? clock_now() + LINGER_US : 0);
        end_runtime(direct);
    }
    settings_free(direct->settings);
}
