#include "gateway/control/skip.h"

#include "gateway/bus.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/stop.h"
#include "gateway/queue/written.h"

#include <stdlib.h>

/* A device that does not answer the read would otherwise delay every write by a timeout. */
#define REST_US (10 * SECONDS)

/* Takes the pattern of a well-formed write of function 5, 6, 15 or 16. */
static bool plain_write(const struct pdu *write, struct pattern *pattern)
{
    uint8_t function = write->bytes[0];
    if (function > FUNCTION_WRITE_REGISTERS || !pattern_of_write(write, pattern))
        return false;
    unsigned value = word_get(write->bytes + 3);
    return function != FUNCTION_WRITE_COIL || value == 0 || value == 0xFF00;
}

/* A longer write that has a stop within it stops the motor just as well. */
static bool includes_stop(const struct device *target, const struct pattern *write)
{
    for (unsigned address = target->address; address <= device_last_reached(target); address++) {
        const struct device_config *config = target->bus->config.devices[address];
        for (size_t i = 0; config && i < config->stop_count; i++)
            if (pattern_gives(write, &config->stops[i]))
                return true;
    }
    return false;
}

const char *skip_refusal(struct target target, const struct pdu *write)
{
    struct pattern pattern;
    if (!plain_write(write, &pattern))
        return "its [client] section has access = ignore-writes, which takes plain writes only";
    if (target.device && includes_stop(target.device, &pattern))
        return "its [client] section has access = ignore-writes, and a stop is never feigned";
    return NULL;
}

void skip_drop(struct request *write, struct target target, time_us now)
{
    if (write->write_slot != WRITE_SLOT_NONE) {
        write->refusal = "its [client] section has access = ignore-writes";
        request_finish_with(write, OUTCOME_REFUSED, EXCEPTION_ILLEGAL_FUNCTION);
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
    request_finish(write, is_broadcast ? OUTCOME_BROADCAST : OUTCOME_REPLY);
}

bool skip_prepare(struct device *device, const struct device_config *config, time_us now)
{
    struct comparison *comparison = &device->comparison;
    if (config->skip_count == 0 || comparison->master)
        return true;
    if (!device->unconfirmed && !(device->unconfirmed = calloc(1, UNCONFIRMED_BYTES)))
        return false;
    comparison->rests_until = LONG_AGO;
    comparison->master = master_open_inside(device->bus, "skip_unchanged", now);
    return comparison->master != NULL;
}

void skip_free(struct comparison *comparison)
{
    if (comparison->master)
        master_free(comparison->master);
}

static bool is_in_range(const struct request *write, struct pattern *pattern)
{
    const struct device *device = write->device;
    const struct device_config *config = device->bus->config.devices[device->address];
    return config && config->skip_count > 0 && !device->is_broadcast && !write->is_stop &&
           plain_write(&write->pdu, pattern) &&
           spans_cover(config->skip_unchanged, config->skip_count, pattern->span);
}

void skip_note_arrival(struct request *request)
{
    struct pattern pattern;
    request->is_compared = !request->is_read && is_in_range(request, &pattern);
}

/* The comparison may take half of the time that the write has. */
static time_us give_up_at(const struct request *write)
{
    return write->expires_at - write->device->bus->config.max_wait_us / 2;
}

static bool may_be_skipped(const struct request *write, struct pattern *pattern, time_us now)
{
    const struct device *device = write->device;
    return is_in_range(write, pattern) && !includes_stop(device, pattern) &&
           written_is_certain(device, pattern->span, now) && !stop_is_waiting(device, now);
}

static void drop_read(struct comparison *comparison, time_us now)
{
    struct request *read = comparison->read;
    if (!read)
        return;
    if (read->transaction.started && read->outcome != OUTCOME_REPLY)
        comparison->rests_until = now + REST_US;
    queue_release(read);
    comparison->read = NULL;
}

static bool is_worth_a_read(const struct device *device, const struct request *write, time_us now)
{
    const struct comparison *comparison = &device->comparison;
    return !presence_is_offline(&device->presence) && now >= comparison->rests_until &&
           now + device->config.interval_us < give_up_at(write) &&
           master_room(comparison->master) > 0;
}

static void start_read(struct comparison *comparison, const struct request *write, struct span span,
                       time_us now)
{
    struct pdu pdu;
    pdu_make_read(&pdu, span);
    struct request *read =
        master_take_slot(comparison->master, (struct submission){write->unit, NO_TAG, &pdu, now});
    read->device = write->device;
    read->priority = write->priority;
    read->for_write_slot = true; /* past the cache, and no older transaction answers it */
    read->transaction.has_one_try = true;
    comparison->read = read;
    comparison->arrival = write->standing.node.order;
    comparison->epoch = write->device->cache.epoch;
    intake_submit(read, now);
}

/* Returns the write to the device that nothing but its comparison keeps from the line, or NULL. */
static struct request *waiting_write(const struct device *device)
{
    LIST_EACH (at, &device->bus->queue.writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->device == device)
            return write->is_compared && write->write_slot == WRITE_SLOT_NONE &&
                           queue_first_needed(write) == write
                       ? write
                       : NULL;
    }
    return NULL;
}

static bool shows(const struct comparison *comparison, const struct pattern *wanted)
{
    const struct request *read = comparison->read;
    if (!read || read->outcome != OUTCOME_REPLY || comparison->epoch != read->device->cache.epoch ||
        !pdu_holds(&read->reply, wanted->span))
        return false;
    struct pattern held = pattern_whole(wanted->span, read->reply.bytes + 2);
    return pattern_gives(&held, wanted);
}

time_us skip_step(struct device *device, time_us now)
{
    struct comparison *comparison = &device->comparison;
    struct request *write = comparison->master ? waiting_write(device) : NULL;
    struct pattern pattern;
    if (write && write->standing.node.order != comparison->arrival)
        drop_read(comparison, now); /* It was for a write that has failed. */
    bool may_skip = write && may_be_skipped(write, &pattern, now);
    if (may_skip && !comparison->read && is_worth_a_read(device, write, now))
        start_read(comparison, write, pattern.span, now);
    if (may_skip && comparison->read && comparison->read->outcome == OUTCOME_PENDING &&
        now < give_up_at(write))
        return give_up_at(write);

    bool skips = may_skip && shows(comparison, &pattern);
    drop_read(comparison, now);
    if (skips) {
        comparison->skipped++;
        cache_note_write(&device->cache, &write->pdu); /* it may hold an older value still */
        pdu_make_acknowledgement(&write->reply, &write->pdu);
        queue_finish(write, OUTCOME_REPLY, now);
    } else if (write) {
        write->is_compared = false;
    }
    return NEVER;
}
