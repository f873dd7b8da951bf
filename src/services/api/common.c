#include "src/services/api/common.h"

#include "gateway/modbus/names.h"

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

bool table_from_name(const char *name, enum table *table)
{
    for (*table = 0; *table < TABLE_COUNT; ++*table)
        if (strcmp(name, table_name(*table)) == 0)
            return true;
    return false;
}

bool unit_find(const struct daemon *daemon, uint8_t id, struct unit *unit)
{
    const struct settings *settings = daemon->runtime.settings;
    bool has_device = gateway_device(daemon->runtime.gateway, id) != NULL;
    struct route route = has_device ? settings->gateway.units[id] : (struct route){.bus = NONE};
    *unit = (struct unit){id, route, settings->units[id].profile};
    return has_device || id == settings->gateway.status_unit ||
           bit_get(settings->gateway.virtual_units.bits, id);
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

struct master *api_open_master(struct api *api, const struct peer *peer,
                               struct master_context *owner)
{
    struct listener_config listener = {.name = "http", .bus = NONE, .default_unit = NONE};
    memset(listener.units.bits, 0xFF, sizeof listener.units.bits);
    return master_open(api->daemon->runtime.gateway, &listener, peer, owner, clock_now());
}

void api_answer_failure(struct http_request *request, const struct failure *failure)
{
    static const unsigned statuses[] = {
        [FAILURE_INVALID] = MHD_HTTP_BAD_REQUEST,
        [FAILURE_FORBIDDEN] = MHD_HTTP_FORBIDDEN,
        [FAILURE_UNKNOWN_WORD] = MHD_HTTP_CONFLICT,
        [FAILURE_DEVICE] = MHD_HTTP_BAD_GATEWAY,
        [FAILURE_UNAVAILABLE] = MHD_HTTP_SERVICE_UNAVAILABLE,
        [FAILURE_NO_REPLY] = MHD_HTTP_GATEWAY_TIMEOUT,
    };
    http_answer_error(request, statuses[failure->kind], "%s", failure->text);
}
