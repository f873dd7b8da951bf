/* The evidence that advice rests on. One odd event is never enough; a clue goes when the same
 * request is answered as it should be, or when an hour has passed without its like. */
#pragma once

#include "gateway/line/misfit.h"

struct clue {
    unsigned count;
    uint32_t signature; /* The latest request that showed it had this signature. */
    int64_t value;
    time_us seen_at;
};

enum {
    CLUE_SHAPES = 3, /* One is for reads, one for single writes, and one for the rest. */
    ADDRESS_VARIES = -1,
};

/* These are one device's clues. All zeros is none. */
struct clues {
    struct clue misfits[MISFIT_KINDS]; /* MISFIT_SHAPE has its clues in `shapes`. */
    struct clue shapes[CLUE_SHAPES];
    struct length_rule rules[CLUE_SHAPES];
    struct clue late;    /* Its value is the longest that the device has taken. */
    struct clue id_zero; /* It has answered ID 0; the value is the highest ID that it ever has. */
    struct clue busy;
    struct clue single_write; /* It refuses or ignores the function, 5 or 6, that is the value. */
    bool refuses_single_write, takes_single_writes, takes_many_writes;
    unsigned damaged_frames; /* So many turns in a row have ended in damage. */
    unsigned same_senders;   /* So many replies in a row have come from the same address. */
};

void clues_note_misfit(struct clues *clues, struct misfit misfit, uint32_t signature, time_us now);

/* A reply of this function has come late. `took_us` is 0 unless the device was surely that slow. */
void clues_note_late(struct clues *clues, time_us took_us, uint8_t function, time_us now);

/* The device has answered a frame with this transaction ID. */
void clues_note_id(struct clues *clues, int32_t id, time_us now);
void clues_note_sender(struct clues *clues, bool is_as_before);

/* Returns how many turns in a row have ended in damage. */
unsigned clues_note_damage(struct clues *clues, bool is_damaged);

/* The device has given this reply to a master's request. Or it has been answering, and has met this
 * request with silence. */
void clues_note_answer(struct clues *clues, uint32_t signature, const struct pdu *request,
                       const struct pdu *reply, time_us now);
void clues_note_silence(struct clues *clues, const struct pdu *request, time_us now);

bool clue_holds(const struct clue *clue, time_us now);

/* This clue belongs to a bus, and leads to advice on connect_delay. It says whether requests are
 * lost just after the port opens, and answered later. */
struct opening_clue {
    enum {
        OPENING_SETTLED,
        OPENING_UNTRIED,
        OPENING_SILENT,   /* nothing has been answered since */
        OPENING_ANSWERED, /* the device has answered, but not yet the request that it missed */
    } phase;
    time_us opened_at;
    uint8_t address;
    uint32_t signature;
    bool silence_is_evidence; /* the device is known to answer one of the silent frames */
    unsigned silent_frames;
    time_us missed_us; /* after the opening */
    /* The device was already silent after an earlier opening, and stayed so for this long; or this
     * is NEVER if its silence did not begin at an opening. A reply that comes sooner after this
     * opening shows that the device was off, and not slow to start. */
    time_us outlasted_us;

    unsigned weight;
    bool is_confirmed; /* some frame that was lost is one that the device answers */
    time_us delay_us;  /* This is the shortest delay that has been enough. */
};

/* The port has opened; or the configuration has changed, which may be why a request is answered. */
void opening_note_start(struct opening_clue *clue, time_us now);
void opening_note_change(struct opening_clue *clue);

/* A frame that was sent at `sent_at` has met silence, or has been answered. The device has been
 * silent since `silent_since`. opening_note_reply() returns true if the clue has just come to
 * hold. */
void opening_note_silence(struct opening_clue *clue, uint8_t address, uint32_t signature,
                          bool silence_is_evidence, time_us sent_at, time_us silent_since);
bool opening_note_reply(struct opening_clue *clue, uint8_t address, uint32_t signature,
                        time_us sent_at);

/* A frame that seemed lost has been answered, late. */
void opening_note_late(struct opening_clue *clue, time_us sent_at);
bool opening_holds(const struct opening_clue *clue);
