#include "gateway/queue/merge.h"

#include "gateway/bus.h"

const struct span *merge_range_of(const struct device *device, struct span span)
{
    const struct device_config *config = device->bus->config.devices[device->address];
    for (size_t i = 0; config && i < config->merge_count; i++)
        if (span_contains(config->merges[i], span))
            return &config->merges[i];
    return NULL;
}

static bool may_merge(const struct request *request, const struct request *leader,
                      struct span within, struct span *span)
{
    return request->device == leader->device && !request->transaction.narrow &&
           request->transaction.left_at == NEVER && pdu_read_span(&request->pdu, span) &&
           span_contains(within, *span) && queue_may_ride(request, leader);
}

struct span merge_widen(const struct request *leader, struct span span,
                        struct widening_limits limits)
{
    const struct span *range = merge_range_of(leader->device, span);
    /* Each read taken in may bring another within reach. */
    for (bool grew = range != NULL; grew;) {
        grew = false;
        LIST_EACH (at, &leader->device->bus->queue.waiting) {
            struct span other;
            if (may_merge(CONTAINER_OF(at, struct request, in_queue), leader, *range, &other))
                grew |= widening_take(&span, other, limits);
        }
    }
    return span;
}

void merge_gather(struct request *leader)
{
    struct span part = leader->transaction.part;
    if (!leader->transaction.may_merge || !merge_range_of(leader->device, part))
        return;
    LIST_EACH (at, &leader->device->bus->queue.waiting) {
        struct request *request = CONTAINER_OF(at, struct request, in_queue);
        struct span span;
        if (may_merge(request, leader, part, &span))
            queue_board(request, leader);
    }
}

void merge_share_out(const struct request *leader, const struct pdu *reply)
{
    LIST_EACH (at, &leader->riders) {
        struct request *rider = CONTAINER_OF(at, struct request, in_queue);
        struct span span;
        if (pdu_equal(&rider->pdu, &leader->pdu) || !pdu_read_span(&rider->pdu, &span))
            continue;
        pdu_make_data(&rider->reply, span);
        span_copy(span, rider->reply.bytes + 2, leader->transaction.part, reply->bytes + 2);
    }
}
