#include "src/base/printable.h"
#include "src/services/mqtt/common.h"

#include <stdlib.h>

static void on_connected(void *context)
{
    publishing_repeat(context, false);
    discovery_start(context);
}

static void on_received(void *context, const struct message *message, bool knows_retained)
{
    switch (message->kind) {
    case MESSAGE_BIRTH:
        discovery_start(context);
        publishing_repeat(context, true);
        break;
    case MESSAGE_ANNOUNCED:
    case MESSAGE_WITHDRAWN:
        discovery_hear(context, message);
        break;
    default:
        commands_take(context, message, knows_retained);
    }
}

static void disconnect(struct mqtt *mqtt)
{
    publishing_retire_units(mqtt, NULL);
    broker_destroy(mqtt->broker);
    mqtt->broker = NULL;
}

static void stop(struct daemon *daemon)
{
    struct mqtt *mqtt = daemon->mqtt;
    if (!mqtt)
        return;
    commands_end(mqtt, "the gateway stopped serving MQTT", true);
    disconnect(mqtt);
    discovery_close(mqtt);
    publishing_close(mqtt);
    free(mqtt);
    daemon->mqtt = NULL;
    daemon->polled = NULL;
}

static struct mqtt *create(struct daemon *daemon)
{
    struct mqtt *mqtt = calloc(1, sizeof *mqtt);
    if (!mqtt) {
        log_error("out of memory");
        return NULL;
    }
    mqtt->daemon = daemon;
    list_init(&mqtt->writes);
    publishing_init(mqtt);
    discovery_init(mqtt);
    return mqtt;
}

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    if (!settings->mqtt.enabled)
        return true;
    if (!daemon->mqtt && !(daemon->mqtt = create(daemon)))
        return false;
    struct mqtt *mqtt = daemon->mqtt;
    if ((settings->mqtt.json || settings->mqtt.on_change_us) &&
        !(mqtt->prepared_records = publishing_make_records(settings))) {
        log_error("out of memory");
        return false;
    }
    mqtt->prepared = broker_create(&daemon->runtime.loop, &settings->mqtt, daemon->source.file,
                                   (struct broker_client){on_connected, on_received, mqtt});
    return mqtt->prepared != NULL;
}

static void abandon(struct daemon *daemon)
{
    struct mqtt *mqtt = daemon->mqtt;
    if (!mqtt)
        return;
    broker_destroy(mqtt->prepared);
    free(mqtt->prepared_records);
    mqtt->prepared = NULL;
    mqtt->prepared_records = NULL;
    if (!mqtt->settings)
        stop(daemon);
}

/* The connection stays if it would be made the same way. */
static void commit(struct daemon *daemon)
{
    struct mqtt *mqtt = daemon->mqtt;
    const struct settings *settings = daemon->runtime.settings;
    if (!settings->mqtt.enabled) {
        stop(daemon);
        return;
    }
    commands_end(mqtt, "the configuration was reloaded", false);
    if (mqtt->settings)
        discovery_note_reload(mqtt);
    if (mqtt->broker && broker_equals(mqtt->broker, mqtt->prepared)) {
        publishing_retire_units(mqtt, settings);
        broker_destroy(mqtt->prepared);
    } else {
        disconnect(mqtt);
        mqtt->broker = mqtt->prepared;
        broker_start(mqtt->broker);
    }
    free(mqtt->records);
    mqtt->records = mqtt->prepared_records;
    mqtt->prepared_records = NULL;
    mqtt->prepared = NULL;
    mqtt->settings = settings;
    daemon->polled = publishing_take_poll;
    publishing_review_states(mqtt);
    discovery_start(mqtt);
}

const struct service mqtt_service = {prepare, abandon, commit, stop};

struct mqtt_figures mqtt_figures(const struct daemon *daemon)
{
    const struct mqtt *mqtt = daemon->mqtt;
    if (!mqtt)
        return (struct mqtt_figures){.is_configured = false};
    struct broker_stats stats = broker_stats(mqtt->broker);
    struct mqtt_figures figures = {
        .is_configured = true,
        .is_up = stats.is_up,
        .published = stats.published,
        .dropped = stats.dropped,
        .writes = mqtt->writes_done,
        .failed_writes = mqtt->writes_failed,
    };
    endpoint_format(&mqtt->settings->mqtt.broker, figures.broker, sizeof figures.broker);
    printable_copy(figures.reason, sizeof figures.reason, stats.reason);
    return figures;
}
