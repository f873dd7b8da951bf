#include "gateway/queue/scheduler.h"

#include "gateway/bus.h"

#include <assert.h>

enum {
    LOWER_CLASS_SHARE = 10, /* a lower class keeps one part in so many */
};

/* This is the request of one class that should go next. */
struct candidate {
    struct request *request; /* or NULL */
    time_us spent_us;        /* by the master for whose sake it would go; NEVER with none */
};

/* A master that was away keeps this much unused time, or two long frames' worth on a slow line:
 * enough to make up for a turn that it missed while its next request was in the network. */
#define CREDIT_MIN_US (100 * MILLISECONDS)

/* Polls can save up so much rest in advance, so that one collision with a master does not stop a
 * round of them. The factor has a margin for those savings, and keeps polls within their tenth over
 * any minute. */
#define POLL_SAVINGS_US (3 * SECONDS)
#define POLL_REST_FACTOR (LOWER_CLASS_SHARE + 1)

void scheduler_reset(struct bus *bus)
{
    bus->scheduler = (struct scheduler){.timed_out_at = LONG_AGO, .polls_rest_until = LONG_AGO};
    LIST_EACH (at, &bus->queue.waiting)
        ranking_update(CONTAINER_OF(at, struct request, in_queue));
}

void scheduler_admit(struct request *request)
{
    const struct bus *bus = request->device->bus;
    struct account *account = ranking_account(request);
    time_us fair_us = bus->scheduler.classes[request->priority].fair_us;
    time_us credit_us = time_max(CREDIT_MIN_US, wire_time_us(&bus->config.wire, 2 * PDU_MAX));
    if (account->opened) {
        account->spent_us = time_max(account->spent_us, fair_us - credit_us);
    } else {
        account->opened = true;
        account->spent_us = fair_us;
        account->served_at = LONG_AGO;
    }
    ranking_update(request);
    ranking_put(request, request->priority);
}

static time_us ready_at(const struct request *request)
{
    if (request->write_slot != WRITE_SLOT_NONE || request->is_compared ||
        flight_holds_back(request))
        return NEVER;
    time_us at = time_max(request->ready_at, request->transaction.not_before);
    if (!request->is_read)
        at = time_max(at, request->device->bus->scheduler.writes_from);
    if (request->master->is_poller && !request->transaction.started)
        at = time_max(at, request->device->bus->scheduler.polls_rest_until);
    return time_max(at, device_rest(request->device, false, transaction_may_test(request)).until);
}

/* The highest class that is ready, unless a lower one has earned its next frame. A frame that would
 * empty places which a higher class is using must be earned too. */
static int choose_class(const struct bus *bus, const struct candidate best[])
{
    int chosen = NONE;
    bool is_under_higher = false;
    for (int priority = 0; priority < PRIORITY_COUNT; priority++) {
        const struct request *request = best[priority].request;
        unsigned weight = request ? flight_weight(request) : 0;
        bool is_outranked = chosen != NONE || (is_under_higher && weight > 1 &&
                                               request->device->flight.reserved_for != request);
        if (request && (!is_outranked || bus->scheduler.classes[priority].owed_us >
                                             weight * transaction_estimate_us(request) *
                                                 (LOWER_CLASS_SHARE - 1) / LOWER_CLASS_SHARE))
            chosen = priority;
        is_under_higher |= bus->flight.by_priority[priority] > 0;
    }
    return chosen;
}

/* Returns a request of the chosen class that has waited through the last timeout, or NULL. With
 * equal shares alone, every master of a dead device would have its timeout in turn, and a few
 * timeouts in a row would make the others miss max_wait. */
static struct request *held_up_by_timeout(struct bus *bus, struct choice *choice, time_us now)
{
    time_us timed_out_at = bus->scheduler.timed_out_at;
    LIST_EACH (at, &bus->queue.waiting) {
        struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (!presence_is_answering(&request->device->presence) ||
            request->arrived_at > timed_out_at || request->standing.priority != choice->priority)
            continue;
        struct request *first = queue_first_needed(request);
        time_us served_at =
            time_min(ranking_account(first)->served_at, first->device->pace.asked_at);
        if (served_at >= timed_out_at)
            continue;
        if (now >= ready_at(first))
            return first;
        choice->retry_at = time_min(choice->retry_at, ready_at(first));
    }
    return NULL;
}

/* Each request competes with its own priority and account, but what goes is whatever must run
 * before it. That is all there is to lending a priority. */
static struct candidate find_candidate(const struct heap *heap, time_us *retry_at, time_us now)
{
    struct candidate best = {NULL, NEVER};
    const struct heap_node *leading = NULL;
    for (struct heap_node *node = heap->root; node;) {
        bool is_waiting = false;
        if (!leading || heap_precedes(node, leading)) {
            struct request *first =
                queue_first_needed(CONTAINER_OF(node, struct request, standing.node));
            is_waiting = now < ready_at(first);
            if (is_waiting) {
                *retry_at = time_min(*retry_at, ready_at(first));
            } else {
                leading = node;
                best = (struct candidate){first, node->key};
            }
        }
        node = heap_next(node, is_waiting);
    }
    return best;
}

struct choice scheduler_choose(struct bus *bus, time_us writes_from, time_us now)
{
    bus->scheduler.writes_from = writes_from;
    struct choice choice = {.retry_at = NEVER};
    struct candidate best[PRIORITY_COUNT];
    for (int priority = 0; priority < PRIORITY_COUNT; priority++) {
        best[priority] = find_candidate(&bus->ranking.classes[priority], &choice.retry_at, now);
        choice.masters[priority] = best[priority].request ? bus->ranking.masters[priority] : 0;
    }
    int chosen = choose_class(bus, best);
    if (chosen == NONE)
        return choice;

    choice.priority = (enum priority)chosen;
    choice.spent_us = best[chosen].spent_us;
    if (!presence_is_answering(&best[chosen].request->device->presence))
        choice.request = held_up_by_timeout(bus, &choice, now);
    if (!choice.request)
        choice.request = best[chosen].request;
    choice.weight = flight_weight(choice.request);
    return choice;
}

static void charge_classes(struct scheduler *scheduler, const struct choice *choice,
                           time_us cost_us)
{
    bool outranked = false;
    for (unsigned priority = 0; priority < PRIORITY_COUNT; priority++) {
        time_us *owed_us = &scheduler->classes[priority].owed_us;
        if (outranked && choice->masters[priority] > 0)
            *owed_us += cost_us / LOWER_CLASS_SHARE;
        if (priority == choice->priority)
            *owed_us = outranked ? *owed_us - cost_us : time_max(*owed_us - cost_us, 0);
        outranked |= choice->masters[priority] > 0;
    }
}

/* A timeout costs as much as dozens of replies. Charged at once, one lost frame would shut its
 * master out for seconds; so a single one is paid off by doubling the cost of the next replies. */
static void charge_master(const struct request *request, time_us cost_us, bool timed_out,
                          time_us now)
{
    struct account *account = ranking_account(request);
    account->served_at = now;
    meter_add(&request->master->line_us,
              (uint64_t)cost_us / config_in_flight(&request->device->bus->config), now);
    if (request->transaction.is_test || (request->is_stop && request->master->home))
        return; /* Tests have a budget of their own, and so has on_owner_lost. */
    if (timed_out && account->deferred_us == 0) {
        /* It still costs a turn, or its retry would go ahead of those who waited. */
        time_us turn_us = time_min(transaction_estimate_us(request), cost_us);
        account->spent_us += turn_us;
        account->deferred_us = cost_us - turn_us;
    } else {
        time_us instalment_us = timed_out ? 0 : time_min(account->deferred_us, cost_us);
        account->deferred_us -= instalment_us;
        account->spent_us += cost_us + instalment_us;
    }
    ranking_update(request);
}

/* Returns for how long the poll that has just ended, and the silence after it, have kept a higher
 * class waiting. */
static time_us hindrance_us(struct bus *bus, time_us cost_us, time_us now)
{
    time_us since = now;
    LIST_EACH (at, &bus->queue.waiting) {
        const struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (request->priority < PRIORITY_LOW)
            since = time_min(since, time_max(request->arrived_at, ready_at(request)));
    }
    return since < now ? time_min(now - since, cost_us) + wire_gap_us(&bus->config.wire) : 0;
}

/* Books a poll's turn. If higher classes were waiting, the poll had earned its turn by giving way.
 * It then owes no further rest, but loses the rest that it had saved up. */
static void charge_polls(const struct choice *choice, time_us cost_us, time_us now)
{
    struct bus *bus = choice->request->device->bus;
    time_us *until = &bus->scheduler.polls_rest_until;
    if (choice->masters[PRIORITY_HIGH] + choice->masters[PRIORITY_NORMAL] > 0)
        *until = time_max(*until, now);
    else
        *until = time_max(*until, now - POLL_SAVINGS_US) +
                 POLL_REST_FACTOR * hindrance_us(bus, cost_us, now);
}

void scheduler_charge(const struct choice *choice, time_us cost_us, bool timed_out, time_us now)
{
    struct request *request = choice->request;
    assert(request && choice->masters[choice->priority] > 0);
    struct scheduler *scheduler = &request->device->bus->scheduler;
    time_us *fair_us = &scheduler->classes[choice->priority].fair_us;
    if (!request->transaction.is_test)
        *fair_us =
            time_max(*fair_us + cost_us / choice->masters[choice->priority], choice->spent_us);
    charge_classes(scheduler, choice, choice->weight * cost_us);
    request->transaction.line_us += cost_us;
    if (timed_out)
        scheduler->timed_out_at = now;
    else if (request->master->is_poller) /* a silent device is not to cost the other polls */
        charge_polls(choice, cost_us, now);

    time_us sharers = 1;
    LIST_EACH (at, &request->riders)
        sharers++;
    time_us share_us = time_max(cost_us / sharers, 1);
    charge_master(request, share_us, timed_out, now);
    LIST_EACH (at, &request->riders)
        charge_master(CONTAINER_OF(at, struct request, in_queue), share_us, timed_out, now);
}
