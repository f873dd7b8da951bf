#include "src/api/common.h"

#include "gateway/pdu/names.h"
#include "gateway/route/access.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

bool parse_whole(const char *text, uint64_t max, uint64_t *number)
{
    if (!text || !isdigit((unsigned char)*text))
        return false;
    char *end;
    *number = strtoull(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    return *end == '\0' && *number <= max;
}

bool parse_table(const char *name, enum table *table)
{
    for (*table = 0; *table < TABLE_COUNT; ++*table)
        if (strcmp(name, table_name(*table)) == 0)
            return true;
    return false;
}

bool unit_find(const struct daemon *daemon, uint8_t id, struct unit *unit)
{
    const struct settings *settings = daemon->settings;
    *unit = (struct unit){id, route_device(daemon->gateway, id), settings->units[id].profile};
    return unit->device || id == settings->gateway.status_unit;
}

bool unit_of_request(struct http_request *request, struct unit *unit)
{
    uint64_t id;
    if (parse_whole(request->arguments[0], UNIT_COUNT - 1, &id) &&
        unit_find(request->daemon, (uint8_t)id, unit))
        return true;
    http_answer_error(request, MHD_HTTP_NOT_FOUND, "there is no unit %s", request->arguments[0]);
    return false;
}

bool unit_with_profile(struct http_request *request, struct unit *unit)
{
    if (!unit_of_request(request, unit))
        return false;
    if (!unit->profile)
        http_answer_error(request, MHD_HTTP_NOT_FOUND,
                          "unit %u has no profile; set profile in [unit %u]", unit->id, unit->id);
    return unit->profile != NULL;
}

const struct point *point_of_request(struct http_request *request, struct unit *unit)
{
    if (!unit_with_profile(request, unit))
        return NULL;
    const struct point *point = profile_point(unit->profile, request->arguments[1]);
    if (!point)
        http_answer_error(request, MHD_HTTP_NOT_FOUND, "unit %u has no point named %s", unit->id,
                          request->arguments[1]);
    return point;
}

struct master *api_open_master(struct api *api, const struct peer *peer, struct master_owner *owner)
{
    struct listener_config listener = {.name = "http", .bus = NONE, .default_unit = NONE};
    memset(listener.units.bits, 0xFF, sizeof listener.units.bits);
    return master_open(api->daemon->gateway, &listener, peer, owner, clock_now());
}

static struct failure failure(unsigned status, const char *text, const char *detail)
{
    struct failure made = {.status = status};
    snprintf(made.text, sizeof made.text, "%s%s", text, detail);
    return made;
}

static struct failure device_failure(const struct api *api, const struct request *request)
{
    if (!pdu_is_exception(&request->reply))
        return failure(MHD_HTTP_BAD_GATEWAY, "the device's reply does not fit the request", "");
    uint8_t code = request->reply.bytes[1];
    const char *name =
        profile_exception_name(api->daemon->settings->units[request->unit].profile, code);
    struct failure made = {.status = MHD_HTTP_BAD_GATEWAY};
    snprintf(made.text, sizeof made.text, "the device refused: %s (exception 0x%02X)",
             name ? name : "for a reason of its own", code);
    return made;
}

static struct failure refusal(const struct request *request)
{
    if (request->device)
        return failure(MHD_HTTP_BAD_REQUEST, "the bus's protocol cannot carry this request", "");
    const struct master *master = request->master;
    const char *cause = access_refusal(master, route_find(master, request->unit), &request->pdu);
    return failure(MHD_HTTP_FORBIDDEN, "the access rules refuse this master: ",
                   cause ? cause : "not all of the writes are allowed");
}

struct failure failure_of(const struct api *api, const struct request *request)
{
    if (request->outcome == OUTCOME_REFUSED)
        return refusal(request);
    if (request->outcome != OUTCOME_FAILED)
        return device_failure(api, request);
    switch (request->reply.bytes[1]) {
    case EXCEPTION_BUSY:
        return failure(MHD_HTTP_SERVICE_UNAVAILABLE, "the bus was busy for longer than max_wait",
                       "");
    case EXCEPTION_NO_PATH:
        return failure(MHD_HTTP_SERVICE_UNAVAILABLE,
                       "the unit cannot be reached: its port is down, or it is a broadcast", "");
    default:
        return failure(MHD_HTTP_GATEWAY_TIMEOUT, "the device did not answer",
                       request->is_read ? "" : "; the write may have run all the same");
    }
}
