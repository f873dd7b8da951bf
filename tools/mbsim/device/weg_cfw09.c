/* The WEG CFW-09 drive, in its own Modbus map: Pn is register n, and variable Vn is 5000 + n. */
#include "tools/mbsim/device/device.h"

enum {
    P_REFERENCE_RPM = 1,
    P_SPEED_RPM = 2,
    P_CURRENT = 3,
    P_VOLTAGE = 7,
    P_RISE = 100,
    P_FALL = 101,
    V_STATUS = 5002,
    V_COMMAND = 5003,
    V_REFERENCE = 5004,
};
/* The low byte of a command, and the high byte of the status. */
enum {
    RUN = 1,
    ENABLE = 2,
    CLOCKWISE = 4,
    JOG = 8,
    REMOTE = 16
};
enum {
    SYNCHRONOUS = 8191,
    SYNCHRONOUS_RPM = 1800,
    RATED_VOLTS = 380
};

struct drive {
    uint8_t changed; /* the command bits that differ from those at power-up */
};

static const struct span spans[] = {
    {HOLDING, P_REFERENCE_RPM, 3, .max = 0},
    {HOLDING, P_VOLTAGE, 1, .max = 0},
    {HOLDING, P_RISE, 2, 0, 9990, 50},
    {HOLDING, V_STATUS, 1, .max = 0},
    {HOLDING, V_COMMAND, 1, .max = 0xFFFF},
    {HOLDING, V_REFERENCE, 1, .max = 0x7FFF},
    {0},
};

static uint8_t commands(const struct device *device)
{
    const struct drive *drive = device->state;
    return drive->changed ^ CLOCKWISE;
}

static uint16_t compute(const struct device *device, enum table table, long number,
                        uint16_t initial)
{
    (void)table;
    switch (number) {
    case P_REFERENCE_RPM:
        return (holding(device, V_REFERENCE) * SYNCHRONOUS_RPM + SYNCHRONOUS / 2) / SYNCHRONOUS;
    case P_SPEED_RPM:
        return motor_scaled(&device->motor, SYNCHRONOUS_RPM);
    case P_CURRENT:
        return motor_current(&device->motor);
    case P_VOLTAGE:
        return motor_scaled(&device->motor, RATED_VOLTS);
    case V_STATUS:
        return (commands(device) & (RUN | ENABLE | CLOCKWISE | JOG | REMOTE)) << 8;
    default:
        return initial;
    }
}

static void written(struct device *device, long number)
{
    struct drive *drive = device->state;
    uint16_t command = holding(device, V_COMMAND);
    uint8_t mask = command >> 8;
    if (number == V_COMMAND)
        drive->changed ^= (commands(device) ^ command) & mask;
}

static void advance(struct device *device, int64_t until_us)
{
    uint8_t bits = commands(device);
    double speed = holding(device, V_REFERENCE) / (double)SYNCHRONOUS;
    if (!(bits & RUN && bits & ENABLE))
        speed = 0;
    device->motor.target = bits & CLOCKWISE ? speed : -speed;
    motor_run(&device->motor, until_us - device->now_us, holding(device, P_RISE),
              bits & ENABLE ? holding(device, P_FALL) : 0);
}

const struct model model_weg_cfw09 = {
    .name = "weg-cfw09",
    .summary = "a drive for a line with protocol=iso1745",
    .delay_us = 15 * MS,
    .max_read = MODBUS_MAX_READ_REGISTERS,
    .max_write = MODBUS_MAX_WRITE_REGISTERS,
    .functions = FUNCTION(3) | FUNCTION(6) | FUNCTION(16),
    .spans = spans,
    .state_size = sizeof(struct drive),
    .compute = compute,
    .written = written,
    .advance = advance,
};
