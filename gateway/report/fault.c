#include "gateway/report/fault.h"

#include "gateway/gateway.h"

/* A change of state is worth a line each time. Whoever makes it limits how often it happens. */
static bool is_change_of_state(enum fault_kind kind)
{
    return kind == FAULT_OFFLINE || kind == FAULT_ONLINE || kind == FAULT_PORT_STALLED;
}

void fault_report(struct gateway *gateway, struct fault fault, time_us now)
{
    struct fault_tally *tally = &gateway->faults[fault.kind];
    tally->count++;
    if (fault.bus && fault.kind < FAULT_BUS_KINDS) {
        tally = &fault.bus->faults[fault.kind];
        tally->count++;
    }
    if (fault.device && fault.kind < FAULT_DEVICE_KINDS) {
        tally = &fault.device->faults[fault.kind];
        tally->count++;
    }
    if (tally->reported > 0 && now < tally->quiet_until && !is_change_of_state(fault.kind))
        return;

    fault.repeats = tally->count - tally->reported - 1;
    tally->reported = tally->count;
    tally->quiet_until = now + FAULT_REPEAT_US;
    if (gateway->observer.fault)
        gateway->observer.fault(gateway->observer.context, &fault);
}
