/* The commands that create lines and devices. */
#include "tools/mbsim/control/command.h"
#include "tools/mbsim/device/device.h"
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/line.h"

#include <ctype.h>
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

static void read_format(struct line *line, const char *format)
{
    if (!format)
        format = line->framing == &framing_iso1745 ? "7E1" : "8E1";
    if (strlen(format) != 3 || !strchr("78", format[0]) || !strchr("NEOneo", format[1]) ||
        !strchr("12", format[2])) {
        error_set("format must be like 8N1, 8E1 or 7O2, not '%s'", format);
        return;
    }
    line->data_bits = format[0] - '0';
    line->parity = toupper((unsigned char)format[1]);
    line->stop_bits = format[2] - '0';
}

static void read_serial(struct line *line, struct words *words)
{
    static const struct framing *const framings[] = {&framing_rtu, &framing_ascii,
                                                     &framing_iso1745};
    line->framing = framings[parse_choice(words_option(words, "protocol"),
                                          "a serial line's protocol", "rtu|ascii|iso1745")];
    line->baud = parse_number(words_option(words, "baud"), "baud", 50, 12000000,
                              line->framing == &framing_iso1745 ? 9600 : 19200);
    read_format(line, words_option(words, "format"));
    line->t35_us = line->baud > 19200 ? 1750 : 35 * 11 * SECOND / 10 / line->baud;
    line->silence_us = line->framing == &framing_ascii ? SECOND : line->t35_us;

    int delivery =
        parse_choice(words_option(words, "delivery"), "delivery", "byte|batch|whole|instant");
    if (delivery == DELIVER_BYTE)
        line->batch = 1;
    if (delivery == DELIVER_BATCH)
        line->batch = parse_number(words_option(words, "batch"), "batch", 1, FRAME_MAX, 32);
    if (delivery != DELIVER_INSTANT)
        line->character_bits = 1 + line->data_bits + (line->parity != 'N') + line->stop_bits;
}

static void read_network(struct line *line, struct words *words)
{
    enum {
        TCP,
        UDP,
        RTU_OVER_TCP
    };
    int protocol = parse_choice(words_option(words, "protocol"), "a socket's protocol",
                                "tcp|udp|rtu-over-tcp");
    line->port = protocol == UDP ? &port_udp : &port_tcp;
    line->framing = protocol == RTU_OVER_TCP ? &framing_rtu : &framing_mbap;
    line->silence_us = protocol == RTU_OVER_TCP ? 100 * MS : 5 * SECOND;
}

bool command_line(struct words *words, FILE *result)
{
    struct line settings = {.batch = BURST_MAX};
    const char *pty = words_option(words, "pty");
    const char *tty = words_option(words, "tty");
    const char *listen = words_option(words, "listen");
    const char *path = pty ? pty : tty;
    read_name(&settings, words_next(words, "the name"));
    if (path && !listen && !(pty && tty)) {
        settings.port = pty ? &port_pty : &port_tty;
        read_serial(&settings, words);
        read_endpoint(&settings, path);
    } else if (listen && !path) {
        read_network(&settings, words);
        read_endpoint(&settings, listen);
    } else {
        return error_set("give one of pty=PATH, tty=PATH and listen=HOST:PORT");
    }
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
    if (target->first < framing->first_address || target->last > framing->last_address)
        error_set("addresses on line %s run from %d to %d", line->name, framing->first_address,
                  framing->last_address);
    for (int address = target->first; address <= target->last; address++)
        if (line->devices[address])
            error_set("there is already a device at %s:%d", line->name, address);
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
    settings.delay_us = parse_time_us(words_option(words, "delay"), "delay",
                                      later(model->delay_us, target.line->t35_us));
    settings.max_read = parse_number(words_option(words, "max_read"), "max_read", 1,
                                     MODBUS_MAX_READ_REGISTERS, model->max_read);
    settings.register_count =
        parse_number(words_option(words, "registers"), "registers", 1, 0x10000, 0x10000);
    if (!words_finish(words))
        return false;
    for (int address = target.first; address <= target.last; address++)
        target.line->devices[address] = device_new(&settings, address);
    return true;
}
