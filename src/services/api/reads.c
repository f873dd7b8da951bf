/* The reads of one address on one bus share a background master, a poller. So many reads take no
 * more of a line than one, and those that wait for a slow bus hold up no other. */
#include "gateway/modbus/names.h"
#include "gateway/points/point_read.h"
#include "src/services/api/common.h"
#include "src/services/api/units.h"

#include <stdlib.h>
#include <string.h>

#define POLLER_IDLE_US (5 * SECONDS)
enum {
    READS_MAX = 48, /* fewer than the server's connections, so that a write always finds one */
    POLLERS_MAX = 64,
};

struct poller {
    struct master_context owner;
    struct api *api;
    struct peer peer;
    int bus;
    struct master *master;
    struct link in_api, reads;
    struct timer idle;
};

struct read {
    struct poller *poller;
    struct link in_poller;
    struct http_request *http;
    const struct point *point; /* if only one is wanted */
    struct point_read *progress;
    json_t *(*result)(const struct read *read);
    time_us began_at;
};

static void read_free(void *context)
{
    struct read *read = context;
    struct poller *poller = read->poller;
    if (read->progress)
        point_read_close(read->progress);
    list_remove(&read->in_poller);
    poller->api->read_count--;
    timer_set(&poller->idle, clock_now() + POLLER_IDLE_US);
    free(read);
}

static void poller_close(struct poller *poller)
{
    timer_set(&poller->idle, NEVER);
    list_remove(&poller->in_api);
    master_close(poller->master);
    free(poller);
}

static void on_idle(struct timer *timer)
{
    struct poller *poller = CONTAINER_OF(timer, struct poller, idle);
    if (list_empty(&poller->reads))
        poller_close(poller);
}

static void step(struct read *read)
{
    const struct point_read *progress = read->progress;
    if (!point_read_step(read->progress, clock_now()))
        return;
    if (point_read_failed(progress) || (read->point && progress->failed > 0))
        api_answer_failure(read->http, &progress->failure);
    else
        http_answer_json(read->http, MHD_HTTP_OK, read->result(read));
    read_free(read);
}

static void on_answered(struct master_context *owner)
{
    struct poller *poller = CONTAINER_OF(owner, struct poller, owner);
    LIST_EACH (at, &poller->reads)
        step(CONTAINER_OF(at, struct read, in_poller));
}

/* There are fewer reads than pollers, so in a full table some poller is idle, and gives way. */
static struct poller *poller_for(struct api *api, const struct peer *peer, int bus)
{
    size_t count = 0;
    struct poller *idle = NULL;
    LIST_EACH (at, &api->pollers) {
        struct poller *poller = CONTAINER_OF(at, struct poller, in_api);
        if (poller->bus == bus &&
            memcmp(poller->peer.address, peer->address, sizeof peer->address) == 0)
            return poller;
        if (!idle && list_empty(&poller->reads))
            idle = poller;
        count++;
    }
    if (idle && count == POLLERS_MAX)
        poller_close(idle);
    struct poller *poller = malloc(sizeof *poller);
    if (!poller || !(poller->master = api_open_master(api, peer, &poller->owner))) {
        free(poller);
        return NULL;
    }
    master_set_background(poller->master);
    poller->peer = *peer;
    poller->bus = bus;
    poller->owner.answered = on_answered;
    poller->api = api;
    list_init(&poller->reads);
    list_init(&poller->in_api);
    list_append(&api->pollers, &poller->in_api);
    timer_init(&poller->idle, &api->daemon->runtime.loop, on_idle);
    return poller;
}

void reads_end(struct api *api, const char *cause)
{
    LIST_EACH (at, &api->pollers) {
        struct poller *poller = CONTAINER_OF(at, struct poller, in_api);
        LIST_EACH (link, &poller->reads) {
            struct read *read = CONTAINER_OF(link, struct read, in_poller);
            http_answer_error(read->http, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", cause);
            read_free(read);
        }
        poller_close(poller);
    }
}

/* NULL if the request has been answered instead. */
static struct read *read_open(struct http_request *request, struct unit unit)
{
    struct api *api = request->daemon->api;
    struct read *read = api->read_count < READS_MAX ? calloc(1, sizeof *read) : NULL;
    if (!read || !(read->poller = poller_for(api, &request->peer, unit.route.bus))) {
        free(read);
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE, "too many reads are under way");
        return NULL;
    }
    read->http = request;
    read->began_at = clock_now();
    list_init(&read->in_poller);
    list_append(&read->poller->reads, &read->in_poller);
    api->read_count++;
    return read;
}

static void read_start(struct read *read, struct point_read *progress,
                       json_t *(*result)(const struct read *read))
{
    read->progress = progress;
    read->result = result;
    if (progress) {
        http_defer(read->http, read_free, read);
        step(read);
    } else {
        http_answer_error(read->http, MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
        read_free(read);
    }
}

static json_t *point_result(const struct read *read)
{
    const struct read_plan *plan = &read->progress->plan;
    return point_json(read->point, plan->readings, plan->count);
}

static json_t *points_result(const struct read *read)
{
    const struct point_read *progress = read->progress;
    const struct read_plan *plan = &progress->plan;
    json_t *points = json_array();
    for (size_t i = 0; i < plan->profile->point_count; i++)
        json_array_append_new(points,
                              point_json(&plan->profile->points[i], plan->readings, plan->count));
    return json_pack("{so ss*}", "points", points, "warning",
                     progress->failed ? progress->failure.text : NULL);
}

/* All of the unit's points if `point` is NULL. */
static void read_points(struct http_request *request, struct unit unit, const struct point *point)
{
    struct read *read = read_open(request, unit);
    if (!read)
        return;
    read->point = point;
    read_start(read,
               point_read_by_name(request->daemon->runtime.points, read->poller->master, unit.id,
                                  point ? &read->point : NULL, 1),
               point ? point_result : points_result);
}

void api_get_points(struct http_request *request)
{
    struct unit unit;
    if (unit_with_profile(request, &unit))
        read_points(request, unit, NULL);
}

void api_get_point(struct http_request *request)
{
    struct unit unit;
    const struct point *point = point_of_request(request, &unit);
    if (point)
        read_points(request, unit, point);
}

static json_t *registers_result(const struct read *read)
{
    struct span span = read->progress->readings[0].span;
    const uint8_t *data = read->progress->readings[0].data;
    json_t *values = json_array();
    for (unsigned i = 0; i < span.count; i++) {
        unsigned value = table_holds_bits(span.table) ? bit_get(data, i) : word_get(data + 2 * i);
        json_array_append_new(values, json_integer(value));
    }
    return json_pack("{ss si so}", "table", table_name(span.table), "address", (int)span.first,
                     "values", values);
}

/* Returns what is wrong with the query, or NULL. */
static const char *take_span(struct http_request *request, struct span *span)
{
    const char *table = http_query(request, "table"), *count_text = http_query(request, "count");
    uint64_t first, count;
    if (!table_from_name(table ? table : "holding", &span->table))
        return "table must be coil, discrete, holding or input";
    if (!parse_whole(http_query(request, "address"), UINT16_MAX, &first))
        return "address must be from 0 to 65535";
    unsigned most = table_holds_bits(span->table) ? READ_BITS_MAX : READ_REGISTERS_MAX;
    if (!parse_whole(count_text ? count_text : "1", most, &count) || count == 0)
        return "count must be from 1 to 125 registers or 2000 bits";
    span->first = (unsigned)first;
    span->count = (unsigned)count;
    return span_end(*span) > TABLE_SIZE ? "this reads past address 65535" : NULL;
}

void api_get_registers(struct http_request *request)
{
    struct unit unit;
    struct span span;
    if (!unit_of_request(request, &unit))
        return;
    const char *error = take_span(request, &span);
    if (error) {
        http_answer_error(request, MHD_HTTP_BAD_REQUEST, "%s", error);
        return;
    }
    struct read *read = read_open(request, unit);
    if (read)
        read_start(
            read,
            point_read_span(request->daemon->runtime.points, read->poller->master, unit.id, span),
            registers_result);
}

static json_t *loopback_result(const struct read *read)
{
    return json_pack("{sb sf}", "ok", true, "elapsed_ms",
                     (double)(clock_now() - read->began_at) / MILLISECONDS);
}

void api_get_loopback(struct http_request *request)
{
    struct unit unit;
    struct read *read = unit_of_request(request, &unit) ? read_open(request, unit) : NULL;
    if (read)
        read_start(
            read,
            point_read_loopback(request->daemon->runtime.points, read->poller->master, unit.id),
            loopback_result);
}
