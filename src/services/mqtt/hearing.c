/* What a connection subscribes to, and what it passes on to the loop. */
#include "gateway/base/append.h"
#include "gateway/base/bytes.h"
#include "src/services/mqtt/connection_parts.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>

/* Home Assistant says here that it has started, whatever its discovery prefix is. */
#define USUAL_BIRTH_TOPIC "homeassistant/status"
/* This tells our announcements from those that a user has added to one of our devices. */
#define OWN_ORIGIN "\"origin\":{\"name\":\"mbgate\""
enum {
    SUBSCRIPTION_REFUSED = 0x80
};

static void pass_on(const struct connection *connection, enum message_kind kind, const char *topic,
                    const void *payload, size_t length)
{
    struct exchange *exchange = connection->exchange;
    struct message *message = message_create(kind, topic, payload, length);
    if (!message)
        return;
    pthread_mutex_lock(&exchange->lock);
    list_append(&exchange->inbox, &message->in_queue);
    exchange->inbox_length++;
    pthread_mutex_unlock(&exchange->lock);
    eventfd_write(exchange->to_loop, 1);
}

void hearing_warn(const struct connection *connection, const char *format, ...)
{
    char text[2 * TOPIC_SIZE] = "";
    va_list arguments;
    va_start(arguments, format);
    append_vformat(text, sizeof text, format, arguments);
    va_end(arguments);
    pass_on(connection, MESSAGE_WARNING, "", text, strlen(text));
}

/* Returns what follows the discovery prefix and its "/", or NULL if the topic lies elsewhere. */
static const char *discovery_path(const struct login *login, const char *topic)
{
    size_t length = strlen(login->discovery_prefix);
    bool is_under =
        length > 0 && strncmp(topic, login->discovery_prefix, length) == 0 && topic[length] == '/';
    return is_under ? topic + length + 1 : NULL;
}

/* Returns the rest of COMPONENT/NODE/OBJECT/config from NODE on, or NULL for any other path. */
static const char *node_in(const char *path)
{
    int node_at = 0, end = 0;
    sscanf(path, "%*[^/]/%n%*[^/]/%*[^/]/config%n", &node_at, &end);
    return end > 0 && !path[end] ? path + node_at : NULL;
}

/* Every program's announcements come in, and most are of no interest to the loop. */
static void sift_announcement(const struct connection *connection, const char *node,
                              const struct mosquitto_message *received)
{
    const char *stem = connection->exchange->login.node_stem;
    if (strncmp(node, stem, strlen(stem)) != 0 || strlen(received->topic) >= TOPIC_SIZE)
        return;
    if (received->payloadlen == 0)
        pass_on(connection, MESSAGE_WITHDRAWN, received->topic, "", 0);
    else if (received->retain && memmem(received->payload, (size_t)received->payloadlen, OWN_ORIGIN,
                                        strlen(OWN_ORIGIN)))
        pass_on(connection, MESSAGE_ANNOUNCED, received->topic, "", 0);
}

static void on_message(struct mosquitto *client, void *context,
                       const struct mosquitto_message *received)
{
    (void)client;
    struct connection *connection = context;
    const char *path = discovery_path(&connection->exchange->login, received->topic);
    const char *node = path ? node_in(path) : NULL;
    size_t length = count_min((unsigned)received->payloadlen, PAYLOAD_MAX + 1);
    connection->packets++;
    if (strcmp(received->topic, USUAL_BIRTH_TOPIC) == 0 || (path && strcmp(path, "status") == 0)) {
        if (length == strlen("online") && memcmp(received->payload, "online", length) == 0)
            pass_on(connection, MESSAGE_BIRTH, "", "", 0);
    } else if (node) {
        sift_announcement(connection, node, received);
    } else {
        pass_on(connection, received->retain ? MESSAGE_RETAINED : MESSAGE_EVENT, received->topic,
                received->payload, length);
    }
}

static void on_subscribe(struct mosquitto *client, void *context, int id, int count,
                         const int *granted)
{
    (void)client;
    (void)id;
    struct connection *connection = context;
    connection->packets++;
    if (count == 0 || granted[0] < SUBSCRIPTION_REFUSED || connection->was_refused)
        return;
    connection->was_refused = true;
    hearing_warn(connection, "refused a subscription, so commands, Home Assistant's restarts or "
                             "old announcements will go unheard; check its access list");
}

static void on_sign_of_life(struct mosquitto *client, void *context, int id)
{
    (void)client;
    (void)id;
    struct connection *connection = context;
    connection->packets++;
    connection->asked_at = NEVER;
}

static bool subscribe(const struct connection *connection, const char *topic, int options)
{
    return connection_check(connection, connection->library->subscribe_v5(connection->client, NULL,
                                                                          topic, 0, options, NULL));
}

static bool follow_home_assistant(const struct connection *connection)
{
    const char *prefix = connection->exchange->login.discovery_prefix;
    char birth[TOPIC_SIZE], announcements[TOPIC_SIZE];
    snprintf(birth, sizeof birth, "%s/status", prefix);
    snprintf(announcements, sizeof announcements, "%s/+/+/+/config", prefix);
    return subscribe(connection, birth, 0) &&
           (strcmp(birth, USUAL_BIRTH_TOPIC) == 0 || subscribe(connection, USUAL_BIRTH_TOPIC, 0)) &&
           subscribe(connection, announcements, MQTT_SUB_OPT_NO_LOCAL);
}

bool hearing_start(struct connection *connection)
{
    const struct login *login = &connection->exchange->login;
    const int options = MQTT_SUB_OPT_RETAIN_AS_PUBLISHED;
    connection->library->message_callback_set(connection->client, on_message);
    connection->library->subscribe_callback_set(connection->client, on_subscribe);
    connection->library->unsubscribe_callback_set(connection->client, on_sign_of_life);
    if (login->takes_commands &&
        !(subscribe(connection, connection_topic(connection, "units/+/points/+/set").text,
                    options) &&
          subscribe(connection, connection_topic(connection, "units/+/commands/+").text, options)))
        return false;
    return !*login->discovery_prefix || follow_home_assistant(connection);
}
