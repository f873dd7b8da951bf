/* Reading a profile's points: which requests to send, and what their replies mean. No I/O.
 *
 *     plan = read_plan_by_name(profile, points, point_count, max_read, readings);
 *     until plan.done == plan.count: read_plan_request(&plan, &request), ask, read_plan_take(...);
 *     for each point: point_decode(point, readings, plan.count, &value, &name);
 */
#pragma once

#include "gateway/points/profile.h"

struct reading {
    struct span span;
    bool valid;    /* `data` has been filled in */
    bool written;  /* it is what was last written to the span, not what reading it gives */
    bool is_whole; /* it is wanted for its own sake, so a plan never divides it */
    uint8_t data[PDU_DATA_MAX];
};

/* The reads to make, one after the other. */
struct read_plan {
    struct reading *readings;
    size_t count, done;

    /* What it was made for; `profile` is NULL if it reads by number. */
    const struct profile *profile;
    const struct point *const *points;
    size_t point_count;
};

/* Plans the fewest reads that cover `points` (all of the profile's if NULL) and the points that
 * scale them. No read splits a value, parts it from its exponent or crosses an address that the
 * profile does not know to be readable. Write-only points are left out. `readings` needs room for
 * two for each point asked for, or one for each point of the profile. */
struct read_plan read_plan_by_name(const struct profile *profile, const struct point *const *points,
                                   size_t count, unsigned max_read, struct reading *readings);

/* The next request. */
void read_plan_request(const struct read_plan *plan, struct pdu *request);

/* Takes the reply to it, and returns false if that reading has failed. A device that lacks one
 * address refuses a whole read; where shorter ones can serve its points, they replace it. */
bool read_plan_take(struct read_plan *plan, const struct pdu *reply);

/* True if the device objects to the addresses or their number, so that other reads may succeed. */
bool reading_is_refused(const struct pdu *reply);

/* False, and not valid, unless `reply` holds the data for its span. */
bool reading_take(struct reading *reading, const struct pdu *reply);

/* What a request of function 5, 6, 15 or 16 writes. A caller that keeps this once the device has
 * confirmed it can decode write-only points, and write single bits of them. */
bool reading_from_write(struct reading *reading, const struct pdu *write);

/* Copies `span` from the last valid reading that holds all of it. False if there is none. */
bool readings_find(const struct reading *readings, size_t count, struct span span, bool written,
                   uint8_t *data);

/* The value in engineering units, and its name or NULL. False if a reading is missing; or if the
 * device marks the point or its scale as having no value, and then the name is "no value". */
bool point_decode(const struct point *point, const struct reading *readings, size_t count,
                  struct value *value, const char **name);

/* The same from the point's own registers (one for a coil); `readings` need hold only its scale. */
bool point_decode_registers(const struct point *point, const uint8_t *data,
                            const struct reading *readings, size_t count, struct value *value);

/* The point's scale with the value of its scaling point worked in. False if that is missing or has
 * no value. */
bool point_scale(const struct point *point, const struct reading *readings, size_t count,
                 struct scale *scale);

/* What may be written, in engineering units. False for text, or if the scale is missing. */
bool point_limits(const struct point *point, const struct reading *readings, size_t count,
                  double *min, double *max);
