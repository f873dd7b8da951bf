/* TCP and TLS listeners. stream.c decides who gets a place; connection.c serves one who has. */
#pragma once

#include "src/services/listen/backlog.h"
#include "src/services/listen/listener.h"

enum {
    CONNECTION_OUTPUT_SIZE = 1280
};

struct stream {
    struct listener listener;
    struct server_socket *socket;
    struct tls_context *tls; /* or NULL */
    struct roster {
        struct link connections; /* the one idle longest first */
        size_t count;
    } handshaking, serving;
};

struct connection {
    struct master_context owner;
    struct stream *stream;
    struct roster *roster;
    struct link in_roster;
    struct peer peer;
    struct channel channel;
    struct timer timer;
    struct backlog backlog;
    time_us active_at;
    bool deaf; /* nothing more can be written to it */
    size_t output_sent, output_length;
    struct session *session; /* NULL during the handshake */
    uint8_t output[CONNECTION_OUTPUT_SIZE];
};

/* Takes over the descriptor. */
void connection_open(struct stream *stream, int fd, const union address *from);
void connection_close(struct connection *connection);

/* True if it waits for nothing from a bus. */
bool connection_is_idle(const struct connection *connection);

/* Applies a changed idle_timeout. */
void connection_review(struct connection *connection);

/* Whether a connection that has become a master may stay; another may be closed for it. */
bool stream_admit(struct stream *stream, const struct connection *newcomer);
