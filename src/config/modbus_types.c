#include "src/config/types.h"

#include "gateway/modbus/names.h"
#include "src/config/draft.h"

#include <ctype.h>
#include <string.h>

/* 8E1, also as 8-E-1 and the like. */
static bool read_format(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    char format[5] = "";
    size_t length = 0;
    for (const char *at = entry->value; *at && length < 4; at++)
        if (!strchr(" ,-/", *at))
            format[length++] = (char)toupper((unsigned char)*at);
    if (length != 3 || !strchr("78", format[0]) || !strchr("NEOMS", format[1]) ||
        !strchr("12", format[2]))
        return entry_error(entry, "expected 7 or 8 data bits, parity N, E, O, M or S, "
                                  "and 1 or 2 stop bits, such as 8E1");
    struct uart_setting *uart = field;
    uart->data_bits = (uint8_t)(format[0] - '0');
    uart->parity = format[1];
    uart->stop_bits = (uint8_t)(format[2] - '0');
    return true;
}

static void print_format(const struct option_row *row, const void *field, FILE *out)
{
    const struct uart_setting *uart = field;
    option_print(row, out, "%u%c%u", uart->data_bits, uart->parity, uart->stop_bits);
}

static bool read_gpio(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct serial_settings *serial = field;
    struct words words = parse_words(entry, entry->value);
    const char *path = entry->value;
    serial->gpio_line = NONE;
    if (words.count == 2 && isdigit((unsigned char)*words.at[1])) {
        unsigned line;
        if (!parse_number(entry, words.at[1], 0, UINT16_MAX, &line))
            return false;
        serial->gpio_line = (int)line;
        path = words.at[0];
        if (!strchr(path, '/'))
            path = arena_format(entry->source->arena, "/dev/%s%s",
                                isdigit((unsigned char)*path) ? "gpiochip" : "", path);
    } else if (!strchr(path, '/') || strncmp(path, "/dev/gpiochip", strlen("/dev/gpiochip")) == 0) {
        return entry_error(entry, "expected CHIP LINE, such as gpiochip0 17, "
                                  "or the path of a value file");
    }
    serial->gpio_path = source_path(entry->source, path);
    return true;
}

static void print_gpio(const struct option_row *row, const void *field, FILE *out)
{
    const struct serial_settings *serial = field;
    if (serial->gpio_line == NONE)
        option_print(row, out, "%s", serial->gpio_path);
    else
        option_print(row, out, "%s %d", serial->gpio_path, serial->gpio_line);
}

static bool read_unit(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    unsigned unit = 0;
    bool none = keyword_is(entry->value, "none");
    if (!none && !parse_number(entry, entry->value, 0, UNIT_COUNT - 1, &unit))
        return false;
    *(int *)field = none ? NONE : (int)unit;
    return true;
}

static void print_unit(const struct option_row *row, const void *field, FILE *out)
{
    int unit = *(const int *)field;
    if (unit == NONE)
        option_print(row, out, "none");
    else
        option_print(row, out, "%d", unit);
}

static bool parse_addresses(const struct entry *entry, const char *text, struct unit_range *units)
{
    struct range addresses;
    if (!parse_range(entry, text, UNIT_COUNT - 1, &addresses))
        return false;
    units->address = addresses.first;
    if (addresses.last - addresses.first == units->ids.last - units->ids.first)
        return true;
    return entry_error(entry, "the ranges on both sides of \"as\" must be equally long, "
                              "such as 111-119 as 11-19");
}

static bool parse_units(const struct entry *entry, bool may_map, struct array *ranges)
{
    struct words items = parse_list(entry, ",");
    for (size_t i = 0; i < items.count; i++) {
        struct words words = parse_words(entry, items.at[i]);
        for (size_t at = 0; at < words.count; at++) {
            struct unit_range units = {{0, UNIT_COUNT - 1}, 0, entry};
            if ((may_map || !keyword_is(words.at[at], "all")) &&
                !parse_range(entry, words.at[at], UNIT_COUNT - 1, &units.ids))
                return false;
            units.address = units.ids.first;
            if (at + 2 < words.count && keyword_is(words.at[at + 1], "as")) {
                at += 2;
                if (!may_map)
                    return entry_error(entry, "only the units of a [bus] take \"as\"");
                if (!parse_addresses(entry, words.at[at], &units))
                    return false;
            }
            *(struct unit_range *)array_add(entry->source->arena, ranges, sizeof units) = units;
        }
    }
    return items.count > 0;
}

static bool read_units(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    return parse_units(entry, false, field);
}

static void print_units(const struct option_row *row, const void *field, FILE *out)
{
    const struct array *ranges = field;
    if (ranges->count == 0)
        option_print(row, out, "all");
    for (size_t i = 0; i < ranges->count; i++) {
        struct range ids = ((const struct unit_range *)ranges->items)[i].ids;
        option_print(row, out, "%s", phrase_range(ids.first, ids.last).text);
    }
}

static bool read_unit_map(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    return parse_units(entry, true, field);
}

static bool read_cache(const struct option_row *row, const struct entry *entry, void *field)
{
    struct words words = parse_words(entry, entry->value);
    struct cache_line line = {.read_only = words.count && keyword_is(words.at[0], "read-only")};
    size_t age_at = line.read_only ? 1 : 2;
    line.range.keep = !line.read_only && words.count == 4 && keyword_is(words.at[3], "keep");
    if (words.count != age_at + 1 + line.range.keep)
        return entry_error(entry, "expected TABLE RANGE AGE [keep] or read-only AGE, "
                                  "such as input 0-99 500ms");
    if (!line.read_only && !parse_span(entry, words.at[0], words.at[1], &line.range.span))
        return false;
    if (!parse_duration(entry, words.at[age_at], row->min, row->max, &line.range.age_us))
        return false;
    *(struct cache_line *)array_add(entry->source->arena, field, sizeof line) = line;
    return true;
}

static bool read_timeout(const struct option_row *row, const struct entry *entry, void *field)
{
    struct device_config *device = field;
    const char *limit = entry->value;
    size_t length = strlen("auto");
    enum timeout_kind kind = TIMEOUT_FIXED;
    if (keyword_is(limit, "learnt") || keyword_is(limit, "learned")) {
        kind = TIMEOUT_LEARNT;
        limit = NULL;
    } else if (strncasecmp(limit, "auto", length) == 0 &&
               (!limit[length] || isblank((unsigned char)limit[length]))) {
        kind = TIMEOUT_AUTO;
        limit = limit[length] ? limit + length + strspn(limit + length, " \t") : NULL;
    } else if (isalpha((unsigned char)*limit)) {
        return entry_error(entry, "this must be a duration such as 1.5s, or learnt, or auto");
    }
    time_us timeout_us = TIMEOUT_LEAST_US;
    if (limit && !parse_duration(entry, limit, row->min, row->max, &timeout_us))
        return false;
    device->timeout_kind = kind;
    device->timeout_us = timeout_us;
    return true;
}

static void print_timeout(const struct option_row *row, const void *field, FILE *out)
{
    const struct device_config *device = field;
    if (device->timeout_kind == TIMEOUT_LEARNT)
        option_print(row, out, "learnt");
    else
        option_print(row, out, "%s%s", device->timeout_kind == TIMEOUT_AUTO ? "auto " : "",
                     phrase_duration(device->timeout_us).text);
}

static bool read_probe(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct words words = parse_words(entry, entry->value);
    struct span span = {0};
    enum probe_kind kind = PROBE_READ;
    if (keyword_is(entry->value, "auto"))
        kind = PROBE_AUTO;
    else if (keyword_is(entry->value, "loopback"))
        kind = PROBE_LOOPBACK;
    else if (words.count != 3)
        return entry_error(entry, "expected auto, loopback or TABLE ADDRESS COUNT, "
                                  "such as holding 0 1");
    else if (!parse_table(entry, words.at[0], &span.table) ||
             !parse_number(entry, words.at[1], 0, UINT16_MAX, &span.first) ||
             !parse_number(entry, words.at[2], 1,
                           table_holds_bits(span.table) ? READ_BITS_MAX : READ_REGISTERS_MAX,
                           &span.count))
        return false;
    if (span_end(span) > TABLE_SIZE)
        return entry_error(entry, "this reads past address 65535");
    struct device_config *device = field;
    device->probe = kind;
    device->probe_span = span;
    return true;
}

static void print_probe(const struct option_row *row, const void *field, FILE *out)
{
    const struct device_config *device = field;
    struct span span = device->probe_span;
    if (device->probe == PROBE_READ)
        option_print(row, out, "%s %u %u", table_name(span.table), span.first, span.count);
    else
        option_print(row, out, "%s", device->probe == PROBE_AUTO ? "auto" : "loopback");
}

/* A rule replaces an earlier one for its function. */
static bool read_reply_length(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct words words = parse_list(entry, " +");
    bool counted = words.count == 4 && keyword_is(words.at[2], "byte");
    if (words.count != 2 && !counted)
        return entry_error(entry, "expected FUNCTION BASE or FUNCTION BASE + byte N, "
                                  "such as 0x41 2 + byte 1");
    unsigned function, base, count_at = 0;
    if (!parse_number(entry, words.at[0], 1, EXCEPTION_FLAG - 1, &function) ||
        !parse_number(entry, words.at[1], counted ? 2 : 1, PDU_MAX, &base) ||
        (counted && !parse_number(entry, words.at[3], 1, base - 1, &count_at)))
        return false;

    struct device_config *device = field;
    size_t at = 0;
    while (at < device->length_rule_count && device->length_rules[at].function != function)
        at++;
    if (at == LENGTH_RULES_MAX)
        return entry_error(entry, "a device can have at most %d of these", LENGTH_RULES_MAX);
    device->length_rules[at] =
        (struct length_rule){(uint8_t)function, (uint8_t)base, (uint8_t)count_at};
    device->length_rule_count += at == device->length_rule_count;
    return true;
}

static void print_reply_length(const struct option_row *row, const void *field, FILE *out)
{
    const struct device_config *device = field;
    for (size_t i = 0; i < device->length_rule_count; i++) {
        struct length_rule rule = device->length_rules[i];
        if (rule.count_at)
            option_print(row, out, "%u %u + byte %u", rule.function, rule.base, rule.count_at);
        else
            option_print(row, out, "%u %u", rule.function, rule.base);
    }
}

static bool read_reply_address(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    unsigned address = 0;
    bool own = keyword_is(entry->value, "own");
    if (!own && !parse_number(entry, entry->value, 0, UNIT_COUNT - 1, &address))
        return false;
    struct device_config *device = field;
    device->has_reply_address = !own;
    device->reply_address = (uint8_t)address;
    return true;
}

static void print_reply_address(const struct option_row *row, const void *field, FILE *out)
{
    const struct device_config *device = field;
    if (device->has_reply_address)
        option_print(row, out, "%u", device->reply_address);
    else
        option_print(row, out, "own");
}

static bool read_id_range(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct range ids = {0};
    bool any = keyword_is(entry->value, "any");
    if (!any && !parse_range(entry, entry->value, UINT16_MAX, &ids))
        return false;
    *(struct id_range *)field = (struct id_range){ids.first, any ? 0 : ids.last - ids.first + 1};
    return true;
}

static void print_id_range(const struct option_row *row, const void *field, FILE *out)
{
    const struct id_range *ids = field;
    if (ids->count)
        option_print(row, out, "%s", phrase_range(ids->first, ids->first + ids->count - 1).text);
    else
        option_print(row, out, "any");
}

const struct option_type option_format = {read_format, print_format, false};
const struct option_type option_gpio = {read_gpio, print_gpio, false};
const struct option_type option_unit = {read_unit, print_unit, false};
const struct option_type option_units = {read_units, print_units, true};
const struct option_type option_unit_map = {read_unit_map, NULL, true};
const struct option_type option_cache = {read_cache, NULL, true};
const struct option_type option_timeout = {read_timeout, print_timeout, false};
const struct option_type option_probe = {read_probe, print_probe, false};
const struct option_type option_reply_length = {read_reply_length, print_reply_length, true};
const struct option_type option_reply_address = {read_reply_address, print_reply_address, false};
const struct option_type option_id_range = {read_id_range, print_id_range, false};
