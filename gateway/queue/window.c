#include "gateway/queue/window.h"

#include "gateway/core.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct master *master_create(struct gateway *gateway, const struct listener_config *listener,
                             const struct peer *peer, time_us now)
{
    /* Slots are left untouched until used, so an idle connection costs little resident memory. */
    struct master *master = malloc(sizeof *master);
    struct account *accounts = calloc(gateway->accounts_per_master, sizeof *accounts);
    if (!master || !accounts) {
        free(master);
        free(accounts);
        return NULL;
    }
    memset(master, 0, offsetof(struct master, slots));
    master->gateway = gateway;
    master->serial = ++gateway->masters_opened;
    master->peer = *peer;
    master->listener = *listener;
    master->opened_at = now;
    master->accounts = accounts;
    list_init(&master->in_gateway);
    list_init(&master->in_ready);
    list_init(&master->pending);
    list_init(&master->answered);
    list_init(&master->free);
    list_append(&gateway->unlisted, &master->in_gateway);
    return master;
}

struct master *master_open_inside(struct bus *home, const char *name, time_us now)
{
    static const struct listener_config no_listener = {.bus = NONE, .default_unit = NONE};
    struct peer peer = {0};
    snprintf(peer.name, sizeof peer.name, "%s", name);
    struct master *master = master_create(home->gateway, &no_listener, &peer, now);
    if (master)
        master->home = home;
    return master;
}

void master_free(struct master *master)
{
    list_remove(&master->in_gateway);
    list_remove(&master->in_ready);
    free(master->accounts);
    free(master);
}

unsigned master_room(const struct master *master)
{
    return MASTER_WINDOW - count_min(master->slots_busy, MASTER_WINDOW);
}

enum priority master_priority(const struct master *master)
{
    return master->rule ? master->rule->priority : PRIORITY_NORMAL;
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
    request->transaction = TRANSACTION_AT_FIRST;
    return request;
}

void master_free_slot(struct request *request)
{
    request->master->slots_busy--;
    list_append(&request->master->free, &request->in_master);
}

void bus_wake(struct bus *bus)
{
    list_append(&bus->gateway->ready_buses, &bus->in_ready);
}

void master_wake(struct master *master)
{
    if (master->home)
        bus_wake(master->home);
    else
        list_append(&master->gateway->ready_masters, &master->in_ready);
}

void request_finish(struct request *request, enum outcome outcome)
{
    assert(request->outcome == OUTCOME_PENDING && outcome != OUTCOME_PENDING);
    request->outcome = outcome;
    if (request->leader)
        request->transaction.first_sent_at = request->leader->transaction.first_sent_at;
    list_append(&request->master->gateway->finished, &request->in_master);
}

void request_finish_with(struct request *request, enum outcome outcome, enum exception code)
{
    pdu_make_exception(&request->reply, request->pdu.bytes[0], code);
    request_finish(request, outcome);
}

struct request *master_answer(const struct master *master)
{
    return list_empty(&master->answered)
               ? NULL
               : CONTAINER_OF(master->answered.next, struct request, in_master);
}

struct answer request_answer(const struct request *request)
{
    return (struct answer){
        .outcome = request->outcome,
        .request = &request->pdu,
        .reply = &request->reply,
        .refusal = request->refusal,
        .was_sent = request->transaction.sent,
        .lacks_values = request->write_slot != WRITE_SLOT_NONE,
        .read_failed = request->read_failed,
        .cancelled = request->cancelled,
        .barred = request->barred,
        .unheard = request->unheard,
        .asked_at = request->transaction.first_sent_at,
    };
}

bool request_pattern(const struct request *write, struct pattern *pattern)
{
    if (!pattern_of_write(&write->pdu, pattern))
        return false;
    if (write->write_slot != WRITE_SLOT_NONE)
        memcpy(pattern->mask, write->mask, span_bytes(pattern->span));
    return true;
}
