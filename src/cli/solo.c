#include "src/cli/solo.h"

/* libuv sleeps on through a signal, so the loop is woken this often to look for one. */
#define TICK_US (100 * MILLISECONDS)

bool solo_open(struct solo *solo, struct tap tap, bool (*goes_on)(struct solo *solo))
{
    *solo = (struct solo){.tap = tap, .goes_on = goes_on};
    log_guard_stderr();
    log_set_level(LOG_LEVEL_ERROR);
    if (!runtime_open(&solo->runtime))
        return false;
    list_init(&solo->tap.in_runtime);
    list_append(&solo->runtime.taps, &solo->tap.in_runtime);
    return true;
}

void solo_close(struct solo *solo)
{
    runtime_close(&solo->runtime);
    solo->master = NULL;
}

static bool turn(struct solo *solo, time_us deadline)
{
    runtime_turn(&solo->runtime, time_min(deadline, clock_now() + TICK_US));
    return solo->goes_on(solo);
}

void solo_listen(struct solo *solo, time_us until)
{
    while (clock_now() < until && turn(solo, until))
        continue;
}

bool solo_reconfigure(struct solo *solo, struct settings *settings)
{
    struct runtime *runtime = &solo->runtime;
    struct settings *former = runtime->settings;
    bool is_done = runtime_prepare(runtime, settings) && runtime_commit(runtime, settings);
    settings_free(is_done ? former : settings);
    return is_done;
}

bool solo_start(struct solo *solo, struct settings *settings, const char *name)
{
    struct runtime *runtime = &solo->runtime;
    struct peer peer = {0};
    if (!solo_reconfigure(solo, settings))
        return false;
    snprintf(peer.name, sizeof peer.name, "%s", name);
    solo->master = master_open(runtime->gateway, &settings->gateway.listeners[0], &peer,
                               &solo->owner, clock_now());
    if (!solo->master) {
        log_error("out of memory");
        return false;
    }
    while (solo_port(solo)->state == PORT_OPENING && turn(solo, NEVER))
        continue;
    if (solo_port(solo)->state == PORT_UP)
        solo_listen(solo, clock_now() + settings->gateway.buses[0].connect_delay_us);
    return true;
}

struct request *solo_ask(struct solo *solo, uint8_t unit, const struct pdu *pdu)
{
    time_us now = clock_now();
    struct request *request =
        master_submit(solo->master, (struct submission){unit, NO_TAG, pdu, now}, now);
    runtime_pump(&solo->runtime);
    while (!master_answer(solo->master) && turn(solo, NEVER))
        continue;
    return request;
}
