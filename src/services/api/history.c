/* A polled point's past, from memory. Times go out as ages, so no two clocks need agree. */
#include "src/services/api/common.h"
#include "src/services/polling.h"

#include <math.h>

struct listing {
    json_t *samples;
    time_us now;
};

static void add_sample(void *context, struct past_value value)
{
    const struct listing *listing = context;
    json_int_t age_ms = (listing->now - value.at + MILLISECONDS - 1) / MILLISECONDS;
    json_array_append_new(
        listing->samples,
        json_pack("[Io]", age_ms, isnan(value.number) ? json_null() : json_real(value.number)));
}

/* NULL if the request has been answered instead. It is no more public than the point itself. */
static const struct sample *sample_of_request(struct http_request *request)
{
    struct unit unit;
    const struct point *point = point_of_request(request, &unit);
    if (!point)
        return NULL;
    struct pdu read;
    struct master_context owner = {NULL};
    struct master *master = api_open_master(request->daemon->api, &request->peer, &owner);
    if (!master) {
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
        return NULL;
    }
    pdu_make_read(&read, point->span);
    const char *refusal = master_refusal(master, unit.id, &read);
    master_close(master);
    if (refusal) {
        struct failure failure = failure_of((struct answer){.refusal = refusal}, NULL);
        api_answer_failure(request, &failure);
        return NULL;
    }
    const struct values *values = polling_values(request->daemon);
    const struct sample *sample = values ? store_sample(values->store, unit.id, point) : NULL;
    if (!sample)
        http_answer_error(request, MHD_HTTP_NOT_FOUND, "%s is not polled; set poll in [unit %u]",
                          point->caption.name, unit.id);
    return sample;
}

void api_get_history(struct http_request *request)
{
    const struct sample *sample = sample_of_request(request);
    if (!sample)
        return;
    struct listing listing = {json_array(), clock_now()};
    store_visit_past(polling_values(request->daemon)->store, sample, add_sample, &listing);
    if (!sample_is_fresh(sample, listing.now) && json_array_size(listing.samples) > 0)
        add_sample(&listing, (struct past_value){listing.now, NAN});
    http_answer_json(request, MHD_HTTP_OK, json_pack("{so}", "samples", listing.samples));
}
