/* A misfit says how a device's reply departs from the reply that was asked for. Most kinds have a
 * key in the configuration that would allow for them. */
#pragma once

#include "gateway/config.h"
#include "gateway/modbus/framing.h"

struct device;

struct misfit {
    enum misfit_kind {
        MISFIT_NONE,
        MISFIT_ADDRESS,     /* `value` is the one that it came from */
        MISFIT_TRANSACTION, /* `value` is its ID */
        MISFIT_SIZE,        /* `value` is its byte count */
        MISFIT_ACKNOWLEDGEMENT,
        MISFIT_CRC_ORDER,
        MISFIT_HEADER_LENGTH,
        MISFIT_SHAPE, /* `rule` would measure it, unless its function is 0 */
        MISFIT_KINDS,
    } kind;
    int value;
    struct length_rule rule;
};

/* True if no key would allow for the reply. */
static inline bool misfit_is_shapeless(struct misfit misfit)
{
    return misfit.kind == MISFIT_SHAPE && misfit.rule.function == 0;
}

/* For a valid frame that fits nothing in the ledger, while `sent` awaits its reply. */
struct misfit misfit_of_frame(const struct device *device, const struct frame *sent,
                              const struct frame *heard);

/* For all the bytes that came in place of the reply to `sent`. */
struct misfit misfit_of_bytes(const struct device *device, const struct frame *sent,
                              const uint8_t *bytes, size_t length);
