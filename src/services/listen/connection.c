/* One master's TCP or TLS connection. It may split or batch its requests, never read its answers,
 * half-close, or vanish. It keeps its place until its writes have run, so that reconnecting buys
 * nobody a longer queue. */
#include "src/services/listen/stream.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A connection whose input has ended is looked at this often. Its last write may be one that the
 * master gave up on, which brings no answer to wake it. */
#define ENDED_REVIEW_US (1 * SECONDS)

static void join(struct connection *connection, struct roster *roster)
{
    if (connection->roster)
        connection->roster->count--;
    connection->roster = roster;
    list_remove(&connection->in_roster);
    if (roster) {
        roster->count++;
        list_append(&roster->connections, &connection->in_roster);
    }
}

void connection_close(struct connection *connection)
{
    const struct listener *listener = &connection->stream->listener;
    log_debug("%s: %s disconnected", listener->label, connection->peer.name);
    listener->daemon->listeners->connections--;
    join(connection, NULL);
    session_destroy(connection->session);
    timer_set(&connection->timer, NEVER);
    channel_close(&connection->channel);
    free(connection);
}

bool connection_is_idle(const struct connection *connection)
{
    return !session_waits_for_bus(connection->session);
}

void connection_review(struct connection *connection)
{
    timer_set(&connection->timer, clock_now());
}

static void note_activity(struct connection *connection, time_us now)
{
    connection->active_at = now;
    list_append(&connection->roster->connections, &connection->in_roster);
}

/* Returns the time of the read. */
static time_us read_requests(struct connection *connection)
{
    uint8_t bytes[RECEIVER_SIZE];
    ssize_t result = channel_read(&connection->channel, bytes, session_room(connection->session));
    size_t count = result > 0 ? (size_t)result : 0;
    time_us now = clock_now();
    time_us arrived_at = backlog_note_read(&connection->backlog, &connection->channel, count, now);
    if (count > 0) {
        session_receive(connection->session, bytes, count, arrived_at, now);
        note_activity(connection, now);
    } else if (result != IO_AGAIN) {
        session_end_input(connection->session);
        connection->deaf |= result == IO_FAILED;
    }
    return now;
}

/* False while the master is not taking its answers. */
static bool flush(struct connection *connection, time_us now)
{
    while (connection->output_sent < connection->output_length && !connection->deaf) {
        ssize_t count =
            channel_write(&connection->channel, connection->output + connection->output_sent,
                          connection->output_length - connection->output_sent);
        if (count == IO_AGAIN)
            return false;
        connection->deaf = count < 0;
        connection->output_sent += count > 0 ? (size_t)count : 0;
        note_activity(connection, now);
    }
    connection->output_sent = connection->output_length = 0;
    return true;
}

/* Steps the session, writing its answers in batches of whole frames. Stops at SESSION_SEND only
 * if the socket is full. */
static struct session_action write_answers(struct connection *connection, time_us now)
{
    struct session_action action = {.kind = SESSION_SEND};
    while (flush(connection, now)) {
        if (action.kind != SESSION_SEND)
            return action;
        while (connection->output_length + FRAME_MAX <= sizeof connection->output &&
               (action = session_step(connection->session, now)).kind == SESSION_SEND) {
            memcpy(connection->output + connection->output_length, action.bytes, action.length);
            connection->output_length += action.length;
        }
    }
    return (struct session_action){.kind = SESSION_SEND, .deadline = NEVER};
}

/* The master has gone, so its reads are useless. The connection is kept only for its writes. */
static bool is_spent(const struct connection *connection)
{
    return connection->deaf && !session_may_still_write(connection->session);
}

static time_us idle_deadline(const struct connection *connection)
{
    time_us timeout_us = connection->stream->listener.settings->idle_timeout_us;
    return timeout_us > 0 && connection_is_idle(connection) ? connection->active_at + timeout_us
                                                            : NEVER;
}

/* One read a turn keeps a flooding master from holding the loop. */
static void serve(struct connection *connection, bool readable)
{
    struct session_action action;
    time_us now;
    bool reading = connection->output_length == 0 && session_room(connection->session) > 0;
    do {
        now = reading && readable ? read_requests(connection) : clock_now();
        action = write_answers(connection, now);
        reading = action.kind == SESSION_WAIT && session_room(connection->session) > 0;
        readable = channel_buffered(&connection->channel) > 0;
    } while (reading && readable);

    if (action.kind == SESSION_CLOSE || is_spent(connection) || now >= idle_deadline(connection)) {
        connection_close(connection);
        return;
    }
    if (reading)
        backlog_resume(&connection->backlog, &connection->channel);
    else
        backlog_start(&connection->backlog, &connection->channel, now);
    watch_set(&connection->channel.watch,
              (reading ? WATCH_READ : 0) | (action.kind == SESSION_SEND ? WATCH_WRITE : 0));
    /* Waking early costs less than moving the timer for every request. */
    time_us deadline = time_min(action.deadline, idle_deadline(connection));
    if (session_input_has_ended(connection->session))
        deadline = time_min(deadline, now + ENDED_REVIEW_US);
    timer_set(&connection->timer, time_min(deadline, connection->timer.deadline));
}

static void shake_hands(struct connection *connection)
{
    struct stream *stream = connection->stream;
    const struct listener *listener = &stream->listener;
    int result = channel_handshake(&connection->channel);
    if (result == IO_AGAIN)
        return;
    if (result == IO_FAILED) {
        listener_report(listener, FAULT_HANDSHAKE, &connection->peer,
                        channel_error(&connection->channel));
        connection_close(connection);
        return;
    }

    connection->active_at = clock_now();
    snprintf(connection->peer.role, sizeof connection->peer.role, "%s",
             channel_role(&connection->channel));
    connection->session =
        session_create(listener->daemon->runtime.gateway, listener->config, &connection->peer,
                       &connection->owner, connection->active_at);
    if (!connection->session || !stream_admit(stream, connection)) {
        connection_close(connection);
        return;
    }
    log_debug("%s: %s connected", listener->label, connection->peer.name);
    join(connection, &stream->serving);
    timer_set(&connection->timer, NEVER);
    serve(connection, true);
}

static void on_ready(struct watch *watch, int events)
{
    struct connection *connection = CONTAINER_OF(watch, struct connection, channel.watch);
    if (connection->session)
        serve(connection, events & WATCH_READ);
    else
        shake_hands(connection);
}

static void on_timer(struct timer *timer)
{
    struct connection *connection = CONTAINER_OF(timer, struct connection, timer);
    if (connection->session) {
        serve(connection, true);
        return;
    }
    listener_report(&connection->stream->listener, FAULT_HANDSHAKE, &connection->peer,
                    "it timed out; does the master speak TLS?");
    connection_close(connection);
}

/* An RTU master may have given up and sent its next request, and would take this answer for that
 * one's; so read first. If no answer is left, serve() has sent it already, and another read in this
 * turn would favour this master. */
static void on_answered(struct master_context *owner)
{
    struct connection *connection = CONTAINER_OF(owner, struct connection, owner);
    if (master_answer(session_master(connection->session)))
        serve(connection, connection->stream->listener.config->wire.framing != FRAMING_MBAP);
}

void connection_open(struct stream *stream, int fd, const union address *from)
{
    struct daemon *daemon = stream->listener.daemon;
    struct connection *connection = malloc(sizeof *connection);
    if (!connection) {
        close(fd);
        return;
    }
    memset(connection, 0, offsetof(struct connection, output));
    connection->owner.answered = on_answered;
    connection->stream = stream;
    connection->peer = address_peer(from);
    list_init(&connection->in_roster);
    timer_init(&connection->timer, &daemon->runtime.loop, on_timer);
    daemon->listeners->connections++;
    join(connection, &stream->handshaking);

    channel_tune_tcp(fd);
    if (!watch_open(&connection->channel.watch, &daemon->runtime.loop, fd, on_ready) ||
        (stream->tls && !channel_start_tls(&connection->channel, stream->tls, NULL))) {
        connection_close(connection);
        return;
    }
    if (stream->tls)
        timer_set(&connection->timer, clock_now() + TLS_HANDSHAKE_US);
    shake_hands(connection);
}
