#include "gateway/queue/queue.h"

#include "gateway/control/owner.h"
#include "gateway/core.h"

#include <assert.h>

void queue_init(struct queue *queue)
{
    list_init(&queue->waiting);
    list_init(&queue->writes);
    for (size_t i = 0; i < QUEUE_READ_BUCKETS; i++)
        list_init(&queue->reads[i]);
    queue->length = queue->write_slots = 0;
    queue->written = (struct unit_set){0};
    queue->next_expiry = NEVER;
}

static struct link *bucket_of(const struct request *read)
{
    uint64_t hash = pdu_hash(read->pdu.bytes, read->pdu.length) + read->device->address;
    return &read->device->bus->queue.reads[hash % QUEUE_READ_BUCKETS];
}

/* Tells the master of each write slot that has become the first write to its device. */
static void give_turns(const struct queue *queue)
{
    if (queue->write_slots == 0)
        return;
    LIST_EACH (at, &queue->writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->write_slot == WRITE_SLOT_WAITING && !write->chained &&
            !queue_earlier_write(write)) {
            write->write_slot = WRITE_SLOT_HAS_TURN;
            master_wake(write->master);
        }
    }
}

void queue_add(struct request *request)
{
    assert(request->device && list_empty(&request->in_queue));
    struct queue *queue = &request->device->bus->queue;
    list_append(&queue->waiting, &request->in_queue);
    if (request->is_read)
        list_append(bucket_of(request), &request->in_reads);
    else
        list_append(&queue->writes, &request->in_writes);
    queue->length++;
    request->device->refreshes += request->transaction.is_refresh;
    if (request->write_slot != WRITE_SLOT_NONE) {
        queue->write_slots++;
        give_turns(queue);
    }
}

void queue_fill_write_slot(struct request *request)
{
    request->device->bus->queue.write_slots -= request->write_slot != WRITE_SLOT_NONE;
    request->write_slot = WRITE_SLOT_NONE;
}

static void take_out(struct request *request)
{
    struct bus *bus = request->device->bus;
    assert(!list_empty(&request->in_queue));
    ranking_remove(request);
    list_remove(&request->in_queue);
    list_remove(&request->in_reads);
    list_remove(&request->in_writes);
    request->device->refreshes -= request->transaction.is_refresh;
    if (--bus->queue.length == 0)
        bus->queue.next_expiry = NEVER;
    if (bus->tests.test == request)
        bus->tests.test = NULL;
    if (bus->queue.serving.request == request)
        bus->queue.serving.request = NULL;
    owner_note_end(request);
    queue_fill_write_slot(request);
    if (!request->is_read)
        give_turns(&bus->queue);
}

void queue_set_expiry(struct request *request, time_us expires_at)
{
    struct queue *queue = &request->device->bus->queue;
    request->expires_at = expires_at;
    queue->next_expiry = time_min(queue->next_expiry, expires_at);
}

/* A write that has not been sent keeps its first deadline, since it never runs after max_wait. So
 * does a read that has waited for nothing but the line. */
static bool may_outwait(const struct request *request)
{
    const struct transaction *transaction = &request->transaction;
    bool has_limit = transaction->tries.limit_at != NEVER && transaction->waits_for != WAIT_LINE;
    return request->is_read ? transaction->started || has_limit : transaction->sent;
}

static void hold(struct request *request, time_us until, enum wait cause, time_us expires_at)
{
    request->transaction.not_before = until;
    if (cause != WAIT_LINE || request->transaction.started)
        request->transaction.waits_for = cause;
    request->device->has_held = true;
    queue_set_expiry(request,
                     time_min(expires_at, may_outwait(request) ? request->transaction.tries.limit_at
                                                               : request->expires_at));
}

void queue_hold(struct request *request, time_us at, enum wait cause)
{
    hold(request, at, cause,
         may_outwait(request) ? at + request->device->bus->config.max_wait_us : NEVER);
}

bool queue_holds_only(const struct request *request)
{
    return request->in_queue.next == request->in_queue.previous;
}

bool queue_same_destination(const struct request *a, const struct request *b)
{
    return a->device == b->device || (a->device->bus == b->device->bus &&
                                      (a->device->is_broadcast || b->device->is_broadcast));
}

struct request *queue_earlier_own(const struct request *request)
{
    if (request->for_write_slot)
        return NULL;
    for (struct link *at = request->master->pending.next; at != &request->in_master;
         at = at->next) {
        struct request *earlier = CONTAINER_OF(at, struct request, in_master);
        if (queue_same_destination(earlier, request))
            return earlier;
    }
    return NULL;
}

struct request *queue_earlier_write(const struct request *request)
{
    if (request->is_read)
        return NULL;
    const struct link *writes = &request->device->bus->queue.writes;
    for (struct link *at = writes->next; at != &request->in_writes; at = at->next) {
        struct request *earlier = CONTAINER_OF(at, struct request, in_writes);
        if (queue_same_destination(earlier, request))
            return earlier;
    }
    return NULL;
}

/* A write slot that has its turn waits for its read, if it has one. */
static struct request *read_or_slot(struct request *slot)
{
    struct request *last = CONTAINER_OF(slot->master->pending.previous, struct request, in_master);
    return last->for_write_slot ? last : slot;
}

struct request *queue_first_needed(struct request *request)
{
    while (!request->leader) {
        struct request *earlier = queue_earlier_own(request);
        if (!earlier)
            earlier = queue_earlier_write(request);
        if (!earlier)
            return request->write_slot == WRITE_SLOT_NONE ? request : read_or_slot(request);
        request = earlier;
    }
    return request->leader;
}

bool queue_may_ride(const struct request *request, const struct request *leader)
{
    return request != leader && request->is_read && request->device == leader->device &&
           !request->for_write_slot && !request->transaction.started && !queue_earlier_own(request);
}

void queue_board(struct request *rider, struct request *leader)
{
    assert(list_empty(&rider->riders));
    ranking_remove(rider);
    rider->leader = leader;
    list_remove(&rider->in_reads);
    list_append(&leader->riders, &rider->in_queue);
    if (rider->priority < leader->standing.priority)
        ranking_put(leader, rider->priority);
}

void queue_gather(struct request *leader)
{
    struct link *bucket = bucket_of(leader);
    LIST_EACH (at, bucket) {
        struct request *request = CONTAINER_OF(at, struct request, in_reads);
        if (pdu_equal(&request->pdu, &leader->pdu) && queue_may_ride(request, leader))
            queue_board(request, leader);
    }
}

static void set_down(struct request *leader, bool keeps_identical, time_us now)
{
    struct bus *bus = leader->device->bus;
    enum priority priority = leader->priority;
    LIST_EACH (at, &leader->riders) {
        struct request *rider = CONTAINER_OF(at, struct request, in_queue);
        if (keeps_identical && pdu_equal(&rider->pdu, &leader->pdu)) {
            priority = rider->priority < priority ? rider->priority : priority;
            continue;
        }
        rider->leader = NULL;
        list_append(&bus->queue.waiting, &rider->in_queue);
        list_append(bucket_of(rider), &rider->in_reads);
        ranking_put(rider, rider->priority);
        queue_set_expiry(rider, now + bus->config.max_wait_us);
    }
    ranking_put(leader, priority);
}

void queue_set_down(struct request *leader, time_us now)
{
    set_down(leader, true, now);
}

struct request *queue_find(const struct bus *bus, uint64_t request_id)
{
    LIST_EACH (at, &bus->queue.waiting) {
        struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (request->transaction.tries.request_id == request_id)
            return request;
    }
    return NULL;
}

/* The next write of a chain starts its wait now, or expires at once if this one failed. */
static void pass_on_chain(const struct request *request, time_us now)
{
    if (!request->followed || request->in_master.next == &request->master->pending)
        return;
    struct request *next = CONTAINER_OF(request->in_master.next, struct request, in_master);
    if (next->chained)
        queue_set_expiry(next, pdu_is_exception(&request->reply)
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

static void hand_back(struct request *request, enum outcome outcome, time_us now)
{
    count_answer(request, outcome);
    take_out(request);
    master_deliver(request, outcome, now);
}

void queue_announce_write(const struct device *target, const struct pdu *write,
                          enum write_result result, time_us now)
{
    struct bus *bus = target->bus;
    const struct overlay *overlay = &bus->gateway->overlay;
    unsigned last = target->is_broadcast ? UNIT_COUNT - 1 : target->address;
    for (unsigned address = target->address; address <= last; address++) {
        bit_set(bus->queue.written.bits, address);
        if (bus->devices[address] && result != WRITE_EXCEPTION)
            wear_note(&bus->devices[address]->wear, write, now);
        if (bus->devices[address] && overlay->written)
            overlay->written(overlay->context,
                             &(struct write_event){bus->devices[address], write, result, now});
    }
}

static enum write_result result_of(const struct request *write, enum outcome outcome)
{
    if (outcome != OUTCOME_REPLY)
        return WRITE_UNCERTAIN;
    return pdu_is_exception(&write->reply) ? WRITE_EXCEPTION : WRITE_CONFIRMED;
}

void queue_finish(struct request *request, enum outcome outcome, time_us now)
{
    assert(!request->leader && request->reply.length > 0);
    if (!request->is_read && request->transaction.sent) {
        bus_note_write(request->device, &request->pdu, now); /* It settles from its reply on. */
        queue_announce_write(request->device, &request->pdu, result_of(request, outcome), now);
    }
    if (outcome != OUTCOME_CACHED)
        absence_note_end(request, outcome == OUTCOME_REPLY, now);
    pass_on_chain(request, now);
    LIST_EACH (at, &request->riders) {
        struct request *rider = CONTAINER_OF(at, struct request, in_queue);
        if (rider->reply.length == 0) /* a merged read has been given its own part */
            pdu_set(&rider->reply, request->reply.bytes, request->reply.length);
        hand_back(rider, outcome, now);
    }
    hand_back(request, outcome, now);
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

/* Silence has been reported when it happened. */
static void fail_held(struct request *request, time_us now)
{
    if (request->transaction.waits_for == WAIT_DOUBT)
        device_report(request->device,
                      (struct fault){.kind = FAULT_DOUBT, .request = &request->pdu}, now);
    queue_fail(request, EXCEPTION_NO_REPLY, now);
}

void queue_give_up_at(struct request *request, time_us at, enum wait cause, time_us now)
{
    hold(request, NEVER, cause, at);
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
        set_down(request, false, now); /* Those that came later have time left. */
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
            if (request == bus->queue.serving.request)
                continue;
            if (now >= request->expires_at)
                give_up(request, now);
            else
                queue_set_expiry(request, request->expires_at);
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

bool queue_withdraw(struct request *request)
{
    /* The line may be waiting out a pause for it, even if it has to stay. */
    bus_wake(request->device->bus);
    if (request->is_read ? request->transaction.started : request->write_slot == WRITE_SLOT_NONE)
        return false;
    take_out(request);
    return true;
}
