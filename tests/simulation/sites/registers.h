/* What a device replies. It has exactly the registers that the plan's masters ask it for, and gives
 * new random values at each read, so that no reply can pass for another unnoticed. */
#pragma once

#include "tests/simulation/sites/slave.h"

enum {
    THE_ONE_WORD = 0x1234 /* A device with the habit `one_word` gives this to every read. */
};

/* Carries out a request, and tells the masters' records what it did. The reply has no bytes if the
 * device ignores the request. */
struct message registers_run(struct slave *slave, const struct parcel *request);

struct message registers_refuse(const struct slave *slave, const struct message *request,
                                unsigned exception);
