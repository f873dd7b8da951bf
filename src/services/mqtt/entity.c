#include "src/services/mqtt/entity.h"

#include "gateway/base/append.h"
#include "src/services/mqtt/starts.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static const char *const component_names[] = {"sensor", "binary_sensor", "button", "number",
                                              "select", "switch",        "text"};

bool entity_has_state(const struct entity *entity)
{
    const struct unit_values *values = &entity->settings->values.units[entity->unit];
    return !entity->command && values->periods_us &&
           values->periods_us[point_index(values->profile, entity->point)] > 0;
}

static enum component control_for(const struct point *point)
{
    if (point->encoding.type == VALUE_TEXT)
        return COMPONENT_TEXT;
    if (point_is_bit(point))
        return COMPONENT_SWITCH;
    bool takes_only_names = point->name_count > 0 && !point->range.given && !point->raw_range.given;
    return takes_only_names ? COMPONENT_SELECT : COMPONENT_NUMBER;
}

/* A listening bus sends nothing, and a virtual unit takes only its points "from writes". */
static bool takes_writes(const struct entity *entity)
{
    const struct settings *settings = entity->settings;
    const struct unit_values *values = &settings->values.units[entity->unit];
    int bus = settings->gateway.units[entity->unit].bus;
    if (!settings->mqtt.commands || (!entity->command && entity->point->access == ACCESS_READ_ONLY))
        return false;
    if (values->mappings)
        return !entity->command &&
               values->mappings[point_index(values->profile, entity->point)].kind == MAP_WRITES;
    return bus != NONE && !settings->gateway.buses[bus].listens;
}

/* Each find_ function completes the entity, or returns false if there is none to announce. */

static bool find_sensor(struct entity *entity, const struct point *point)
{
    entity->point = point;
    entity->component = point_is_bit(point) ? COMPONENT_BINARY_SENSOR : COMPONENT_SENSOR;
    return entity_has_state(entity);
}

static bool find_point_control(struct entity *entity, const struct point *point)
{
    const struct settings *settings = entity->settings;
    entity->point = point;
    entity->component = control_for(point);
    if (!takes_writes(entity))
        return false;
    if (settings->mqtt.announce_start ||
        !point_may_start(settings->units[entity->unit].profile, point))
        return true;
    /* Clearing a stop bit may start the motor, but a button can only set the bit. */
    entity->component = COMPONENT_BUTTON;
    return point->caption.motor == MOTOR_STOP && point->encoding.bit_count == 1;
}

/* No control of Home Assistant's holds two values. */
static bool find_command_control(struct entity *entity, const struct command *command)
{
    const struct settings *settings = entity->settings;
    entity->command = command;
    entity->point = command->parameter_count > 0 ? command->parameters[0] : NULL;
    entity->component = entity->point ? control_for(entity->point) : COMPONENT_BUTTON;
    return command->parameter_count <= 1 && takes_writes(entity) &&
           (settings->mqtt.announce_start ||
            !command_may_start(settings->units[entity->unit].profile, command));
}

/* A unit's commands come first, since its stops are among them. Each point then has two turns. */
bool entity_next(const struct settings *settings, struct entity_cursor *cursor,
                 struct entity *entity)
{
    for (; settings->mqtt.discovery && cursor->unit < UNIT_COUNT; cursor->unit++) {
        const struct profile *profile = settings->units[cursor->unit].profile;
        while (profile && cursor->index < profile->command_count + 2 * profile->point_count) {
            size_t index = cursor->index++, turn = index - profile->command_count;
            *entity = (struct entity){settings, .unit = cursor->unit};
            if (index < profile->command_count
                    ? find_command_control(entity, &profile->commands[index])
                    : (turn % 2 ? find_point_control : find_sensor)(entity,
                                                                    &profile->points[turn / 2]))
                return true;
        }
        cursor->index = 0;
    }
    return false;
}

/* An ID may hold only letters, digits, "_" and "-". No two prefixes give the same. */
void entity_node_stem(char stem[NODE_SIZE], const char *prefix)
{
    *stem = '\0';
    for (const unsigned char *at = (const unsigned char *)prefix; *at; at++)
        append_format(stem, NODE_SIZE, isalnum(*at) ? "%c" : "-%02x", *at);
    append_format(stem, NODE_SIZE, "_");
}

void entity_node_id(char node[NODE_SIZE], const struct entity *entity)
{
    entity_node_stem(node, entity->settings->mqtt.prefix);
    append_format(node, NODE_SIZE, "%u", entity->unit);
}

void entity_topic(char topic[TOPIC_SIZE], const struct entity *entity)
{
    char node[NODE_SIZE];
    entity_node_id(node, entity);
    snprintf(topic, TOPIC_SIZE, "%s/%s/%s/%s/config", entity->settings->mqtt.discovery_prefix,
             component_names[entity->component], node, entity_caption(entity)->name);
}

static bool has_topic(const struct entity *entity, const char *topic)
{
    char own[TOPIC_SIZE];
    entity_topic(own, entity);
    return strcmp(own, topic) == 0;
}

/* Cuts the text at its last `separator`, and returns what followed that. */
static const char *cut_last(char *text, char separator)
{
    char *at = strrchr(text, separator);
    if (!at)
        return "";
    *at = '\0';
    return at + 1;
}

bool entity_exists(const struct settings *settings, const char *topic)
{
    char path[TOPIC_SIZE];
    snprintf(path, sizeof path, "%s", topic);
    cut_last(path, '/');
    const char *name = cut_last(path, '/');
    unsigned long unit = strtoul(cut_last(path, '_'), NULL, 10);
    const struct profile *profile = unit < UNIT_COUNT ? settings->units[unit].profile : NULL;
    if (!settings->mqtt.discovery || !profile)
        return false;
    const struct point *point = profile_point(profile, name);
    const struct command *command = profile_command(profile, name);
    struct entity entity = {settings, .unit = (unsigned)unit};
    return (point && find_sensor(&entity, point) && has_topic(&entity, topic)) ||
           (point && find_point_control(&entity, point) && has_topic(&entity, topic)) ||
           (command && find_command_control(&entity, command) && has_topic(&entity, topic));
}
