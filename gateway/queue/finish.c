#include "gateway/queue/finish.h"

#include "gateway/bus.h"
#include "gateway/queue/stop.h"
#include "gateway/queue/written.h"

#include <assert.h>

/* True if the rest of the chain must not run. A lost acknowledgement does not hold back the rest of
 * a stop. The exception is on_owner_lost at a silent device, since that whole chain is tried
 * again. */
static bool breaks_chain(const struct request *request, enum outcome outcome)
{
    const struct transaction *transaction = &request->transaction;
    if (request->is_stop && transaction->sent && outcome == OUTCOME_FAILED)
        return request->master->home && !transaction->heard;
    return pdu_is_exception(&request->reply) || request->read_failed;
}

/* The next write of a chain starts its wait now, or expires at once. */
static void pass_on_chain(const struct request *request, enum outcome outcome, time_us now)
{
    struct request *next = queue_next_in_chain(request);
    if (next)
        queue_set_expiry(next, breaks_chain(request, outcome)
                                   ? LONG_AGO
                                   : now + request->device->bus->config.max_wait_us);
}

static void count_answer(const struct request *request, enum outcome outcome)
{
    struct counters *counters = &request->device->counters;
    if (request->transaction.is_refresh)
        return;
    counters->shared += request->leader && outcome == OUTCOME_REPLY;
    counters->cache_hits += outcome == OUTCOME_CACHED;
    counters->cache_misses += outcome != OUTCOME_CACHED && request->transaction.is_cacheable;
}

static void hand_back(struct request *request, enum outcome outcome)
{
    count_answer(request, outcome);
    queue_remove(request);
    request_finish(request, outcome);
}

void queue_finish(struct request *request, enum outcome outcome, time_us now)
{
    assert(!request->leader && request->reply.length > 0);
    if (!request->is_read && request->transaction.sent)
        written_note(request->device, &request->pdu, now); /* It settles from its reply on. */
    if (outcome != OUTCOME_CACHED && !request->master->surveyed)
        absence_note_end(request, outcome == OUTCOME_REPLY, now);
    if (request->transaction.sent)
        stop_note_end(request, now);
    pass_on_chain(request, outcome, now);
    LIST_EACH (at, &request->riders) {
        struct request *rider = CONTAINER_OF(at, struct request, in_queue);
        if (rider->reply.length == 0) /* a merged read has been given its own part */
            pdu_set(&rider->reply, request->reply.bytes, request->reply.length);
        hand_back(rider, outcome);
    }
    hand_back(request, outcome);
}

void queue_fail(struct request *request, enum exception code, time_us now)
{
    pdu_make_exception(&request->reply, request->pdu.bytes[0], code);
    queue_finish(request, OUTCOME_FAILED, now);
}

static void report_departure(const struct request *request, enum fault_hint hint, time_us now)
{
    time_us left_at = request->transaction.left_at;
    if (left_at != NEVER)
        fault_report(request->master->gateway,
                     (struct fault){.kind = FAULT_MASTER_GAVE_UP,
                                    .hint = hint,
                                    .master = request->master,
                                    .request = &request->pdu,
                                    .value = left_at - request->arrived_at,
                                    .other_us = now - request->arrived_at},
                     now);
}

void queue_advance(struct request *request, enum progress progress, time_us now)
{
    if (progress == PROGRESS_WAITS) {
        queue_hold(request, now, WAIT_LINE);
    } else if (progress == PROGRESS_FAILED) {
        queue_fail(request, EXCEPTION_NO_REPLY, now);
    } else {
        report_departure(request, HINT_LEFT_BEFORE_ANSWER, now);
        queue_finish(request, OUTCOME_REPLY, now);
    }
}

void queue_drop(struct request *read, time_us now)
{
    assert(read->is_read);
    if (!read->transaction.started)
        report_departure(read, HINT_LEFT_IN_QUEUE, now);
    read->transaction.waits_for = WAIT_LINE;
    queue_fail(read, read->transaction.started ? EXCEPTION_NO_REPLY : EXCEPTION_BUSY, now);
}

/* Fails a request that was waiting off the line. Only doubt is reported here, since silence was
 * reported when it happened. */
static void fail_held(struct request *request, time_us now)
{
    if (request->transaction.waits_for == WAIT_DOUBT)
        device_report(request->device,
                      (struct fault){.kind = FAULT_DOUBT, .request = &request->pdu}, now);
    queue_fail(request, EXCEPTION_NO_REPLY, now);
}

void queue_give_up_at(struct request *request, time_us at, enum wait cause, time_us now)
{
    queue_hold_to_expire(request, at, cause);
    if (at <= now)
        fail_held(request, now);
}

/* 0x06 and 0x0A promise that the request never reached the device. */
static void fail_waiting(struct request *request, enum exception code, time_us now)
{
    bool asked = request->is_read ? request->transaction.started || request->transaction.is_test
                                  : request->transaction.sent;
    queue_fail(request, asked ? EXCEPTION_NO_REPLY : code, now);
}

/* A stop outwaits max_wait, for as long as the line can take a frame at all. */
static bool goes_on_waiting(const struct request *request, time_us now)
{
    const struct bus *bus = request->device->bus;
    time_us since = now - time_max(bus->config.max_wait_us, 1 * SECONDS);
    bool is_jammed = request->arrived_at <= since && bus->line.used_at <= since &&
                     line_never_quiet(&bus->line, since, now);
    return request->is_stop && !request->transaction.sent && bus->port == PORT_UP && !is_jammed &&
           request->transaction.waits_for == WAIT_LINE && request->expires_at != LONG_AGO;
}

static void give_up(struct request *request, time_us now)
{
    struct bus *bus = request->device->bus;
    struct fault fault = {
        .kind = FAULT_BUSY, .master = request->master, .request = request_shown(request)};
    enum exception code = EXCEPTION_BUSY;
    if (request->expires_at == LONG_AGO) {
        queue_fail(request, code, now); /* its chain broke, which has been reported */
        return;
    }
    if (bus->port == PORT_UP && request->transaction.waits_for != WAIT_LINE) {
        fail_held(request, now);
        return;
    }
    if (bus->port == PORT_UP && now >= request->transaction.tries.limit_at)
        queue_set_down_all(request, now); /* Those that came later have time left. */
    if (bus->port != PORT_UP) {
        fault.kind = FAULT_PORT_DOWN;
        code = EXCEPTION_NO_PATH;
    } else if (line_never_quiet(&bus->line, request->arrived_at, now)) {
        fault.kind = FAULT_NEVER_QUIET;
    }
    bus_report(bus, fault, now);
    fail_waiting(request, code, now);
}

void queue_expire(struct bus *bus, time_us now)
{
    /* A second pass is needed only when a chain breaks. */
    while (now >= bus->queue.next_expiry) {
        bus->queue.next_expiry = NEVER;
        LIST_EACH (at, &bus->queue.waiting) {
            struct request *request = CONTAINER_OF(at, struct request, in_queue);
            if (request->serving)
                continue;
            if (now < request->expires_at)
                queue_set_expiry(request, request->expires_at);
            else if (goes_on_waiting(request, now))
                queue_set_expiry(request, now + bus->config.max_wait_us);
            else
                give_up(request, now);
        }
    }
}

void queue_fail_all(struct bus *bus, time_us now)
{
    LIST_EACH (at, &bus->queue.waiting)
        give_up(CONTAINER_OF(at, struct request, in_queue), now);
}

void queue_fail_device(const struct device *device, time_us now)
{
    LIST_EACH (at, &device->bus->queue.waiting) {
        struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (request->device == device)
            fail_waiting(request, EXCEPTION_NO_PATH, now);
    }
}
