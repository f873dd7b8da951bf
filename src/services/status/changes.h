/* What reloads have changed about the way to each unit since its device last answered. A wrong rate
 * looks just like a cut cable, and only this tells them apart. */
#pragma once

#include "src/services/daemon.h"

enum {
    CHANGE_TEXT_SIZE = 192
};

extern const struct service changes_service;

/* Returns words such as "baud from 19200 to 9600", or "" if the unit's device has answered since.
 */
const char *changes_of_unit(const struct daemon *daemon, uint8_t unit);

/* Returns the time of the last reload that came into force, or LONG_AGO. */
time_us changes_reloaded_at(const struct daemon *daemon);
