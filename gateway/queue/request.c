/* A master's slots: how a request is born, answered and freed. Nothing here knows of queues. */
#include "gateway/core.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

void master_free(struct master *master)
{
    list_remove(&master->in_gateway);
    list_remove(&master->in_ready);
    free(master->accounts);
    free(master);
}

struct request *master_take_slot(struct master *master, struct submission submission)
{
    assert(master->slots_busy < COUNT_OF(master->slots));
    assert(submission.pdu->length > 0);
    struct link *spare = list_take(&master->free);
    struct request *request = spare ? CONTAINER_OF(spare, struct request, in_master)
                                    : &master->slots[master->slots_touched++];
    master->slots_busy++;
    memset(request, 0, offsetof(struct request, pdu));
    request->master = master;
    request->unit = submission.unit;
    request->tag = submission.tag;
    request->arrived_at = submission.arrived_at;
    request->ready_at = LONG_AGO;
    request->is_read = pdu_is_read(submission.pdu);
    request->priority =
        master->background && request->is_read ? PRIORITY_LOW : master_priority(master);
    pdu_set(&request->pdu, submission.pdu->bytes, submission.pdu->length);
    request->reply.length = 0;
    list_init(&request->in_master);
    list_init(&request->in_queue);
    list_init(&request->in_reads);
    list_init(&request->in_writes);
    list_init(&request->riders);
    list_append(&master->pending, &request->in_master);
    transaction_init(&request->transaction);
    return request;
}

void master_free_slot(struct request *request)
{
    request->master->slots_busy--;
    list_append(&request->master->free, &request->in_master);
}

void master_wake(struct master *master)
{
    if (master->home)
        bus_wake(master->home);
    else
        list_append(&master->gateway->ready_masters, &master->in_ready);
}

static void tell_overlay(const struct request *request)
{
    const struct overlay *overlay = &request->master->gateway->overlay;
    struct span span;
    if (overlay->read && request->outcome == OUTCOME_REPLY && pdu_read_span(&request->pdu, &span) &&
        pdu_holds(&request->reply, span))
        overlay->read(overlay->context,
                      &(struct read_event){request->device, span, request->reply.bytes + 2,
                                           request->transaction.first_sent_at});
}

void master_deliver(struct request *request, enum outcome outcome, time_us now)
{
    struct master *master = request->master;
    assert(request->outcome == OUTCOME_PENDING && outcome != OUTCOME_PENDING);
    request->outcome = outcome;
    if (request->leader)
        request->transaction.first_sent_at = request->leader->transaction.first_sent_at;
    if (request->device && !request->transaction.is_refresh)
        histogram_add(&request->device->bus->answer_times, now - request->arrived_at);
    if (request->device) {
        record_note_answer(&request->device->record, request, now);
        tell_overlay(request);
    }
    if (!request->abandoned) {
        list_append(&master->answered, &request->in_master);
        master_wake(master);
        return;
    }
    master_free_slot(request);
    if (master->closed && master->slots_busy == 0)
        master_free(master);
}

void master_deliver_exception(struct request *request, enum outcome outcome, enum exception code,
                              time_us now)
{
    pdu_make_exception(&request->reply, request->pdu.bytes[0], code);
    master_deliver(request, outcome, now);
}

struct answer request_answer(const struct request *request)
{
    return (struct answer){
        request->outcome,   &request->pdu,   &request->reply,  request->refusal,
        request->cancelled, request->barred, request->unheard, request->transaction.first_sent_at};
}
