#include "src/services/reception.h"

#include "gateway/base/append.h"
#include "src/io/dial_in.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REGISTRATION_US (10 * SECONDS)

/* Those turned away get a few lines of log, then one a minute. */
#define LOG_BURST_US (5 * FAULT_REPEAT_US)

enum {
    CALLERS_MAX = 64 /* that have yet to register; a further one pushes out the oldest */
};

/* A bus's bound socket, which it may share with others. */
struct door {
    struct reception *reception;
    struct server_socket *socket; /* NULL unless the bus has `bind` */
};

struct reception {
    struct daemon *daemon;
    struct door running[BUSES_MAX], prepared[BUSES_MAX];
    struct link callers; /* oldest first */
    size_t caller_count;
    time_us log_paid_until;
    unsigned unlogged;
};

struct caller {
    struct reception *reception;
    const struct server_socket *socket;
    struct link in_reception;
    struct peer peer;
    struct watch watch;
    struct timer timer;
    struct mark heard;
};

static void log_refusal(struct reception *reception, const struct server_socket *socket,
                        const struct peer *peer, const char *why)
{
    time_us now = clock_now();
    if (now < reception->log_paid_until - LOG_BURST_US) {
        reception->unlogged++;
        return;
    }
    reception->log_paid_until = time_max(reception->log_paid_until, now) + FAULT_REPEAT_US;
    char more[48] = "";
    if (reception->unlogged > 0)
        snprintf(more, sizeof more, " (and %u more since the last line)", reception->unlogged);
    reception->unlogged = 0;
    log_warning("%s: closed a connection from %s: %s%s", socket->label, peer->name, why, more);
}

static void forget(struct caller *caller)
{
    caller->reception->caller_count--;
    list_remove(&caller->in_reception);
    timer_set(&caller->timer, NEVER);
    watch_close(&caller->watch);
    free(caller);
}

static void turn_away(struct caller *caller, const char *if_silent)
{
    char why[REASON_SIZE] = "", text[MARK_TEXT_SIZE];
    mark_format(&caller->heard, text);
    append_format(why, sizeof why,
                  "it sent %s, which is the registration of no bus that takes "
                  "this address",
                  text);
    log_refusal(caller->reception, caller->socket, &caller->peer,
                caller->heard.length > 0 ? why : if_silent);
    forget(caller);
}

static bool admits(const struct dial_in_settings *settings, const struct peer *peer)
{
    for (size_t i = 0; i < settings->from_count; i++)
        if (network_contains(&settings->from[i], peer->address))
            return true;
    return false;
}

/* The port of the first bus whose device this may still prove to be, or NULL. No registration on a
 * socket begins with another, so one that is complete is the only one. */
static struct port *find_port(const struct reception *reception, const struct server_socket *socket,
                              const struct peer *peer, const struct mark *heard)
{
    for (size_t i = 0; i < BUSES_MAX; i++) {
        if (reception->running[i].socket != socket)
            continue;
        struct port *port = runtime_port(&reception->daemon->runtime, i);
        if (admits(&port->settings->dial_in, peer) &&
            marks_agree(&port->settings->dial_in.registration, heard))
            return port;
    }
    return NULL;
}

static void on_ready(struct watch *watch, int events)
{
    (void)events;
    struct caller *caller = CONTAINER_OF(watch, struct caller, watch);
    struct mark *heard = &caller->heard;
    ssize_t count = recv(watch->fd, heard->bytes + heard->length, MARK_MAX - heard->length, 0);
    if (count < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    heard->length += count > 0 ? (size_t)count : 0;
    struct port *port = find_port(caller->reception, caller->socket, &caller->peer, heard);
    if (count <= 0 || !port) {
        turn_away(caller, "it hung up without sending a registration");
    } else if (heard->length >= port->settings->dial_in.registration.length) {
        int fd = watch->fd;
        watch_give_back(watch);
        dial_in_offer(port, fd, caller->peer.name);
        forget(caller);
    }
}

static void on_timeout(struct timer *timer)
{
    turn_away(CONTAINER_OF(timer, struct caller, timer),
              "it sent no registration in 10s; have it send one on connecting");
}

static void await_registration(const struct door *door, int fd, const struct peer *peer)
{
    struct reception *reception = door->reception;
    struct loop *loop = &reception->daemon->runtime.loop;
    if (reception->caller_count == CALLERS_MAX)
        turn_away(
            CONTAINER_OF(reception->callers.next, struct caller, in_reception),
            "it sent no registration, and too many other connections are waiting to register");
    struct caller *caller = malloc(sizeof *caller);
    if (caller)
        *caller = (struct caller){.reception = reception, .socket = door->socket, .peer = *peer};
    if (!caller || !watch_borrow(&caller->watch, loop, fd, on_ready)) {
        free(caller);
        close(fd);
        return;
    }
    watch_set(&caller->watch, WATCH_READ);
    timer_init(&caller->timer, loop, on_timeout);
    timer_set(&caller->timer, clock_now() + REGISTRATION_US);
    list_init(&caller->in_reception);
    list_append(&reception->callers, &caller->in_reception);
    reception->caller_count++;
}

static void on_accepted(void *owner, int fd, const union address *from)
{
    const struct door *door = owner;
    struct peer peer = address_peer(from);
    struct port *port = find_port(door->reception, door->socket, &peer, &(struct mark){0});
    if (!port) {
        log_refusal(door->reception, door->socket, &peer,
                    "its address is not in from; if it is your device, add the address to that key "
                    "of its bus");
        close(fd);
    } else if (port->settings->dial_in.registration.length == 0) {
        dial_in_offer(port, fd, peer.name);
    } else {
        await_registration(door, fd, &peer);
    }
}

static struct server_socket *claim(struct daemon *daemon, const struct settings *settings,
                                   size_t bus)
{
    for (size_t earlier = 0; earlier < bus; earlier++)
        if (ports_share_bind(&settings->buses[earlier], &settings->buses[bus]))
            return daemon->reception->prepared[earlier].socket;
    char label[2 * NAME_SIZE];
    snprintf(label, sizeof label, "bus %s", settings->gateway.buses[bus].name);
    return sockets_claim(&daemon->sockets, &settings->buses[bus].endpoint, SOCK_STREAM, label);
}

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    if (!daemon->reception) {
        if (!(daemon->reception = calloc(1, sizeof *daemon->reception)))
            return false;
        daemon->reception->daemon = daemon;
        list_init(&daemon->reception->callers);
    }
    struct door *doors = daemon->reception->prepared;
    for (size_t i = 0; i < BUSES_MAX; i++) {
        doors[i] = (struct door){.reception = daemon->reception};
        if (i < settings->gateway.bus_count && settings->buses[i].transport == TRANSPORT_DIAL_IN &&
            !(doors[i].socket = claim(daemon, settings, i)))
            return false;
    }
    return true;
}

/* The daemon rolls the sockets back. */
static void abandon(struct daemon *daemon)
{
    (void)daemon;
}

static void commit(struct daemon *daemon)
{
    struct reception *reception = daemon->reception;
    memcpy(reception->running, reception->prepared, sizeof reception->running);
    for (struct door *door = reception->running; door < reception->running + BUSES_MAX; door++) {
        if (door->socket) {
            door->socket->accepted = on_accepted;
            door->socket->owner = door;
        }
    }
    LIST_EACH (at, &reception->callers) {
        struct caller *caller = CONTAINER_OF(at, struct caller, in_reception);
        if (!find_port(reception, caller->socket, &caller->peer, &caller->heard))
            forget(caller);
    }
}

static void stop(struct daemon *daemon)
{
    if (!daemon->reception)
        return;
    LIST_EACH (at, &daemon->reception->callers)
        forget(CONTAINER_OF(at, struct caller, in_reception));
    free(daemon->reception);
}

const struct service reception_service = {prepare, abandon, commit, stop};
