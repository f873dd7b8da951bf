/* Replies that are damaged, lost or late. Retries hide them from masters until it is much worse. */
#pragma once

#include "src/services/status/search.h"

/* Reports them for the whole line, or for several of its devices. */
void noise_check_bus(struct search *search, struct bus_figures *bus);

/* Reports them for the device that the search is about. Returns false if it has too few. */
bool noise_check_device(struct search *search, const struct device_figures *device);
