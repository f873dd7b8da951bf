#include "gateway/control/owner.h"

#include "gateway/base/append.h"
#include "gateway/bus.h"
#include "gateway/control/fallback.h"
#include "gateway/queue/stop.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A step that is this late means that the gateway itself was held up. The client's requests may be
 * lying unread, so it gets as long again. */
#define STALL_US (100 * MILLISECONDS)

struct claimant {
    char name[NAME_SIZE];
    uint64_t client;
    time_us alive_until; /* LONG_AGO once it is known to be silent */
    bool has_shown_life; /* a request came or ended, and alive_until lags behind */
    bool excused;        /* for a stall, since its last request */
};

struct ownership {
    /* Highest first. A holder that a reload has struck off stays last, until it expires. */
    struct claimant claimants[OWNERS_MAX + 1];
    size_t count;
    int holder; /* or NONE */
    time_us timeout_us;
    struct fallback fallback;
};

/* Goes by the name, so that it outlasts a reload. Never 0, which stands for no client. */
static uint64_t client_of(const char *name)
{
    return pdu_hash((const uint8_t *)name, strlen(name)) | 1;
}

static int rank_of(const struct ownership *ownership, uint64_t client)
{
    for (size_t rank = 0; rank < ownership->count; rank++)
        if (ownership->claimants[rank].client == client)
            return (int)rank;
    return NONE;
}

bool owner_prepare(struct device *device, const struct device_config *config, time_us now)
{
    if (config->ownership.owner_count == 0 || device->ownership)
        return true;
    struct ownership *ownership = calloc(1, sizeof *ownership);
    if (!ownership || !fallback_init(&ownership->fallback, device, now)) {
        free(ownership);
        return false;
    }
    ownership->holder = NONE;
    device->ownership = ownership;
    return true;
}

void owner_destroy(struct ownership *ownership)
{
    if (ownership)
        fallback_free(&ownership->fallback);
    free(ownership);
}

void owner_configure(struct device *device, const struct device_config *config, time_us now)
{
    struct ownership *ownership = device->ownership;
    if (!ownership)
        return;
    const struct ownership former = *ownership;
    fallback_configure(&ownership->fallback, config ? &config->ownership : NULL, now);
    ownership->count = config ? config->ownership.owner_count : 0;
    ownership->holder = NONE;
    if (ownership->count == 0)
        return;

    ownership->timeout_us = config->ownership.timeout_us;
    for (size_t rank = 0; rank < ownership->count; rank++) {
        const char *name = config->ownership.owners[rank];
        struct claimant *claimant = &ownership->claimants[rank];
        int former_rank = rank_of(&former, client_of(name));
        *claimant = former_rank != NONE
                        ? former.claimants[former_rank]
                        : (struct claimant){.client = client_of(name), .alive_until = LONG_AGO};
        snprintf(claimant->name, sizeof claimant->name, "%s", name);
    }
    if (former.holder != NONE) {
        const struct claimant *holder = &former.claimants[former.holder];
        if (rank_of(ownership, holder->client) == NONE)
            ownership->claimants[ownership->count++] = *holder;
        ownership->holder = rank_of(ownership, holder->client);
    }
    for (size_t rank = 0; rank < ownership->count; rank++)
        if (ownership->claimants[rank].alive_until != LONG_AGO)
            ownership->claimants[rank].alive_until += ownership->timeout_us - former.timeout_us;
}

/* The owned devices that a request to `target` reaches, one by one. Start with NULL. */
static struct device *next_reached(const struct device *target, const struct device *previous)
{
    unsigned last = target->is_broadcast ? UNIT_COUNT - 1 : target->address;
    for (unsigned at = previous ? previous->address + 1U : target->address; at <= last; at++) {
        struct device *device = target->bus->devices[at];
        if (device && device->ownership && device->ownership->count > 0)
            return device;
    }
    return NULL;
}

static bool reaches(const struct request *request, const struct device *device)
{
    return request->device == device || request->device->is_broadcast;
}

static bool has_request_waiting(const struct device *device, uint64_t client)
{
    LIST_EACH (at, &device->bus->queue.waiting) {
        const struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (!reaches(request, device))
            continue;
        if (request->client == client)
            return true;
        LIST_EACH (rider, &request->riders)
            if (CONTAINER_OF(rider, struct request, in_queue)->client == client)
                return true;
    }
    return false;
}

static bool is_alive(const struct device *device, struct claimant *claimant, time_us now)
{
    bool has_expired = claimant->alive_until != LONG_AGO && now >= claimant->alive_until;
    if (claimant->has_shown_life ||
        (has_expired && has_request_waiting(device, claimant->client))) {
        claimant->alive_until = now + device->ownership->timeout_us;
        claimant->has_shown_life = claimant->excused = false;
    } else if (has_expired && now >= claimant->alive_until + STALL_US && !claimant->excused) {
        claimant->alive_until = now + STALL_US;
        claimant->excused = true;
    } else if (has_expired) {
        claimant->alive_until = LONG_AGO;
    }
    return claimant->alive_until != LONG_AGO;
}

static bool may_write(const struct request *write, const struct device *device)
{
    const struct ownership *ownership = device->ownership;
    if (ownership->holder != NONE)
        return write->client == ownership->claimants[ownership->holder].client ||
               stop_is_for(write, device);
    return !ownership->fallback.owed || stop_is_for(write, device);
}

/* Reports it, and makes its reply. */
static void refuse(struct request *write, const struct device *device, time_us now)
{
    const struct ownership *ownership = device->ownership;
    char detail[FAULT_TEXT_MAX] = "";
    if (ownership->holder != NONE)
        append_format(detail, sizeof detail, "client %s has control",
                      ownership->claimants[ownership->holder].name);
    else
        append_format(detail, sizeof detail, "on_owner_lost has not got through yet");
    if (write->device != device)
        append_format(detail, sizeof detail, " (device %u)", device->address);
    fault_report(device->bus->gateway,
                 (struct fault){.kind = FAULT_NOT_OWNER,
                                .master = write->master,
                                .request = request_shown(write),
                                .value = write->unit,
                                .detail = detail},
                 now);
    write->refusal = ownership->holder != NONE ? "the unit's owner has control"
                                               : "the unit's on_owner_lost has not got through yet";
    write->barred = true;
    pdu_make_exception(&write->reply, write->pdu.bytes[0], EXCEPTION_ILLEGAL_FUNCTION);
}

static void refuse_waiting(struct device *device, time_us now)
{
    LIST_EACH (at, &device->bus->queue.writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (reaches(write, device) && !write->transaction.sent && !may_write(write, device)) {
            refuse(write, device, now);
            queue_finish(write, OUTCOME_REFUSED, now);
        }
    }
    bus_wake(device->bus);
}

static void hand_over(struct device *device, int holder, time_us now)
{
    struct ownership *ownership = device->ownership;
    int former = ownership->holder;
    ownership->holder = holder;
    bool falls_back = holder == NONE && fallback_begin(&ownership->fallback, now);

    char detail[FAULT_TEXT_MAX] = "";
    if (former != NONE && ownership->claimants[former].alive_until == LONG_AGO)
        append_format(detail, sizeof detail, "client %s has been silent for owner_timeout; ",
                      ownership->claimants[former].name);
    else if (former != NONE)
        append_format(detail, sizeof detail, "client %s is outranked; ",
                      ownership->claimants[former].name);
    if (holder != NONE)
        append_format(detail, sizeof detail, "client %s is asking, and has control",
                      ownership->claimants[holder].name);
    else
        append_format(detail, sizeof detail, "nobody has control%s",
                      falls_back ? ", and on_owner_lost is being sent" : "");
    device_report(device,
                  (struct fault){.kind = holder == NONE ? FAULT_OWNER_LOST : FAULT_OWNER_CHANGED,
                                 .detail = detail},
                  now);
    refuse_waiting(device, now);
}

static void review(struct device *device, time_us now)
{
    struct ownership *ownership = device->ownership;
    int highest = NONE;
    for (size_t rank = ownership->count; rank-- > 0;)
        if (is_alive(device, &ownership->claimants[rank], now))
            highest = (int)rank;
    if (highest != ownership->holder)
        hand_over(device, highest, now);
}

static void note_life(const struct device *device, uint64_t client)
{
    int rank = rank_of(device->ownership, client);
    if (rank == NONE)
        return;
    device->ownership->claimants[rank].has_shown_life = true;
    bus_wake(device->bus);
}

void owner_note_request(struct request *request, struct device *target, time_us now)
{
    if (request->master->rule)
        request->client = client_of(request->master->rule->name);
    for (struct device *device = NULL; (device = next_reached(target, device));) {
        note_life(device, request->client);
        review(device, now);
    }
}

void owner_note_end(const struct request *request)
{
    for (struct device *device = NULL; (device = next_reached(request->device, device));)
        note_life(device, request->client);
}

/* A listed client's write takes the place of on_owner_lost. */
static void note_write(const struct request *write, time_us now)
{
    for (struct device *device = NULL; (device = next_reached(write->device, device));)
        if (rank_of(device->ownership, write->client) != NONE)
            fallback_call_off(&device->ownership->fallback, now);
}

bool owner_screen(struct request *request, time_us now)
{
    if (request->is_read)
        return false;
    for (struct device *device = NULL; (device = next_reached(request->device, device));) {
        if (!may_write(request, device)) {
            refuse(request, device, now);
            master_deliver(request, OUTCOME_REFUSED, now);
            return true;
        }
    }
    note_write(request, now);
    return false;
}

static struct request *next_in_chain(const struct request *write)
{
    return write->followed ? CONTAINER_OF(write->in_master.next, struct request, in_master) : NULL;
}

void owner_note_filled(struct request *slot, time_us now)
{
    struct device *target = slot->device;
    if (slot->master->home || !next_reached(target, NULL))
        return;
    bool stops = false;
    for (const struct request *write = slot; write; write = next_in_chain(write))
        stops |= stop_matches(target, &write->pdu);
    for (struct request *write = slot; write; write = next_in_chain(write))
        write->is_stop &= stops;
    for (struct device *device = NULL; (device = next_reached(target, device));)
        refuse_waiting(device, now);
}

time_us owner_step(struct device *device, time_us now)
{
    struct ownership *ownership = device->ownership;
    if (!ownership)
        return NEVER;
    review(device, now);
    time_us deadline = fallback_step(&ownership->fallback, now);
    for (size_t rank = 0; rank < ownership->count; rank++)
        if (ownership->claimants[rank].alive_until != LONG_AGO)
            deadline = time_min(deadline, ownership->claimants[rank].alive_until);
    return deadline;
}

struct control_stats device_control(const struct device *device)
{
    const struct ownership *ownership = device->ownership;
    if (!ownership || ownership->count == 0)
        return (struct control_stats){0};
    return (struct control_stats){
        .is_owned = true,
        .holder = ownership->holder != NONE ? ownership->claimants[ownership->holder].name : NULL,
        .rank = (unsigned)(ownership->holder + 1),
        .falls_back = ownership->fallback.owed,
    };
}
