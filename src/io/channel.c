#include "src/io/channel.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/ioctl.h>

void channel_tune_tcp(int fd)
{
    /* A peer that vanished is noticed after 90 s. */
    static const int options[][3] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},   {SOL_SOCKET, SO_KEEPALIVE, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, 60}, {IPPROTO_TCP, TCP_KEEPINTVL, 10},
        {IPPROTO_TCP, TCP_KEEPCNT, 3},   {SOL_SOCKET, SO_SNDBUF, 32 * 1024},
    };
    for (size_t i = 0; i < COUNT_OF(options); i++)
        setsockopt(fd, options[i][0], options[i][1], &options[i][2], sizeof(int));
}

void channel_probe(const struct channel *channel)
{
    setsockopt(channel->watch.fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){3}, sizeof(int));
    setsockopt(channel->watch.fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){1}, sizeof(int));
}

/* An even value sends what is owed, and leaves later acknowledgements to be delayed as before. */
void channel_acknowledge(const struct channel *channel)
{
    setsockopt(channel->watch.fd, IPPROTO_TCP, TCP_QUICKACK, &(int){2}, sizeof(int));
}

bool channel_start_tls(struct channel *channel, struct tls_context *context,
                       const char *server_name)
{
    if (MBGATE_TLS)
        channel->tls = tls_open(context, channel->watch.fd, server_name);
    return channel->tls != NULL;
}

int channel_handshake(struct channel *channel)
{
    if (!MBGATE_TLS || !channel->tls)
        return 1;
    int result = tls_handshake(channel->tls);
    if (result == IO_AGAIN)
        watch_set(&channel->watch, tls_wants_write(channel->tls) ? WATCH_WRITE : WATCH_READ);
    return result;
}

static ssize_t outcome(struct channel *channel, ssize_t count)
{
    if (count >= 0)
        return count > 0 ? count : IO_END;
    channel->error = errno;
    return errno == EAGAIN || errno == EINTR ? IO_AGAIN : IO_FAILED;
}

ssize_t channel_read(struct channel *channel, uint8_t *bytes, size_t size)
{
    if (MBGATE_TLS && channel->tls)
        return tls_read(channel->tls, bytes, size);
    return outcome(channel, recv(channel->watch.fd, bytes, size, 0));
}

ssize_t channel_write(struct channel *channel, const uint8_t *bytes, size_t length)
{
    if (MBGATE_TLS && channel->tls)
        return tls_write(channel->tls, bytes, length);
    return outcome(channel, send(channel->watch.fd, bytes, length, MSG_NOSIGNAL));
}

size_t channel_buffered(const struct channel *channel)
{
    return MBGATE_TLS && channel->tls ? tls_buffered(channel->tls) : 0;
}

size_t channel_unread(const struct channel *channel)
{
    int count = 0;
    ioctl(channel->watch.fd, FIONREAD, &count);
    return (size_t)count + channel_buffered(channel);
}

const char *channel_role(const struct channel *channel)
{
    return MBGATE_TLS && channel->tls ? tls_role(channel->tls) : "";
}

const char *channel_error(const struct channel *channel)
{
    return MBGATE_TLS && channel->tls ? tls_error(channel->tls) : strerror(channel->error);
}

const char *channel_explain(const struct channel *channel, ssize_t result)
{
    return result == IO_END     ? "the device closed the connection"
           : result == IO_AGAIN ? "the other side has stopped taking data"
                                : channel_error(channel);
}

void channel_close(struct channel *channel)
{
    if (MBGATE_TLS && channel->tls)
        tls_close(channel->tls);
    channel->tls = NULL;
    watch_close(&channel->watch);
}

void channel_abort(struct channel *channel)
{
    int unsent = 0;
    if (watch_is_open(&channel->watch) && ioctl(channel->watch.fd, SIOCOUTQ, &unsent) == 0 &&
        unsent > 0)
        channel_reset(channel);
    else
        channel_close(channel);
}

void channel_reset(struct channel *channel)
{
    if (watch_is_open(&channel->watch))
        setsockopt(channel->watch.fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    channel_close(channel);
}
