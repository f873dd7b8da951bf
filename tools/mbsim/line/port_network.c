/* Network ports: a listening TCP socket with its connections, one that dials, or a UDP socket. */
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/line.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

#define DIAL_TIMEOUT_US (200 * MS)

static const int enable = 1;

/* Kept free for turning a client away when descriptors run out; left waiting, it would spin us. */
static int spare_fd = -1;

static struct addrinfo *resolve(const struct line *line, int type)
{
    char text[sizeof line->endpoint];
    char *port = strrchr(memcpy(text, line->endpoint, sizeof text), ':');
    const char *host = port ? text + (text[0] == '[') : "127.0.0.1";
    if (port) {
        *port++ = '\0';
        text[strcspn(text, "]")] = '\0';
    } else {
        port = text;
    }
    parse_number(port, "the port", 0, UINT16_MAX, 0);
    if (error_pending())
        return NULL;
    struct addrinfo hints = {.ai_socktype = type, .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    if (getaddrinfo(strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, port, &hints, &found) != 0)
        error_set("'%s' is not an IP address and a port", line->endpoint);
    return found;
}

/* Replaces port 0 with the one chosen, so that the line keeps it when replugged. */
static void record_endpoint(struct line *line, int fd)
{
    struct peer own = {.length = sizeof own.address};
    char host[128];
    char port[8];
    if (getsockname(fd, (struct sockaddr *)&own.address, &own.length) == 0 &&
        getnameinfo((struct sockaddr *)&own.address, own.length, host, sizeof host, port,
                    sizeof port, NI_NUMERICHOST | NI_NUMERICSERV) == 0)
        snprintf(line->endpoint, sizeof line->endpoint, strchr(host, ':') ? "[%s]:%s" : "%s:%s",
                 host, port);
}

static int bind_socket(struct line *line, int type)
{
    struct addrinfo *address = resolve(line, type);
    if (!address)
        return -1;
    int fd = socket(address->ai_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && type == SOCK_STREAM)
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &enable, sizeof enable);
    if (fd >= 0 && bind(fd, address->ai_addr, address->ai_addrlen) == 0) {
        record_endpoint(line, fd);
    } else {
        error_set("cannot listen on %s: %s", line->endpoint, strerror(errno));
        if (fd >= 0)
            close(fd);
        fd = -1;
    }
    freeaddrinfo(address);
    return fd;
}

/* Bytes have come. True if the connection was forgotten meanwhile, and is now reset. */
static bool reset_if_forgotten(struct channel *channel)
{
    static const struct linger reset = {.l_onoff = 1};
    const struct fault *forget = fault_armed(channel->line, NULL, FAULT_FORGET_IDLE);
    if (!forget || loop_now_us() - channel->active_us < forget->delay_us ||
        !fault_strikes(channel->line, NULL, FAULT_FORGET_IDLE))
        return false;
    channel->stalled = true;
    if (forget->mode == FORGET_SILENT)
        return false;
    setsockopt(channel->watch.fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    channel_close(channel);
    return true;
}

static void on_stream(void *owner)
{
    struct channel *channel = owner;
    uint8_t bytes[4096];
    ssize_t count = read(channel->watch.fd, bytes, sizeof bytes);
    if (count > 0) {
        if (!reset_if_forgotten(channel))
            channel_receive(channel, bytes, count);
    } else if (count == 0) {
        loop_remove(&channel->watch);
        channel->half_closed = true;
        channel_end_frame(channel);
    } else if (errno != EAGAIN) {
        channel_close(channel);
    }
}

static bool has_connection(const struct line *line)
{
    char byte;
    for (size_t i = 0; i < line->channel_count; i++) {
        /* Peeking sees a close that the loop has not reported yet. */
        ssize_t count = recv(line->channels[i].watch.fd, &byte, 1, MSG_PEEK);
        if (count > 0 || (count < 0 && errno == EAGAIN))
            return true;
    }
    return false;
}

static void welcome(struct channel *channel)
{
    const struct line *line = channel->line;
    const struct fault *fault;
    setsockopt(channel->watch.fd, IPPROTO_TCP, TCP_NODELAY, &enable, sizeof enable);
    if ((fault = fault_strikes(channel->line, NULL, FAULT_DEAF_ON_CONNECT)))
        channel->deaf_until_us = channel->active_us + fault->delay_us;
    if (line->registration.on_connect) {
        struct burst name =
            wire_noise(channel, line->registration.bytes, line->registration.length);
        wire_queue(&name);
    }
    if ((fault = fault_strikes(channel->line, NULL, FAULT_GREETING))) {
        struct burst greeting = wire_noise(channel, fault->bytes, fault->byte_count);
        greeting.struck = UINT64_C(1) << FAULT_GREETING;
        wire_queue(&greeting);
    }
}

static void turn_away(int listener_fd)
{
    close(spare_fd);
    int fd = accept(listener_fd, NULL, NULL);
    if (fd >= 0)
        close(fd);
    spare_fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
}

static void on_connection(void *owner)
{
    struct line *line = owner;
    int fd = accept4(line->listener.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno == EMFILE)
            turn_away(line->listener.fd);
        return;
    }
    line->counters.opens++;
    if (fault_armed(line, NULL, FAULT_ONE_CONNECTION) && has_connection(line) &&
        fault_strikes(line, NULL, FAULT_ONE_CONNECTION)) {
        close(fd);
        return;
    }
    struct channel *channel = channel_open(line, fd, on_stream);
    if (channel)
        welcome(channel);
}

static bool tcp_open(struct line *line)
{
    if (spare_fd < 0)
        spare_fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (line->listener.fd < 0)
        line->listener =
            (struct watch){bind_socket(line, SOCK_STREAM), on_connection, .owner = line};
    if (line->listener.fd < 0)
        return false;
    if (listen(line->listener.fd, SOMAXCONN) == 0 && loop_add(&line->listener))
        return true;
    error_set("cannot listen on %s: %s", line->endpoint, strerror(errno));
    loop_close(&line->listener);
    return false;
}

/* A socket that is bound but not listening refuses connections and keeps the port ours. */
static void tcp_close(struct line *line)
{
    loop_close(&line->listener);
    line->listener.fd = bind_socket(line, SOCK_STREAM);
    if (line->listener.fd < 0)
        error_take(); /* replugging will try again, and report it */
}

static bool tcp_send(const struct burst *burst, const uint8_t *bytes, size_t count)
{
    int fd = burst->channel->watch.fd;
    if (write(fd, bytes, count) == (ssize_t)count)
        return true;
    shutdown(fd, SHUT_RDWR); /* a stream with a hole in it is of no use */
    return false;
}

const struct port port_tcp = {false, true, tcp_open, tcp_close, tcp_send};

bool network_check_endpoint(const struct line *line)
{
    struct addrinfo *address = resolve(line, SOCK_STREAM);
    if (address)
        freeaddrinfo(address);
    return address != NULL;
}

/* Blocks, for no time on loopback and for DIAL_TIMEOUT_US at worst. */
static bool dial_open(struct line *line)
{
    static const struct timeval patience = {.tv_usec = DIAL_TIMEOUT_US};
    struct addrinfo *address = resolve(line, SOCK_STREAM);
    if (!address)
        return false;
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) != 0 ||
        connect(fd, address->ai_addr, address->ai_addrlen) != 0 ||
        fcntl(fd, F_SETFL, O_NONBLOCK) != 0) {
        error_set("cannot connect to %s: %s", line->endpoint, strerror(errno));
        if (fd >= 0)
            close(fd);
        fd = -1;
    }
    freeaddrinfo(address);
    struct channel *channel = fd < 0 ? NULL : channel_open(line, fd, on_stream);
    if (!channel)
        return error_set("cannot poll %s", line->endpoint);
    line->counters.opens++;
    welcome(channel);
    return true;
}

static void close_nothing(struct line *line)
{
    (void)line;
}

const struct port port_dial = {false, true, dial_open, close_nothing, tcp_send};

static void on_datagram(void *owner)
{
    struct channel *channel = owner;
    struct peer peer = {.length = sizeof peer.address};
    uint8_t bytes[FRAME_MAX];
    ssize_t count = recvfrom(channel->watch.fd, bytes, sizeof bytes, 0,
                             (struct sockaddr *)&peer.address, &peer.length);
    if (count > 0) {
        channel->peer = peer;
        channel_receive(channel, bytes, count);
        channel_end_frame(channel);
    }
}

static bool udp_open(struct line *line)
{
    int fd = bind_socket(line, SOCK_DGRAM);
    return fd >= 0 &&
           (channel_open(line, fd, on_datagram) || error_set("cannot poll %s", line->endpoint));
}

static bool udp_send(const struct burst *burst, const uint8_t *bytes, size_t count)
{
    return sendto(burst->channel->watch.fd, bytes, count, 0,
                  (const struct sockaddr *)&burst->peer.address,
                  burst->peer.length) == (ssize_t)count;
}

const struct port port_udp = {false, false, udp_open, close_nothing, udp_send};
