#include "gateway/control/skip.h"

#include "gateway/bus.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/stop.h"

#include <string.h>

/* A device that does not answer the read would otherwise delay every write by a timeout. */
#define REST_US (10 * SECONDS)

/* What a well-formed write of function 5, 6, 15 or 16 gives, laid out as in the reply to a read. */
static bool plain_write(const struct pdu *write, struct span *span, uint8_t data[PDU_DATA_MAX])
{
    uint8_t function = write->bytes[0];
    if (!pdu_write_span(write, span) || function > FUNCTION_WRITE_REGISTERS)
        return false;
    const uint8_t *given = write->bytes + (function == table_write_one(span->table) ? 3 : 6);
    memset(data, 0, PDU_DATA_MAX);
    span_copy(*span, data, *span, given);
    return function != FUNCTION_WRITE_COIL || word_get(given) == 0 || word_get(given) == 0xFF00;
}

/* A longer write that has a stop within it stops the motor just as well. */
static bool includes_stop(const struct device_config *config, struct span span, const uint8_t *data)
{
    for (size_t i = 0; config && i < config->stop_count; i++) {
        const struct stop *stop = &config->stops[i];
        uint8_t part[PDU_DATA_MAX] = {0};
        bool gives = span_contains(span, stop->span);
        span_copy(stop->span, part, span, data);
        for (unsigned at = 0; gives && at < span_bytes(stop->span); at++)
            gives = ((part[at] ^ stop->data[at]) & stop->mask[at]) == 0;
        if (gives)
            return true;
    }
    return false;
}

const char *skip_refusal(struct target target, const struct pdu *write)
{
    struct span span;
    uint8_t data[PDU_DATA_MAX];
    if (!plain_write(write, &span, data))
        return "its [client] section has access = ignore-writes, which takes plain writes only";
    if (!target.device)
        return NULL;
    unsigned last = target.device->is_broadcast ? UNIT_COUNT - 1 : target.device->address;
    for (unsigned address = target.device->address; address <= last; address++)
        if (includes_stop(target.device->bus->config.devices[address], span, data))
            return "its [client] section has access = ignore-writes, and a stop is never feigned";
    return NULL;
}

void skip_drop(struct request *write, struct target target, time_us now)
{
    if (write->write_slot != WRITE_SLOT_NONE) {
        write->refusal = "its [client] section has access = ignore-writes";
        master_deliver_exception(write, OUTCOME_REFUSED, EXCEPTION_ILLEGAL_FUNCTION, now);
        return;
    }
    fault_report(write->master->gateway,
                 (struct fault){.kind = FAULT_WRITE_IGNORED,
                                .master = write->master,
                                .request = &write->pdu,
                                .value = write->unit},
                 now);
    bool is_broadcast = target.device && target.device->is_broadcast;
    pdu_make_acknowledgement(&write->reply, &write->pdu);
    master_deliver(write, is_broadcast ? OUTCOME_BROADCAST : OUTCOME_REPLY, now);
}

bool skip_prepare(struct device *device, const struct device_config *config, time_us now)
{
    struct comparison *comparison = &device->comparison;
    if (config->skip_count == 0 || comparison->master)
        return true;
    comparison->rests_until = LONG_AGO;
    comparison->master = master_open_inside(device->bus, "skip_unchanged", now);
    return comparison->master != NULL;
}

void skip_free(struct comparison *comparison)
{
    if (comparison->master)
        master_close(comparison->master);
}

/* The comparison may take half of the time that the write has. */
static time_us give_up_at(const struct request *write)
{
    return write->expires_at - write->device->bus->config.max_wait_us / 2;
}

static bool may_be_skipped(const struct request *write, struct span *span,
                           uint8_t data[PDU_DATA_MAX], time_us now)
{
    const struct device *device = write->device;
    const struct device_config *config = device->bus->config.devices[device->address];
    return config && !device->is_broadcast && !write->is_stop && !write->transaction.started &&
           plain_write(&write->pdu, span, data) &&
           spans_cover(config->skip_unchanged, config->skip_count, *span) &&
           !includes_stop(config, *span, data) && now >= device_settled_at(device, *span) &&
           !stop_is_waiting(device);
}

static void drop_read(struct comparison *comparison, time_us now)
{
    struct request *read = comparison->read;
    if (!read)
        return;
    if (read->transaction.started && read->outcome != OUTCOME_REPLY)
        comparison->rests_until = now + REST_US;
    master_release(read);
    comparison->read = NULL;
}

bool skip_compares(struct request *request, time_us now)
{
    struct device *device = request->device;
    struct comparison *comparison = &device->comparison;
    struct span span;
    uint8_t data[PDU_DATA_MAX];
    if (!comparison->master || request->is_read || request->compared != COMPARED_NOT_YET)
        return false;
    drop_read(comparison, now);
    if (presence_is_offline(&device->presence) || now < comparison->rests_until ||
        now + device->config.interval_us >= give_up_at(request) ||
        master_room(comparison->master) == 0 || !may_be_skipped(request, &span, data, now))
        return false;

    struct pdu pdu;
    pdu_make_read(&pdu, span);
    struct request *read =
        master_take_slot(comparison->master, (struct submission){request->unit, NO_TAG, &pdu, now});
    read->device = device;
    read->priority = request->priority;
    read->for_write_slot = true; /* past the cache, and no older transaction answers it */
    read->transaction.has_one_try = true;
    comparison->read = read;
    comparison->epoch = device->cache.epoch;
    request->compared = COMPARED_WAITS;
    request->ready_at = NEVER;
    intake_submit(read, now);
    return true;
}

static struct request *waiting_write(const struct device *device)
{
    LIST_EACH (at, &device->bus->queue.writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->device == device && write->compared == COMPARED_WAITS)
            return write;
    }
    return NULL;
}

static bool is_unchanged(const struct request *write, const struct comparison *comparison,
                         time_us now)
{
    struct span span;
    uint8_t wanted[PDU_DATA_MAX], held[PDU_DATA_MAX] = {0};
    const struct request *read = comparison->read;
    if (read->outcome != OUTCOME_REPLY || comparison->epoch != write->device->cache.epoch ||
        !may_be_skipped(write, &span, wanted, now) || !pdu_holds(&read->reply, span))
        return false;
    span_copy(span, held, span, read->reply.bytes + 2); /* without the bits that pad it */
    return memcmp(wanted, held, span_bytes(span)) == 0;
}

time_us skip_step(struct device *device, time_us now)
{
    struct comparison *comparison = &device->comparison;
    if (!comparison->read)
        return NEVER;
    struct request *write = waiting_write(device);
    if (write && comparison->read->outcome == OUTCOME_PENDING && now < give_up_at(write) &&
        !stop_is_waiting(device))
        return give_up_at(write);

    bool skips = write && is_unchanged(write, comparison, now);
    drop_read(comparison, now);
    if (skips) {
        comparison->skipped++;
        cache_note_write(&device->cache, &write->pdu); /* it may hold an older value still */
        pdu_make_acknowledgement(&write->reply, &write->pdu);
        queue_finish(write, OUTCOME_REPLY, now);
    } else if (write) {
        write->compared = COMPARED_DONE;
        write->ready_at = LONG_AGO;
    }
    return NEVER;
}
