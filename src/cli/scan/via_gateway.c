/* A scan through a running gateway, as one more master with one request at a time. The gateway's
 * own exceptions look like a device's, so they must be told apart by their codes. */
#include "src/base/clock.h"
#include "src/cli/scan/findings.h"
#include "src/ini/values.h"

#include <unistd.h>

#define BUSY_PAUSE_US (200 * MILLISECONDS)
/* An unknown device gets only one try, and some miss a frame that closely follows a reply. */
#define REPLY_PAUSE_US (10 * MILLISECONDS)

enum {
    BUSY_TRIES = 10
};

enum verdict {
    ANSWERED,
    ABSENT,
    BUSY,
    REFUSED, /* exception 1: an access rule's, or the device's */
    BROKEN   /* the connection */
};

struct visit {
    struct scan *scan;
    enum status status;
    time_us response_us;
};

static enum verdict judge(const struct pdu *reply)
{
    switch (pdu_is_exception(reply) ? reply->bytes[1] : EXCEPTION_NONE) {
    case EXCEPTION_NO_PATH:
    case EXCEPTION_NO_REPLY:
        return ABSENT;
    case EXCEPTION_BUSY:
        return BUSY;
    case EXCEPTION_ILLEGAL_FUNCTION:
        return REFUSED;
    default:
        return ANSWERED;
    }
}

/* Some gateways say nothing for a unit that is absent. */
static enum verdict ask(struct visit *visit, unsigned unit, const struct pdu *request,
                        struct pdu *reply)
{
    enum verdict verdict = BUSY;
    for (int i = 0; i < BUSY_TRIES && verdict == BUSY; i++) {
        if (i > 0)
            usleep(BUSY_PAUSE_US);
        if (scan_interrupted())
            return ABSENT;
        time_us asked_at = clock_now();
        visit->status = client_exchange(&visit->scan->client, (uint8_t)unit, request, reply, 1);
        visit->response_us = clock_now() - asked_at;
        verdict = visit->status == STATUS_OK         ? judge(reply)
                  : visit->status == STATUS_NO_REPLY ? ABSENT
                                                     : BROKEN;
    }
    if (verdict == ANSWERED)
        usleep(REPLY_PAUSE_US);
    return verdict;
}

static bool ask_device(void *visit, unsigned unit, const struct pdu *request, struct pdu *reply)
{
    return ask(visit, unit, request, reply) == ANSWERED;
}

/* Exception 1 may be an access rule's or a device's. A rule refuses all four tables, while a device
 * has at least one, so try them in turn. */
static enum verdict look_for(struct visit *visit, unsigned unit, struct span probe)
{
    enum verdict verdict = REFUSED;
    for (unsigned i = 0; i < TABLE_COUNT && verdict == REFUSED; i++) {
        struct pdu request, reply;
        pdu_make_read(&request, probe);
        verdict = ask(visit, unit, &request, &reply);
        if (verdict == ANSWERED)
            scan_note(visit->scan, unit, probe, &reply, visit->response_us);
        probe = (struct span){(probe.table + 1) % TABLE_COUNT, 0, 1};
    }
    return verdict;
}

/* Names the units that may or may not be there, and returns their number. */
static unsigned warn_of(struct scan *scan, const enum verdict *verdicts, enum verdict verdict,
                        const char *what)
{
    unsigned count = 0;
    for (unsigned first = 0, last = 0; first < UNIT_COUNT; first = ++last) {
        if (verdicts[first] != verdict)
            continue;
        while (last + 1 < UNIT_COUNT && verdicts[last + 1] == verdict)
            last++;
        progress_warn(&scan->progress, "cannot tell for unit %s: %s",
                      phrase_range(first, last).text, what);
        count += last - first + 1;
    }
    return count;
}

enum status scan_gateway(struct scan *scan)
{
    struct visit visit = {.scan = scan};
    enum verdict verdicts[UNIT_COUNT] = {ANSWERED};
    for (size_t pass = 0; pass < scan->probe_count; pass++) {
        struct unit_set missing = scan_missing(scan);
        int64_t count = unit_set_count(&missing);
        progress_begin(&scan->progress, count, count * (int64_t)(scan->probe_count - pass - 1),
                       "reading %s", phrase_span(scan->probes[pass]).text);
        for (unsigned unit = 0; unit < UNIT_COUNT && !scan_interrupted(); unit++) {
            if (!bit_get(missing.bits, unit))
                continue;
            progress_step(&scan->progress, 1, "unit %u", unit);
            verdicts[unit] = look_for(&visit, unit, scan->probes[pass]);
            if (verdicts[unit] == BROKEN && !scan_interrupted()) {
                progress_warn(&scan->progress, "%s", scan->client.error);
                return visit.status;
            }
        }
    }
    scan_identify(scan, ask_device, &visit);

    unsigned busy = warn_of(scan, verdicts, BUSY, "it stays busy (exception 0x06)");
    unsigned refused = warn_of(scan, verdicts, REFUSED,
                               "every read is refused (exception 0x01), as by an access rule");
    return busy > 0 || (refused > 0 && scan_found(scan) == 0) ? STATUS_EXCEPTION : STATUS_OK;
}
