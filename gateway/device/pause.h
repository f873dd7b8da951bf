/* Some devices miss a frame that comes too soon after something else on the line.
 *
 * The sign is a row of frames lost at such moments, with none answered at them. The gateway cannot
 * see how long a pause the device needs, so it tries longer and longer pauses, and keeps the first
 * that works.
 *
 * That pause is kept for a term of three frames. Then one read is sent without it, as a test. If
 * the read is answered, the pause is forgotten. If it is lost, the pause stays as long as it was,
 * and its next term has 16 times as many frames. */
#pragma once

#include "gateway/base/time.h"

#include <stdbool.h>

/* A pause after a neighbour's reply holds up the whole line all the time, so it stays short. */
#define PAUSE_AFTER_NEIGHBOUR_MAX_US (400 * MILLISECONDS)

enum moment_kind {
    AFTER_OWN_REPLY,
    AFTER_NEIGHBOUR,
    AFTER_TIMEOUT, /* A neighbour has left a frame unanswered. */
    MOMENT_KINDS,
};

/* A moment says what a frame followed on the line, and how soon. */
struct moment {
    enum moment_kind kind;
    time_us elapsed_us;
};

/* A frame has been missed. */
struct missed_frame {
    uint32_t signature;
    bool is_known; /* The device has answered such a frame before. */
    bool is_write;
};

/* All zeros is no pause. */
struct pause {
    time_us length_us;
    time_us missed_us;   /* The device has missed a frame that waited this long. */
    time_us answered_us; /* It has answered one that waited only this long; or this is 0. */
    /* The last miss was a frame with this signature, which the device has never answered and may
     * ignore whatever the pause; or this is 0. */
    uint32_t unproven;
    unsigned misses;  /* These are in a row, at the present length. */
    unsigned answers; /* It has answered so many frames after this pause, */
    unsigned term;    /* and after so many the pause is put to the test. */
};

/* The device was answering, and has missed a frame at this moment. */
void pause_note_miss(struct pause *pause, struct moment moment, struct missed_frame frame);
void pause_note_answer(struct pause *pause, struct moment moment, uint32_t signature);

/* Returns the pause to allow before a frame. `may_fail` says that the frame can serve as a test,
 * since little is lost if the device misses it. */
time_us pause_before(const struct pause *pause, bool may_fail);

/* True if the pause has been shown to be needed, and to be enough. */
bool pause_is_proven(const struct pause *pause);
