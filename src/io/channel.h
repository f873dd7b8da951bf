/* A connected socket, with or without TLS. */
#pragma once

#include "src/io/loop.h"
#include "src/io/tls.h"

/* All zeros is a closed channel. */
struct channel {
    struct watch watch;
    struct tls *tls; /* or NULL */
    int error;
};

/* No delay for small frames, keepalive, and a small send buffer. */
void channel_tune_tcp(int fd);

/* Finds out within seconds whether the peer is still there, until channel_tune_tcp(). */
void channel_probe(const struct channel *channel);

/* Sends the TCP acknowledgement of what has come now, and not with the next bytes. */
void channel_acknowledge(const struct channel *channel);

/* See tls_open(). */
bool channel_start_tls(struct channel *channel, struct tls_context *context,
                       const char *server_name);

/* As tls_handshake(), and sets the watch for what it waits for. Complete at once without TLS. */
int channel_handshake(struct channel *channel);

/* A count, IO_AGAIN, IO_END or IO_FAILED. */
ssize_t channel_read(struct channel *channel, uint8_t *bytes, size_t size);
ssize_t channel_write(struct channel *channel, const uint8_t *bytes, size_t length);

/* Bytes that a read would give although the watch stays quiet. */
size_t channel_buffered(const struct channel *channel);

/* Those, and the bytes waiting in the kernel. */
size_t channel_unread(const struct channel *channel);

const char *channel_role(const struct channel *channel);
const char *channel_error(const struct channel *channel);

/* Why a read or a write that gave `result` ends a connection to a device. */
const char *channel_explain(const struct channel *channel, ssize_t result);

void channel_close(struct channel *channel);

/* Also drops what is unsent: the kernel would go on trying to deliver a write for minutes. */
void channel_abort(struct channel *channel);

/* The same, and the peer learns at once that the connection is gone. */
void channel_reset(struct channel *channel);
