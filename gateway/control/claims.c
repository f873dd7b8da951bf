#include "gateway/control/claims.h"

#include "gateway/bus.h"

#include <stdio.h>

/* A review that is this late means that the gateway itself was held up. The client's requests may
 * be lying unread, so it gets as long again. */
#define HELD_UP_US (100 * MILLISECONDS)

uint64_t claims_client_of(const char *name)
{
    return pdu_hash((const uint8_t *)name, strlen(name)) | 1;
}

int claims_rank_of(const struct claims *claims, uint64_t client)
{
    for (size_t rank = 0; rank < claims->count; rank++)
        if (claims->claimants[rank].client == client)
            return (int)rank;
    return NONE;
}

void claims_configure(struct claims *claims, const struct ownership_config *config)
{
    const struct claims former = *claims;
    claims->count = config->owner_count;
    claims->timeout_us = config->timeout_us;
    for (size_t rank = 0; rank < claims->count; rank++) {
        struct claimant *claimant = &claims->claimants[rank];
        uint64_t client = claims_client_of(config->owners[rank]);
        int former_rank = claims_rank_of(&former, client);
        *claimant = former_rank != NONE
                        ? former.claimants[former_rank]
                        : (struct claimant){.client = client, .alive_until = LONG_AGO};
        snprintf(claimant->name, sizeof claimant->name, "%s", config->owners[rank]);
        if (claimant->alive_until != LONG_AGO)
            claimant->alive_until += claims->timeout_us - former.timeout_us;
    }
}

void claims_note_life(struct claims *claims, uint64_t client)
{
    int rank = claims_rank_of(claims, client);
    if (rank != NONE)
        claims->claimants[rank].has_shown_life = true;
}

static bool has_request_waiting(const struct device *device, uint64_t client)
{
    LIST_EACH (at, &device->bus->queue.waiting) {
        const struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (request->device != device && !request->device->is_broadcast)
            continue;
        if (request->client == client)
            return true;
        LIST_EACH (rider, &request->riders)
            if (CONTAINER_OF(rider, struct request, in_queue)->client == client)
                return true;
    }
    return false;
}

int claims_review(struct claims *claims, const struct device *device, time_us now)
{
    int highest = NONE;
    for (size_t rank = claims->count; rank-- > 0;) {
        struct claimant *claimant = &claims->claimants[rank];
        bool has_expired = claimant->alive_until != LONG_AGO && now >= claimant->alive_until;
        if (claimant->has_shown_life ||
            (has_expired && has_request_waiting(device, claimant->client))) {
            claimant->alive_until = now + claims->timeout_us;
            claimant->has_shown_life = claimant->has_had_grace = false;
        } else if (has_expired && now >= claimant->alive_until + HELD_UP_US &&
                   !claimant->has_had_grace) {
            claimant->alive_until = now + HELD_UP_US;
            claimant->has_had_grace = true;
        } else if (has_expired) {
            claimant->alive_until = LONG_AGO;
        }
        if (claimant->alive_until != LONG_AGO)
            highest = (int)rank;
    }
    return highest;
}

time_us claims_deadline(const struct claims *claims)
{
    time_us deadline = NEVER;
    for (size_t rank = 0; rank < claims->count; rank++)
        if (claims->claimants[rank].alive_until != LONG_AGO)
            deadline = time_min(deadline, claims->claimants[rank].alive_until);
    return deadline;
}
