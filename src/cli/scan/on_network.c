/* A scan of a network address, with one request at a time. What is there may be a gateway, which
 * answers for absent units with exceptions of its own. Or it may be one device, which can be slow,
 * deaf just after connecting, and silent for every unit ID but its own. */
#include "src/cli/scan/scanner.h"
#include "src/ini/values.h"

#include <string.h>

#define PATIENCE_US (10 * SECONDS)
#define FIRST_PATIENCE_US (3 * SECONDS) /* until the server has answered for an absent unit */
#define GLANCE_US (100 * MILLISECONDS)
#define BUSY_PAUSE_US (200 * MILLISECONDS)
/* An unknown device gets only one try, and some miss a frame that closely follows a reply. */
#define REPLY_PAUSE_US (10 * MILLISECONDS)
#define DEAFNESS_MAX_US (16 * SECONDS)

enum {
    BUSY_TRIES = 10,
    GLANCES_MAX = 32,
};

/* Devices leave their factories with these unit IDs, so they are asked first. */
static const uint8_t customary[] = {1, 0, 255, 247, 126, 3, 2, 100, 71};

enum verdict {
    UNASKED,
    ANSWERED,
    SILENT,
    ABSENT, /* A gateway says so. */
    BUSY,
    REFUSED, /* This is exception 1: an access rule's, or the device's. */
};

struct visit {
    struct scanner scanner;
    struct scan *scan;
    struct span probe;
    enum verdict verdicts[UNIT_COUNT];
    struct unit_set followed_up;
    int witness;     /* This is the first unit that was found, or NONE. */
    bool is_gateway; /* The server has answered for an absent unit. */
    bool was_silent; /* It has said nothing for some unit. */
};

static enum verdict judge(const struct pdu *reply)
{
    switch (pdu_exception(reply)) {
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

static enum verdict ask(struct visit *visit, unsigned unit, const struct pdu *request,
                        struct pdu *reply, time_us timeout_us)
{
    struct scanner *scanner = &visit->scanner;
    enum verdict verdict = BUSY;
    scanner_set_timeout(scanner, visit->scan->timeout_us ? visit->scan->timeout_us : timeout_us);
    for (int i = 0; i < BUSY_TRIES && verdict == BUSY; i++) {
        scanner_listen(scanner, i > 0 ? BUSY_PAUSE_US : 0);
        verdict = scanner_ask(scanner, unit, request, reply) ? judge(reply) : SILENT;
    }
    if (verdict == ANSWERED)
        scanner_listen(scanner, REPLY_PAUSE_US);
    visit->is_gateway |= verdict == ABSENT;
    return verdict;
}

/* Returns how long to wait for a unit that is known to be there. */
static time_us device_patience_us(const struct visit *visit)
{
    return visit->is_gateway ? PATIENCE_US : 2 * visit->scanner.slowest_us + 1 * SECONDS;
}

static bool ask_device(void *visit, unsigned unit, const struct pdu *request, struct pdu *reply)
{
    return ask(visit, unit, request, reply, device_patience_us(visit)) == ANSWERED;
}

/* Exception 1 may be an access rule's or a device's. A rule refuses all four tables, while a device
 * has at least one, so try them in turn. */
static void look_for(struct visit *visit, unsigned unit, time_us timeout_us)
{
    struct span probe = visit->probe;
    enum verdict verdict = REFUSED;
    for (unsigned i = 0; i < TABLE_COUNT && verdict == REFUSED; i++) {
        struct pdu request, reply;
        pdu_make_read(&request, probe);
        verdict = ask(visit, unit, &request, &reply, timeout_us);
        if (verdict == ANSWERED)
            scan_note(visit->scan, unit, probe, &reply, visit->scanner.response_us);
        probe = (struct span){(probe.table + 1) % TABLE_COUNT, 0, 1};
    }
    visit->verdicts[unit] = verdict;
    if (verdict == ANSWERED && visit->witness == NONE)
        visit->witness = (int)unit;
}

/* Asks again, and patiently, where a reply has come too late. */
static void follow_up(struct visit *visit)
{
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        if (visit->verdicts[unit] == SILENT && bit_get(visit->scanner.heard.bits, unit) &&
            !bit_get(visit->followed_up.bits, unit)) {
            bit_set(visit->followed_up.bits, unit);
            look_for(visit, unit, time_max(PATIENCE_US, device_patience_us(visit)));
        }
    }
}

static void visit_unit(struct visit *visit, unsigned unit, time_us least_us)
{
    progress_step(&visit->scan->progress, 1, "unit %u", unit);
    look_for(visit, unit, time_max(least_us, device_patience_us(visit)));
    follow_up(visit);
}

/* Returns the time that the witness takes to answer now, or NEVER. */
static time_us ask_witness(struct visit *visit, time_us timeout_us)
{
    struct pdu request, reply;
    pdu_make_read(&request, visit->scan->findings[visit->witness].probe);
    return ask(visit, (unsigned)visit->witness, &request, &reply, timeout_us) != SILENT
               ? visit->scanner.response_us
               : NEVER;
}

/* A server that says nothing for absent units is not waited for. The witness is asked next, and its
 * reply shows that the server is done with them. Returns how long that took, or NEVER. */
static time_us glance_at(struct visit *visit, const uint8_t *units, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        progress_step(&visit->scan->progress, visit->verdicts[units[i]] == UNASKED, "unit %u",
                      units[i]);
        if (!visit->scan->findings[units[i]].present)
            look_for(visit, units[i], GLANCE_US);
    }
    time_us took_us = ask_witness(visit, time_max(FIRST_PATIENCE_US, device_patience_us(visit)) +
                                             visit->scanner.slowest_us);
    follow_up(visit);
    return took_us;
}

/* Lists the units that are still to be found, the customary ones first. */
static size_t list_missing(const struct scan *scan, uint8_t units[UNIT_COUNT])
{
    struct unit_set missing = scan_missing(scan);
    size_t count = 0;
    for (size_t i = 0; i < sizeof customary; i++)
        if (bit_get(missing.bits, customary[i]))
            units[count++] = customary[i];
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        if (bit_get(missing.bits, unit) && !memchr(customary, (int)unit, sizeof customary))
            units[count++] = (uint8_t)unit;
    return count;
}

/* True if no unit ID was asked for by name, and each of the customary ones has been answered: in
 * any way, or with data. */
static bool answers_to_any_id(const struct scan *scan, bool with_data)
{
    for (size_t i = 0; i < sizeof customary; i++) {
        const struct finding *finding = &scan->findings[customary[i]];
        if (bit_get(scan->wanted.bits, customary[i]) &&
            (!finding->present || (with_data && finding->exception)))
            return false;
    }
    return !scan->has_named_units;
}

static void scan_pass(struct visit *visit, int64_t later_passes)
{
    struct scan *scan = visit->scan;
    uint8_t units[UNIT_COUNT];
    size_t count = list_missing(scan, units), group_max = scan->timeout_us ? 0 : GLANCES_MAX;
    progress_begin(&scan->progress, (int64_t)count, (int64_t)count * later_passes, "reading %s",
                   phrase_span(visit->probe).text);
    for (size_t at = 0;
         at < count && scanner_is_running(&visit->scanner) && !answers_to_any_id(scan, true);) {
        if (visit->witness == NONE || visit->is_gateway || !visit->was_silent || group_max == 0) {
            if (!scan->findings[units[at]].present)
                visit_unit(visit, units[at], FIRST_PATIENCE_US);
            visit->was_silent |= visit->verdicts[units[at++]] == SILENT;
            continue;
        }
        /* A slow witness is asked less often, so that it takes half of the time at most. */
        time_us usual_us = scan->findings[visit->witness].response_us;
        size_t group = count_min(count_min(group_max, count - at), 1 + usual_us / GLANCE_US);
        time_us took_us = glance_at(visit, units + at, group);
        if (took_us == NEVER) /* The server drops what comes while it is busy. */
            group_max = 0;
        else if (group > 1 &&
                 took_us > 2 * usual_us + GLANCE_US) /* Its queue may have overflowed. */
            group_max = 1;
        else
            at += group;
    }
}

static bool reconnect(struct visit *visit)
{
    return scanner_open(&visit->scanner, visit->scan->setting, FIRST_PATIENCE_US, 0);
}

/* Finds the pause after connecting that lets a unit answer its first request, and leaves it in the
 * scan. Returns false if there is none. */
static bool find_connect_delay(struct visit *visit, unsigned unit, time_us patience_us)
{
    struct scan *scan = visit->scan;
    progress_begin(&scan->progress, 1, 0, "trying a pause after connecting");
    for (time_us delay_us = 0; delay_us <= DEAFNESS_MAX_US;
         delay_us = time_max(2 * delay_us, 500 * MILLISECONDS)) {
        struct pdu request, reply;
        scan->connect_delay_us = delay_us;
        pdu_make_read(&request,
                      scan->findings[unit].present ? scan->findings[unit].probe : visit->probe);
        visit->scanner.bears_closing = true;
        bool is_heard =
            reconnect(visit) && ask(visit, unit, &request, &reply, patience_us) != SILENT;
        visit->scanner.bears_closing = false;
        if (is_heard) {
            scan->connect_delay_us = delay_us * 3 / 2;
            return true;
        }
    }
    scan->connect_delay_us = 0;
    return false;
}

/* Asks until anything at all comes back, and returns how many requests that took. The first unit is
 * waited for long, in case the device is slow, and is asked twice, in case it was deaf. The others
 * get little time, since a late reply is heard too. */
static unsigned make_contact(struct visit *visit)
{
    struct scanner *scanner = &visit->scanner;
    uint8_t units[UNIT_COUNT];
    size_t count = list_missing(visit->scan, units);
    unsigned asked = 1;
    progress_begin(&visit->scan->progress, (int64_t)count + 1, 0, "making contact");
    scanner->bears_closing = true;
    visit_unit(visit, units[0], PATIENCE_US);
    for (; asked <= count && unit_set_count(&scanner->heard) == 0 && !scanner->was_closed;
         asked++) {
        progress_step(&visit->scan->progress, 1, "unit %u", units[asked - 1]);
        look_for(visit, units[asked - 1], asked <= sizeof customary ? 1 * SECONDS : GLANCE_US);
    }
    if (unit_set_count(&scanner->heard) == 0 && !scanner->was_closed)
        scanner_listen(scanner, FIRST_PATIENCE_US);
    follow_up(visit);
    scanner->bears_closing = false;
    visit->was_silent = asked > 2;
    return asked;
}

static void get_acquainted(struct visit *visit)
{
    struct scan *scan = visit->scan;
    struct scanner *scanner = &visit->scanner;
    uint8_t units[UNIT_COUNT];
    list_missing(scan, units);
    bool was_deaf = make_contact(visit) > 1 && visit->witness != NONE;
    if (scan->has_connect_delay || !(was_deaf || scanner->was_closed))
        return;
    if (visit->witness != NONE)
        find_connect_delay(visit, (unsigned)visit->witness, device_patience_us(visit));
    else
        find_connect_delay(visit, units[0], FIRST_PATIENCE_US);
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

/* Many devices that are no gateways have the unit ID 0 or 255, which no serial device has. A
 * gateway may take those for a broadcast, or for another unit. */
static void want_own_ids(struct scan *scan, bool is_wanted)
{
    for (unsigned unit = 0; !scan->has_named_units && unit < UNIT_COUNT; unit += UNIT_COUNT - 1) {
        scan->wanted.bits[unit / 8] &= (uint8_t) ~(1U << unit % 8);
        if (is_wanted || scan->findings[unit].present)
            bit_set(scan->wanted.bits, unit);
    }
}

/* The units that count are those whose answer is not the one that most IDs get, or else the first.
 */
static void keep_true_units(struct visit *visit)
{
    struct scan *scan = visit->scan;
    unsigned counts[UINT8_MAX + 1] = {0}, common = 0;
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        unsigned answer = scan->findings[unit].exception;
        counts[answer] += scan->findings[unit].present;
        common = counts[answer] > counts[common] ? answer : common;
    }
    bool are_alike = common == 0 || counts[common] == scan_found(scan);
    progress_say(&scan->progress,
                 "it answers to unit IDs that are not its own; --slaves 1-247 lists them all");
    for (int unit = 0; unit < UNIT_COUNT; unit++)
        scan->findings[unit].present &=
            are_alike ? unit == visit->witness : scan->findings[unit].exception != common;
}

enum status scan_network(struct scan *scan)
{
    struct visit visit = {.scan = scan, .probe = scan->probes[0], .witness = NONE};
    scanner_create(&visit.scanner, scan);
    want_own_ids(scan, scan->framing == FRAMING_MBAP);
    if (reconnect(&visit))
        get_acquainted(&visit);
    want_own_ids(scan, false);
    for (size_t pass = 0; pass < scan->probe_count; pass++) {
        visit.probe = scan->probes[pass];
        visit.followed_up = (struct unit_set){0};
        if (pass == 0 || reconnect(&visit))
            scan_pass(&visit, (int64_t)(scan->probe_count - pass - 1));
    }
    if (answers_to_any_id(scan, false))
        keep_true_units(&visit);
    scan_identify(scan, ask_device, &visit);
    scanner_destroy(&visit.scanner);
    if (visit.scanner.status != STATUS_OK)
        return visit.scanner.status;

    unsigned busy = warn_of(scan, visit.verdicts, BUSY, "it stays busy (exception 0x06)");
    unsigned refused = warn_of(scan, visit.verdicts, REFUSED,
                               "every read is refused (exception 0x01), as by an access rule");
    return busy > 0 || (refused > 0 && scan_found(scan) == 0) ? STATUS_EXCEPTION : STATUS_OK;
}
