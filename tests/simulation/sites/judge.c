#include "tests/simulation/sites/judge.h"

#include <limits.h>

enum {
    GRACE_S = 6,
    WINDOW_S = 15,
    SHUT_OUTS_MAX = 2
};

static unsigned count_right(const struct score *score, size_t client, size_t from_s,
                            size_t length_s)
{
    unsigned count = 0;
    for (size_t second = from_s; second < from_s + length_s; second++)
        count += score->right[client][second];
    return count;
}

/* `from_s` counts from the start of a half. */
static unsigned fewest_right(const struct score wires[WIRE_DRAWS], size_t client, size_t from_s,
                             size_t length_s)
{
    unsigned fewest = UINT_MAX;
    for (size_t draw = 0; draw < WIRE_DRAWS; draw++) {
        for (size_t half = 0; half < 2; half++) {
            unsigned count = count_right(&wires[draw], client, half * HALF_S + from_s, length_s);
            fewest = count < fewest ? count : fewest;
        }
    }
    return fewest;
}

static unsigned end_of_grace_s(struct period upset)
{
    return (unsigned)((upset.to + SECONDS - 1) / SECONDS) + GRACE_S;
}

/* Finds the first window after this upset that no other upset, or its grace, reaches into. */
static unsigned find_window_s(const struct score *score, struct period upset)
{
    unsigned from_s = end_of_grace_s(upset);
    for (bool has_moved = true; has_moved;) {
        has_moved = false;
        for (size_t i = 0; i < score->upset_count; i++) {
            struct period other = score->upsets[i];
            if (other.from < (from_s + WINDOW_S) * SECONDS && end_of_grace_s(other) > from_s) {
                from_s = end_of_grace_s(other);
                has_moved = true;
            }
        }
    }
    return from_s;
}

static struct shortfall find_shortfall(const struct plan *plan, const struct score *score,
                                       const struct score wires[WIRE_DRAWS], size_t half)
{
    for (size_t i = 0; i < score->upset_count; i++) {
        unsigned from_s = find_window_s(score, score->upsets[i]);
        if ((size_t)(score->upsets[i].from / HALF_US) != half ||
            from_s + WINDOW_S > (half + 1) * HALF_S)
            continue;
        for (size_t client = 0; client < plan->client_count; client++) {
            /* A master with a part share is not due the wire's rate at any time. */
            unsigned share = plan->clients[client].share;
            if (share != 0 && share != FULL_SHARE)
                continue;
            unsigned right = count_right(score, client, from_s, WINDOW_S);
            unsigned wire = fewest_right(wires, client, from_s % HALF_S, WINDOW_S);
            if (3 * (right + 2) < 2 * wire)
                return (struct shortfall){from_s, right, wire};
        }
    }
    return (struct shortfall){0};
}

static unsigned count_wrong(const struct score *score, size_t half)
{
    return score->wrong_answers[half] + score->false_acknowledgements[half] +
           score->extra_writes[half];
}

static void judge_client(struct judgement *judgement, const struct plan *plan, size_t client,
                         const struct score *score, const struct score wires[WIRE_DRAWS])
{
    unsigned share = plan->clients[client].share;
    unsigned wire = fewest_right(wires, client, WARM_UP_S, HALF_S - WARM_UP_S);
    unsigned *right = judgement->right[client];
    bool gets_share[2];
    judgement->wire[client] = wire;
    for (size_t half = 0; half < 2; half++) {
        right[half] = count_right(score, client, half * HALF_S + WARM_UP_S, HALF_S - WARM_UP_S);
        gets_share[half] = 100 * (right[half] + 1) >= share * wire;
        judgement->keeps_up[half] &= gets_share[half];
    }
    judgement->is_crippled |= share == FULL_SHARE && 2 * right[0] < wire;
    judgement->is_harmed |= !gets_share[1] && 5 * (right[1] + 1) < 4 * right[0];
}

struct judgement judge_site(const struct plan *plan, const struct score *score,
                            const struct score wires[WIRE_DRAWS])
{
    struct judgement judgement = {.wrong = count_wrong(score, 0) + count_wrong(score, 1),
                                  .trips = score->trips[0] || score->trips[1],
                                  .is_harmed = count_wrong(score, 1) > 0};
    judgement.keeps_up[0] = judgement.keeps_up[1] = judgement.wrong == 0;
    for (size_t client = 0; client < plan->client_count; client++)
        judge_client(&judgement, plan, client, score, wires);
    judgement.is_harmed &= score->advice[0] != '\0';

    for (size_t half = 0; half < 2; half++) {
        judgement.shortfall[half] = find_shortfall(plan, score, wires, half);
        judgement.stays_in_doubt[half] = plan->kind == SITE_CYCLIC && score->lasting_failures[half];
        judgement.is_shut_out[half] =
            plan->kind == SITE_LOGGER && score->shut_outs[half] > SHUT_OUTS_MAX;
        judgement.holds[half] = judgement.keeps_up[half] && !judgement.shortfall[half].from_s &&
                                !score->trips[half] && !judgement.stays_in_doubt[half] &&
                                !judgement.is_shut_out[half];
    }
    return judgement;
}
