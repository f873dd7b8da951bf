/* The other parts of the core only put a request among the finished ones, and call nobody back. The
 * entry points, such as bus_step() and master_submit(), deliver those before they return.
 * write_slot_read() leaves that to the bus's next step. */
#pragma once

#include "gateway/gateway.h"

/* Tells the records, the overlay and control/ how each finished request has ended, and hands it to
 * its master. */
void deliver_finished(struct gateway *gateway, time_us now);
