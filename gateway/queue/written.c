#include "gateway/queue/written.h"

#include "gateway/core.h"

void written_note(struct device *target, const struct pdu *write, time_us now)
{
    unsigned last = target->is_broadcast ? UNIT_COUNT - 1 : target->address;
    for (unsigned address = target->address; address <= last; address++) {
        struct device *device = target->bus->devices[address];
        if (!device)
            continue;
        cache_note_write(&device->cache, write);
        cache_note_settling(&device->cache, write, now + device->config.settle_us, now);
    }
}

static unsigned first_bit(struct span span)
{
    return span.first + (span.table == TABLE_HOLDING ? TABLE_SIZE : 0);
}

static void note_result(struct device *device, const struct pdu *write, enum write_result result,
                        time_us now)
{
    struct span span;
    if (result != WRITE_EXCEPTION)
        wear_note(&device->wear, write, now);
    if (!device->unconfirmed || !pdu_write_span(write, &span))
        return;
    for (unsigned i = 0; i < span.count; i++)
        (result == WRITE_CONFIRMED ? bit_clear : bit_set)(device->unconfirmed, first_bit(span) + i);
}

void written_inherit(struct device *device, const struct device *former)
{
    for (size_t i = 0; device->unconfirmed && former->unconfirmed && i < UNCONFIRMED_BYTES; i++)
        device->unconfirmed[i] |= former->unconfirmed[i];
}

bool written_is_certain(const struct device *device, struct span span, time_us now)
{
    for (unsigned i = 0; i < span.count; i++)
        if (bit_get(device->unconfirmed, first_bit(span) + i))
            return false;
    return now >= cache_settled_at(&device->cache, span);
}

void written_announce(const struct device *target, const struct pdu *write,
                      enum write_result result, time_us now)
{
    struct bus *bus = target->bus;
    const struct overlay *overlay = &bus->gateway->overlay;
    unsigned last = target->is_broadcast ? UNIT_COUNT - 1 : target->address;
    for (unsigned address = target->address; address <= last; address++) {
        bit_set(bus->queue.written.bits, address);
        if (!bus->devices[address])
            continue;
        note_result(bus->devices[address], write, result, now);
        if (overlay->written)
            overlay->written(overlay->context,
                             &(struct write_event){bus->devices[address], write, result, now});
    }
}
