#include "gateway/control/fallback.h"

#include "gateway/bus.h"
#include "gateway/modbus/names.h"
#include "gateway/queue/intake.h"

/* The pause between tries doubles, so that a dead device does not take the line from others. */
#define PAUSE_MIN_US (50 * MILLISECONDS)
#define PAUSE_MAX_US (1 * SECONDS)

bool fallback_init(struct fallback *fallback, struct device *device, time_us now)
{
    fallback->device = device;
    fallback->master = master_open_inside(device->bus, "on_owner_lost", now);
    return fallback->master != NULL;
}

void fallback_free(struct fallback *fallback)
{
    master_close(fallback->master);
}

static void end_try(struct fallback *fallback, time_us now)
{
    struct link *pending = &fallback->master->pending;
    bool has_begun =
        fallback->state == FALLBACK_QUEUED &&
        (fallback->slot->outcome != OUTCOME_PENDING || fallback->slot->transaction.sent);
    if (fallback->state == FALLBACK_IDLE || fallback->state == FALLBACK_ENDING)
        return;
    fallback->state = FALLBACK_ENDING;
    if (has_begun)
        return;
    LIST_EACH (at, pending) {
        struct request *request = CONTAINER_OF(at, struct request, in_master);
        if (!request->is_read)
            queue_fail(request, EXCEPTION_BUSY, now);
    }
    bus_wake(fallback->device->bus);
}

void fallback_configure(struct fallback *fallback, const struct ownership_config *config,
                        time_us now)
{
    fallback->config = config && config->on_lost_count > 0 ? config : NULL;
    fallback->owed &= fallback->config != NULL;
    if (!fallback->owed || fallback->state == FALLBACK_PREPARING)
        end_try(fallback, now);
}

bool fallback_begin(struct fallback *fallback, time_us now)
{
    fallback->owed = fallback->config != NULL;
    fallback->retry_at = now;
    fallback->pause_us = PAUSE_MIN_US;
    return fallback->owed;
}

static void conclude(struct fallback *fallback, struct fault fault, time_us now)
{
    fallback->owed = false;
    device_report(fallback->device, fault, now);
}

void fallback_call_off(struct fallback *fallback, time_us now)
{
    if (!fallback->owed)
        return;
    end_try(fallback, now);
    conclude(fallback,
             (struct fault){.kind = FAULT_FALLBACK_OVER,
                            .detail = "is no longer tried: a listed client has written"},
             now);
}

static void start_try(struct fallback *fallback, time_us now)
{
    const struct ownership_config *config = fallback->config;
    struct device *device = fallback->device;
    fallback->state = FALLBACK_PREPARING;
    fallback->prepared = 0;
    for (size_t i = 0; i < config->on_lost_count; i++) {
        fallback->writes[i] = config->on_lost[i].pdu;
        struct request *write = master_take_slot(
            fallback->master, (struct submission){config->unit, NO_TAG, &fallback->writes[i], now});
        write->device = device;
        write->priority = PRIORITY_HIGH;
        write->write_slot = WRITE_SLOT_WAITING;
        write->is_stop = true;
        write->chained = i > 0;
        write->followed = i + 1 < config->on_lost_count;
        if (i == 0)
            fallback->slot = write;
        intake_submit(write, now);
    }
}

/* These say "not now" or "not there", and all others "no". */
static bool is_refusal(const struct request *request)
{
    uint8_t code = pdu_exception(&request->reply);
    if (request->outcome == OUTCOME_FAILED || pdu_says_unreachable(&request->reply))
        return false;
    return code != EXCEPTION_BUSY && code != EXCEPTION_ACKNOWLEDGE;
}

static void take_failure(struct fallback *fallback, const struct request *request, time_us now)
{
    end_try(fallback, now);
    if (is_refusal(request)) {
        char reply[PDU_DESCRIPTION_MAX];
        pdu_describe_reply(&request->reply, reply);
        conclude(fallback,
                 (struct fault){
                     .kind = FAULT_FALLBACK_REFUSED, .request = &request->pdu, .detail = reply},
                 now);
        return;
    }
    fallback->retry_at = now + fallback->pause_us;
    fallback->pause_us = time_min(2 * fallback->pause_us, PAUSE_MAX_US);
}

/* False unless the reply holds the words that the next write needs. */
static bool take_words(struct fallback *fallback, const struct pdu *reply)
{
    const struct fallback_write *planned = &fallback->config->on_lost[fallback->prepared];
    if (!pdu_holds(reply, planned->read))
        return false;
    uint8_t *bytes = fallback->writes[fallback->prepared++].bytes + planned->read_at;
    for (unsigned i = 0; i < span_bytes(planned->read); i++)
        bytes[i] |= reply->bytes[2 + i] & planned->kept[i];
    return true;
}

static void take_answer(struct fallback *fallback, const struct request *request, time_us now)
{
    if (fallback->state == FALLBACK_ENDING)
        return;
    if (request->is_read ? !take_words(fallback, &request->reply) : !request_succeeded(request)) {
        take_failure(fallback, request, now);
    } else if (!request->is_read && !request->followed) {
        fallback->state = FALLBACK_ENDING;
        conclude(fallback,
                 (struct fault){.kind = FAULT_FALLBACK_OVER, .detail = "has been acknowledged"},
                 now);
    }
}

static bool is_reading(const struct fallback *fallback)
{
    return fallback->master->slots_busy > fallback->config->on_lost_count;
}

static void prepare(struct fallback *fallback, time_us now)
{
    const struct ownership_config *config = fallback->config;
    while (fallback->prepared < config->on_lost_count &&
           config->on_lost[fallback->prepared].read.count == 0)
        fallback->prepared++;
    if (fallback->prepared == config->on_lost_count) {
        fallback->state = FALLBACK_QUEUED;
        write_slot_fill(fallback->slot, fallback->writes, now);
    } else if (write_slot_has_turn(fallback->slot) && !is_reading(fallback)) {
        write_slot_read(fallback->slot, config->on_lost[fallback->prepared].read, false, now);
    }
}

time_us fallback_step(struct fallback *fallback, time_us now)
{
    struct master *master = fallback->master;
    for (struct request *request; (request = master_answer(master)); master_release(request))
        take_answer(fallback, request, now);
    if (master->slots_busy == 0)
        fallback->state = FALLBACK_IDLE;

    if (fallback->state == FALLBACK_IDLE && fallback->owed && now >= fallback->retry_at)
        start_try(fallback, now);
    if (fallback->state == FALLBACK_PREPARING && !master_answer(master))
        prepare(fallback, now);
    return fallback->state == FALLBACK_IDLE && fallback->owed ? fallback->retry_at : NEVER;
}
