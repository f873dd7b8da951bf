#include "gateway/master/review.h"

#include "gateway/control/owner.h"
#include "gateway/core.h"
#include "gateway/master/access.h"
#include "gateway/queue/finish.h"

static void update_master(struct master *master, const struct gateway_config *config)
{
    struct listener_config *listener = &master->listener;
    size_t i = 0;
    while (i < config->listener_count && strcmp(config->listeners[i].name, listener->name) != 0)
        i++;
    if (i < config->listener_count)
        *listener = config->listeners[i];
    else if (listener->bus != NONE) /* an index that means nothing any more */
        listener->units = (struct unit_set){0};
    master->rule = access_match(config, master);
}

static void review_write(struct request *write, time_us now)
{
    const struct master *master = write->master;
    struct target target = {route_find(master, write->unit).unit, write->device, false};
    write->refusal = master_is_ignored(master) ? "its [client] section has access = ignore-writes"
                                               : access_refusal(master, target, &write->pdu);
    if (!write->refusal)
        return;
    fault_report(master->gateway,
                 (struct fault){.kind = FAULT_REFUSED,
                                .master = master,
                                .request = request_shown(write),
                                .value = write->unit,
                                .detail = write->refusal},
                 now);
    pdu_make_exception(&write->reply, write->pdu.bytes[0], EXCEPTION_ILLEGAL_FUNCTION);
    queue_finish(write, OUTCOME_REFUSED, now);
}

static void review_master(struct master *master, time_us now)
{
    update_master(master, master->gateway->config);
    LIST_EACH (at, &master->pending) {
        struct request *request = CONTAINER_OF(at, struct request, in_master);
        owner_identify(request);
        owner_note_life(request);
        if (!request->is_read && !request->is_stop && !request->transaction.sent)
            review_write(request, now);
    }
}

void review_masters(struct gateway *gateway, time_us now)
{
    LIST_EACH (at, &gateway->masters)
        review_master(CONTAINER_OF(at, struct master, in_gateway), now);
    LIST_EACH (at, &gateway->unlisted) {
        struct master *master = CONTAINER_OF(at, struct master, in_gateway);
        if (master->closed && !master->is_poller)
            review_master(master, now);
    }
}
