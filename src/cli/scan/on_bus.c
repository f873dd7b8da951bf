/* A scan of a bus that a running gateway uses. That gateway sends each read when it has time. */
#include "src/cli/scan/events.h"
#include "src/cli/scan/findings.h"

enum {
    BUSY_TRIES = 3
};

static bool has_ended(void)
{
    return feof(stdin) || ferror(stdin) || scan_interrupted();
}

static uint8_t exception_of(const struct pdu *reply)
{
    return pdu_is_exception(reply) ? reply->bytes[1] : 0;
}

static bool ask(void *scan, unsigned address, const struct pdu *request, struct pdu *reply)
{
    for (int try = 0; try < BUSY_TRIES; try++) {
        json_t *bytes = json_pack("[i]", (int)address);
        for (size_t i = 0; i < request->length; i++)
            json_array_append_new(bytes, json_integer(request->bytes[i]));
        event_tell("read", bytes);
        if (has_ended() || fread(reply, sizeof *reply, 1, stdin) != 1)
            return false;
        if (exception_of(reply) != EXCEPTION_BUSY)
            return exception_of(reply) != EXCEPTION_NO_PATH &&
                   exception_of(reply) != EXCEPTION_NO_REPLY;
    }
    progress_warn(&((struct scan *)scan)->progress,
                  "address %u was left out, since it or the bus stays busy", address);
    return false;
}

enum status scan_relayed(struct scan *scan)
{
    for (size_t i = 0; i < sizeof scan->wanted.bits; i++)
        scan->wanted.bits[i] &= (uint8_t)~scan->known.bits[i];
    struct pdu request, reply;
    pdu_make_read(&request, scan->probes[0]);
    progress_begin(&scan->progress, unit_set_count(&scan->wanted), 0,
                   "scanning beside the masters");
    for (unsigned address = 1; address < UNIT_COUNT && !has_ended(); address++) {
        if (!bit_get(scan->wanted.bits, address))
            continue;
        progress_step(&scan->progress, 1, "address %u", address);
        if (ask(scan, address, &request, &reply))
            scan_note(scan, address, scan->probes[0], &reply, 0);
    }
    scan_identify(scan, ask, scan);
    return has_ended() ? STATUS_INTERRUPTED : STATUS_OK;
}
