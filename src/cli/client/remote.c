#include "src/cli/client/remote.h"

#include "gateway/base/append.h"
#include "gateway/modbus/names.h"
#include "src/base/clock.h"
#include "src/config/profile/load.h"
#include "src/ini/text.h"

#include <assert.h>
#include <ctype.h>
#include <string.h>
#include <time.h>

/* A gateway that has waited for a device takes longer than this, with its usual timeouts. */
#define AT_ONCE_US (400 * MILLISECONDS)

void remote_open(struct remote *remote, int argc, char **argv)
{
    *remote = (struct remote){.unit = 1, .max_read = READ_REGISTERS_MAX};
    command_line_open(&remote->line, argc, argv);
    client_init(&remote->client);
}

int remote_close(struct remote *remote, int status)
{
    client_close(&remote->client);
    direct_close(&remote->direct);
    profile_free(remote->own_profile);
    settings_free(remote->settings);
    return command_line_close(&remote->line, status);
}

static unsigned take_keyword(struct remote *remote, const char *name, const char *value,
                             const char *const *keywords)
{
    unsigned index = 0;
    command_line_keyword(&remote->line, name, value, keywords, &index);
    remote->encoding_given = true;
    return index;
}

static void take_serial_option(struct remote *remote, int option, const char *value)
{
    static const char *const keys[] = {"device", "baud", "format", "protocol", "direction", "echo"};
    struct command_line *line = &remote->line;
    if (option == OPTION_DEVICE)
        remote->device = value;
    if (option != OPTION_SET) {
        direct_set(&remote->direct, line, keys[option - OPTION_DEVICE], value ? value : "yes",
                   false);
        return;
    }
    char *rest = arena_text(&line->arena, value, strlen(value));
    const char *key = text_trim(strsep(&rest, "="));
    if (rest)
        direct_set(&remote->direct, line, key, rest, true);
    else
        command_line_error(line, "--set takes KEY=VALUE, such as crc_order=high-first");
}

void remote_take_option(struct remote *remote, int option, const char *value)
{
    if (option == 'H')
        remote->host = value;
    else if (option == 'p')
        remote->port = value;
    else if (option == 'u')
        command_line_number(&remote->line, "--unit", value, 0, UNIT_COUNT - 1, &remote->unit);
    else if (option == 'c')
        remote->config_path = value;
    else if (option == 't')
        remote->encoding.type = take_keyword(remote, "--type", value, value_type_names);
    else if (option == OPTION_WORD_ORDER)
        remote->encoding.low_word_first =
            take_keyword(remote, "--word-order", value, word_order_names);
    else if (option == OPTION_BYTE_ORDER)
        remote->encoding.low_byte_first =
            take_keyword(remote, "--byte-order", value, word_order_names);
    else if (option == OPTION_PROFILE)
        remote->profile_name = value;
    else if (option == OPTION_TIMEOUT)
        command_line_duration(&remote->line, "--timeout", value, &remote->timeout_us);
    else if (option == OPTION_JSON)
        remote->json = true;
    else if (option == OPTION_LIST)
        remote->list = true;
    else
        take_serial_option(remote, option, value);
}

/* The first Modbus TCP listener on which the unit map leads to the unit. */
static bool take_listener(struct remote *remote)
{
    const struct settings *settings = remote->settings;
    for (size_t i = 0; i < settings->gateway.listener_count; i++) {
        const struct listener_config *config = &settings->gateway.listeners[i];
        const struct port_settings *port = &settings->listeners[i].port;
        if (port->transport != TRANSPORT_TCP || config->wire.framing != FRAMING_MBAP ||
            config->bus != NONE || !bit_get(config->units.bits, remote->unit) ||
            (port->endpoint.port == 0 && !remote->port))
            continue;
        const char *host = port->endpoint.host;
        if (strcmp(host, "0.0.0.0") != 0 && strcmp(host, "::") != 0)
            remote->client.endpoint.host = host;
        remote->client.endpoint.port = port->endpoint.port;
        return true;
    }
    return remote->port ||
           command_line_error(&remote->line, "%s has no Modbus TCP port for unit %u; give --host",
                              remote->config_path, remote->unit);
}

/* A configuration's unit IDs need not be the addresses on its lines. */
static bool check_device_or_host(struct remote *remote)
{
    if (remote->device && (remote->host || remote->port || remote->config_path))
        return command_line_error(&remote->line, "--device does not go with --host, --port or -c");
    return remote->device || remote->direct.lines.count == 0 ||
           command_line_error(&remote->line, "the options of a serial port need --device PATH");
}

static bool prepare_device(struct remote *remote)
{
    const char *profile = remote->profile_name;
    if (profile && profile_name_is_path(profile))
        profile = source_path(&remote->line.source, profile);
    return direct_prepare(&remote->direct, &remote->line, (uint8_t)remote->unit, profile,
                          remote->timeout_us);
}

/* Other programs take the host or the port as their first operand. No name of ours looks so. */
static bool check_first_operand(struct remote *remote)
{
    struct command_line *line = &remote->line;
    const char *word = line->operand_count ? line->operands[0] : "";
    const char *head = arena_text(&line->arena, word, strcspn(word, ":"));
    if (strchr(word, '='))
        return true;
    if (word[0] == '/')
        return command_line_error(line, "a serial port is given as --device %.200s", word);
    for (enum table table = 0; table < TABLE_COUNT; table++)
        if (keyword_is(head, table_name(table)) && strchr(word, ':'))
            return command_line_error(line, "\"%.63s\": write a space in place of the colon", word);
    bool is_host = strchr(word, ':') || strchr(word, '.') != strrchr(word, '.') ||
                   keyword_is(word, "localhost");
    return !is_host || command_line_error(line, "a host is given as --host %.200s", word);
}

enum status remote_prepare(struct remote *remote)
{
    if (remote->line.source.error_count || !check_device_or_host(remote) ||
        !check_first_operand(remote))
        return STATUS_USAGE;
    if (remote->timeout_us)
        remote->client.timeout_us = remote->timeout_us;
    if (remote->config_path) {
        if (!(remote->settings = settings_load(remote->config_path, stderr)))
            return STATUS_CONFIGURATION;
        remote->profile = remote->settings->units[remote->unit].profile;
        if (!remote->host && !remote->list && !take_listener(remote))
            return STATUS_USAGE;
    }
    if (remote->profile_name &&
        !(remote->profile = remote->own_profile = profile_load(remote->profile_name, stderr)))
        return STATUS_CONFIGURATION;
    if (remote->profile)
        remote->max_read = remote->profile->device.max_read;
    else if (remote->list)
        command_line_error(&remote->line, "--list needs a profile, and unit %u has none",
                           remote->unit);
    command_line_endpoint(&remote->line, remote->host, remote->port, &remote->client.endpoint);
    if (remote->line.source.error_count || (remote->device && !prepare_device(remote)))
        return STATUS_USAGE;
    return STATUS_OK;
}

bool remote_is_by_number(const struct remote *remote)
{
    const struct command_line *line = &remote->line;
    const struct profile *profile = remote->profile;
    if (line->operand_count == 0)
        return !profile;
    const char *first = line->operands[0];
    if (profile && (profile_point(profile, first) || profile_command(profile, first)))
        return false;
    for (enum table table = 0; table < TABLE_COUNT; table++)
        if (keyword_is(first, table_name(table)))
            return true;
    return isdigit((unsigned char)*first) || (!profile && line->operand_count > 2);
}

/* 30001, or 30001-30010. */
static bool take_manual_number(struct remote *remote, const char *word, struct span *span)
{
    struct command_line *line = &remote->line;
    char *rest = arena_text(&line->arena, word, strlen(word));
    const char *first = strsep(&rest, "-");
    struct span last;
    if (!modicon_span(first, span) || !modicon_span(rest ? rest : first, &last) ||
        last.table != span->table || last.first < span->first)
        return command_line_error(
            line,
            "\"%.63s\" is not a manual's number, such as 30001 or 40001; give "
            "an address with its table: coil, discrete, holding or input",
            word);
    span->count = last.first - span->first + 1;
    fprintf(stderr, "%s: %s is %s\n", line->source.name, word, phrase_span(*span).text);
    if (strlen(first) == 5 && strspn(first, "0123456789") == 5 && !table_holds_bits(span->table))
        remote->other_reading = arena_format(
            &line->arena, "if the manual means the address itself, as SunSpec does, give \"%s %s\"",
            table_name(span->table), word);
    return true;
}

size_t remote_take_span(struct remote *remote, struct span *span)
{
    struct command_line *line = &remote->line;
    const char **words = line->operands;
    assert(line->operand_count > 0);
    if (isdigit((unsigned char)*words[0]))
        return take_manual_number(remote, words[0], span);
    if (line->operand_count < 2)
        return command_line_error(line, "expected TABLE ADDRESS, such as holding 100");
    if (!parse_table(command_line_entry(line, "TABLE", words[0]), words[0], &span->table) ||
        !parse_span(command_line_entry(line, "ADDRESS", words[1]), words[0], words[1], span))
        return 0;
    struct span meant = {.count = 1};
    if (modicon_span(arena_text(&line->arena, words[1], strcspn(words[1], "-")), &meant) &&
        table_holds_bits(meant.table) == table_holds_bits(span->table))
        remote->other_reading = arena_format(
            &line->arena, "in most manuals %u means %s: for that, give the number without \"%s\"",
            span->first, phrase_span(meant).text, table_name(span->table));
    return 2;
}

enum status remote_exchange(struct remote *remote, const struct pdu *requests, struct pdu *replies,
                            size_t count)
{
    assert(count == 1 || !remote->device);
    if (remote->device)
        return direct_exchange(&remote->direct, requests, replies);
    time_us asked_at = clock_now();
    enum status status =
        client_exchange(&remote->client, (uint8_t)remote->unit, requests, replies, count);
    remote->answered_at_once = clock_now() - asked_at < AT_ONCE_US;
    return status;
}

/* Only a configuration can tell. */
static bool is_known_to_listen(const struct remote *remote)
{
    const struct gateway_config *config = remote->settings ? &remote->settings->gateway : NULL;
    return config && config->units[remote->unit].bus != NONE &&
           config->buses[config->units[remote->unit].bus].listens;
}

bool remote_may_be_unheard(const struct remote *remote, const struct pdu *reply)
{
    return reply->length > 1 && pdu_exception(reply) == EXCEPTION_NO_REPLY &&
           (remote->settings ? is_known_to_listen(remote) : remote->answered_at_once);
}

void remote_sleep_until(struct remote *remote, time_us due_at)
{
    direct_listen(&remote->direct, due_at);
    clock_nanosleep(CLOCK_STEADY, TIMER_ABSTIME,
                    &(struct timespec){due_at / SECONDS, due_at % SECONDS * 1000}, NULL);
}

bool remote_check_table(struct remote *remote, enum table table)
{
    return !remote->encoding_given || !table_holds_bits(table) ||
           command_line_error(&remote->line, "--type and the orders are for registers, not bits");
}

bool remote_check_names(struct remote *remote)
{
    if (!remote->profile)
        return command_line_error(
            &remote->line,
            "\"%.63s\" is not coil, discrete, holding or input, and unit %u has no profile to look "
            "it up in; give one with --profile NAME or -c FILE",
            remote->line.operands[0], remote->unit);
    return !remote->encoding_given ||
           command_line_error(&remote->line, "--type and the orders do not go with names");
}

bool remote_unknown_name(struct remote *remote, const char *name, bool may_be_command)
{
    const struct profile *profile = remote->profile;
    const char *names[PROFILE_POINTS_MAX + PROFILE_COMMANDS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < profile->point_count; i++)
        names[count++] = profile->points[i].caption.name;
    for (size_t i = 0; i < profile->command_count; i++)
        names[count++] = profile->commands[i].caption.name;
    struct command_line *line = &remote->line;
    command_line_error(line, "%s has nothing named \"%.63s\" (see --list)%s", profile->name, name,
                       source_suggest(&line->source, name, names, count));
    if (!may_be_command)
        return false;
    const char *commands = profile->command_count ? "its commands:" : "it has no commands";
    for (size_t i = 0; i < profile->command_count; i++)
        commands = arena_format(&line->arena, "%s%s %s", commands, i ? "," : "",
                                profile->commands[i].caption.name);
    return command_line_error(line, "%s", commands);
}

static const char *advice_on(const struct remote *remote, uint8_t code, const struct pdu *request)
{
    switch (code) {
    case EXCEPTION_ILLEGAL_FUNCTION:
        if (remote->device)
            return request->bytes[0] == FUNCTION_WRITE_REGISTER ? "; try --function 16" : "";
        if (request->bytes[0] == FUNCTION_WRITE_REGISTER)
            return "; an access rule or an owner forbids it, or the device needs --function 16";
        if (!pdu_is_read(request))
            return "; an access rule or an owner forbids it, or the device lacks this function";
        return "; an access rule forbids it, or the device lacks this function";
    case EXCEPTION_ILLEGAL_ADDRESS:
        if (!remote->device && !pdu_is_read(request))
            return "; addresses here count from 0, and a virtual unit passes no write on";
        return "; addresses here count from 0";
    case EXCEPTION_BUSY:
        return "; it was not carried out";
    case EXCEPTION_NO_PATH:
        return "; the unit is not mapped, or its port is down";
    case EXCEPTION_NO_REPLY:
        if (is_known_to_listen(remote))
            return "; its bus only listens, and has not lately heard the other master read these "
                   "addresses in one request; mbgate status lists what it hears";
        if (remote->answered_at_once && !remote->settings && pdu_is_read(request))
            return "; the device is offline or failing, or its bus only listens and has not heard "
                   "these addresses in one request; mbgate status says which";
        return "; check the device's power, wiring, address, baud rate and format";
    default:
        return "";
    }
}

enum status remote_judge(const struct remote *remote, enum status status, const struct pdu *request,
                         const struct pdu *reply, json_t *result)
{
    if (reply->length > 0 && !pdu_is_exception(reply))
        return STATUS_OK;
    char asked[PDU_DESCRIPTION_MAX], cause[CLIENT_ERROR_SIZE];
    pdu_describe_request(request, asked);
    snprintf(cause, sizeof cause, "%s",
             remote->device ? remote->direct.error : remote->client.error);
    bool in_doubt = remote->device ? remote->direct.sent : remote->client.sent;
    if (reply->length > 0) {
        uint8_t code = reply->bytes[1];
        const char *name = profile_exception_name(remote->profile, code);
        snprintf(cause, sizeof cause, "exception 0x%02X (%s)%s", code,
                 name ? name : "the device's own code", advice_on(remote, code, request));
        if (remote->other_reading && code < EXCEPTION_ACKNOWLEDGE)
            append_format(cause, sizeof cause, "; %s", remote->other_reading);
        json_object_set_new(result, "exception", json_integer(code));
        in_doubt = code == EXCEPTION_NO_REPLY;
        status = in_doubt ? STATUS_NO_REPLY : STATUS_EXCEPTION;
    }
    const char *doubt =
        in_doubt && !pdu_is_read(request) ? "; the write may or may not have happened" : "";
    fprintf(stderr, "%s: unit %u: %s: %s%s\n", remote->line.source.name, remote->unit, asked, cause,
            doubt);
    json_object_set_new(result, "error", json_sprintf("%s%s", cause, doubt));
    return status;
}

enum status remote_read(struct remote *remote, struct reading *reading, json_t *result)
{
    struct pdu request, reply;
    pdu_make_read(&request, reading->span);
    enum status status = remote_exchange(remote, &request, &reply, 1);
    reading_take(reading, &reply);
    return remote_judge(remote, status, &request, &reply, result);
}
