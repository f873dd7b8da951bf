#include "src/cli/scan/findings.h"

#include "src/import/sunspec/sunspec.h"

#include <signal.h>

/* Function 43/14. */
enum {
    IDENTITY_BASIC = 1,
    IDENTITY_MORE_AT = 4,
    IDENTITY_NEXT_AT = 5,
    IDENTITY_OBJECTS_AT = 7
};

static volatile sig_atomic_t interrupted;

static void on_signal(int number)
{
    (void)number;
    interrupted = true;
}

void scan_catch_signals(void)
{
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

bool scan_interrupted(void)
{
    return interrupted;
}

struct unit_set scan_missing(const struct scan *scan)
{
    struct unit_set missing = {0};
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (bit_get(scan->wanted.bits, address) && !scan->findings[address].present)
            bit_set(missing.bits, address);
    return missing;
}

unsigned scan_found(const struct scan *scan)
{
    struct unit_set missing = scan_missing(scan);
    return unit_set_count(&scan->wanted) - unit_set_count(&missing);
}

unsigned unit_set_count(const struct unit_set *set)
{
    unsigned count = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        count += bit_get(set->bits, address);
    return count;
}

void scan_note(struct scan *scan, unsigned address, struct span probe, const struct pdu *reply,
               time_us response_us)
{
    scan->findings[address] = (struct finding){
        .present = true,
        .setting = scan->setting,
        .probe = probe,
        .exception = pdu_is_exception(reply) ? reply->bytes[1] : 0,
        .response_us = response_us,
    };
    progress_say(&scan->progress, "found a device at %u", address);
}

static void take_text(char text[IDENTITY_SIZE], const uint8_t *bytes, size_t length)
{
    while (length > 0 && (bytes[length - 1] == ' ' || bytes[length - 1] == '\0'))
        length--;
    for (size_t i = 0; i < length; i++)
        text[i] = bytes[i] >= ' ' && bytes[i] <= '~' ? (char)bytes[i] : '?';
    text[length] = '\0';
}

/* Returns the object to ask for next, or 0 if there is no more. */
static uint8_t take_identity(struct finding *finding, const struct pdu *reply)
{
    const uint8_t *bytes = reply->bytes;
    if (reply->length < IDENTITY_OBJECTS_AT || bytes[0] != FUNCTION_ENCAPSULATED)
        return 0;
    size_t at = IDENTITY_OBJECTS_AT;
    for (; at + 2 <= reply->length && at + 2 + bytes[at + 1] <= reply->length;
         at += 2U + bytes[at + 1])
        if (bytes[at] < IDENTITY_OBJECTS)
            take_text(finding->identity[bytes[at]], bytes + at + 2, bytes[at + 1]);
    return bytes[IDENTITY_MORE_AT] ? bytes[IDENTITY_NEXT_AT] : 0;
}

/* A device that ignores one place would ignore the others, at a timeout each. */
static bool is_sunspec(unsigned address, scan_asker *ask, void *context)
{
    struct pdu request, reply;
    for (size_t i = 0; i < SUNSPEC_BASE_COUNT; i++) {
        pdu_make_read(&request,
                      (struct span){TABLE_HOLDING, sunspec_bases[i], SUNSPEC_MARKER_REGISTERS});
        if (!ask(context, address, &request, &reply))
            return false;
        if (sunspec_is_marker(&reply))
            return true;
    }
    return false;
}

void scan_identify(struct scan *scan, scan_asker *ask, void *context)
{
    unsigned count = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        count += scan->findings[address].present && !scan->findings[address].asked_identity;
    progress_begin(&scan->progress, count, 0, "identifying");

    for (unsigned address = 0; address < UNIT_COUNT && !scan_interrupted(); address++) {
        struct finding *finding = &scan->findings[address];
        if (!finding->present || finding->asked_identity)
            continue;
        finding->asked_identity = true;
        progress_step(&scan->progress, 1, "address %u", address);
        finding->is_sunspec = scan->framing != FRAMING_ISO1745 && is_sunspec(address, ask, context);
        struct pdu reply;
        struct pdu request = {4, {FUNCTION_ENCAPSULATED, MEI_IDENTIFICATION, IDENTITY_BASIC, 0}};
        for (int i = 0; i < IDENTITY_REQUESTS_MAX && ask(context, address, &request, &reply); i++)
            if (!(request.bytes[3] = take_identity(finding, &reply)))
                break;
    }
}
