/* A run through the gateway, which is driven as the real program drives it. Half-way, its advice
 * is pasted and it is reloaded. */
#pragma once

#include "tests/simulation/sites/config_text.h"
#include "tests/simulation/sites/score.h"

/* The configuration has default settings, but for the lines of `extra`. */
void gated_run(const struct plan *plan, const struct config_text *extra, bool traces,
               struct score *score);
