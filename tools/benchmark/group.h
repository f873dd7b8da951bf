/* A group of masters that behave alike: what they ask, and a tally of what they got. */
#pragma once

#include "tools/benchmark/check.h"

struct write {
    int64_t sent_ns;
    bool acknowledged;
};

struct group {
    int port;
    int masters;
    int unit, units;  /* a master goes round `units` unit IDs */
    int first, count; /* the first master's block */
    int shift;        /* each further master's block starts this much later */
    int blocks;       /* a master goes round so many adjoining blocks */
    int period_ms;    /* 0: ask again at once */
    int max_age_ms;   /* how much older than its request a value may be */
    enum {
        ACTION_READ,
        ACTION_WRITE,  /* 1, 2, 3 and so on, so that each write can be found on the line */
        ACTION_REPEAT, /* the same write each time */
    } action;

    /* Over the whole run. */
    uint64_t verdicts[VERDICT_COUNT];
    unsigned served, dropped; /* masters that got a right answer; that lost their connection */
    struct write *writes;     /* of ACTION_WRITE, by value less one */
    size_t write_count;

    /* After the warm-up. */
    float *waits_us; /* one for each right answer */
    size_t answers;
    int64_t longest_wait_ns; /* for any answer, or for one that never came */
};

/* Reads "port=502,masters=8,...", where the keys are the members above. Changes `text`. */
void group_parse(struct group *group, char *text);

/* What the group's master number `index` asks at its `turn`. */
struct question group_ask(struct group *group, unsigned index, unsigned turn, int64_t now_ns);

void group_note_answer(struct group *group, const struct question *question, enum verdict verdict);
void group_note_wait(struct group *group, int64_t wait_ns, bool right);

/* Prints the tally as a JSON object. */
void group_print(struct group *group);
void group_free(struct group *group);
