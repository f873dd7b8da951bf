/* One request's meeting with the devices: who hears it, when it runs, and whether it is answered.
 */
#include "tools/mbsim/device/device.h"
#include "tools/mbsim/line/line.h"

static bool is_broadcast(const struct request *request)
{
    return request->channel->line->broadcasts && request->message.address == 0;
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

static bool is_write(const struct pdu *request)
{
    uint8_t function = request->bytes[0];
    return function == MODBUS_FC_WRITE_SINGLE_COIL || function == MODBUS_FC_WRITE_SINGLE_REGISTER ||
           function == MODBUS_FC_WRITE_MULTIPLE_COILS ||
           function == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
}

static bool is_odd_read(const struct pdu *request)
{
    uint8_t function = request->bytes[0];
    return (function == MODBUS_FC_READ_HOLDING_REGISTERS ||
            function == MODBUS_FC_READ_INPUT_REGISTERS) &&
           word_at(request->bytes + 3) % 2 == 1;
}

/* Whether the device has a habit of ignoring requests like this one. */
static bool is_unwelcome(struct line *line, const struct device *device,
                         const struct message *request)
{
    const struct fault *ids = fault_armed(line, device, FAULT_LIMITED_ID);
    return (ids && request->transaction > ids->number &&
            fault_strikes(line, device, FAULT_LIMITED_ID)) ||
           (is_odd_read(&request->pdu) && fault_strikes(line, device, FAULT_EVEN_ONLY)) ||
           (!is_write(&request->pdu) && fault_strikes(line, device, FAULT_WRITE_ONLY));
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
           is_asleep(request, device) || is_unwelcome(line, device, &request->message);
}

static const char *why_unheard(const struct request *request, const struct device *device)
{
    const struct line *line = request->channel->line;
    const struct model *model = device->model;
    if (request->channel->stalled)
        return "stalled";
    if (request->start_us < request->channel->deaf_until_us)
        return "connecting";
    if (!pty_suits(line, device))
        return "settings";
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

static void run(struct line *line, struct device *device, const struct pdu *request,
                int64_t taken_us, struct pdu *reply)
{
    const struct fault *fault = fault_armed(line, device, FAULT_LACKS_FUNCTION);
    if (fault && request->bytes[0] == fault->number &&
        fault_strikes(line, device, FAULT_LACKS_FUNCTION)) {
        device_refuse(device, request, MODBUS_EXCEPTION_ILLEGAL_FUNCTION, reply);
    } else if ((fault = fault_strikes(line, device, FAULT_EXCEPTION))) {
        device_refuse(device, request, fault->number, reply);
    } else {
        fault = is_write(request) ? fault_strikes(line, device, FAULT_SLOW_WRITE) : NULL;
        device->write_delay_us = fault ? fault->delay_us : 0;
        device_serve(device, request, taken_us, reply);
    }
}

/* Sends the reply, or what the device has the habit of sending in its place. */
static void answer(struct request *request, struct device *device, struct message *reply,
                   int64_t due_us)
{
    struct line *line = request->channel->line;
    const struct fault *fault =
        pdu_is_exception(&reply->pdu) ? fault_strikes(line, device, FAULT_REFUSAL) : NULL;
    if (fault && fault->mode == REFUSAL_CLOSE)
        reply_by_closing(request, due_us);
    if (fault && fault->mode != REFUSAL_LONG)
        return;
    if (fault) {
        pdu_append_byte(&reply->pdu, reply->pdu.bytes[1]);
        reply->pdu.bytes[1] = request->message.pdu.bytes[1];
    }
    if ((fault = fault_strikes(line, device, FAULT_ACKNOWLEDGE))) {
        struct message notice = *reply;
        device_refuse(device, &request->message.pdu, MODBUS_EXCEPTION_ACKNOWLEDGE, &notice.pdu);
        due_us = reply_plainly(request, "reply", &notice, due_us) + fault->delay_us;
    }
    device->free_us = reply_send(request, device, reply, due_us);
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
    run(line, device, &request->message.pdu, taken_us, &reply.pdu);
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
        answer(request, device, &reply, due_us);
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

    if (request->message.logger != line->logger) {
        struct message refusal = {.transaction = request->message.transaction,
                                  .logger = line->logger};
        reply_plainly(request, "foreign", &refusal, request->end_us);
        unheard = "logger";
    } else if (is_broadcast(request)) {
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
