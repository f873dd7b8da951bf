/* With --events, a scan reports to the gateway whose console has started it. Each event is a line
 * of JSON on stdout, with one of these members. The lines on stderr are shown as they are.
 *
 *   progress       {stage, percent, seconds_left}
 *   read           [address, function, ...]: with --on-bus, the gateway is to send this request. It
 *                  answers on stdin with a struct pdu, or closes that to end the scan.
 *   devices        what --json would print, at the end
 *   configuration  what a scan without it would print
 */
#pragma once

#include "src/cli/client/print.h"

#include <float.h>

/* Takes over the value. */
static inline void event_tell(const char *name, json_t *value)
{
    print_json(json_pack("{so}", name, value), DBL_DIG);
    fflush(stdout);
}
