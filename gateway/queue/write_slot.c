/* What a master does with its slot in a device's order of writes. gateway.h gives the rules. */
#include "gateway/control/owner.h"
#include "gateway/core.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/stop.h"

#include <assert.h>
#include <string.h>

bool write_slot_has_turn(const struct request *slot)
{
    return slot->outcome == OUTCOME_PENDING && slot->write_slot == WRITE_SLOT_HAS_TURN;
}

struct request *write_slot_read(struct request *slot, struct span span, bool at_once, time_us now)
{
    assert(write_slot_has_turn(slot));
    struct device *device = slot->device;
    struct pdu pdu;
    pdu_make_read(&pdu, span);
    struct request *read = master_take_slot(
        slot->master, (struct submission){slot->unit, NO_TAG, &pdu, slot->arrived_at});
    read->for_write_slot = true;
    read->is_stop = slot->is_stop;
    if (device->is_broadcast) {
        master_deliver_exception(read, OUTCOME_FAILED, EXCEPTION_NO_PATH, now);
        return read;
    }
    read->device = device;
    if (!at_once)
        read->ready_at = device_settled_at(device, span);
    if (slot->is_stop)
        read->ready_at =
            time_min(read->ready_at, slot->arrived_at + device->bus->config.max_wait_us / 2);
    meter_add(&slot->master->requests, 1, now);
    meter_add(&slot->master->gateway->requests, 1, now);
    intake_submit(read, now);
    return read;
}

void write_slot_fill(struct request *slot, const struct pdu *writes, time_us now)
{
    assert(list_empty(&slot->master->answered));
    for (struct request *write = slot;; writes++) {
        assert(write->outcome == OUTCOME_PENDING && write->write_slot != WRITE_SLOT_NONE);
        /* The access rules have seen the function and the addresses. */
        assert(writes->length == write->pdu.length &&
               memcmp(writes->bytes, write->pdu.bytes, 3) == 0);
        pdu_set(&write->pdu, writes->bytes, writes->length);
        queue_fill_write_slot(write);
        stop_clear_way(write, now);
        if (!write->followed)
            break;
        write = CONTAINER_OF(write->in_master.next, struct request, in_master);
    }
    bus_wake(slot->device->bus);
    owner_note_filled(slot, now);
}
