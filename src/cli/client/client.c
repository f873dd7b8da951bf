/* libmodbus's typed calls refuse unit IDs 248-254 and hide vendors' exception codes, so this uses
 * its raw ones. Transaction IDs start at 0 in every exchange. A connection is therefore dropped
 * after any failure, or when bytes come unasked: no late reply can pass for the next one. */
#include "src/cli/client/client.h"

#include "gateway/base/append.h"
#include "gateway/modbus/expectation.h"
#include "gateway/modbus/framing.h"
#include "src/ini/values.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdarg.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

enum {
    MBAP_PROTOCOL_AT = 2,
    MBAP_LENGTH_AT = 4,
    MBAP_UNIT_AT = 6,
    MBAP_SIZE = 7
};

void client_init(struct client *client)
{
    *client = (struct client){.endpoint = {"127.0.0.1", MODBUS_TCP_DEFAULT_PORT},
                              .timeout_us = CLIENT_TIMEOUT_US};
}

void client_close(struct client *client)
{
    if (!client->modbus)
        return;
    modbus_close(client->modbus);
    modbus_free(client->modbus);
    client->modbus = NULL;
}

__attribute__((format(printf, 3, 4))) static enum status
fail(struct client *client, enum status status, const char *format, ...)
{
    endpoint_format(&client->endpoint, client->error, sizeof client->error / 2);
    append_format(client->error, sizeof client->error, ": ");
    va_list arguments;
    va_start(arguments, format);
    append_vformat(client->error, sizeof client->error, format, arguments);
    va_end(arguments);
    client_close(client);
    return status;
}

/* A connected socket, or minus the cause. */
static int connect_to(const struct addrinfo *address, struct timeval timeout)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    if (connect(fd, address->ai_addr, address->ai_addrlen) == 0)
        return fd;
    int error = errno == EINPROGRESS ? ETIMEDOUT : errno;
    close(fd);
    return -error;
}

/* modbus_connect() calls every failure "connection refused", an unknown name too, and cannot reach
 * ::1 on a machine with no other IPv6 address. */
static enum status open_connection(struct client *client)
{
    char port[8];
    snprintf(port, sizeof port, "%u", client->endpoint.port);
    struct addrinfo *addresses, hints = {.ai_socktype = SOCK_STREAM};
    int error = getaddrinfo(client->endpoint.host, port, &hints, &addresses);
    if (error)
        return fail(client, STATUS_UNREACHABLE, "cannot find the host: %s", gai_strerror(error));

    struct timeval timeout = {client->timeout_us / SECONDS, client->timeout_us % SECONDS};
    int fd = -EHOSTUNREACH;
    for (const struct addrinfo *at = addresses; at && fd < 0; at = at->ai_next)
        fd = connect_to(at, timeout);
    freeaddrinfo(addresses);
    if (fd < 0)
        return fail(client, STATUS_UNREACHABLE, "cannot connect: %s%s", strerror(-fd),
                    fd == -ECONNREFUSED ? "; is the gateway running, and listening there?" : "");

    if (!(client->modbus = modbus_new_tcp(NULL, 0))) {
        close(fd);
        return fail(client, STATUS_FAILED, "out of memory");
    }
    modbus_set_socket(client->modbus, fd);
    modbus_set_byte_timeout(client->modbus, (uint32_t)timeout.tv_sec, (uint32_t)timeout.tv_usec);
    return STATUS_OK;
}

static bool is_readable(const struct client *client, time_us within_us)
{
    struct pollfd wanted = {.fd = modbus_get_socket(client->modbus), .events = POLLIN};
    return poll(&wanted, 1, (int)(within_us / MILLISECONDS)) > 0;
}

/* A raw request of libmodbus 3.1.6 always has the ID 0, so those that follow it are framed here. */
static bool send_one(struct client *client, uint8_t unit, const struct pdu *request, size_t id)
{
    uint8_t bytes[FRAME_MAX] = {unit};
    if (id == 0) {
        memcpy(bytes + 1, request->bytes, request->length);
        return modbus_send_raw_request(client->modbus, bytes, 1 + request->length) >= 0;
    }
    struct frame frame = {.address = unit, .tag = (int32_t)id, .pdu = *request};
    size_t length = framing_mbap.encode(&frame, bytes);
    return send(modbus_get_socket(client->modbus), bytes, length, MSG_NOSIGNAL) == (ssize_t)length;
}

/* The cork puts them into one segment, which a gateway takes in one go. */
static enum status send_all(struct client *client, uint8_t unit, const struct pdu *requests,
                            size_t count)
{
    int fd = modbus_get_socket(client->modbus);
    setsockopt(fd, IPPROTO_TCP, TCP_CORK, &(int){true}, sizeof(int));
    client->sent = true;
    for (size_t i = 0; i < count; i++)
        if (!send_one(client, unit, &requests[i], i))
            return fail(client, STATUS_UNREACHABLE, "cannot send: %s", modbus_strerror(errno));
    setsockopt(fd, IPPROTO_TCP, TCP_CORK, &(int){false}, sizeof(int));
    return STATUS_OK;
}

static enum status receive(struct client *client, uint8_t unit, struct pdu *reply, size_t *id)
{
    if (!is_readable(client, client->timeout_us))
        return fail(client, STATUS_NO_REPLY, "no reply within %s",
                    phrase_duration(client->timeout_us).text);
    uint8_t frame[MODBUS_TCP_MAX_ADU_LENGTH];
    int have = modbus_receive_confirmation(client->modbus, frame);
    if (have < 0 && errno == ECONNRESET)
        return fail(client, STATUS_UNREACHABLE, "it closed the connection without a reply");

    /* libmodbus goes by the function, and stops short in one that it does not know, such as 43. */
    int length = have > MBAP_SIZE ? MBAP_UNIT_AT + word_get(frame + MBAP_LENGTH_AT) : 0;
    if (have < length && length <= (int)sizeof frame)
        have += (int)recv(modbus_get_socket(client->modbus), frame + have, (size_t)(length - have),
                          MSG_WAITALL);
    if (have <= MBAP_SIZE || have != length || word_get(frame + MBAP_PROTOCOL_AT) != 0)
        return fail(client, STATUS_FAILED, "the reply is cut short, or is not Modbus TCP");
    if (frame[MBAP_UNIT_AT] != unit)
        return fail(client, STATUS_FAILED, "the reply is from unit %u, not %u", frame[MBAP_UNIT_AT],
                    unit);
    *id = word_get(frame);
    pdu_set(reply, frame + MBAP_SIZE, (size_t)(length - MBAP_SIZE));
    return STATUS_OK;
}

static bool awaits(const struct pdu *request, const struct pdu *so_far, const struct pdu *reply)
{
    struct expectation expectation = expectation_of(request);
    return so_far->length == 0 &&
           (pdu_is_exception(reply) || expectation_fits(&expectation, reply));
}

/* A gateway refuses at once, ahead of its answers to earlier requests, so the ID decides. A server
 * that does not repeat IDs answers in order. */
static bool place_reply(const struct pdu *reply, size_t id, const struct pdu *requests,
                        struct pdu *replies, size_t count)
{
    if (id >= count || !awaits(&requests[id], &replies[id], reply))
        for (id = 0; id < count && !awaits(&requests[id], &replies[id], reply);)
            id++;
    if (id < count)
        replies[id] = *reply;
    return id < count;
}

enum status client_exchange(struct client *client, uint8_t unit, const struct pdu *requests,
                            struct pdu *replies, size_t count)
{
    memset(replies, 0, count * sizeof *replies);
    client->sent = false;
    if (client->modbus && is_readable(client, 0))
        client_close(client);
    enum status status = client->modbus ? STATUS_OK : open_connection(client);
    if (status == STATUS_OK)
        status = send_all(client, unit, requests, count);

    for (size_t i = 0; i < count && status == STATUS_OK; i++) {
        struct pdu reply = {0};
        size_t id = 0;
        status = receive(client, unit, &reply, &id);
        if (status == STATUS_OK && !place_reply(&reply, id, requests, replies, count))
            status = fail(client, STATUS_FAILED, "the reply does not fit the request");
    }
    return status;
}
