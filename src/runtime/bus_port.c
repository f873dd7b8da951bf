#include "src/runtime/bus_port.h"

#include <stdlib.h>
#include <string.h>

#define ACKNOWLEDGE_US (1 * MILLISECONDS)
enum {
    READ_SIZE = 2048,
    BATCH_SIZE = 1400,   /* It fits one Ethernet frame. */
    READS_PER_TURN = 16, /* a whole TLS record */
};

/* Hands the core what has come, and returns the time for its next step. The core takes "no bytes
 * until now" for silence, so the clock is read before an empty read and after a full one. */
static time_us read_port(struct bus_port *bus_port)
{
    time_us now = clock_now();
    for (int i = 0; i < READS_PER_TURN; i++) {
        uint8_t bytes[READ_SIZE];
        enum port_state before = bus_port->port->state;
        size_t count = port_read(bus_port->port, bytes, sizeof bytes);
        if (count > 0 || bus_port->port->state != before)
            now = clock_now();
        if (count > 0) {
            bus_port->unacknowledged_since = time_min(bus_port->unacknowledged_since, now);
            bus_receive(bus_port->bus, bytes, count, now);
        }
        /* Before a request, a socket is read until it is empty: the device may have closed it right
         * after its reply. */
        bool may_stop = bus_port->port->wire.medium == MEDIUM_SERIAL ||
                        (!bus_port->port->tls && !bus_needs_port(bus_port->bus));
        if (count == 0 || (count < sizeof bytes && may_stop))
            break;
    }
    return now;
}

/* Parity and framing errors tell a wrong format from a bad cable. */
static void ask_uart(struct bus_port *bus_port)
{
    struct bus *bus = bus_port->bus;
    struct port *port = bus_port->port;
    uint64_t troubles = bus_fault_count(bus, FAULT_JUNK) + bus_fault_count(bus, FAULT_DAMAGED) +
                        bus_fault_count(bus, FAULT_TIMEOUT);
    char text[REASON_SIZE];
    if (troubles != bus_port->troubles && port->state == PORT_UP && port->driver->errors &&
        port->driver->errors(port, text))
        bus_report(bus, (struct fault){.kind = FAULT_UART_ERRORS, .detail = text}, clock_now());
    bus_port->troubles = troubles;
}

static void send_bytes(struct bus_port *bus_port, const uint8_t *bytes, size_t length)
{
    bus_port->unacknowledged_since = NEVER;
    port_write(bus_port->port, bytes, length);
    if (bus_port->port->sending)
        bus_begin_sending(bus_port->bus);
}

/* Steps the bus until it has sent all that it can now. On a stream, frames that are under way
 * together leave in one write, which saves most of their cost. */
static struct bus_action send_frames(struct bus_port *bus_port, time_us now)
{
    uint8_t batch[BATCH_SIZE];
    size_t length = 0;
    struct bus_action action;
    bool has_more = true;
    while (has_more && (action = bus_step(bus_port->bus, now)).kind == BUS_SEND) {
        bus_port->port->setting = action.uart;
        memcpy(batch + length, action.bytes, action.length);
        length += action.length;
        has_more = action.deadline <= now && bus_port->port->wire.framing == FRAMING_MBAP;
        if (!has_more || !wire_is_byte_stream(&bus_port->port->wire) ||
            length + FRAME_MAX > sizeof batch) {
            send_bytes(bus_port, batch, length);
            length = 0;
        }
    }
    if (length > 0)
        send_bytes(bus_port, batch, length);
    return action;
}

/* Many devices hold a reply back until the one before it has been acknowledged. The next request
 * does that, and usually comes soon; the kernel would otherwise wait 40 ms. Returns when to look
 * again. */
static time_us acknowledge(struct bus_port *bus_port, time_us now)
{
    struct port *port = bus_port->port;
    bool is_owed = port->driver->acknowledge && bus_asked_address(bus_port->bus) != NONE;
    if (is_owed && now - ACKNOWLEDGE_US < bus_port->unacknowledged_since)
        return bus_port->unacknowledged_since == NEVER
                   ? NEVER
                   : bus_port->unacknowledged_since + ACKNOWLEDGE_US;
    if (is_owed)
        port_acknowledge(port);
    bus_port->unacknowledged_since = NEVER;
    return NEVER;
}

/* A gateway that is stopping waits for the frames that are under way, and for nothing else. */
static void close_if_drained(struct bus_port *bus_port, time_us now)
{
    if (bus_port->runtime->stopping && bus_asked_address(bus_port->bus) == NONE)
        bus_set_port(bus_port->bus, PORT_DOWN, now);
}

void bus_port_serve(struct bus_port *bus_port)
{
    struct bus *bus = bus_port->bus;
    bool stopping = bus_port->runtime->stopping;
    port_want(bus_port->port, !stopping && bus_needs_port(bus));
    time_us now = read_port(bus_port);
    close_if_drained(bus_port, now);
    if (bus_asked_address(bus) == NONE && now < bus_port->port->held_until) {
        timer_set(&bus_port->timer, bus_port->port->held_until);
        return;
    }

    struct bus_action action = send_frames(bus_port, now);
    timer_set(&bus_port->timer, time_min(action.deadline, acknowledge(bus_port, now)));
    port_hush(bus_port->port, action.lull);
    close_if_drained(bus_port, now);
    if (action.kind == BUS_REOPEN && !stopping)
        (action.is_stalled ? port_reopen_stalled : port_reopen)(bus_port->port);
    else if (action.kind == BUS_CLOSE && !stopping)
        port_close_idle(bus_port->port);
    ask_uart(bus_port);
}

static void on_readable(void *context)
{
    bus_port_serve(context);
}

static void on_sent(void *context, time_us sent_at)
{
    struct bus_port *bus_port = context;
    bus_end_sending(bus_port->bus, sent_at);
    bus_port_serve(bus_port);
}

static void on_timer(struct timer *timer)
{
    bus_port_serve(CONTAINER_OF(timer, struct bus_port, timer));
}

static void on_changed(void *context)
{
    struct bus_port *bus_port = context;
    struct port *port = bus_port->port;
    time_us now = clock_now();
    const char *loss = port->state == PORT_DOWN ? port->reason : NULL;
    if (!loss && bus_asked_address(bus_port->bus) != NONE) {
        loss = bus_asked_count(bus_port->bus) > 1
                   ? "the connection closed while several requests were under way; if this "
                     "repeats, lower in_flight"
                   : "the connection closed during a request; reconnecting";
        port_warn(port, loss);
    }
    if (loss)
        bus_report(bus_port->bus, (struct fault){.kind = FAULT_PORT_LOST, .detail = loss}, now);
    if (port->state == PORT_UP && port->address != bus_port->address) {
        char detail[FAULT_TEXT_MAX];
        snprintf(detail, sizeof detail, "the device is now reached at %.300s", port->place);
        port_log(port, LOG_LEVEL_WARNING, "%s", detail);
        bus_note_move(bus_port->bus, detail, now);
        bus_port->address = port->address;
    }
    bus_set_port(bus_port->bus, port->state, now);
    bus_wake(bus_port->bus);
}

struct bus_port *bus_port_create(struct runtime *runtime, const struct bus_config *config,
                                 const struct port_settings *settings)
{
    struct bus_port *bus_port = calloc(1, sizeof *bus_port);
    if (!bus_port) {
        log_error("out of memory");
        return NULL;
    }
    bus_port->runtime = runtime;
    bus_port->unacknowledged_since = NEVER;
    timer_init(&bus_port->timer, &runtime->loop, on_timer);
    bus_port->port = port_create(&runtime->loop, "bus", config->name, settings, &config->wire);
    if (bus_port->port)
        return bus_port;
    free(bus_port);
    return NULL;
}

void bus_port_start(struct bus_port *bus_port, struct bus *bus)
{
    bus_port->bus = bus;
    bus_set_context(bus, bus_port);
    bus_lend_advice(bus, &bus_port->port->advice);
    bus_set_port(bus, PORT_OPENING, clock_now());
    port_start(bus_port->port, (struct port_client){on_changed, on_readable, on_sent, bus_port});
}

void bus_port_destroy(struct bus_port *bus_port)
{
    if (!bus_port)
        return;
    timer_set(&bus_port->timer, NEVER);
    port_destroy(bus_port->port);
    free(bus_port);
}
