/* The broker, as the loop sees it: it keeps itself connected, and no call here waits for it. */
#pragma once

#include "src/config/settings.h"
#include "src/services/mqtt/connection.h"

struct broker;

struct broker_client {
    void (*connected)(void *context);
    /* `knows_retained` is false with MQTT 3.1.1, which marks only what was retained earlier. */
    void (*received)(void *context, const struct message *message, bool knows_retained);
    void *context;
};

/* Loads the library and the password, but does not connect. NULL, after logging why.
 * `config_path` may be NULL; it tells the gateways of one machine apart. */
struct broker *broker_create(struct loop *loop, const struct mqtt_settings *settings,
                             const char *config_path, struct broker_client client);

/* True if both would make the same connection. */
bool broker_equals(const struct broker *a, const struct broker *b);

void broker_start(struct broker *broker);

/* Returns at once; the thread sends what is posted and says goodbye. NULL is harmless. */
void broker_destroy(struct broker *broker);

/* Dropped unless the connection is up, or if it has not left by `expires_at`. */
void broker_post(struct broker *broker, enum message_kind kind, const char *topic,
                 const char *payload, time_us expires_at);

/* Posts a value to a topic that several series share. It replaces only one of its own series. */
void broker_post_in_series(struct broker *broker, const char *topic, uint64_t series,
                           const char *payload, time_us expires_at);

bool broker_is_up(const struct broker *broker);

/* Starts sending what has been posted. */
void broker_flush(struct broker *broker);

struct broker_stats {
    bool is_up;
    const char *reason; /* why not; empty during the first try */
    size_t waiting, retained_waiting;
    uint64_t published, dropped, expired;
};

struct broker_stats broker_stats(struct broker *broker);
