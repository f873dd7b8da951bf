/* The yardstick: masters wired straight to their devices. Requests go out one at a time, first
 * come, first served, with the plan's pause between them and no retries. With one master that is
 * a plain wire. */
#pragma once

#include "tests/simulation/sites/score.h"

void direct_run(const struct plan *plan, unsigned draw, bool traces, struct score *score);
