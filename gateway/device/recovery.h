/* Recovery is how a device gets back in step, when a late reply could pass for the next answer.
 *
 * A probe settles that for certain (probe.h). Where no probe works, time decides: a device that has
 * been silent for long enough owes nothing. A device that cannot be left alone for so long is put
 * on trial. A trial is a master's frame that is sent in spite of the doubt. A late reply has no
 * reason to come just when the trial's own reply is due, so each prompt reply raises the odds that
 * the device is in step:
 *
 *     > read, lost                 the ledger holds one entry too many from here on
 *     > trial   < after 5 ms       odds 16
 *     > trial   < after 5 ms       odds 256
 *     > trial   < after 5 ms       odds 4096: this reply is delivered, and the ledger is cleared
 *
 * Trials start at random times, so that a device that is always late by the same time cannot keep
 * pace with them. A trial's weight is the stretch from which its start was drawn, divided by the
 * window in which a reply counts as prompt. For example, 500 ms and 50 ms give a weight of 10. The
 * weight is at most 16. */
#pragma once

#include "gateway/base/time.h"

#include <stdbool.h>

enum recovery_event {
    RECOVERY_IN_STEP, /* It has given the current frame's own reply, or has passed its trials. */
    RECOVERY_FRAME_LOST,
    RECOVERY_TRIAL_LOST,
    RECOVERY_TRIAL_PROMPT,
    RECOVERY_OUT_OF_TURN, /* Any other frame has come from it. */
};

struct recovery {
    bool is_on_trial;      /* Its last trial was answered promptly. */
    double odds;           /* These are the odds that it is in step. */
    double weight;         /* A prompt reply to the current trial multiplies the odds by this. */
    time_us next_trial_at; /* This is NEVER until it has been drawn, */
    time_us scatter_us;    /* from a stretch of time as long as this. */
};

void recovery_init(struct recovery *recovery);
void recovery_step(struct recovery *recovery, enum recovery_event event);

/* Returns over how long a stretch trials are scattered, if replies are prompt for `window_us`. */
time_us recovery_scatter_us(time_us window_us);

/* Returns when the next trial may start. It is drawn once, from `earliest` to `latest`. `seed` is
 * any number that varies. */
time_us recovery_draw_trial(struct recovery *recovery, time_us window_us, time_us earliest,
                            time_us latest, uint64_t seed);

/* Returns the weight of a trial that starts now, and whose reply is prompt for `window_us`. */
double recovery_weight(const struct recovery *recovery, time_us window_us, time_us now);

void recovery_begin_trial(struct recovery *recovery, double weight);

/* True if a prompt reply to the current trial would raise the odds far enough to end the doubt. */
bool recovery_trial_suffices(const struct recovery *recovery);
