/* libmodbus's own TCP server, answering from memory. It has the first holding registers of mbsim's
 * plain device 1, and serves on 127.0.0.1 until it is killed.
 *
 *     bench-server PORT            one master at a time: the yardstick for a cache hit
 *     bench-server PORT DELAY_MS   many masters, and each reply so long after its request */
#include "tools/benchmark/check.h"
#include "tools/benchmark/tool.h"

#include <errno.h>
#include <modbus.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    REGISTERS = 1000,
    SOCKETS_MAX = 64,
    HELD_MAX = 256,
};

struct server {
    modbus_t *modbus;
    modbus_mapping_t *memory;
    int64_t delay_ns;
    struct pollfd sockets[SOCKETS_MAX]; /* The first is the listener. */
    nfds_t socket_count;
    struct held {
        int fd, length; /* `fd` is -1 once its connection has gone. */
        int64_t due_ns;
        uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    } held[HELD_MAX];
    size_t taken, answered;
};

static void serve_one_by_one(struct server *server, int listener)
{
    while (modbus_tcp_accept(server->modbus, &listener) >= 0) {
        uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
        for (int length; (length = modbus_receive(server->modbus, request)) >= 0;)
            modbus_reply(server->modbus, request, length, server->memory);
        modbus_close(server->modbus);
    }
}

/* Returns false if the connection has ended. */
static bool take_request(struct server *server, int fd)
{
    if (server->taken - server->answered == HELD_MAX)
        tool_fail("too many requests are under way");
    struct held *held = &server->held[server->taken % HELD_MAX];
    modbus_set_socket(server->modbus, fd);
    held->fd = fd;
    held->length = modbus_receive(server->modbus, held->request);
    held->due_ns = tool_now_ns() + server->delay_ns;
    server->taken += held->length > 0;
    return held->length >= 0;
}

static void drop(struct server *server, struct pollfd *socket)
{
    for (size_t i = 0; i < HELD_MAX; i++)
        if (server->held[i].fd == socket->fd)
            server->held[i].fd = -1;
    close(socket->fd);
    *socket = server->sockets[--server->socket_count];
}

/* Returns the time until the next reply is due, or a long one. */
static struct timespec answer_due(struct server *server)
{
    for (; server->answered < server->taken; server->answered++) {
        const struct held *held = &server->held[server->answered % HELD_MAX];
        int64_t wait_ns = held->due_ns - tool_now_ns();
        if (wait_ns > 0)
            return (struct timespec){0, wait_ns};
        modbus_set_socket(server->modbus, held->fd);
        if (held->fd >= 0)
            modbus_reply(server->modbus, held->request, held->length, server->memory);
    }
    return (struct timespec){.tv_sec = 3600};
}

static void serve_many(struct server *server, int listener)
{
    server->sockets[server->socket_count++] = (struct pollfd){listener, POLLIN, 0};
    for (;;) {
        struct timespec wait = answer_due(server);
        if (ppoll(server->sockets, server->socket_count, &wait, NULL) < 0)
            return;
        for (nfds_t i = server->socket_count; i-- > 1;) {
            if (server->sockets[i].revents && !take_request(server, server->sockets[i].fd))
                drop(server, &server->sockets[i]);
            answer_due(server);
        }
        if (server->sockets[0].revents && server->socket_count < SOCKETS_MAX)
            server->sockets[server->socket_count++] =
                (struct pollfd){accept(listener, NULL, NULL), POLLIN, 0};
    }
}

int main(int argc, char **argv)
{
    static struct server server;
    if (argc != 2 && argc != 3)
        tool_fail("usage: bench-server PORT [DELAY_MS]");
    server.modbus = modbus_new_tcp("127.0.0.1", tool_number("PORT", argv[1], 1, 65535));
    server.memory = modbus_mapping_new(0, 0, REGISTERS, 0);
    int listener = server.modbus && server.memory ? modbus_tcp_listen(server.modbus, 16) : -1;
    if (listener < 0)
        tool_fail("cannot listen: %s", modbus_strerror(errno));
    for (unsigned address = 0; address < REGISTERS; address++)
        server.memory->tab_registers[address] = check_plain_value(1, address);

    if (argc == 3) {
        server.delay_ns = tool_number("DELAY_MS", argv[2], 0, 999) * NS_PER_MS;
        serve_many(&server, listener);
    } else {
        serve_one_by_one(&server, listener);
    }
    tool_fail("cannot accept: %s", modbus_strerror(errno));
}
