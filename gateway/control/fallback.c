#include "gateway/control/fallback.h"

#include "gateway/bus.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/write_slot.h"

/* The pause between tries doubles, so that a busy drive has time to finish. */
#define PAUSE_MIN_US (50 * MILLISECONDS)
#define PAUSE_MAX_US (500 * MILLISECONDS)

bool fallback_init(struct fallback *fallback, struct device *device, time_us now)
{
    fallback->device = device;
    fallback->master = master_open_inside(device->bus, "on_owner_lost", now);
    return fallback->master != NULL;
}

void fallback_free(struct fallback *fallback)
{
    master_free(fallback->master);
}

static struct chain chain_of(const struct device *device)
{
    const struct ownership_config *config =
        &device->bus->config.devices[device->address]->ownership;
    return (struct chain){
        .unit = config->unit, .writes = config->on_lost, .count = config->on_lost_count};
}

static uint64_t hash_of(struct chain chain)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < chain.count; i++) {
        const struct pattern *pattern = &chain.writes[i].pattern;
        struct pdu pdu;
        pdu_make_write(&pdu, chain.writes[i].function, pattern->span, pattern->data);
        hash = 31 * hash + pdu_hash(pdu.bytes, pdu.length);
        hash = 31 * hash + pdu_hash(pattern->mask, span_bytes(pattern->span));
    }
    return hash;
}

void fallback_call_off(struct fallback *fallback, time_us now)
{
    const struct link *pending = &fallback->master->pending;
    struct request *first = CONTAINER_OF(pending->next, struct request, in_master);
    fallback->first_id = 0;
    if (!list_empty(pending) && !first->is_read && !first->chained && !first->transaction.sent) {
        first->cancelled = true;
        queue_fail(first, EXCEPTION_BUSY, now); /* The rest of the chain expires with it. */
        bus_wake(fallback->device->bus);
    }
}

void fallback_begin(struct fallback *fallback, time_us now)
{
    struct bus *bus = fallback->device->bus;
    fallback_call_off(fallback, now);
    fallback->first_id = bus->queue.request_ids + 1;
    bus->queue.request_ids += MASTER_WINDOW;
    fallback->writes_hash = hash_of(chain_of(fallback->device));
    fallback->failed_at = LONG_AGO;
    fallback->pause_us = 0;
    bus_wake(bus);
}

void fallback_resume(struct fallback *fallback, time_us now)
{
    if (fallback->first_id == 0 || fallback->writes_hash != hash_of(chain_of(fallback->device)))
        fallback_begin(fallback, now);
}

enum fallback_result fallback_note_end(struct fallback *fallback, const struct request *request,
                                       time_us now)
{
    uint8_t code = pdu_exception(&request->reply);
    if (request->master != fallback->master || request->transaction.shared_id < fallback->first_id)
        return FALLBACK_GOES_ON;
    if (code >= EXCEPTION_ILLEGAL_FUNCTION && code <= EXCEPTION_ILLEGAL_VALUE)
        return FALLBACK_REFUSED;
    fallback->unconfirmed -= request_succeeded(request);
    if (request->followed)
        return FALLBACK_GOES_ON;
    if (fallback->unconfirmed == 0)
        return FALLBACK_ACKNOWLEDGED;
    fallback->failed_at = now;
    fallback->met_silence = fallback->device->presence.lost_frames > 0;
    fallback->pause_us = time_min(time_max(2 * fallback->pause_us, PAUSE_MIN_US), PAUSE_MAX_US);
    return FALLBACK_GOES_ON;
}

static void start_try(struct fallback *fallback, time_us now)
{
    struct chain chain = chain_of(fallback->device);
    struct request *write = NULL;
    fallback->unconfirmed = chain.count;
    for (size_t i = 0; i < chain.count; i++) {
        write = chain_take_write(fallback->master, chain, i, write, NO_TAG, now);
        write->device = fallback->device;
        write->priority = PRIORITY_HIGH;
        write->is_stop = write->abandoned = true;
        write->transaction.shared_id = fallback->first_id + i;
        if (write->outcome == OUTCOME_PENDING)
            intake_submit(write, now);
    }
}

/* The first try goes at once, and so does one after the drive has been heard again. */
time_us fallback_step(struct fallback *fallback, time_us now)
{
    const struct device *device = fallback->device;
    if (fallback->master->slots_busy > 0 || device->bus->port == PORT_DOWN)
        return NEVER;
    bool is_back = fallback->met_silence && device->presence.lost_frames == 0;
    time_us due_at = time_max(fallback->failed_at + fallback->pause_us, stop_due_at(device, now));
    if (is_back)
        fallback->pause_us = 0;
    if (fallback->pause_us > 0 && now < due_at)
        return due_at;
    start_try(fallback, now);
    return NEVER;
}
