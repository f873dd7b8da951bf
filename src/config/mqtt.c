/* Checks the [mqtt] section against itself and the rest. */
#include "src/config/draft.h"

#include <string.h>

enum {
    USUAL_TLS_PORT = 8883
};

static void require(const struct section *section, const char *key, const char *other)
{
    if (section_find(section, key) && !section_find(section, other))
        section_error(section, key, "needs %s too", other);
}

static void check_prefix(const struct section *section, const char *key, const char *prefix)
{
    if (strpbrk(prefix, "+#") || *prefix == '$')
        section_error(section, key, "a topic cannot hold + or #, or start with $");
    else if (prefix[strlen(prefix) - 1] == '/')
        section_error(section, key, "leave out the last /");
}

bool client_names_mqtt(const struct draft *draft, const struct client_draft *client)
{
    for (size_t i = 0; draft->mqtt.section && i < client->listeners.count; i++)
        if (keyword_is(((const char **)client->listeners.items)[i], MQTT_LISTENER))
            return true;
    return false;
}

static void warn_of_no_effect(const struct draft *draft)
{
    const struct section *section = draft->mqtt.section;
    bool is_admitted = draft->client_count == 0, is_polled = false;
    for (size_t i = 0; i < draft->client_count; i++)
        is_admitted |= client_names_mqtt(draft, draft->clients[i]);
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        is_polled |= draft->settings.values.units[id].periods_us != NULL;
    if (draft->mqtt.settings.commands && !is_admitted)
        section_warn(section, "commands",
                     "all will be refused, as no [client] section has listen = mqtt");
    if (!draft->mqtt.settings.commands && !is_polled)
        section_warn(section, NULL, "no value will be published; add poll = 5s to a [unit]");
    if (draft->mqtt.settings.announce_start &&
        !(draft->mqtt.settings.commands && draft->mqtt.settings.discovery))
        section_warn(section, "announce_start", "this needs commands = yes and discovery = yes");
}

static void warn_of_unknown_counters(const struct draft *draft)
{
    const struct point *first = NULL;
    unsigned count = 0, first_unit = 0;
    for (unsigned id = 0; id < UNIT_COUNT; id++) {
        const struct unit_values *unit = &draft->settings.values.units[id];
        for (size_t i = 0; unit->periods_us && i < unit->profile->point_count; i++) {
            const struct point *point = &unit->profile->points[i];
            if (unit->periods_us[i] > 0 && point->state_class == STATE_UNKNOWN && count++ == 0) {
                first = point;
                first_unit = id;
            }
        }
    }
    if (first)
        section_warn(draft->mqtt.section, "discovery",
                     "Home Assistant will keep no statistics of points that may or may not be "
                     "counters (%u in all), such as %s of unit %u; give each a state_class in its "
                     "profile: total_increasing, total, measurement or none",
                     count, first->caption.name, first_unit);
}

void mqtt_resolve(struct draft *draft)
{
    const struct section *section = draft->mqtt.section;
    const struct mqtt_settings *settings = &draft->mqtt.settings;
    if (!section)
        return;
    if (!MBGATE_MQTT)
        section_error(section, NULL, "this mbgate was built without MQTT");
    if (!section_find(section, "connect"))
        section_error(section, NULL, "needs connect = HOST:PORT, such as broker.example:1883");
    check_prefix(section, "prefix", settings->prefix);
    check_prefix(section, "discovery_prefix", settings->discovery_prefix);
    require(section, "password_file", "username");
    require(section, "certificate", "key");
    require(section, "key", "certificate");
    require(section, "certificate", "server_ca");
    if (settings->broker.port == USUAL_TLS_PORT && !section_find(section, "server_ca"))
        section_warn(section, "connect", "this port usually speaks TLS, which server_ca turns on");
    for (size_t i = 0; i < draft->listener_count; i++)
        if (keyword_is(draft->listeners[i]->section->name, MQTT_LISTENER))
            section_error(draft->listeners[i]->section, NULL,
                          "with an [mqtt] section, this name is reserved for its writes");
    if (!draft->source.error_count)
        warn_of_no_effect(draft);
    if (!draft->source.error_count && settings->discovery)
        warn_of_unknown_counters(draft);
    draft->settings.mqtt = *settings;
    draft->settings.mqtt.enabled = true;
}
