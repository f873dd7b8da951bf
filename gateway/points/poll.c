#include "gateway/points/poll.h"

#include <assert.h>
#include <stdlib.h>

/* A device may refuse an address only for a while, as inverters do at night. So the whole plan is
 * tried again, ever less often. */
#define PATIENCE_MIN_US (60 * SECONDS)
#define PATIENCE_MAX_US (900 * SECONDS)
#define NOTE_SPACING_US (600 * SECONDS)
enum {
    LATE_ROUNDS_TOLERATED = 1 /* a lost frame or a port that is still opening makes one */
};

static bool take_share(struct poll *poll, const struct unit_values *values)
{
    size_t all = values->periods_us ? values->profile->point_count : 0;
    size_t points = 0, spans = 0;
    for (size_t i = 0; i < all; i++)
        points += values->periods_us[i] == poll->period_us;
    for (size_t i = 0; i < values->span_count; i++)
        spans += values->spans[i].period_us == poll->period_us;

    size_t room = count_min(2 * points, all) + spans;
    assert(room > 0);
    poll->points = malloc((points + 1) * sizeof(struct point *));
    poll->spans = malloc((spans + 1) * sizeof *poll->spans);
    poll->plan.readings = malloc(room * sizeof *poll->plan.readings);
    poll->asked_at = malloc(room * sizeof *poll->asked_at);
    if (!poll->points || !poll->spans || !poll->plan.readings || !poll->asked_at)
        return false;
    for (size_t i = 0; i < all; i++)
        if (values->periods_us[i] == poll->period_us)
            poll->points[poll->point_count++] = &values->profile->points[i];
    for (size_t i = 0; i < values->span_count; i++)
        if (values->spans[i].period_us == poll->period_us)
            poll->spans[poll->span_count++] = values->spans[i].span;
    return true;
}

bool poll_init(struct poll *poll, const struct gateway_config *gateway,
               const struct values_config *config, uint8_t unit, time_us period_us)
{
    *poll = (struct poll){unit,
                          period_us,
                          .profile = config->units[unit].profile,
                          .noted_at = LONG_AGO,
                          .heard_at = LONG_AGO,
                          .replan_at = LONG_AGO,
                          .patience_us = PATIENCE_MIN_US};
    list_init(&poll->in_round);
    if (!take_share(poll, &config->units[unit]))
        return false;

    struct route route = gateway->units[unit];
    if (route.bus != NONE) {
        poll->max_read = gateway->buses[route.bus].devices[route.address]->max_read;
        poll->is_overheard = gateway->buses[route.bus].listens;
    }
    return true;
}

void poll_free(struct poll *poll)
{
    free(poll->points);
    free(poll->spans);
    free(poll->plan.readings);
    free(poll->asked_at);
}

/* Nobody knows how another master cuts up its reads, and asking the memory of them is free. So on
 * a bus that only listens, each point is asked for by itself. */
static void make_plan(struct poll *poll)
{
    struct read_plan *plan = &poll->plan;
    plan->count = 0;
    if (poll->point_count > 0)
        *plan = read_plan_by_name(poll->profile, poll->points, poll->point_count,
                                  poll->is_overheard ? 1 : poll->max_read, plan->readings);
    for (size_t i = 0; i < poll->span_count; i++)
        plan->readings[plan->count++] = (struct reading){poll->spans[i], .is_whole = true};
    poll->replan_at = NEVER;
    poll->outages = device_outages(poll->device);
}

void poll_begin_round(struct poll *poll, time_us now)
{
    if (poll->device && (now >= poll->replan_at || poll->outages != device_outages(poll->device)))
        make_plan(poll);
    for (size_t i = 0; i < poll->plan.count; i++)
        poll->plan.readings[i].valid = false;
    poll->plan.done = poll->stored = 0;
    poll->is_cut_short = false;
    poll->began_at = now;
    poll->skipped_before = poll->skipped;
}

bool poll_round_is_over(const struct poll *poll)
{
    return poll->is_cut_short || poll->plan.done == poll->plan.count;
}

void poll_ask(struct poll *poll, time_us now)
{
    if (poll->request || master_room(poll->master) == 0)
        return;
    struct pdu pdu;
    read_plan_request(&poll->plan, &pdu);
    poll->request = master_submit(poll->master, (struct submission){poll->unit, 0, &pdu, now}, now);
}

/* Takes the reading that has just failed out of the plan. */
static struct reading take_out_last(struct read_plan *plan)
{
    struct reading *last = &plan->readings[--plan->done], taken = *last;
    memmove(last, last + 1, (--plan->count - plan->done) * sizeof *last);
    return taken;
}

static void plan_to_retry(struct poll *poll)
{
    if (poll->replan_at != NEVER)
        return;
    poll->replan_at = poll->began_at + poll->patience_us;
    poll->patience_us = time_min(2 * poll->patience_us, PATIENCE_MAX_US);
}

static bool is_from_device(struct answer answer)
{
    return answer.outcome == OUTCOME_REPLY && !pdu_says_unreachable(answer.reply);
}

static void take_failure(struct poll *poll, struct answer answer, bool is_refusal)
{
    struct read_plan *plan = &poll->plan;
    if (is_refusal) {
        take_out_last(plan);
        return;
    }
    poll->failure = failure_of(answer, poll->profile);
    poll->is_cut_short = !poll->is_overheard && !is_from_device(answer);
    if (poll->is_cut_short) {
        /* Some devices refuse by silence. From now on this read goes last, and holds up no other.
         */
        struct reading unanswered = take_out_last(plan);
        plan->readings[plan->count++] = unanswered;
    }
}

bool poll_take_answer(struct poll *poll)
{
    if (!poll->request || request_answer(poll->request).outcome == OUTCOME_PENDING)
        return false;
    struct answer answer = request_answer(poll->request);
    bool is_refusal = !poll->plan.readings[poll->plan.done].is_whole &&
                      (reading_is_refused(answer.reply) ||
                       pdu_exception(answer.reply) == EXCEPTION_ILLEGAL_FUNCTION);
    if (is_from_device(answer))
        poll->heard_at = time_max(poll->heard_at, answer.asked_at);
    if (poll->plan.done == 0)
        poll->failure.kind = FAILURE_NONE;
    if (is_refusal)
        plan_to_retry(poll);
    poll->asked_at[poll->plan.done] = answer.asked_at;
    if (!read_plan_take(&poll->plan, answer.reply))
        take_failure(poll, answer, is_refusal);
    master_release(poll->request);
    poll->request = NULL;
    return true;
}

/* When the oldest reading that holds `span` was asked for, among this round's from `first` on;
 * NEVER if none does. */
static time_us asked_at(const struct poll *poll, size_t first, struct span span)
{
    time_us oldest = NEVER;
    for (size_t i = first; i < poll->plan.done; i++)
        if (poll->plan.readings[i].valid && span_contains(poll->plan.readings[i].span, span))
            oldest = time_min(oldest, poll->asked_at[i]);
    return oldest;
}

/* The time of a point's value, if the latest readings have completed it; else NEVER. */
static time_us completed_at(const struct poll *poll, const struct point *point)
{
    struct span own = point->read_span, scale = point->scale.point ? point->scale.point->span : own;
    if (asked_at(poll, poll->stored, own) == NEVER && asked_at(poll, poll->stored, scale) == NEVER)
        return NEVER;
    time_us own_at = asked_at(poll, 0, own), scale_at = asked_at(poll, 0, scale);
    return time_max(own_at, scale_at) == NEVER ? NEVER : time_min(own_at, scale_at);
}

static bool is_refused(const struct poll *poll, const struct point *point)
{
    const struct read_plan *plan = &poll->plan;
    if (!poll->device || poll->replan_at == NEVER)
        return false;
    for (size_t i = 0; i < plan->count; i++)
        if (!plan->readings[i].is_whole && span_contains(plan->readings[i].span, point->read_span))
            return false;
    return true;
}

static void store_reading(const struct poll *poll, struct store *store, const struct point *point)
{
    time_us at = completed_at(poll, point);
    struct value value;
    const char *name;
    if (at == NEVER && is_refused(poll, point))
        store_refuse(store, poll->unit, point);
    else if (at == NEVER)
        store_miss(store, poll->unit, point);
    else if (point_decode(point, poll->plan.readings, poll->plan.done, &value, &name))
        store_put(store, poll->unit, point, &value, at);
    else
        store_put(store, poll->unit, point, NULL, at);
}

static void store_virtual(const struct poll *poll, struct store *store,
                          const struct virtual_units *virtuals, const struct point *point,
                          time_us now)
{
    struct value value;
    time_us at = now;
    bool known = virtual_value(virtuals, poll->unit, point, &value, &at, now);
    store_put(store, poll->unit, point, known ? &value : NULL, at);
}

bool poll_store(struct poll *poll, struct store *store, const struct virtual_units *virtuals,
                time_us now)
{
    if (!poll_round_is_over(poll) && (poll->stored == poll->plan.done || poll->is_overheard))
        return false;
    for (size_t i = 0; i < poll->point_count; i++) {
        if (poll->device)
            store_reading(poll, store, poll->points[i]);
        else
            store_virtual(poll, store, virtuals, poll->points[i], now);
    }
    for (; poll->stored < poll->plan.done; poll->stored++) {
        const struct reading *reading = &poll->plan.readings[poll->stored];
        if (reading->is_whole && reading->valid)
            store_put_span(store, poll->unit, reading->span, reading->data,
                           poll->asked_at[poll->stored]);
    }
    store_hear(store, poll->unit, poll->heard_at);
    return true;
}

size_t poll_fresh_spans(const struct poll *poll, const struct store *store, time_us now)
{
    size_t count = 0;
    for (size_t i = 0; i < poll->span_count; i++)
        count += now < store_span(store, poll->unit, poll->spans[i])->at +
                           STALE_AFTER_PERIODS * poll->period_us;
    return count;
}

static void note_refusals(struct poll *poll, struct notes notes)
{
    size_t refused = 0;
    const char *first = NULL;
    for (size_t i = 0; i < poll->point_count; i++)
        if (is_refused(poll, poll->points[i]) && refused++ == 0)
            first = poll->points[i]->caption.name;
    if (poll->is_cut_short)
        return; /* it may not have come to them */
    if (refused > poll->refused) {
        char text[FAULT_TEXT_MAX];
        snprintf(text, sizeof text,
                 "unit %u refuses %zu of its polled points, %s for one; they are left out, and "
                 "tried again now and then",
                 poll->unit, refused, first);
        notes.take(notes.context, text);
    }
    poll->refused = refused;
}

/* A round that waited for a silent device was late for a cause that has been reported. */
static void note_lateness(struct poll *poll, struct notes notes, time_us now)
{
    bool is_late = poll->skipped > poll->skipped_before && !poll->is_cut_short;
    poll->late_rounds = is_late ? poll->late_rounds + 1 : 0;
    poll->is_behind = poll->late_rounds > LATE_ROUNDS_TOLERATED;
    if (!poll->is_behind || now - poll->noted_at < NOTE_SPACING_US)
        return;
    char text[FAULT_TEXT_MAX];
    snprintf(text, sizeof text,
             "unit %u is due every %lld ms, but a round took %lld ms, so rounds are skipped; "
             "give its poll a longer period or fewer points",
             poll->unit, (long long)(poll->period_us / MILLISECONDS),
             (long long)((now - poll->began_at) / MILLISECONDS));
    notes.take(notes.context, text);
    poll->noted_at = now;
}

void poll_end_round(struct poll *poll, struct notes notes, time_us now)
{
    assert(poll_round_is_over(poll) && !poll->request);
    poll->rounds++;
    note_refusals(poll, notes);
    note_lateness(poll, notes, now);
}
