/* A master that speaks in frames: bytes in, requests to the gateway, answers out as bytes.
 *
 * Its owner hands in no more than there is room for, then steps it until it says to wait; also at
 * the deadline, and when gateway_next_master() names its master. An owner with nowhere to put
 * another frame just stops stepping: the room then runs out, and memory stays flat. */
#pragma once

#include "gateway/framing/receiver.h"
#include "gateway/master/master.h"
#include "gateway/report/fault.h"

#define SESSION_FRAME_TIMEOUT_US (10 * SECONDS) /* for a Modbus TCP frame left unfinished */

struct session {
    struct master *master;
    time_us arrived_at;   /* of the latest bytes */
    uint64_t latest_from; /* their position in the receiver */
    time_us backlog_at;   /* the earliest that any before them arrived */
    bool input_ended;

    /* Modbus TCP. */
    bool spoke_modbus;
    bool backed_up; /* a whole request is waiting for a slot */
    time_us unfinished_since;

    /* RTU and ASCII. */
    struct request *live; /* the one request that may still be answered */
    time_us live_ended_at;
    size_t noise; /* bytes heard since then that made no frame */

    struct receiver receiver;
};

struct session_action {
    enum {
        SESSION_WAIT,
        SESSION_SEND,  /* one whole frame, valid until the next step */
        SESSION_CLOSE, /* its input has ended, or made no sense, and all is answered */
    } kind;
    const uint8_t *bytes;
    size_t length;
    time_us deadline; /* for SESSION_WAIT */
};

/* False if memory ran out. `owner` becomes the master's. */
bool session_open(struct session *session, struct gateway *gateway,
                  const struct listener_config *listener, const struct peer *peer, void *owner,
                  time_us now);
void session_close(struct session *session);

size_t session_room(const struct session *session);

/* `arrived_at` is the earliest that the bytes can have arrived: now, unless they were left unread
 * for a while. Each call on MEDIUM_DATAGRAM is one datagram. */
void session_receive(struct session *session, const uint8_t *bytes, size_t length,
                     time_us arrived_at, time_us now);

/* No more bytes will come. What has come is still carried out and answered. */
void session_end_input(struct session *session);

struct session_action session_step(struct session *session, time_us now);

/* True while it has a request to answer. */
bool session_is_busy(const struct session *session);

/* For the two kinds of session: */

struct session_action pipeline_step(struct session *session, time_us now);
struct session_action turns_step(struct session *session, time_us now);

/* When the frame just taken from the receiver had arrived, or a time before that. */
time_us session_frame_arrived_at(const struct session *session);

/* Releases an answered request. SESSION_SEND with its answer, or SESSION_WAIT if it gets none. */
struct session_action session_answer(struct session *session, struct request *request);
void session_report(struct session *session, struct fault fault, time_us now);
