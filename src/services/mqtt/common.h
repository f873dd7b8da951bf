/* What the parts of the MQTT service share. */
#pragma once

#include "src/services/mqtt/broker.h"
#include "src/services/mqtt/entity.h"
#include "src/services/mqtt/mqtt.h"
#include "src/services/polling.h"

/* It exists while MQTT is configured. */
struct mqtt {
    struct daemon *daemon;
    const struct settings *settings; /* in force; NULL until the first commit */
    struct broker *broker, *prepared;

    struct unit_state {
        bool is_published, is_online; /* on this connection */
    } units[UNIT_COUNT];
    struct timer staleness;
    time_us review_at; /* when that fires */
    struct timer repeater;
    size_t next_poll; /* The repeater comes to this one next. */

    struct records *records, *prepared_records; /* These are NULL without json and on_change. */
    time_us forgotten_at; /* on_change takes no account of what was published until then. */
    uint64_t expired;     /* This is the broker's count as it was last seen. */

    struct link leftovers; /* These messages have the topics of entities that may be gone. */
    size_t leftover_count;
    struct timer announcer, subscribing;
    struct entity_cursor next_entity;
    bool is_announcing;

    struct link writes;
    size_t write_count;
    uint64_t writes_done, writes_failed;
};

/* PREFIX/units/UNIT/LEAF, or with `name` PREFIX/units/UNIT/LEAF/NAME. */
void mqtt_unit_topic(char topic[TOPIC_SIZE], const struct settings *settings, unsigned unit,
                     const char *leaf, const char *name);

/* publishing.c */
void publishing_init(struct mqtt *mqtt);
void publishing_close(struct mqtt *mqtt);

/* The caller frees them. Returns NULL if memory ran out. */
struct records *publishing_make_records(const struct settings *settings);

void publishing_take_poll(struct daemon *daemon, const struct poll *poll);
void publishing_review_states(struct mqtt *mqtt);

/* Says "offline" of the units that `next` does not poll, or of all if it is NULL. A unit's state is
 * retained, and would stay "online" for good. */
void publishing_retire_units(struct mqtt *mqtt, const struct settings *next);

/* Publishes the states and the present values again, for a subscriber that has missed them. */
void publishing_repeat(struct mqtt *mqtt, bool with_own_state);

/* discovery.c */
void discovery_init(struct mqtt *mqtt);
void discovery_close(struct mqtt *mqtt);

/* Withdraws what is left behind and announces every entity, a few at a time. */
void discovery_start(struct mqtt *mqtt);

/* Notes the entities of the settings in force, which the next ones may lack. */
void discovery_note_reload(struct mqtt *mqtt);

/* Takes a MESSAGE_ANNOUNCED or a MESSAGE_WITHDRAWN. */
void discovery_hear(struct mqtt *mqtt, const struct message *message);

/* commands.c */
void commands_take(struct mqtt *mqtt, const struct message *message, bool knows_retained);

/* Fails the writes that are still being prepared; with `all`, stops waiting for the rest too. */
void commands_end(struct mqtt *mqtt, const char *cause, bool all);
