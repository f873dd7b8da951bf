#include "gateway/queue/stop.h"

#include "gateway/bus.h"

#include <assert.h>

/* The byte at `index` of the data that a well-formed write gives, and which of its bits it sets. */
static uint8_t byte_written(const struct pdu *write, unsigned index, uint8_t *given)
{
    const uint8_t *bytes = write->bytes;
    *given = 0xFF;
    switch (bytes[0]) {
    case FUNCTION_WRITE_COIL:
        return word_get(bytes + 3) != 0;
    case FUNCTION_WRITE_REGISTER:
        return bytes[3 + index];
    case FUNCTION_MASK_WRITE:
        *given = (uint8_t)~bytes[3 + index];
        return bytes[5 + index];
    case FUNCTION_READ_WRITE:
        return bytes[10 + index];
    default:
        return bytes[6 + index];
    }
}

static bool gives(const struct pdu *write, const struct stop *stop)
{
    for (unsigned i = 0; i < span_bytes(stop->span); i++) {
        uint8_t given, byte = byte_written(write, i, &given);
        if (((byte ^ stop->data[i]) | ~given) & stop->mask[i])
            return false;
    }
    return true;
}

bool stop_matches(const struct device *device, const struct pdu *write)
{
    const struct device_config *config = device->bus->config.devices[device->address];
    struct span span;
    if (!config || config->stop_count == 0 || !pdu_write_span(write, &span))
        return false;
    for (size_t i = 0; i < config->stop_count; i++)
        if (span_equal(span, config->stops[i].span) && gives(write, &config->stops[i]))
            return true;
    return false;
}

/* A broadcast may stop some devices of its bus and mean something else to others. */
static bool cancels_slot(const struct request *write, const struct request *slot)
{
    if (!queue_same_destination(write, slot))
        return false;
    return write->is_stop || (write->device->is_broadcast && write->write_slot == WRITE_SLOT_NONE &&
                              stop_matches(slot->device, &write->pdu));
}

void stop_clear_way(struct request *write, time_us now)
{
    assert(!list_empty(&write->in_writes));
    const struct queue *queue = &write->device->bus->queue;
    if (write->write_slot == WRITE_SLOT_NONE && stop_matches(write->device, &write->pdu))
        write->is_stop = true;
    for (struct link *at = queue->writes.next; queue->write_slots > 0 && at != &write->in_writes;) {
        struct request *slot = CONTAINER_OF(at, struct request, in_writes);
        at = at->next;
        if (slot->write_slot != WRITE_SLOT_NONE && !slot->is_stop && cancels_slot(write, slot)) {
            slot->cancelled = true;
            queue_fail(slot, EXCEPTION_BUSY, now);
        }
    }
}

bool stop_is_for(const struct request *write, const struct device *device)
{
    if (write->is_stop && (write->device == device || write->write_slot != WRITE_SLOT_NONE))
        return true;
    return write->write_slot == WRITE_SLOT_NONE && stop_matches(device, &write->pdu);
}

bool stop_is_waiting(const struct device *device)
{
    LIST_EACH (at, &device->bus->queue.writes) {
        const struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->device != device && !write->device->is_broadcast)
            continue;
        if (stop_is_for(write, device))
            return true;
    }
    return false;
}

bool stop_is_waiting_on(const struct bus *bus)
{
    LIST_EACH (at, &bus->queue.writes) {
        const struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->is_stop)
            return true;
        for (unsigned address = 1; write->device->is_broadcast && address < UNIT_COUNT; address++)
            if (bus->devices[address] && stop_is_for(write, bus->devices[address]))
                return true;
    }
    return false;
}
