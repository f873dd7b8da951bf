/* A reload that replaces a bus takes its waiting stops over to the new one. */
#pragma once

#include "gateway/queue/request.h"

/* Takes the masters' stops that have not begun out of the old bus's queue, and adds them to
 * `stops`. The new bus has been prepared for `config`. */
void transfer_take_stops(struct link *stops, struct bus *from, struct bus *to,
                         const struct bus_config *config);

/* The new buses have been configured. */
void transfer_submit_stops(struct link *stops, time_us now);
