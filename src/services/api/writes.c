#include "src/services/api/writes.h"

#include "gateway/base/append.h"

#include <stdlib.h>

enum {
    WAITING_MAX = 64 /* This is fewer than the server's connections, so that a stop finds one. */
};

struct write {
    struct master_context owner;
    struct api *api;
    struct link in_api;
    struct http_request *http; /* NULL once the server has dropped it */
    struct peer peer;
    struct order order;
    struct master *master;
    struct point_write progress;
};

static void conclude(struct write *write)
{
    struct failure *failure = &write->progress.failure;
    if (failure->kind == FAILURE_UNKNOWN_WORD)
        append_format(failure->text, sizeof failure->text,
                      "; write the whole word, or add ?others=off to switch them off");
    bool failed = failure->kind != FAILURE_NONE;
    const char *warning = write->progress.assumed_off
                              ? "the other bits of the word were unknown, and are now off"
                              : NULL;
    const char *trouble = failed ? failure->text : warning;
    log_write(trouble ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "http: %s writes to unit %u: %s: %s",
              write->peer.name, write->order.what.unit, write->order.words,
              trouble ? trouble : "done");
    if (write->http && failed)
        api_answer_failure(write->http, failure);
    else if (write->http)
        http_answer_json(write->http, MHD_HTTP_OK,
                         json_pack("{sb ss*}", "ok", true, "warning", warning));
    list_remove(&write->in_api);
    write->api->write_count--;
    master_close(write->master);
    json_decref(write->order.texts);
    free(write);
}

static void on_answered(struct master_context *owner)
{
    struct write *write = CONTAINER_OF(owner, struct write, owner);
    if (point_write_step(&write->progress, write->api->daemon->runtime.points, clock_now()))
        conclude(write);
}

static void on_dropped(void *context)
{
    struct write *write = context;
    write->http = NULL;
}

void write_start(struct http_request *request, const struct order *order)
{
    struct api *api = request->daemon->api;
    const struct profile *profile = api->daemon->runtime.settings->units[order->what.unit].profile;
    if (api->read_count + api->write_count >= WAITING_MAX &&
        !write_order_is_stop(&order->what, profile)) {
        json_decref(order->texts);
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE,
                          "too many requests are under way; nothing was written");
        return;
    }
    struct write *write = calloc(1, sizeof *write);
    if (!write || !(write->master = api_open_master(api, &request->peer, &write->owner))) {
        free(write);
        json_decref(order->texts);
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
        return;
    }
    write->owner.answered = on_answered;
    write->api = api;
    write->http = request;
    write->peer = request->peer;
    write->order = *order;
    list_init(&write->in_api);
    list_append(&api->writes, &write->in_api);
    api->write_count++;
    http_defer(request, on_dropped, write);
    if (point_write_start(&write->progress, &order->what, api->daemon->runtime.points,
                          write->master, clock_now()))
        conclude(write);
}

void writes_end(struct api *api, const char *cause, bool all)
{
    LIST_EACH (at, &api->writes) {
        struct write *write = CONTAINER_OF(at, struct write, in_api);
        if (all || point_write_needs_profile(&write->progress)) {
            point_write_abort(&write->progress, api->daemon->runtime.points, cause);
            conclude(write);
        }
    }
}
