#include "gateway/master/session.h"

#include "gateway/device/device.h"

#include <stdlib.h>

#define HALF_CLOSE_US (100 * MILLISECONDS)

bool session_open(struct session *session, struct gateway *gateway,
                  const struct listener_config *listener, const struct peer *peer, void *context,
                  time_us now)
{
    session->master = master_open(gateway, listener, peer, context, now);
    session->arrived_at = session->backlog_at = now;
    session->latest_from = 0;
    session->input_ended = session->end_noted = session->spoke_modbus = session->backed_up = false;
    session->was_backed_up = false;
    session->unfinished_since = NEVER;
    session->live = NULL;
    receiver_init(&session->receiver, &listener->wire);
    return session->master != NULL;
}

void session_close(struct session *session)
{
    master_close(session->master);
    session->master = NULL;
}

struct session *session_create(struct gateway *gateway, const struct listener_config *listener,
                               const struct peer *peer, void *context, time_us now)
{
    struct session *session = calloc(1, sizeof *session);
    if (session && session_open(session, gateway, listener, peer, context, now))
        return session;
    free(session);
    return NULL;
}

void session_destroy(struct session *session)
{
    if (session)
        session_close(session);
    free(session);
}

const struct master *session_master(const struct session *session)
{
    return session->master;
}

size_t session_room(const struct session *session)
{
    return session->input_ended || session->backed_up ? 0 : receiver_room(&session->receiver);
}

void session_receive(struct session *session, const uint8_t *bytes, size_t length,
                     time_us arrived_at, time_us now)
{
    if (session->receiver.head >= session->latest_from)
        session->backlog_at = session->arrived_at;
    session->latest_from = session->receiver.tail;
    session->arrived_at = arrived_at;
    receiver_add(&session->receiver, bytes, length, now);
}

time_us session_frame_arrived_at(const struct session *session)
{
    return session->receiver.head > session->latest_from ? session->arrived_at
                                                         : session->backlog_at;
}

void session_end_input(struct session *session)
{
    session->input_ended = true;
}

bool session_input_has_ended(const struct session *session)
{
    return session->input_ended;
}

bool session_waits_for_bus(const struct session *session)
{
    return !list_empty(&session->master->pending);
}

bool session_may_still_write(const struct session *session)
{
    if (!session->input_ended || receiver_pending(&session->receiver) > 0)
        return true;
    LIST_EACH (at, &session->master->pending)
        if (!CONTAINER_OF(at, struct request, in_master)->is_read)
            return true;
    return false;
}

bool session_is_busy(const struct session *session)
{
    /* A superseded request may still hold a slot, but it will get no answer. */
    return session->receiver.framing->numbered ? master_room(session->master) < MASTER_WINDOW
                                               : session->live != NULL;
}

/* A master that only closes its sending side does so right after its request. A master that closes
 * later has given up, and nobody waits for its reads. If its input was left unread, there is no
 * telling when it closed. */
static void note_departure(struct session *session, time_us now)
{
    session->end_noted = true;
    if (session->was_backed_up || now - session->receiver.last_byte_at < HALF_CLOSE_US)
        return;
    LIST_EACH (at, &session->master->pending) {
        struct request *request = CONTAINER_OF(at, struct request, in_master);
        request->transaction.left_at = now;
        bus_wake(request->device->bus); /* The line may be making room for it. */
    }
}

struct session_action session_step(struct session *session, time_us now)
{
    if (session->input_ended && !session->end_noted)
        note_departure(session, now);
    struct session_action action = session->receiver.framing->numbered
                                       ? session_mbap_step(session, now)
                                       : session_rtu_step(session, now);
    session->was_backed_up |= !session->input_ended && session_room(session) == 0;
    if (action.kind == SESSION_WAIT && session->input_ended && !session_is_busy(session) &&
        receiver_pending(&session->receiver) == 0)
        action.kind = SESSION_CLOSE;
    return action;
}

static bool is_sent_back(const struct listener_config *listener, const struct request *request)
{
    if (listener->wire.medium == MEDIUM_SERIAL && request->unit == 0)
        return false; /* every device on its line took that as a broadcast */
    if (request->outcome == OUTCOME_BROADCAST)
        return listener->broadcast_reply;
    return request->outcome != OUTCOME_FAILED || !listener->silent_failure;
}

struct session_action session_answer(struct session *session, struct request *request)
{
    struct session_action action = {.kind = SESSION_WAIT, .deadline = NEVER};
    if (is_sent_back(&session->master->listener, request)) {
        struct frame frame;
        frame.address = request->unit;
        frame.tag = request->tag;
        pdu_set(&frame.pdu, request->reply.bytes, request->reply.length);
        action.kind = SESSION_SEND;
        action.bytes = session->receiver.sent;
        action.length =
            receiver_send(&session->receiver, &frame, pdu_equal(&request->pdu, &request->reply));
    }
    master_release(request);
    return action;
}

void session_report(struct session *session, struct fault fault, time_us now)
{
    fault.master = session->master;
    fault_report(session->master->gateway, fault, now);
}
