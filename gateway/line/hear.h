/* What the line does about the bytes that come from it. A frame is delivered only when the ledger
 * is certain of its request. */
#pragma once

#include "gateway/base/time.h"

#include <stddef.h>

struct bus;

void hear_bytes(struct bus *bus, const uint8_t *bytes, size_t length, time_us now);

/* Deals with whatever the receiver can tell by now, with no further bytes. */
void hear_silence(struct bus *bus, time_us now);
