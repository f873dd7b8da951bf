/* Home Assistant's MQTT discovery: a retained message for each entity, and an empty one for each
 * that is gone. The broker is the only memory of what was announced before a restart. */
#include "src/services/mqtt/common.h"

#include <stdlib.h>

/* So many messages at a time, so that no turn of the loop is long and few are held in memory. */
#define SLICE_SPACING_US (10 * MILLISECONDS)
/* Home Assistant subscribes to an entity's topics a little after it has heard of the entity. */
#define SUBSCRIBING_US (2 * SECONDS)
enum {
    SLICE_MESSAGES = 20,
    WAITING_MAX = 1000,
    LEFTOVERS_MAX = 2 * POLLED_POINTS_MAX
};

/* An empty retained message removes the topic from the broker, and the entity with it. */
static bool review_next_leftover(struct mqtt *mqtt)
{
    struct link *link = list_take(&mqtt->leftovers);
    if (!link)
        return false;
    struct message *message = CONTAINER_OF(link, struct message, in_queue);
    if (!entity_exists(mqtt->settings, message->topic))
        broker_post(mqtt->broker, MESSAGE_RETAINED, message->topic, "", NEVER);
    mqtt->leftover_count--;
    free(message);
    return true;
}

static bool announce_next(struct mqtt *mqtt)
{
    struct entity entity;
    if (!entity_next(mqtt->settings, &mqtt->next_entity, &entity))
        return false;
    char topic[TOPIC_SIZE];
    entity_topic(topic, &entity);
    char *payload = entity_describe(&entity, polling_values(mqtt->daemon));
    if (payload)
        broker_post(mqtt->broker, MESSAGE_RETAINED, topic, payload, NEVER);
    free(payload);
    timer_set(&mqtt->subscribing, clock_now() + SUBSCRIBING_US);
    return true;
}

static void on_announcer(struct timer *timer)
{
    struct mqtt *mqtt = CONTAINER_OF(timer, struct mqtt, announcer);
    struct broker_stats stats = broker_stats(mqtt->broker);
    bool goes_on = stats.is_up;
    unsigned count = stats.waiting < WAITING_MAX ? SLICE_MESSAGES : 1;
    while (goes_on && count-- > 0) {
        bool has_reviewed = review_next_leftover(mqtt);
        goes_on = announce_next(mqtt) || has_reviewed;
    }
    broker_flush(mqtt->broker);
    mqtt->is_announcing = goes_on;
    timer_set(timer, goes_on ? clock_now() + SLICE_SPACING_US : NEVER);
}

/* On a slow link, the announcements may not have left yet. */
static void on_subscribing(struct timer *timer)
{
    struct mqtt *mqtt = CONTAINER_OF(timer, struct mqtt, subscribing);
    if (broker_stats(mqtt->broker).retained_waiting > 0)
        timer_set(timer, clock_now() + SUBSCRIBING_US);
    else
        publishing_repeat(mqtt, true);
}

void discovery_init(struct mqtt *mqtt)
{
    list_init(&mqtt->leftovers);
    timer_init(&mqtt->announcer, &mqtt->daemon->runtime.loop, on_announcer);
    timer_init(&mqtt->subscribing, &mqtt->daemon->runtime.loop, on_subscribing);
}

void discovery_close(struct mqtt *mqtt)
{
    LIST_EACH (at, &mqtt->leftovers)
        free(CONTAINER_OF(at, struct message, in_queue));
    timer_set(&mqtt->announcer, NEVER);
    timer_set(&mqtt->subscribing, NEVER);
}

void discovery_start(struct mqtt *mqtt)
{
    mqtt->next_entity = (struct entity_cursor){0};
    on_announcer(&mqtt->announcer);
}

static void note_leftover(struct mqtt *mqtt, const char *topic)
{
    struct message *message = mqtt->leftover_count < LEFTOVERS_MAX
                                  ? message_create(MESSAGE_RETAINED, topic, "", 0)
                                  : NULL;
    if (message) {
        list_append(&mqtt->leftovers, &message->in_queue);
        mqtt->leftover_count++;
    }
}

void discovery_note_reload(struct mqtt *mqtt)
{
    struct entity_cursor cursor = {0};
    char topic[TOPIC_SIZE];
    for (struct entity entity; entity_next(mqtt->settings, &cursor, &entity);) {
        entity_topic(topic, &entity);
        note_leftover(mqtt, topic);
    }
}

/* A second gateway with this prefix takes our entities for its own leftovers. They come back. */
void discovery_hear(struct mqtt *mqtt, const struct message *message)
{
    if (message->kind == MESSAGE_ANNOUNCED)
        note_leftover(mqtt, message->topic);
    else if (entity_exists(mqtt->settings, message->topic))
        mqtt->next_entity = (struct entity_cursor){0};
    if (!mqtt->is_announcing)
        timer_set(&mqtt->announcer, clock_now());
}
