/* Masters come and go, and each of their requests is sent to where it belongs. */
#include "gateway/control/owner.h"
#include "gateway/control/skip.h"
#include "gateway/core.h"
#include "gateway/line/listen/listening.h"
#include "gateway/master/access.h"
#include "gateway/master/deliver.h"
#include "gateway/master/status_unit.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/queue.h"
#include "gateway/queue/write_slot.h"

#include <assert.h>
#include <string.h>

struct master *master_open(struct gateway *gateway, const struct listener_config *listener,
                           const struct peer *peer, void *context, time_us now)
{
    struct master *master = master_create(gateway, listener, peer, now);
    if (master && context) {
        master->context = context;
        master->rule = access_match(gateway->config, master);
        list_append(&gateway->masters, &master->in_gateway);
        gateway->master_count++;
    }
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

void master_close(struct master *master)
{
    struct gateway *gateway = master->gateway;
    gateway->master_count -= master->context && !master->is_poller;
    master->context = NULL;
    list_append(&gateway->unlisted, &master->in_gateway);
    LIST_EACH (at, &master->answered)
        master_release(CONTAINER_OF(at, struct request, in_master));
    LIST_EACH (at, &master->pending) {
        struct request *request = CONTAINER_OF(at, struct request, in_master);
        if (!request->abandoned && !request->slot)
            master_release(request);
    }
    list_remove(&master->in_ready);
    master->closed = true;
    if (master->slots_busy == 0)
        master_free(master);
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
    request_finish_with(request, code == EXCEPTION_NO_PATH ? OUTCOME_FAILED : OUTCOME_REFUSED,
                        code);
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
        request_finish_with(request, OUTCOME_FAILED, EXCEPTION_NO_REPLY);
        return;
    }
    request_finish(request, OUTCOME_REPLY);
}

static void pass_to_bus(struct request *request, struct device *device, time_us now)
{
    struct pattern pattern;
    request->device = device;
    request->is_stop |=
        !request->is_read && request_pattern(request, &pattern) && stop_matches(device, &pattern);
    if (device->bus->listening) {
        listening_answer(request, now);
    } else if (!owner_screen(request, now)) {
        skip_note_arrival(request);
        intake_submit(request, now);
    }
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
        pass_to_bus(request, target.device, now);
    }
}

struct request *master_submit(struct master *master, struct submission submission, time_us now)
{
    assert(master_room(master) > 0);
    struct target target = route_find(master, submission.unit);
    struct request *request = master_take_slot(master, submission);
    dispatch(request, target, access_refusal(master, target, submission.pdu), now);
    deliver_finished(master->gateway, now);
    return request;
}

/* Writes to a device run in the order they arrived, so arriving together keeps them together. */
struct request *master_submit_chain(struct master *master, struct chain chain, int32_t tag,
                                    time_us now)
{
    assert(chain.count > 0 && chain.count <= master_room(master));
    struct target target = route_find(master, chain.unit);
    const char *refusal = NULL;
    bool has_stop = false;
    for (const struct partial_write *write = chain.writes; write < chain.writes + chain.count;
         write++) {
        struct pdu pdu;
        pdu_make_write(&pdu, write->function, write->pattern.span, write->pattern.data);
        refusal = refusal ? refusal : access_refusal(master, target, &pdu);
        has_stop |= target.device && stop_matches(target.device, &write->pattern);
    }

    struct request *head = NULL, *previous = NULL;
    for (size_t i = 0; i < chain.count; i++) {
        struct request *write =
            chain_take_write(master, chain, i, refusal ? NULL : previous, tag++, now);
        write->is_stop = chain.is_stop_command && has_stop;
        if (write->outcome == OUTCOME_PENDING)
            dispatch(write, target, refusal, now);
        deliver_finished(master->gateway, now);
        head = head ? head : write;
        previous = write;
    }
    return head;
}

void master_release(struct request *request)
{
    if (request->outcome == OUTCOME_PENDING)
        owner_note_life(request);
    queue_release(request);
}
