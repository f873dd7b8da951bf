#include "gateway/bus/resync.h"

#include "gateway/bus/bus.h"

#define LOOPBACK_REST_US (60 * SECONDS)
enum {
    PROBE_LENGTHS = 3,
    PROBE_CANDIDATES = PROBE_LENGTHS + 1
};

/* Reads that the device is likely to answer, best first; count 0 stands for the loopback. */
static size_t list_candidates(const struct device *device, const struct pdu *pdu,
                              struct span candidates[PROBE_CANDIDATES])
{
    const struct span loopback = {0};
    if (device->config.probe != PROBE_AUTO) {
        candidates[0] = device->config.probe == PROBE_READ ? device->config.probe_span : loopback;
        return 1;
    }

    size_t count = 0;
    struct span at;
    if (!pdu_read_span(pdu, &at) && !pdu_write_span(pdu, &at)) {
        if (device->known_read.count > 0)
            candidates[count++] = device->known_read;
    } else if (device->bus->framing->translator) { /* its replies differ by register alone */
        candidates[count++] = at;
        candidates[count++] = (struct span){at.table, at.first ^ 1, 1};
    } else {
        unsigned step = table_holds_bits(at.table) ? 8 : 1;
        for (at.count = 1; count < PROBE_LENGTHS && span_end(at) <= TABLE_SIZE; at.count += step)
            candidates[count++] = at;
    }
    candidates[count++] = loopback;
    return count;
}

static void make_probe(struct pdu *pdu, struct span candidate)
{
    if (candidate.count > 0)
        pdu_make_read(pdu, candidate);
    else
        pdu_make_loopback(pdu, LOOPBACK_DATA);
}

/* A probe's reply must differ from the request's. At best it differs from every doubtful entry's
 * and those before them too: then it strikes them all off at once. */
static bool choose_probe(const struct device *device, struct frame *frame, struct doubt doubt)
{
    const struct translator *translator = device->bus->framing->translator;
    struct claim wanted = device_claim(device, frame);
    struct span candidates[PROBE_CANDIDATES];
    size_t count = list_candidates(device, &frame->pdu, candidates);
    struct frame probe = {.address = frame->address, .tag = frame->tag};
    bool found = false;

    for (size_t i = 0; i < count; i++) {
        make_probe(&probe.pdu, candidates[i]);
        struct claim claim = device_claim(device, &probe);
        if (claims_overlap(&claim, &wanted) || (translator && translator->refuse(&probe.pdu)))
            continue;
        bool decisive = !ledger_overlaps(&device->bus->ledger, &claim, doubt.entries);
        /* Many devices lack the loopback, so any read is the better try. */
        if (!found || (decisive && candidates[i].count > 0))
            *frame = probe;
        found = true;
        if (decisive)
            break;
    }
    return found;
}

/* An exception fits every entry of its function. While a device refuses all that it is asked, each
 * frame strikes off one entry and adds one, and the ledger never empties. That takes a probe that
 * is not refused alike: the start of a read that it has answered before, or another function. */
static bool choose_sweep(const struct request *request, struct frame *frame, time_us now)
{
    const struct device *device = request->device;
    const struct ledger *ledger = &device->bus->ledger;
    struct span known = device->known_read;
    struct span candidates[PROBE_CANDIDATES];
    size_t count = 0;
    if (device->config.probe != PROBE_AUTO) {
        count = list_candidates(device, &frame->pdu, candidates);
    } else {
        for (known.count = count_min(known.count, 2); known.count > 0; known.count--)
            candidates[count++] = known;
        /* Some devices ignore it, which must not cost the read its last try. */
        if (job_can_retry(request) && now >= device->loopback_ignored_at + LOOPBACK_REST_US)
            candidates[count++] = (struct span){0};
    }

    const struct translator *translator = device->bus->framing->translator;
    struct frame probe = {.address = frame->address, .tag = frame->tag};
    for (size_t i = 0; i < count; i++) {
        make_probe(&probe.pdu, candidates[i]);
        struct claim claim = device_claim(device, &probe);
        if (!ledger_overlaps(ledger, &claim, ledger->count) &&
            !(translator && translator->refuse(&probe.pdu))) {
            *frame = probe;
            return true;
        }
    }
    return false;
}

static bool may_probe(const struct device *device, struct doubt doubt)
{
    return device->config.resync == RESYNC_PROBE && !doubt.blind;
}

static enum resync_step hold(struct request *request, time_us until)
{
    request->job.not_before = until;
    request->device->has_held = true;
    return RESYNC_HOLD;
}

static enum resync_step decide_read(struct request *request, struct frame *frame,
                                    struct doubt doubt)
{
    if (may_probe(request->device, doubt) && choose_probe(request->device, frame, doubt))
        return RESYNC_SEND_PROBE;
    return doubt.until < request->expires_at ? hold(request, doubt.until) : RESYNC_GIVE_UP;
}

/* One probe or one timeout's wait at most, and neither if the write would expire meanwhile. */
static enum resync_step decide_write(struct request *request, struct frame *frame,
                                     struct doubt doubt, time_us now)
{
    const struct device *device = request->device;
    struct job *job = &request->job;
    job->held_since = time_min(job->held_since, now);
    time_us limit = job->held_since + device->config.timeout_us;
    if (device->health.offline || job->frames > 0 || now >= limit ||
        limit + 2 * job_estimate_us(request) >= request->expires_at)
        return RESYNC_SEND;
    if (now == job->held_since && may_probe(device, doubt) && choose_probe(device, frame, doubt))
        return RESYNC_SEND_PROBE;
    return hold(request, time_min(doubt.until, limit));
}

/* The write has been sent, and never is again. Only a probe may follow, to clear the ledger. */
static enum resync_step decide_after_write(const struct device *device, struct frame *frame,
                                           struct doubt doubt)
{
    doubt.entries = device->bus->ledger.count;
    return may_probe(device, doubt) && choose_probe(device, frame, doubt) ? RESYNC_SEND_PROBE
                                                                          : RESYNC_GIVE_UP;
}

enum resync_step resync_decide(struct request *request, struct frame *frame, time_us now)
{
    struct device *device = request->device;
    const struct ledger *ledger = &device->bus->ledger;
    struct claim claim = device_claim(device, frame);
    struct doubt doubt = ledger_doubt(ledger, &claim, request->job.ticket, now);

    if (!request->is_read && request->job.ticket != 0)
        return decide_after_write(device, frame, doubt);

    bool refused = device->exception_in_doubt && may_probe(device, doubt);
    device->exception_in_doubt = false;
    if (refused && request->is_read && ledger_awaits(ledger, device->address) &&
        choose_sweep(request, frame, now))
        return RESYNC_SEND_PROBE;
    if (refused && !request->is_read) {
        /* It cannot be asked again, so its exception must be as certain as its success. */
        expectation_loosen(&claim.expectation);
        doubt = ledger_doubt(ledger, &claim, request->job.ticket, now);
    }
    if (doubt.until <= now)
        return RESYNC_SEND;
    return request->is_read ? decide_read(request, frame, doubt)
                            : decide_write(request, frame, doubt, now);
}
