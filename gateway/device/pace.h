/* A device's pace is how long it takes to answer, and how long its masters leave it alone. Each is
 * known from the last 32 times, and from nothing older. */
#pragma once

#include "gateway/config.h"

enum {
    PACE_SAMPLES = 32
};

struct samples {
    uint32_t times_us[PACE_SAMPLES];
    uint64_t count;
    time_us least_us, most_us;
};

struct pace {
    struct samples replies; /* These run from the end of a frame to the start of its reply. */
    struct samples rests;   /* These are the silences after which it has answered a master. */
    time_us typical_us;     /* This is a smoothed mean of `replies`, for estimates. */
    time_us announced_us;   /* It has taken this long to give a reply that it had announced. */
    time_us unsure_us;      /* Its last reply was not prompt, and may have taken this long; or 0. */

    time_us asked_at; /* The last frame to it began then, */
    time_us ended_at; /* and that frame's turn ended then. */
    time_us heard_at; /* The last frame from it ended then, whether that was usable or not. */
    /* Its last traffic was a probe, a retry or a late reply, which no master could allow for in its
     * own timing. */
    bool is_off_rhythm;
};

void pace_init(struct pace *pace);

/* A frame is sent to the device. `is_own` says that no master chose its time. */
void pace_note_frame(struct pace *pace, bool is_own, time_us now);
void pace_note_turn_end(struct pace *pace, time_us now);

/* A frame has come from the device, in its turn or not. */
void pace_note_heard(struct pace *pace, bool is_in_turn, time_us now);

/* Notes how long a reply has taken. If the reply fits several frames, `took_us` counts from the
 * newest of them and `at_most_us` from the oldest. Otherwise `at_most_us` is 0. */
void pace_note_reply(struct pace *pace, time_us took_us, time_us at_most_us);
void pace_note_announced(struct pace *pace, time_us took_us);

/* Returns how long the device has been left alone, as a sample for pace_note_rest(). */
time_us pace_rested_us(const struct pace *pace, time_us now);

/* The device has answered a master's frame that followed its last traffic by `rest_us`. */
void pace_note_rest(struct pace *pace, time_us rest_us);

static inline bool pace_is_known(const struct pace *pace)
{
    return pace->replies.count > 0;
}

/* Returns the timeout for a device that has taken `slowest_us`. */
time_us pace_timeout_for(time_us slowest_us);

/* Three in four of its replies take no longer than this. */
time_us pace_usual_us(const struct pace *pace);

/* A reply is prompt if it takes from the first of these times to the second. */
time_us pace_soonest_us(const struct pace *pace);
time_us pace_prompt_us(const struct pace *pace);
bool pace_is_prompt(const struct pace *pace, time_us took_us);

/* Under `timeout = auto`, a reply that takes longer than this is overdue. It is NEVER at first. */
time_us pace_overdue_us(const struct pace *pace);

/* Returns the shortest silence that its masters have lately given it, up to a second. */
time_us pace_rhythm_us(const struct pace *pace);

/* True if its masters have lately never left it alone for 2 s, so that it may have a watchdog. */
bool pace_is_steady(const struct pace *pace);

/* Returns how long a device must be silent before it is taken to have dropped the `owed` frames
 * that it has not answered. */
time_us pace_silence_us(const struct pace *pace, const struct device_config *config, unsigned owed);
