/* The parts of the core only put a request among the finished ones, and call nobody back. Each call
 * into the core then ends by delivering those. */
#pragma once

#include "gateway/gateway.h"

/* Tells the records, the overlay and control/ how each finished request has ended, and hands it to
 * its master. */
void deliver_finished(struct gateway *gateway, time_us now);
