#include "tests/simulation/sites/report.h"

#include <inttypes.h>
#include <stdio.h>

static void print_counts(const char *words, const unsigned counts[2])
{
    if (counts[0] || counts[1])
        printf(", %s %u then %u", words, counts[0], counts[1]);
}

static void print_site(const struct plan *plan, const struct score *score,
                       const struct judgement *judgement)
{
    printf("%s %" PRIu64 ":", site_kind_names[plan->kind], plan->seed);
    for (size_t i = 0; i < plan->client_count; i++)
        printf("%s wire %u got %u then %u", i ? "," : "", judgement->wire[i],
               judgement->right[i][0], judgement->right[i][1]);
    print_counts("WRONG", score->wrong_answers);
    print_counts("FALSE ACKNOWLEDGEMENTS", score->false_acknowledgements);
    print_counts("EXTRA WRITES", score->extra_writes);
    print_counts("TRIPS", score->trips);
    if (judgement->stays_in_doubt[0] || judgement->stays_in_doubt[1])
        print_counts("lasting failures", score->lasting_failures);
    if (judgement->is_shut_out[0] || judgement->is_shut_out[1])
        print_counts("shut out", score->shut_outs);
    for (size_t half = 0; half < 2; half++) {
        struct shortfall shortfall = judgement->shortfall[half];
        if (shortfall.from_s)
            printf(", only %u of %u from %us", shortfall.right, shortfall.wire, shortfall.from_s);
    }
    if (score->advice[0])
        printf(", %s%s", score->has_bad_advice ? "BAD ADVICE" : "advice", score->advice);
    printf("%s | ", judgement->is_harmed ? ", HARMED" : "");
    plan_print(plan);
    putchar('\n');
}

void report_site(struct kind_tally *tally, const struct plan *plan, const struct score *score,
                 const struct judgement *judgement, bool has_timeout, bool always)
{
    tally->sites++;
    for (size_t half = 0; half < 2; half++) {
        tally->keep_up[half] += judgement->keeps_up[half];
        tally->hold[half] += judgement->holds[half];
    }
    tally->slow_to_recover += judgement->shortfall[0].from_s > 0;
    tally->crippled += judgement->is_crippled;
    tally->advised += score->advice[0] != '\0';
    tally->harmed += judgement->is_harmed;
    tally->badly_advised += score->has_bad_advice;
    tally->wrong += judgement->wrong > 0;
    tally->tripped += judgement->trips;

    bool starts_badly = !judgement->holds[0] || judgement->is_crippled;
    if (always || !judgement->holds[1] || score->has_bad_advice || (starts_badly && !has_timeout))
        print_site(plan, score, judgement);
}

static bool passes(const struct kind_tally *tally, bool has_timeout)
{
    if (tally->wrong || tally->badly_advised)
        return false;
    if (has_timeout)
        return 10 * tally->hold[1] >= 9 * tally->sites;
    return 20 * tally->hold[0] >= 19 * tally->sites && !tally->crippled && !tally->harmed &&
           !tally->tripped;
}

bool report_tallies(const struct kind_tally tallies[SITE_KINDS], bool has_timeout)
{
    bool all_pass = true;
    puts("               -------- before advice ------- ---------- after advice ---------\n"
         "kind     sites keep up  hold  slow  under 1/2 keep up  hold advised harmed  bad "
         "wrong tripped");
    for (size_t kind = 0; kind < SITE_KINDS; kind++) {
        const struct kind_tally *tally = &tallies[kind];
        if (tally->sites == 0)
            continue;
        bool kind_passes = passes(tally, has_timeout);
        printf("%-8s %5u %7u %5u %5u %10u %7u %5u %7u %6u %4u %5u %7u  %s\n", site_kind_names[kind],
               tally->sites, tally->keep_up[0], tally->hold[0], tally->slow_to_recover,
               tally->crippled, tally->keep_up[1], tally->hold[1], tally->advised, tally->harmed,
               tally->badly_advised, tally->wrong, tally->tripped, kind_passes ? "ok" : "FAILS");
        all_pass &= kind_passes;
    }
    return all_pass;
}
