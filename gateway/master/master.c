#include "gateway/master/master.h"

#include "gateway/control/owner.h"
#include "gateway/control/skip.h"
#include "gateway/core.h"
#include "gateway/diagnosis/status_unit.h"
#include "gateway/master/access.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/queue.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct master *master_open(struct gateway *gateway, const struct listener_config *listener,
                           const struct peer *peer, void *context, time_us now)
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
    master->context = context;
    master->peer = *peer;
    master->listener = *listener;
    master->opened_at = now;
    master->accounts = accounts;
    master->rule = context ? access_match(gateway->config, master) : NULL;
    list_init(&master->in_gateway);
    list_init(&master->in_ready);
    list_init(&master->pending);
    list_init(&master->answered);
    list_init(&master->free);
    list_append(context ? &gateway->masters : &gateway->unlisted, &master->in_gateway);
    gateway->master_count += context != NULL;
    return master;
}

struct master *master_open_poller(struct gateway *gateway, void *context, time_us now)
{
    struct listener_config listener = {.bus = NONE, .default_unit = NONE};
    memset(listener.units.bits, 0xFF, sizeof listener.units.bits);
    struct master *master =
        master_open(gateway, &listener, &(struct peer){.name = "poll"}, NULL, now);
    if (master) {
        master->context = context;
        master->is_poller = master->background = true;
    }
    return master;
}

struct master *master_open_inside(struct bus *home, const char *name, time_us now)
{
    static const struct listener_config no_listener = {.bus = NONE, .default_unit = NONE};
    struct peer peer = {0};
    snprintf(peer.name, sizeof peer.name, "%s", name);
    struct master *master = master_open(home->gateway, &no_listener, &peer, NULL, now);
    if (master)
        master->home = home;
    return master;
}

void master_close(struct master *master)
{
    struct gateway *gateway = master->gateway;
    gateway->master_count -= master->context && !master->is_poller;
    master->context = NULL;
    master->rule = NULL;
    list_append(&gateway->unlisted, &master->in_gateway);
    LIST_EACH (at, &master->answered)
        master_release(CONTAINER_OF(at, struct request, in_master));
    LIST_EACH (at, &master->pending) {
        struct request *request = CONTAINER_OF(at, struct request, in_master);
        if (!request->abandoned)
            master_release(request);
    }
    list_remove(&master->in_ready);
    master->closed = true;
    if (master->slots_busy == 0)
        master_free(master);
}

unsigned master_room(const struct master *master)
{
    return MASTER_WINDOW - count_min(master->slots_busy, MASTER_WINDOW);
}

enum priority master_priority(const struct master *master)
{
    return master->rule ? master->rule->priority : PRIORITY_NORMAL;
}

void master_set_background(struct master *master)
{
    master->background = true;
}

const char *master_refusal(const struct master *master, uint8_t unit, const struct pdu *pdu)
{
    return access_refusal(master, route_find(master, unit), pdu);
}

bool master_is_ignored(const struct master *master)
{
    return master->rule && master->rule->ignores_writes;
}

bool master_is_shut_out(const struct master *master)
{
    return !master->rule && !master->is_poller && master->gateway->config->client_count > 0;
}

static void turn_away(struct request *request, struct fault fault, enum exception code, time_us now)
{
    fault.master = request->master;
    fault.request = request_shown(request);
    fault.value = request->unit;
    fault_report(request->master->gateway, fault, now);
    master_deliver_exception(request, code == EXCEPTION_NO_PATH ? OUTCOME_FAILED : OUTCOME_REFUSED,
                             code, now);
}

/* The status unit and virtual units answer at once, so they keep no write slots. */
static void answer_locally(struct request *request, uint8_t unit, time_us now)
{
    const struct gateway *gateway = request->master->gateway;
    const struct overlay *overlay = &gateway->overlay;
    if (request->write_slot != WRITE_SLOT_NONE) {
        pdu_make_exception(&request->reply, request->pdu.bytes[0], EXCEPTION_ILLEGAL_FUNCTION);
    } else if (unit == gateway->config->status_unit) {
        status_unit_answer(gateway, &request->pdu, &request->reply, now);
    } else if (!overlay->answer ||
               !overlay->answer(overlay->context, unit, &request->pdu, &request->reply, now)) {
        master_deliver_exception(request, OUTCOME_FAILED, EXCEPTION_NO_REPLY, now);
        return;
    }
    master_deliver(request, OUTCOME_REPLY, now);
}

static void dispatch(struct request *request, struct target target, const char *refusal,
                     time_us now)
{
    struct master *master = request->master;
    meter_add(&master->requests, 1, now);
    meter_add(&master->gateway->requests, 1, now);
    bool is_dropped = !refusal && !request->is_read && master_is_ignored(master);
    if (target.device && !is_dropped)
        owner_note_request(request, target.device, now);
    if (refusal) {
        request->refusal = refusal;
        turn_away(request, (struct fault){.kind = FAULT_REFUSED, .detail = refusal},
                  EXCEPTION_ILLEGAL_FUNCTION, now);
    } else if (is_dropped && (target.device || target.is_local)) {
        skip_drop(request, target, now);
    } else if (target.is_local) {
        answer_locally(request, target.unit, now);
    } else if (!target.device) {
        bool like_broadcast = request->unit == 0 && !request->is_read;
        turn_away(request,
                  (struct fault){.kind = FAULT_UNMAPPED,
                                 .hint = like_broadcast ? HINT_MAY_BE_BROADCAST : HINT_NONE},
                  EXCEPTION_NO_PATH, now);
    } else if (target.device->is_broadcast && request->is_read) {
        turn_away(request, (struct fault){.kind = FAULT_BROADCAST_READ}, EXCEPTION_NO_PATH, now);
    } else {
        request->device = target.device;
        if (!owner_screen(request, now))
            intake_submit(request, now);
    }
}

struct request *master_submit(struct master *master, struct submission submission, time_us now)
{
    assert(master_room(master) > 0);
    struct target target = route_find(master, submission.unit);
    struct request *request = master_take_slot(master, submission);
    dispatch(request, target, access_refusal(master, target, submission.pdu), now);
    return request;
}

/* Writes to a device run in the order they arrived, so arriving together keeps them together. */
static struct request *submit_chain(struct master *master, struct submission first, size_t count,
                                    enum write_slot write_slot, bool is_stop, time_us now)
{
    assert(count > 0 && count <= master_room(master));
    struct target target = route_find(master, first.unit);
    const char *refusal = NULL;
    for (size_t i = 0; i < count && !refusal; i++)
        refusal = access_refusal(master, target, &first.pdu[i]);

    struct request *head = NULL, *previous = NULL;
    for (struct submission next = first; count > 0; count--, next.pdu++, next.tag++) {
        struct request *request = master_take_slot(master, next);
        assert(write_slot == WRITE_SLOT_NONE || !request->is_read);
        request->chained = previous != NULL;
        request->followed = count > 1;
        request->write_slot = write_slot;
        request->is_stop = is_stop;
        if (previous && previous->outcome != OUTCOME_PENDING && !refusal &&
            !request_succeeded(previous))
            master_deliver_exception(request, OUTCOME_FAILED, EXCEPTION_BUSY, now);
        else
            dispatch(request, target, refusal, now);
        head = head ? head : request;
        previous = request;
    }
    return head;
}

void master_submit_chain(struct master *master, struct submission first, size_t count, time_us now)
{
    submit_chain(master, first, count, WRITE_SLOT_NONE, false, now);
}

struct request *master_take_write_slot(struct master *master, struct submission first, size_t count,
                                       bool is_stop, time_us now)
{
    assert(master->slots_busy == 0);
    return submit_chain(master, first, count, WRITE_SLOT_WAITING, is_stop, now);
}

struct request *master_answer(const struct master *master)
{
    return list_empty(&master->answered)
               ? NULL
               : CONTAINER_OF(master->answered.next, struct request, in_master);
}

void master_release(struct request *request)
{
    assert(!request->abandoned);
    if (request->outcome != OUTCOME_PENDING || queue_withdraw(request))
        master_free_slot(request);
    else
        request->abandoned = true;
}
