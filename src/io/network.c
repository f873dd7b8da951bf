/* The driver for devices reached by TCP, TLS or UDP. It can fail in the name lookup, the connect
 * or the handshake, each of which can also hang; and the device may close at any time.
 *
 * Many devices close a connection that is idle, or after each reply. That is no failure: requests
 * wait while it is made again, and one that was soon closed unused is not made again until a
 * request comes. Two in a row that end at once, with a request waiting and no reply, are taken
 * for a refusal.
 *
 * A device may have several addresses. One is kept while it works, and the port is down only when
 * each has failed in turn. */
#include "src/io/address.h"
#include "src/io/channel.h"
#include "src/io/port.h"
#include "src/io/solarman.h"

#include <assert.h>
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define CONNECT_US (5 * SECONDS)
#define HASTY_CONNECT_US (1500 * MILLISECONDS) /* while another address is still to be tried */
#define LASTED_US (400 * MILLISECONDS)
#define WORTH_KEEPING_US (10 * SECONDS) /* a connection that lasts this long is kept ready */

/* A write sent into a connection that is closing is lost, and cannot be repeated. So until a device
 * has answered twice on one connection, it gets this long after a reply to close. */
#define CLOSING_US (100 * MILLISECONDS)
enum {
    ADDRESSES_MAX = 8
};

/* How far a connection has been used. It only ever moves down this list. */
enum use {
    UNUSED,
    ASKED,
    ANSWERED,
    ASKED_AGAIN
};

/* A lookup cannot be cancelled, so it may outlive its port. */
struct lookup {
    uv_getaddrinfo_t request;
    struct network_port *network; /* or NULL */
};

struct network_port {
    struct port port;
    struct lookup *lookup;
    union address addresses[ADDRESSES_MAX];
    size_t address_count, tried;
    struct channel channel;
    bool connected;
    struct timer timer; /* for the connect and the handshake */

    enum use use;
    bool stays_open; /* the device has answered twice on one connection */
    bool suspect;    /* the connection before this one ended at once */
    size_t failures; /* so many of the addresses in `connect` have failed in a row */

    struct solarman *stick; /* or NULL */
    uint32_t heard_serial;  /* of that stick, or 0 */
};

static struct network_port *network_of(struct port *port)
{
    return CONTAINER_OF(port, struct network_port, port);
}

static bool is_udp(const struct port *port)
{
    return port->settings->transport == TRANSPORT_UDP;
}

static const struct endpoint *endpoint_of(const struct port *port)
{
    return port_endpoint(port->settings, port->address);
}

static bool has_address_left(const struct network_port *network)
{
    return network->failures < network->port.settings->standby_count;
}

static void take_next_address(struct port *port)
{
    struct network_port *network = network_of(port);
    if (port->settings->standby_count == 0)
        return;
    channel_reset(&network->channel);
    network->suspect = false;
    port->address = (port->address + 1) % (1 + port->settings->standby_count);
    endpoint_format(endpoint_of(port), port->place, sizeof port->place);
}

/* Requests go on waiting while there is another address to try. */
__attribute__((format(printf, 2, 3))) static void fail(struct port *port, const char *format, ...)
{
    struct network_port *network = network_of(port);
    char reason[REASON_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    if (!has_address_left(network)) {
        network->failures = 0;
        take_next_address(port); /* The next round starts where this one did. */
        port_failed(port, "%s%s",
                    port->settings->standby_count > 0 ? "no address works; at the last: " : "",
                    reason);
        return;
    }
    if (port->state != PORT_DOWN)
        port_log(port, LOG_LEVEL_WARNING, "%s: %s; trying the next address", port->place, reason);
    network->failures++;
    take_next_address(port);
    port_try_again(port);
}

static void on_ready(struct watch *watch, int events);

/* Tries the remaining addresses in turn. `error` is why the last one failed. */
static void connect_next(struct network_port *network, int error)
{
    struct port *port = &network->port;
    channel_close(&network->channel);
    while (network->tried < network->address_count) {
        const union address *address = &network->addresses[network->tried++];
        int type = is_udp(port) ? SOCK_DGRAM : SOCK_STREAM;
        int fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
        if (fd >= 0 && watch_open(&network->channel.watch, port->loop, fd, on_ready) &&
            (connect(fd, &address->any, address_size(address)) == 0 || errno == EINPROGRESS)) {
            if (!is_udp(port))
                channel_tune_tcp(fd);
            watch_set(&network->channel.watch, WATCH_WRITE);
            timer_set(&network->timer,
                      clock_now() + (has_address_left(network) && port->state != PORT_DOWN
                                         ? HASTY_CONNECT_US
                                         : CONNECT_US));
            return;
        }
        error = errno;
        channel_close(&network->channel);
    }
    fail(port, "%s; check connect, and that the device is on", strerror(error));
}

static void shake_hands(struct network_port *network)
{
    int result = channel_handshake(&network->channel);
    if (result == IO_FAILED) {
        fail(&network->port, "TLS: %s", channel_error(&network->channel));
    } else if (result != IO_AGAIN) {
        timer_set(&network->timer, NEVER);
        watch_set(&network->channel.watch, WATCH_READ);
        port_opened(&network->port, "");
    }
}

static void finish_connect(struct network_port *network)
{
    struct port *port = &network->port;
    int error = 0;
    getsockopt(network->channel.watch.fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error != 0) {
        connect_next(network, error);
        return;
    }
    const char *name = port->settings->tls.server_name;
    if (port->tls &&
        !channel_start_tls(&network->channel, port->tls, name ? name : endpoint_of(port)->host)) {
        port_failed(port, "out of memory");
        return;
    }
    network->connected = true;
    timer_set(&network->timer, clock_now() + TLS_HANDSHAKE_US);
    shake_hands(network);
}

static void on_ready(struct watch *watch, int events)
{
    (void)events;
    struct network_port *network = CONTAINER_OF(watch, struct network_port, channel.watch);
    struct port *port = &network->port;
    if (port->state == PORT_UP) {
        watch_set(watch, WATCH_READ); /* after an error, the read tells what it was */
        port->client.readable(port->client.context);
    } else if (network->connected) {
        shake_hands(network);
    } else {
        finish_connect(network);
    }
}

static void on_timeout(struct timer *timer)
{
    struct network_port *network = CONTAINER_OF(timer, struct network_port, timer);
    if (network->connected)
        fail(&network->port, "TLS: the handshake timed out; check protocol");
    else
        connect_next(network, ETIMEDOUT);
}

static void on_resolved(uv_getaddrinfo_t *request, int status, struct addrinfo *results)
{
    struct lookup *lookup = CONTAINER_OF(request, struct lookup, request);
    struct network_port *network = lookup->network;
    free(lookup);
    if (network) {
        network->lookup = NULL;
        for (const struct addrinfo *at = results; at && network->address_count < ADDRESSES_MAX;
             at = at->ai_next)
            if (at->ai_addrlen <= sizeof(union address))
                memcpy(&network->addresses[network->address_count++], at->ai_addr, at->ai_addrlen);
        if (status == 0)
            connect_next(network, EADDRNOTAVAIL);
        else
            fail(&network->port, "cannot look up its name: %s", uv_strerror(status));
    }
    uv_freeaddrinfo(results);
}

static void network_open(struct port *port)
{
    struct network_port *network = network_of(port);
    const struct endpoint *endpoint = endpoint_of(port);
    if (port->settings->is_solarman && !network->stick &&
        !(network->stick = calloc(1, sizeof *network->stick))) {
        port_failed(port, "out of memory");
        return;
    }
    network->tried = 0;
    network->address_count = address_parse(&network->addresses[0], endpoint);
    if (network->address_count > 0) {
        connect_next(network, 0);
        return;
    }

    char service[8];
    snprintf(service, sizeof service, "%u", endpoint->port);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct lookup *lookup = malloc(sizeof *lookup);
    int status = lookup ? uv_getaddrinfo(&port->loop->uv, &lookup->request, on_resolved,
                                         endpoint->host, service, &hints)
                        : UV_ENOMEM;
    if (status != 0) {
        free(lookup);
        fail(port, "cannot look up its name: %s", uv_strerror(status));
        return;
    }
    lookup->network = network;
    network->lookup = lookup;
}

static void network_close(struct port *port)
{
    struct network_port *network = network_of(port);
    if (network->lookup)
        network->lookup->network = NULL;
    network->lookup = NULL;

    channel_abort(&network->channel);
    network->connected = false;
    network->use = UNUSED;
    if (network->stick)
        *network->stick = (struct solarman){0};
    port->held_until = 0;
    timer_set(&network->timer, NEVER);
}

static void lose_connection(struct port *port, ssize_t result)
{
    struct network_port *network = network_of(port);
    const struct channel *channel = &network->channel;
    const char *why = channel_explain(channel, result);
    /* TLS 1.3 refuses a certificate only after the handshake, however long that takes. */
    bool refused_by_tls = channel->tls && result == IO_FAILED;
    time_us lasted_us = clock_now() - port->opened_at;
    /* A standby PLC may take connections, and close them when it is asked. */
    bool may_be_standby = network->use == ASKED && port->settings->standby_count > 0;
    bool sound =
        network->use >= ANSWERED || (!refused_by_tls && !may_be_standby && lasted_us >= LASTED_US);
    if (sound) {
        network->suspect = false;
        network->failures = 0;
        port->retry_us = 0;
    }

    bool needless = network->use == UNUSED && !port->wanted && lasted_us < WORTH_KEEPING_US;
    if (needless && !refused_by_tls) {
        log_debug("%s: %s; the next request will reconnect", port->label, why);
        port_rest(port);
    } else if (network->suspect) {
        fail(port, "%s; does it %s?", why,
             channel->tls ? "accept this certificate" : "allow another connection");
    } else {
        log_debug("%s: %s; reconnecting", port->label, why);
        network->suspect = !sound;
        port_reopen(port);
    }
}

/* On UDP a read error reports the fate of some earlier datagram. That request's timeout deals with
 * it. */
static size_t receive(struct port *port, uint8_t *bytes, size_t size)
{
    ssize_t count = channel_read(&network_of(port)->channel, bytes, size);
    if (count < 0 && !is_udp(port))
        lose_connection(port, count);
    return count > 0 ? (size_t)count : 0;
}

static void transmit(struct port *port, const uint8_t *bytes, size_t length)
{
    ssize_t count = channel_write(&network_of(port)->channel, bytes, length);
    if (count != (ssize_t)length)
        lose_connection(port, count > 0 ? IO_AGAIN : count);
}

/* Another stick may have been given the address of the configured one. So only a serial that is
 * missing is taken over, and a wrong one is just named. */
static void note_serial(struct port *port, uint32_t serial)
{
    struct network_port *network = network_of(port);
    unsigned given = port->settings->logger;
    if (serial == 0 || serial == network->heard_serial)
        return;
    network->heard_serial = serial;
    port->advice =
        (struct advice){.key = serial != given ? "logger" : NULL, .needs_consent = given != 0};
    snprintf(port->advice.value, sizeof port->advice.value, "%u", serial);
    snprintf(port->advice.reason, sizeof port->advice.reason, "%s",
             given ? "the stick has this serial number, and not the configured one; use this "
                     "setting only if it is the stick that you mean"
                   : "the stick has this serial number, and refuses requests that do not carry it");
    if (port->advice.key)
        port_log(port, given ? LOG_LEVEL_ERROR : LOG_LEVEL_INFO, "%s: set logger = %u: %s",
                 port->place, serial, port->advice.reason);
}

static void send_to_stick(struct port *port, const uint8_t *rtu, size_t length)
{
    struct network_port *network = network_of(port);
    uint8_t frame[SOLARMAN_FRAME_MAX];
    uint32_t serial = port->settings->logger ? port->settings->logger : network->heard_serial;
    transmit(port, frame, solarman_wrap(network->stick, serial, rtu, length, frame, clock_now()));
}

/* Gives the RTU frames among what has come. `size` must hold the stick's whole buffer. */
static size_t receive_from_stick(struct port *port, uint8_t *bytes, size_t size)
{
    struct network_port *network = network_of(port);
    struct solarman *stick = network->stick;
    struct solarman_frame frame;
    size_t count = 0;
    assert(size >= sizeof stick->bytes);
    (void)size;
    size_t came = receive(port, stick->bytes + stick->length, sizeof stick->bytes - stick->length);
    stick->length += came;
    while (
        solarman_unwrap(stick, port->settings->logger, &frame, (uint32_t)time(NULL), clock_now())) {
        bool lacked_serial = port->settings->logger == 0 && network->heard_serial == 0;
        note_serial(port, frame.serial);
        if (frame.kind == SOLARMAN_REPORT) {
            transmit(port, frame.bytes, frame.length);
        } else if (frame.kind == SOLARMAN_REFUSAL && lacked_serial && frame.serial != 0 &&
                   stick->asked_is_read) {
            send_to_stick(port, stick->asked, stick->asked_length);
        } else if (frame.kind != SOLARMAN_OTHER) {
            memcpy(bytes + count, frame.bytes, frame.length);
            count += frame.length;
        }
    }
    return port->state == PORT_UP ? count : 0;
}

static size_t network_read(struct port *port, uint8_t *bytes, size_t size)
{
    struct network_port *network = network_of(port);
    size_t count = (network->stick ? receive_from_stick : receive)(port, bytes, size);
    if (count == 0)
        return 0;
    network->failures = 0;
    network->stays_open |= network->use == ASKED_AGAIN || is_udp(port);
    if (network->use == ASKED) {
        network->use = ANSWERED;
        if (!network->stays_open)
            port->held_until = clock_now() + CLOSING_US;
    }
    return count;
}

static void network_write(struct port *port, const uint8_t *bytes, size_t length)
{
    struct network_port *network = network_of(port);
    network->use = network->use >= ANSWERED ? ASKED_AGAIN : ASKED;
    (network->stick ? send_to_stick : transmit)(port, bytes, length);
}

static void network_acknowledge(struct port *port)
{
    if (!is_udp(port))
        channel_acknowledge(&network_of(port)->channel);
}

static void network_release(struct port *port)
{
    free(network_of(port)->stick);
}

static struct port *network_create(struct loop *loop)
{
    struct network_port *network = calloc(1, sizeof *network);
    if (!network)
        return NULL;
    timer_init(&network->timer, loop, on_timeout);
    return &network->port;
}

const struct port_driver network_driver = {
    .create = network_create,
    .open = network_open,
    .close = network_close,
    .release = network_release,
    .acknowledge = network_acknowledge,
    .stalled = take_next_address,
    .read = network_read,
    .write = network_write,
    .retry_min_us = 125 * MILLISECONDS,
    .retry_max_us = 2 * SECONDS,
};
