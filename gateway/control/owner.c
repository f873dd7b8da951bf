#include "gateway/control/owner.h"

#include "gateway/base/append.h"
#include "gateway/bus.h"
#include "gateway/control/ownership.h"
#include "gateway/queue/finish.h"

/* Walks the devices that have an owner, from the address of `target` to `last`. Start with a
 * `previous` of NULL. Returns NULL after the last. */
static struct device *next_owned(const struct device *target, unsigned last,
                                 const struct device *previous)
{
    for (unsigned at = previous ? previous->address + 1U : target->address; at <= last; at++) {
        struct device *device = target->bus->devices[at];
        if (device && device->ownership)
            return device;
    }
    return NULL;
}

/* Returns the last address at which a request to `target` shows that its client is alive. An
 * address 0 that is no broadcast may be a device of its own, so it keeps no other device's owner
 * alive. */
static unsigned last_asked(const struct device *target)
{
    return target->is_broadcast ? UNIT_COUNT - 1 : target->address;
}

static bool may_write(const struct request *write, const struct device *device)
{
    const struct claimant *holder = ownership_holder(device->ownership);
    return device->ownership->tenure.state == OWNERSHIP_FREE || write->master->home ||
           (holder && write->client == holder->client) || stop_is_for(write, device);
}

/* Reports it, and makes its reply. */
static void refuse(struct request *write, const struct device *device, time_us now)
{
    const struct claimant *holder = ownership_holder(device->ownership);
    bool is_vacant = device->ownership->tenure.state == OWNERSHIP_VACANT;
    char detail[FAULT_TEXT_MAX] = "";
    write->refusal = holder      ? "the unit's owner has control"
                     : is_vacant ? "the unit is waiting for its new owner"
                                 : "the unit's on_owner_lost has not got through yet";
    if (holder)
        append_format(detail, sizeof detail, "client %s has control", holder->name);
    else
        append_format(detail, sizeof detail, "%s", write->refusal);
    if (write->device != device)
        append_format(detail, sizeof detail, " (device %u)", device->address);
    fault_report(device->bus->gateway,
                 (struct fault){.kind = FAULT_NOT_OWNER,
                                .master = write->master,
                                .request = request_shown(write),
                                .value = write->unit,
                                .detail = detail},
                 now);
    write->barred = true;
    pdu_make_exception(&write->reply, write->pdu.bytes[0], EXCEPTION_ILLEGAL_FUNCTION);
}

static void refuse_waiting(struct device *device, time_us now)
{
    LIST_EACH (at, &device->bus->queue.writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if ((write->device == device || write->device->reaches_all) && !write->transaction.sent &&
            !may_write(write, device)) {
            refuse(write, device, now);
            queue_finish(write, OUTCOME_REFUSED, now);
        }
    }
    bus_wake(device->bus);
}

void owner_review(struct device *device, time_us now)
{
    ownership_review(device, now);
    refuse_waiting(device, now);
}

void owner_identify(struct request *request)
{
    const struct client_rule *rule = request->master->rule;
    request->client = rule ? claims_client_of(rule->name) : 0;
}

static void note_life(const struct device *target, uint64_t client)
{
    for (struct device *device = NULL; (device = next_owned(target, last_asked(target), device));)
        claims_note_life(&device->ownership->tenure.claims, client);
}

void owner_note_request(struct request *request, struct device *target, time_us now)
{
    owner_identify(request);
    note_life(target, request->client);
    for (struct device *device = NULL;
         (device = next_owned(target, device_last_reached(target), device));) {
        if (ownership_review(device, now))
            refuse_waiting(device, now);
        bus_wake(device->bus);
    }
}

void owner_note_life(const struct request *request)
{
    note_life(request->device, request->client);
}

void owner_note_end(const struct request *request, time_us now)
{
    owner_note_life(request);
    if (request->device->ownership)
        ownership_note_end(request->device, request, now);
}

bool owner_screen(struct request *request, time_us now)
{
    const struct device *target = request->device;
    if (request->is_read)
        return false;
    for (struct device *device = NULL;
         (device = next_owned(target, device_last_reached(target), device));) {
        if (!may_write(request, device)) {
            refuse(request, device, now);
            request_finish(request, OUTCOME_REFUSED);
            return true;
        }
    }
    return false;
}

time_us owner_step(struct device *device, time_us now)
{
    if (!device->ownership)
        return NEVER;
    if (ownership_review(device, now))
        refuse_waiting(device, now);
    return ownership_step(device, now);
}
