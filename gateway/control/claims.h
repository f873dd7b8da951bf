/* The claims say which of the clients in a device's `owner` are alive.
 *
 * A listed client is alive while it has a request to the device waiting, and for owner_timeout
 * after the last has ended, however it ended. */
#pragma once

#include "gateway/config.h"

struct device;

/* All zeros is an empty list. */
struct claims {
    struct claimant {
        char name[NAME_SIZE];
        uint64_t client;
        time_us alive_until; /* This is LONG_AGO once the client is known to be silent. */
        bool has_shown_life; /* A request has come or ended, and alive_until lags behind. */
        bool has_had_grace;  /* The gateway has been held up since the client's last request. */
    } claimants[OWNERS_MAX]; /* The highest comes first. */
    size_t count;
    time_us timeout_us;
};

/* Returns a number for the client rule with this name. It outlasts a reload, and is never 0. */
uint64_t claims_client_of(const char *name);

/* Clients that stay on the list stay as alive as they were. */
void claims_configure(struct claims *claims, const struct ownership_config *config);

/* Returns the client's index in the list, or NONE. */
int claims_rank_of(const struct claims *claims, uint64_t client);

void claims_note_life(struct claims *claims, uint64_t client);

/* Returns the index of the highest client that is alive now, or NONE. */
int claims_review(struct claims *claims, const struct device *device, time_us now);

/* Returns when the next review is due, or NEVER. */
time_us claims_deadline(const struct claims *claims);
