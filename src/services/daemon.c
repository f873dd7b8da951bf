#include "src/services/daemon.h"

#include "src/base/exit_status.h"
#include "src/services/control/control.h"
#include "src/services/listen/listener.h"
#include "src/services/mqtt/mqtt.h"
#include "src/services/polling.h"
#include "src/services/reception.h"
#include "src/services/status/changes.h"
#include "src/services/status/snapshot.h"
#include "src/services/status/traffic.h"
#include "src/services/systemd.h"
#include "src/services/write_log.h"
#if MBGATE_HTTP
#include "src/services/api/api.h"
#include "src/services/setup/setup.h"
#endif

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* At a stop, a transaction on the wire gets this long to finish. */
#define STOP_GRACE_US (2 * SECONDS)

static const struct service *const services[] = {
    &changes_service,   /* what a reload changes, for the status */
    &write_log_service, /* log_writes */
    &reception_service, /* [bus] with bind */
    &polling_service,   /* poll and map; before the masters that may ask for them */
    &listener_service,  /* [listen] */
    &control_service,   /* control */
#if MBGATE_HTTP
    &http_service,  /* [http] */
    &api_service,   /* its masters, which stop before it does */
    &setup_service, /* setup_token_file */
#endif
#if MBGATE_MQTT
    &mqtt_service, /* [mqtt] */
#endif
};

static void log_fault(struct tap *tap, const struct fault *fault)
{
    struct daemon *daemon = CONTAINER_OF(tap, struct daemon, log_tap);
    char text[FAULT_TEXT_MAX];
    fault_describe(fault, text);
    history_add(&daemon->history, fault->kind, text, clock_now());
    if (fault->kind != FAULT_PORT_LOST) /* the port has said so itself */
        log_write(fault_is_warning(fault->kind) ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "%s", text);
}

static void log_trace(struct tap *tap, const struct trace *trace)
{
    (void)tap;
    if (!log_enabled(LOG_LEVEL_DEBUG))
        return;
    struct traffic traffic;
    char text[TRAFFIC_TEXT_MAX];
    traffic_keep(&traffic, trace);
    traffic_describe(&traffic, text);
    log_debug("%s", text);
}

/* Runs before the loop sleeps. */
static void pump(uv_prepare_t *handle)
{
    struct runtime *runtime = handle->data;
    runtime_pump(runtime);
    if (runtime_has_stopped(runtime))
        uv_stop(&runtime->loop.uv);
}

/* Takes over `settings`. All of it comes into force, or none. */
static bool apply(struct daemon *daemon, struct settings *settings)
{
    struct runtime *runtime = &daemon->runtime;
    struct settings *former = runtime->settings;
    bool prepared = runtime_prepare(runtime, settings);
    for (size_t i = 0; i < COUNT_OF(services) && prepared; i++)
        prepared = services[i]->prepare(daemon, settings);
    if (!prepared || !runtime_commit(runtime, settings)) {
        runtime_abandon(runtime);
        for (size_t i = 0; i < COUNT_OF(services); i++)
            services[i]->abandon(daemon);
        sockets_roll_back(&daemon->sockets);
        settings_free(settings);
        return false;
    }

    log_set_level(settings->log_level);
    for (size_t i = 0; i < COUNT_OF(services); i++)
        services[i]->commit(daemon);
    sockets_commit(&daemon->sockets);
    settings_free(former);
    return true;
}

/* At a reload, errors in the configuration go to the log instead of stderr. */
static struct settings *load_again(struct daemon *daemon)
{
    char *text = NULL;
    size_t length = 0;
    FILE *errors = open_memstream(&text, &length);
    if (!errors)
        return NULL;
    struct settings *settings = daemon->source.load(daemon->source.context, errors);
    fclose(errors);
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));)
        if (line[0])
            log_write(settings ? LOG_LEVEL_WARNING : LOG_LEVEL_ERROR, "%s", line);
    free(text);
    return settings;
}

int daemon_reload(struct daemon *daemon, FILE *problems)
{
    log_copy_problems(problems);
    return daemon_reload_with(daemon, load_again(daemon), problems);
}

int daemon_reload_with(struct daemon *daemon, struct settings *settings, FILE *problems)
{
    systemd_notify_reloading();
    log_copy_problems(problems);
    int status = !settings                 ? STATUS_CONFIGURATION
                 : apply(daemon, settings) ? STATUS_OK
                                           : STATUS_FAILED;
    log_copy_problems(NULL);
    daemon->last_reload_failed = status != STATUS_OK;
    if (!daemon->last_reload_failed) {
        daemon->reloads++;
        log_info("configuration reloaded");
    } else {
        daemon->failed_reloads++;
        log_error("reload failed; the running configuration stays as it was");
    }
    systemd_notify("READY=1");
    return status;
}

static void on_stop_timer(struct timer *timer)
{
    uv_stop(&timer->loop->uv);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct daemon *daemon = handle->data;
    if (daemon->runtime.stopping)
        return;
    if (number == SIGHUP) {
        daemon_reload(daemon, NULL);
        return;
    }
    log_info("stopping");
    systemd_notify("STOPPING=1");
    runtime_begin_stop(&daemon->runtime);
    timer_set(&daemon->stop_timer, clock_now() + STOP_GRACE_US);
}

static void feed_watchdog(struct timer *timer)
{
    time_us period_us = systemd_watchdog_us();
    if (period_us == 0)
        return;
    systemd_notify("WATCHDOG=1");
    timer_set(timer, clock_now() + period_us / 2);
}

static void open_handles(struct daemon *daemon)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    signal(SIGPIPE, SIG_IGN);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        uv_signal_init(&daemon->runtime.loop.uv, &daemon->signals[i]);
        daemon->signals[i].data = daemon;
        uv_signal_start(&daemon->signals[i], on_signal, numbers[i]);
    }
    uv_prepare_init(&daemon->runtime.loop.uv, &daemon->pump);
    daemon->pump.data = &daemon->runtime;
    uv_prepare_start(&daemon->pump, pump);
    timer_init(&daemon->stop_timer, &daemon->runtime.loop, on_stop_timer);
    timer_init(&daemon->watchdog, &daemon->runtime.loop, feed_watchdog);
    sockets_init(&daemon->sockets, &daemon->runtime.loop);
    daemon->log_tap = (struct tap){.trace = log_trace, .fault = log_fault};
    list_init(&daemon->log_tap.in_runtime);
    list_append(&daemon->runtime.taps, &daemon->log_tap.in_runtime);
}

static void close_all(struct daemon *daemon)
{
    for (size_t i = COUNT_OF(services); i-- > 0;)
        services[i]->stop(daemon);
    sockets_commit(&daemon->sockets);
    snapshot_release(daemon->shared_snapshot);
    for (size_t i = 0; i < COUNT_OF(daemon->signals); i++)
        uv_close((uv_handle_t *)&daemon->signals[i], NULL);
    uv_close((uv_handle_t *)&daemon->pump, NULL);
}

int daemon_run(struct settings_source source)
{
    struct settings *settings = source.load(source.context, stderr);
    if (!settings)
        return STATUS_CONFIGURATION;
    struct daemon daemon = {.source = source};
    if (!runtime_open(&daemon.runtime)) {
        settings_free(settings);
        return STATUS_FAILED;
    }

    open_handles(&daemon);
    int status = STATUS_FAILED;
    if (apply(&daemon, settings)) {
        status = STATUS_OK;
        systemd_notify("READY=1");
        feed_watchdog(&daemon.watchdog);
        if (source.started)
            source.started(source.context);
        log_info("mbgate %s is ready", MBGATE_VERSION);
        uv_run(&daemon.runtime.loop.uv, UV_RUN_DEFAULT);
    }
    close_all(&daemon);
    if (!runtime_close(&daemon.runtime))
        _exit(status);
    return status;
}
