#include "gateway/queue/intake.h"

#include "gateway/bus.h"
#include "gateway/modbus/odd_length.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/merge.h"
#include "gateway/queue/stop.h"

#include <assert.h>

#define POLLER_WAIT_US (60 * SECONDS)

static void start_waiting(struct request *request, time_us now)
{
    queue_set_expiry(request, request->expires_at);
    scheduler_admit(request);
    if (!request->master->surveyed)
        absence_note_waiting(request, now);
    /* A request that has had the bus to itself may be lingering, and now has to make way. */
    struct link *first = request->device->bus->queue.waiting.next;
    if (first->next == &request->in_queue)
        CONTAINER_OF(first, struct request, in_queue)->transaction.not_before = LONG_AGO;
    bus_wake(request->device->bus);
}

static bool is_starving(const struct device *device, time_us now)
{
    return device->config.max_silence_us > 0 && device->refreshes == 0 &&
           now - device->pace.asked_at >= device->config.max_silence_us / 2;
}

/* Repeats a hit on the line, with nobody waiting for it. */
static void refresh(const struct request *hit, struct cache_block *block, time_us now)
{
    struct bus *bus = hit->device->bus;
    if (master_room(bus->refresher) == 0)
        return;
    struct request *request =
        master_take_slot(bus->refresher, (struct submission){hit->unit, NO_TAG, &hit->pdu, now});
    request->device = hit->device;
    request->priority = hit->priority;
    request->abandoned = true;
    request->transaction.is_refresh = request->transaction.is_cacheable = true;
    request->expires_at = now + bus->config.max_wait_us;
    block->refreshing = true;
    hit->device->counters.refreshes++;
    queue_add(request);
    start_waiting(request, now);
}

static bool answer_from_cache(struct request *request, time_us now)
{
    struct device *device = request->device;
    struct span span;
    if (!request->transaction.is_cacheable || request->transaction.sent ||
        !pdu_read_span(&request->pdu, &span))
        return false;
    struct cache_block *block = cache_find(&device->cache, span, now);
    if (!block || queue_earlier_own(request))
        return false;
    bool wants_new = request->transaction.is_refresh || request->master->is_poller;
    if (wants_new && block->asked_at < request->arrived_at)
        return false;

    request->transaction.first_sent_at = block->asked_at;
    pdu_make_data(&request->reply, span);
    span_copy(span, request->reply.bytes + 2, block->span, block->data);
    time_us fetch_us = device_estimate_us(device, 7 + span_bytes(block->span));
    if (!request->transaction.is_refresh &&
        (cache_note_hit(block, fetch_us, now) || is_starving(device, now)))
        refresh(request, block, now);
    queue_finish(request, OUTCOME_CACHED, now);
    return true;
}

static void withhold(struct request *request, enum fault_hint hint, time_us now)
{
    device_report(
        request->device,
        (struct fault){.kind = FAULT_KNOWN_OFFLINE, .hint = hint, .request = &request->pdu}, now);
    request->transaction.waits_for = WAIT_LINE;
    queue_fail(request, EXCEPTION_NO_REPLY, now);
}

bool intake_screen(struct request *request, time_us now)
{
    if (request->master->surveyed)
        return false;
    if (!presence_is_offline(&request->device->presence))
        return answer_from_cache(request, now);
    if (request->write_slot != WRITE_SLOT_NONE || now >= request->expires_at ||
        absence_lets_through(request, now))
        return false;
    withhold(request, HINT_NONE, now);
    return true;
}

/* The exception for a request that this kind of bus cannot carry, or EXCEPTION_NONE. */
static enum exception refusal_of(const struct request *request, time_us now)
{
    struct bus *bus = request->device->bus;
    if (bus->framing->translator)
        return bus->framing->translator->refuse(&request->pdu);
    if (!wire_is_byte_stream(&bus->config.wire) || !odd_length_hides_request(&request->pdu))
        return EXCEPTION_NONE;
    bus_report(bus,
               (struct fault){.kind = FAULT_ODD_LENGTH,
                              .master = request->master,
                              .request = &request->pdu,
                              .detail = "it was refused, as the extra bytes form a second request"},
               now);
    return EXCEPTION_ILLEGAL_VALUE;
}

/* Pollers get only a tenth of a full line, so their turn can take longer than max_wait to come. */
static time_us longest_wait_us(const struct request *request)
{
    const struct bus *bus = request->device->bus;
    bool is_patient = request->master->is_poller && bus->port == PORT_UP;
    return time_max(bus->config.max_wait_us, is_patient ? POLLER_WAIT_US : 0);
}

static void look_for_savings(const struct request *request, time_us now)
{
    struct device *device = request->device;
    struct span span;
    if (request->transaction.is_cacheable || request->for_write_slot ||
        request->master->background || !pdu_read_span(&request->pdu, &span) ||
        merge_range_of(device, span))
        return;
    const struct link *waiting = &device->bus->queue.waiting;
    const struct request *last = CONTAINER_OF(waiting->previous, struct request, in_queue);
    bool behind_last = !list_empty(waiting) && last->device == device && last->is_read &&
                       !last->transaction.started;
    savings_note_read(&device->savings,
                      (struct noted_read){span, request->master,
                                          device_read_limit(device, span.table),
                                          device_estimate_us(device, 7), behind_last},
                      now);
}

/* Cancels other masters' write slots that stand before a stop. The stop then need not wait for
 * their reads, and they cannot undo it later. The stop also gets high priority, unless it is a
 * repeat or its offline device has no turn due. */
static void clear_way(struct request *stop, time_us now)
{
    const struct queue *queue = &stop->device->bus->queue;
    for (struct link *at = queue->writes.next; queue->write_slots > 0 && at != &stop->in_writes;) {
        struct request *slot = CONTAINER_OF(at, struct request, in_writes);
        at = at->next;
        if (slot->write_slot != WRITE_SLOT_NONE && !slot->is_stop && slot->master != stop->master &&
            (stop_is_for(stop, slot->device) || slot->device->reaches_all)) {
            slot->cancelled = true;
            queue_fail(slot, EXCEPTION_BUSY, now);
        }
    }
    stop_note_arrival(stop);
    if (!stop_is_repeat(stop, now) && stop_due_at(stop->device, now) == now)
        stop->priority = PRIORITY_HIGH;
    for (unsigned address = stop->device->address; address <= device_last_reached(stop->device);
         address++)
        if (stop->device->bus->devices[address])
            intake_wake_held(stop->device->bus->devices[address]);
}

void intake_submit(struct request *request, time_us now)
{
    assert(request->device && request->outcome == OUTCOME_PENDING);
    struct device *device = request->device;
    struct bus *bus = device->bus;
    if (request->master->surveyed)
        request->transaction.has_one_try = request->transaction.narrow = true;
    else
        device->counters.requests++;

    enum exception refusal = refusal_of(request, now);
    if (refusal != EXCEPTION_NONE) {
        request_finish_with(request, OUTCOME_REFUSED, refusal);
        return;
    }
    if (bus->port == PORT_DOWN) {
        bus_report(bus, (struct fault){.kind = FAULT_PORT_DOWN, .request = request_shown(request)},
                   now);
        request_finish_with(request, OUTCOME_FAILED, EXCEPTION_NO_PATH);
        return;
    }

    if (!request->is_read && !request->is_stop && stop_has_overtaken(request)) {
        request->cancelled = true;
        request_finish_with(request, OUTCOME_FAILED, EXCEPTION_BUSY);
        return;
    }

    struct span span;
    if (!request->for_write_slot && !request->master->surveyed &&
        pdu_read_span(&request->pdu, &span) && cache_covers(&device->cache, span)) {
        request->transaction.is_cacheable = true;
        demand_note_ask(&device->cache, span, now);
    }
    request->expires_at = request->chained ? NEVER : request->arrived_at + longest_wait_us(request);
    look_for_savings(request, now);
    queue_add(request);
    if (request->is_stop && !request->is_read)
        clear_way(request, now);
    if (intake_screen(request, now))
        return;
    if (!presence_is_offline(&device->presence) && absence_withholds(request, now))
        withhold(request, HINT_ALWAYS_IGNORED, now);
    else
        start_waiting(request, now);
}

void intake_wake_held(struct device *device)
{
    if (!device->has_held)
        return; /* The pass costs as much as the queue is long. */
    device->has_held = false;
    LIST_EACH (at, &device->bus->queue.waiting) {
        struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (request->device == device)
            request->transaction.not_before = LONG_AGO;
    }
}

void intake_review(struct device *device, time_us now)
{
    struct queue *queue = &device->bus->queue;
    if (!presence_is_offline(&device->presence) && device->cache.zone_count == 0)
        return;
    LIST_EACH (at, &queue->waiting) {
        struct request *request = CONTAINER_OF(at, struct request, in_queue);
        if (request->device == device && !request->serving)
            intake_screen(request, now);
    }
}
