/* What the parts of the connection's thread share. */
#pragma once

#include "src/services/mqtt/connection.h"

struct connection {
    struct exchange *exchange;
    const struct mosquitto_library *library;
    struct mosquitto *client;
    bool is_accepted, is_up;
    time_us asked_at; /* for the answer that is awaited; or NEVER */
    time_us checked_at;
    uint64_t packets;                /* that reached a callback */
    uint32_t packet_bytes_max;       /* The broker takes no more. */
    bool has_met_limit, was_refused; /* Each is logged once. */
};

struct topic {
    char text[2 * TOPIC_SIZE];
};

/* dialling.c */
bool dialling_connect(struct connection *connection);

/* Returns PREFIX/path. */
struct topic connection_topic(const struct connection *connection, const char *path);

/* The first cause is the true one. Returns false, for its caller. */
bool connection_fail(const struct connection *connection, const char *cause);

/* Takes a result of the library's, and fails unless that is success. */
bool connection_check(const struct connection *connection, int result);

void connection_set_option(const struct connection *connection, int level, int name, int value);

/* With this, closing the socket discards what has not been sent. */
void connection_set_abrupt_close(const struct connection *connection, bool is_abrupt);

/* hearing.c */
bool hearing_start(struct connection *connection);

/* The loop logs this after the broker's address. */
__attribute__((format(printf, 2, 3))) void hearing_warn(const struct connection *connection,
                                                        const char *format, ...);
