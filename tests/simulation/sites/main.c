/* Is the gateway ever worse than a plain wire? Each seed draws a site, which runs in simulated time
 * with its masters wired straight to the devices, and then through the gateway with default
 * settings. Half-way, the gateway's advice is pasted unread. Only what masters and devices see is
 * judged; judge.h has the rules.
 *
 * The status is 0 if, of each kind, 95% hold before any advice, none gets under half, no advice
 * harms and no watchdog trips. With a configured timeout, nine in ten must hold after the advice
 * instead. Either way nothing may be wrong, and no advised timeout too long. */
#include "tests/simulation/sites/direct.h"
#include "tests/simulation/sites/gated.h"
#include "tests/simulation/sites/report.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "Usage: simulation_sites [OPTION]...\n"
    "  --first N            the first seed (1)\n"
    "  --sites N            how many seeds (600)\n"
    "  --kind KIND          ordinary, odd, shared, watchdog, cyclic or logger (each in turn)\n"
    "  --set 'KEY = VALUE'  a line for the bus; repeatable\n"
    "  --trace              print every frame, request and verdict, and the gateway's log\n"
    "  --no-gateway         judge one more run on the plain wire, to see what luck alone costs\n";

struct options {
    uint64_t first, sites;
    enum site_kind kind; /* With SITE_KINDS, the seed chooses. */
    struct config_text extra;
    bool has_timeout, traces, has_no_gateway;
};

__attribute__((noreturn)) static void refuse_options(void)
{
    fputs(usage, stderr);
    exit(2);
}

static uint64_t parse_count(const char *text)
{
    char *end;
    long long count = strtoll(text, &end, 10);
    if (*end || count < 1)
        refuse_options();
    return (uint64_t)count;
}

static enum site_kind parse_kind(const char *text)
{
    for (size_t kind = 0; kind < SITE_KINDS; kind++)
        if (strcmp(text, site_kind_names[kind]) == 0)
            return (enum site_kind)kind;
    refuse_options();
}

static void parse_line(struct options *options, const char *text)
{
    char key[CONFIG_WORDS_SIZE], value[CONFIG_WORDS_SIZE];
    if (sscanf(text, " %63[^= ] = %63[^\n]", key, value) != 2)
        refuse_options();
    config_text_set(&options->extra, BUS_SECTION, key, value);
    if (strcmp(key, "timeout") == 0)
        options->has_timeout = strcmp(value, "learnt") != 0;
}

static void parse_options(struct options *options, int argc, char **argv)
{
    static const struct option known[] = {{"first", required_argument, NULL, 'f'},
                                          {"sites", required_argument, NULL, 'n'},
                                          {"kind", required_argument, NULL, 'k'},
                                          {"set", required_argument, NULL, 's'},
                                          {"trace", no_argument, NULL, 't'},
                                          {"no-gateway", no_argument, NULL, 'w'},
                                          {0}};
    for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        if (letter == 'f')
            options->first = parse_count(optarg);
        else if (letter == 'n')
            options->sites = parse_count(optarg);
        else if (letter == 'k')
            options->kind = parse_kind(optarg);
        else if (letter == 's')
            parse_line(options, optarg);
        else if (letter == 't')
            options->traces = true;
        else if (letter == 'w')
            options->has_no_gateway = true;
        else
            refuse_options();
    }
    if (optind < argc)
        refuse_options();
}

static void run_site(const struct options *options, uint64_t seed,
                     struct kind_tally tallies[SITE_KINDS])
{
    struct plan plan;
    plan_draw(&plan, seed, options->kind == SITE_KINDS ? plan_kind_of(seed) : options->kind);
    struct score score, wires[WIRE_DRAWS];
    for (unsigned draw = 0; draw < WIRE_DRAWS; draw++)
        direct_run(&plan, draw + 1, false, &wires[draw]);
    if (options->has_no_gateway)
        direct_run(&plan, 0, options->traces, &score);
    else
        gated_run(&plan, &options->extra, options->traces, &score);
    struct judgement judgement = judge_site(&plan, &score, wires);
    report_site(&tallies[plan.kind], &plan, &score, &judgement, options->has_timeout,
                options->traces);
}

int main(int argc, char **argv)
{
    struct options options = {.first = 1, .sites = 600, .kind = SITE_KINDS};
    struct kind_tally tallies[SITE_KINDS] = {0};
    parse_options(&options, argc, argv);
    for (uint64_t i = 0; i < options.sites; i++)
        run_site(&options, options.first + i, tallies);
    return report_tallies(tallies, options.has_timeout) ? EXIT_SUCCESS : EXIT_FAILURE;
}
