/* The WEG WECC300 drive. Parameter Pn is holding register n. */
#include "tools/mbsim/device/device.h"

#include <math.h>

enum {
    P_FREQUENCY = 2,
    P_CURRENT = 3,
    P_ALARM = 48,
    P_FAULT = 49,
    P_RISE = 100,
    P_FALL = 101,
    P_ERROR_ACTION = 313,
    P_WATCHDOG = 314,
    P_SERIAL_STATE = 316,
    P_RATED_HZ = 403,
    P_STATUS = 680,
    P_SPEED = 681,
    P_CONTROL = 682,
    P_REFERENCE = 683,
    P_RAMP_STATUS = 690,
};
enum {
    RUN = 1,
    ENABLE = 2,
    FORWARD = 4,
    JOG = 8,
    REMOTE = 16,
    SECOND_RAMP = 32,
    RESET = 128
};
enum {
    DO_NOTHING,
    RAMP_TO_STOP,
    DISABLE,
    GO_LOCAL,
    GO_LOCAL_AND_KEEP,
    RAISE_FAULT
};
enum {
    RATED = 8192,
    WATCHDOG_ALARM = 128,
    WATCHDOG_FAULT = 228
};

struct drive {
    enum {
        INACTIVE,
        ACTIVE,
        TIMED_OUT
    } serial;
    int64_t fed_us;
    bool faulted;
};

static const struct span spans[] = {
    {HOLDING, P_FREQUENCY, 2, .max = 0},
    {HOLDING, P_ALARM, 2, .max = 0},
    {HOLDING, P_RISE, 1, 1, 9999, 50},
    {HOLDING, P_FALL, 1, 1, 9999, 100},
    {HOLDING, P_ERROR_ACTION, 1, 0, RAISE_FAULT, RAMP_TO_STOP},
    {HOLDING, P_WATCHDOG, 1, .max = 9990},
    {HOLDING, P_SERIAL_STATE, 1, .max = 0},
    {HOLDING, P_RATED_HZ, 1, 1, 500, 60},
    {HOLDING, P_STATUS, 2, .max = 0},
    {HOLDING, P_CONTROL, 2, .max = 0xFFFF},
    {HOLDING, P_RAMP_STATUS, 1, .max = 0},
    {0},
};

static bool is_enabled(const struct device *device)
{
    const struct drive *drive = device->state;
    return holding(device, P_CONTROL) & ENABLE && !drive->faulted;
}

static bool is_running(const struct device *device)
{
    return is_enabled(device) && holding(device, P_CONTROL) & RUN;
}

static double target_speed(const struct device *device)
{
    double reference = (int16_t)holding(device, P_REFERENCE) / (double)RATED;
    if (!is_running(device))
        return 0;
    return holding(device, P_CONTROL) & FORWARD ? reference : -reference;
}

static bool has_alarm(const struct drive *drive)
{
    return drive->serial == TIMED_OUT && !drive->faulted;
}

static uint16_t status(const struct device *device)
{
    const struct drive *drive = device->state;
    uint16_t control = holding(device, P_CONTROL);
    double speed = device->motor.speed;
    bool forward = speed == 0 ? control & FORWARD : speed > 0;
    return is_running(device) << 1 | !!(control & SECOND_RAMP) << 5 | has_alarm(drive) << 7 |
           (speed != 0) << 8 | is_enabled(device) << 9 | forward << 10 | !!(control & JOG) << 11 |
           !!(control & REMOTE) << 12 | drive->faulted << 15;
}

static uint16_t ramp_status(const struct device *device)
{
    double speed = device->motor.speed;
    double target = target_speed(device);
    bool slowing = speed * target < 0 || fabs(target) < fabs(speed);
    return slowing << 6 | (!slowing && speed != target) << 7 |
           (is_running(device) && speed == target) << 9 |
           (holding(device, P_RATED_HZ) == 50) << 11 | (is_running(device) || speed != 0) << 15;
}

static uint16_t compute(const struct device *device, enum table table, long number,
                        uint16_t initial)
{
    (void)table;
    const struct drive *drive = device->state;
    const struct motor *motor = &device->motor;
    switch (number) {
    case P_FREQUENCY:
        return motor_scaled(motor, holding(device, P_RATED_HZ));
    case P_CURRENT:
        return motor_current(motor);
    case P_ALARM:
        return has_alarm(drive) ? WATCHDOG_ALARM : 0;
    case P_FAULT:
        return drive->faulted ? WATCHDOG_FAULT : 0;
    case P_SERIAL_STATE:
        return drive->serial;
    case P_STATUS:
        return status(device);
    case P_SPEED:
        return motor->speed < 0 ? -motor_scaled(motor, RATED) : motor_scaled(motor, RATED);
    case P_RAMP_STATUS:
        return ramp_status(device);
    default:
        return initial;
    }
}

static void turn(struct device *device, int64_t elapsed_us)
{
    device->motor.target = target_speed(device);
    motor_run(&device->motor, elapsed_us, holding(device, P_RISE),
              is_enabled(device) ? holding(device, P_FALL) : 0);
}

static void trip_watchdog(struct device *device)
{
    static const uint16_t withdrawn[RAISE_FAULT + 1] = {
        [RAMP_TO_STOP] = RUN,         [DISABLE] = ENABLE,  [GO_LOCAL] = REMOTE | RUN,
        [GO_LOCAL_AND_KEEP] = REMOTE, [RAISE_FAULT] = RUN,
    };
    struct drive *drive = device->state;
    uint16_t action = holding(device, P_ERROR_ACTION);
    drive->serial = TIMED_OUT;
    drive->faulted |= action == RAISE_FAULT;
    if (action <= RAISE_FAULT)
        device_store(device, HOLDING, P_CONTROL, holding(device, P_CONTROL) & ~withdrawn[action]);
}

static void advance(struct device *device, int64_t until_us)
{
    const struct drive *drive = device->state;
    int64_t from_us = device->now_us;
    int64_t watchdog_us = holding(device, P_WATCHDOG) * (100 * MS);
    int64_t trip_us = later(drive->fed_us + watchdog_us, from_us);
    if (drive->serial == ACTIVE && watchdog_us && trip_us <= until_us) {
        turn(device, trip_us - from_us);
        trip_watchdog(device);
        from_us = trip_us;
    }
    turn(device, until_us - from_us);
}

static void written(struct device *device, long number)
{
    struct drive *drive = device->state;
    if (number == P_CONTROL && holding(device, P_CONTROL) & RESET)
        drive->faulted = false;
}

/* The watchdog is fed afterwards, so that the request which ends an alarm can still read it. */
static int serve(struct device *device, const struct pdu *request, struct pdu *reply)
{
    struct drive *drive = device->state;
    int outcome = function_serve(device, request, reply);
    drive->serial = ACTIVE;
    drive->fed_us = device->now_us;
    return outcome;
}

const struct model model_weg_wecc300 = {
    .name = "weg-wecc300",
    .summary = "a drive with ramps, a serial watchdog and a 64-byte frame limit",
    .delay_us = 2 * MS,
    .silence_us = 2005,
    .max_frame = 64,
    .max_read = 29,
    .max_write = 27,
    .functions = FUNCTION(3) | FUNCTION(4) | FUNCTION(6) | FUNCTION(16) | FUNCTION(43),
    .one_table = true,
    .read_only_exception = MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE,
    .identity = {"WEG", "WECC300", "V1.00"},
    .spans = spans,
    .state_size = sizeof(struct drive),
    .compute = compute,
    .written = written,
    .advance = advance,
    .serve = serve,
};
