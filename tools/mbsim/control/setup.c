/* The commands that create lines, devices and a second master. */
#include "tools/mbsim/control/command.h"
#include "tools/mbsim/device/device.h"
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/line.h"

#include <ctype.h>
#include <limits.h>
#include <string.h>

enum {
    DELIVER_BYTE,
    DELIVER_BATCH,
    DELIVER_WHOLE,
    DELIVER_INSTANT
};

static void read_name(struct line *line, const char *name)
{
    for (const char *c = name; *c; c++)
        if (!isalnum((unsigned char)*c) && !strchr("-_.", *c))
            error_set("a name has only letters, digits, '-', '_' and '.', unlike '%s'", name);
    if (!*name || strlen(name) > LINE_NAME_MAX)
        error_set("a name has 1 to %d characters", LINE_NAME_MAX);
    if (line_find(name))
        error_set("there is already a line named '%s'", name);
    snprintf(line->name, sizeof line->name, "%s", name);
}

static void read_endpoint(struct line *line, const char *endpoint)
{
    for (const char *c = endpoint; *c; c++)
        if (iscntrl((unsigned char)*c))
            error_set("'%s' holds a control character", endpoint);
    if (strlen(endpoint) >= sizeof line->endpoint)
        error_set("a path has at most %zu characters", sizeof line->endpoint - 1);
    for (size_t i = 0; line_at(i); i++)
        if (strcmp(line_at(i)->endpoint, endpoint) == 0 && line->port->serial)
            error_set("line %s is already on %s", line_at(i)->name, endpoint);
    snprintf(line->endpoint, sizeof line->endpoint, "%s", endpoint);
}

/* Leaves alone what the words do not give. */
static void read_uart(struct uart *uart, struct words *words)
{
    uart->baud = parse_number(words_option(words, "baud"), "baud", 50, 12000000, uart->baud);
    const char *format = words_option(words, "format");
    if (!format)
        return;
    if (strlen(format) != 3 || !strchr("78", format[0]) || !strchr("NEOneo", format[1]) ||
        !strchr("12", format[2])) {
        error_set("format must be like 8N1, 8E1 or 7O2, not '%s'", format);
        return;
    }
    uart->data_bits = format[0] - '0';
    uart->parity = toupper((unsigned char)format[1]);
    uart->stop_bits = format[2] - '0';
}

static void read_serial(struct line *line, struct words *words)
{
    static const struct framing *const framings[] = {&framing_rtu, &framing_ascii,
                                                     &framing_iso1745};
    line->framing = framings[parse_choice(words_option(words, "protocol"),
                                          "a serial line's protocol", "rtu|ascii|iso1745")];
    line->uart = line->framing == &framing_iso1745 ? (struct uart){9600, 7, 'E', 1}
                                                   : (struct uart){19200, 8, 'E', 1};
    read_uart(&line->uart, words);
    line->t35_us = uart_t35_us(&line->uart);
    line->silence_us = line->framing == &framing_ascii ? SECOND : line->t35_us;

    int delivery =
        parse_choice(words_option(words, "delivery"), "delivery", "byte|batch|whole|instant");
    if (delivery == DELIVER_BYTE)
        line->batch = 1;
    if (delivery == DELIVER_BATCH)
        line->batch = parse_number(words_option(words, "batch"), "batch", 1, FRAME_MAX, 32);
    if (delivery != DELIVER_INSTANT)
        line->character_bits = uart_character_bits(&line->uart);
}

static void read_network(struct line *line, struct words *words)
{
    static const struct {
        const struct port *port;
        const struct framing *framing;
        int64_t silence_us;
    } protocols[] = {
        {&port_tcp, &framing_mbap, 5 * SECOND}, {&port_udp, &framing_mbap, 5 * SECOND},
        {&port_tcp, &framing_rtu, 100 * MS},    {&port_udp, &framing_rtu, 100 * MS},
        {&port_tcp, &framing_ascii, SECOND},    {&port_tcp, &framing_solarman, SECOND},
    };
    int protocol = parse_choice(words_option(words, "protocol"), "a socket's protocol",
                                "tcp|udp|rtu-over-tcp|rtu-over-udp|ascii-over-tcp|solarman");
    line->port = protocols[protocol].port;
    line->framing = protocols[protocol].framing;
    line->silence_us = protocols[protocol].silence_us;
    if (line->framing != &framing_solarman)
        return;
    line->logger = parse_number(words_option(words, "logger"), "logger", 1,
                                LONG_MAX > UINT32_MAX ? UINT32_MAX : LONG_MAX, 1234567890);
    if (parse_choice(words_option(words, "padding"), "padding", "no|yes"))
        line->framing = &framing_solarman_padded;
}

static void read_dialling(struct line *line, struct words *words)
{
    enum {
        ON_CONNECT,
        ON_PACKET,
        ON_BOTH
    };
    if (!line->port->stream)
        error_set("connect= needs protocol=tcp, rtu-over-tcp or ascii-over-tcp");
    line->port = &port_dial;
    network_check_endpoint(line);
    const char *registration = words_option(words, "registration");
    if (!registration)
        return;
    line->registration.length =
        parse_hex(registration, "registration", line->registration.bytes, REGISTRATION_MAX);
    int when = parse_choice(words_option(words, "register"), "register", "connect|packet|both");
    line->registration.on_connect = when != ON_PACKET;
    line->registration.on_packet = when != ON_CONNECT;
}

bool command_line(struct words *words, FILE *result)
{
    struct line settings = {.batch = BURST_MAX};
    const char *pty = words_option(words, "pty");
    const char *tty = words_option(words, "tty");
    const char *listen = words_option(words, "listen");
    const char *connect = words_option(words, "connect");
    const char *path = pty ? pty : tty;
    const char *address = listen ? listen : connect;
    read_name(&settings, words_next(words, "the name"));
    if (path && !address && !(pty && tty)) {
        settings.port = pty ? &port_pty : &port_tty;
        read_serial(&settings, words);
        read_endpoint(&settings, path);
    } else if (address && !path && !(listen && connect)) {
        read_network(&settings, words);
        read_endpoint(&settings, address);
    } else {
        return error_set("give one of pty=PATH, tty=PATH, listen=HOST:PORT and connect=HOST:PORT");
    }
    if (connect)
        read_dialling(&settings, words);
    settings.broadcasts =
        settings.framing->broadcasts &&
        parse_choice(words_option(words, "broadcast"), "broadcast", "yes|no") == 0;
    settings.silence_us =
        parse_time_us(words_option(words, "silence"), "silence", settings.silence_us);
    const struct line *line = words_finish(words) ? line_add(&settings) : NULL;
    if (line && result)
        fputs(line->endpoint, result);
    return line != NULL;
}

static const struct model *find_model(const char *name)
{
    for (size_t i = 0; models[i]; i++)
        if (strcmp(models[i]->name, name) == 0)
            return models[i];
    error_set("unknown model '%s'; mbsim --help lists them", name);
    return &model_plain;
}

static void check_addresses(const struct target *target)
{
    const struct line *line = target->line;
    const struct framing *framing = line->framing;
    if (target->whole_line)
        error_set("give an address, as %s:1", line->name);
    int first = framing->broadcasts && !line->broadcasts ? 0 : framing->first_address;
    if (target->first < first || target->last > framing->last_address)
        error_set("addresses on line %s run from %d to %d", line->name, first,
                  framing->last_address);
    for (int address = target->first; address <= target->last; address++)
        if (line->devices[address])
            error_set("there is already a device at %s:%d", line->name, address);
}

/* A count from register 0, or FIRST-LAST. */
static void read_registers(struct device *device, const char *text)
{
    char first[16];
    const char *dash = text ? strchr(text, '-') : NULL;
    if (!dash) {
        device->last_register = parse_number(text, "registers", 1, 0x10000, 0x10000) - 1;
        return;
    }
    snprintf(first, sizeof first, "%.*s", (int)(dash - text), text);
    device->first_register = parse_number(first, "the first register", 0, 0xFFFF, 0);
    device->last_register =
        parse_number(dash + 1, "the last register", device->first_register, 0xFFFF, 0);
}

bool command_device(struct words *words, FILE *result)
{
    (void)result;
    struct target target;
    if (!command_target(words, &target))
        return false;
    check_addresses(&target);
    const struct model *model = find_model(words_next(words, "the model"));
    struct device settings = {.model = model, .now_us = loop_now_us()};
    read_uart(&settings.uart, words);
    bool minds_settings = settings.uart.baud || settings.uart.parity;
    if (minds_settings && target.line->port != &port_pty)
        error_set("only a device on a pty can have a baud or format of its own");
    int64_t t35_us = settings.uart.baud ? uart_t35_us(&settings.uart) : target.line->t35_us;
    settings.delay_us =
        parse_time_us(words_option(words, "delay"), "delay", later(model->delay_us, t35_us));
    settings.max_read = parse_number(words_option(words, "max_read"), "max_read", 1,
                                     MODBUS_MAX_READ_REGISTERS, model->max_read);
    read_registers(&settings, words_option(words, "registers"));
    if (!words_finish(words))
        return false;
    target.line->follows_client |= minds_settings;
    for (int address = target.first; address <= target.last; address++)
        target.line->devices[address] = device_new(&settings, address);
    return true;
}

bool command_master(struct words *words, FILE *result)
{
    (void)result;
    struct target target;
    if (!command_target(words, &target))
        return false;
    struct line *line = target.line;
    const char *request = words_next(words, "the request");
    if (target.whole_line) {
        if (strcmp(request, "off") != 0)
            return error_set("give an address, as %s:1", line->name);
        if (words_finish(words))
            line->master.count = 0;
        return !error_pending();
    }
    if (line->framing != &framing_rtu && line->framing != &framing_ascii)
        error_set("a second master needs a line with RTU or ASCII frames");
    if (line->master.count + target.last - target.first >= POLLS_MAX)
        error_set("a second master has at most %d requests", POLLS_MAX);
    struct poll poll = {.due_us = loop_now_us()};
    struct pdu *pdu = &poll.message.pdu;
    pdu->length = parse_hex(request, "the request", pdu->bytes, sizeof pdu->bytes);
    poll.period_us = parse_time_us(words_option(words, "every"), "every", NEVER);
    poll.timeout_us = parse_time_us(words_option(words, "timeout"), "timeout", 500 * MS);
    if (!words_finish(words))
        return false;
    for (int address = target.first; address <= target.last; address++) {
        poll.message.address = address;
        line->master.polls[line->master.count++] = poll;
    }
    return true;
}
