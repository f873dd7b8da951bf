/*
 * A solar inverter that acts when a command is written to its mailbox. Settings that no register
 * shows are kept as input registers, which only the get and set commands can reach.
 */
#include "tools/mbsim/device/device.h"

#include <stdlib.h>

enum {
    COMMAND = 1000,
    DATA = 1001,
    MORE_DATA = 1002,
    TAN_PHI = 1006,
    COS_PHI = 1008,
    MODE = 1011
};
enum {
    SET_TAN_PHI = 0x01,
    STOP = 0x05,
    START = 0x06,
    STANDBY = 0x07,
    SET_ACTIVE_POWER = 0x08,
    SET_REACTIVE_POWER = 0x09,
    SET_COS_PHI = 0x0A,
    SET_BATTERY = 0x1A,
};
enum {
    MODE_STOPPED,
    MODE_STANDBY,
    MODE_RUNNING
};
enum {
    TAN_PHI_MAX = 0x5FFF,
    BATTERY_FIRST = 0x100,
    BATTERY_COUNT = 16
};

static const struct span spans[] = {
    {HOLDING, COMMAND, 3, .max = 0xFFFF},
    {HOLDING, COS_PHI, 1, .initial = 0x7FFF},
    {HOLDING, MORE_DATA + 1, MODE - MORE_DATA, .max = 0},
    {INPUT, SET_ACTIVE_POWER, 2, .max = 0},
    {INPUT, BATTERY_FIRST, BATTERY_COUNT, .max = 0},
    {0},
};

static void written(struct device *device, long number)
{
    uint16_t command = holding(device, COMMAND);
    uint16_t data = holding(device, DATA);
    if (number != COMMAND)
        return;
    switch (command) {
    case SET_TAN_PHI:
        if (abs((int16_t)data) <= TAN_PHI_MAX)
            device_store(device, HOLDING, TAN_PHI, data);
        break;
    case SET_COS_PHI:
        device_store(device, HOLDING, COS_PHI, data);
        break;
    case STOP:
        device_store(device, HOLDING, MODE, MODE_STOPPED);
        break;
    case START:
        device_store(device, HOLDING, MODE, MODE_RUNNING);
        break;
    case STANDBY:
        device_store(device, HOLDING, MODE, MODE_STANDBY);
        break;
    case SET_ACTIVE_POWER:
    case SET_REACTIVE_POWER:
        device_store(device, INPUT, command, data);
        break;
    case SET_BATTERY:
        if (data < BATTERY_COUNT)
            device_store(device, INPUT, BATTERY_FIRST + data, holding(device, MORE_DATA));
        break;
    default:
        break;
    }
}

const struct model model_solar_mailbox = {
    .name = "solar-mailbox",
    .summary = "an inverter that takes commands through registers 1000-1002",
    .max_read = MODBUS_MAX_READ_REGISTERS,
    .max_write = MODBUS_MAX_WRITE_REGISTERS,
    .functions = FUNCTION(3) | FUNCTION(6) | FUNCTION(16),
    .spans = spans,
    .written = written,
};
