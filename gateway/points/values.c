#include "gateway/points/values.h"

#include <stdlib.h>

/* Polls start one after another. All at once, their work would hold up the masters. */
#define STAGGER_US (3 * MILLISECONDS)

/* The unit's shortest period above `after_us`, or NEVER. */
static time_us next_period_us(const struct unit_values *unit, time_us after_us)
{
    time_us next_us = NEVER;
    for (size_t i = 0; unit->periods_us && i < unit->profile->point_count; i++)
        if (unit->periods_us[i] > after_us)
            next_us = time_min(next_us, unit->periods_us[i]);
    for (size_t i = 0; i < unit->span_count; i++)
        if (unit->spans[i].period_us > after_us)
            next_us = time_min(next_us, unit->spans[i].period_us);
    return next_us;
}

static bool add_polls(struct values *values)
{
    size_t count = 0;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        for (time_us us = 0; (us = next_period_us(&values->config->units[id], us)) != NEVER;)
            count++;
    values->polls = malloc((count + 1) * sizeof *values->polls);
    if (!values->polls)
        return false;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        for (time_us us = 0; (us = next_period_us(&values->config->units[id], us)) != NEVER;)
            if (!poll_init(&values->polls[values->poll_count++], values->gateway_config,
                           values->config, (uint8_t)id, us))
                return false;
    return true;
}

struct values *values_create(const struct gateway_config *gateway,
                             const struct values_config *config, struct values_observer observer)
{
    struct values *values = malloc(sizeof *values);
    if (!values)
        return NULL;
    *values = (struct values){.config = config, .observer = observer, .gateway_config = gateway};
    list_init(&values->rounds);
    values->store = store_create(config);
    values->virtuals = virtual_create(config, values->store, observer.notes);
    if (values->store && values->virtuals && add_polls(values))
        return values;
    values_destroy(values);
    return NULL;
}

void values_destroy(struct values *values)
{
    if (!values)
        return;
    for (size_t i = 0; i < BUSES_MAX; i++)
        if (values->masters[i])
            master_close(values->masters[i]);
    for (size_t i = 0; i < values->poll_count; i++)
        poll_free(&values->polls[i]);
    free(values->polls);
    virtual_destroy(values->virtuals);
    store_destroy(values->store);
    free(values);
}

/* True if the unit ID leads to the same address behind the same port, or is virtual in both. */
static bool leads_alike(const struct gateway_config *a, const struct gateway_config *b,
                        uint8_t unit)
{
    struct route now = a->units[unit], before = b->units[unit];
    if (now.bus == NONE || before.bus == NONE)
        return now.bus == before.bus;
    return now.address == before.address &&
           strcmp(a->buses[now.bus].port, b->buses[before.bus].port) == 0;
}

static void inherit(struct values *values, const struct values *former)
{
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (leads_alike(values->gateway_config, former->gateway_config, (uint8_t)id))
            store_inherit(values->store, former->store, (uint8_t)id);
    virtual_inherit(values->virtuals, former->virtuals);
}

void values_attach(struct values *values, struct gateway *gateway, struct points *points,
                   const struct values *former, void *owner, time_us now)
{
    if (former)
        inherit(values, former);
    points_set_virtual_units(points, values->virtuals);
    for (struct poll *poll = values->polls; poll < values->polls + values->poll_count; poll++) {
        int bus = values->gateway_config->units[poll->unit].bus;
        poll->due_at = now + (poll - values->polls) * STAGGER_US % poll->period_us;
        if (bus == NONE)
            continue;
        if (!values->masters[bus])
            values->masters[bus] = master_open_poller(gateway, owner, now);
        poll->master = values->masters[bus];
        poll->device = gateway_device(gateway, poll->unit);
        if (!poll->master) {
            poll->due_at = NEVER;
            poll->failure = failure_make(FAILURE_UNAVAILABLE, "out of memory");
        }
    }
}

/* Rounds keep their beat: one that is not over when the next is due costs that next one. */
static void begin_if_due(struct values *values, struct poll *poll, time_us now)
{
    if (now < poll->due_at)
        return;
    time_us beats = 1 + (now - poll->due_at) / poll->period_us;
    bool is_idle = list_empty(&poll->in_round);
    poll->due_at += beats * poll->period_us;
    poll->skipped += (uint64_t)beats - is_idle;
    if (is_idle) {
        poll_begin_round(poll, now);
        list_append(&values->rounds, &poll->in_round);
    }
}

static void advance(struct values *values, struct poll *poll, time_us now)
{
    if (poll_store(poll, values->store, values->virtuals, now) && poll->point_count > 0)
        values->observer.polled(values->observer.context, poll);
    if (poll_round_is_over(poll)) {
        list_remove(&poll->in_round);
        poll_end_round(poll, values->observer.notes, now);
    } else {
        poll_ask(poll, now);
    }
}

/* A poll that has been answered goes to the back, so that all share their master's window. */
static void take_answers(struct values *values)
{
    struct link answered;
    list_init(&answered);
    LIST_EACH (at, &values->rounds)
        if (poll_take_answer(CONTAINER_OF(at, struct poll, in_round)))
            list_append(&answered, at);
    LIST_EACH (at, &answered)
        list_append(&values->rounds, at);
}

static void advance_all(struct values *values, time_us now)
{
    LIST_EACH (at, &values->rounds)
        advance(values, CONTAINER_OF(at, struct poll, in_round), now);
}

time_us values_step(struct values *values, time_us now)
{
    take_answers(values);
    advance_all(values, now);
    time_us deadline = NEVER;
    for (size_t i = 0; i < values->poll_count; i++) {
        begin_if_due(values, &values->polls[i], now);
        deadline = time_min(deadline, values->polls[i].due_at);
    }
    advance_all(values, now);
    return deadline;
}
