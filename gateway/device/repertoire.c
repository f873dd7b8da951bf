#include "gateway/device/repertoire.h"

#include "gateway/modbus/odd_length.h"

enum {
    RIVALS = 4,
    IGNORED_SILENCES = 3,
};

uint32_t signature_of(const struct pdu *request)
{
    uint64_t hash =
        pdu_hash(request->bytes, count_min(request->length, pdu_is_read(request) ? 5 : 3));
    hash = (hash + odd_length(request)) * 0x9E3779B97F4A7C15U;
    return (uint32_t)(hash >> 32) | 1;
}

static size_t first_rival(uint32_t signature)
{
    return (signature >> 16) % (REPERTOIRE_SIZE / RIVALS) * RIVALS;
}

/* Returns all zeros for a request that is not in the table. */
static struct known_request look_up(const struct repertoire *repertoire, uint32_t signature)
{
    const struct known_request *rivals = repertoire->requests + first_rival(signature);
    for (size_t i = 0; i < RIVALS; i++)
        if (rivals[i].signature == signature)
            return rivals[i];
    return (struct known_request){0};
}

static unsigned worth(const struct known_request *request)
{
    return request->was_answered ? 2U + request->took_ms : request->signature != 0;
}

static struct known_request *enter(struct repertoire *repertoire, uint32_t signature)
{
    struct known_request *rivals = repertoire->requests + first_rival(signature), *least = rivals;
    for (size_t i = 0; i < RIVALS; i++) {
        if (rivals[i].signature == signature)
            return &rivals[i];
        if (worth(&rivals[i]) < worth(least))
            least = &rivals[i];
    }
    *least = (struct known_request){.signature = signature};
    return least;
}

void repertoire_note_answer(struct repertoire *repertoire, uint32_t signature, time_us took_us)
{
    *enter(repertoire, signature) =
        (struct known_request){.signature = signature,
                               .took_ms = (uint16_t)time_min(took_us / MILLISECONDS, UINT16_MAX),
                               .was_answered = true};
}

void repertoire_note_silence(struct repertoire *repertoire, uint32_t signature, time_us now)
{
    struct known_request *request = enter(repertoire, signature);
    request->silences += request->silences < IGNORED_SILENCES;
    if (!request->was_answered)
        request->ignored_at_s = (uint16_t)(now / SECONDS);
}

bool repertoire_has(const struct repertoire *repertoire, uint32_t signature)
{
    struct known_request request = look_up(repertoire, signature);
    return request.was_answered && request.silences < IGNORED_SILENCES;
}

time_us repertoire_took_us(const struct repertoire *repertoire, uint32_t signature)
{
    struct known_request request = look_up(repertoire, signature);
    return request.was_answered ? request.took_ms * MILLISECONDS : 0;
}

time_us repertoire_ignored_for_us(const struct repertoire *repertoire, uint32_t signature,
                                  time_us now)
{
    struct known_request request = look_up(repertoire, signature);
    if (request.was_answered || request.silences < IGNORED_SILENCES)
        return NEVER;
    return (uint16_t)(now / SECONDS - request.ignored_at_s) * SECONDS;
}
