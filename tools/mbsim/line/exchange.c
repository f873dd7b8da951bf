/* One request's meeting with the devices: who hears it, when it runs, and whether it is answered.
 */
#include "tools/mbsim/device/device.h"
#include "tools/mbsim/line/line.h"

static bool is_broadcast(const struct request *request)
{
    return request->channel->line->framing->broadcasts && request->message.address == 0;
}

/* Whether a fault strikes that needs less than its delay to have passed since some moment. */
static bool too_soon(const struct request *request, const struct device *device,
                     enum fault_kind kind, int64_t since_us)
{
    struct line *line = request->channel->line;
    const struct fault *fault = fault_armed(line, device, kind);
    return fault && since_us && request->start_us - since_us < fault->delay_us &&
           fault_strikes(line, device, kind);
}

static bool is_asleep(const struct request *request, const struct device *device)
{
    struct line *line = request->channel->line;
    const struct fault *fault = fault_armed(line, device, FAULT_SLEEPER);
    return fault && request->start_us - device->addressed_us >= fault->delay_us &&
           fault_strikes(line, device, FAULT_SLEEPER);
}

static bool fault_hides(const struct request *request, const struct device *device)
{
    struct line *line = request->channel->line;
    int64_t quiet_us = request->gap_us == NEVER ? 0 : request->start_us - request->gap_us;
    bool neighbour_silent =
        !line->last_request.answered && line->last_request.address != request->message.address;
    return fault_strikes(line, device, FAULT_BABBLE) ||
           fault_strikes(line, device, FAULT_OFFLINE) ||
           fault_strikes(line, device, FAULT_LOSE_REQUEST) ||
           too_soon(request, device, FAULT_NEEDS_GAP, quiet_us) ||
           too_soon(request, device, FAULT_NEEDS_INTERVAL, device->free_us) ||
           too_soon(request, device, FAULT_DEAF_AFTER_BROADCAST, line->broadcast_us) ||
           (neighbour_silent &&
            too_soon(request, device, FAULT_DEAF_AFTER_TIMEOUT, line->last_request.end_us)) ||
           is_asleep(request, device);
}

static const char *why_unheard(const struct request *request, const struct device *device)
{
    const struct line *line = request->channel->line;
    const struct model *model = device->model;
    if (request->channel->stalled)
        return "stalled";
    if (request->start_us < request->channel->deaf_until_us)
        return "connecting";
    if (fault_hides(request, device))
        return "fault";
    if (request->end_us < device->deaf_until_us)
        return "busy";
    if (model->silence_us && line->port->serial && line->framing == &framing_rtu &&
        request->gap_us < later(model->silence_us, line->t35_us))
        return "short-gap";
    if (model->max_frame && request->message.pdu.length + 3 > model->max_frame)
        return "too-long";
    return NULL;
}

static void serve(struct request *request, struct device *device)
{
    struct line *line = request->channel->line;
    struct traffic *traffic = &line->counters.traffic[device->address];
    struct message reply = request->message;
    reply.address = device->address;

    /* A device that is still busy takes the request when it is done. */
    int64_t taken_us = later(request->end_us, device->free_us);
    int64_t writes = device->writes;
    const struct fault *refusal = fault_strikes(line, device, FAULT_EXCEPTION);
    if (refusal)
        device_refuse(device, &request->message.pdu, refusal->number, &reply.pdu);
    else
        device_serve(device, &request->message.pdu, taken_us, &reply.pdu);
    traffic->writes += device->writes - writes;
    device->free_us = taken_us;
    if (reply.pdu.length == 0 ||
        (is_broadcast(request) && !fault_strikes(line, device, FAULT_ANSWER_BROADCAST)))
        return;

    traffic->exceptions += pdu_is_exception(&reply.pdu);
    const struct fault *late = fault_strikes(line, device, FAULT_LATE);
    int64_t due_us = taken_us + (late ? late->delay_us : device->delay_us);
    if (late && late->mode == LATE_IGNORE)
        device->deaf_until_us = due_us;
    if (!fault_strikes(line, device, FAULT_LOSE_REPLY))
        device->free_us = reply_send(request, device, &reply, due_us);
}

static const char *offer(struct request *request, struct device *device)
{
    if (!device)
        return "absent";
    const char *unheard = why_unheard(request, device);
    device->addressed_us = request->end_us;
    if (!unheard)
        serve(request, device);
    return unheard;
}

const char *exchange_run(struct request *request)
{
    struct line *line = request->channel->line;
    struct counters *counters = &line->counters;
    uint8_t address = request->message.address;
    const char *unheard = NULL;

    if (is_broadcast(request)) {
        for (int each = 1; each < ADDRESS_COUNT; each++)
            offer(request, line->devices[each]);
        line->broadcast_us = request->end_us;
    } else {
        unheard = offer(request, line->devices[address]);
    }

    counters->traffic[address].requests++;
    counters->traffic[address].ignored += unheard != NULL;
    counters->traffic[address].wire_us += wire_time_us(line, request->length);
    if (line->last_request.start_us >= counters->since_us)
        counters->traffic[line->last_request.address].held_us +=
            request->start_us - line->last_request.start_us;
    line->last_request.address = address;
    line->last_request.start_us = request->start_us;
    line->last_request.end_us = request->end_us;
    line->last_request.answered = is_broadcast(request);
    return unheard;
}
