/* Devices that fall silent together have one cause, and get one line. */
#pragma once

#include "src/services/status/search.h"

/* Reports a bus that is silent as a whole, or else each group of its devices that is. */
void silence_check(struct search *search, struct bus_figures *bus);

/* If a reload or a lost port came between the device's last answer and its silence, this says so in
 * `text`, with what to do, and returns true. */
bool silence_blame_change(const struct search *search, const struct device_figures *device,
                          char text[FAULT_TEXT_MAX]);
