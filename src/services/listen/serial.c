/* A serial master on a port of its own: one session for as long as the port stays open. */
#include "src/io/port.h"
#include "src/services/listen/listener.h"

/* An adapter that has gone deaf looks like a master that has fallen silent. Reopening cures it, but
 * could cost a request; so it is tried only after an unusual silence, and only a few times. */
#define DEAF_MIN_US (3300 * MILLISECONDS) /* no period that a master polls at */
#define PAUSE_MAX_US (60 * SECONDS)
enum {
    DEAF_REOPENS_MAX = 3,
    PAUSE_MEMORY = 16 /* a pause is forgotten in so many times its length */
};

struct serial_master {
    struct listener listener;
    struct master_context owner;
    struct port *port;
    struct timer timer;
    struct session *session; /* or NULL */

    struct timer silence;
    time_us heard_at, longest_pause_us;
    unsigned reopens; /* since then */
};

static struct serial_master *serial_of(struct listener *listener)
{
    return CONTAINER_OF(listener, struct serial_master, listener);
}

static void time_silence(struct serial_master *serial, time_us now)
{
    time_us patience_us = (DEAF_MIN_US + 2 * serial->longest_pause_us) << serial->reopens;
    bool watched = serial->port->can_go_deaf && serial->reopens < DEAF_REOPENS_MAX;
    timer_set(&serial->silence, watched ? now + patience_us : NEVER);
}

static void note_bytes(struct serial_master *serial, time_us now)
{
    time_us pause_us = serial->heard_at ? time_min(now - serial->heard_at, PAUSE_MAX_US) : 0;
    serial->longest_pause_us =
        time_max(pause_us, serial->longest_pause_us - pause_us / PAUSE_MEMORY);
    serial->heard_at = now;
    serial->reopens = 0;
    time_silence(serial, now);
}

static void on_silence(struct timer *timer)
{
    struct serial_master *serial = CONTAINER_OF(timer, struct serial_master, silence);
    if (session_is_busy(serial->session) || serial->port->sending) {
        time_silence(serial, clock_now());
        return;
    }
    log_debug("%s: no request is arriving; reopening the port, in case the adapter has stalled",
              serial->port->label);
    serial->reopens++;
    port_reopen(serial->port);
}

/* Always reads first: the master may have started its next request. Reading or writing can lose
 * the port, and the session with it. */
static void serve(void *context)
{
    struct serial_master *serial = context;
    uint8_t bytes[RECEIVER_SIZE];
    time_us now = clock_now();
    size_t count =
        port_read(serial->port, bytes, serial->session ? session_room(serial->session) : 0);
    if (count > 0) {
        now = clock_now();
        note_bytes(serial, now);
        session_receive(serial->session, bytes, count, now, now);
    }
    while (serial->session) {
        struct session_action action = session_step(serial->session, now);
        if (action.kind != SESSION_SEND) {
            timer_set(&serial->timer, action.deadline);
            return;
        }
        port_write(serial->port, action.bytes, action.length);
    }
}

static void on_answered(struct master_context *owner)
{
    serve(CONTAINER_OF(owner, struct serial_master, owner));
}

static void on_timer(struct timer *timer)
{
    serve(CONTAINER_OF(timer, struct serial_master, timer));
}

static void end_session(struct serial_master *serial)
{
    session_destroy(serial->session);
    serial->session = NULL;
    timer_set(&serial->timer, NEVER);
    timer_set(&serial->silence, NEVER);
}

static void on_changed(void *context)
{
    struct serial_master *serial = context;
    const struct listener *listener = &serial->listener;
    end_session(serial);
    struct peer peer = {0};
    snprintf(peer.name, sizeof peer.name, "%.*s", NAME_SIZE - 1, serial->port->place);
    if (serial->port->state != PORT_UP)
        return;
    time_silence(serial, clock_now());
    serial->session = session_create(listener->daemon->runtime.gateway, listener->config, &peer,
                                     &serial->owner, clock_now());
    if (!serial->session)
        port_failed(serial->port, "out of memory");
}

static bool prepare(struct listener *listener)
{
    struct serial_master *serial = serial_of(listener);
    struct loop *loop = &listener->daemon->runtime.loop;
    serial->owner.answered = on_answered;
    timer_init(&serial->timer, loop, on_timer);
    timer_init(&serial->silence, loop, on_silence);
    serial->port = port_create(loop, "listener", listener->config->name, &listener->settings->port,
                               &listener->config->wire);
    listener->port = serial->port;
    return serial->port != NULL;
}

static void start(struct listener *listener)
{
    struct serial_master *serial = serial_of(listener);
    port_start(serial->port, (struct port_client){on_changed, serve, NULL, serial});
}

static bool adopt(struct listener *listener, struct listener *fresh)
{
    return port_adopt(serial_of(listener)->port, serial_of(fresh)->port);
}

static void close_serial(struct listener *listener)
{
    end_session(serial_of(listener));
    port_destroy(serial_of(listener)->port);
}

const struct listener_kind serial_listener = {sizeof(struct serial_master), prepare, start, adopt,
                                              close_serial};
