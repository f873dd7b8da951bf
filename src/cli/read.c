#include "gateway/base/append.h"
#include "gateway/modbus/names.h"
#include "src/base/clock.h"
#include "src/cli/client/print.h"
#include "src/cli/client/remote.h"

#include <ctype.h>
#include <float.h>
#include <limits.h>
#include <string.h>

static const char help[] =
    "Usage: mbgate read [OPTION]... TABLE ADDRESS [COUNT]\n"
    "       mbgate read [OPTION]... TABLE FIRST-LAST\n"
    "       mbgate read [OPTION]... NUMBER [COUNT]\n"
    "       mbgate read [OPTION]... --profile NAME [POINT]...\n"
    "\n"
    "Reads a device over Modbus TCP or on a serial port. TABLE is coil, discrete, holding or\n"
    "input, and addresses count from 0. NUMBER is a register as manuals number it, so 30001\n"
    "means input 0. COUNT counts values, or registers if the type is text. If you give a\n"
    "profile and name no points, it reads every point.\n"
    "\n"
    "  --all-types             show two registers in every type and order\n"
    "  --hex                   show integers in hexadecimal\n"
    "  -w, --watch [TIME]      read again every TIME (default 1s), until Ctrl-C\n"
    "  --samples N             watch, and stop after N\n" REMOTE_HELP "\n"
    "Examples:\n"
    "  mbgate read --host 192.0.2.7:502 --unit 1 holding 2 2\n"
    "  mbgate read --device /dev/ttyUSB0 --baud 9600 --format 8N1 --all-types 30001\n"
    "  mbgate read --type float32 --word-order low-first input 0x100 3\n"
    "  mbgate read -c /etc/mbgate/mbgate.ini --unit 3 --watch 500ms speed current\n"
    "\n"
    "Exit status:\n"
    "  2  the command line is wrong\n"
    "  3  the configuration or profile is wrong\n"
    "  4  the server or the port cannot be reached\n"
    "  5  the device did not answer\n"
    "  6  the answer was an exception\n";

/* A device that fails quickly passes for a listening bus, and is asked again for this long at most.
 */
#define DIVIDING_MAX_US (3 * SECONDS)

enum {
    OPTION_HEX = OPTION_OWN,
    OPTION_ALL_TYPES,
    OPTION_SAMPLES
};

struct reader {
    struct remote remote;
    bool hex, all_types;
    time_us interval_us;     /* 0 unless watching */
    unsigned samples;        /* 0 for no end */
    const char *after_watch; /* a bare number that follows --watch, or NULL */

    struct span span;            /* what to read by number, or */
    const struct point **points; /* by name */
    size_t point_count;
    struct read_plan plan;
};

/* The addresses that one value takes. */
static unsigned value_width(const struct reader *reader)
{
    return table_holds_bits(reader->span.table) ? 1 : encoding_registers(&reader->remote.encoding);
}

static bool take_span(struct reader *reader)
{
    struct command_line *line = &reader->remote.line;
    struct encoding *encoding = &reader->remote.encoding;
    struct span *span = &reader->span;
    const char **words = line->operands;
    size_t taken = line->operand_count ? remote_take_span(&reader->remote, span) : 0;
    if (line->operand_count == 0 || (taken && line->operand_count > taken + 1))
        return command_line_error(line, "expected TABLE ADDRESS [COUNT], such as holding 0 10");
    if (!taken || !remote_check_table(&reader->remote, span->table))
        return false;
    if (reader->all_types &&
        (reader->remote.encoding_given || reader->hex || table_holds_bits(span->table)))
        return command_line_error(
            line, "--all-types is for registers, and takes no type, order or --hex");
    if (reader->all_types)
        encoding->type = VALUE_UINT32;

    bool is_range = strchr(words[taken - 1], '-'), has_count = line->operand_count > taken;
    if (has_count && is_range)
        return command_line_error(line, "give a range or a count, not both");
    if (has_count && !command_line_number(line, "COUNT", words[taken], 1, TABLE_SIZE, &span->count))
        return false;
    if (encoding->type == VALUE_TEXT)
        encoding->text_registers = span->count;
    else if (!is_range)
        span->count *= value_width(reader);

    if (value_width(reader) > READ_REGISTERS_MAX)
        return command_line_error(line, "text takes at most %u registers", READ_REGISTERS_MAX);
    if (span->count % value_width(reader) != 0)
        return command_line_error(line, "the range ends within a value: each %s takes %u registers",
                                  value_type_names[encoding->type], value_width(reader));
    return span_end(*span) <= TABLE_SIZE ||
           command_line_error(line, "this reads past the last address, 65535");
}

/* As few requests as the limit allows, and none that splits a value. */
static bool plan_by_number(struct reader *reader)
{
    if (!take_span(reader))
        return false;
    struct span span = reader->span;
    unsigned width = value_width(reader);
    unsigned limit = table_read_limit(span.table, reader->remote.max_read);
    unsigned step = count_max(limit / width, 1) * width;
    struct read_plan *plan = &reader->plan;
    plan->readings =
        arena_alloc(&reader->remote.line.arena, span.count / step + 1, sizeof *plan->readings);
    for (unsigned first = span.first; first < span_end(span); first += step)
        plan->readings[plan->count++].span =
            (struct span){span.table, first, count_min(step, span_end(span) - first)};
    return true;
}

static bool take_point(struct reader *reader, const char *name)
{
    struct remote *remote = &reader->remote;
    const struct point *point = profile_point(remote->profile, name);
    if (!point && profile_command(remote->profile, name))
        return command_line_error(&remote->line, "%s is a command; mbgate write runs it", name);
    if (!point)
        return remote_unknown_name(remote, name, false);
    if (point->access == ACCESS_WRITE_ONLY)
        return command_line_error(&remote->line, "%s cannot be read back", name);
    reader->points[reader->point_count++] = point;
    return true;
}

static bool plan_by_name(struct reader *reader)
{
    struct command_line *line = &reader->remote.line;
    const struct profile *profile = reader->remote.profile;
    if (!remote_check_names(&reader->remote))
        return false;
    if (reader->hex || reader->all_types)
        return command_line_error(line, "%s does not go with names",
                                  reader->hex ? "--hex" : "--all-types");
    reader->points = arena_alloc(&line->arena, line->operand_count + profile->point_count,
                                 sizeof(const struct point *));
    for (size_t i = 0; i < line->operand_count; i++)
        if (!take_point(reader, line->operands[i]))
            return false;
    for (size_t i = 0; line->operand_count == 0 && i < profile->point_count; i++)
        if (profile->points[i].access != ACCESS_WRITE_ONLY)
            reader->points[reader->point_count++] = &profile->points[i];
    if (reader->point_count == 0)
        return command_line_error(line, "%s has no point that can be read", profile->name);

    reader->plan = read_plan_by_name(
        profile, reader->points, reader->point_count, reader->remote.max_read,
        arena_alloc(&line->arena, 2 * reader->point_count, sizeof(struct reading)));
    return true;
}

static void print_register(const struct reader *reader, unsigned address, const struct value *value)
{
    unsigned bits = BITS_PER_REGISTER * value_width(reader);
    printf("%s %u = ", table_name(reader->span.table), address);
    if (reader->hex && value->kind == VALUE_IS_INTEGER) {
        uint64_t pattern = value->number < 0 ? 0 - value->magnitude : value->magnitude;
        printf("0x%0*jX\n", (int)bits / 4, (uintmax_t)(pattern & UINT64_MAX >> (64 - bits)));
    } else {
        puts(value->text);
    }
}

static void show_registers(const struct reader *reader, const char *stamp, json_t *result)
{
    struct span span = reader->span;
    bool bits = table_holds_bits(span.table);
    struct encoding encoding =
        bits ? (struct encoding){.type = VALUE_BOOL} : reader->remote.encoding;
    json_t *values = json_array();
    for (unsigned address = span.first; address < span_end(span); address += value_width(reader)) {
        uint8_t data[PDU_DATA_MAX] = {0};
        struct value value;
        struct span own = {span.table, address, value_width(reader)};
        readings_find(reader->plan.readings, reader->plan.count, own, false, data);
        if (reader->all_types) {
            json_array_append_new(values, all_types_json(data));
            if (!reader->remote.json)
                print_all_types(stamp, own, data);
            continue;
        }
        value_decode(&encoding, data, &value);
        json_array_append_new(values, value_json(&value));
        if (!reader->remote.json) {
            fputs(stamp, stdout);
            print_register(reader, address, &value);
        }
    }
    json_object_set_new(result, "table", json_string(table_name(span.table)));
    json_object_set_new(result, "address", json_integer(span.first));
    json_object_set_new(result, "type",
                        json_string(reader->all_types ? "all" : value_type_names[encoding.type]));
    json_object_set_new(result, "values", values);
}

static void show_points(const struct reader *reader, const char *stamp, json_t *result)
{
    json_t *points = json_array();
    for (size_t i = 0; i < reader->point_count; i++) {
        const struct point *point = reader->points[i];
        struct value value;
        const char *name;
        bool known = point_decode(point, reader->plan.readings, reader->plan.count, &value, &name);
        if (!known && !name)
            continue;
        json_array_append_new(points, json_pack("{ss so ss ss*}", "name", point->caption.name,
                                                "value", known ? value_json(&value) : json_null(),
                                                "unit", point->unit, "text", name));
        if (reader->remote.json)
            continue;
        fputs(stamp, stdout);
        if (known)
            print_point(point, &value, name);
        else
            printf("%s = (%s)\n", point->caption.name, name);
    }
    json_object_set_new(result, "points", points);
}

static bool reads_whole_profile(const struct reader *reader)
{
    return reader->points && reader->remote.line.operand_count == 0;
}

static bool has_values(const struct read_plan *plan)
{
    for (size_t i = 0; i < plan->count; i++)
        if (plan->readings[i].valid)
            return true;
    return false;
}

/* Shows all of the values or none; but of a whole profile, those that the device has. A listening
 * bus has only the blocks that its other master reads, so a read that it fails is divided like one
 * that a device refuses. */
static enum status read_and_show(struct reader *reader, const char *stamp, json_t *result)
{
    struct remote *remote = &reader->remote;
    enum status failure = STATUS_OK;
    bool told_unheard = false;
    time_us divides_until = clock_now() + DIVIDING_MAX_US;
    for (reader->plan.done = 0; reader->plan.done < reader->plan.count;) {
        struct pdu request, reply, refusal;
        read_plan_request(&reader->plan, &request);
        enum status status = remote_exchange(remote, &request, &reply, 1);
        bool is_unheard = remote_may_be_unheard(remote, &reply) && clock_now() < divides_until;
        pdu_make_exception(&refusal, request.bytes[0], EXCEPTION_ILLEGAL_ADDRESS);
        if (read_plan_take(&reader->plan, is_unheard ? &refusal : &reply) ||
            (is_unheard && told_unheard))
            continue;
        told_unheard |= is_unheard;
        status = remote_judge(remote, status, &request, &reply, result);
        if (status != STATUS_OK &&
            !(reads_whole_profile(reader) && (is_unheard || reading_is_refused(&reply))))
            return status;
        failure = status == STATUS_OK ? failure : status;
    }
    if (!told_unheard || has_values(&reader->plan))
        (reader->points ? show_points : show_registers)(reader, stamp, result);
    return failure;
}

static enum status take_sample(struct reader *reader)
{
    struct remote *remote = &reader->remote;
    json_t *result = json_pack("{si}", "unit", (int)remote->unit);
    char stamp[CLOCK_STAMP_SIZE + 1] = ""; /* what each line starts with */
    if (reader->interval_us) {
        clock_stamp(stamp);
        json_object_set_new(result, "time", json_string(stamp));
        append_format(stamp, sizeof stamp, " ");
    }
    enum status status = read_and_show(reader, stamp, result);
    /* A device that was only offline should get whole reads again when it is back. */
    if (reader->points && status == STATUS_NO_REPLY)
        reader->plan = read_plan_by_name(remote->profile, reader->points, reader->point_count,
                                         remote->max_read, reader->plan.readings);
    if (remote->json)
        print_json(result, remote->encoding.type == VALUE_FLOAT64 ? DBL_DECIMAL_DIG : DBL_DIG);
    else
        json_decref(result);
    return status;
}

/* Goes on through failures, and returns the status of the last. */
static enum status watch(struct reader *reader)
{
    enum status failure = STATUS_OK;
    time_us due_at = clock_now();
    for (uint64_t taken = 1;; taken++) {
        enum status status = take_sample(reader);
        failure = status == STATUS_OK ? failure : status;
        if (fflush(stdout) != 0 || taken == reader->samples)
            return failure;
        due_at = time_max(due_at + reader->interval_us, clock_now());
        remote_sleep_until(&reader->remote, due_at);
    }
}

static bool is_bare_number(const char *word)
{
    return isdigit((unsigned char)*word) && !word[strspn(word, "0123456789.")];
}

static bool lacks_unit(struct command_line *line, const char *number)
{
    return command_line_error(line, "--watch %.63s: a time needs its unit, such as --watch %.63ss",
                              number, number);
}

/* The time is optional, so the next word is taken only if it is a number with a unit. */
static void take_watch(struct reader *reader, const char *value)
{
    struct command_line *line = &reader->remote.line;
    const char *next = optind < line->argc ? line->argv[optind] : "";
    if (!value && isdigit((unsigned char)*next) && strpbrk(next, "smh"))
        value = line->argv[optind++];
    else if (!value && is_bare_number(next))
        reader->after_watch = next;
    if (value && is_bare_number(value))
        lacks_unit(line, value);
    else
        command_line_duration(line, "--watch", value ? value : "1s", &reader->interval_us);
}

/* The 2 in "--watch 2" is an operand, but was most likely meant as a time. Where an operand makes
 * sense, as in "holding 0 --watch 2", it stays one. */
static bool check_after_watch(struct reader *reader)
{
    struct command_line *line = &reader->remote.line;
    const char *word = reader->after_watch;
    if (!word)
        return true;
    const char *first = line->operands[0];
    if (word == first && modicon_span(word, &(struct span){0}))
        return true;
    size_t most = isdigit((unsigned char)*first) ? 2 : 3;
    if (word == first || line->operand_count > most || strchr(word, '.') ||
        !remote_is_by_number(&reader->remote) ||
        (line->operand_count == most && strchr(line->operands[most - 2], '-')))
        return lacks_unit(line, word);
    fprintf(stderr, "mbgate read: taking %s as the %s; for a time, write --watch %ss\n", word,
            line->operand_count == most && word == line->operands[most - 1] ? "count" : "address",
            word);
    return true;
}

static enum status run(struct reader *reader)
{
    static const struct option options[] = {REMOTE_OPTIONS,
                                            {"hex", no_argument, NULL, OPTION_HEX},
                                            {"all-types", no_argument, NULL, OPTION_ALL_TYPES},
                                            {"watch", optional_argument, NULL, 'w'},
                                            {"samples", required_argument, NULL, OPTION_SAMPLES},
                                            {0}};
    struct remote *remote = &reader->remote;
    struct command_line *line = &remote->line;
    for (int option; (option = command_line_next(line, REMOTE_LETTERS "w::", options)) != -1;) {
        if (option == 'h' || option == '?')
            return end_at_option(option, help);
        if (option == OPTION_HEX)
            reader->hex = true;
        else if (option == OPTION_ALL_TYPES)
            reader->all_types = true;
        else if (option == 'w')
            take_watch(reader, optarg);
        else if (option == OPTION_SAMPLES)
            command_line_number(line, "--samples", optarg, 1, UINT_MAX, &reader->samples);
        else
            remote_take_option(remote, option, optarg);
    }
    if (reader->samples && !reader->interval_us)
        reader->interval_us = 1 * SECONDS;

    enum status status = remote_prepare(remote);
    if (status == STATUS_OK && remote->list)
        print_profile(remote->profile, remote->json);
    if (status != STATUS_OK || remote->list)
        return status;
    if (!check_after_watch(reader) ||
        !(remote_is_by_number(remote) ? plan_by_number(reader) : plan_by_name(reader)))
        return STATUS_USAGE;
    return reader->interval_us ? watch(reader) : take_sample(reader);
}

int command_read(int argc, char **argv)
{
    struct reader reader = {0};
    remote_open(&reader.remote, argc, argv);
    return remote_close(&reader.remote, run(&reader));
}
