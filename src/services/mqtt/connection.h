/* One connection to the broker, from its name lookup to its end. All of it may block, so it runs on
 * a thread, and meets the loop only in a `struct exchange`. */
#pragma once

#include "src/config/settings.h"
#include "src/io/reason.h"
#include "src/io/worker.h"
#include "src/services/mqtt/library.h"
#include "src/services/mqtt/outbox.h"

#include <pthread.h>

enum {
    TOPIC_SIZE = 512,
    NODE_SIZE = 3 * MQTT_PREFIX_MAX + sizeof "_255",
    INBOX_MAX = 64,
    PAYLOAD_MAX = 1024 /* of what is received; a longer one is cut to one byte more */
};

/* A copy of the settings, since the thread may outlive them. Unused texts are empty. */
struct login {
    char host[256], prefix[TOPIC_SIZE], username[256], password[1024];
    char ca[PATH_MAX], certificate[PATH_MAX], key[PATH_MAX];
    char discovery_prefix[MQTT_PREFIX_MAX + 1], node_stem[NODE_SIZE];
    uint64_t identity;
    unsigned port;
    bool takes_commands;
};

struct exchange {
    struct workpiece piece;
    const struct mosquitto_library *library;
    struct login login;
    int to_thread, to_loop; /* eventfds */

    /* The thread's while a connection runs, and the loop's in between. */
    bool is_old_protocol; /* MQTT 3.1.1 in place of 5 */
    bool may_lack_protocol;
    bool lacks_retain, refused_retain; /* The second is what this connection has found. */
    uint64_t salt;                     /* Added to the identity, this gives the client ID. */
    char reason[REASON_SIZE];          /* why it ended */

    pthread_mutex_t lock; /* for the rest */
    bool is_up, is_dismissed;
    struct outbox outbox; /* empty unless it is up */
    struct link inbox;    /* of struct message */
    size_t inbox_length;
    uint64_t published;
};

/* A worker's job. It rings `to_loop` when it is up, and when something has been received. */
void connection_run(struct worker *worker, struct workpiece *piece);
