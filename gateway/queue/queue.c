#include "gateway/queue/queue.h"

#include "gateway/bus.h"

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

/* Wakes whoever looks after each write slot that has become the first write to its device. */
static void give_turns(const struct queue *queue)
{
    if (queue->write_slots == 0)
        return;
    LIST_EACH (at, &queue->writes) {
        struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->write_slot == WRITE_SLOT_WAITING && !write->chained &&
            !queue_earlier_write(write)) {
            write->write_slot = WRITE_SLOT_HAS_TURN;
            if (write->awaits_values)
                master_wake(write->master);
            else
                bus_wake(write->device->bus);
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

void queue_end_serving(struct request *request)
{
    if (request->serving)
        request->serving->request = NULL;
    request->serving = NULL;
    flight_release(request);
}

void queue_remove(struct request *request)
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
    queue_end_serving(request);
    bus->queue.write_slots -= request->write_slot != WRITE_SLOT_NONE;
    if (!request->is_read)
        give_turns(&bus->queue);
}

struct request *queue_next_in_chain(const struct request *write)
{
    if (!write->followed || write->in_master.next == &write->master->pending)
        return NULL;
    struct request *next = CONTAINER_OF(write->in_master.next, struct request, in_master);
    return next->chained ? next : NULL;
}

void queue_set_expiry(struct request *request, time_us expires_at)
{
    struct queue *queue = &request->device->bus->queue;
    request->expires_at = expires_at;
    queue->next_expiry = time_min(queue->next_expiry, expires_at);
}

/* True if the request's deadline may be moved beyond max_wait. A write that has not been sent keeps
 * its first deadline, since it must never run after max_wait. So does a read that has waited for
 * nothing but the line. */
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

void queue_hold_to_expire(struct request *request, time_us at, enum wait cause)
{
    hold(request, NEVER, cause, at);
}

bool queue_holds_only(const struct request *request)
{
    return request->in_queue.next == request->in_queue.previous;
}

bool queue_same_destination(const struct request *a, const struct request *b)
{
    return a->device == b->device ||
           (a->device->bus == b->device->bus && (a->device->reaches_all || b->device->reaches_all));
}

static bool may_follow_at_once(const struct request *request, const struct request *earlier)
{
    return request->is_read && earlier->is_read && request->device->takes_company &&
           (earlier->leader ? earlier->leader : earlier)->serving;
}

struct request *queue_earlier_own(const struct request *request)
{
    if (request->for_write_slot)
        return NULL;
    for (struct link *at = request->master->pending.next; at != &request->in_master;
         at = at->next) {
        struct request *earlier = CONTAINER_OF(at, struct request, in_master);
        if (queue_same_destination(earlier, request) && !may_follow_at_once(request, earlier))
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
    bool has_survey = request->master->surveyed || leader->master->surveyed;
    return request != leader && !has_survey && request->is_read &&
           request->device == leader->device && !request->for_write_slot &&
           !request->transaction.started && !queue_earlier_own(request);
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

void queue_set_down_all(struct request *leader, time_us now)
{
    set_down(leader, false, now);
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

void queue_release(struct request *request)
{
    assert(!request->abandoned);
    if (request->outcome == OUTCOME_PENDING) {
        /* The line may be waiting out a pause for it, even if it has to stay. */
        bus_wake(request->device->bus);
        request->abandoned =
            request->is_read ? request->transaction.started : !request->awaits_values;
        if (request->abandoned)
            return;
        queue_remove(request);
    }
    master_free_slot(request);
}
