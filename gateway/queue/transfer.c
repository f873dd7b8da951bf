#include "gateway/queue/transfer.h"

#include "gateway/bus.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/write_slot.h"

static bool has_same_device(const struct bus_config *config, const struct device *device)
{
    return !config->listens && config->devices[device->address] &&
           device->is_broadcast == (config->broadcast && device->address == 0);
}

void transfer_take_stops(struct link *stops, struct bus *from, struct bus *to,
                         const struct bus_config *config)
{
    const struct master *previous = NULL;
    LIST_EACH (at, &from->queue.writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (!write->is_stop || write->transaction.sent || write->master->home ||
            !has_same_device(config, write->device))
            continue;
        /* Where a chain has begun on the old port, its rest becomes a chain of its own. */
        write->chained &= write->master == previous;
        previous = write->master;
        queue_remove(write);
        write_slot_drop_read(write);
        write->device = to->devices[write->device->address];
        write->standing = (struct standing){0};
        write->transaction = TRANSACTION_AT_FIRST;
        if (write->write_slot == WRITE_SLOT_HAS_TURN)
            write->write_slot = WRITE_SLOT_WAITING;
        list_append(stops, &write->in_writes);
    }
}

void transfer_submit_stops(struct link *stops, time_us now)
{
    const struct request *previous = NULL;
    for (struct link *link; (link = list_take(stops));) {
        struct request *stop = CONTAINER_OF(link, struct request, in_writes);
        stop->arrived_at = now; /* The new port needs time to open. */
        if (stop->chained && previous && previous->outcome != OUTCOME_PENDING)
            request_finish_with(stop, OUTCOME_FAILED, EXCEPTION_BUSY);
        else
            intake_submit(stop, now);
        previous = stop;
    }
}
