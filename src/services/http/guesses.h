/* Slows down those who guess tokens, and shuts nobody out. After ten different wrong tokens, the
 * tokens of all newcomers together are judged five times a second. A client that keeps sending one
 * old token is no guesser, and an address that has shown a token is never held up with it. */
#pragma once

#include "src/services/http/http.h"

enum {
    GUESSES_REMEMBERED = 10,
    PROVEN_MAX = 64,
};

/* All zeros is a server that has seen no token. */
struct guesses {
    uint64_t wrong[GUESSES_REMEMBERED]; /* These are the hashes of the last different ones. */
    uint64_t wrong_count; /* So many have come, with no minute's pause between them. */
    time_us last_wrong_at, logged_at, next_at;
    struct proven {
        uint8_t address[16];
        enum http_right right;
    } proven[PROVEN_MAX];
    size_t proven_count;
};

/* Notes the request's Authorization header. Returns when it may be answered, which is usually now;
 * or NEVER if too many are waiting. */
time_us guesses_admit(struct guesses *guesses, const struct http_request *request,
                      const char *header, time_us now);
