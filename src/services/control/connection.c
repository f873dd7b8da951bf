/* One client of the control socket. Its text is made only as fast as it reads, a little in each
 * turn of the loop. */
#include "src/base/exit_status.h"
#include "src/base/printable.h"
#include "src/ini/source.h"
#include "src/services/control/control.h"
#include "src/services/status/report.h"
#include "src/services/status/traffic.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REQUEST_DEADLINE_US (10 * SECONDS)
#define STATUS_DEADLINE_US (30 * SECONDS)
enum {
    CONNECTIONS_MAX = 16,
    REQUEST_MAX = 512,
    MONITOR_TRACES = 512,
    TRACE_LINE_MAX = 4096,
    OUTPUT_SIZE = 2 * TRACE_LINE_MAX,
};

/* The traces that a monitor has not read yet. After an overflow, new ones are dropped until it has
 * read the rest, so the notice of the loss stands where the gap is. */
struct monitor {
    char bus[NAME_SIZE]; /* or empty for all */
    int unit;            /* or NONE */
    size_t first, count;
    uint64_t lost;
    struct traffic traces[MONITOR_TRACES];
};

struct control_connection {
    struct control_connections *connections;
    struct link in_connections;
    struct watch watch;
    struct timer deadline;
    struct tap tap;
    bool has_asked;
    struct report *report;   /* for "status" */
    struct monitor *monitor; /* for "monitor" */
    char *outcome;           /* for "reload": the whole answer */
    size_t outcome_length, outcome_taken;
    size_t request_length, output_length, output_sent;
    char request[REQUEST_MAX], output[OUTPUT_SIZE];
};

static void close_connection(struct control_connection *connection)
{
    connection->connections->count--;
    list_remove(&connection->in_connections);
    list_remove(&connection->tap.in_runtime);
    timer_set(&connection->deadline, NEVER);
    watch_close(&connection->watch);
    report_close(connection->report);
    free(connection->monitor);
    free(connection->outcome);
    free(connection);
}

/* Takes over `json`. Needs room for TRACE_LINE_MAX bytes. */
static bool put_line(struct control_connection *connection, json_t *json)
{
    char *at = connection->output + connection->output_length;
    size_t length = json ? json_dumpb(json, at, TRACE_LINE_MAX - 1, JSON_COMPACT) : 0;
    json_decref(json);
    if (length == 0 || length >= TRACE_LINE_MAX)
        return false;
    at[length] = '\n';
    connection->output_length += length + 1;
    return true;
}

static void on_trace(struct tap *tap, const struct trace *trace)
{
    struct control_connection *connection = CONTAINER_OF(tap, struct control_connection, tap);
    struct monitor *monitor = connection->monitor;
    if ((monitor->bus[0] && strcasecmp(monitor->bus, trace_origin(trace).bus_name) != 0) ||
        (monitor->unit != NONE && !trace_concerns_unit(trace, (uint8_t)monitor->unit)))
        return;
    if (monitor->lost > 0 || monitor->count == MONITOR_TRACES)
        monitor->lost++;
    else
        traffic_keep(&monitor->traces[(monitor->first + monitor->count++) % MONITOR_TRACES], trace);
    watch_set(&connection->watch, WATCH_WRITE);
}

static void put_traces(struct control_connection *connection)
{
    struct monitor *monitor = connection->monitor;
    while (monitor->count > 0 && connection->output_length <= OUTPUT_SIZE - TRACE_LINE_MAX) {
        monitor->lost += !put_line(connection, traffic_json(&monitor->traces[monitor->first]));
        monitor->first = (monitor->first + 1) % MONITOR_TRACES;
        monitor->count--;
    }
    if (connection->output_length == 0 && monitor->lost > 0 &&
        put_line(connection, json_pack("{sI}", "lost", (json_int_t)monitor->lost)))
        monitor->lost = 0;
}

static bool has_bus(const struct gateway_config *config, const char *name)
{
    for (size_t i = 0; i < config->bus_count; i++)
        if (strcasecmp(config->buses[i].name, name) == 0)
            return true;
    return false;
}

static bool may_reach_a_bus(const struct gateway_config *config, json_int_t unit)
{
    if (unit < 0 || unit >= UNIT_COUNT)
        return false;
    for (size_t i = 0; i < config->listener_count; i++)
        if (config->listeners[i].bus != NONE || config->listeners[i].default_unit != NONE)
            return true;
    return config->units[unit].bus != NONE;
}

static json_t *refusal(const char *text)
{
    return json_pack("{ss sb}", "error", text, "usage", true);
}

/* Returns the first line of the answer. */
static json_t *start_monitor(struct control_connection *connection, const char *bus,
                             json_int_t unit)
{
    struct daemon *daemon = connection->connections->daemon;
    if (bus && !has_bus(&daemon->runtime.settings->gateway, bus))
        return refusal("there is no bus of that name; \"mbgate status\" lists them");
    if (unit != NONE && !may_reach_a_bus(&daemon->runtime.settings->gateway, unit))
        return refusal("that unit ID leads to no bus; \"mbgate check\" prints the unit map");
    connection->monitor = calloc(1, sizeof *connection->monitor);
    if (!connection->monitor)
        return NULL;
    printable_copy(connection->monitor->bus, NAME_SIZE, bus);
    connection->monitor->unit = (int)unit;
    list_append(&daemon->runtime.taps, &connection->tap.in_runtime);
    timer_set(&connection->deadline, NEVER);
    return json_pack("{sb}", "monitoring", true);
}

#define RELOAD_REFUSAL "only root and the gateway's own user may reload it; use sudo"

static bool may_reload(const struct control_connection *connection)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return getsockopt(connection->watch.fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == geteuid());
}

/* Cuts up `problems`, which has a message on each line. */
static json_t *outcome_json(int status, const char *path, char *problems)
{
    char file[LOG_LINE_MAX];
    printable_copy(file, sizeof file, path);
    json_t *messages = json_array();
    for (const char *line; (line = strsep(&problems, "\n"));)
        if (line[0])
            json_array_append_new(messages, json_string(line));
    return json_pack("{sb sb ss so}", "reloaded", status == STATUS_OK, "valid",
                     status != STATUS_CONFIGURATION, "file", file, "messages", messages);
}

static void reload(struct control_connection *connection)
{
    struct daemon *daemon = connection->connections->daemon;
    char *problems = NULL;
    size_t length = 0;
    FILE *out = NULL;
    const char *obstacle = !may_reload(connection)    ? RELOAD_REFUSAL
                           : daemon->runtime.stopping ? "the gateway is stopping"
                           : !(out = open_memstream(&problems, &length))
                               ? "the gateway is out of memory"
                               : NULL;
    if (obstacle) {
        put_line(connection, json_pack("{ss}", "error", obstacle));
        return;
    }
    connection->connections->reloading = connection;
    int status = daemon_reload(daemon, out);
    connection->connections->reloading = NULL;
    fclose(out);

    json_t *outcome = outcome_json(status, daemon->source.file, problems);
    if ((connection->outcome = json_dumps(outcome, JSON_COMPACT))) {
        connection->outcome_length = strlen(connection->outcome) + 1;
        connection->outcome[connection->outcome_length - 1] = '\n'; /* in place of the zero */
    }
    json_decref(outcome);
    free(problems);
    timer_set(&connection->deadline, clock_now() + STATUS_DEADLINE_US);
}

static json_t *file_json(const struct control_connection *connection)
{
    const char *file = connection->connections->daemon->source.file;
    struct arena arena = {0};
    json_t *json =
        may_reload(connection)
            ? json_pack("{ss}", "file",
                        file ? source_path(&(struct source){.arena = &arena, .name = ""}, file)
                             : "")
            : json_pack("{ss}", "error", RELOAD_REFUSAL);
    arena_free(&arena);
    return json ? json : refusal("the name of the gateway's file is not UTF-8");
}

static void put_outcome(struct control_connection *connection)
{
    size_t left = connection->outcome_length - connection->outcome_taken;
    connection->output_length = left < OUTPUT_SIZE ? left : OUTPUT_SIZE;
    memcpy(connection->output, connection->outcome + connection->outcome_taken,
           connection->output_length);
    connection->outcome_taken += connection->output_length;
}

static void start_answer(struct control_connection *connection)
{
    const char *command = "", *bus = NULL;
    json_int_t unit = NONE;
    json_t *request = json_loadb(connection->request, connection->request_length, 0, NULL);
    if (json_unpack(request, "{ss s?s s?I}", "command", &command, "bus", &bus, "unit", &unit) != 0)
        command = "";
    connection->has_asked = true;
    timer_set(&connection->deadline, clock_now() + STATUS_DEADLINE_US);
    watch_set(&connection->watch, WATCH_WRITE);
    if (strcmp(command, "status") == 0)
        connection->report = report_open(connection->connections->daemon, &report_status);
    else if (strcmp(command, "monitor") == 0)
        put_line(connection, start_monitor(connection, bus, unit));
    else if (strcmp(command, "reload") == 0)
        reload(connection);
    else if (strcmp(command, "file") == 0)
        put_line(connection, file_json(connection));
    else
        put_line(connection, refusal("the gateway does not understand this request"));
    json_decref(request);
}

/* These two return false once the connection is over. */
static bool receive(struct control_connection *connection)
{
    char *at = connection->request + connection->request_length;
    ssize_t count = read(connection->watch.fd, at, REQUEST_MAX - connection->request_length);
    if (count <= 0)
        return count < 0 && errno == EAGAIN;
    connection->request_length += (size_t)count;
    if (memchr(at, '\n', (size_t)count) || connection->request_length == REQUEST_MAX)
        start_answer(connection);
    return true;
}

static bool transmit(struct control_connection *connection)
{
    if (connection->output_sent == connection->output_length) {
        connection->output_sent = connection->output_length = 0;
        if (connection->monitor) {
            put_traces(connection);
        } else if (connection->outcome) {
            put_outcome(connection);
        } else if (connection->report) {
            ssize_t count = report_read(connection->report, connection->output, OUTPUT_SIZE);
            connection->output_length = count > 0 ? (size_t)count : 0;
        }
    }
    if (connection->output_length == 0) {
        watch_set(&connection->watch, WATCH_READ); /* to see a monitor leave */
        return connection->monitor != NULL;
    }
    ssize_t count = write(connection->watch.fd, connection->output + connection->output_sent,
                          connection->output_length - connection->output_sent);
    connection->output_sent += count > 0 ? (size_t)count : 0;
    return count >= 0 || errno == EAGAIN;
}

static void on_ready(struct watch *watch, int events)
{
    struct control_connection *connection = CONTAINER_OF(watch, struct control_connection, watch);
    bool goes_on = !(events & WATCH_ERROR) &&
                   (connection->has_asked ? (events & WATCH_WRITE) && transmit(connection)
                                          : receive(connection));
    if (!goes_on)
        close_connection(connection);
}

static void on_deadline(struct timer *timer)
{
    close_connection(CONTAINER_OF(timer, struct control_connection, deadline));
}

void control_connection_open(struct control_connections *connections, int fd)
{
    static const char full[] = "{\"error\":\"the control socket has too many clients\"}\n";
    struct loop *loop = &connections->daemon->runtime.loop;
    struct control_connection *connection =
        connections->count < CONNECTIONS_MAX ? calloc(1, sizeof *connection) : NULL;
    if (!connection) {
        send(fd, full, strlen(full), 0);
        close(fd);
        return;
    }
    if (!watch_open(&connection->watch, loop, fd, on_ready)) {
        free(connection);
        return;
    }
    connection->connections = connections;
    connection->tap.trace = on_trace;
    list_init(&connection->tap.in_runtime);
    list_init(&connection->in_connections);
    list_append(&connections->all, &connection->in_connections);
    connections->count++;
    timer_init(&connection->deadline, loop, on_deadline);
    timer_set(&connection->deadline, clock_now() + REQUEST_DEADLINE_US);
    watch_set(&connection->watch, WATCH_READ);
}

void control_connections_close(struct control_connections *connections)
{
    LIST_EACH (at, &connections->all) {
        struct control_connection *connection =
            CONTAINER_OF(at, struct control_connection, in_connections);
        if (connection != connections->reloading)
            close_connection(connection);
    }
}
