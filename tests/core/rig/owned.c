#include "tests/core/rig/owned.h"

#include <string.h>

struct partial_write on_lost[2];

struct ownership_config *own_device(uint8_t address)
{
    static const char *const owners[] = {"A", "B"};
    static const struct pattern stop = {{TABLE_HOLDING, 682, 1}, {0x00, 0x16}, {0xFF, 0xFF}};
    give_priority(A, PRIORITY_NORMAL);
    for (int who = 0; who < WHO_COUNT; who++)
        memcpy(rig.plan.clients[who].name, rig.plan.listeners[who].name, NAME_SIZE);
    on_lost[0] = hex_write("06 02 AA 00 16");
    device_plan(address)->stops = &stop;
    device_plan(address)->stop_count = 1;
    device_plan(address)->ownership =
        (struct ownership_config){owners, 2, OWNER_TIMEOUT_US, on_lost, 1, .unit = address};
    return &device_plan(address)->ownership;
}

struct ownership_config *own(void)
{
    return own_device(1);
}

time_us shows_life(enum who who)
{
    asks(who, READ);
    sends(READ " crc");
    replies("01 03 02 00 00 crc");
    return receives(who, "01 03 02 00 00");
}

void writes(enum who who, const char *write)
{
    asks(who, write);
    sends(text("%s crc", write));
    replies(text("%s crc", write));
    receives_now(who, write);
}

void is_refused(enum who who)
{
    asks(who, RUN);
    receives_now(who, REFUSED);
}

unsigned rank(void)
{
    return device_control(gateway_device(rig.gateway, 1)).rank;
}
