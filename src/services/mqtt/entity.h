/* What Home Assistant is told of: a sensor for each polled point, and a control for each point or
 * command that can be written. A writable point that is polled has both. */
#pragma once

#include "gateway/points/values.h"
#include "src/config/settings.h"
#include "src/services/mqtt/connection.h"

enum component {
    COMPONENT_SENSOR,
    COMPONENT_BINARY_SENSOR,
    COMPONENT_BUTTON,
    COMPONENT_NUMBER,
    COMPONENT_SELECT,
    COMPONENT_SWITCH,
    COMPONENT_TEXT,
};

struct entity {
    const struct settings *settings;
    unsigned unit;
    enum component component;
    const struct point *point;     /* For a command, this is its one parameter or NULL. */
    const struct command *command; /* This is NULL for a point. */
};

static inline const struct caption *entity_caption(const struct entity *entity)
{
    return entity->command ? &entity->command->caption : &entity->point->caption;
}

static inline bool entity_is_sensor(const struct entity *entity)
{
    return entity->component == COMPONENT_SENSOR || entity->component == COMPONENT_BINARY_SENSOR;
}

/* A walk over all entities starts at zero. */
struct entity_cursor {
    unsigned unit;
    size_t index;
};

/* Returns false when there are no more. */
bool entity_next(const struct settings *settings, struct entity_cursor *cursor,
                 struct entity *entity);

/* True if its point is polled, so that a topic has its value. */
bool entity_has_state(const struct entity *entity);

/* A node is Home Assistant's word for a unit. Its ID is this stem and the unit's number. */
void entity_node_stem(char stem[NODE_SIZE], const char *prefix);
void entity_node_id(char node[NODE_SIZE], const struct entity *entity);

void entity_topic(char topic[TOPIC_SIZE], const struct entity *entity);

/* True if these settings announce an entity on that topic. */
bool entity_exists(const struct settings *settings, const char *topic);

/* announcement.c: returns the entity's JSON, which the caller frees; NULL if memory ran out. */
char *entity_describe(const struct entity *entity, const struct values *values);
