#include "gateway/queue/transaction.h"

#include "gateway/bus.h"
#include "gateway/queue/merge.h"
#include "gateway/queue/written.h"

#define BUSY_PAUSE_US (50 * MILLISECONDS)
enum {
    BUSY_RETRIES = 3
};

/* What the master's request reads or writes, if the gateway may send it in another form. */
static bool whole_span(const struct request *request, struct span *span)
{
    return pdu_read_span(&request->pdu, span) ||
           (request->device->bus->framing->translator && pdu_write_span(&request->pdu, span));
}

static bool is_widened(const struct request *request)
{
    struct span whole;
    return whole_span(request, &whole) && request->transaction.part.count > whole.count;
}

static struct widening_limits limits_of(const struct device *device, enum table table)
{
    time_us fixed_us = device_estimate_us(device, 7);
    time_us byte_us = device_estimate_us(device, 8) - fixed_us;
    return (struct widening_limits){
        .count = device_read_limit(device, table),
        .overhead_bytes =
            (unsigned)(byte_us > 0 ? time_min(fixed_us / byte_us, PDU_DATA_MAX) : PDU_DATA_MAX),
        .transaction_us = device_estimate_us(device, 16),
    };
}

/* Returns the tolerance that the request's part counts towards: that of its cache range, or the
 * device's own if the part is in a `merge` range or is not cached. */
static struct tolerance *tolerance_of(const struct request *request)
{
    struct device *device = request->device;
    struct cache_zone *zone = cache_zone_of(&device->cache, request->transaction.part);
    return zone && !merge_range_of(device, request->transaction.part) ? &zone->demand.tolerance
                                                                      : &device->merging;
}

static struct span choose_part(struct request *request, struct span whole, time_us now)
{
    struct device *device = request->device;
    struct transaction *transaction = &request->transaction;
    transaction->may_merge = false;
    unsigned limit = device_read_limit(device, whole.table);
    if (whole.count > limit || transaction->done > 0) {
        /* Even offsets keep 32-bit values whole. */
        unsigned size = count_max(limit & ~1U, 1);
        return (struct span){whole.table, whole.first + transaction->done,
                             count_min(size, whole.count - transaction->done)};
    }
    if (!request->is_read || request->for_write_slot || transaction->narrow ||
        presence_is_offline(&device->presence) || device->config.any_byte_count ||
        device->config.wide_registers || device_length_rule(device, request->pdu.bytes[0]))
        return whole;
    bool merges = merge_range_of(device, whole) != NULL;
    if ((!merges && !transaction->is_cacheable) || (merges && now < device->merging.narrow_until))
        return whole;
    struct widening_limits limits = limits_of(device, whole.table);
    transaction->may_merge = merges;
    if (transaction->is_cacheable)
        whole = demand_widen(&device->cache, whole, limits, now);
    return merge_widen(request, whole, limits);
}

static void part_pdu(const struct request *request, struct pdu *pdu)
{
    const struct transaction *transaction = &request->transaction;
    if (transaction->part.count == 0) {
        if (!request->device->config.writes_many || !pdu_make_write_many(pdu, &request->pdu))
            pdu_set(pdu, request->pdu.bytes, request->pdu.length);
    } else if (request->is_read) {
        pdu_make_read(pdu, transaction->part);
    } else {
        size_t values_at = request->pdu.bytes[0] == FUNCTION_WRITE_REGISTER ? 3 : 6;
        pdu_make_write_register(pdu, transaction->part.first,
                                word_get(request->pdu.bytes + values_at + 2 * transaction->done));
    }
}

/* With a learnt timeout, a request fails before a common master would give up on it, unless
 * max_wait is longer still. It always ends within the longest wait that the least timeout would
 * have given. */
static time_us limit_of(const struct request *request, time_us now)
{
    const struct device *device = request->device;
    if (!device_learns_timeout(device))
        return NEVER;
    time_us tries_us = config_all_tries_us(&device->bus->config, &device->config);
    time_us wire_us = transaction_estimate_us(request) - device->pace.typical_us;
    time_us last_start_at = time_max(request->expires_at, now);
    time_us limit_at = now + time_max(TIMEOUT_LONGEST_US + wire_us, tries_us);
    return time_min(last_start_at + tries_us, time_max(limit_at, last_start_at));
}

void transaction_next_pdu(struct request *request, struct pdu *pdu, time_us now)
{
    struct tries *tries = &request->transaction.tries;
    /* Time that a request spends in the queue before its first frame is limited by max_wait. */
    bool has_only_queued = tries->frames == 0 && request->transaction.waits_for == WAIT_LINE;
    if (tries->began_at == NEVER || (request->is_read && has_only_queued))
        tries->began_at = now;
    if (tries->began_at == now || (!request->is_read && tries->request_id == 0))
        tries->limit_at = limit_of(request, now);
    struct span whole;
    if (tries->request_id == 0 && whole_span(request, &whole))
        request->transaction.part = choose_part(request, whole, now);
    part_pdu(request, pdu);
}

bool transaction_is_familiar(const struct request *request)
{
    const struct repertoire *repertoire = &request->device->repertoire;
    struct pdu part;
    part_pdu(request, &part);
    return repertoire_has(repertoire, signature_of(&request->pdu)) ||
           repertoire_has(repertoire, signature_of(&part));
}

time_us transaction_estimate_us(const struct request *request)
{
    struct span span;
    unsigned reply_bytes = 5;
    if (pdu_read_span(&request->pdu, &span)) {
        span.count = count_min(span.count, device_read_limit(request->device, span.table));
        reply_bytes = 2 + span_bytes(span);
    }
    return device_estimate_us(request->device, request->pdu.length + reply_bytes);
}

void transaction_note_sent(struct request *request, const struct pdu *sent, bool probe, time_us now)
{
    struct transaction *transaction = &request->transaction;
    struct device *device = request->device;
    transaction->started = true;
    transaction->tries.frames++;
    device->counters.frames++;
    device->counters.probes += probe;
    if (transaction->waits_for == WAIT_DOUBT)
        transaction->tries.spent_us = now - transaction->tries.began_at;
    transaction->waits_for = WAIT_LINE;
    if (probe)
        return;

    if (!request->is_read)
        written_note(device, &request->pdu, now);
    if (transaction->tries.request_id != 0) {
        device->counters.retries++;
        return;
    }
    bool is_shared = transaction->shared_id != 0 && transaction->done == 0;
    transaction->tries.request_id =
        is_shared ? transaction->shared_id : ++device->bus->queue.request_ids;
    transaction->was_converted = sent->bytes[0] != request->pdu.bytes[0];
    device->counters.widened += is_widened(request);
    if (transaction->done == 0) {
        transaction->first_sent_at = now;
        transaction->cache_epoch = device->cache.epoch;
    }
    transaction->sent = true;
}

static enum progress start_next_part(struct transaction *transaction)
{
    transaction->tries = TRIES_AT_FIRST;
    return PROGRESS_WAITS;
}

void transaction_forget_parts(struct request *request)
{
    if (request->is_read && request->transaction.done > 0) {
        request->transaction.done = 0;
        start_next_part(&request->transaction);
    }
}

/* The device has refused a widened read, so the read is sent again as it was asked. No master gets
 * an exception for a read that it did not make. */
static enum progress fall_back(struct request *request, time_us now)
{
    struct pdu widened;
    part_pdu(request, &widened);
    device_report(request->device,
                  (struct fault){.kind = FAULT_WIDENING_REFUSED, .request = &widened}, now);
    tolerance_note_refusal(tolerance_of(request), now);
    queue_set_down(request, now);
    request->transaction.narrow = true;
    return start_next_part(&request->transaction);
}

/* Where the write went by another function, the master gets the reply to its own. */
static enum progress pass_on(struct request *request, const struct pdu *reply)
{
    bool converted = request->transaction.was_converted && request->transaction.part.count == 0;
    if (converted && !pdu_is_exception(reply))
        pdu_make_acknowledgement(&request->reply, &request->pdu);
    else
        pdu_set(&request->reply, reply->bytes, reply->length);
    if (converted && pdu_is_exception(reply))
        request->reply.bytes[0] = request->pdu.bytes[0] | EXCEPTION_FLAG;
    return PROGRESS_ANSWERED;
}

static enum progress take_exception(struct request *request, const struct pdu *reply, time_us now)
{
    struct device *device = request->device;
    struct transaction *transaction = &request->transaction;
    bool is_busy = pdu_exception(reply) == EXCEPTION_BUSY;
    device->counters.exceptions++;
    if (is_busy && request->is_read && device->config.retry_busy &&
        transaction->busy_replies++ < BUSY_RETRIES) {
        request->ready_at = now + BUSY_PAUSE_US;
        transaction->tries.last_miss = MISS_NONE;
        return PROGRESS_WAITS;
    }
    if (is_widened(request))
        return fall_back(request, now);
    struct span whole;
    if (!is_busy && pdu_read_span(&request->pdu, &whole))
        demand_note_refusal(&device->cache, whole);
    queue_set_down(request, now); /* a shorter read within it may be answered */
    return pass_on(request, reply);
}

static void store(const struct request *request, struct span span, unsigned part,
                  const struct pdu *reply)
{
    cache_store(&request->device->cache, span, part, reply->bytes + 2,
                request->transaction.first_sent_at, request->transaction.cache_epoch);
}

static enum progress take_data(struct request *request, struct span whole, const struct pdu *reply,
                               time_us now)
{
    struct transaction *transaction = &request->transaction;
    struct span part = transaction->part;
    bool regular = pdu_holds(reply, part);
    if (regular && part.count >= whole.count)
        store(request, part, part.count, reply);
    if (regular && part.count > whole.count)
        tolerance_note_answer(tolerance_of(request), part);
    if (regular)
        merge_share_out(request, reply);
    else
        queue_set_down(request, now);
    if (span_equal(part, whole))
        return pass_on(request, reply);
    /* A key such as any_byte_count let the reply in, but no part can be cut from it. */
    if (!regular)
        return PROGRESS_FAILED;

    if (transaction->done == 0)
        pdu_make_data(&request->reply, whole);
    span_copy(whole, request->reply.bytes + 2, part, reply->bytes + 2);
    if (span_end(part) < span_end(whole)) {
        transaction->part_size = part.count;
        transaction->done += part.count;
        return start_next_part(transaction);
    }
    if (transaction->done > 0)
        store(request, whole, transaction->part_size, &request->reply);
    return PROGRESS_ANSWERED;
}

static enum progress take_written_register(struct request *request, struct span whole)
{
    if (++request->transaction.done < whole.count)
        return start_next_part(&request->transaction);
    pdu_make_acknowledgement(&request->reply, &request->pdu);
    return PROGRESS_ANSWERED;
}

enum progress transaction_take_reply(struct request *request, struct pdu *reply, time_us now)
{
    const struct translator *translator = request->device->bus->framing->translator;
    if (translator)
        translator->translate(&request->pdu, reply);
    request->transaction.heard = true;
    request->device->counters.replies++;

    struct span whole;
    if (pdu_is_exception(reply))
        return take_exception(request, reply, now);
    if (!whole_span(request, &whole))
        return pass_on(request, reply);
    return request->is_read ? take_data(request, whole, reply, now)
                            : take_written_register(request, whole);
}

bool transaction_has_try(const struct request *request, int failures)
{
    const struct transaction *transaction = &request->transaction;
    unsigned retries = transaction->has_one_try ? 0 : request->device->config.retries;
    return request->is_read && (int)transaction->tries.failures + failures <= (int)retries;
}

bool transaction_may_test(const struct request *request)
{
    bool is_only_try = request->is_read && request->device->config.retries == 0;
    return !request->is_stop && (is_only_try || transaction_has_try(request, 1));
}

/* Some devices refuse a read by silence, some by closing the connection, and some send as much of
 * it as they can. That last looks like noise, so it has all its tries first. */
static bool may_be_refusal(const struct request *request, enum miss miss)
{
    bool was_answered = span_contains(tolerance_of(request)->answered, request->transaction.part);
    bool is_last = !transaction_has_try(request, 1);
    if (miss == MISS_SILENCE || miss == MISS_CUT_OFF)
        return !was_answered || is_last;
    return miss == MISS_GARBLED && !was_answered && is_last;
}

void transaction_take_shared_loss(struct request *request)
{
    request->transaction.heard = true;
    request->transaction.tries.last_miss = MISS_CUT_OFF;
}

void transaction_take_miss(struct request *request, bool probe, enum miss miss, time_us spent_us,
                           time_us now)
{
    struct transaction *transaction = &request->transaction;
    struct tries *tries = &transaction->tries;
    transaction->heard |= miss > MISS_OVERDUE;
    if (!probe && request->is_read && may_be_refusal(request, miss)) {
        if (is_widened(request)) {
            fall_back(request, now);
            return;
        }
        queue_set_down(request, now);
    }
    tries->last_miss = miss;
    tries->overdue += miss == MISS_OVERDUE;
    if (miss != MISS_PROGRESS && miss != MISS_OVERDUE) {
        tries->failures++;
        tries->spent_us += spent_us;
    }
}
