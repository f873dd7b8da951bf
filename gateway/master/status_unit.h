/* The gateway as a read-only Modbus device, for PLCs. docs/monitoring.md gives the map. */
#pragma once

#include "gateway/config.h"

struct gateway;

void status_unit_answer(const struct gateway *gateway, const struct pdu *request, struct pdu *reply,
                        time_us now);
