#include "gateway/queue/flight.h"

#include "gateway/bus.h"
#include "gateway/modbus/odd_length.h"

#define WARY_US (10 * SECONDS)

/* Some devices close the connection after each reply, and a write that is sent into a closing
 * connection is lost. So a write goes alone until the connection has given so many answers. */
enum {
    ANSWERS_TO_TRUST = 2
};

void flight_note_opening(struct flight *flight)
{
    flight->answers = flight->shared_answers = 0;
}

void flight_note_loss(struct flight *flight, time_us now)
{
    if (flight->frames < 2 || flight->shared_answers >= ANSWERS_TO_TRUST)
        return;
    if (!flight->is_proven)
        flight->wary_until = now + WARY_US;
    flight->is_proven = false;
}

bool flight_has_room(const struct bus *bus, time_us now)
{
    const struct flight *flight = &bus->flight;
    unsigned places = now < flight->wary_until ? 1 : config_in_flight(&bus->config);
    return flight->frames < places && !flight->is_closed;
}

static enum company company_of(const struct request *request, const struct pdu *pdu)
{
    const struct device *device = request->device;
    const struct tries *tries = &request->transaction.tries;
    bool was_cut_off = tries->last_miss == MISS_CUT_OFF;
    bool may_cost_connection =
        odd_length(pdu) || odd_length_to_some(pdu) || (was_cut_off && tries->frames > 1) ||
        (!request->is_read && device->bus->flight.answers < ANSWERS_TO_TRUST);
    if (!device->takes_company || device->reaches_all || may_cost_connection)
        return COMPANY_NONE;
    return request->is_read && (tries->frames == 0 || was_cut_off) ? COMPANY_ANY
                                                                   : COMPANY_OTHER_DEVICES;
}

unsigned flight_weight(const struct request *request)
{
    const struct device *device = request->device;
    if (device->flight.reserved_for == request)
        return device->flight.displaced;
    if (device->bus->flight.frames == 0)
        return 1;
    enum company company = company_of(request, &request->pdu);
    return company == COMPANY_ANY ? 1
                                  : count_max(company == COMPANY_NONE ? device->bus->flight.frames
                                                                      : device->flight.frames,
                                              1);
}

bool flight_holds_back(const struct request *request)
{
    const struct device *device = request->device;
    struct request *reserver = device->flight.reserved_for;
    bool is_taken = device->flight.frames > 0;
    if (request->serving || (!request->is_read && device->bus->flight.has_write))
        return true;
    /* Any write may be a stop, so it takes a read's reservation over. */
    if (reserver && (request->is_read || !reserver->is_read))
        return is_taken || request != queue_first_needed(reserver);
    return request->is_read && is_taken &&
           (device->presence.lost_frames > 0 || device->config.interval_us > 0);
}

enum clearance flight_clear(struct request *request)
{
    struct device *device = request->device;
    enum company company =
        device->bus->flight.frames > 0 ? company_of(request, &request->pdu) : COMPANY_ANY;
    if (company == COMPANY_NONE)
        return BUS_DRAINS;
    bool must_wait = company == COMPANY_OTHER_DEVICES && device->flight.frames > 0;
    device->flight.displaced = count_max(device->flight.frames, 1);
    device->flight.reserved_for = must_wait ? request : NULL;
    return must_wait ? DEVICE_DRAINS : CLEARED;
}

void flight_note_begin(struct request *request, const struct pdu *sent, enum priority priority)
{
    struct device *device = request->device;
    struct flight *flight = &device->bus->flight;
    enum company company = company_of(request, sent);
    flight->frames++;
    flight->by_priority[priority]++;
    flight->has_write |= !request->is_read;
    flight->is_closed |= company == COMPANY_NONE;
    device->flight.frames++;
    if (company != COMPANY_ANY)
        device->flight.reserved_for = request;
}

void flight_release(struct request *request)
{
    if (request->device->flight.reserved_for == request)
        request->device->flight.reserved_for = NULL;
}

void flight_note_answer(const struct request *request, bool had_company, time_us took_us,
                        time_us now)
{
    struct flight *flight = &request->device->bus->flight;
    flight->answers = count_min(flight->answers + 1, ANSWERS_TO_TRUST);
    flight->shared_answers = count_min(flight->shared_answers + had_company, ANSWERS_TO_TRUST);
    flight->is_proven |= flight->shared_answers == ANSWERS_TO_TRUST;
    if (request->is_read && !queue_holds_only(request))
        meter_add(&flight->queued_us, (uint64_t)took_us, now);
}

void flight_note_end(struct device *device, bool is_for_write, enum priority priority)
{
    struct flight *flight = &device->bus->flight;
    device->flight.frames--;
    flight->frames--;
    flight->by_priority[priority]--;
    flight->has_write &= !is_for_write;
    flight->is_closed &= flight->frames > 0;
}
