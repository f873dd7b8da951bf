#include "tests/simulation/points/plant.h"

#include "gateway/base/append.h"

#include <stdlib.h>
#include <string.h>

#define CHARACTER_US ((time_us)573) /* at 19200 8E1 */

enum {
    CLOCKS_FROM = 100
};

struct plant plant;

static void end(struct actor *actor, struct failure failure)
{
    actor->failure = failure;
    actor->over_at = plant.now;
    if (plant.on_over)
        plant.on_over(actor);
    if (actor->read)
        point_read_close(actor->read);
    actor->read = NULL;
    master_close(actor->master);
    actor->master = NULL;
}

static void step_actor(struct actor *actor)
{
    if (actor->write) {
        if (point_write_step(actor->write, plant.points, plant.now))
            end(actor, actor->write->failure);
    } else if (actor->read) {
        if (point_read_step(actor->read, plant.now))
            end(actor, actor->read->failure);
    } else {
        struct answer answer = request_answer(master_answer(actor->master));
        actor->reply = *answer.reply;
        end(actor, pdu_is_exception(answer.reply) ? failure_of(answer, NULL) : (struct failure){0});
    }
}

static uint16_t shown(const struct machine *machine, unsigned address)
{
    if (plant.tells_time && address >= CLOCKS_FROM)
        return (uint16_t)(plant.now / MS >> (address % 2 ? 0 : 16));
    return plant.now < machine->shows_at[address] ? machine->showed[address]
                                                  : machine->holds[address];
}

static void carry_out(struct machine *machine, const struct pdu *request, struct pdu *reply)
{
    struct reading write;
    struct span span;
    if (pdu_read_span(request, &span)) {
        machine->reads++;
        if (machine->refuses.count > 0 && span_overlaps(span, machine->refuses)) {
            machine->refusals++;
            pdu_make_exception(reply, request->bytes[0], EXCEPTION_ILLEGAL_ADDRESS);
            return;
        }
        pdu_make_data(reply, span);
        for (unsigned i = 0; i < span.count; i++)
            word_put(reply->bytes + 2 + 2 * i, shown(machine, span.first + i));
        return;
    }
    pdu_make_acknowledgement(reply, request);
    if (!reading_from_write(&write, request))
        return;
    machine->writes++;
    for (unsigned i = 0, address = write.span.first; i < write.span.count; i++, address++) {
        machine->showed[address] = shown(machine, address);
        machine->shows_at[address] = plant.now + machine->shows_after_us;
        machine->holds[address] = word_get(write.data + 2 * i);
    }
}

static void transmit(const uint8_t *bytes, size_t length)
{
    struct frame frame = {.address = bytes[0]};
    struct pdu request;
    pdu_set(&request, bytes + 1, length - 3);
    for (unsigned address = 1; address < DEVICES; address++) {
        struct machine *machine = &plant.machines[address];
        if ((frame.address != 0 && frame.address != address) || machine->deaf)
            continue;
        carry_out(machine, &request, &frame.pdu);
        if (frame.address == 0 || machine->mute ||
            (machine->refuses_silently && pdu_is_exception(&frame.pdu)))
            continue;
        plant.reply_length = framing_rtu.encode(&frame, plant.reply);
        plant.reply_at =
            plant.now + machine->delay_us + (time_us)(length + plant.reply_length) * CHARACTER_US;
    }
}

static void on_trace(void *context, const struct trace *trace)
{
    (void)context;
    if ((trace->kind != TRACE_REQUEST && trace->kind != TRACE_RETRY) || pdu_is_read(trace->pdu))
        return;
    struct actor *actor = &plant.actors[strtoul(trace_origin(trace).master_name, NULL, 10)];
    if (plant.on_write)
        plant.on_write(actor, trace->pdu);
    actor->frames++;
}

static void step_bus(struct bus *bus)
{
    struct bus_action action = bus_step(bus, plant.now);
    plant.deadline = action.deadline;
    if (action.kind == BUS_SEND)
        transmit(action.bytes, action.length);
    if (action.kind == BUS_REOPEN) {
        bus_set_port(bus, PORT_UP, plant.now);
        plant.deadline = plant.now;
    }
}

static void pump(void)
{
    for (unsigned steps = 0;; steps++) {
        assert_true(steps < 1000);
        struct bus *bus = gateway_next_bus(plant.gateway);
        struct master *master = bus ? NULL : gateway_next_master(plant.gateway);
        if (bus)
            step_bus(bus);
        else if (!master)
            return;
        else if (master_context(master) == &plant.values)
            plant.values_deadline = values_step(plant.values, plant.now);
        else if (master_context(master) != &plant.now)
            step_actor(master_context(master));
    }
}

static time_us next_event(void)
{
    return time_min(plant.values_deadline, time_min(plant.deadline, plant.reply_at));
}

void plant_run(time_us duration_us)
{
    time_us until = plant.now + duration_us;
    struct bus *bus = gateway_bus(plant.gateway, 0);
    for (pump(); next_event() <= until; pump()) {
        plant.now = time_max(plant.now, next_event());
        if (plant.values_deadline <= plant.now)
            plant.values_deadline = values_step(plant.values, plant.now);
        if (plant.reply_at <= plant.now) {
            plant.reply_at = NEVER;
            bus_receive(bus, plant.reply, plant.reply_length, plant.now);
        }
        step_bus(bus);
    }
    plant.now = until;
}

void plant_hear(uint8_t address, const struct pdu *pdu)
{
    uint8_t bytes[FRAME_MAX];
    size_t length = framing_rtu.encode(&(struct frame){address, NO_TAG, *pdu}, bytes);
    bus_receive(gateway_bus(plant.gateway, 0), bytes, length, plant.now);
    step_bus(gateway_bus(plant.gateway, 0));
}

void plant_overhear_read(uint8_t address, struct span span)
{
    struct pdu request, reply;
    pdu_make_read(&request, span);
    carry_out(&plant.machines[address], &request, &reply);
    plant_hear(address, &request);
    plant_run(20 * MS);
    plant_hear(address, &reply);
}

static struct settings *parse(const char *bus_keys, const char *profile, const char *unit_keys)
{
    char text[2000];
    int length = snprintf(
        text, sizeof text,
        "[listen plant]\nbind = 127.0.0.1:502\n"
        "[bus line]\ndevice = /nowhere\nbaud = 19200\n%s\n%s"
        "[unit 1]\nbus = line\n%s%s\n%s\n"
        "[unit 2]\nbus = line\nprofile = " MACHINE "\n"
        "[client operator]\nfrom = 192.0.2.1\n"
        "[client plc]\nfrom = 192.0.2.2\npriority = high\n"
        "[client viewer]\nfrom = 192.0.2.3\naccess = read-only\n",
        bus_keys, strstr(bus_keys, "listen") ? "" : "broadcast = yes\n[unit 0]\nbus = line\n",
        profile ? "profile = " : "", profile ? profile : "", unit_keys);
    struct settings *settings = settings_parse("plant.ini", text, (size_t)length, stderr);
    assert_non_null(settings);
    return settings;
}

static void start(const struct gateway_config *config)
{
    plant.reply_at = NEVER;
    for (unsigned address = 1; address < DEVICES; address++) {
        plant.machines[address].delay_us = 5 * MS;
        plant.machines[address].holds[FACTOR] = 12;
    }
    plant.gateway = gateway_create(config, (struct observer){.trace = on_trace}, plant.now);
    bus_set_port(gateway_bus(plant.gateway, 0), PORT_UP, plant.now);
}

static void end_for_reload(struct actor *actor)
{
    if (actor->read) {
        end(actor, failure_make(FAILURE_UNAVAILABLE, "reloaded"));
    } else if (actor->write && point_write_needs_profile(actor->write)) {
        point_write_abort(actor->write, plant.points, "reloaded");
        end(actor, actor->write->failure);
    }
}

static void on_note(void *context, const char *text)
{
    (void)context;
    append_format(plant.notes, sizeof plant.notes, "%s\n", text);
}

static void on_polled(void *context, const struct poll *poll)
{
    (void)context;
    if (plant.on_polled)
        plant.on_polled(poll);
}

void plant_configure(const char *bus_keys, const char *profile, const char *unit_keys)
{
    struct settings *settings = parse(bus_keys, profile, unit_keys);
    const struct profile *profiles[UNIT_COUNT];
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        profiles[id] = settings->units[id].profile;
    struct points *points = points_create(&settings->gateway, profiles);
    if (plant.gateway)
        assert_true(gateway_configure(plant.gateway, &settings->gateway, plant.now));
    else
        start(&settings->gateway);
    for (size_t i = 0; i < plant.actor_count; i++)
        end_for_reload(&plant.actors[i]);
    points_attach(points, plant.gateway, plant.points);
    struct values *values =
        values_create(&settings->gateway, &settings->values,
                      (struct values_observer){{on_note, NULL}, on_polled, NULL});
    values_attach(values, plant.gateway, points, plant.values, &plant.values, plant.now);
    values_destroy(plant.values);
    points_destroy(plant.points);
    settings_free(plant.settings);
    plant.tells_time = profile && strstr(profile, "clock.ini");
    plant.values = values;
    plant.values_deadline = plant.now;
    plant.points = points;
    plant.settings = settings;
    pump();
}

void plant_free(void)
{
    for (size_t i = 0; i < plant.actor_count; i++) {
        if (plant.actors[i].read)
            point_read_close(plant.actors[i].read);
        free(plant.actors[i].write);
    }
    values_destroy(plant.values);
    points_destroy(plant.points);
    if (plant.gateway)
        gateway_destroy(plant.gateway);
    settings_free(plant.settings);
    memset(&plant, 0, sizeof plant);
}

static struct master *open_master(enum client client, void *owner)
{
    struct peer peer = {.has_address = true, .address = {[10] = 0xFF, 0xFF, 192, 0, 2, client}};
    snprintf(peer.name, sizeof peer.name, "%zu", plant.actor_count);
    return master_open(plant.gateway, &plant.settings->gateway.listeners[0], &peer, owner,
                       plant.now);
}

struct master *plant_open_master(enum client client)
{
    return open_master(client, &plant.now);
}

static struct actor *arrive(enum client client, uint8_t unit)
{
    assert_true(plant.actor_count < ACTORS_MAX);
    struct actor *actor = &plant.actors[plant.actor_count];
    *actor = (struct actor){client, unit, plant.now, .over_at = NEVER};
    actor->master = open_master(client, actor);
    plant.actor_count++;
    return actor;
}

struct actor *writes_name(enum client client, uint8_t unit, const char *name, const char *value)
{
    const struct profile *profile = points_profile(plant.points, unit);
    struct actor *actor = arrive(client, unit);
    struct write_order order = {.unit = unit};
    if (value) {
        snprintf(actor->value, sizeof actor->value, "%s", value);
        order.point = profile_point(profile, name);
        order.arguments[order.argument_count++] = (struct argument){"value", actor->value};
    } else {
        order.command = profile_command(profile, name);
    }
    actor->write = malloc(sizeof *actor->write);
    if (point_write_start(actor->write, &order, plant.points, actor->master, plant.now))
        end(actor, actor->write->failure);
    pump();
    return actor;
}

struct actor *sends_request(enum client client, uint8_t unit, const struct pdu *request)
{
    struct actor *actor = arrive(client, unit);
    actor->request = *request;
    master_submit(actor->master, (struct submission){unit, 0, request, plant.now}, plant.now);
    pump();
    return actor;
}

struct actor *writes_register(enum client client, uint8_t unit, unsigned address, unsigned value)
{
    struct pdu request;
    pdu_make_write_register(&request, address, value);
    return sends_request(client, unit, &request);
}

struct actor *reads_name(enum client client, uint8_t unit, const char *name)
{
    static const struct point *wanted[ACTORS_MAX];
    const struct point **point = &wanted[plant.actor_count];
    struct actor *actor = arrive(client, unit);
    *point = profile_point(points_profile(plant.points, unit), name);
    actor->read = point_read_by_name(plant.points, actor->master, unit, point, 1);
    step_actor(actor);
    pump();
    return actor;
}

enum failure_kind outcome_of(const struct actor *actor)
{
    while (actor->over_at == NEVER) {
        assert_true(plant.now - actor->arrived_at < 60 * SECONDS);
        plant_run(1 * MS);
    }
    return actor->failure.kind;
}
