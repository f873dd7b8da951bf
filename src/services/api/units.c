#include "src/services/api/units.h"

#include "gateway/modbus/names.h"
#include "src/base/printable.h"
#include "src/services/api/common.h"

#include <math.h>

/* Beyond this, a reader that holds numbers as doubles loses digits. */
#define EXACT_MAX 9007199254740992.0

static json_t *printable_json(const char *text)
{
    char copy[FAULT_TEXT_MAX];
    printable_copy(copy, sizeof copy, text);
    return *copy ? json_string(copy) : json_null();
}

static json_t *value_json(const struct value *value)
{
    if (value->kind == VALUE_IS_TEXT)
        return json_string(value->text);
    if (value->kind == VALUE_IS_BOOL)
        return json_boolean(value->number != 0);
    if (value->kind == VALUE_IS_INTEGER && value->magnitude <= INT64_MAX) {
        json_int_t magnitude = (json_int_t)value->magnitude;
        return json_integer(value->number < 0 ? -magnitude : magnitude);
    }
    return isfinite(value->number) ? json_real(value->number) : json_null();
}

static void add_limits(json_t *json, const struct point *point, const struct reading *readings,
                       size_t count)
{
    double min, max;
    bool has_ends = point->range.given || point->raw_range.given || point->widget == WIDGET_SLIDER;
    if (point->access != ACCESS_READ_ONLY && has_ends &&
        point_limits(point, readings, count, &min, &max)) {
        json_object_set_new(json, "min", json_real(min));
        json_object_set_new(json, "max", json_real(max));
    }
}

json_t *point_json(const struct point *point, const struct reading *readings, size_t count)
{
    struct value value;
    const char *text;
    bool known = point_decode(point, readings, count, &value, &text);
    if (known && !text && value.kind != VALUE_IS_TEXT && !(fabs(value.number) < EXACT_MAX))
        text = value.text;
    json_t *json =
        json_pack("{ss so ss ss*}", "name", point->caption.name, "value",
                  known ? value_json(&value) : json_null(), "unit", point->unit, "text", text);
    add_limits(json, point, readings, count);
    return json;
}

static const char *kind_of(const struct point *point)
{
    if (point->encoding.type == VALUE_TEXT)
        return "text";
    bool is_bit = point->encoding.type == VALUE_BOOL || point->encoding.bit_count == 1;
    return is_bit ? "bool" : "number";
}

/* clang-format off */

static json_t *caption_json(const struct caption *caption)
{
    return json_pack("{ss ss ss ss ss}",
        "name", caption->name,
        "label", caption->label,
        "group", caption->group,
        "note", caption->note,
        "motor", motor_effect_names[caption->motor]);
}

static json_t *describe_point(const struct point *point)
{
    json_t *json = caption_json(&point->caption), *names = json_array();
    for (size_t i = 0; i < point->name_count; i++)
        json_array_append_new(names, json_string(point->names[i].name));
    json_object_update_new(json, json_pack("{ss si ss ss ss si ss sb so}",
        "table", table_name(point->span.table),
        "address", (int)point->span.first,
        "kind", kind_of(point),
        "access", access_names[point->access],
        "unit", point->unit,
        "decimals", (int)point->decimals,
        "show", widget_names[point->widget],
        "trend", point->trend,
        "names", names));
    add_limits(json, point, NULL, 0);
    return json;
}

static json_t *describe_command(const struct command *command)
{
    json_t *json = caption_json(&command->caption), *parameters = json_array();
    for (size_t i = 0; i < command->parameter_count; i++)
        json_array_append_new(parameters, describe_point(command->parameters[i]));
    json_object_set_new(json, "parameters", parameters);
    return json;
}

static json_t *describe_profile(const struct profile *profile)
{
    json_t *points = json_array(), *commands = json_array();
    for (size_t i = 0; i < profile->point_count; i++)
        json_array_append_new(points, describe_point(&profile->points[i]));
    for (size_t i = 0; i < profile->command_count; i++)
        json_array_append_new(commands, describe_command(&profile->commands[i]));
    return json_pack("{ss sb sb so so}",
        "note", profile->note,
        "loopback", profile->loopback,
        "watchdog", profile->watchdog,
        "points", points,
        "commands", commands);
}

static json_t *describe_unit(const struct settings *settings, struct unit unit)
{
    const struct bus_config *bus =
        unit.route.bus == NONE ? NULL : &settings->gateway.buses[unit.route.bus];
    bool is_virtual = bit_get(settings->gateway.virtual_units.bits, unit.id);
    return json_pack("{si sb so so so so}",
        "unit", unit.id,
        "virtual", is_virtual,
        "name", printable_json(bus || is_virtual ? settings->units[unit.id].name : "Gateway status"),
        "bus", printable_json(bus ? bus->name : NULL),
        "address", bus ? json_integer(unit.route.address) : json_null(),
        "model", printable_json(unit.profile ? unit.profile->title : NULL));
}

/* clang-format on */

/* What can be written in a virtual unit is up to its map, not its profile. */
static void add_values(json_t *points, const struct unit_values *unit)
{
    for (size_t i = 0; i < json_array_size(points); i++) {
        json_t *point = json_array_get(points, i);
        time_us period_us = unit->periods_us ? unit->periods_us[i] : 0;
        json_object_set_new(point, "poll_s",
                            period_us ? json_real((double)period_us / SECONDS) : json_null());
        if (unit->mappings) {
            bool is_written = unit->mappings[i].kind == MAP_WRITES;
            enum access access = is_written ? ACCESS_READ_WRITE : ACCESS_READ_ONLY;
            json_object_set_new(point, "access", json_string(access_names[access]));
        }
    }
}

static json_t *describe_map(const struct unit_settings *unit)
{
    json_t *rows = json_array();
    for (const struct map_row *row = unit->map; row < unit->map + unit->map_count; row++)
        json_array_append_new(
            rows, json_pack("{ss si si ss? ss sb}", "table", table_name(row->span.table), "address",
                            (int)row->span.first, "count", (int)row->span.count, "point",
                            row->point, "source", row->source, "writable", row->is_writable));
    return rows;
}

void api_get_units(struct http_request *request)
{
    json_t *units = json_array();
    struct unit unit;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (unit_find(request->daemon, (uint8_t)id, &unit))
            json_array_append_new(units, describe_unit(request->daemon->runtime.settings, unit));
    http_answer_json(request, MHD_HTTP_OK,
                     json_pack("{so sb sb}", "units", units, "may_write",
                               request->right >= RIGHT_WRITE, "may_set_up",
                               request->right == RIGHT_SETUP));
}

/* These let the console say that a write would be refused, before it asks for a confirmation. */
static void add_standing(json_t *json, const struct http_request *request, struct unit unit)
{
    const struct settings *settings = request->daemon->runtime.settings;
    const struct client_rule *rule = settings_console_rule(settings, &request->peer);
    bool is_refused = rule ? rule->read_only || !bit_get(rule->units.bits, unit.id)
                           : settings_shut_out_console(settings, &request->peer);
    json_object_set_new(json, "writes_refused", json_boolean(is_refused));
    json_object_set_new(json, "owner_rank", json_null());
    if (!rule || unit.route.bus == NONE)
        return;
    const struct ownership_config *ownership =
        &settings->gateway.buses[unit.route.bus].devices[unit.route.address]->ownership;
    for (size_t i = 0; i < ownership->owner_count; i++)
        if (strcasecmp(ownership->owners[i], rule->name) == 0)
            json_object_set_new(json, "owner_rank", json_integer((json_int_t)i + 1));
}

void api_get_unit(struct http_request *request)
{
    struct unit unit;
    if (!unit_of_request(request, &unit))
        return;
    const struct settings *settings = request->daemon->runtime.settings;
    json_t *json = describe_unit(settings, unit);
    json_t *profile = unit.profile ? describe_profile(unit.profile) : json_null();
    if (unit.profile)
        add_values(json_object_get(profile, "points"), &settings->values.units[unit.id]);
    json_object_set_new(json, "profile", profile);
    add_standing(json, request, unit);
    json_object_set_new(json, "map",
                        settings->units[unit.id].map ? describe_map(&settings->units[unit.id])
                                                     : json_null());
    http_answer_json(request, MHD_HTTP_OK, json);
}
