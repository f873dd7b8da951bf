/* Modbus over UDP. Each address and port that sends is a master, until it has been idle for a
 * while or its place is needed. An answer that the network cannot take is lost, as any may be. */
#include "src/services/listen/listener.h"

#include <stdlib.h>
#include <string.h>

#define IDLE_US (60 * SECONDS) /* unless idle_timeout says otherwise */
enum {
    DATAGRAMS_PER_TURN = 32,
    WAITING_MAX = 128 /* for each sender */
};

struct datagram {
    struct listener listener;
    struct server_socket *socket;
    struct link senders; /* the one idle longest first */
    size_t count;
};

/* Who sent a datagram, and to which of our addresses. */
struct envelope {
    union address from;
    size_t control_length;
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

/* A stream's requests wait in its socket while its session is full. All senders share one socket
 * here, so theirs wait in memory. */
struct waiting {
    struct link in_sender;
    time_us arrived_at;
    size_t length;
    uint8_t bytes[];
};

struct sender {
    struct master_context owner;
    struct datagram *datagram;
    struct link in_listener;
    struct envelope envelope;
    struct timer timer;
    time_us active_at;
    struct link waiting;
    size_t waiting_count;
    struct session *session;
};

static struct datagram *datagram_of(struct listener *listener)
{
    return CONTAINER_OF(listener, struct datagram, listener);
}

static struct sender *sender_at(struct link *link)
{
    return CONTAINER_OF(link, struct sender, in_listener);
}

static struct msghdr message_of(struct envelope *envelope, struct iovec *data)
{
    return (struct msghdr){
        .msg_name = &envelope->from,
        .msg_namelen = sizeof envelope->from,
        .msg_iov = data,
        .msg_iovlen = 1,
        .msg_control = envelope->control,
        .msg_controllen = envelope->control_length,
    };
}

static void forget(struct sender *sender)
{
    sender->datagram->count--;
    list_remove(&sender->in_listener);
    timer_set(&sender->timer, NEVER);
    LIST_EACH (at, &sender->waiting)
        free(CONTAINER_OF(at, struct waiting, in_sender));
    session_destroy(sender->session);
    free(sender);
}

static void send_answers(struct sender *sender)
{
    const struct watch *watch = &sender->datagram->socket->watch;
    struct session_action action;
    while ((action = session_step(sender->session, clock_now())).kind == SESSION_SEND) {
        struct iovec data = {(void *)action.bytes, action.length};
        struct msghdr message = message_of(&sender->envelope, &data);
        if (watch_is_open(watch))
            sendmsg(watch->fd, &message, MSG_NOSIGNAL);
    }
}

static void on_answered(struct master_context *owner)
{
    struct sender *sender = CONTAINER_OF(owner, struct sender, owner);
    send_answers(sender);
    LIST_EACH (at, &sender->waiting) {
        struct waiting *next = CONTAINER_OF(at, struct waiting, in_sender);
        if (next->length > session_room(sender->session))
            break;
        session_receive(sender->session, next->bytes, next->length, next->arrived_at, clock_now());
        list_remove(at);
        sender->waiting_count--;
        free(next);
        send_answers(sender);
    }
}

static void on_timer(struct timer *timer)
{
    struct sender *sender = CONTAINER_OF(timer, struct sender, timer);
    time_us idle_us = sender->datagram->listener.settings->idle_timeout_us;
    time_us now = clock_now();
    if (session_is_busy(sender->session))
        sender->active_at = now;
    time_us deadline = sender->active_at + (idle_us > 0 ? idle_us : IDLE_US);
    if (now >= deadline)
        forget(sender);
    else
        timer_set(timer, deadline);
}

/* A sender with nothing under way loses nothing by being forgotten. */
static bool make_room(struct datagram *datagram)
{
    LIST_EACH (at, &datagram->senders) {
        if (datagram->count < datagram->listener.settings->max_clients)
            break;
        if (!session_is_busy(sender_at(at)->session))
            forget(sender_at(at));
    }
    return datagram->count < datagram->listener.settings->max_clients;
}

static struct sender *admit(struct datagram *datagram, const union address *from, time_us now)
{
    const struct listener *listener = &datagram->listener;
    struct peer peer = address_peer(from);
    if (!make_room(datagram)) {
        listener_report(listener, FAULT_TABLE_FULL, &peer, "every place is in use");
        return NULL;
    }
    struct sender *sender = malloc(sizeof *sender);
    if (sender)
        sender->session = session_create(listener->daemon->runtime.gateway, listener->config, &peer,
                                         &sender->owner, now);
    if (!sender || !sender->session) {
        free(sender);
        return NULL;
    }
    sender->owner.answered = on_answered;
    sender->datagram = datagram;
    datagram->count++;
    list_init(&sender->in_listener);
    list_init(&sender->waiting);
    sender->waiting_count = 0;
    timer_init(&sender->timer, &listener->daemon->runtime.loop, on_timer);
    timer_set(&sender->timer, now);
    return sender;
}

static struct sender *find(struct datagram *datagram, const union address *from)
{
    for (struct link *at = datagram->senders.previous; at != &datagram->senders; at = at->previous)
        if (memcmp(&sender_at(at)->envelope.from.v6, &from->v6, address_size(from)) == 0)
            return sender_at(at);
    return NULL;
}

static void take(struct datagram *datagram, const struct envelope *envelope, const uint8_t *bytes,
                 size_t length)
{
    time_us now = clock_now();
    struct sender *sender = find(datagram, &envelope->from);
    if (!sender && !(sender = admit(datagram, &envelope->from, now)))
        return;
    sender->envelope = *envelope;
    sender->active_at = now;
    list_append(&datagram->senders, &sender->in_listener);
    struct waiting *waiting =
        sender->waiting_count < WAITING_MAX ? malloc(sizeof *waiting + length) : NULL;
    if (!waiting) {
        session_report(sender->session, (struct fault){.kind = FAULT_MASTER_OVERRUN}, now);
        return;
    }
    waiting->arrived_at = now;
    waiting->length = length;
    memcpy(waiting->bytes, bytes, length);
    list_init(&waiting->in_sender);
    list_append(&sender->waiting, &waiting->in_sender);
    sender->waiting_count++;
    on_answered(&sender->owner);
}

static void on_readable(void *owner)
{
    struct datagram *datagram = owner;
    for (int i = 0; i < DATAGRAMS_PER_TURN; i++) {
        uint8_t bytes[RECEIVER_SIZE];
        struct envelope envelope = {.control_length = sizeof envelope.control};
        struct iovec data = {bytes, sizeof bytes};
        struct msghdr message = message_of(&envelope, &data);
        ssize_t length = recvmsg(datagram->socket->watch.fd, &message, 0);
        if (length < 0)
            return;
        envelope.control_length = message.msg_controllen;
        take(datagram, &envelope, bytes, (size_t)length);
    }
}

static bool prepare(struct listener *listener)
{
    struct datagram *datagram = datagram_of(listener);
    list_init(&datagram->senders);
    datagram->socket = sockets_claim(&listener->daemon->sockets, &listener->settings->port.endpoint,
                                     SOCK_DGRAM, listener->label);
    return datagram->socket != NULL;
}

static void start(struct listener *listener)
{
    struct datagram *datagram = datagram_of(listener);
    datagram->socket->readable = on_readable;
    datagram->socket->owner = datagram;
}

static bool adopt(struct listener *listener, struct listener *fresh)
{
    return datagram_of(listener)->socket == datagram_of(fresh)->socket;
}

static void close_datagram(struct listener *listener)
{
    LIST_EACH (at, &datagram_of(listener)->senders)
        forget(sender_at(at));
}

const struct listener_kind datagram_listener = {sizeof(struct datagram), prepare, start, adopt,
                                                close_datagram};
