#include "gateway/master/deliver.h"

#include "gateway/control/control.h"
#include "gateway/core.h"
#include "gateway/queue/write_slot.h"
#include "gateway/queue/written.h"

static void tell_of_read(const struct request *read)
{
    const struct overlay *overlay = &read->master->gateway->overlay;
    struct span span;
    if (overlay->read && read->outcome == OUTCOME_REPLY && pdu_read_span(&read->pdu, &span) &&
        pdu_holds(&read->reply, span))
        overlay->read(overlay->context,
                      &(struct read_event){read->device, span, read->reply.bytes + 2,
                                           read->transaction.first_sent_at});
}

static enum write_result result_of(const struct request *write)
{
    if (write->outcome != OUTCOME_REPLY)
        return WRITE_UNCERTAIN;
    return pdu_is_exception(&write->reply) ? WRITE_EXCEPTION : WRITE_CONFIRMED;
}

static void tell_device(const struct request *request, time_us now)
{
    struct device *device = request->device;
    if (!request->transaction.is_refresh)
        histogram_add(&device->bus->answer_times, now - request->arrived_at);
    record_note_answer(&device->record, request, now);
    if (request->is_read)
        tell_of_read(request);
    else if (request->transaction.sent)
        written_announce(device, &request->pdu, result_of(request), now);
    control_note_end(request, now);
}

static void tell_observer(const struct request *write)
{
    const struct observer *observer = &write->master->gateway->observer;
    struct answer answer = request_answer(write);
    if (observer->write)
        observer->write(observer->context, write->master, write->unit, &answer);
}

static void hand_over(struct request *request)
{
    struct master *master = request->master;
    if (!request->abandoned && !request->slot) {
        list_append(&master->answered, &request->in_master);
        master_wake(master);
        return;
    }
    master_free_slot(request);
    if (master->closed && master->slots_busy == 0)
        master_free(master);
}

void deliver_finished(struct gateway *gateway, time_us now)
{
    for (struct link *link; (link = list_take(&gateway->finished));) {
        struct request *request = CONTAINER_OF(link, struct request, in_master);
        if (request->device && !request->master->surveyed)
            tell_device(request, now);
        if (!request->is_read)
            tell_observer(request);
        if (request->write_slot != WRITE_SLOT_NONE)
            write_slot_drop_read(request);
        if (request->slot && request->slot->outcome == OUTCOME_PENDING)
            write_slot_take_read(request, now);
        hand_over(request);
    }
}
