/* Named values on top of gateway.h, for whoever reads or writes by name. Like the core, this does
 * no I/O and reads no clock.
 *
 *   value.h    numbers and text in registers     profile.h      a model's points and commands
 *   reading.h  which reads, and their meaning    point_read.h   making them through the core
 *   writing.h  which writes                      point_write.h  making them, in order of arrival
 *   stops.h    which writes stop a motor         failure.h      why a read or a write failed
 *                                                alarms.h       the alarms that masters have read
 *
 * The left column needs no gateway, and also serves clients of a distant one. What the gateway
 * polls and computes by itself starts in values.h.
 *
 * A `struct points` ties one configuration's profiles to a gateway, and follows every master's
 * writes to the words of which a point is only a part or that cannot be read back. */
#pragma once

#include "gateway/gateway.h"
#include "gateway/points/reading.h"

struct alarms;
struct points;
struct virtual_units;

/* A unit with a profile. */
struct points_unit {
    const struct profile *profile;
    const struct device *device; /* or NULL */
    unsigned max_read;
    bool is_virtual;
    uint64_t outages; /* Its device has had so many. */

    /* What was last written. A word is `valid` once its device has confirmed a write of all of it,
     * and until a write there is not confirmed or not understood, or the device has an outage. */
    struct reading *words;
    bool *touched; /* for each word: a write may have gone there since the gateway started */
    size_t word_count;
};

/* `profiles` is by unit ID, with NULL for none. Returns NULL if memory ran out. */
struct points *points_create(const struct gateway_config *config,
                             const struct profile *const profiles[UNIT_COUNT]);

/* Makes it the overlay of a gateway that has just been given that configuration, and takes over
 * what `former` knew. That may be NULL; afterwards it can only be destroyed. */
void points_attach(struct points *points, struct gateway *gateway, struct points *former);

/* From now on these answer for the configuration's virtual units; NULL for nobody. */
void points_set_virtual_units(struct points *points, struct virtual_units *virtuals);
struct virtual_units *points_virtual_units(const struct points *points);

/* Before its gateway is destroyed. NULL is harmless. */
void points_destroy(struct points *points);

/* NULL if the unit has no profile. Its words hold until the next call into the core. */
const struct points_unit *points_unit(struct points *points, uint8_t unit);

/* Or NULL. */
const struct profile *points_profile(const struct points *points, uint8_t unit);

const struct alarms *points_alarms(const struct points *points);
