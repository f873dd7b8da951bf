/* Every part of a bus tells the observer what has happened through these, and through bus_report()
 * in gateway.h. */
#pragma once

#include "gateway/diagnosis/fault.h"
#include "gateway/diagnosis/trace.h"

void device_report(struct device *device, struct fault fault, time_us now);
void bus_trace(const struct bus *bus, struct trace trace, time_us at);
