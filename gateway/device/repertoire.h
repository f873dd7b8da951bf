/* A device's repertoire is the requests that it has lately answered, and those that it ignores.
 *
 * Many devices stay silent for a function or register that they lack, so silence is evidence of a
 * fault only if the device is known to answer that request.
 *
 * The table has a fixed size, and each signature can go into one of four entries, its rivals. A new
 * request always gets in. It displaces a rival that was never answered, or else the rival that was
 * answered most quickly. So a scan of thousands of addresses does not wipe out what is known of a
 * slow request. */
#pragma once

#include "gateway/config.h"

enum {
    REPERTOIRE_SIZE = 128
};

/* All zeros is an empty repertoire. */
struct repertoire {
    struct known_request {
        uint32_t signature;
        union {
            uint16_t took_ms;      /* The device has answered it, most recently in this time; */
            uint16_t ignored_at_s; /* or it never has, and last ignored it then. */
        };
        bool was_answered;
        uint8_t silences; /* It has ignored it so often in a row, while it answered others. */
    } requests[REPERTOIRE_SIZE];
};

/* Requests have the same signature if they have the same function and address, and for reads the
 * same size. A request of the wrong length has a different signature from one of the right length.
 * A signature is never 0. */
uint32_t signature_of(const struct pdu *request);

void repertoire_note_answer(struct repertoire *repertoire, uint32_t signature, time_us took_us);

/* The device was answering, and has met this request with silence. */
void repertoire_note_silence(struct repertoire *repertoire, uint32_t signature, time_us now);

/* True if the device has answered the request, and has not taken to ignoring it since. */
bool repertoire_has(const struct repertoire *repertoire, uint32_t signature);

/* Returns how long its last answer to the request took, or 0. */
time_us repertoire_took_us(const struct repertoire *repertoire, uint32_t signature);

/* For a request that the device has always ignored, this returns how long ago it last did so. For
 * any other, it returns NEVER. */
time_us repertoire_ignored_for_us(const struct repertoire *repertoire, uint32_t signature,
                                  time_us now);
