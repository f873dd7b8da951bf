#include "src/io/port.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

/* A port that keeps coming and going gets a few lines of log, then one a minute. That is always the
 * latest, so the log ends on its true state. */
#define LOG_BURST_US (10 * FAULT_REPEAT_US)

const char *port_state_name(enum port_state state)
{
    static const char *const names[] = {
        [PORT_OPENING] = "opening", [PORT_UP] = "up", [PORT_DOWN] = "down", [PORT_IDLE] = "idle"};
    return names[state];
}

static void log_news(struct timer *timer)
{
    struct port *port = CONTAINER_OF(timer, struct port, news.timer);
    time_us now = clock_now();
    if (now < port->news.paid_until - LOG_BURST_US) {
        timer_set(timer, port->news.paid_until - LOG_BURST_US);
        return;
    }
    timer_set(timer, NEVER);
    port->news.paid_until = time_max(port->news.paid_until, now) + FAULT_REPEAT_US;
    log_write(port->news.level, "%s: %s", port->label, port->news.text);
}

void port_log(struct port *port, enum log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(port->news.text, sizeof port->news.text, format, arguments);
    va_end(arguments);
    port->news.level = level;
    log_news(&port->news.timer);
}

static void set_state(struct port *port, enum port_state state)
{
    if (state == port->state)
        return;
    port->state = state;
    port->client.changed(port->client.context);
}

static void on_retry(struct timer *timer)
{
    struct port *port = CONTAINER_OF(timer, struct port, retry);
    port->driver->open(port);
}

struct port *port_create(struct loop *loop, const char *kind, const char *name,
                         const struct port_settings *settings, const struct wire_config *wire)
{
    bool serial = settings->transport == TRANSPORT_SERIAL;
    const struct port_driver *driver = serial                                     ? &serial_driver
                                       : settings->transport == TRANSPORT_DIAL_IN ? &dial_in_driver
                                                                                  : &network_driver;
    struct port *port = driver->create(loop);
    if (!port) {
        log_error("%s %s: out of memory", kind, name);
        return NULL;
    }
    *port = (struct port){.driver = driver, .loop = loop, .settings = settings, .wire = *wire};
    timer_init(&port->retry, loop, on_retry);
    timer_init(&port->news.timer, loop, log_news);
    snprintf(port->label, sizeof port->label, "%s %s", kind, name);
    if (serial)
        snprintf(port->place, sizeof port->place, "%s", settings->serial.device);
    else
        endpoint_format(&settings->endpoint, port->place, sizeof port->place);

    if (MBGATE_TLS && settings->transport == TRANSPORT_TLS &&
        !(port->tls = tls_context_create(&settings->tls, port->label))) {
        port_destroy(port);
        return NULL;
    }
    return port;
}

void port_start(struct port *port, struct port_client client)
{
    port->client = client;
    timer_set(&port->retry, clock_now());
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_serial(const struct serial_settings *a, const struct serial_settings *b)
{
    return uart_setting_equal(a->uart, b->uart) &&
           memcmp(&a->given, &b->given, sizeof a->given) == 0 && a->low_latency == b->low_latency &&
           a->direction == b->direction && a->active_low == b->active_low &&
           a->delay_before_us == b->delay_before_us && a->delay_after_us == b->delay_after_us &&
           same_text(a->gpio_path, b->gpio_path) && a->gpio_line == b->gpio_line;
}

/* The connection may have come from an address that the new `from` leaves out. */
static bool same_dial_in(const struct dial_in_settings *a, const struct dial_in_settings *b)
{
    return a->registration.length == b->registration.length &&
           marks_agree(&a->registration, &b->registration) && a->from_count == b->from_count &&
           memcmp(a->from, b->from, a->from_count * sizeof *a->from) == 0;
}

static bool same_endpoints(const struct port_settings *a, const struct port_settings *b)
{
    char x[(1 + STANDBYS_MAX) * ENDPOINT_TEXT_SIZE], y[sizeof x];
    port_format_endpoints(a, x);
    port_format_endpoints(b, y);
    return strcmp(x, y) == 0;
}

bool port_settings_agree(const struct port_settings *x, const struct wire_config *x_wire,
                         const struct port_settings *y, const struct wire_config *y_wire)
{
    if (x->transport != y->transport || x_wire->framing != y_wire->framing ||
        x_wire->echo != y_wire->echo)
        return false;
    if (x->transport == TRANSPORT_SERIAL)
        return strcmp(x->serial.device, y->serial.device) == 0 &&
               same_serial(&x->serial, &y->serial);
    if (!same_endpoints(x, y) || x->is_solarman != y->is_solarman || x->logger != y->logger)
        return false;
    if (x->transport == TRANSPORT_DIAL_IN)
        return same_dial_in(&x->dial_in, &y->dial_in);
    return same_text(x->tls.certificate, y->tls.certificate) && same_text(x->tls.ca, y->tls.ca) &&
           same_text(x->tls.server_name, y->tls.server_name);
}

bool port_adopt(struct port *port, struct port *fresh)
{
    if (!port_settings_agree(port->settings, &port->wire, fresh->settings, &fresh->wire))
        return false;
    struct tls_context *former = port->tls;
    port->tls = fresh->tls;
    fresh->tls = former;
    port->settings = fresh->settings;
    memcpy(port->label, fresh->label, sizeof port->label);
    return true;
}

void port_destroy(struct port *port)
{
    if (!port)
        return;
    port->driver->close(port);
    if (port->driver->release)
        port->driver->release(port);
    timer_set(&port->retry, NEVER);
    timer_set(&port->news.timer, NEVER);
    if (MBGATE_TLS)
        tls_context_release(port->tls);
    free(port);
}

size_t port_read(struct port *port, uint8_t *bytes, size_t size)
{
    return port->state == PORT_UP && !port->resting ? port->driver->read(port, bytes, size) : 0;
}

void port_write(struct port *port, const uint8_t *bytes, size_t length)
{
    if (port->state == PORT_UP && !port->resting)
        port->driver->write(port, bytes, length);
}

void port_acknowledge(struct port *port)
{
    if (port->state == PORT_UP && !port->resting)
        port->driver->acknowledge(port);
}

void port_hush(struct port *port, bool hushed)
{
    if (port->state == PORT_UP && port->driver->hush)
        port->driver->hush(port, hushed);
}

void port_try_again(struct port *port)
{
    port->driver->close(port);
    port->resting = false;
    timer_set(&port->retry, clock_now());
    if (port->state != PORT_DOWN)
        set_state(port, PORT_OPENING);
}

void port_reopen(struct port *port)
{
    port_try_again(port);
    set_state(port, PORT_OPENING);
}

void port_reopen_stalled(struct port *port)
{
    if (port->driver->stalled)
        port->driver->stalled(port);
    port_reopen(port);
}

void port_close_idle(struct port *port)
{
    log_debug("%s: closing the idle connection; the next request will reconnect", port->label);
    port->driver->close(port);
    port->resting = false;
    port->retry_us = 0;
    timer_set(&port->retry, NEVER);
    set_state(port, PORT_IDLE);
}

void port_want(struct port *port, bool wanted)
{
    port->wanted = wanted;
    if (wanted && port->resting)
        port_reopen(port);
}

void port_rest(struct port *port)
{
    port->driver->close(port);
    port->resting = true;
}

void port_warn(struct port *port, const char *text)
{
    port_log(port, LOG_LEVEL_WARNING, "%s: %s", port->place, text);
}

void port_opened(struct port *port, const char *remarks)
{
    if (port->opened_at == 0 || port->state == PORT_DOWN) {
        port_log(port, LOG_LEVEL_INFO, "%s is open", port->place);
        if (remarks[0] && port->news.timer.deadline == NEVER)
            log_warning("%s: %s: %s", port->label, port->place, remarks);
    }
    port->opened_at = clock_now();
    port->reason[0] = '\0';
    set_state(port, PORT_UP);
}

void port_sent(struct port *port, time_us sent_at)
{
    port->sending = false;
    if (port->client.sent)
        port->client.sent(port->client.context, sent_at);
}

void port_await(struct port *port, const char *loss)
{
    port->driver->close(port);
    timer_set(&port->retry, NEVER);
    port->reason[0] = '\0';
    if (loss)
        reason_add(port->reason, "%s", loss);
    reason_add(port->reason, "waiting for its device to connect");
    port_log(port, loss ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", port->reason);
    set_state(port, PORT_DOWN);
}

void port_failed(struct port *port, const char *format, ...)
{
    char reason[REASON_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);

    const struct port_driver *driver = port->driver;
    driver->close(port);
    if (strcmp(reason, port->reason) != 0)
        port_log(port, LOG_LEVEL_ERROR, "%s %s: %s (will keep trying)",
                 port->state == PORT_UP ? "lost" : "cannot open", port->place, reason);
    memcpy(port->reason, reason, sizeof reason);
    port->retry_us =
        time_min(time_max(2 * port->retry_us, driver->retry_min_us), driver->retry_max_us);
    timer_set(&port->retry, clock_now() + port->retry_us);
    set_state(port, PORT_DOWN);
}
