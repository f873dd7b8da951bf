/* Publishes the polled values, one by one and as JSON, and whether their units are online. */
#include "src/services/mqtt/common.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#define REPEAT_SPACING_US (1 * MILLISECONDS)

/* What `json` and `on_change` must remember of a point. */
struct record {
    uint64_t hash; /* This is of the text that was last published. */
    time_us published_at;
    bool awaits_json;
};

struct records {
    struct record *units[UNIT_COUNT]; /* These are parallel to each profile's points. */
    struct record all[];
};

struct records *publishing_make_records(const struct settings *settings)
{
    const struct unit_values *units = settings->values.units;
    size_t count = 0;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        count += units[id].periods_us ? units[id].profile->point_count : 0;
    struct records *records = calloc(1, sizeof *records + count * sizeof(struct record));
    count = 0;
    for (unsigned id = 0; records && id < UNIT_COUNT; id++) {
        records->units[id] = &records->all[count];
        count += units[id].periods_us ? units[id].profile->point_count : 0;
    }
    return records;
}

static struct record *record_of(const struct mqtt *mqtt, uint8_t unit, const struct point *point)
{
    return &mqtt->records->units[unit][point_index(mqtt->settings->units[unit].profile, point)];
}

void mqtt_unit_topic(char topic[TOPIC_SIZE], const struct settings *settings, unsigned unit,
                     const char *leaf, const char *name)
{
    snprintf(topic, TOPIC_SIZE, "%s/units/%u/%s%s%s", settings->mqtt.prefix, unit, leaf,
             name ? "/" : "", name ? name : "");
}

/* Until its last value goes stale; or not at all, if the core has given up on its device. */
static time_us online_until(const struct mqtt *mqtt, uint8_t id)
{
    const struct values *values = polling_values(mqtt->daemon);
    const struct profile *profile = mqtt->settings->units[id].profile;
    const struct device *device = gateway_device(mqtt->daemon->runtime.gateway, id);
    enum device_state state = device ? device_stats(device).state : DEVICE_ONLINE;
    time_us until = LONG_AGO;
    if (state == DEVICE_OFFLINE || state == DEVICE_UNREACHABLE)
        return until;
    for (size_t i = 0; i < profile->point_count; i++) {
        const struct sample *sample = store_sample(values->store, id, &profile->points[i]);
        if (sample)
            until = time_max(until, sample_stale_at(sample));
    }
    return until;
}

static void say_state(struct mqtt *mqtt, unsigned id, bool is_online)
{
    struct unit_state *state = &mqtt->units[id];
    if (state->is_published && state->is_online == is_online)
        return;
    char topic[TOPIC_SIZE];
    mqtt_unit_topic(topic, mqtt->settings, id, "state", NULL);
    broker_post(mqtt->broker, MESSAGE_RETAINED, topic, is_online ? "online" : "offline", NEVER);
    *state = (struct unit_state){true, is_online};
}

static void review_state(struct mqtt *mqtt, uint8_t id, time_us now)
{
    time_us until = online_until(mqtt, id);
    say_state(mqtt, id, now < until);
    if (now < until && until < mqtt->review_at) {
        mqtt->review_at = until;
        timer_set(&mqtt->staleness, until);
    }
}

void publishing_review_states(struct mqtt *mqtt)
{
    time_us now = clock_now();
    mqtt->review_at = NEVER;
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        if (mqtt->settings->values.units[id].periods_us)
            review_state(mqtt, (uint8_t)id, now);
    broker_flush(mqtt->broker);
}

static void on_staleness(struct timer *timer)
{
    publishing_review_states(CONTAINER_OF(timer, struct mqtt, staleness));
}

void publishing_retire_units(struct mqtt *mqtt, const struct settings *next)
{
    for (unsigned id = 0; mqtt->settings && id < UNIT_COUNT; id++)
        if (mqtt->units[id].is_online && !(next && next->values.units[id].periods_us))
            say_state(mqtt, id, false);
}

static void print_member(FILE *out, const struct point *point, const struct sample *sample)
{
    fprintf(out, "\"%s\":", point->caption.name);
    if (sample->kind != VALUE_IS_TEXT) {
        fputs(sample->text, out);
        return;
    }
    json_t *text = json_string(sample->text);
    if (json_dumpf(text, out, JSON_ENCODE_ANY) != 0)
        fputs("null", out);
    json_decref(text);
}

/* The object has the values of the poll's last round, and the time of the oldest of them. */
static void publish_json(struct mqtt *mqtt, const struct poll *poll, time_us now)
{
    const struct store *store = polling_values(mqtt->daemon)->store;
    char *payload = NULL, topic[TOPIC_SIZE], stamp[CLOCK_STAMP_SIZE];
    size_t length;
    time_us read_at = NEVER, stale_at = NEVER;
    FILE *out = broker_is_up(mqtt->broker) ? open_memstream(&payload, &length) : NULL;
    if (!out)
        return;
    for (size_t i = 0; i < poll->point_count; i++) {
        const struct sample *sample = store_sample(store, poll->unit, poll->points[i]);
        struct record *record = record_of(mqtt, poll->unit, poll->points[i]);
        if (record->awaits_json && sample_is_fresh(sample, now)) {
            fputs(read_at == NEVER ? "{\"points\":{" : ",", out);
            print_member(out, poll->points[i], sample);
            read_at = time_min(read_at, sample->at);
            stale_at = time_min(stale_at, sample_stale_at(sample));
        }
        record->awaits_json = false;
    }
    clock_stamp_at(stamp, time_min(read_at, now));
    fprintf(out, "},\"time\":\"%s\"}", stamp);
    mqtt_unit_topic(topic, mqtt->settings, poll->unit, "json", NULL);
    if (fclose(out) == 0 && read_at != NEVER)
        broker_post_in_series(mqtt->broker, topic, (uint64_t)poll->period_us, payload, stale_at);
    free(payload);
}

/* True if on_change lets the value out, which is then noted. It goes now if the next round would
 * come too late for it; an eighth of a period allows for the rounds' jitter. */
static bool passes_on_change(struct mqtt *mqtt, const struct poll *poll, const struct point *point,
                             const struct sample *sample, time_us now)
{
    struct record *record = record_of(mqtt, poll->unit, point);
    uint64_t hash = pdu_hash((const uint8_t *)sample->text, strlen(sample->text));
    time_us next_round_at = now + poll->period_us - poll->period_us / 8;
    if (hash == record->hash && record->published_at > mqtt->forgotten_at &&
        next_round_at <= record->published_at + mqtt->settings->mqtt.on_change_us)
        return false;
    record->hash = hash;
    record->published_at = now;
    return true;
}

/* A value is repeated only until its next poll is due. An older one would pass for new. */
static bool is_repeatable(const struct sample *sample, time_us now)
{
    return now < sample->at + sample->lifetime_us / STALE_AFTER_PERIODS;
}

/* Publishes those of the poll's values that are `wanted`, and what follows from them. */
static void publish(struct mqtt *mqtt, const struct poll *poll,
                    bool (*wanted)(const struct sample *sample, time_us now))
{
    const struct store *store = polling_values(mqtt->daemon)->store;
    const struct mqtt_settings *settings = &mqtt->settings->mqtt;
    time_us now = clock_now();
    char topic[TOPIC_SIZE];
    mqtt_unit_topic(topic, mqtt->settings, poll->unit, "points", "");
    char *name = topic + strlen(topic);
    for (size_t i = 0; i < poll->point_count; i++) {
        const struct point *point = poll->points[i];
        const struct sample *sample = store_sample(store, poll->unit, point);
        if (!wanted(sample, now) ||
            (settings->on_change_us && !passes_on_change(mqtt, poll, point, sample, now)))
            continue;
        stpcpy(name, point->caption.name);
        broker_post(mqtt->broker, MESSAGE_VALUE, topic, sample->text, sample_stale_at(sample));
    }
    if (settings->json && poll_round_is_over(poll))
        publish_json(mqtt, poll, now);
    review_state(mqtt, poll->unit, now);
    broker_flush(mqtt->broker);
}

static void note_for_json(struct mqtt *mqtt, const struct poll *poll)
{
    const struct store *store = polling_values(mqtt->daemon)->store;
    for (size_t i = 0; i < poll->point_count; i++)
        if (store_sample(store, poll->unit, poll->points[i])->is_news)
            record_of(mqtt, poll->unit, poll->points[i])->awaits_json = true;
}

/* A change that went stale while it waited for a slow broker has not been published after all. */
static void note_losses(struct mqtt *mqtt)
{
    uint64_t expired = broker_stats(mqtt->broker).expired;
    if (expired != mqtt->expired)
        mqtt->forgotten_at = clock_now() - 1;
    mqtt->expired = expired;
}

void publishing_take_poll(struct daemon *daemon, const struct poll *poll)
{
    struct mqtt *mqtt = daemon->mqtt;
    if (mqtt->settings->mqtt.json)
        note_for_json(mqtt, poll);
    if (mqtt->settings->mqtt.on_change_us)
        note_losses(mqtt);
    publish(mqtt, poll, sample_is_due);
}

/* It takes one poll at a time, so that no turn of the loop is long. */
static void on_repeater(struct timer *timer)
{
    struct mqtt *mqtt = CONTAINER_OF(timer, struct mqtt, repeater);
    const struct values *values = polling_values(mqtt->daemon);
    if (!values || mqtt->next_poll >= values->poll_count)
        return;
    const struct poll *poll = &values->polls[mqtt->next_poll++];
    if (poll->point_count > 0) /* A poll of raw registers has nothing to publish. */
        publish(mqtt, poll, is_repeatable);
    timer_set(timer, clock_now() + REPEAT_SPACING_US);
}

void publishing_repeat(struct mqtt *mqtt, bool with_own_state)
{
    char topic[TOPIC_SIZE];
    snprintf(topic, sizeof topic, "%s/state", mqtt->settings->mqtt.prefix);
    if (with_own_state)
        broker_post(mqtt->broker, MESSAGE_RETAINED, topic, "online", NEVER);
    memset(mqtt->units, 0, sizeof mqtt->units);
    publishing_review_states(mqtt);
    mqtt->forgotten_at = clock_now() - 1;
    mqtt->next_poll = 0;
    timer_set(&mqtt->repeater, clock_now());
}

void publishing_init(struct mqtt *mqtt)
{
    timer_init(&mqtt->staleness, &mqtt->daemon->runtime.loop, on_staleness);
    timer_init(&mqtt->repeater, &mqtt->daemon->runtime.loop, on_repeater);
}

void publishing_close(struct mqtt *mqtt)
{
    timer_set(&mqtt->staleness, NEVER);
    timer_set(&mqtt->repeater, NEVER);
    free(mqtt->records);
}
