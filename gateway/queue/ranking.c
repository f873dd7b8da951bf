#include "gateway/queue/ranking.h"

#include "gateway/bus.h"

struct account *ranking_account(const struct request *request)
{
    return &request->master
                ->accounts[request->device->bus->index * PRIORITY_COUNT + request->priority];
}

static bool is_ranked_on(const struct request *request, const struct bus *bus)
{
    return request->standing.is_ranked && request->device->bus == bus;
}

/* True if its master has no other request in that class. */
static bool is_alone(const struct request *request, enum priority priority)
{
    LIST_EACH (at, &request->master->pending) {
        const struct request *other = CONTAINER_OF(at, struct request, in_master);
        if (other != request && is_ranked_on(other, request->device->bus) &&
            other->standing.priority == priority)
            return false;
    }
    return true;
}

void ranking_remove(struct request *request)
{
    struct ranking *ranking = &request->device->bus->ranking;
    struct standing *standing = &request->standing;
    if (!standing->is_ranked)
        return;
    heap_remove(&ranking->classes[standing->priority], &standing->node);
    ranking->masters[standing->priority] -= is_alone(request, standing->priority);
    standing->is_ranked = false;
}

void ranking_put(struct request *request, enum priority priority)
{
    struct ranking *ranking = &request->device->bus->ranking;
    struct standing *standing = &request->standing;
    ranking_remove(request);
    if (standing->node.order == 0)
        standing->node.order = ++ranking->arrivals;
    standing->node.key = ranking_account(request)->spent_us;
    standing->priority = priority;
    standing->is_ranked = true;
    ranking->masters[priority] += is_alone(request, priority);
    heap_add(&ranking->classes[priority], &standing->node);
}

void ranking_update(const struct request *request)
{
    struct bus *bus = request->device->bus;
    LIST_EACH (at, &request->master->pending) {
        struct request *other = CONTAINER_OF(at, struct request, in_master);
        struct standing *standing = &other->standing;
        if (!is_ranked_on(other, bus) || standing->node.key == ranking_account(other)->spent_us)
            continue;
        heap_remove(&bus->ranking.classes[standing->priority], &standing->node);
        standing->node.key = ranking_account(other)->spent_us;
        heap_add(&bus->ranking.classes[standing->priority], &standing->node);
    }
}
