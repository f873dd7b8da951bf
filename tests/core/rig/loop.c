/* The core's owner: it steps a bus or a master only when gateway.h says that it must. */
#include "tests/core/rig/rig.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct rig rig;

void rig_log(const char *who, const char *what)
{
    if (rig.verbose)
        print_message("%10" PRId64 " %-9s %s\n", rig.now - RIG_START_US, who, what);
}

static void note_fault(void *context, const struct fault *fault)
{
    (void)context;
    rig.reports[fault->kind]++;
    fault_describe(fault, rig.report_texts[fault->kind]);
    rig_log("fault", rig.report_texts[fault->kind]);
}

static void note_trace(void *context, const struct trace *trace)
{
    (void)context;
    if (rig.verbose && trace->kind != TRACE_TIMEOUT)
        rig_log(text("%s %c", trace->bus->config.name, trace->kind <= TRACE_PROBE ? '>' : '<'),
                bytes_text(bytes_of(trace->bytes, trace->length)));
}

void rig_init(bool verbose)
{
    memset(&rig, 0, sizeof rig);
    rig.verbose = verbose;
    rig.now = RIG_START_US;
    plan_init(&rig.plan);
    for (int who = 0; who < WHO_COUNT; who++) {
        rig.masters[who].peer.name[0] = (char)('A' + who);
        rig.masters[who].deadline = NEVER;
    }
}

void rig_free(void)
{
    for (int who = 0; who < WHO_COUNT; who++) {
        if (rig.masters[who].session)
            session_close(rig.masters[who].session);
        free(rig.masters[who].session);
    }
    if (rig.gateway)
        gateway_destroy(rig.gateway);
    free(rig.running);
}

static void open_new_ports(time_us at)
{
    for (size_t i = 0; i < rig.gateway->bus_count; i++) {
        struct bus *bus = rig.gateway->buses[i];
        if (!bus->context && !rig.port_absent)
            bus_set_port(bus, PORT_UP, at);
        bus->context = &rig;
        rig_step_bus(i);
    }
    rig_settle();
}

void rig_start(void)
{
    if (rig.gateway)
        return;
    time_us earlier = rig.now - 1 * SECONDS;
    rig.running = plan_copy(&rig.plan);
    rig.gateway = gateway_create(
        &rig.running->config, (struct observer){.fault = note_fault, .trace = note_trace}, earlier);
    if (!rig.gateway)
        test_fail("out of memory");
    open_new_ports(earlier);
}

void reconfigure(void)
{
    rig_start();
    struct plan *former = rig.running;
    rig.running = plan_copy(&rig.plan);
    assert_true(gateway_configure(rig.gateway, &rig.running->config, rig.now));
    free(former);
    open_new_ports(rig.now);
}

static void record(struct frames *frames, struct bytes bytes)
{
    frames->ring[frames->count++ % COUNT_OF(frames->ring)] = (struct timed_frame){rig.now, bytes};
}

void rig_step_bus(size_t index)
{
    struct bus *bus = rig.gateway->buses[index];
    struct rig_port *port = &rig.ports[index];
    struct bus_action action = bus_step(bus, rig.now);
    port->deadline = action.deadline;
    port->lull = action.lull;
    if (action.kind == BUS_SEND) {
        struct bytes frame = bytes_of(action.bytes, action.length);
        record(&port->sent, frame);
        port->uart = action.uart;
        if (port->is_threaded)
            bus_begin_sending(bus);
        if (index == DRIVES)
            models_hear(&rig.models, &frame, rig.now + characters_us(frame.length));
    } else if (action.kind == BUS_REOPEN) {
        port->reopens++;
        bus_set_port(bus, PORT_UP, rig.now);
        port->deadline = rig.now;
    }
}

static void step_session(struct rig_master *master)
{
    struct session_action action;
    while ((action = session_step(master->session, rig.now)).kind == SESSION_SEND)
        record(&master->answers, bytes_of(action.bytes, action.length));
    master->closed = action.kind == SESSION_CLOSE;
    master->deadline = master->closed ? NEVER : action.deadline;
}

static void take_answer(struct rig_master *master, struct request *request)
{
    if (master->poll.length > 0) {
        *(request_succeeded(request) ? &master->polls_good : &master->polls_failed) += 1;
        master->longest_wait_us = time_max(master->longest_wait_us, rig.now - request->arrived_at);
        master->deadline = rig.now + master->poll_pause_us;
    } else {
        struct bytes answer = {1U + request->reply.length, {request->unit}};
        memcpy(answer.data + 1, request->reply.bytes, request->reply.length);
        record(&master->answers, answer);
        if (rig.verbose)
            rig_log(master->peer.name, bytes_text(answer));
    }
    master_release(request);
}

void rig_step_master(struct rig_master *master)
{
    if (master->deaf) {
        master->deadline = NEVER;
    } else if (master->session) {
        step_session(master);
    } else if (rig.now >= master->deadline) {
        struct pdu pdu;
        pdu_set(&pdu, master->poll.data + 1, master->poll.length - 1);
        master->deadline = NEVER;
        master_submit(master->master, (struct submission){master->poll.data[0], 0, &pdu, rig.now},
                      rig.now);
    }
    for (struct request *request;
         !master->deaf && !master->session && (request = master_answer(master->master));)
        take_answer(master, request);
}

static bool step_one(void)
{
    struct master *master = gateway_next_master(rig.gateway);
    for (int who = 0; !master && who < WHO_COUNT; who++)
        if (rig.masters[who].deadline <= rig.now)
            master = rig.masters[who].master;
    if (master) {
        if (master->context) /* Otherwise the test itself takes its answers. */
            rig_step_master(master->context);
        return true;
    }
    struct bus *bus = gateway_next_bus(rig.gateway);
    for (size_t i = 0; !bus && i < rig.gateway->bus_count; i++)
        if (rig.ports[i].deadline <= rig.now)
            bus = rig.gateway->buses[i];
    if (bus)
        rig_step_bus(bus->index);
    return bus != NULL;
}

void rig_settle(void)
{
    for (int steps = 0; step_one(); steps++)
        if (steps > 1000)
            test_fail("the core spins");
}

bool rig_advance(time_us limit)
{
    rig_start();
    rig_settle();
    time_us next = models_next_at(&rig.models);
    for (size_t i = 0; i < rig.gateway->bus_count; i++)
        next = time_min(next, rig.ports[i].deadline);
    for (int who = 0; who < WHO_COUNT; who++)
        next = time_min(next, rig.masters[who].deadline);
    if (next > limit)
        return false;

    rig.now = next;
    if (models_next_at(&rig.models) == next) {
        uint8_t byte = models_take_byte(&rig.models);
        bus_receive(rig.gateway->buses[DRIVES], &byte, 1, rig.now);
        rig_step_bus(DRIVES);
    }
    rig_settle();
    return true;
}

void wait_until(time_us at)
{
    while (rig_advance(at))
        ;
    rig.now = time_max(rig.now, at);
}

void wait_for(time_us duration_us)
{
    wait_until(rig.now + duration_us);
}
