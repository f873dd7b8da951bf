#include "gateway/queue/absence.h"

#include "gateway/bus.h"
#include "gateway/queue/merge.h"

#define TEST_SPACING_US (1 * SECONDS)
#define SELDOM_US (3 * SECONDS)
#define REPEAT_WINDOW_US (10 * SECONDS)
#define ASKING_MIN_US (1 * SECONDS)
#define ASKING_MAX_US (30 * SECONDS)
enum {
    TEST_SHARE = 10 /* Tests take one part in so many. */
};

static void note_asking(struct asking *asking, time_us now)
{
    time_us period_us = now - asking->last_at;
    time_us lasts_us = period_us > ASKING_MAX_US ? 0 : time_min(2 * period_us, ASKING_MAX_US);
    asking->last_at = now;
    asking->until = time_max(asking->until, now + time_max(lasts_us, ASKING_MIN_US));
}

void test_budget_init(struct test_budget *budget)
{
    *budget = (struct test_budget){
        .due_at = LONG_AGO, .stops_until = LONG_AGO, .healthy = {LONG_AGO, LONG_AGO}};
}

void absence_note_heard(struct device *device, time_us now)
{
    record_note_heard(&device->record, now);
    if (!presence_step(&device->presence, PRESENCE_HEARD, now))
        return;
    device->bus->tests.due_at = LONG_AGO; /* Devices that lost power together return together. */
    device_report(device, (struct fault){.kind = FAULT_ONLINE}, now);
}

void absence_note_waiting(const struct request *request, time_us now)
{
    if (presence_is_offline(&request->device->presence))
        return;
    note_asking(&request->device->absence.asking, now);
    note_asking(&request->device->bus->tests.healthy, now);
}

/* The requests to a device that turned out to be dead were no healthy traffic. */
static void recount_healthy(struct bus *bus)
{
    bus->tests.healthy.until = LONG_AGO;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *device = bus->devices[address];
        if (device && !presence_is_offline(&device->presence))
            bus->tests.healthy.until =
                time_max(bus->tests.healthy.until, device->absence.asking.until);
    }
}

static void pay_for_test(struct device *device, time_us cost_us, time_us now)
{
    struct test_budget *budget = &device->bus->tests;
    device->absence.tested_at = now;
    budget->due_at = time_max(budget->due_at, now + (TEST_SHARE - 1) * cost_us);
    /* A master that waited behind the test could not ask again meanwhile. */
    budget->healthy.until += cost_us;
}

/* True if the request's silence counts towards taking its device offline. A stop always counts,
 * even by a function that the device has not been sent yet. A cached or merged read may only ever
 * have been sent as part of a wider read, so it counts once the device has missed a known frame. */
static bool silence_is_evidence(const struct request *request)
{
    const struct device *device = request->device;
    struct span span;
    bool has_lapsed = device->presence.state == PRESENCE_LAPSED;
    if (!device->presence.has_answered || request->is_stop ||
        (transaction_is_familiar(request) && (request->transaction.sent || has_lapsed)))
        return true;
    return has_lapsed && pdu_read_span(&request->pdu, &span) &&
           (request->transaction.is_cacheable || merge_range_of(device, span));
}

/* A request may fail long after its frames were lost, and the device may have spoken in between. So
 * each failure that counts needs a lost frame of its own since the device was last heard. */
static bool has_lost_frame_for_each(const struct device *device)
{
    const struct presence *presence = &device->presence;
    return presence->lost_frames > presence->failed_requests ||
           (!presence->has_answered && !device->takes_company);
}

static void note_failure(const struct request *request, time_us now)
{
    struct device *device = request->device;
    if (!silence_is_evidence(request) ||
        !presence_step(&device->presence, PRESENCE_REQUEST_FAILED, now))
        return;
    cache_empty(&device->cache);
    recount_healthy(device->bus);
    pay_for_test(device, 0, now);
    device_report(device, (struct fault){.kind = FAULT_OFFLINE, .value = PRESENCE_FAILURES_MAX},
                  now);
}

void absence_note_end(const struct request *request, bool answered, time_us now)
{
    struct device *device = request->device;
    struct absence *absence = &device->absence;
    const struct transaction *transaction = &request->transaction;
    bool waited_in_silence = transaction->waits_for == WAIT_DOUBT &&
                             (!device->presence.has_answered || transaction->is_test);
    /* Its master could not ask again while it waited. */
    if (!presence_is_offline(&device->presence))
        device->bus->tests.healthy.until =
            time_max(device->bus->tests.healthy.until, now + ASKING_MIN_US);
    if ((!transaction->started && !waited_in_silence) || device->is_broadcast)
        return;

    /* Another gateway may have answered in the device's place, to say that it is silent. */
    bool unreachable = answered && pdu_says_unreachable(&request->reply);
    answered &= !unreachable;
    if (answered) {
        absence->served_master = request->master->serial;
        absence->served_at = now;
    } else if (transaction->is_test && presence_is_offline(&device->presence)) {
        if (transaction->started) {
            absence->tested_signature = signature_of(&request->pdu);
            absence->rival_until = LONG_AGO;
        }
        /* A retry that has kept nobody waiting is free. */
        unsigned frames = queue_holds_only(request) ? count_max(transaction->tries.frames, 1) : 1;
        pay_for_test(device, transaction->line_us / frames, now);
    } else if (unreachable || (!transaction->heard && has_lost_frame_for_each(device))) {
        note_failure(request, now);
    }
    if (!request->is_read && transaction->sent) {
        absence->failed_write = pdu_hash(request->pdu.bytes, request->pdu.length);
        absence->failed_write_until = answered ? LONG_AGO : now + REPEAT_WINDOW_US;
    }
}

/* True if the write repeats the device's last write, which failed. A write that waits behind
 * another is no repeat: on, off, on, off must all be tried. */
static bool repeats_failed_write(const struct request *request, time_us now)
{
    struct absence *absence = &request->device->absence;
    if (now >= absence->failed_write_until || queue_earlier_write(request) ||
        absence->failed_write != pdu_hash(request->pdu.bytes, request->pdu.length))
        return false;
    absence->failed_write_until = now + REPEAT_WINDOW_US;
    return true;
}

/* Offline devices take turns. Otherwise the device that is polled fastest would get every test. */
static bool another_waited_longer(const struct device *device, time_us now)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *other = device->bus->devices[address];
        if (other && presence_is_offline(&other->presence) && now < other->absence.asking.until &&
            other->absence.tested_at < device->absence.tested_at)
            return true;
    }
    return false;
}

/* A read that the device may simply ignore must not take every test. */
static bool makes_way(const struct request *request, time_us now)
{
    struct absence *absence = &request->device->absence;
    if (signature_of(&request->pdu) == absence->tested_signature)
        return now < absence->rival_until && !transaction_is_familiar(request);
    if (absence->rival_until == LONG_AGO)
        absence->rival_until = now + REPEAT_WINDOW_US;
    return false;
}

bool absence_lets_through(struct request *request, time_us now)
{
    struct device *device = request->device;
    struct test_budget *budget = &device->bus->tests;
    if (request->is_stop) {
        request->transaction.has_one_try = true;
        return request->transaction.started || request->master->home ||
               !stop_is_repeat(request, now) || stop_due_at(device, now) == now;
    }
    if (request->transaction.is_test || (!request->is_read && !repeats_failed_write(request, now)))
        return true;

    bool has_line_to_itself = now >= budget->healthy.until;
    time_us asked_at = has_line_to_itself ? device->pace.asked_at : device->absence.asking.last_at;
    note_asking(&device->absence.asking, now);
    if (makes_way(request, now) || budget->test ||
        now < device->absence.tested_at + TEST_SPACING_US ||
        (now < budget->due_at && now < budget->healthy.until) || another_waited_longer(device, now))
        return false;
    budget->test = request;
    request->transaction.is_test = true;
    /* A retry wakes a device that sleeps between polls, but makes the next test twice as late. */
    request->transaction.has_one_try = now < asked_at + SELDOM_US || !queue_holds_only(request);
    return true;
}

/* A test costs a timeout. Where no probe works, it also costs the other masters a silence. */
bool absence_withholds(struct request *request, time_us now)
{
    const struct device *device = request->device;
    if (!request->is_read || request->for_write_slot ||
        device->absence.served_master == request->master->serial ||
        now >= device->absence.served_at + ASKING_MAX_US)
        return false;
    time_us ignored_for_us =
        repertoire_ignored_for_us(&device->repertoire, signature_of(&request->pdu), now);
    time_us cost_us = device->probes.lost_guesses > 0
                          ? pace_silence_us(&device->pace, &device->config, 1)
                          : device_timeout_us(device);
    request->transaction.has_one_try |= ignored_for_us != NEVER;
    return ignored_for_us < TEST_SHARE * cost_us;
}
