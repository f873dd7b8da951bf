/* The JSON that tells Home Assistant of an entity. */
#include "gateway/base/number.h"
#include "gateway/points/reading.h"
#include "src/base/printable.h"
#include "src/services/mqtt/common.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

/* A number needs limits. Where the profile gives none, the gateway still checks each write. */
#define NUMBER_BOUND 1e12
#define STEP_MIN 0.001 /* Home Assistant takes no less. */

/* Home Assistant reads "None" as no state at all, and a select does so in any letter case. */
#define NONE_LABEL "(none)"

static const char *label_of(const struct entity *entity, const char *name)
{
    bool is_select = entity->component == COMPONENT_SELECT;
    return (is_select ? strcasecmp : strcmp)(name, "None") == 0 ? NONE_LABEL : name;
}

/* Returns a template that turns a published number into its name, or else into `otherwise`. The
 * names stay text, since a JSON string is a string in a template too. */
static json_t *naming_template(const struct entity *entity, const char *otherwise)
{
    const struct point *point = entity->point;
    json_t *labels = json_object();
    for (size_t i = 0; i < point->name_count; i++) {
        struct value raw, published;
        uint8_t data[PDU_DATA_MAX] = {0};
        char cause[VALUE_ERROR_SIZE];
        value_set_real(&raw, point->names[i].raw);
        if (value_encode(&point->encoding, raw.text, data, cause) &&
            point_decode_registers(point, data, NULL, 0, &published))
            json_object_set_new(labels, published.text,
                                json_string(label_of(entity, point->names[i].name)));
    }
    char *table = json_dumps(labels, JSON_COMPACT);
    json_t *template = table ? json_sprintf("{{ %s.get(value, %s) }}", table, otherwise) : NULL;
    free(table);
    json_decref(labels);
    return template;
}

static json_t *list_options(const struct entity *entity)
{
    const struct named_value *names = entity->point->names;
    json_t *options = json_array();
    for (size_t i = 0; i < entity->point->name_count; i++) {
        size_t first = 0;
        while (strcmp(label_of(entity, names[first].name), label_of(entity, names[i].name)) != 0)
            first++;
        if (first == i)
            json_array_append_new(options, json_string(label_of(entity, names[i].name)));
    }
    return options;
}

/* Returns NULL where the control's own value is the right payload. */
static json_t *command_template(const struct entity *entity)
{
    const struct point *point = entity->point;
    const char *value = "value";
    for (size_t i = 0; entity->component == COMPONENT_SELECT && i < point->name_count; i++)
        if (strcasecmp(point->names[i].name, "none") == 0)
            value = "'none' if value == '" NONE_LABEL "' else value";
    if (entity->command && point)
        return json_sprintf("{{ {'%s': %s} | tojson }}", point->caption.name, value);
    return strcmp(value, "value") != 0 ? json_sprintf("{{ %s }}", value) : NULL;
}

static const char *unit_of(const struct point *point)
{
    return *point->unit ? point->unit : NULL;
}

/* Where another point is the scale, these are the limits at the greatest that it can be. */
static void find_limits(const struct point *point, double *min, double *max)
{
    struct point widest = *point;
    double least, greatest = NUMBER_BOUND;
    if (point->scale.point && !point->scale.is_exponent)
        point_limits(point->scale.point, NULL, 0, &least, &greatest);
    if (point->scale.point)
        widest.scale.numerator *= greatest;
    widest.scale.point = NULL;
    point_limits(&widest, NULL, 0, min, max);
    /* A lesser scale brings the values nearer to the offset. */
    if (point->scale.point && !point->range.given) {
        *min = number_min(*min, point->scale.offset);
        *max = number_max(*max, point->scale.offset);
    } else if (point->scale.point) {
        *min = point->range.min;
        *max = point->range.max;
    }
    *min = number_max(*min, -NUMBER_BOUND);
    *max = number_min(*max, NUMBER_BOUND);
}

/* clang-format off */

/* With a unit or a class, Home Assistant insists on a number. */
static json_t *describe_sensor(const struct entity *entity)
{
    const struct point *point = entity->point;
    const char *state_class = point->state_class ? state_class_names[point->state_class] : NULL;
    if (point->encoding.type == VALUE_TEXT)
        return json_object();
    if (point->name_count > 0 && !unit_of(point) && !point->device_class && !state_class)
        return json_pack("{so}", "value_template", naming_template(entity, "value"));
    return json_pack("{ss* ss* ss* si}",
        "unit_of_measurement", unit_of(point),
        "device_class", point->device_class,
        "state_class", state_class,
        "suggested_display_precision", (int)point->decimals);
}

/* Home Assistant counts steps from the lower limit, so that is moved onto a whole step. */
static json_t *describe_number(const struct point *point)
{
    double min, max, steps_per_unit = 1;
    find_limits(point, &min, &max);
    for (unsigned i = 0; i < point->decimals && 1 / steps_per_unit > STEP_MIN; i++)
        steps_per_unit *= 10;
    double lowest = number_round(min * steps_per_unit);
    lowest += lowest / steps_per_unit < min;
    min = number_min(lowest / steps_per_unit, max);
    bool slides = point->widget == WIDGET_SLIDER && (!point->scale.point || point->range.given);
    return json_pack("{sf sf sf ss ss* ss*}",
        "min", min,
        "max", max,
        "step", 1 / steps_per_unit,
        "mode", slides ? "slider" : "box",
        "unit_of_measurement", unit_of(point),
        "device_class", point->device_class);
}

static json_t *describe_component(const struct entity *entity)
{
    const struct point *point = entity->point;
    switch (entity->component) {
    case COMPONENT_SENSOR:
        return describe_sensor(entity);
    case COMPONENT_BINARY_SENSOR:
        return json_pack("{ss ss ss*}",
            "payload_on", "1",
            "payload_off", "0",
            "device_class", point->device_class);
    case COMPONENT_BUTTON:
        return json_pack("{ss*}", "payload_press", entity->command ? NULL : "1");
    case COMPONENT_NUMBER:
        return describe_number(point);
    case COMPONENT_SELECT:
        return json_pack("{so so*}",
            "options", list_options(entity),
            "value_template", entity_has_state(entity) ? naming_template(entity, "'None'") : NULL);
    case COMPONENT_SWITCH:
        return json_pack("{ss ss}", "payload_on", "1", "payload_off", "0");
    case COMPONENT_TEXT:
        return json_pack("{si}", "max", 2 * (int)point->encoding.text_registers);
    }
    return NULL;
}

static json_t *describe_control(const struct entity *entity)
{
    char topic[TOPIC_SIZE];
    mqtt_unit_topic(topic, entity->settings, entity->unit, entity->command ? "commands" : "points",
                    entity_caption(entity)->name);
    return json_pack("{ss+ so*}",
        "command_topic", topic, entity->command ? "" : "/set",
        "command_template", command_template(entity));
}

/* clang-format on */

/* With on_change, a value that is read often is still published seldom. */
static json_t *describe_expiry(const struct entity *entity, const struct store *store)
{
    const struct sample *sample = store_sample(store, (uint8_t)entity->unit, entity->point);
    time_us lifetime_us = sample->lifetime_us + entity->settings->mqtt.on_change_us;
    return json_pack("{sI}", "expire_after", (json_int_t)((lifetime_us + SECONDS - 1) / SECONDS));
}

static bool shows_state(const struct entity *entity)
{
    return entity->component != COMPONENT_BUTTON && entity_has_state(entity);
}

/* Home Assistant will not work a control that is unavailable. So a stop depends on the gateway
 * alone, however its unit fares. */
static json_t *describe_availability(const struct entity *entity)
{
    char topic[TOPIC_SIZE];
    json_t *list = json_pack("[{ss+}]", "topic", entity->settings->mqtt.prefix, "/state");
    bool is_stop = !entity_is_sensor(entity) && entity_caption(entity)->motor == MOTOR_STOP;
    mqtt_unit_topic(topic, entity->settings, entity->unit, "state", NULL);
    if (shows_state(entity) && !is_stop)
        json_array_append_new(list, json_pack("{ss}", "topic", topic));
    return list;
}

/* Home Assistant refuses a sensor of the category "config". */
static const char *category_of(const struct entity *entity)
{
    if (entity->command || entity->point->category == CATEGORY_NONE)
        return NULL;
    return category_names[entity_is_sensor(entity) ? CATEGORY_DIAGNOSTIC : entity->point->category];
}

static json_t *describe_device(const struct entity *entity, const char *node)
{
    const struct unit_settings *unit = &entity->settings->units[entity->unit];
    char name[NAME_SIZE];
    printable_copy(name, sizeof name, unit->name);
    if (!*name)
        snprintf(name, sizeof name, "Unit %u", entity->unit);
    return json_pack("{s[s] ss ss}", "identifiers", node, "name", name, "model",
                     unit->profile->title);
}

char *entity_describe(const struct entity *entity, const struct values *values)
{
    const struct caption *caption = entity_caption(entity);
    char node[NODE_SIZE], value_topic[TOPIC_SIZE];
    entity_node_id(node, entity);
    mqtt_unit_topic(value_topic, entity->settings, entity->unit, "points", caption->name);
    /* clang-format off */
    json_t *json = json_pack("{ss ss++ ss* so ss ss* so s{ss ss}}",
        "name", caption->label,
        "unique_id", node, "_", caption->name,
        "state_topic", shows_state(entity) ? value_topic : NULL,
        "availability", describe_availability(entity),
        "availability_mode", "all",
        "entity_category", category_of(entity),
        "device", describe_device(entity, node),
        "origin", "name", "mbgate", "sw_version", MBGATE_VERSION);
    /* clang-format on */
    int failed = json_object_update_new(json, entity_is_sensor(entity)
                                                  ? describe_expiry(entity, values->store)
                                                  : describe_control(entity));
    failed |= json_object_update_new(json, describe_component(entity));
    char *text = failed ? NULL : json_dumps(json, JSON_COMPACT | JSON_REAL_PRECISION(15));
    json_decref(json);
    return text;
}
