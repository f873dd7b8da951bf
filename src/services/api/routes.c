#include "src/base/printable.h"
#include "src/services/api/api.h"
#include "src/services/setup/setup.h"

/* Always 200: an unplugged adapter is no reason to restart the gateway. */
static void get_health(struct http_request *request)
{
    const struct runtime *runtime = &request->daemon->runtime;
    const struct gateway_config *config = &runtime->settings->gateway;
    json_t *buses = json_object();
    for (size_t i = 0; i < config->bus_count; i++) {
        char name[NAME_SIZE];
        printable_copy(name, sizeof name, config->buses[i].name);
        enum port_state state = bus_port_state(gateway_bus(runtime->gateway, i));
        json_object_set_new(buses, name, json_string(port_state_name(state)));
    }
    http_answer_json(request, MHD_HTTP_OK, json_pack("{ss so}", "status", "ok", "buses", buses));
}

static void get_status(struct http_request *request)
{
    http_answer_report(request, &report_status);
}

static void get_metrics(struct http_request *request)
{
    http_answer_report(request, &report_metrics);
}

const struct http_route api_routes[] = {
    {"GET", "/healthz", get_health, RIGHT_NONE},
    {"GET", "/api/status", get_status, RIGHT_VIEW},
    {"GET", "/api/config", api_get_config, RIGHT_VIEW},
    {"GET", "/metrics", get_metrics, RIGHT_VIEW},
    {"GET", "/api/traffic", api_get_traffic, RIGHT_VIEW},
    {"GET", "/api/units", api_get_units, RIGHT_VIEW},
    {"GET", "/api/units/*", api_get_unit, RIGHT_VIEW},
    {"GET", "/api/units/*/points", api_get_points, RIGHT_VIEW},
    {"GET", "/api/units/*/points/*", api_get_point, RIGHT_VIEW},
    {"GET", "/api/units/*/points/*/history", api_get_history, RIGHT_VIEW},
    {"PUT", "/api/units/*/points/*", api_put_point, RIGHT_WRITE},
    {"POST", "/api/units/*/commands/*", api_post_command, RIGHT_WRITE},
    {"GET", "/api/units/*/registers", api_get_registers, RIGHT_VIEW},
    {"PUT", "/api/units/*/registers", api_put_registers, RIGHT_WRITE},
    {"GET", "/api/units/*/loopback", api_get_loopback, RIGHT_VIEW},
    {"GET", "/api/config/file", setup_get_file, RIGHT_SETUP},
    {"PUT", "/api/config/file", setup_put_file, RIGHT_SETUP},
    {"POST", "/api/config/preview", setup_preview, RIGHT_SETUP},
    {"GET", "/api/config/choices", setup_get_choices, RIGHT_SETUP},
    {"POST", "/api/config/profiles", setup_add_profile, RIGHT_SETUP},
    {"POST", "/api/config/import", setup_import_table, RIGHT_SETUP},
    {"POST", "/api/config/sunspec", setup_import_sunspec, RIGHT_SETUP},
    {"GET", "/api/config/scan", setup_get_scan, RIGHT_SETUP},
    {"POST", "/api/config/scan", setup_start_scan, RIGHT_SETUP},
    {"DELETE", "/api/config/scan", setup_cancel_scan, RIGHT_SETUP},
    {0},
};
