#include "src/services/mqtt/connection_parts.h"

#include "gateway/base/bytes.h"

#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

/* A message at QoS 0 is never acknowledged, and what a frozen broker has not read would later pass
 * for new. So the broker is asked for a sign of life about once a second while messages flow. If
 * that takes HOLD_US, they wait in the outbox, where newer ones replace them. */
#define CHECK_SPACING_US (1 * SECONDS)
#define HOLD_US (1 * SECONDS)
#define SILENCE_MAX_US (15 * SECONDS)
#define FAREWELL_US (500 * MILLISECONDS)
enum {
    TICK_MS = 1000,
    BATCH_MAX = 256,
};

static bool publish_state(const struct connection *connection, const char *state)
{
    return connection_check(
        connection, connection->library->publish(
                        connection->client, NULL, connection_topic(connection, "state").text,
                        (int)strlen(state), state, 0, !connection->exchange->lacks_retain));
}

/* Whoever sees "online" can send a command at once. */
static bool come_up(struct connection *connection)
{
    struct exchange *exchange = connection->exchange;
    /* From here on the library would compose a log line for every message. */
    connection->library->log_callback_set(connection->client, NULL);
    if (!hearing_start(connection))
        return false;
    if (exchange->lacks_retain)
        hearing_warn(connection, "retains nothing, so whoever subscribes later misses the states");
    connection->asked_at = NEVER;
    connection->is_up = true;
    pthread_mutex_lock(&exchange->lock);
    exchange->is_up = true;
    pthread_mutex_unlock(&exchange->lock);
    eventfd_write(exchange->to_loop, 1);
    return publish_state(connection, "online");
}

/* A packet has a type, its length at seven bits a byte, the topic's length and no properties. */
static size_t packet_bytes(const struct message *message)
{
    size_t rest = 2 + message->topic_length + 1 + message->length;
    return 2 + (rest >= 1 << 7) + (rest >= 1 << 14) + (rest >= 1 << 21) + rest;
}

/* The broker would hang up on a longer packet, at every connection anew. */
static bool fits(const struct connection *connection, const struct message *message)
{
    return packet_bytes(message) <= connection->packet_bytes_max;
}

static bool send_message(struct connection *connection, const struct message *message)
{
    bool retains = message->kind == MESSAGE_RETAINED && !connection->exchange->lacks_retain;
    if (fits(connection, message))
        return connection_check(connection,
                                connection->library->publish(connection->client, NULL,
                                                             message->topic, (int)message->length,
                                                             message->payload, 0, retains));
    if (!connection->has_met_limit)
        hearing_warn(connection,
                     "takes packets of at most %u bytes, so longer ones are dropped, such as "
                     "%zu bytes for %s; raise its max_packet_size",
                     (unsigned)connection->packet_bytes_max, packet_bytes(message), message->topic);
    connection->has_met_limit = true;
    return true;
}

/* The library's own queue has no limit, so it gets a message only when it has sent the last. */
static struct message *next_message(const struct connection *connection, time_us now)
{
    struct exchange *exchange = connection->exchange;
    if (connection->library->want_write(connection->client) || now - connection->asked_at > HOLD_US)
        return NULL;
    pthread_mutex_lock(&exchange->lock);
    struct message *message = outbox_take(&exchange->outbox, now);
    if (message)
        ++*(fits(connection, message) ? &exchange->published : &exchange->outbox.dropped);
    pthread_mutex_unlock(&exchange->lock);
    return message;
}

/* Of the requests that a broker must answer, this one changes nothing. */
static bool ask_for_sign_of_life(struct connection *connection, time_us now)
{
    if (connection->asked_at != NEVER || now - connection->checked_at < CHECK_SPACING_US)
        return true;
    connection->asked_at = connection->checked_at = now;
    return connection_check(
        connection, connection->library->unsubscribe(connection->client, NULL,
                                                     connection_topic(connection, "state").text));
}

/* `*is_full` says that more may be waiting. */
static bool send_batch(struct connection *connection, bool *is_full)
{
    time_us now = clock_now();
    unsigned count = 0;
    bool good = true;
    for (struct message *message;
         good && count < BATCH_MAX && (message = next_message(connection, now));) {
        if (count++ == 0)
            connection_set_option(connection, IPPROTO_TCP, TCP_CORK, true);
        good = send_message(connection, message);
        free(message);
    }
    *is_full = count == BATCH_MAX;
    if (count == 0)
        return true;
    good = good && ask_for_sign_of_life(connection, now);
    connection_set_option(connection, IPPROTO_TCP, TCP_CORK, false);
    return good;
}

static bool inbox_has_room(struct exchange *exchange)
{
    pthread_mutex_lock(&exchange->lock);
    bool has_room = exchange->inbox_length < INBOX_MAX;
    pthread_mutex_unlock(&exchange->lock);
    return has_room;
}

/* TLS may hold packets that the socket no longer shows, so this reads on until two tries in a row
 * bring nothing; one may have been the reply to a ping. */
static bool receive(struct connection *connection)
{
    for (unsigned idle = 0; idle < 2 && inbox_has_room(connection->exchange);) {
        uint64_t before = connection->packets;
        if (!connection_check(connection, connection->library->loop_read(connection->client, 1)))
            return false;
        idle = connection->packets == before ? idle + 1 : 0;
    }
    return true;
}

static bool take_turn(struct connection *connection, int wait_ms)
{
    const struct mosquitto_library *library = connection->library;
    struct mosquitto *client = connection->client;
    /* Version 2.0.21 wants to write throughout a TLS handshake, while it really waits to read. */
    bool awaits_room = connection->is_accepted && library->want_write(client);
    int events = (inbox_has_room(connection->exchange) ? POLLIN : 0) | (awaits_room ? POLLOUT : 0);
    struct pollfd watched[] = {{library->socket(client), (short)events, 0},
                               {connection->exchange->to_thread, POLLIN, 0}};
    eventfd_t rings;
    if (poll(watched, COUNT_OF(watched), wait_ms) > 0 && watched[1].revents)
        eventfd_read(watched[1].fd, &rings);
    if (!receive(connection))
        return false;
    if (library->want_write(client) &&
        !connection_check(connection, library->loop_write(client, 1)))
        return false;
    library->loop_misc(client);
    if (library->socket(client) < 0 || clock_now() - connection->asked_at > SILENCE_MAX_US)
        return connection_fail(connection, "it does not answer");
    return true;
}

static bool is_dismissed(struct exchange *exchange)
{
    pthread_mutex_lock(&exchange->lock);
    bool dismissed = exchange->is_dismissed;
    pthread_mutex_unlock(&exchange->lock);
    return dismissed;
}

/* If this is cut short, the will says the same. */
static void take_leave(struct connection *connection)
{
    time_us deadline = clock_now() + FAREWELL_US;
    for (bool is_full = true; is_full || connection->library->want_write(connection->client);)
        if (clock_now() > deadline || !take_turn(connection, 1) ||
            !send_batch(connection, &is_full))
            return;
    connection_set_abrupt_close(connection, false);
    if (publish_state(connection, "offline"))
        connection->library->disconnect(connection->client);
}

static void serve(struct connection *connection)
{
    for (bool is_full = false; !is_dismissed(connection->exchange);) {
        if (!take_turn(connection, is_full ? 0 : TICK_MS))
            return;
        if (connection->is_accepted && !connection->is_up && !come_up(connection))
            return;
        if (connection->is_up && !send_batch(connection, &is_full))
            return;
    }
    if (connection->is_up)
        take_leave(connection);
}

/* Each connection has a client of its own, so nothing that one left unsent can reach the next. */
void connection_run(struct worker *worker, struct workpiece *piece)
{
    (void)worker;
    struct exchange *exchange = CONTAINER_OF(piece, struct exchange, piece);
    struct connection connection = {exchange, exchange->library, .asked_at = NEVER,
                                    .checked_at = LONG_AGO, .packet_bytes_max = UINT32_MAX};
    char client_id[24];
    snprintf(client_id, sizeof client_id, "mbgate%016" PRIx64,
             exchange->login.identity + exchange->salt);
    *exchange->reason = '\0';
    exchange->may_lack_protocol = exchange->refused_retain = false;
    connection.client = exchange->library->new (client_id, true, &connection);
    if (!connection.client)
        connection_check(&connection, MOSQ_ERR_ERRNO);
    else if (dialling_connect(&connection))
        serve(&connection);
    exchange->library->destroy(connection.client);

    pthread_mutex_lock(&exchange->lock);
    exchange->is_up = false;
    outbox_empty(&exchange->outbox);
    pthread_mutex_unlock(&exchange->lock);
}
