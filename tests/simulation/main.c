/* Runs seed after seed until enough transactions have been checked, or replays one. */
#include "tests/simulation/transcript.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* In fewer transactions than this, some kind of event may well not occur. */
enum {
    FULL_RUN = 1000000,
    SEEDS_PER_REPORT = 2000
};

static struct world world;
static char last_words[64];

static void say_last_words(void)
{
    if (write(STDERR_FILENO, last_words, strlen(last_words)) < 0)
        return;
}

/* NOLINTBEGIN(bugprone-signal-handler,cert-sig30-c): strlen and write are safe here */
static void on_crash(int number)
{
    say_last_words();
    signal(number, SIG_DFL);
    raise(number);
}
/* NOLINTEND(bugprone-signal-handler,cert-sig30-c) */

__attribute__((weak)) void __sanitizer_set_death_callback(void (*callback)(void));

static void name_the_seed_on_crashing(void)
{
    if (__sanitizer_set_death_callback)
        __sanitizer_set_death_callback(say_last_words);
    else
        signal(SIGSEGV, on_crash);
    signal(SIGABRT, on_crash);
}

static bool run_seed(uint64_t seed, struct coverage *coverage, bool transcribing)
{
    snprintf(last_words, sizeof last_words, "seed %" PRIu64 " crashed\n", seed);
    return world_run(&world, seed, coverage, transcribing);
}

static int replay(uint64_t seed, bool whole)
{
    struct coverage coverage = {0};
    transcript_start(whole);
    bool passed = run_seed(seed, &coverage, true);
    transcript_print_tail();
    printf("seed %" PRIu64 " %s%s\n", seed, passed ? "passed" : "FAILED: ", world.failure);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}

/* One counts only if there was both a request and a frame on a line for it. */
static uint64_t transactions_in(const struct coverage *coverage)
{
    uint64_t requests = coverage->events[EVENT_REQUEST];
    uint64_t frames = coverage->events[EVENT_FRAME];
    return requests < frames ? requests : frames;
}

struct options {
    uint64_t seed; /* the first, or the one to replay */
    uint64_t transactions;
    uint64_t decisions; /* by time; if not 0, the run lasts for these instead */
    bool replaying, keep_going;
};

static bool is_enough(const struct options *options, const struct coverage *coverage)
{
    return options->decisions > 0 ? coverage->events[EVENT_CORE_TIMED_RESYNC] >= options->decisions
                                  : transactions_in(coverage) >= options->transactions;
}

/* What is wrong with a whole run, apart from its seeds; or NULL. */
static const char *judge_run(const struct options *options, const struct coverage *coverage)
{
    unsigned missing = coverage_print(coverage);
    uint64_t errors = coverage->limits[LIMIT_TIME_ERRED];
    uint64_t decisions = coverage->events[EVENT_CORE_TIMED_RESYNC];
    printf("time erred in %" PRIu64 " of %" PRIu64 " decisions\n", errors, decisions);
    if (errors > 1 + decisions / 65536)
        return "time has decided wrongly more often than damage passes a CRC";
    if (missing > 0 && transactions_in(coverage) >= FULL_RUN &&
        options->seed < FIRST_UNPROBEABLE_SEED)
        return "a kind of event never occurred";
    return NULL;
}

static int run(const struct options *options)
{
    struct coverage coverage = {0};
    uint64_t seed = options->seed, failures = 0;
    do {
        uint64_t errors = coverage.limits[LIMIT_TIME_ERRED];
        bool passed = run_seed(seed, &coverage, false);
        if (!passed && !options->keep_going) {
            replay(seed, false);
            printf("for the whole transcript: simulation --replay %" PRIu64 "\n", seed);
            return EXIT_FAILURE;
        }
        if (!passed) {
            printf("seed %" PRIu64 " FAILED: %s\n", seed, world.failure);
            failures++;
        }
        if (coverage.limits[LIMIT_TIME_ERRED] > errors)
            printf("in seed %" PRIu64 ", time erred\n", seed);
        if (seed % SEEDS_PER_REPORT == 0)
            printf("up to seed %" PRIu64 ": %" PRIu64 " transactions\n", seed,
                   transactions_in(&coverage));
        seed++;
    } while (!is_enough(options, &coverage));

    const char *complaint = judge_run(options, &coverage);
    if (complaint)
        printf("FAILED: %s\n", complaint);
    if (failures > 0)
        printf("FAILED: %" PRIu64 " of seeds %" PRIu64 " to %" PRIu64 "\n", failures, options->seed,
               seed - 1);
    if (complaint || failures > 0)
        return EXIT_FAILURE;
    printf("seeds %" PRIu64 " to %" PRIu64 " passed\n", options->seed, seed - 1);
    return EXIT_SUCCESS;
}

static bool parse_number(const char *text, uint64_t *number)
{
    *number = strtoull(text, NULL, 10);
    return text[0] != '\0' && text[strspn(text, "0123456789")] == '\0';
}

static bool parse_options(int argc, char **argv, struct options *options)
{
    bool has_seed = false;
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--keep-going") == 0) {
            options->keep_going = true;
            continue;
        }
        bool is_replay = strcmp(argv[i], "--replay") == 0;
        bool is_seed = is_replay || strcmp(argv[i], "--first-seed") == 0;
        uint64_t *number = is_seed                                  ? &options->seed
                           : strcmp(argv[i], "--transactions") == 0 ? &options->transactions
                           : strcmp(argv[i], "--decisions") == 0    ? &options->decisions
                                                                    : NULL;
        if (!number || ++i == argc || !parse_number(argv[i], number))
            return false;
        options->replaying |= is_replay;
        has_seed |= is_seed;
    }
    if (!has_seed)
        options->seed = options->decisions > 0 ? FIRST_UNPROBEABLE_SEED : 1;
    return true;
}

int main(int argc, char **argv)
{
    struct options options = {.transactions = FULL_RUN};
    if (!parse_options(argc, argv, &options)) {
        fputs("usage: simulation [--transactions N | --decisions N] [--first-seed SEED] "
              "[--keep-going]\n"
              "       simulation --replay SEED\n",
              stderr);
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    name_the_seed_on_crashing();
    return options.replaying ? replay(options.seed, true) : run(&options);
}
