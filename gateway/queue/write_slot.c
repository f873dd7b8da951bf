#include "gateway/queue/write_slot.h"

#include "gateway/core.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"

#include <assert.h>
#include <string.h>

static void set_pattern(struct request *write, const struct pattern *pattern)
{
    pdu_make_write(&write->pdu, write->pdu.bytes[0], pattern->span, pattern->data);
    memcpy(write->mask, pattern->mask, span_bytes(pattern->span));
}

struct request *chain_take_write(struct master *master, struct chain chain, size_t index,
                                 const struct request *previous, int32_t tag, time_us now)
{
    bool takes_slot = chain.awaits_values;
    for (size_t i = 0; i < chain.count; i++)
        takes_slot |= !pattern_is_whole(&chain.writes[i].pattern);
    const struct pdu function = {1, {chain.writes[index].function}};
    struct request *write =
        master_take_slot(master, (struct submission){chain.unit, tag, &function, now});
    set_pattern(write, &chain.writes[index].pattern);
    write->chained = index > 0;
    write->followed = index + 1 < chain.count;
    write->write_slot = takes_slot ? WRITE_SLOT_WAITING : WRITE_SLOT_NONE;
    write->awaits_values = chain.awaits_values;
    if (previous && previous->outcome != OUTCOME_PENDING && !request_succeeded(previous))
        request_finish_with(write, OUTCOME_FAILED, EXCEPTION_BUSY);
    return write;
}

bool write_slot_has_turn(const struct request *slot)
{
    return slot->outcome == OUTCOME_PENDING && slot->write_slot == WRITE_SLOT_HAS_TURN &&
           slot->awaits_values;
}

/* The wait for `span` to settle does not count towards max_wait. A stop waits for half of max_wait
 * at most. */
static struct request *submit_read(struct request *slot, struct span span, bool skips_settle,
                                   time_us now)
{
    struct device *device = slot->device;
    time_us max_wait_us = device->bus->config.max_wait_us;
    struct pdu pdu;
    pdu_make_read(&pdu, span);
    struct request *read = master_take_slot(
        slot->master, (struct submission){slot->unit, NO_TAG, &pdu, slot->arrived_at});
    read->for_write_slot = true;
    read->is_stop = slot->is_stop;
    read->priority = slot->priority;
    read->skips_settle = skips_settle;
    if (device->is_broadcast) {
        request_finish_with(read, OUTCOME_FAILED, EXCEPTION_NO_PATH);
        return read;
    }
    read->device = device;
    if (!skips_settle)
        read->ready_at = time_min(cache_settled_at(&device->cache, span),
                                  slot->is_stop ? slot->arrived_at + max_wait_us / 2 : NEVER);
    meter_add(&slot->master->requests, 1, now);
    meter_add(&slot->master->gateway->requests, 1, now);
    intake_submit(read, now);
    if (read->ready_at > now)
        queue_set_expiry(slot, slot->expires_at + (read->ready_at - now));
    if (read->outcome == OUTCOME_PENDING)
        queue_set_expiry(read, slot->expires_at);
    return read;
}

struct request *write_slot_read(struct request *slot, struct span span, time_us now)
{
    assert(write_slot_has_turn(slot));
    struct request *read = submit_read(slot, span, false, now);
    bus_wake(slot->device->bus); /* Its step delivers the read, if that has failed at once. */
    return read;
}

/* Returns the addresses of the chain's first write that has open bits, or a count of 0. */
static struct span first_open(const struct request *slot)
{
    struct pattern pattern;
    for (const struct request *write = slot; write; write = queue_next_in_chain(write))
        if (request_pattern(write, &pattern) && !pattern_is_whole(&pattern))
            return pattern.span;
    return (struct span){0};
}

/* Once no bit is open, the chain becomes ordinary writes. */
static void move_on(struct request *slot)
{
    bus_wake(slot->device->bus);
    if (first_open(slot).count > 0)
        return;
    for (struct request *write = slot; write; write = queue_next_in_chain(write))
        queue_fill_write_slot(write);
}

void write_slot_fill(struct request *slot, const struct partial_write *writes)
{
    assert(slot->outcome == OUTCOME_PENDING && slot->awaits_values);
    for (struct request *write = slot; write; write = queue_next_in_chain(write), writes++) {
        struct pattern former;
        /* The access rules and the owner have judged the write by what was known of it. */
        if (request_pattern(write, &former))
            assert(span_equal(writes->pattern.span, former.span) &&
                   pattern_gives(&writes->pattern, &former));
        set_pattern(write, &writes->pattern);
        write->awaits_values = false;
    }
    move_on(slot);
}

static struct request *pending_read(const struct master *master)
{
    struct request *last = CONTAINER_OF(master->pending.previous, struct request, in_master);
    return !list_empty(&master->pending) && last->for_write_slot ? last : NULL;
}

static bool recall(const struct device *device, struct span span, uint8_t data[PDU_DATA_MAX])
{
    const struct overlay *overlay = &device->bus->gateway->overlay;
    return overlay->recall && overlay->recall(overlay->context, device, span, data);
}

/* If the word was written lately, it is first read without waiting for `settle`. A word that
 * already shows what was last written has settled. That spares the writes behind this one the whole
 * wait, as when a PLC repeats its control word. */
static void read_open_bits(struct request *slot, time_us now)
{
    struct span span = first_open(slot);
    uint8_t written[PDU_DATA_MAX];
    bool looks_first = !slot->saw_old_value && now < cache_settled_at(&slot->device->cache, span) &&
                       recall(slot->device, span, written);
    submit_read(slot, span, looks_first, now)->slot = slot;
}

void write_slots_step(struct bus *bus, time_us now)
{
    if (bus->queue.write_slots == 0)
        return;
    LIST_EACH (at, &bus->queue.writes) {
        struct request *slot = CONTAINER_OF(at, struct request, in_writes);
        if (slot->write_slot == WRITE_SLOT_HAS_TURN && !slot->awaits_values &&
            !pending_read(slot->master))
            read_open_bits(slot, now);
    }
}

static bool shows_last_write(const struct device *device, struct span span, const uint8_t *data)
{
    uint8_t written[PDU_DATA_MAX];
    return recall(device, span, written) && memcmp(data, written, span_bytes(span)) == 0;
}

void write_slot_take_read(const struct request *read, time_us now)
{
    struct request *slot = read->slot;
    struct span span = first_open(slot);
    if (!pdu_holds(&read->reply, span)) {
        slot->read_failed = true;
        pdu_set(&slot->reply, read->reply.bytes, read->reply.length);
        queue_finish(slot, read->outcome, now);
        return;
    }
    const uint8_t *data = read->reply.bytes + 2;
    bool is_old = read->skips_settle && !shows_last_write(slot->device, span, data);
    slot->saw_old_value |= is_old;
    /* If anything was written during the read, the bits stay open and are read again. Only another
     * master on the line itself can have done that. */
    if (!is_old && read->transaction.cache_epoch == slot->device->cache.epoch) {
        struct pattern held = pattern_whole(span, data), pattern;
        for (struct request *write = slot; write && request_pattern(write, &pattern);
             write = queue_next_in_chain(write)) {
            pattern_fill(&pattern, &held);
            set_pattern(write, &pattern);
        }
    }
    move_on(slot);
}

void write_slot_drop_read(const struct request *slot)
{
    struct request *read = pending_read(slot->master);
    if (read && read->slot == slot) {
        read->slot = NULL;
        queue_release(read);
    }
}
