/* Reads each section of a document into its draft. */
#include "src/config/draft.h"
#include "src/config/keys.h"
#include "src/ini/text.h"

#include <string.h>

enum kind {
    KIND_GATEWAY,
    KIND_LISTEN,
    KIND_BUS,
    KIND_UNIT,
    KIND_CLIENT,
    KIND_HTTP,
    KIND_MQTT
};

static const char *const kinds[] = {"gateway", "listen", "bus", "unit", "client", "http", "mqtt"};

static const struct option_row *const tables[] = {gateway_options, listener_options, bus_options,
                                                  unit_options,    client_options,   http_options,
                                                  mqtt_options};

static const struct foreign_key foreign_keys[] = {
    {"bus listen unit", "parity stopbits stop_bits databits data_bits bytesize",
     "data bits, parity and stop bits go together in format, such as format = 8E1"},
    {"bus listen unit", "speed", "the rate goes in baud, such as baud = 9600"},
    {"listen http", "port address host ip",
     "the address and port go together in bind, such as bind = 127.0.0.1:1502"},
    {"gateway", "port address host ip",
     "this goes in a [listen NAME] section, as bind = HOST:PORT"},
    {"bus", "port host ip",
     "write device = PATH for a serial port or connect = HOST:PORT for a network; "
     "where masters connect is bind, in a [listen NAME] section"},
    {"mqtt", "port address host ip broker", "the broker goes in connect = HOST:PORT"},
    {"bus", "address slave slaves slave_id unit_id",
     "list the devices' addresses in units, or give one as slave in a [unit N] section"},
    {"unit", "address slave_id id", "a device's address on its bus is slave, such as slave = 7"},
    {"client", "address host ip", "a master's address goes in from"},
    {0},
};

static bool gives_same(const struct section *section, const struct section *earlier,
                       const char *key)
{
    const struct entry *entry = section_find(section, key), *first = section_find(earlier, key);
    return entry && first && strcmp(entry->value, first->value) == 0;
}

/* Each scan prints a [listen] and a [bus] section, under the same names as the scan before. */
static const char *remedy_for_repeat(const struct section *section, const struct section *earlier)
{
    static const char *const port_keys[] = {"device", "connect", "bind"};
    bool is_listener = strcmp(section->kind, "listen") == 0;
    bool has_port = is_listener || strcmp(section->kind, "bus") == 0;
    for (size_t i = 0; has_port && i < COUNT_OF(port_keys); i++) {
        if (is_listener && gives_same(section, earlier, port_keys[i]))
            return "delete this copy, as one listener serves every bus";
        if (section_find(section, port_keys[i]) && !gives_same(section, earlier, port_keys[i]))
            return is_listener ? "delete this one, as one listener serves every bus, or give it "
                                 "another name"
                               : "this bus has another port, so give it another name";
    }
    return "move these lines there, or correct this header";
}

static bool is_first(const struct section *section, const struct section *earlier)
{
    return !earlier || section_error(section, NULL, "this section already stands on line %u; %s",
                                     earlier->line, remedy_for_repeat(section, earlier));
}

static bool admit_single(const struct section *section, const struct section *earlier)
{
    if (*section->name)
        return section_error(section, NULL, "[%s] takes no name", section->kind);
    return is_first(section, earlier);
}

/* `count` of its kind have been admitted so far. */
static bool admit_named(const struct document *document, const struct section *section,
                        size_t count, size_t max)
{
    if (!*section->name)
        return section_error(section, NULL, "needs a name, such as [%s main]", section->kind);
    if (strlen(section->name) >= NAME_SIZE)
        return section_error(section, NULL, "a name has at most %d bytes", NAME_SIZE - 1);
    if (count == max)
        return section_error(section, NULL, "there can be at most %zu of these sections", max);
    for (const struct section *other = document->sections; other < section; other++)
        if (strcmp(other->kind, section->kind) == 0 && strcasecmp(other->name, section->name) == 0)
            return is_first(section, other);
    return true;
}

static bool admit_unit(const struct draft *draft, const struct section *section, unsigned *id)
{
    /* The parser's message is about a value, so it goes to a scratch source and is dropped. */
    struct source scratch = {.arena = section->source->arena};
    struct entry header = {&scratch, 0, "", section->name, false};
    if (!parse_number(&header, section->name, 0, UNIT_COUNT - 1, id))
        return section_error(section, NULL, "needs one unit ID from 0 to 255, such as [unit 1]");
    return is_first(section, draft->units[*id] ? draft->units[*id]->section : NULL);
}

/* A section that is not admitted is still read, so that all of its errors are reported. */
static void read_section(struct draft *draft, const struct document *document,
                         const struct section *section)
{
    union {
        const struct section *section;
        struct gateway_draft gateway;
        struct listener_draft listener;
        struct bus_draft bus;
        struct unit_draft unit;
        struct client_draft client;
        struct http_draft http;
        struct mqtt_draft mqtt;
    } read;
    int kind = section_kind(section, kinds, COUNT_OF(kinds));
    if (kind < 0)
        return;
    memset(&read, 0, sizeof read);
    read.section = section;
    options_read(tables[kind], section, &read);

    struct arena *arena = &draft->arena;
    unsigned id = 0;
    if (kind == KIND_GATEWAY && admit_single(section, draft->gateway.section))
        draft->gateway = read.gateway;
    if (kind == KIND_HTTP && admit_single(section, draft->http.section))
        draft->http = read.http;
    if (kind == KIND_MQTT && admit_single(section, draft->mqtt.section))
        draft->mqtt = read.mqtt;
    if (kind == KIND_UNIT && admit_unit(draft, section, &id))
        draft->units[id] = arena_copy(arena, &read, sizeof read.unit);
    if (kind == KIND_LISTEN && admit_named(document, section, draft->listener_count, LISTENERS_MAX))
        draft->listeners[draft->listener_count++] = arena_copy(arena, &read, sizeof read.listener);
    if (kind == KIND_BUS && admit_named(document, section, draft->bus_count, BUSES_MAX))
        draft->buses[draft->bus_count++] = arena_copy(arena, &read, sizeof read.bus);
    if (kind == KIND_CLIENT && admit_named(document, section, draft->client_count, CLIENTS_MAX))
        draft->clients[draft->client_count++] = arena_copy(arena, &read, sizeof read.client);
}

/* Advice is pasted at the end of a file, under a header that may stand there already. A repeat that
 * says which bus or device it is, or what to cache, is more likely a copy whose header was not
 * changed. */
static bool may_continue(const struct section *section)
{
    static const char *const own_keys[] = {"device", "connect", "bind",    "units", "bus",
                                           "slave",  "name",    "profile", "cache"};
    for (size_t i = 0; i < COUNT_OF(own_keys); i++)
        if (section_find(section, own_keys[i]))
            return false;
    return true;
}

static bool is_repeat(const struct section *section, const struct section *earlier)
{
    bool joinable = strcmp(section->kind, "bus") == 0 || strcmp(section->kind, "unit") == 0;
    return joinable && strcmp(section->kind, earlier->kind) == 0 &&
           strcasecmp(section->name, earlier->name) == 0 && may_continue(section);
}

/* Advice may be pasted twice, or give a new value for a key that is set. For the keys that it
 * gives, the line under the later header holds. Any other key that comes twice is an error. */
static bool is_replaced(const struct entry *entry, const struct section *later)
{
    static const char *const advised_keys[] = {"timeout",
                                               "gap",
                                               "echo",
                                               "connect_delay",
                                               "pause_after_timeout",
                                               "in_flight",
                                               "logger",
                                               "reply_address",
                                               "any_reply_address",
                                               "any_byte_count",
                                               "any_acknowledgement",
                                               "any_transaction_id",
                                               "any_length",
                                               "crc_order",
                                               "transaction_ids",
                                               "retry_busy",
                                               "write_function"};
    const struct entry *newer = NULL;
    for (size_t i = 0; i < COUNT_OF(advised_keys) && !newer; i++)
        if (strcmp(entry->key, advised_keys[i]) == 0)
            newer = section_find(later, entry->key);
    if (newer && strcmp(newer->value, entry->value) != 0)
        source_warn(entry->source, entry->line,
                    "%s = %s: line %u replaces this with %s; delete this line", entry->key,
                    text_excerpt(entry->source->arena, entry->value), newer->line,
                    text_excerpt(entry->source->arena, newer->value));
    return newer;
}

const struct option_row *section_options(size_t index, const char **kind)
{
    if (index >= COUNT_OF(kinds))
        return NULL;
    *kind = kinds[index];
    return tables[index];
}

void sections_read(struct draft *draft, struct document *document)
{
    draft->source.foreign_keys = foreign_keys;
    document_join(document, is_repeat, is_replaced);
    options_reset(gateway_options, &draft->source, &draft->gateway);
    for (size_t i = 0; i < document->section_count; i++)
        read_section(draft, document, &document->sections[i]);
}
