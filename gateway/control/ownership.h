/* Ownership is the state machine of a device that has an `owner`. It is told what has happened,
 * says who may write, and has on_owner_lost sent. ownership.c has the table of its transitions.
 *
 * A client that returns and only reads does not call on_owner_lost off, as it may not know that the
 * motor runs. */
#pragma once

#include "gateway/control/claims.h"
#include "gateway/control/fallback.h"

enum ownership_state {
    OWNERSHIP_FREE,     /* Nobody has control, and the access rules alone decide. */
    OWNERSHIP_HELD,     /* The highest listed client that is alive has control. */
    OWNERSHIP_VACANT,   /* A reload has struck that client off, and a listed one may yet turn up. */
    OWNERSHIP_LOST,     /* Nobody has control, and on_owner_lost is owed. */
    OWNERSHIP_REGAINED, /* A listed client has control again, and on_owner_lost is still owed. */
};

struct ownership {
    /* A reload may hand all of this to another bus's device. */
    struct tenure {
        enum ownership_state state;
        struct claims claims;
        int holder;           /* This is an index into the claims, or NONE. */
        time_us vacant_until; /* The client that was struck off would have been alive until then. */
        time_us lost_at;
    } tenure;
    struct fallback fallback;
};

/* Takes the memory that `config` needs. Returns false if there is none. */
bool ownership_prepare(struct device *device, const struct device_config *config, time_us now);
void ownership_destroy(struct ownership *ownership);

/* A reload has moved a device to another bus. If the new device is free, it takes over the former
 * one's state: who has control, and whether on_owner_lost is owed. */
void ownership_inherit(struct ownership *ownership, const struct ownership *former);

/* `config` is NULL for a device that is no longer in use. */
void ownership_configure(struct device *device, const struct device_config *config, time_us now);

/* Looks at who is alive. Returns true if that changes who may write. */
bool ownership_review(struct device *device, time_us now);

/* A request to the device has finished. It may be a try of on_owner_lost, or take its place. */
void ownership_note_end(struct device *device, const struct request *request, time_us now);

/* Sends on_owner_lost if that is due, and returns when to review and step again. */
time_us ownership_step(struct device *device, time_us now);

/* Returns the client that has control, or NULL. */
static inline const struct claimant *ownership_holder(const struct ownership *ownership)
{
    const struct tenure *tenure = &ownership->tenure;
    return tenure->holder != NONE ? &tenure->claims.claimants[tenure->holder] : NULL;
}
