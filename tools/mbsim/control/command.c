#include "tools/mbsim/control/command.h"

#include "tools/mbsim/device/device.h"
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/line.h"
#include "tools/mbsim/line/log.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

enum {
    VALUES_MAX = 256
};

/* The operands of get, set and unset. */
struct place {
    struct device *device;
    enum table table;
    long first;
};

bool command_target(struct words *words, struct target *target)
{
    char text[2 * LINE_NAME_MAX];
    snprintf(text, sizeof text, "%s", words_next(words, "the line's name"));
    char *addresses = text;
    const char *name = strsep(&addresses, ":");
    *target = (struct target){.line = line_find(name), .whole_line = !addresses, .last = 255};
    if (!target->line) {
        error_set("there is no line named '%s'", name);
        return false;
    }
    if (addresses) {
        target->first = parse_number(strsep(&addresses, "-"), "an address", 0, 255, 0);
        target->last =
            parse_number(addresses, "the last address", target->first, 255, target->first);
    }
    return !error_pending();
}

struct line *command_whole_line(struct words *words)
{
    struct target target;
    if (command_target(words, &target) && !target.whole_line)
        error_set("this takes a whole line, without an address");
    return error_pending() ? NULL : target.line;
}

/* A target whose addresses, if it names any, all hold a device. */
static bool read_devices(struct words *words, struct target *target)
{
    if (!command_target(words, target))
        return false;
    for (int address = target->first; !target->whole_line && address <= target->last; address++)
        if (!target->line->devices[address])
            return error_set("there is no device at %s:%d", target->line->name, address);
    return true;
}

static bool read_place(struct words *words, struct place *place)
{
    struct target target;
    if (!read_devices(words, &target))
        return false;
    if (target.first != target.last) {
        error_set("name one device, as %s:ADDRESS", target.line->name);
        return false;
    }
    place->device = target.line->devices[target.first];
    place->table = parse_choice(words_next(words, "the table"), "the table", TABLE_NAMES);
    place->first = parse_number(words_next(words, "the register"), "the register", 0, 0xFFFF, 0);
    device_advance(place->device, loop_now_us());
    return !error_pending();
}

static bool check_place(const struct place *place, long count)
{
    for (long number = place->first; number < place->first + count; number++)
        if (!device_find(place->device, place->table, number))
            return error_set("a %s has no register %ld in that table", place->device->model->name,
                             number);
    return true;
}

static long read_count(struct words *words)
{
    const char *text = words_left(words) ? words_next(words, "the count") : NULL;
    return parse_number(text, "the count", 1, VALUES_MAX, 1);
}

static bool command_get(struct words *words, FILE *result)
{
    struct place place;
    if (!read_place(words, &place))
        return false;
    long count = read_count(words);
    if (!words_finish(words) || !check_place(&place, count))
        return false;
    for (long i = 0; result && i < count; i++)
        fprintf(result, "%s%u", i ? " " : "",
                device_get(place.device, place.table, place.first + i));
    return true;
}

static bool command_set(struct words *words, FILE *result)
{
    (void)result;
    struct place place;
    uint16_t values[VALUES_MAX];
    long count = 0;
    if (!read_place(words, &place))
        return false;
    bool bits = place.table == COIL || place.table == DISCRETE;
    do {
        values[count++] = parse_number(words_next(words, "the value"), "a value",
                                       bits ? 0 : INT16_MIN, bits ? 1 : UINT16_MAX, 0);
    } while (words_left(words) && count < VALUES_MAX);
    if (!words_finish(words) || !check_place(&place, count))
        return false;
    device_write(place.device, place.table, place.first, values, count);
    return true;
}

static bool command_unset(struct words *words, FILE *result)
{
    (void)result;
    struct place place;
    if (!read_place(words, &place))
        return false;
    long count = read_count(words);
    if (!words_finish(words) || !check_place(&place, count))
        return false;
    for (long i = 0; i < count; i++)
        device_unset(place.device, place.table, place.first + i);
    return true;
}

static bool arm(const struct target *target, enum fault_kind kind, struct words *words)
{
    struct line *line = target->line;
    struct fault fault;
    if (!fault_parse(&fault, kind, words) || !fault_suits(&fault, line, target->whole_line))
        return false;
    if (target->whole_line)
        fault_arm(&line->faults, &fault);
    else
        for (int address = target->first; address <= target->last; address++)
            fault_arm(&line->devices[address]->faults, &fault);
    return true;
}

static bool disarm(const struct target *target, enum fault_kind kind, struct words *words)
{
    if (!words_finish(words))
        return false;
    if (target->whole_line)
        fault_clear(&target->line->faults, kind);
    for (int address = target->first; address <= target->last; address++)
        if (target->line->devices[address])
            fault_clear(&target->line->devices[address]->faults, kind);
    return true;
}

static bool command_fault(struct words *words, FILE *result)
{
    (void)result;
    struct target target;
    enum fault_kind kind;
    return read_devices(words, &target) && fault_find(words_next(words, "the fault"), &kind) &&
           arm(&target, kind, words);
}

static bool command_clear(struct words *words, FILE *result)
{
    (void)result;
    struct target target;
    enum fault_kind kind = FAULT_ANY;
    return read_devices(words, &target) &&
           (!words_left(words) || fault_find(words_next(words, "the fault"), &kind)) &&
           disarm(&target, kind, words);
}

static bool command_offline(struct words *words, FILE *result)
{
    (void)result;
    struct target target;
    return read_devices(words, &target) && arm(&target, FAULT_OFFLINE, words);
}

static bool command_online(struct words *words, FILE *result)
{
    (void)result;
    struct target target;
    return read_devices(words, &target) && disarm(&target, FAULT_OFFLINE, words);
}

static bool command_unplug(struct words *words, FILE *result)
{
    (void)result;
    struct line *line = command_whole_line(words);
    int64_t duration_us = parse_time_us(words_option(words, "for"), "for", NEVER);
    if (!line || !words_finish(words))
        return false;
    line_unplug(line);
    line->replug_us = duration_us == NEVER ? NEVER : loop_now_us() + duration_us;
    return true;
}

static bool command_replug(struct words *words, FILE *result)
{
    (void)result;
    struct line *line = command_whole_line(words);
    return line && words_finish(words) && line_plug(line);
}

static bool command_stall(struct words *words, FILE *result)
{
    (void)result;
    struct line *line = command_whole_line(words);
    const char *hex = words_option(words, "bytes");
    uint8_t noise[FAULT_BYTES_MAX];
    size_t length = hex ? parse_hex(hex, "bytes", noise, sizeof noise) : 0;
    if (!line || !words_finish(words))
        return false;
    if (line->port != &port_pty && !line->port->stream)
        return error_set("only a pty or a TCP line can tell when it is reopened");
    memcpy(line->stall_noise.bytes, noise, length);
    line->stall_noise.length = length;
    for (size_t i = 0; i < line->channel_count; i++)
        line->channels[i].stalled = true;
    return true;
}

static bool command_send(struct words *words, FILE *result)
{
    (void)result;
    struct line *line = command_whole_line(words);
    uint8_t bytes[FRAME_MAX];
    size_t count = parse_hex(words_next(words, "HEX"), "HEX", bytes, sizeof bytes);
    if (!line || !words_finish(words))
        return false;
    for (size_t i = 0; i < line->channel_count; i++) {
        struct burst burst = wire_noise(&line->channels[i], bytes, count);
        wire_queue(&burst);
    }
    return true;
}

static bool command_seed(struct words *words, FILE *result)
{
    (void)result;
    struct line *line = command_whole_line(words);
    long seed = parse_number(words_next(words, "the seed"), "the seed", 0, INT_MAX, 0);
    if (!line || !words_finish(words))
        return false;
    line->random = seed;
    return true;
}

static bool command_log(struct words *words, FILE *result)
{
    (void)result;
    bool json = parse_choice(words_option(words, "format"), "format", "text|json");
    const char *path = words_next(words, "the file");
    return words_finish(words) && log_open(path, json);
}

static bool command_sync(struct words *words, FILE *result)
{
    if (result)
        fprintf(result, "%lld", (long long)loop_now_us());
    return words_finish(words);
}

static bool command_quit(struct words *words, FILE *result)
{
    (void)result;
    if (!words_finish(words))
        return false;
    puts("ok");
    exit(EXIT_SUCCESS);
}

static const struct command {
    const char *name;
    bool (*run)(struct words *words, FILE *result);
    const char *operands;
    const char *summary;
} commands[] = {
    {"line", command_line,
     "NAME pty=PATH|tty=PATH|listen=[HOST:]PORT|connect=[HOST:]PORT\n"
     "         [protocol=rtu|ascii|iso1745|tcp|udp|rtu-over-tcp|rtu-over-udp|ascii-over-tcp]\n"
     "         [protocol=solarman] [logger=1234567890] [padding=no|yes]\n"
     "         [baud=19200] [format=8E1] [delivery=byte|batch|whole|instant] [batch=32]\n"
     "         [silence=TIME] [broadcast=yes|no] [registration=HEX] [register=connect|packet|both]",
     "offer a line on a new pty linked at PATH, an existing tty, or a socket"},
    {"device", command_device,
     "TARGET MODEL [delay=TIME] [max_read=N] [registers=N|FIRST-LAST]\n"
     "         [baud=N] [format=8E1]",
     "put a device at each address"},
    {"master", command_master, "LINE:ADDRESS HEX [every=TIME] [timeout=500ms] | LINE off",
     "have a second master send this PDU, once or again and again"},
    {"fault", command_fault,
     "TARGET FAULT [KEY=VALUE]... [next=N] [after=N] [probability=P] [for=TIME]",
     "switch a fault on, by default for every request"},
    {"clear", command_clear, "TARGET [FAULT]", "switch one fault off, or all"},
    {"offline", command_offline, "TARGET [for=TIME]", "make devices ignore everything"},
    {"online", command_online, "TARGET", "bring them back"},
    {"unplug", command_unplug, "LINE [for=TIME]", "remove the port, or refuse connections"},
    {"replug", command_replug, "LINE", "bring it back under the same path or port"},
    {"stall", command_stall, "LINE [bytes=HEX]",
     "swallow everything until the client reopens or reconnects"},
    {"send", command_send, "LINE HEX", "put bytes on the line now"},
    {"seed", command_seed, "LINE N", "restart the line's random choices"},
    {"get", command_get, "LINE:ADDRESS TABLE REGISTER [COUNT]", "print values"},
    {"set", command_set, "LINE:ADDRESS TABLE REGISTER VALUE...", "set values, read-only ones too"},
    {"unset", command_unset, "LINE:ADDRESS TABLE REGISTER [COUNT]", "return to the model's values"},
    {"log", command_log, "FILE|-|off [format=text|json]", "list every frame with its times"},
    {"stats", command_stats, "LINE", "print the counters as JSON"},
    {"reset", command_reset, "LINE", "zero the counters"},
    {"sync", command_sync, "", "print the clock; the log is complete up to then"},
    {"quit", command_quit, "", "remove the links and exit"},
    {0},
};

bool command_run(char **word, int count, FILE *result)
{
    struct words words = {.word = word + 1, .count = count - 1};
    for (const struct command *command = commands; command->name; command++) {
        if (strcmp(command->name, word[0]) != 0)
            continue;
        if (command->run(&words, result))
            return true;
        char cause[400];
        snprintf(cause, sizeof cause, "%.399s", error_take());
        return error_set("%s: %s", command->name, cause);
    }
    return error_set("unknown command '%s'; mbsim --help lists them", word[0]);
}

void command_print_help(void)
{
    for (const struct command *command = commands; command->name; command++)
        printf("  --%s %s\n      %s\n", command->name, command->operands, command->summary);
}
