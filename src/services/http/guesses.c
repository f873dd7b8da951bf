#include "src/services/http/guesses.h"

#include <string.h>

#define SPACING_US (200 * MILLISECONDS)
#define WAIT_MAX_US (2 * SECONDS)
#define FORGOTTEN_US (60 * SECONDS)

static bool is_proven(const struct guesses *guesses, const struct http_request *request)
{
    for (size_t i = 0; i < guesses->proven_count && i < PROVEN_MAX; i++)
        if (guesses->proven[i].right == request->right &&
            memcmp(guesses->proven[i].address, request->peer.address,
                   sizeof request->peer.address) == 0)
            return true;
    return false;
}

static void note_wrong(struct guesses *guesses, const struct http_request *request,
                       const char *header, time_us now)
{
    uint64_t hash = pdu_hash((const uint8_t *)header, strlen(header));
    for (size_t i = 0; i < GUESSES_REMEMBERED; i++)
        if (guesses->wrong[i] == hash)
            return;
    guesses->wrong[guesses->wrong_count++ % GUESSES_REMEMBERED] = hash;
    guesses->last_wrong_at = now;
    if (guesses->logged_at != 0 && now < guesses->logged_at + FAULT_REPEAT_US)
        return;
    guesses->logged_at = now;
    log_warning("http: %s has sent a wrong token%s", request->peer.name,
                guesses->wrong_count > GUESSES_REMEMBERED
                    ? "; somebody is guessing, so new clients are slowed down"
                    : "");
}

time_us guesses_admit(struct guesses *guesses, const struct http_request *request,
                      const char *header, time_us now)
{
    if (!header || is_proven(guesses, request))
        return now;
    if (now >= guesses->last_wrong_at + FORGOTTEN_US)
        guesses->wrong_count = 0;
    time_us at = guesses->wrong_count < GUESSES_REMEMBERED
                     ? now
                     : time_max(now, guesses->next_at) + SPACING_US;
    if (at > now + WAIT_MAX_US)
        return NEVER;
    guesses->next_at = at;
    if (request->right == RIGHT_NONE) {
        note_wrong(guesses, request, header, now);
    } else {
        struct proven *proven = &guesses->proven[guesses->proven_count++ % PROVEN_MAX];
        memcpy(proven->address, request->peer.address, sizeof proven->address);
        proven->right = request->right;
    }
    return at;
}
