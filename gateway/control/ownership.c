#include "gateway/control/ownership.h"

#include "gateway/base/append.h"
#include "gateway/bus.h"
#include "gateway/modbus/names.h"

#include <stdlib.h>

enum event {
    SOMEONE_ALIVE,
    ALL_SILENT,
    HOLDER_STRUCK_OFF,
    NOTHING_OWED, /* on_owner_lost has ended, or there is none. */
    EVENTS
};

/* clang-format off */
static const enum ownership_state transitions[][EVENTS] = {
    /*                      SOMEONE_ALIVE       ALL_SILENT      HOLDER_STRUCK_OFF NOTHING_OWED */
    [OWNERSHIP_FREE]     = {OWNERSHIP_HELD,     OWNERSHIP_FREE, OWNERSHIP_FREE,   OWNERSHIP_FREE},
    [OWNERSHIP_HELD]     = {OWNERSHIP_HELD,     OWNERSHIP_LOST, OWNERSHIP_VACANT, OWNERSHIP_HELD},
    [OWNERSHIP_VACANT]   = {OWNERSHIP_HELD,     OWNERSHIP_LOST, OWNERSHIP_VACANT, OWNERSHIP_VACANT},
    [OWNERSHIP_LOST]     = {OWNERSHIP_REGAINED, OWNERSHIP_LOST, OWNERSHIP_LOST,   OWNERSHIP_FREE},
    [OWNERSHIP_REGAINED] = {OWNERSHIP_REGAINED, OWNERSHIP_LOST, OWNERSHIP_LOST,   OWNERSHIP_HELD},
};
/* clang-format on */

static bool is_owed(const struct ownership *ownership)
{
    return ownership->tenure.state >= OWNERSHIP_LOST;
}

static bool has_fallback(const struct device *device)
{
    const struct device_config *config = device->bus->config.devices[device->address];
    return config && config->ownership.on_lost_count > 0;
}

static void tell(struct device *device, enum event event, time_us now)
{
    struct ownership *ownership = device->ownership;
    struct tenure *tenure = &ownership->tenure;
    enum ownership_state former = tenure->state;
    tenure->state = transitions[former][event];
    if (!has_fallback(device))
        tenure->state = transitions[tenure->state][NOTHING_OWED];
    if (tenure->state == OWNERSHIP_LOST && former != OWNERSHIP_LOST) {
        tenure->lost_at = now;
        fallback_begin(&ownership->fallback, now);
    } else if (!is_owed(ownership)) {
        fallback_call_off(&ownership->fallback, now);
    }
}

static void end_fallback(struct device *device, struct fault news, time_us now)
{
    tell(device, NOTHING_OWED, now);
    device_report(device, news, now);
}

static struct fault ended(const char *how)
{
    return (struct fault){.kind = FAULT_FALLBACK_OVER, .detail = how};
}

bool ownership_prepare(struct device *device, const struct device_config *config, time_us now)
{
    if (config->ownership.owner_count == 0 || device->ownership)
        return true;
    struct ownership *ownership = calloc(1, sizeof *ownership);
    if (!ownership || !fallback_init(&ownership->fallback, device, now)) {
        free(ownership);
        return false;
    }
    ownership->tenure.holder = NONE;
    device->ownership = ownership;
    return true;
}

void ownership_destroy(struct ownership *ownership)
{
    if (ownership)
        fallback_free(&ownership->fallback);
    free(ownership);
}

void ownership_inherit(struct ownership *ownership, const struct ownership *former)
{
    if (ownership->tenure.state == OWNERSHIP_FREE)
        ownership->tenure = former->tenure;
}

static void strike_off(struct device *device, const struct claimant *holder, time_us now)
{
    struct tenure *tenure = &device->ownership->tenure;
    char detail[FAULT_TEXT_MAX] = "";
    tenure->vacant_until =
        holder->has_shown_life ? now + tenure->claims.timeout_us : holder->alive_until;
    tell(device, HOLDER_STRUCK_OFF, now);
    append_format(detail, sizeof detail, "client %s is no longer in owner, and has lost control",
                  holder->name);
    device_report(device, (struct fault){.kind = FAULT_OWNER_CHANGED, .detail = detail}, now);
}

void ownership_configure(struct device *device, const struct device_config *config, time_us now)
{
    struct ownership *ownership = device->ownership;
    struct tenure *tenure = &ownership->tenure;
    const struct claimant holder =
        tenure->holder != NONE ? *ownership_holder(ownership) : (struct claimant){0};
    if (is_owed(ownership) && !has_fallback(device))
        end_fallback(device, ended("is no longer tried: a reload has removed it"), now);
    else if (is_owed(ownership))
        fallback_resume(&ownership->fallback, now);

    claims_configure(&tenure->claims, config ? &config->ownership : &(struct ownership_config){0});
    tenure->holder = claims_rank_of(&tenure->claims, holder.client);
    if (tenure->claims.count == 0)
        tenure->state = OWNERSHIP_FREE;
    else if (holder.client != 0 && tenure->holder == NONE)
        strike_off(device, &holder, now);
}

static void report_change(struct device *device, const struct claimant *former, time_us now)
{
    const struct claimant *holder = ownership_holder(device->ownership);
    char detail[FAULT_TEXT_MAX] = "";
    if (former)
        append_format(detail, sizeof detail, "client %s %s; ", former->name,
                      former->alive_until == LONG_AGO ? "has been silent for owner_timeout"
                                                      : "is outranked");
    if (holder)
        append_format(detail, sizeof detail, "client %s is asking, and has control", holder->name);
    else
        append_format(detail, sizeof detail, "nobody has control%s",
                      is_owed(device->ownership) ? ", and on_owner_lost is being sent" : "");
    device_report(
        device,
        (struct fault){.kind = holder ? FAULT_OWNER_CHANGED : FAULT_OWNER_LOST, .detail = detail},
        now);
}

bool ownership_review(struct device *device, time_us now)
{
    struct tenure *tenure = &device->ownership->tenure;
    const struct claimant *former = ownership_holder(device->ownership);
    int highest = claims_review(&tenure->claims, device, now);
    bool vacancy_is_over = tenure->state == OWNERSHIP_VACANT && now >= tenure->vacant_until;
    if (highest == tenure->holder && !vacancy_is_over)
        return false;
    tenure->holder = highest;
    tell(device, highest != NONE ? SOMEONE_ALIVE : ALL_SILENT, now);
    report_change(device, former, now);
    return true;
}

/* The drive has acknowledged a write that a listed client sent after the owner was lost. */
static bool takes_its_place(const struct tenure *tenure, const struct request *request)
{
    return !request->is_read && request->transaction.sent && request->outcome == OUTCOME_REPLY &&
           request_succeeded(request) && request->arrived_at >= tenure->lost_at &&
           claims_rank_of(&tenure->claims, request->client) != NONE;
}

void ownership_note_end(struct device *device, const struct request *request, time_us now)
{
    struct ownership *ownership = device->ownership;
    if (!is_owed(ownership))
        return;
    enum fallback_result result = fallback_note_end(&ownership->fallback, request, now);
    if (result == FALLBACK_ACKNOWLEDGED) {
        end_fallback(device, ended("has been acknowledged"), now);
    } else if (result == FALLBACK_REFUSED) {
        char reply[PDU_DESCRIPTION_MAX];
        pdu_describe_reply(&request->reply, reply);
        end_fallback(device,
                     (struct fault){
                         .kind = FAULT_FALLBACK_REFUSED, .request = &request->pdu, .detail = reply},
                     now);
    } else if (takes_its_place(&ownership->tenure, request)) {
        end_fallback(device, ended("is no longer tried: a listed client has written"), now);
    }
}

time_us ownership_step(struct device *device, time_us now)
{
    struct ownership *ownership = device->ownership;
    const struct tenure *tenure = &ownership->tenure;
    time_us deadline = is_owed(ownership) ? fallback_step(&ownership->fallback, now)
                       : tenure->state == OWNERSHIP_VACANT ? tenure->vacant_until
                                                           : NEVER;
    return time_min(deadline, claims_deadline(&tenure->claims));
}

struct control_stats device_control(const struct device *device)
{
    const struct ownership *ownership = device->ownership;
    if (!ownership || ownership->tenure.claims.count == 0)
        return (struct control_stats){0};
    const struct claimant *holder = ownership_holder(ownership);
    return (struct control_stats){
        .is_owned = true,
        .holder = holder ? holder->name : NULL,
        .rank = (unsigned)(ownership->tenure.holder + 1),
        .falls_back = is_owed(ownership),
    };
}
