/* Each write is a master of its own on the listener "mqtt", and takes its place in its device's
 * order as it arrives. Whatever becomes of it is logged, and published as the unit's result. */
#include "gateway/base/append.h"
#include "src/base/printable.h"
#include "src/services/arguments.h"
#include "src/services/mqtt/common.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define BUTTON_PAYLOAD "PRESS" /* Home Assistant's buttons send this. */
enum {
    WRITES_MAX = 32, /* So many may be under way, besides stops. */
    WRITES_AND_STOPS_MAX = 1024,
    LOGGED_PAYLOAD_MAX = 300
};

struct write {
    struct master_context owner;
    struct mqtt *mqtt;
    struct link in_mqtt;
    bool is_command, is_stop;
    char name[NAME_SIZE], payload[PAYLOAD_MAX + 1];
    struct write_order order;
    json_t *texts; /* owns a command's arguments; or NULL */
    struct master *master;
    struct point_write progress;
};

static json_t *printable_json(const char *text)
{
    char copy[PAYLOAD_MAX + 1];
    printable_copy(copy, sizeof copy, text);
    return json_string(copy);
}

static void publish_result(const struct write *write, const char *error, const char *warning)
{
    struct mqtt *mqtt = write->mqtt;
    char topic[TOPIC_SIZE];
    json_t *json =
        json_pack("{so so sb so* ss*}", write->is_command ? "command" : "point",
                  printable_json(write->name), "payload", printable_json(write->payload), "ok",
                  !error, "error", error ? printable_json(error) : NULL, "warning", warning);
    char *text = json_dumps(json, JSON_COMPACT);
    mqtt_unit_topic(topic, mqtt->settings, write->order.unit, "result", NULL);
    if (text)
        broker_post(mqtt->broker, MESSAGE_EVENT, topic, text, NEVER);
    broker_flush(mqtt->broker);
    free(text);
    json_decref(json);
}

static void conclude(struct write *write)
{
    struct mqtt *mqtt = write->mqtt;
    struct failure *failure = &write->progress.failure;
    if (failure->kind == FAILURE_UNKNOWN_WORD)
        append_format(failure->text, sizeof failure->text, "; write the whole word first");
    const char *error = failure->kind != FAILURE_NONE ? failure->text : NULL;
    const char *warning = write->progress.assumed_off && !error
                              ? "the other bits of the word were unknown, and are now off"
                              : NULL;
    const char *trouble = error ? error : warning;
    log_write(trouble ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "mqtt: write to unit %u: %s %.*s: %s",
              write->order.unit, write->name, LOGGED_PAYLOAD_MAX, write->payload,
              trouble ? trouble : "done");
    publish_result(write, error, warning);
    ++*(error ? &mqtt->writes_failed : &mqtt->writes_done);
    mqtt->write_count--;
    list_remove(&write->in_mqtt);
    if (write->master)
        master_close(write->master);
    json_decref(write->texts);
    free(write);
}

static void on_answered(struct master_context *owner)
{
    struct write *write = CONTAINER_OF(owner, struct write, owner);
    if (point_write_step(&write->progress, write->mqtt->daemon->runtime.points, clock_now()))
        conclude(write);
}

/* PREFIX/units/UNIT/commands/NAME or PREFIX/units/UNIT/points/NAME/set. */
static bool take_topic(struct write *write, const char *topic)
{
    const char *prefix = write->mqtt->settings->mqtt.prefix;
    char digits[4], kind[sizeof "commands"];
    int name_at = 0;
    if (strncmp(topic, prefix, strlen(prefix)) != 0)
        return false;
    topic += strlen(prefix);
    if (sscanf(topic, "/units/%3[0-9]/%8[a-z]/%n", digits, kind, &name_at) != 2 || name_at == 0)
        return false;
    unsigned long unit = strtoul(digits, NULL, 10);
    const char *name = topic + name_at;
    size_t length = strcspn(name, "/");
    write->order.unit = (uint8_t)unit;
    write->is_command = strcmp(kind, "commands") == 0;
    snprintf(write->name, sizeof write->name, "%.*s", (int)length, length < NAME_SIZE ? name : "");
    return unit < UNIT_COUNT &&
           (write->is_command ? !name[length]
                              : strcmp(kind, "points") == 0 && strcmp(name + length, "/set") == 0);
}

/* Each take_ function returns what is wrong, or NULL. */

static const char *take_value(struct write *write)
{
    bool is_text = write->order.point->encoding.type == VALUE_TEXT;
    char *value = write->payload;
    for (size_t end = strlen(value); end > 0 && isspace((unsigned char)value[end - 1]);)
        value[--end] = '\0';
    value += is_text ? 0 : strspn(value, " \t");
    write->order.arguments[write->order.argument_count++] = (struct argument){"value", value};
    return *value ? NULL : "the payload must be the value";
}

/* Clearing a retained command sends an empty message, which must not run it. */
static const char *take_parameters(struct write *write, const struct profile *profile,
                                   bool knows_retained)
{
    if (strcmp(write->payload, BUTTON_PAYLOAD) == 0)
        return NULL;
    if (!*write->payload)
        return knows_retained || write_order_is_stop(&write->order, profile)
                   ? NULL
                   : "this broker lacks MQTT 5, so send {} and not an empty payload";
    json_t *body = json_loads(write->payload, JSON_REJECT_DUPLICATES, NULL);
    const char *error = json_is_object(body)
                            ? arguments_from_json(&write->order, &write->texts, body)
                            : "the payload must be empty, PRESS, or a JSON object of parameters";
    json_decref(body);
    return error;
}

/* True if the stop would only follow one of the same name. That limits a flood of stops. */
static bool is_under_way(const struct write *stop)
{
    const struct link *writes = &stop->mqtt->writes;
    for (const struct link *at = stop->in_mqtt.previous; at != writes; at = at->previous) {
        const struct write *earlier = CONTAINER_OF(at, struct write, in_mqtt);
        if (!earlier->is_stop && earlier->order.unit == stop->order.unit)
            return false;
        if (earlier->order.unit == stop->order.unit && earlier->is_command == stop->is_command &&
            strcasecmp(earlier->name, stop->name) == 0)
            return true;
    }
    return false;
}

static const char *take_order(struct write *write, const struct message *message,
                              bool knows_retained)
{
    struct write_order *order = &write->order;
    const struct profile *profile = write->mqtt->settings->units[order->unit].profile;
    if (message->kind == MESSAGE_RETAINED)
        return "a retained message is refused, as it would run again at each reconnect";
    if (message->length > PAYLOAD_MAX || strlen(message->payload) != message->length)
        return "the payload must be text, of at most 1024 bytes";
    if (!profile)
        return "there is no such unit with a profile";
    if (write->is_command && !(order->command = profile_command(profile, write->name)))
        return "the unit has no such command";
    if (!write->is_command && !(order->point = profile_point(profile, write->name)))
        return "the unit has no such point";
    const char *error =
        write->is_command ? take_parameters(write, profile, knows_retained) : take_value(write);
    if (error)
        return error;
    write->is_stop = write_order_is_stop(order, profile);
    if (write->mqtt->write_count <= (write->is_stop ? WRITES_AND_STOPS_MAX : WRITES_MAX))
        return NULL;
    if (!write->is_stop)
        return "too many writes are under way; nothing was written";
    return is_under_way(write) ? "the same stop is already under way" : NULL;
}

static struct master *open_master(struct write *write)
{
    struct listener_config listener = {
        .name = MQTT_LISTENER, .bus = NONE, .default_unit = NONE, .needs_own_rule = true};
    memset(listener.units.bits, 0xFF, sizeof listener.units.bits);
    return master_open(write->mqtt->daemon->runtime.gateway, &listener,
                       &(struct peer){.name = "MQTT"}, &write->owner, clock_now());
}

void commands_take(struct mqtt *mqtt, const struct message *message, bool knows_retained)
{
    struct write *write = mqtt->settings->mqtt.commands ? calloc(1, sizeof *write) : NULL;
    if (write)
        write->mqtt = mqtt;
    if (!write || !take_topic(write, message->topic)) {
        log_warning("mqtt: ignored a message to %.200s", message->topic);
        free(write);
        return;
    }
    write->owner.answered = on_answered;
    snprintf(write->payload, sizeof write->payload, "%s", message->payload);
    list_init(&write->in_mqtt);
    list_append(&mqtt->writes, &write->in_mqtt);
    mqtt->write_count++;

    const char *error = take_order(write, message, knows_retained);
    if (!error && !(write->master = open_master(write)))
        error = "out of memory";
    if (error)
        write->progress.failure = failure_make(FAILURE_INVALID, "%s", error);
    if (error || point_write_start(&write->progress, &write->order, mqtt->daemon->runtime.points,
                                   write->master, clock_now()))
        conclude(write);
}

void commands_end(struct mqtt *mqtt, const char *cause, bool all)
{
    LIST_EACH (at, &mqtt->writes) {
        struct write *write = CONTAINER_OF(at, struct write, in_mqtt);
        if (all || point_write_needs_profile(&write->progress)) {
            point_write_abort(&write->progress, mqtt->daemon->runtime.points, cause);
            conclude(write);
        }
    }
}
