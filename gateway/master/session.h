/* The state of a session, and what its two kinds share. */
#pragma once

#include "gateway/diagnosis/fault.h"
#include "gateway/modbus/receiver.h"
#include "gateway/queue/window.h"

#define SESSION_FRAME_TIMEOUT_US (10 * SECONDS) /* for a Modbus TCP frame left unfinished */

struct session {
    struct master *master;
    time_us arrived_at;   /* of the latest bytes */
    uint64_t latest_from; /* their position in the receiver */
    time_us backlog_at;   /* the earliest that any before them arrived */
    bool input_ended, end_noted;
    bool was_backed_up; /* it has at some time had no room for more */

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

/* session_create() and session_destroy(), in memory that the caller has. */
bool session_open(struct session *session, struct gateway *gateway,
                  const struct listener_config *listener, const struct peer *peer, void *context,
                  time_us now);
void session_close(struct session *session);

struct session_action session_mbap_step(struct session *session, time_us now);
struct session_action session_rtu_step(struct session *session, time_us now);

/* When the frame just taken from the receiver had arrived, or a time before that. */
time_us session_frame_arrived_at(const struct session *session);

/* Releases an answered request. SESSION_SEND with its answer, or SESSION_WAIT if it gets none. */
struct session_action session_answer(struct session *session, struct request *request);
