#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <stdio.h>
#include <string.h>

static void draw_wire(struct world *world, struct port *port)
{
    struct random *random = &world->random;
    static const struct wire_config wires[] = {
        [PORT_RTU] = {.framing = FRAMING_RTU, .medium = MEDIUM_SERIAL},
        [PORT_ASCII] = {.framing = FRAMING_ASCII, .medium = MEDIUM_SERIAL},
        [PORT_ISO1745] = {.framing = FRAMING_ISO1745, .medium = MEDIUM_SERIAL},
        [PORT_TCP] = {.framing = FRAMING_MBAP, .medium = MEDIUM_STREAM},
        [PORT_UDP] = {.framing = FRAMING_MBAP, .medium = MEDIUM_DATAGRAM},
        [PORT_RTU_OVER_TCP] = {.framing = FRAMING_RTU, .medium = MEDIUM_STREAM},
    };
    port->kind = chance(random, 35) ? PORT_RTU : between(random, PORT_RTU, PORT_RTU_OVER_TCP);
    if (world->unprobeable) /* a transaction ID would soon settle the doubt */
        port->kind = ONE_OF(random, PORT_RTU, PORT_RTU, PORT_ASCII, PORT_RTU_OVER_TCP);
    port->wire = wires[port->kind];
    port->fifo = FIFO_CHARACTERS;
    port->sending_until = NEVER;
    port->latency_us = ONE_OF(random, 0, 1, 16, 33) * MILLISECONDS;
    if (port->wire.medium != MEDIUM_SERIAL)
        return;
    port->wire.baud = ONE_OF(random, 1200, 9600, 19200, 19200, 38400, 115200, 115200);
    port->wire.character_bits = between(random, 10, 11);
    port->wire.turnaround_us = ONE_OF(random, 0, 0, 500);
    port->instant = chance(random, 15);
    port->echoes = chance(random, 25);
    port->wire.echo = port->echoes && chance(random, 70);
    port->fifo = ONE_OF(random, FIFO_CHARACTERS, FIFO_CHARACTERS, FIFO_CHARACTERS, 48, 128, 1024);
    port->is_threaded = !port->instant && chance(random, 30);
}

static void draw_habits(struct world *world, struct port *port)
{
    struct random *random = &world->random;
    if (port->wire.medium == MEDIUM_STREAM)
        port->idle_timeout_us = ONE_OF(random, 0, 0, 300, 5000) * MILLISECONDS;
    port->has_habits = world->unprobeable || chance(random, 60);
    port->mixes_rates =
        port->wire.medium == MEDIUM_SERIAL && !port->has_habits && chance(random, 50);
    port->relabels = port->has_habits && port->wire.framing == FRAMING_MBAP && chance(random, 35);
    port->ignores_lengths = port->has_habits && port->kind == PORT_TCP && chance(random, 50);
    port->takes_several =
        port->wire.framing == FRAMING_MBAP && !port->relabels && chance(random, 50);
    if (port->takes_several) /* The wire's delays add up, which a network's do not. */
        port->latency_us = time_min(port->latency_us, 1 * MILLISECONDS);
}

void port_draw(struct world *world, struct port *port, size_t index)
{
    struct random *random = &world->random;
    port->index = index;
    snprintf(port->name, sizeof port->name, "bus %c", (char)('0' + index));
    draw_wire(world, port);
    draw_habits(world, port);
    wire_init(world, port);
    port->trouble_percent = ONE_OF(random, 0, 3, 10, 20, 20, 40);
    if (world->unprobeable)
        port->trouble_percent = ONE_OF(random, 10, 20, 40);
    port->mishap_spacing_us = ONE_OF(random, 1, 5, 60) * SECONDS;

    bool numbered = port->wire.framing == FRAMING_MBAP;
    port->has_broadcast =
        !numbered && !port->mixes_rates && port->kind != PORT_ISO1745 && chance(random, 35);
    port->slave_count = between(random, 1, SLAVES_MAX);
    unsigned address = between(random, numbered ? 0 : 1, 3);
    for (size_t i = 0; i < port->slave_count + port->has_broadcast; i++) {
        struct slave *slave = &port->slaves[i];
        slave->port = port;
        slave->index = i;
        slave->is_broadcast = i == port->slave_count;
        slave->address = slave->is_broadcast ? 0 : (uint8_t)address;
        slave->unit = slave->is_broadcast && index == 0 ? 0 : (uint8_t)(10 * index + i + 11);
        slave_draw(world, slave);
        if (port->mixes_rates && !slave->is_broadcast && chance(random, 50))
            slave->uart = (struct uart_setting){port->wire.baud * ONE_OF(random, 2, 8), 8, 1,
                                                port->wire.character_bits == 11 ? 'E' : 'N'};
        address += between(random, 1, 6);
    }
}

static void close_port(struct world *world, struct port *port, time_us for_us)
{
    if (port->stalled)
        port_note_trouble(port, world->now);
    port->up = port->stalled = port->out_of_step = false;
    port->opens_at = for_us == NEVER ? NEVER : world->now + for_us;
    port->asked_by_other = NULL;
    if (port->sending_until != NEVER) /* it cannot reopen before its thread has come back */
        port->opens_at = time_max(port->opens_at, port->sending_until);
    port->sending_until = NEVER;
    port->tuned = port->wire;
    wire_break(port, port->wire.medium != MEDIUM_SERIAL && !port->relabels);
}

void port_attach(struct world *world, struct port *port, struct bus *bus)
{
    port->bus = bus;
    if (bus_context(bus)) {
        require(world, bus_context(bus) == port, NULL, "a reload gave a bus to another port");
        return;
    }
    bus_set_context(bus, port);
    close_port(world, port, between(&world->random, 0, 100 * MILLISECONDS));
    wire_break(port, true);
    port->deadline = port->step_at = NEVER;
    port->spoilt_at = port->heard_at = port->sent_at = port->sent_until = port->taken_until =
        LONG_AGO;
    port->asked = NULL;
    for (size_t i = 0; i <= port->slave_count; i++) {
        port->slaves[i].asked_at = LONG_AGO;
        port->slaves[i].timed_resyncs = 0;
        port->slaves[i].has_spoken = false;
        port->slaves[i].heard_at = LONG_AGO;
        port->slaves[i].repeats_heard = port->slaves[i].repeats_known = 0;
    }
}

bool port_has_trouble(struct world *world, struct port *port, unsigned one_in)
{
    if (!world->storm || between(&world->random, 0, 100 * one_in - 1) >= port->trouble_percent)
        return false;
    port_note_trouble(port, time_max(world->now, port->free_at));
    return true;
}

void port_mend(struct world *world, struct port *port)
{
    if (port->stalled)
        port_note_trouble(port, world->now);
    port->stalled = false;
    for (size_t i = 0; i < port->slave_count; i++) {
        port->slaves[i].dead_until = time_min(port->slaves[i].dead_until, world->now);
        port->slaves[i].lags_until = LONG_AGO;
    }
}

/* Now and then a device answers a broadcast, within the pause. */
static void broadcast(struct world *world, struct port *port, struct hearing hearing)
{
    hearing.record = NULL;
    hearing.latest_at = port->sent_until + 100 * MILLISECONDS;
    if (port_has_trouble(world, port, 1))
        slave_hear(world, &port->slaves[0], hearing);
}

/* A device with crc_order may be tried in both orders. `legible` says whether this is its own. */
static bool decode_request(const struct port *port, const uint8_t *bytes, size_t length,
                           struct message *request, bool *legible)
{
    struct habits habits = {0};
    for (size_t i = 0; i < port->slave_count; i++)
        if (port->slaves[i].address == bytes[0])
            habits = port->slaves[i].habits;
    bool as_usual = codec_decode(port->wire.framing, bytes, length, request);
    *legible = as_usual;
    if (!habits.crc_high_first || length < 4 || length > CODED_MAX)
        return as_usual;

    uint8_t frame[CODED_MAX];
    memcpy(frame, bytes, length);
    habits_swap_crc(&habits, frame, length);
    bool swapped = codec_decode(FRAMING_RTU, frame, length, request);
    *legible = habits.swaps_replies_only ? as_usual : swapped;
    return as_usual || swapped;
}

static void draw_lateness(struct world *world, struct port *port)
{
    port->lateness_us = port->is_threaded ? between(&world->random, 0, 3 * MILLISECONDS) : 0;
    if (port->is_threaded && port_has_trouble(world, port, 8)) {
        count(world, EVENT_SENT_LATE);
        port->lateness_us = between(&world->random, 0, 1500 * MILLISECONDS);
        port_note_trouble(port, world->now + port->lateness_us);
    }
}

static void send_frame(struct world *world, struct port *port, const struct bus_action *action)
{
    const uint8_t *bytes = action->bytes;
    size_t length = action->length;
    transcribe_bytes(world, port->name, '>', port->wire.framing, bytes, length, "");
    struct message request;
    bool legible;
    if (!require(world, decode_request(port, bytes, length, &request, &legible), NULL,
                 "a malformed frame was sent"))
        return;
    port->showed_crc_order = bytes[length - 1] != bytes[length - 2];
    draw_lateness(world, port);
    struct slave *slave = check_frame(world, port, &request, length);
    if (slave)
        require(world, uart_setting_equal(action->uart, slave->uart), NULL,
                "a frame was sent at another device's rate");
    if (port->is_threaded) {
        bus_begin_sending(port->bus);
        port->sending_until = port->sent_until;
    }
    if (!slave || port->stalled || !wire_take(world, port, bytes, length))
        return;

    if (!legible) { /* the first frames have to find out which order it takes */
        port_note_trouble(port, slave->has_spoken ? LONG_AGO : world->now);
        return;
    }
    port->newest_tag = request.tag;
    port->out_of_step = port->ignores_lengths && codec_surplus(request.pdu, request.length) != 0;
    const struct device_config *config = slave_config(world->plan, slave);
    struct hearing hearing = {
        .request = &request,
        .record = &slave->records[slave->record_count - 1],
        .ended_at = port->free_at,
        .latest_at =
            port->sent_until +
            time_min(config->timeout_us, slave->unheard_frames > 3 || slave->heard_at == LONG_AGO
                                             ? 500 * MILLISECONDS
                                             : NEVER) +
            slave->late_window_us,
    };
    if (slave->is_broadcast)
        broadcast(world, port, hearing);
    else
        slave_hear(world, slave, hearing);
}

void port_step(struct world *world, struct port *port)
{
    struct bus_action action = bus_step(port->bus, world->now);
    check_timed_resyncs(world, port);
    /* A broadcast on a network is over as soon as it is sent. */
    require(world, action.deadline >= world->now + (action.kind != BUS_SEND), NULL,
            "a bus's deadline has already passed");
    port->deadline = port->step_at = action.deadline;
    if (action.deadline != NEVER && world->storm && chance(&world->random, 20))
        port->step_at += between(&world->random, 0, JITTER_MAX_US);

    if (action.kind == BUS_SEND) {
        send_frame(world, port, &action);
    } else if (action.kind == BUS_REOPEN) {
        transcribe(world, "%s is reopened", port->name);
        count(world, EVENT_REOPEN);
        close_port(world, port, between(&world->random, 0, 200 * MILLISECONDS));
    } else if (action.kind == BUS_CLOSE) {
        transcribe(world, "%s is closed", port->name);
        count(world, EVENT_IDLE_CLOSE);
        require(world,
                port->idle_timeout_us > 0 && world->now >= port->sent_at + port->idle_timeout_us,
                NULL, "a port was closed before its idle_timeout");
        close_port(world, port, NEVER);
    }
}

/* While it waits out one device's gap, another with a shorter gap may become ready. */
void port_surprise(struct world *world, struct port *port)
{
    if (port->deadline <= world->now + GAP_MAX_US)
        return;
    unsigned frames = world->frames;
    port_step(world, port);
    require(world, world->frames == frames && !gateway_next_master(world->gateway), NULL,
            "a bus had work to do, and had not asked to be stepped");
}

/* The worst case for telling replies by their time: each may come just after the next request. */
static void begin_lag(struct world *world, struct slave *slave)
{
    time_us timeout_us = slave_config(world->plan, slave)->timeout_us;
    slave->lag_us = between(&world->random, timeout_us, 4 * timeout_us);
    slave->lags_until = world->now + between(&world->random, 0, 30 * timeout_us);
    transcribe(world, "%s: address %u lags", slave->port->name, slave->address);
    count(world, EVENT_LAG);
}

static void suffer_mishap(struct world *world, struct port *port)
{
    struct random *random = &world->random;
    port->mishap_at = world->now + between(random, 1, 2 * port->mishap_spacing_us);
    unsigned lot = between(random, 0, 99);
    if (port->trouble_percent == 0 || !port->up || port->stalled)
        return;
    if (lot < (world->unprobeable ? 30 : 4)) {
        begin_lag(world, &port->slaves[between(random, 1, port->slave_count) - 1]);
    } else if (lot < 40) {
        wire_carry_stranger(world, port);
    } else if (lot < 80) {
        wire_carry_noise(world, port, between(random, 1, lot < 75 ? 12 : 1000));
    } else if (lot < 90) {
        struct slave *slave = &port->slaves[between(random, 1, port->slave_count) - 1];
        slave->dead_until = world->now + between(random, 0, 8 * port->mishap_spacing_us);
        transcribe(world, "%s: address %u dies", port->name, slave->address);
        count(world, EVENT_DEATH);
    } else if (lot < 99) {
        transcribe(world, "%s is lost", port->name);
        count(world, EVENT_PORT_LOSS);
        close_port(world, port, between(random, 0, lot < 95 ? 20 * MILLISECONDS : 3 * SECONDS));
        port_note_trouble(port, port->opens_at);
        bus_set_port(port->bus, lot % 2 ? PORT_DOWN : PORT_OPENING, world->now);
        port_step(world, port);
    } else {
        transcribe(world, "%s stalls", port->name);
        port->stalled = true;
        wire_break(port, true);
    }
}

static void open_port(struct world *world, struct port *port)
{
    transcribe(world, "%s is up", port->name);
    port->up = true;
    port->up_since = world->now;
    port->opens_at = NEVER;
    bus_set_port(port->bus, PORT_UP, world->now);
    if (port->kind == PORT_TCP && port_has_trouble(world, port, 1))
        wire_carry_noise(world, port, 10); /* a greeting */
    port_step(world, port);
}

static void end_sending(struct world *world, struct port *port)
{
    port->sending_until = NEVER;
    bus_end_sending(port->bus, world->now);
    port_step(world, port);
}

static time_us next_bytes_at(const struct port *port)
{
    return port->sending_until != NEVER ? port->sending_until : port->wire_due_at;
}

time_us port_due_at(const struct world *world, const struct port *port)
{
    time_us bytes_at = time_max(next_bytes_at(port), world->now);
    return time_min(time_min(bytes_at, port->step_at),
                    time_min(port->opens_at, world->storm ? port->mishap_at : NEVER));
}

void port_act(struct world *world, struct port *port)
{
    if (world->now >= port->sending_until)
        end_sending(world, port);
    else if (world->now >= next_bytes_at(port))
        wire_act(world, port);
    else if (world->now >= port->step_at)
        port_step(world, port);
    else if (world->now >= port->opens_at)
        open_port(world, port);
    else
        suffer_mishap(world, port);
}
