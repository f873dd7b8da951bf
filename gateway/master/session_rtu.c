/* Sessions in RTU or ASCII, where nothing ties an answer to its request but its turn. A master
 * that has sent its next request would take a late answer for the new one's, so it gets none.
 *
 * On a serial line the gateway is one slave among others: it speaks only for its own units, after
 * t3.5 of silence, and not after reply_deadline. */
#include "gateway/master/session.h"

#include "gateway/master/deliver.h"
#include "gateway/master/route.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/stop.h"

/* On a stream, requests that come this close together were sent as a batch, not after a timeout,
 * and are answered in order. */
#define BATCH_US (50 * MILLISECONDS)

/* This much noise may have been the master's next request. */
enum {
    NOISE_BYTES_MAX = 3
};

static bool is_serial(const struct session *session)
{
    return session->receiver.wire.medium == MEDIUM_SERIAL;
}

static bool is_ours(const void *context, uint8_t unit)
{
    const struct session *session = context;
    struct target target = route_find(session->master, unit);
    return !is_serial(session) || target.device || target.is_local;
}

static void drop_live(struct session *session, const char *why, time_us now)
{
    struct request *live = session->live;
    if (!live)
        return;
    if (live->unit != 0)
        session_report(
            session,
            (struct fault){.kind = FAULT_MASTER_GAVE_UP, .request = &live->pdu, .detail = why},
            now);
    master_release(live);
    session->live = NULL;
}

static void master_moved_on(struct session *session, time_us now)
{
    drop_live(session, "the master has moved on; raise its timeout", now);
}

/* The window is full of requests that the master has given up. If the frame is a stop, this makes
 * room by dropping the newest write that is no stop and has not begun. */
static bool make_room_for_stop(struct master *master, const struct frame *frame, time_us now)
{
    const struct device *device = route_find(master, frame->address).device;
    struct pattern pattern;
    if (!device || !pattern_of_write(&frame->pdu, &pattern) || !stop_matches(device, &pattern))
        return false;
    for (struct link *at = master->pending.previous; at != &master->pending; at = at->previous) {
        struct request *write = CONTAINER_OF(at, struct request, in_master);
        if (!write->is_read && !write->is_stop && !write->transaction.started) {
            write->cancelled = true;
            queue_fail(write, EXCEPTION_BUSY, now);
            deliver_finished(master->gateway, now);
            return true;
        }
    }
    return false;
}

static void hear_request(struct session *session, const struct frame *frame, time_us now)
{
    master_moved_on(session, now);
    if (receiver_end_turn(&session->receiver))
        session->receiver.echo_noticed = false;
    if (!is_ours(session, frame->address))
        return;
    if (master_room(session->master) == 0) {
        session_report(session, (struct fault){.kind = FAULT_MASTER_OVERRUN}, now);
        if (!make_room_for_stop(session->master, frame, now))
            return;
    }
    time_us arrived_at = session_frame_arrived_at(session);
    session->live = master_submit(
        session->master, (struct submission){frame->address, NO_TAG, &frame->pdu, arrived_at}, now);
    session->live_ended_at = session->receiver.last_byte_at;
    session->noise = 0;
}

static void hear(struct session *session, const struct heard *heard, time_us now)
{
    switch (heard->kind) {
    case HEARD_FRAME:
        hear_request(session, &heard->frame, now);
        break;
    case HEARD_OVERHEARD:
        master_moved_on(session, now);
        break;
    case HEARD_ECHO:
        session->receiver.echo_noticed = true;
        if (!session->receiver.wire.echo)
            session_report(session, (struct fault){.kind = FAULT_MASTER_ECHO}, now);
        break;
    default:
        session_report(session,
                       (struct fault){.kind = FAULT_MASTER_NOISE, .value = (int64_t)heard->length},
                       now);
        session->noise += heard->length;
        if (session->noise > NOISE_BYTES_MAX)
            master_moved_on(session, now);
    }
}

static bool in_batch(const struct session *session)
{
    return !is_serial(session) && session->live &&
           session->arrived_at - session->live->arrived_at < BATCH_US;
}

/* Returns when silence will settle the bytes that are left. */
static time_us listen_on(struct session *session, time_us now)
{
    const struct interest interest = {
        .wanted = ruler_of_requests,
        .overheard = is_serial(session) ? ruler_of_replies : (struct ruler){0},
        .concerns = is_ours,
        .context = session,
        .patience_us =
            is_serial(session) ? session->receiver.framing->character_timeout_us : 1 * SECONDS,
    };
    while (!in_batch(session)) {
        struct heard heard;
        receiver_next(&session->receiver, &interest, now, &heard);
        if (heard.kind == HEARD_NOTHING)
            return heard.deadline;
        hear(session, &heard, now);
    }
    return NEVER;
}

struct session_action session_rtu_step(struct session *session, time_us now)
{
    const struct receiver *receiver = &session->receiver;
    for (;;) {
        struct session_action wait = {.kind = SESSION_WAIT, .deadline = listen_on(session, now)};
        if (session->live && is_serial(session) &&
            now > session->live_ended_at + session->master->listener.reply_deadline_us)
            drop_live(session, "reply_deadline has passed", now);
        struct request *live = session->live;
        if (!live || live->outcome == OUTCOME_PENDING || wait.deadline != NEVER)
            return wait;

        wait.deadline = receiver->last_byte_at + wire_gap_us(&receiver->wire);
        if (now < wait.deadline)
            return wait;
        session->live = NULL;
        struct session_action action = session_answer(session, live);
        if (action.kind == SESSION_SEND)
            return action;
    }
}
