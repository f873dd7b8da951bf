#include "src/services/mqtt/outbox.h"

#include "gateway/modbus/pdu.h"

#include <stdlib.h>
#include <string.h>

struct message *message_create(enum message_kind kind, const char *topic, const void *payload,
                               size_t length)
{
    size_t topic_size = strlen(topic) + 1;
    struct message *message = malloc(sizeof *message + topic_size + length + 1);
    if (!message)
        return NULL;
    *message = (struct message){
        .kind = kind, .expires_at = NEVER, .topic_length = topic_size - 1, .length = length};
    list_init(&message->in_queue);
    memcpy(message->topic, topic, topic_size);
    message->key = pdu_hash((const uint8_t *)topic, topic_size - 1);
    message->payload = message->topic + topic_size;
    if (length > 0)
        memcpy(message->payload, payload, length);
    message->payload[length] = '\0';
    return message;
}

void outbox_init(struct outbox *outbox)
{
    memset(outbox, 0, sizeof *outbox);
    list_init(&outbox->queue);
}

/* Returns where this message or its forerunner is linked in, or else where it would be. */
static struct message **slot_of(struct outbox *outbox, const struct message *message)
{
    struct message **slot = &outbox->buckets[message->key % OUTBOX_BUCKETS];
    while (*slot && *slot != message &&
           ((*slot)->key != message->key || strcmp((*slot)->topic, message->topic) != 0))
        slot = &(*slot)->next_in_bucket;
    return slot;
}

static void take_out(struct outbox *outbox, struct message *message)
{
    if (message->kind == MESSAGE_EVENT)
        outbox->events--;
    else
        *slot_of(outbox, message) = message->next_in_bucket;
    list_remove(&message->in_queue);
    outbox->length--;
    outbox->retained -= message->kind == MESSAGE_RETAINED;
}

static void drop(struct outbox *outbox, struct message *message)
{
    take_out(outbox, message);
    outbox->dropped++;
    free(message);
}

/* The newer message inherits the older one's turn, or a slow link would never reach some topics. */
void outbox_put(struct outbox *outbox, struct message *message)
{
    bool is_event = message->kind == MESSAGE_EVENT;
    struct message *older = is_event ? NULL : *slot_of(outbox, message);
    list_append(older ? &older->in_queue : &outbox->queue, &message->in_queue);
    outbox->length++;
    outbox->retained += message->kind == MESSAGE_RETAINED;
    if (older)
        drop(outbox, older);
    if (!is_event)
        *slot_of(outbox, message) = message;
    else if (++outbox->events > OUTBOX_EVENTS_MAX)
        drop(outbox, message);
}

struct message *outbox_take(struct outbox *outbox, time_us now)
{
    LIST_EACH (at, &outbox->queue) {
        struct message *message = CONTAINER_OF(at, struct message, in_queue);
        if (now < message->expires_at) {
            take_out(outbox, message);
            return message;
        }
        outbox->expired++;
        drop(outbox, message);
    }
    return NULL;
}

void outbox_empty(struct outbox *outbox)
{
    LIST_EACH (at, &outbox->queue)
        drop(outbox, CONTAINER_OF(at, struct message, in_queue));
}
