/* What is printed of each site and each kind, and whether a kind passes. */
#pragma once

#include "tests/simulation/sites/judge.h"

/* Each field counts sites of one kind. */
struct kind_tally {
    unsigned sites, keep_up[2], hold[2], slow_to_recover;
    unsigned crippled, advised, harmed, badly_advised, wrong, tripped;
};

/* Counts a site. It prints a line if the site falls short, or `always`. With a configured timeout
 * the first half may fall short, since it is only there to draw the advice. */
void report_site(struct kind_tally *tally, const struct plan *plan, const struct score *score,
                 const struct judgement *judgement, bool has_timeout, bool always);

/* Prints the table. True if every kind passes. */
bool report_tallies(const struct kind_tally tallies[SITE_KINDS], bool has_timeout);
