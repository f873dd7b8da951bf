/* What was seen of one run, from outside. An array of two has an entry for each half. */
#pragma once

#include "tests/simulation/sites/plan.h"

enum {
    UPSETS_MAX = 32,
    ADVICE_TEXT_SIZE = 256
};

struct score {
    /* Each master got this many right answers in each second. */
    uint16_t right[CLIENTS_MAX][2 * HALF_S];

    unsigned wrong_answers[2];
    unsigned false_acknowledgements[2];
    unsigned extra_writes[2]; /* These ran for a second time, or nobody sent them. */
    unsigned trips[2];        /* A watchdog tripped. */

    /* The first master had no right answer for over 3 s, up to a time after the warm-up. */
    unsigned shut_outs[2];
    /* Its requests failed over three writes and 5 s after the half's first failure. */
    unsigned lasting_failures[2];

    /* A one-off fault lasted for each of these periods. */
    struct period upsets[UPSETS_MAX];
    size_t upset_count;

    /* This runs from the end of a request to the end of its reply, at the master's end. */
    time_us slowest_reply_us[SLAVES_MAX];

    char advice[ADVICE_TEXT_SIZE]; /* These lines were applied half-way. */
    bool has_bad_advice;           /* The reader refused them, or a timeout was far too long. */
};
