#include "src/config/settings.h"

#include "gateway/points/profile.h"
#include "src/config/draft.h"
#include "src/config/types.h"

#include <string.h>

/* Gives each name the spelling of its section's header. */
static void resolve_listener_names(struct draft *draft, const struct client_draft *client)
{
    const char *known[LISTENERS_MAX + 2] = {HTTP_LISTENER, MQTT_LISTENER};
    size_t count = draft->mqtt.section ? 2 : 1;
    for (size_t i = 0; i < draft->listener_count; i++)
        known[count++] = draft->listeners[i]->section->name;

    const char **names = client->listeners.items;
    for (size_t i = 0; i < client->listeners.count; i++) {
        size_t at = 0;
        while (at < count && strcasecmp(known[at], names[i]) != 0)
            at++;
        if (at < count)
            names[i] = known[at];
        else
            section_error(client->section, "listen", "there is no listener %.63s%s", names[i],
                          source_suggest(&draft->source, names[i], known, count));
    }
}

static void check_clients(struct draft *draft)
{
    const struct section *catch_all = NULL;
    for (size_t i = 0; i < draft->client_count; i++) {
        const struct client_draft *client = draft->clients[i];
        const struct section *section = client->section;
        resolve_listener_names(draft, client);
        if (client->access != CLIENT_READ_WRITE && client->writable.count)
            section_error(section, "writable", "this contradicts access = %s",
                          client->access == CLIENT_READ_ONLY ? "read-only" : "ignore-writes");
        if (client->roles.count && !MBGATE_TLS)
            section_error(section, "role", "this mbgate was built without TLS");
        if (catch_all && !client_names_mqtt(draft, client))
            section_warn(section, NULL, "never used: [client %s] on line %u matches every master",
                         catch_all->name, catch_all->line);
        else if (!section_find(section, "from") && !section_find(section, "role") &&
                 !section_find(section, "listen"))
            catch_all = section;
    }
}

static bool is_loopback(const char *host)
{
    static const struct network ipv4 = {{[10] = 0xFF, [11] = 0xFF, [12] = 127}, 104},
                                ipv6 = {{[15] = 1}, 128};
    uint8_t address[16];
    return bind_address(host, address) &&
           (network_contains(&ipv4, address) || network_contains(&ipv6, address));
}

static void check_https(const struct section *section, const struct http_settings *http)
{
    if (!http->certificate != !http->key)
        section_error(section, http->key ? "key" : "certificate", "needs %s = FILE too",
                      http->key ? "certificate" : "key");
    else if (http->certificate && !MBGATE_TLS)
        section_error(section, "certificate", "this mbgate was built without TLS");
    else if (http->setup_token_file && !http->certificate && http->bind.host &&
             !is_loopback(http->bind.host))
        section_error(section, "setup_token_file",
                      "this token must not travel in the clear; add certificate and key, or bind "
                      "to 127.0.0.1");
}

static void check_http(const struct draft *draft)
{
    const struct section *section = draft->http.section;
    if (section)
        check_https(section, &draft->http.settings);
    if (section && !MBGATE_HTTP)
        section_error(section, NULL, "this mbgate was built without HTTP");
    else if (section && !section_find(section, "bind"))
        section_error(section, NULL, "needs bind = HOST:PORT, such as 127.0.0.1:8080");
    for (size_t i = 0; i < draft->listener_count; i++)
        if (keyword_is(draft->listeners[i]->section->name, HTTP_LISTENER))
            section_error(draft->listeners[i]->section, NULL,
                          "this name is reserved for the console and the HTTP API");
}

/* After any other error, what seems to be missing may only be misspelt. */
static void check_complete(struct draft *draft)
{
    if (draft->source.error_count)
        return;
    if (!draft->listener_count && !draft->http.section && !draft->mqtt.section)
        source_error(&draft->source, 1,
                     "no master could connect: add a [listen NAME] or an [http] section");
    bool has_unit = draft->gateway.status_unit != NONE;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        has_unit |= draft->units[id] != NULL;
    if (!draft->bus_count && !has_unit && !draft->http.settings.setup_token_file)
        source_error(&draft->source, 1,
                     "there is nothing to serve: add a [bus NAME] section or a status_unit");
}

/* All of them, if no range is given. */
static struct unit_set unit_set_of(const struct array *ranges)
{
    struct unit_set set;
    memset(&set, ranges->count ? 0 : 0xFF, sizeof set);
    for (size_t i = 0; i < ranges->count; i++) {
        struct range ids = ((const struct unit_range *)ranges->items)[i].ids;
        for (unsigned id = ids.first; id <= ids.last; id++)
            bit_set(set.bits, id);
    }
    return set;
}

static void publish_listeners(struct draft *draft)
{
    size_t count = draft->listener_count;
    struct listener_config *configs = arena_alloc(&draft->arena, count, sizeof *configs);
    struct listener_settings *settings = arena_alloc(&draft->arena, count, sizeof *settings);
    for (size_t i = 0; i < count; i++) {
        const struct listener_draft *listener = draft->listeners[i];
        configs[i] = listener->config;
        snprintf(configs[i].name, NAME_SIZE, "%s", listener->section->name);
        configs[i].units = unit_set_of(&listener->units);
        settings[i] = listener->settings;
        settings[i].port = listener->port.settings;
    }
    draft->settings.gateway.listeners = configs;
    draft->settings.gateway.listener_count = count;
    draft->settings.listeners = settings;
}

static void publish_buses(struct draft *draft)
{
    size_t count = draft->bus_count;
    struct bus_config *configs = arena_alloc(&draft->arena, count, sizeof *configs);
    struct port_settings *ports = arena_alloc(&draft->arena, count, sizeof *ports);
    for (size_t i = 0; i < count; i++) {
        const struct bus_draft *bus = draft->buses[i];
        configs[i] = bus->config;
        snprintf(configs[i].name, NAME_SIZE, "%s", bus->section->name);
        ports[i] = bus->port.settings;
    }
    draft->settings.gateway.buses = configs;
    draft->settings.gateway.bus_count = count;
    draft->settings.buses = ports;
}

static void publish_clients(struct draft *draft)
{
    struct client_rule *rules = arena_alloc(&draft->arena, draft->client_count, sizeof *rules);
    for (size_t i = 0; i < draft->client_count; i++) {
        const struct client_draft *client = draft->clients[i];
        struct client_rule *rule = &rules[i];
        *rule = client->rule;
        rule->read_only = client->access == CLIENT_READ_ONLY;
        rule->ignores_writes = client->access == CLIENT_IGNORE_WRITES;
        snprintf(rule->name, NAME_SIZE, "%s", client->section->name);
        rule->from = client->from.items;
        rule->from_count = client->from.count;
        rule->roles = client->roles.items;
        rule->role_count = client->roles.count;
        rule->listeners = client->listeners.items;
        rule->listener_count = client->listeners.count;
        rule->writable = client->writable.items;
        rule->writable_count = client->writable.count;
        rule->units = unit_set_of(&client->units);
    }
    draft->settings.gateway.clients = rules;
    draft->settings.gateway.client_count = draft->client_count;
}

static void publish(struct draft *draft)
{
    struct settings *settings = &draft->settings;
    publish_listeners(draft);
    publish_buses(draft);
    publish_clients(draft);
    settings->gateway.status_unit = draft->gateway.status_unit;
    settings->gateway.version = MBGATE_VERSION;
    settings->log_level = draft->gateway.log_level;
    settings->log_writes = draft->gateway.log_writes;
    settings->control = draft->gateway.control;
    settings->http = draft->http.settings;
    settings->http.enabled = draft->http.section;
    settings->http.hosts = draft->http.hosts.items;
    settings->http.host_count = draft->http.hosts.count;
}

static struct settings *parse(const char *name, const void *text, size_t length,
                              const struct spelling *flags, FILE *errors)
{
    struct arena arena = {0};
    struct draft *draft = arena_alloc(&arena, 1, sizeof *draft);
    draft->arena = arena;
    draft->source = (struct source){.arena = &draft->arena, .errors = errors, .flags = flags};
    draft->source.name = arena_text(&draft->arena, name, strlen(name));

    struct document document = document_parse(&draft->source, text, length);
    sections_read(draft, &document);
    ports_resolve(draft);
    routes_resolve(draft);
    devices_resolve(draft);
    sharing_resolve(draft);
    values_resolve(draft);
    mqtt_resolve(draft);
    check_clients(draft);
    check_http(draft);
    check_complete(draft);
    if (!draft->source.error_count) {
        publish(draft);
        lockout_warn(draft);
    }
    if (!source_finish(&draft->source)) {
        settings_free(&draft->settings);
        return NULL;
    }
    return &draft->settings;
}

struct settings *settings_parse(const char *name, const void *text, size_t length, FILE *errors)
{
    return parse(name, text, length, NULL, errors);
}

struct settings *settings_parse_flags(const char *command, const char *text,
                                      const struct spelling *flags, FILE *errors)
{
    return parse(command, text, strlen(text), flags, errors);
}

struct settings *settings_load(const char *path, FILE *errors)
{
    struct arena arena = {0};
    struct source source = {.arena = &arena, .name = path, .errors = errors};
    struct settings *settings = NULL;
    const char *failure;
    size_t length;
    const void *text = source_read(&source, &length, &failure);
    if (text)
        settings = settings_parse(path, text, length, errors);
    else
        source_error(&source, 0, "cannot read it: %s", failure);
    source_finish(&source);
    arena_free(&arena);
    return settings;
}

void settings_free(struct settings *settings)
{
    struct draft *draft = (struct draft *)settings;
    if (!draft)
        return;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        profile_free(draft->profiles[id]);
    arena_free(&draft->arena);
}
