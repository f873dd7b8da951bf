#include "src/cli/client/writes.h"

#include "gateway/modbus/names.h"

#include <string.h>

static bool take_values(struct remote *remote, size_t taken, struct reading *write)
{
    struct command_line *line = &remote->line;
    const char **values = line->operands + taken;
    size_t count = line->operand_count - taken;
    bool coils = write->span.table == TABLE_COIL;
    struct encoding encoding = coils ? (struct encoding){.type = VALUE_BOOL} : remote->encoding;
    if (encoding.type == VALUE_TEXT && count > 1)
        return command_line_error(line, "text is one value; put it in quotes");
    if (encoding.type == VALUE_TEXT && (encoding.text_registers = write->span.count) == 1)
        encoding.text_registers = count_max((unsigned)(strlen(values[0]) + 1) / 2, 1);

    unsigned width = encoding_registers(&encoding);
    unsigned limit = coils ? WRITE_BITS_MAX : WRITE_REGISTERS_MAX;
    if (count > limit / width)
        return command_line_error(line, "one write takes at most %u %s", limit,
                                  coils ? "coils" : "registers");
    write->span.count = (unsigned)count * width;
    for (unsigned i = 0; i < count; i++) {
        uint8_t coil[2];
        char cause[VALUE_ERROR_SIZE];
        if (!coils && !remote->encoding_given)
            encoding.type = values[i][0] == '-' ? VALUE_INT16 : VALUE_UINT16;
        if (!value_encode(&encoding, values[i], coils ? coil : write->data + 2 * width * i, cause))
            return command_line_error(line, "\"%.63s\" %s%s", values[i], cause,
                                      coils || remote->encoding_given ? "" : "; or give --type");
        if (coils && word_get(coil))
            bit_set(write->data, i);
    }
    return span_end(write->span) <= TABLE_SIZE ||
           command_line_error(line, "this writes past the last address, 65535");
}

static bool take_write(struct remote *remote, struct reading *write)
{
    struct command_line *line = &remote->line;
    const char **words = line->operands;
    struct span *span = &write->span;
    size_t taken = line->operand_count ? remote_take_span(remote, span) : 0;
    if (taken == line->operand_count)
        return command_line_error(line, "expected TABLE ADDRESS VALUE..., such as holding 100 50");
    if (taken == 0)
        return false;
    if (!table_is_writable(span->table))
        return command_line_error(line, "%s is read-only; coil and holding can be written",
                                  table_name(span->table));
    unsigned range = span->count;
    if (!remote_check_table(remote, span->table) || !take_values(remote, taken, write))
        return false;
    return !strchr(words[taken - 1], '-') || span->count == range ||
           command_line_error(line, "the range has %u addresses, but the values take %u", range,
                              span->count);
}

static bool choose_function(struct remote *remote, struct span span, unsigned *function)
{
    unsigned single = table_write_one(span.table), multiple = table_write_many(span.table);
    if (*function == 0 && remote->profile)
        *function = profile_write_function(remote->profile, span);
    if (*function == 0)
        *function = span.count == 1 ? single : multiple;
    return *function == multiple || (*function == single && span.count == 1) ||
           command_line_error(&remote->line, "function %u cannot write %s; %u can", *function,
                              phrase_span(span).text, multiple);
}

enum status writes_by_number(struct remote *remote, struct writes *writes)
{
    struct reading write = {0};
    if (writes->others)
        command_line_error(&remote->line, "--others is for points that are given by name");
    if (writes->others || !take_write(remote, &write) ||
        !choose_function(remote, write.span, &writes->function))
        return STATUS_USAGE;
    pdu_make_write(&writes->job.requests[0], (uint8_t)writes->function, write.span, write.data);
    writes->job.request_count = 1;
    return STATUS_OK;
}

/* A command with its arguments. Points that are written make one of their own. */
struct call {
    struct command command;
    struct step steps[COMMAND_STEPS_MAX];
    struct argument *arguments;
    size_t argument_count;
};

/* The name is NULL unless the word is NAME=VALUE. */
static struct argument split_word(struct command_line *line, const char *word)
{
    const char *sign = strchr(word, '=');
    if (!sign)
        return (struct argument){NULL, word};
    return (struct argument){arena_text(&line->arena, word, (size_t)(sign - word)), sign + 1};
}

/* A value with no name goes to the parameter in its position. */
static void take_arguments(struct command_line *line, struct call *call)
{
    call->arguments = arena_alloc(&line->arena, line->operand_count, sizeof *call->arguments);
    for (size_t i = 0; i + 1 < line->operand_count; i++) {
        struct argument argument = split_word(line, line->operands[i + 1]);
        if (!argument.name)
            argument.name =
                i < call->command.parameter_count ? call->command.parameters[i]->caption.name : "";
        call->arguments[call->argument_count++] = argument;
    }
}

/* Bits of one word go in one request, wherever they stand among the others. */
static bool add_step(struct remote *remote, struct call *call, struct argument argument)
{
    struct command_line *line = &remote->line;
    const struct point *point = profile_point(remote->profile, argument.name);
    size_t count = call->command.step_count, at = count;
    if (!point && profile_command(remote->profile, argument.name))
        return command_line_error(line, "%s is a command, which must stand first", argument.name);
    if (!point)
        return remote_unknown_name(remote, argument.name, count == 0);
    if (point->access == ACCESS_READ_ONLY || !argument.value)
        return command_line_error(line, "%s %s", point->caption.name,
                                  point->access == ACCESS_READ_ONLY ? "is read-only"
                                                                    : "needs a value");
    if (count == COMMAND_STEPS_MAX)
        return command_line_error(line, "at most %u points at once", COMMAND_STEPS_MAX);

    bool joins = false;
    for (size_t i = 0; i < count; i++) {
        const struct point *other = call->steps[i].point;
        if (other == point)
            return command_line_error(line, "%s is given twice", point->caption.name);
        if (other->scale.point == point || point->scale.point == other)
            return command_line_error(line, "one of %s and %s scales the other; write them in turn",
                                      other->caption.name, point->caption.name);
        if (point->encoding.bit_count && span_equal(other->span, point->span)) {
            joins = true;
            at = i + 1;
        }
    }
    memmove(call->steps + at + 1, call->steps + at, (count - at) * sizeof *call->steps);
    call->steps[at] = (struct step){point, argument.value, joins};
    call->command.step_count++;
    if (point->caption.motor == MOTOR_START)
        call->command.caption.motor = MOTOR_START;
    return true;
}

static bool take_call(struct remote *remote, struct call *call)
{
    struct command_line *line = &remote->line;
    if (line->operand_count == 0)
        return command_line_error(line, "name a point and a value, or a command (see --list)");
    const struct command *command = profile_command(remote->profile, line->operands[0]);
    if (command) {
        call->command = *command;
        take_arguments(line, call);
        return true;
    }
    call->command = (struct command){.caption.name = "", .steps = call->steps};
    for (size_t i = 0; i < line->operand_count; i++) {
        struct argument argument = split_word(line, line->operands[i]);
        if (!argument.name) {
            argument.name = argument.value;
            argument.value = ++i < line->operand_count ? line->operands[i] : NULL;
        }
        if (!add_step(remote, call, argument))
            return false;
    }
    return true;
}

/* A write-only point within `span` that the command leaves alone, or NULL. */
static const struct point *find_unset(const struct profile *profile, const struct command *command,
                                      struct span span)
{
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct point *point = &profile->points[i];
        bool unset = point->access == ACCESS_WRITE_ONLY && span_overlaps(point->span, span);
        for (size_t j = 0; j < command->step_count; j++)
            unset &= command->steps[j].point != point;
        if (unset)
            return point;
    }
    return NULL;
}

/* Nobody here knows what was last written to a word that cannot be read, and a guess would switch
 * outputs that the user did not name. */
static bool assume_word(struct remote *remote, const struct command *command, const char *others,
                        struct reading *word)
{
    const struct point *unset = find_unset(remote->profile, command, word->span);
    if (unset && !others)
        return command_line_error(
            &remote->line,
            "%s cannot be read back, and writing it also sets %s; give every point in it a value, "
            "or say with --others WORD what the rest should be (--others 0 clears them)",
            phrase_span(word->span).text, unset->caption.name);
    struct encoding encoding = {.type = word->span.count == 1   ? VALUE_UINT16
                                        : word->span.count == 2 ? VALUE_UINT32
                                                                : VALUE_UINT64,
                                .low_word_first = unset && unset->encoding.low_word_first,
                                .low_byte_first = unset && unset->encoding.low_byte_first};
    char cause[VALUE_ERROR_SIZE];
    word->valid = value_encode(&encoding, others ? others : "0", word->data, cause);
    return word->valid || command_line_error(&remote->line, "--others %s", cause);
}

enum status writes_by_name(struct remote *remote, struct writes *writes, json_t *result)
{
    struct call call = {0};
    struct write_job *job = &writes->job;
    if (writes->function)
        command_line_error(&remote->line, "--function does not go with names");
    if (writes->function || !remote_check_names(remote) || !take_call(remote, &call))
        return STATUS_USAGE;
    /* A motor must not start on a setpoint that the device has just refused. */
    writes->one_by_one |= call.command.caption.motor == MOTOR_START;

    enum write_status step;
    while ((step = write_plan_command(remote->profile, &call.command, call.arguments,
                                      call.argument_count, job)) == WRITE_NEEDS_DATA) {
        for (struct reading *need = job->needs; need < job->needs + job->need_count; need++) {
            if (need->written && !assume_word(remote, &call.command, writes->others, need))
                return STATUS_USAGE;
            enum status status = need->valid ? STATUS_OK : remote_read(remote, need, result);
            if (status != STATUS_OK)
                return status;
        }
    }
    if (step == WRITE_REFUSED)
        command_line_error(&remote->line, "%s", job->error);
    return step == WRITE_READY ? STATUS_OK : STATUS_USAGE;
}
