#include "src/services/setup/relay.h"

#define LATELY_US (60 * SECONDS)
enum {
    SCAN_SHARE = 10 /* It takes one part in so many. */
};

static bool is_needed_by_others(struct relay *relay, time_us now)
{
    uint64_t asked = bus_stats(relay->bus, now).counters.requests;
    relay->others_at = asked != relay->others_asked ? now : relay->others_at;
    relay->others_asked = asked;
    return now < relay->others_at + LATELY_US;
}

static void on_rested(struct timer *timer)
{
    struct relay *relay = CONTAINER_OF(timer, struct relay, rest);
    relay->answered(relay);
}

static void on_answered(struct master_context *owner)
{
    struct relay *relay = CONTAINER_OF(owner, struct relay, owner);
    time_us now = clock_now(), took_us = time_min(now - relay->asked_at, TIMEOUT_LEAST_US * 9 / 8);
    relay->reply = *request_answer(master_answer(relay->master)).reply;
    master_close(relay->master);
    relay->master = NULL;
    timer_set(&relay->rest,
              now + (is_needed_by_others(relay, now) ? (SCAN_SHARE - 1) * took_us : 0));
}

void relay_open(struct relay *relay, struct runtime *runtime, struct bus *bus,
                void (*answered)(struct relay *relay))
{
    *relay =
        (struct relay){{on_answered}, runtime, bus, .others_at = LONG_AGO, .answered = answered};
    timer_init(&relay->rest, &runtime->loop, on_rested);
    relay->others_asked = bus_stats(bus, clock_now()).counters.requests;
    if (bus_stats(bus, clock_now()).load > 0)
        relay->others_at = clock_now();
}

void relay_close(struct relay *relay)
{
    if (relay->master)
        master_close(relay->master);
    if (relay->bus)
        timer_set(&relay->rest, NEVER);
    relay->master = NULL;
    relay->bus = NULL;
}

bool relay_ask(struct relay *relay, uint8_t address, const struct pdu *request)
{
    time_us now = relay->asked_at = clock_now();
    if (!relay->bus || relay->master || relay->rest.deadline != NEVER || !pdu_is_read(request) ||
        !(relay->master = master_open_survey(relay->bus, address, &relay->owner, now)))
        return false;
    master_submit(relay->master, (struct submission){address, NO_TAG, request, now}, now);
    return true;
}
