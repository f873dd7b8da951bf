/* After a reload, the new listeners and access rules apply to the masters that are there. */
#pragma once

#include "gateway/gateway.h"

/* Gives each master its listener and its rule, and refuses the waiting writes that those no longer
 * allow. A stop that was allowed when it came is still sent. */
void review_masters(struct gateway *gateway, time_us now);
