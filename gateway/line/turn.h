/* A turn is one frame's time on the line. It ends in one result that never changes: what was sent,
 * what came, and when. Whatever learns or diagnoses reads that. */
#pragma once

#include "gateway/base/list.h"
#include "gateway/device/pause.h"
#include "gateway/line/misfit.h"
#include "gateway/match/ledger.h"
#include "gateway/modbus/receiver.h"
#include "gateway/queue/scheduler.h"

/* For so long a slave built on libmodbus waits for more, with a margin for adapters and timers. */
#define SLAVE_PATIENCE_US (540 * MILLISECONDS)

enum turn_kind {
    TURN_REQUEST,
    TURN_TRIAL, /* The request is sent although a late reply could pass for its answer. */
    TURN_PROBE,
    TURN_GUESS, /* The device is not known to answer this probe. */
};

/* Where several of these happen in one turn, the last in this list counts. */
enum turn_result {
    TURN_SILENT,
    TURN_OVERDUE,       /* Nothing came, but the wait ended before the timeout. */
    TURN_DAMAGED,       /* A frame from the device failed its checks. */
    TURN_MISSHAPEN,     /* A sound frame came that is not the reply that was asked for. */
    TURN_BUSY,          /* The device said "busy", and that was passed on to nobody. */
    TURN_OLDER_REPLY,   /* It answered an earlier frame. */
    TURN_CUT_OFF,       /* The port went away. */
    TURN_UNCLEAR_REPLY, /* It answered this frame or an earlier one. */
    TURN_ANSWERED,
};

enum turn_phase {
    TURN_AWAITING,     /* Its reply may come. */
    TURN_FINISHING,    /* Its time is up, but a frame that began in time is still arriving. */
    TURN_BROADCASTING, /* Its frame is being sent, and nobody will answer it. */
};

struct turn {
    struct link in_line;

    /* What was sent. */
    struct device *device; /* This is NULL between turns; the rest stays until the next begins. */
    struct choice choice;  /* Its request is NULL once that no longer waits on the line. */
    struct frame frame;
    size_t length; /* The frame takes so many characters on the wire. */
    enum turn_kind kind;
    uint64_t serial; /* The frame has this entry in the ledger. */
    uint32_t signature;
    bool is_write;
    bool is_for_write;  /* It is a write, or a probe for one. */
    bool is_survey;     /* Its silence is expected, and shows nothing. */
    bool had_company;   /* Another frame has been under way at the same time. */
    bool has_excuse;    /* The device may be at work on an announced reply, or want another CRC. */
    bool was_answering; /* The device had answered the frame before. */
    bool silence_is_evidence; /* The device is known to answer this frame, and has no excuse. */
    struct moment moment;
    time_us rest_us; /* The device had been left alone for so long. */

    /* When. */
    time_us started_at, sent_at; /* Sending began and ended then. */
    time_us timeout_us;
    time_us behind_us; /* Its timeout began so much later, behind an earlier frame. */
    time_us timeout_at;
    /* The wait ends then. That is before timeout_at under `timeout = auto`, or if the reply seems
     * to have come already. */
    time_us wait_until;
    enum turn_phase phase;
    uint64_t cutoff; /* While it is finishing, the bytes before this position came in time. */

    /* What came. */
    enum turn_result result;
    struct misfit misfit; /* A key would allow for the reply's shape, unless this is none. */
    bool is_prompt;       /* The reply is this frame's, or came just when that was due. */
    bool reply_is_copy;   /* The reply equals the frame. */
    /* The device has found the true end of the frame: see modbus/odd_length.h. */
    bool was_understood;
    bool heard_copy;      /* The frame itself came back. */
    bool heard_damage;    /* A damaged frame came from the device, whatever else did. */
    bool heard_request;   /* Another master asked the same device. */
    bool misfit_reported; /* A misfit was a valid frame, and was reported as it came. */
    time_us repeat_us; /* A frame like the device's last reply came so long after it; or NEVER. */
    size_t junk_bytes;
    size_t heard_length;
    uint8_t heard[RECEIVER_SIZE]; /* These are the first of all the bytes that came. */
};

static inline bool turn_is_probe(const struct turn *turn)
{
    return turn->kind >= TURN_PROBE;
}

/* True if no device would answer the frame with a copy of it. */
static inline bool turn_reply_cannot_be_copy(const struct turn *turn, bool is_broadcast)
{
    return is_broadcast || pdu_brings_data(turn->frame.pdu.bytes[0]);
}

/* A reply is a valid frame that fits the ledger. It may come in its turn or long after. */
struct reply {
    struct device *device;
    const struct frame *frame;
    struct settlement settlement;
    time_us began_at;
    time_us took_us; /* The device has taken at least so long over it. */
    bool is_prompt;  /* It is the current frame's, or came just when that was due. */
    bool is_awaited; /* A request is waiting for it. */
    bool is_answer;  /* It is certain to be the answer to `settlement.oldest`'s request. */
};

struct bus;
struct request;
struct bus_action;
struct plan;

/* Sends the frame that has been planned for the chosen request. */
struct bus_action turn_begin(struct bus *bus, const struct choice *choice, const struct plan *plan,
                             time_us now);

/* The frame's last bit leaves at this time, and not when it was due. */
void turn_note_sent(struct bus *bus, time_us sent_at);

/* Charges a request that is on the line. Its turn goes on without it. */
void turn_release(struct request *request, bool timed_out, time_us now);

enum ending {
    ENDING_IN_TURN,     /* The reply has come, or its time is up. */
    ENDING_CUT_OFF,     /* The port has gone. */
    ENDING_OUT_OF_STEP, /* The stream cannot be read any further. */
};

/* Books the turn in hand, and finishes its request or leaves it waiting for another. */
void turn_end(struct bus *bus, enum ending ending, time_us now);

/* Ends the turns of one device, or of all for NULL, as if the port had gone. */
void turn_cut_off(struct bus *bus, const struct device *device, time_us now);

/* Sets line.turn to the turn that a frame with this tag belongs to, or to a spare if there is none.
 * A turn that has had no company takes any frame, and NO_TAG too. */
void turn_attend(struct bus *bus, int32_t tag);
