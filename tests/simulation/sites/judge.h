/* Compares a run through the gateway with several on the plain wire. Losses are random, so the
 * wire's figure is always the fewest that it got in any half of any draw.
 *
 * A half *keeps up* if each master gets its share of the wire's right answers, less one, and
 * nothing is wrong in either half. The share is nine tenths. The master of a slow device on a
 * shared line is due a fifth; that of a dead device, and a logger that is ignored, are due nothing.
 *
 * A half *holds* if it keeps up and all of these are true too:
 * - In the 15 s that start 6 s after a one-off fault has ended, each master gets two thirds of
 *   what the wire gives it then, less two. Another such fault moves the window behind itself.
 * - No watchdog trips.
 * - At a cyclic site, no write fails but the first that does, the three after it, and those that
 *   are asked within 5 s of its failure.
 * - At a logger's site, the first master goes without a right answer for over 3 s twice at most. */
#pragma once

#include "tests/simulation/sites/score.h"

enum {
    WIRE_DRAWS = 3
};

/* An array of two has an entry for each half. */
struct judgement {
    unsigned wire[CLIENTS_MAX], right[CLIENTS_MAX][2];
    unsigned wrong; /* This counts wrong answers, false acknowledgements and extra writes. */
    bool keeps_up[2], holds[2];
    bool is_crippled; /* Before any advice, a master that is due nine tenths gets under half. */
    bool is_harmed;   /* After advice, something is wrong, or a master falls short and behind. */
    bool trips;
    bool stays_in_doubt[2], is_shut_out[2];

    /* This is the first window in which a master has not recovered. Otherwise `from_s` is 0. */
    struct shortfall {
        unsigned from_s, right, wire;
    } shortfall[2];
};

struct judgement judge_site(const struct plan *plan, const struct score *score,
                            const struct score wires[WIRE_DRAWS]);
