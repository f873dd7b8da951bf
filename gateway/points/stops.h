/* A profile marks some writes with `motor = stop`. These are their patterns, by which
 * pattern_is_stop() knows a stop from any master. */
#pragma once

#include "gateway/points/writing.h"

/* Returns their number, and stores them unless `stops` is NULL. Each request of a command is one,
 * unless it has no constant value. A point is one with any value; a single bit of a word, when set.
 */
size_t profile_stops(const struct profile *profile, struct pattern *stops);

/* True if one of the job's writes is sure to be one of the profile's stops. */
bool job_has_stop(const struct write_job *job, const struct profile *profile);
