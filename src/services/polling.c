#include "src/services/polling.h"

#include <stdlib.h>

struct polling {
    struct daemon *daemon;
    struct values *running, *prepared; /* either may be NULL */
    struct master_context owner;
    struct timer timer;
};

const struct values *polling_values(const struct daemon *daemon)
{
    return daemon->polling ? daemon->polling->running : NULL;
}

static void step(struct polling *polling)
{
    bool runs = polling->running && !polling->daemon->runtime.stopping;
    timer_set(&polling->timer, runs ? values_step(polling->running, clock_now()) : NEVER);
}

static void on_answered(struct master_context *owner)
{
    step(CONTAINER_OF(owner, struct polling, owner));
}

static void on_timer(struct timer *timer)
{
    step(CONTAINER_OF(timer, struct polling, timer));
}

static void on_note(void *context, const char *text)
{
    (void)context;
    log_warning("%s", text);
}

static void on_polled(void *context, const struct poll *poll)
{
    struct daemon *daemon = context;
    if (daemon->polled)
        daemon->polled(daemon, poll);
}

static bool is_needed(const struct values_config *config)
{
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (config->units[id].periods_us || config->units[id].mappings)
            return true;
    return false;
}

static struct polling *create(struct daemon *daemon)
{
    struct polling *polling = malloc(sizeof *polling);
    if (polling) {
        *polling = (struct polling){daemon, .owner.answered = on_answered};
        timer_init(&polling->timer, &daemon->runtime.loop, on_timer);
    }
    return polling;
}

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    if (!is_needed(&settings->values))
        return true;
    if (!daemon->polling)
        daemon->polling = create(daemon);
    if (daemon->polling)
        daemon->polling->prepared =
            values_create(&settings->gateway, &settings->values,
                          (struct values_observer){{on_note, NULL}, on_polled, daemon});
    if (daemon->polling && daemon->polling->prepared)
        return true;
    log_error("out of memory");
    return false;
}

static void abandon(struct daemon *daemon)
{
    if (!daemon->polling)
        return;
    values_destroy(daemon->polling->prepared);
    daemon->polling->prepared = NULL;
}

/* The first round waits for the loop, so that every service has committed by then. */
static void commit(struct daemon *daemon)
{
    struct polling *polling = daemon->polling;
    if (!polling)
        return;
    if (polling->prepared)
        values_attach(polling->prepared, daemon->runtime.gateway, daemon->runtime.points,
                      polling->running, &polling->owner, clock_now());
    values_destroy(polling->running);
    polling->running = polling->prepared;
    polling->prepared = NULL;
    timer_set(&polling->timer, clock_now());
}

static void stop(struct daemon *daemon)
{
    if (!daemon->polling)
        return;
    if (daemon->runtime.points)
        points_set_virtual_units(daemon->runtime.points, NULL);
    timer_set(&daemon->polling->timer, NEVER);
    values_destroy(daemon->polling->running);
    free(daemon->polling);
    daemon->polling = NULL;
}

const struct service polling_service = {prepare, abandon, commit, stop};
