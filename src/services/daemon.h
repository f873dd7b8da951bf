/* The running gateway: the runtime, and the services that connect it to masters and operators. */
#pragma once

#include "src/io/sockets.h"
#include "src/runtime/runtime.h"
#include "src/services/status/history.h"

struct daemon;
struct poll;

/* A part of the daemon that follows the configuration. Starting and reloading are the same: every
 * service prepares, and then all commit or all abandon. */
struct service {
    /* Takes everything that can fail, and changes nothing. Logs why it fails. */
    bool (*prepare)(struct daemon *daemon, const struct settings *settings);
    /* Drops what was prepared, whether that was all, part or nothing. */
    void (*abandon)(struct daemon *daemon);
    /* The runtime now has the new settings; the old ones are still valid. */
    void (*commit)(struct daemon *daemon);
    /* Frees everything. It may never have started. */
    void (*stop)(struct daemon *daemon);
};

/* Where the settings come from, at the start and at each reload. */
struct settings_source {
    struct settings *(*load)(void *context, FILE *errors);
    void *context;
    void (*started)(void *context); /* may be NULL; called once it serves */
    const char *file;               /* the configuration's path, or NULL */
};

struct daemon {
    struct runtime runtime;
    struct settings_source source;
    struct sockets sockets;
    struct tap log_tap;

    struct write_log *write_log;
    struct reception *reception;
    struct listeners *listeners;
    struct control *control;
    struct http *http;
    const struct http_route *routes; /* what HTTP serves; the API sets them */
    struct api *api;
    struct setup *setup;
    struct polling *polling;
    struct mqtt *mqtt;
    void (*polled)(struct daemon *daemon, const struct poll *poll); /* or NULL; MQTT sets it */

    struct history history;
    struct changes *changes, *prepared_changes; /* Both are NULL before the first reload. */
    struct snapshot *shared_snapshot;           /* or NULL */
    uint64_t reloads, failed_reloads;
    bool last_reload_failed;
    uv_prepare_t pump;
    uv_signal_t signals[3];
    struct timer stop_timer, watchdog;
};

/* Reads the configuration again. Its errors and warnings go to the log, and to `problems` unless
 * that is NULL. Returns the status with which a start would have failed, or STATUS_OK. */
int daemon_reload(struct daemon *daemon, FILE *problems);

/* The same for settings that have been read already, which it takes over. */
int daemon_reload_with(struct daemon *daemon, struct settings *settings, FILE *problems);

/* Serves until SIGTERM or SIGINT. Returns the exit status. */
int daemon_run(struct settings_source source);
