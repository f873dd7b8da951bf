/* The Yaskawa A1000 drive. */
#include "tools/mbsim/device/device.h"

enum {
    COMMAND = 0x0001,
    REFERENCE = 0x0002,
    STATUS = 0x0020,
    REFERENCE_MONITOR = 0x0023,
    OUTPUT_FREQUENCY = 0x0024,
    RISE = 0x0200,
    FALL = 0x0201,
};
enum {
    RUN_FORWARD = 1,
    STATUS_RUNNING = 1,
    STATUS_READY = 4,
    RATED_CENTIHERTZ = 6000
};

static const struct span spans[] = {
    {HOLDING, COMMAND, 1, .max = 0xFFFF},
    {HOLDING, REFERENCE, 1, .max = RATED_CENTIHERTZ},
    {HOLDING, STATUS, 5, .max = 0},
    {HOLDING, RISE, 2, 0, 60000, 50},
    {0},
};

static uint16_t compute(const struct device *device, enum table table, long number,
                        uint16_t initial)
{
    (void)table;
    switch (number) {
    case STATUS:
        if (holding(device, COMMAND) & RUN_FORWARD || device->motor.speed != 0)
            return STATUS_READY | STATUS_RUNNING;
        return STATUS_READY;
    case REFERENCE_MONITOR:
        return holding(device, REFERENCE);
    case OUTPUT_FREQUENCY:
        return motor_scaled(&device->motor, RATED_CENTIHERTZ);
    default:
        return initial;
    }
}

static void advance(struct device *device, int64_t until_us)
{
    bool running = holding(device, COMMAND) & RUN_FORWARD;
    device->motor.target = running ? holding(device, REFERENCE) / (double)RATED_CENTIHERTZ : 0;
    motor_run(&device->motor, until_us - device->now_us, holding(device, RISE),
              holding(device, FALL));
}

static int serve(struct device *device, const struct pdu *request, struct pdu *reply)
{
    if (request->bytes[0] != FC_DIAGNOSTICS)
        return function_serve(device, request, reply);
    if (request->length != 5 || word_at(request->bytes + 1) != 0)
        return MODBUS_EXCEPTION_ILLEGAL_FUNCTION;
    *reply = *request;
    return ANSWERED;
}

const struct model model_yaskawa_a1000 = {
    .name = "yaskawa-a1000",
    .summary = "a drive with no function 6, 16 registers a request and its own exceptions",
    .delay_us = 25 * MS,
    .max_read = 16,
    .max_write = 16,
    .functions = FUNCTION(3) | FUNCTION(16),
    .read_only_exception = 0x22,
    .range_exception = 0x21,
    .loopback_refusal = 0x89,
    .spans = spans,
    .compute = compute,
    .advance = advance,
    .serve = serve,
};
