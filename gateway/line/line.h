/* The line is the only part of the core that acts: it sends, waits and hears.
 *
 *   line.c      decides whether the line is free, and when a turn is over
 *   plan.c      decides what the chosen request sends next, if anything
 *   patience.c  decides how long that is waited for
 *   turn.c      begins and ends one frame's turn, and passes the result to its request
 *   hear.c      acts on the bytes that come back, as identify.c and misfit.c read them
 *   learn.c     tells the device what has happened
 *
 * listen/ takes the line's place on a bus where another master does the asking. */
#pragma once

#include "gateway/diagnosis/trace.h"
#include "gateway/line/echo.h"
#include "gateway/line/stall.h"
#include "gateway/line/turn.h"
#include "gateway/match/numbering.h"

struct line {
    /* The turns that are under way, oldest first, and those that are not. */
    struct link turns, spare_turns;
    unsigned turn_count; /* It has so many in all. */
    /* This is the turn in hand, which is the only one unless `in_flight` allows more. turn_attend()
     * and the callers of turn_end() move it from turn to turn. If no turn is under way, it is the
     * turn that ended last. If a frame belongs to none of several turns, it is a spare, whose
     * `device` is NULL. */
    struct turn *turn;
    bool is_spoilt;           /* Nothing may be sent until the port has been reopened. */
    bool is_stalled;          /* That is because all its devices have fallen silent. */
    bool is_closing;          /* Nothing more is to be sent at all. */
    struct receiver receiver; /* Its wire follows `uart`. */
    struct uart_setting uart; /* The last frame went at this rate; all zeros is the port's own. */
    bool is_sending;          /* The port has yet to say when that frame ends. */
    struct device *hung_on;   /* The port was lost while it sent a frame to this device. */
    struct numbering numbering;
    struct stall stall;
    struct echo echo;

    time_us settle_at;  /* Silence will then settle the bytes in the receiver. */
    time_us lull_until; /* More bytes cannot complete a frame before then. */
    time_us quiet_from; /* The last byte was heard then, or the last frame sent ended. */
    time_us paused_until;
    time_us trial_at; /* The line is kept free for a trial that is due then. */
    time_us used_at;  /* The last turn ended then, or the port opened. */

    /* Another master has sent a request, and has the line until the reply. */
    struct {
        int address;
        time_us until;
    } yield;

    /* This is the last frame that met silence. */
    struct timeout {
        const struct device *device;
        time_us ended_at;
        time_us clear_at; /* Its neighbours listen from then on. */
    } timeout;
};

struct bus_action;
struct request;

void line_init(struct line *line);
void line_free(struct line *line);

/* Makes room for so many frames to be under way. Returns false if memory ran out. */
bool line_prepare(struct line *line, unsigned in_flight);

/* The port has come up; or it has gone, with whatever was on it. */
void line_open(struct bus *bus, time_us now);
void line_break(struct bus *bus, time_us now);

/* Does what is due, given that the port is up. */
struct bus_action line_step(struct bus *bus, time_us now);

/* True if nothing could be sent since `since` because bytes kept coming. */
static inline bool line_never_quiet(const struct line *line, time_us since, time_us now)
{
    return list_empty(&line->turns) && line->turn->started_at < since &&
           (now < line->yield.until ||
            now - line->receiver.last_byte_at <= receiver_batch_us(&line->receiver));
}

/* Returns how long to wait for a reply that should follow another frame from the device at once. */
static inline time_us line_grace_us(const struct line *line, time_us typical_us)
{
    return receiver_batch_us(&line->receiver) + 2 * typical_us;
}
