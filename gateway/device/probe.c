#include "gateway/device/probe.h"

#include "gateway/device/device.h"

#define GUESSES_FORGOTTEN_US (600 * SECONDS)
enum {
    GUESSES_MAX = 8
};

void probes_note_read(struct probes *probes, struct span span)
{
    struct span *room = probes->known;
    for (struct span *known = probes->known; known < probes->known + PROBES_KNOWN; known++) {
        if (known->count == 0 ||
            (known->table == span.table && span_bytes(*known) == span_bytes(span))) {
            *known = span;
            return;
        }
        room = span_bytes(*known) > span_bytes(*room) ? known : room;
    }
    if (span_bytes(span) < span_bytes(*room))
        *room = span;
}

static unsigned lost_guesses(const struct probes *probes, time_us now)
{
    return now < probes->guessed_at + GUESSES_FORGOTTEN_US ? probes->lost_guesses : 0;
}

void probes_note_lost_guess(struct probes *probes, time_us now)
{
    probes->lost_guesses = lost_guesses(probes, now) + 1;
    probes->guessed_at = now;
    probes->spell_guesses++;
}

void probes_excuse_guess(struct probes *probes)
{
    probes->lost_guesses -= count_min(probes->spell_guesses, probes->lost_guesses);
    probes->spell_guesses = 0;
}

struct search {
    const struct device *device;
    const struct ledger *ledger;
    const struct expected_reply *wanted;
    uint64_t in_doubt;

    struct pdu known; /* Its length is 0 until one is found. */
    uint64_t reach;   /* Its reply would strike off the entries before this serial. */
    struct pdu guesses[GUESSES_MAX];
    size_t guess_count;
};

/* Considers one candidate. Among known probes, the one that strikes off the most entries wins, and
 * then the one with the shortest reply. */
static void offer(struct search *search, const struct pdu *pdu)
{
    const struct device *device = search->device;
    const struct translator *translator = device->framing->translator;
    if (translator && translator->refuse(pdu) != EXCEPTION_NONE)
        return;
    struct frame frame = {device->address, search->wanted->tag, *pdu};
    struct expected_reply expected = device_expected_reply(device, &frame);
    uint64_t reach = ledger_first_overlap(search->ledger, &expected);
    if (reach > search->in_doubt)
        reach = UINT64_MAX;
    if (expected_replies_overlap(&expected, search->wanted))
        return;

    if (!repertoire_has(&device->repertoire, signature_of(pdu))) {
        if (reach == UINT64_MAX && search->guess_count < GUESSES_MAX)
            search->guesses[search->guess_count++] = *pdu;
    } else if (search->known.length == 0 || reach > search->reach ||
               (reach == search->reach &&
                expectation_longest(pdu, false) < expectation_longest(&search->known, false))) {
        search->known = *pdu;
        search->reach = reach;
    }
}

static void offer_read(struct search *search, enum table table, int first, unsigned count)
{
    struct span span = {table, (unsigned)first, count};
    struct pdu pdu;
    if (first < 0 || count == 0 || span_end(span) > TABLE_SIZE ||
        count > device_read_limit(search->device, table))
        return;
    pdu_make_read(&pdu, span);
    offer(search, &pdu);
}

static void offer_loopback(struct search *search)
{
    struct pdu pdu;
    pdu_make_loopback(&pdu, LOOPBACK_DATA);
    offer(search, &pdu);
}

/* Offers the start of `span`, and then reads that go beyond it, before or behind. An even span is
 * lengthened by two first, for devices that take only whole 32-bit values. */
static void offer_near(struct search *search, struct span span)
{
    int first = (int)span.first;
    if (search->device->framing->translator) { /* Its replies differ by register alone. */
        offer_read(search, span.table, first, 1);
        offer_read(search, span.table, first ^ 1, 1);
        return;
    }
    unsigned step = table_holds_bits(span.table) ? 8 : 1; /* This makes a reply longer. */
    for (unsigned i = 0; i < 3 && 1 + i * step <= span.count; i++)
        offer_read(search, span.table, first, 1 + i * step);
    for (unsigned i = 0; i < 2; i++) {
        unsigned more = step * (span.count % 2 == 0 ? 2 - i : 1 + i);
        offer_read(search, span.table, first - (int)more, span.count + more);
        offer_read(search, span.table, first, span.count + more);
    }
}

/* A probe that the configuration names is the only one: it may be steering clear of registers that
 * clear when read. */
static void offer_all(struct search *search, const struct pdu *request)
{
    const struct device *device = search->device;
    struct span span = device->config.probe_span;
    if (device->config.probe == PROBE_READ) {
        struct pdu pdu;
        pdu_make_read(&pdu, span);
        offer(search, &pdu);
        return;
    }
    if (device->config.probe == PROBE_AUTO) {
        /* Near a read that is refused, another would be refused too. */
        if (pdu_read_span(request, &span) ? !device->quirks.is_refusing
                                          : pdu_write_span(request, &span))
            offer_near(search, span);
        for (const struct span *known = device->probes.known;
             known < device->probes.known + PROBES_KNOWN; known++)
            offer_read(search, known->table, (int)known->first, known->count);
    }
    /* On a byte stream, refusing the loopback would cost a new connection. */
    if (device->config.probe == PROBE_LOOPBACK || !wire_is_byte_stream(&device->wire))
        offer_loopback(search);
}

enum probe_choice probe_choose(const struct device *device, const struct ledger *ledger,
                               const struct pdu *request, const struct expected_reply *wanted,
                               uint64_t in_doubt, struct pdu *probe, time_us now)
{
    struct search search = {
        .device = device, .ledger = ledger, .wanted = wanted, .in_doubt = in_doubt};
    offer_all(&search, request);
    unsigned next = lost_guesses(&device->probes, now);
    /* One spell of doubt may spend half a second on guesses. No guess is made if the device has
     * lost more frames than one request's tries, since it would most likely lose the guess too. */
    unsigned made = device->probes.spell_guesses;
    bool may_guess = next < search.guess_count &&
                     (made == 0 || (made + 1) * device->config.timeout_us <= TIMEOUT_LEAST_US) &&
                     device->presence.lost_frames <= 1 + device->config.retries + made;
    if (search.reach != UINT64_MAX && may_guess) {
        *probe = search.guesses[next];
        return PROBE_GUESSED;
    }
    if (search.known.length == 0)
        return PROBE_NONE;
    *probe = search.known;
    return search.reach == UINT64_MAX ? PROBE_KNOWN : PROBE_PARTIAL;
}
