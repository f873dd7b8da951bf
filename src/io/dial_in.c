/* A modem that restarts, or whose NAT forgets it, connects again while its old connection still
 * looks open. But a second caller may as well be a stranger. So the newcomer waits: it takes over
 * when the old connection ends or the core gives that up as silent, and is closed if that answers.
 * A listening bus asks nothing, so there the old connection is given up after a silence of max_age.
 */
#include "src/io/dial_in.h"

#include "src/io/channel.h"
#include "src/io/marks.h"

#include <stdlib.h>
#include <string.h>

/* Bytes that come so soon after a newcomer may have left before it dialled. */
#define IN_TRANSIT_US (2 * SECONDS)

enum {
    READS_MAX = 16 /* in one turn, while they bring only registrations and heartbeats */
};

struct dial_in {
    struct port port;
    struct channel channel;
    struct marks marks;
    struct channel newcomer;
    char newcomer_name[NAME_SIZE];
    bool asked_since; /* a request has gone out since the newcomer came */
    time_us newcomer_at, heard_at;
    struct timer takeover;
};

static struct dial_in *dial_in_of(struct port *port)
{
    return CONTAINER_OF(port, struct dial_in, port);
}

static void on_ready(struct watch *watch, int events)
{
    (void)events;
    struct port *port = &CONTAINER_OF(watch, struct dial_in, channel.watch)->port;
    watch_set(watch, WATCH_READ); /* after an error, the read tells what it was */
    port->client.readable(port->client.context);
}

static void drop_newcomer(struct dial_in *dial_in)
{
    channel_close(&dial_in->newcomer);
    if (watch_is_open(&dial_in->channel.watch))
        channel_tune_tcp(dial_in->channel.watch.fd);
}

/* The waiting newcomer has been sent no request, so its bytes are dropped. It is read only to see
 * it leave. */
static void on_newcomer_ready(struct watch *watch, int events)
{
    struct dial_in *dial_in = CONTAINER_OF(watch, struct dial_in, newcomer.watch);
    uint8_t bytes[FRAME_MAX];
    if (events & WATCH_ERROR || channel_read(&dial_in->newcomer, bytes, sizeof bytes) < 0)
        drop_newcomer(dial_in);
}

static void dial_in_open(struct port *port)
{
    struct dial_in *dial_in = dial_in_of(port);
    if (watch_is_open(&dial_in->channel.watch))
        return;
    if (!watch_is_open(&dial_in->newcomer.watch)) {
        port_await(port, NULL);
        return;
    }
    int fd = dial_in->newcomer.watch.fd;
    watch_give_back(&dial_in->newcomer.watch);
    if (!watch_open(&dial_in->channel.watch, port->loop, fd, on_ready)) {
        port_await(port, "out of memory");
        return;
    }
    watch_set(&dial_in->channel.watch, WATCH_READ);
    dial_in->marks = (struct marks){0};
    dial_in->heard_at = clock_now();
    port_opened(port, "");
    port_log(port, LOG_LEVEL_INFO, "its device has connected from %s", dial_in->newcomer_name);
}

static void on_takeover(struct timer *timer)
{
    struct dial_in *dial_in = CONTAINER_OF(timer, struct dial_in, takeover);
    time_us silence_us = dial_in->port.settings->dial_in.takeover_us;
    if (silence_us == 0 || !watch_is_open(&dial_in->newcomer.watch) ||
        !watch_is_open(&dial_in->channel.watch))
        return;
    if (clock_now() < dial_in->heard_at + silence_us)
        timer_set(timer, dial_in->heard_at + silence_us);
    else
        port_reopen(&dial_in->port);
}

void dial_in_offer(struct port *port, int fd, const char *peer)
{
    struct dial_in *dial_in = dial_in_of(port);
    channel_close(&dial_in->newcomer);
    channel_tune_tcp(fd);
    if (!watch_open(&dial_in->newcomer.watch, port->loop, fd, on_newcomer_ready))
        return;
    watch_set(&dial_in->newcomer.watch, WATCH_READ);
    snprintf(dial_in->newcomer_name, sizeof dial_in->newcomer_name, "%s", peer);
    dial_in->asked_since = false;
    dial_in->newcomer_at = clock_now();
    if (watch_is_open(&dial_in->channel.watch)) {
        channel_probe(&dial_in->channel);
        timer_set(&dial_in->takeover, dial_in->newcomer_at);
    } else {
        dial_in_open(port);
    }
}

static void dial_in_close(struct port *port)
{
    channel_abort(&dial_in_of(port)->channel);
}

static void dial_in_release(struct port *port)
{
    channel_close(&dial_in_of(port)->newcomer);
    timer_set(&dial_in_of(port)->takeover, NEVER);
}

static void lose_connection(struct dial_in *dial_in, ssize_t result)
{
    if (watch_is_open(&dial_in->newcomer.watch))
        port_reopen(&dial_in->port);
    else
        port_await(&dial_in->port, channel_explain(&dial_in->channel, result));
}

static size_t dial_in_read(struct port *port, uint8_t *bytes, size_t size)
{
    struct dial_in *dial_in = dial_in_of(port);
    size_t kept = 0;
    for (int i = 0; i < READS_MAX && kept == 0; i++) {
        ssize_t count = channel_read(&dial_in->channel, bytes, size);
        if (count < 0)
            lose_connection(dial_in, count);
        if (count <= 0)
            return 0;
        kept = marks_strip(&dial_in->marks, &port->settings->dial_in,
                           framing_of(port->wire.framing), bytes, (size_t)count);
    }
    if (kept == 0)
        return 0;
    dial_in->heard_at = clock_now();
    bool is_alive = port->settings->dial_in.takeover_us > 0
                        ? dial_in->heard_at > dial_in->newcomer_at + IN_TRANSIT_US
                        : dial_in->asked_since;
    if (is_alive && watch_is_open(&dial_in->newcomer.watch)) {
        port_log(port, LOG_LEVEL_WARNING,
                 "closed a second connection, from %s, since the first still answers; give each "
                 "device a bus and a registration of its own",
                 dial_in->newcomer_name);
        drop_newcomer(dial_in);
    }
    return kept;
}

static void dial_in_write(struct port *port, const uint8_t *bytes, size_t length)
{
    struct dial_in *dial_in = dial_in_of(port);
    dial_in->marks.reply_due = dial_in->asked_since = true;
    ssize_t count = channel_write(&dial_in->channel, bytes, length);
    if (count != (ssize_t)length)
        lose_connection(dial_in, count > 0 ? IO_AGAIN : count);
}

static struct port *dial_in_create(struct loop *loop)
{
    struct dial_in *dial_in = calloc(1, sizeof *dial_in);
    if (dial_in)
        timer_init(&dial_in->takeover, loop, on_takeover);
    return dial_in ? &dial_in->port : NULL;
}

const struct port_driver dial_in_driver = {
    .create = dial_in_create,
    .open = dial_in_open,
    .close = dial_in_close,
    .release = dial_in_release,
    .read = dial_in_read,
    .write = dial_in_write,
};
