/* Sessions whose frames carry a transaction ID: many requests at once, answered in any order.
 * With no checksum there is no finding the next frame after a bad one, so that ends the input. */
#include "gateway/master/session.h"

static bool is_datagram(const struct session *session)
{
    return session->receiver.wire.medium == MEDIUM_DATAGRAM;
}

static void reject_input(struct session *session, struct fault fault, time_us now)
{
    session_report(session, fault, now);
    receiver_clear(&session->receiver);
    session->input_ended |= !is_datagram(session);
}

/* True if a master's first bytes are an RTU request. Many RTU requests are also the start of a
 * valid MBAP frame, which would reach a device as nonsense. A correct CRC is seldom a coincidence,
 * so it decides, unless the same bytes are also a whole, well-formed Modbus TCP request.
 *
 * The commonest RTU request of all, 01 03 00 00 00 02 C4 0B, is valid both ways. So at that length
 * the CRC still decides, unless the RTU request would be a read of address 0. */
static bool speaks_rtu(const struct session *session)
{
    const uint8_t *bytes = receiver_front(&session->receiver);
    size_t length = receiver_pending(&session->receiver);
    struct frame frame;
    struct cut cut = framing_rtu.decode(bytes, length, &ruler_of_requests, &frame);
    if (cut.kind != CUT_FRAME || cut.length != length)
        return false;
    bool makes_sense = frame.address != 0 || !pdu_is_read(&frame.pdu);
    cut = framing_mbap.decode(bytes, length, &ruler_of_requests, &frame);
    bool is_mbap = cut.kind == CUT_FRAME && cut.length == length &&
                   pdu_request_length(frame.pdu.bytes, frame.pdu.length) == frame.pdu.length;
    return !is_mbap || (length == MBAP_HEADER + 1 && makes_sense);
}

static void wait_for_rest(struct session *session, time_us now)
{
    session->unfinished_since = time_min(session->unfinished_since, now);
    time_us waited_us = now - session->unfinished_since;
    if (is_datagram(session))
        reject_input(session, (struct fault){.kind = FAULT_NOT_MODBUS_TCP}, now);
    else if (session->input_ended || waited_us >= SESSION_FRAME_TIMEOUT_US)
        reject_input(session, (struct fault){.kind = FAULT_UNFINISHED, .value = waited_us}, now);
}

/* Submits the next whole request, if there is one and there is room. */
static bool take_request(struct session *session, time_us now)
{
    struct receiver *receiver = &session->receiver;
    session->backed_up = false;
    if (receiver_pending(receiver) == 0)
        return false;
    if (!session->spoke_modbus && speaks_rtu(session)) {
        reject_input(session, (struct fault){.kind = FAULT_RTU_ON_TCP}, now);
        return false;
    }

    struct frame frame;
    struct cut cut = receiver->framing->decode(receiver_front(receiver), receiver_pending(receiver),
                                               &ruler_of_anything, &frame);
    if (cut.kind == CUT_PARTIAL) {
        wait_for_rest(session, now);
        return false;
    }
    if (cut.kind != CUT_FRAME) {
        reject_input(session, (struct fault){.kind = FAULT_NOT_MODBUS_TCP}, now);
        return false;
    }
    session->spoke_modbus = true;
    session->unfinished_since = NEVER;
    session->backed_up = master_room(session->master) == 0;
    if (session->backed_up)
        return false;
    receiver_skip(receiver, cut.length);
    time_us arrived_at = session_frame_arrived_at(session);
    master_submit(session->master,
                  (struct submission){frame.address, frame.tag, &frame.pdu, arrived_at}, now);
    return true;
}

/* Requests go in before answers go out, so the order of arrival is kept while there is room. */
struct session_action session_mbap_step(struct session *session, time_us now)
{
    for (;;) {
        while (take_request(session, now))
            ;
        struct request *answered = master_answer(session->master);
        if (!answered)
            break;
        struct session_action action = session_answer(session, answered);
        if (action.kind == SESSION_SEND)
            return action;
    }
    bool unfinished = receiver_pending(&session->receiver) > 0 && !session->backed_up;
    return (struct session_action){
        .kind = SESSION_WAIT,
        .deadline = unfinished ? session->unfinished_since + SESSION_FRAME_TIMEOUT_US : NEVER,
    };
}
