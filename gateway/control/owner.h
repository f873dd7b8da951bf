/* Who has control of a device that has an `owner`.
 *
 * A listed client is alive while it has a request to the device waiting, and for owner_timeout
 * after the last has ended, however it ended. The highest that is alive has control. Others' writes
 * are refused when they come, and when control changes while they wait; stops pass.
 *
 * When the last one falls silent, on_owner_lost is owed (fallback.h). That is decided once: a
 * client that returns and only reads does not call it off, as it may not know that the motor runs.
 */
#pragma once

#include "gateway/queue/request.h"

struct ownership;

/* Takes the memory that `config` needs. False if there is none. */
bool owner_prepare(struct device *device, const struct device_config *config, time_us now);

/* `config` is NULL for a device that is no longer in use. Control is kept by the clients' names. */
void owner_configure(struct device *device, const struct device_config *config, time_us now);
void owner_destroy(struct ownership *ownership);

/* A request has come for `target`, whatever will become of it; or it has left the queue. */
void owner_note_request(struct request *request, struct device *target, time_us now);
void owner_note_end(const struct request *request);

/* Refuses a request that is about to join the queue, if it lacks control. True if it did; the
 * request may then have been freed. */
bool owner_screen(struct request *request, time_us now);

/* A write slot has its values, which show whether it is the stop that it claimed to be. */
void owner_note_filled(struct request *slot, time_us now);

/* Does what is due, and returns when to call again. */
time_us owner_step(struct device *device, time_us now);
