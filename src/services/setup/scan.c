/* The console's scan is `mbgate scan`, as a child. It writes a line of JSON for each event, which
 * src/cli/scan/events.h lists. On a bus that is in use, it has its reads made for it. */
#include "src/base/log.h"
#include "src/io/terminals.h"
#include "src/services/setup/common.h"
#include "src/services/setup/relay.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define REAP_PAUSE_US (10 * MILLISECONDS)
enum {
    LINE_SIZE = 256 * 1024, /* It holds the result for 256 talkative devices. */
    MESSAGES_MAX = 300,
    WORDS_MAX = 16,
};

struct scan_job {
    struct watch watch;
    struct timer reaper;
    pid_t pid; /* This is 0 once the child has gone. */
    struct relay relay;
    bool is_cancelled;
    json_t *report; /* This is what GET answers, but for the state. */
    size_t length;
    char line[LINE_SIZE];
};

static void add_message(struct scan_job *job, const char *text)
{
    json_t *messages = json_object_get(job->report, "messages");
    if (*text && json_array_size(messages) < MESSAGES_MAX)
        json_array_append_new(messages, json_printable(text));
}

static void on_relayed(struct relay *relay)
{
    struct scan_job *job = CONTAINER_OF(relay, struct scan_job, relay);
    send(job->watch.fd, &relay->reply, sizeof relay->reply, MSG_NOSIGNAL | MSG_DONTWAIT);
}

static void relay_read(struct scan_job *job, json_t *bytes)
{
    struct pdu request = {0};
    for (size_t i = 1; i < json_array_size(bytes) && i <= PDU_MAX; i++)
        request.bytes[request.length++] = (uint8_t)json_integer_value(json_array_get(bytes, i));
    if (request.length == 0 ||
        !relay_ask(&job->relay, (uint8_t)json_integer_value(json_array_get(bytes, 0)), &request))
        shutdown(job->watch.fd, SHUT_WR);
}

static void take_line(struct scan_job *job, const char *line)
{
    json_t *event = json_loads(line, 0, NULL);
    const char *configuration = json_string_value(json_object_get(event, "configuration"));
    if (!json_is_object(event))
        add_message(job, line);
    else if (json_object_get(event, "read"))
        relay_read(job, json_object_get(event, "read"));
    else
        json_object_update(job->report, event);
    if (configuration)
        json_object_set_new(job->report, "sections", text_sections_json(configuration));
    json_decref(event);
}

static void reap(struct timer *timer)
{
    struct scan_job *job = CONTAINER_OF(timer, struct scan_job, reaper);
    if (waitpid(job->pid, NULL, WNOHANG) == 0)
        timer_set(timer, clock_now() + REAP_PAUSE_US);
    else
        job->pid = 0;
}

static void on_readable(struct watch *watch, int events)
{
    (void)events;
    struct scan_job *job = CONTAINER_OF(watch, struct scan_job, watch);
    ssize_t count = recv(watch->fd, job->line + job->length, LINE_SIZE - job->length, MSG_DONTWAIT);
    if (count < 0 && errno == EAGAIN)
        return;
    if (count <= 0) {
        relay_close(&job->relay);
        watch_close(watch);
        reap(&job->reaper);
        return;
    }
    job->length += (size_t)count;
    for (char *end; (end = memchr(job->line, '\n', job->length));) {
        *end = '\0';
        take_line(job, job->line);
        job->length -= (size_t)(end + 1 - job->line);
        memmove(job->line, end + 1, job->length);
    }
}

/* The child gets no real-time priority, and none of the gateway's ways with signals. */
static int spawn(pid_t *pid, int fd, char *const *words)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;
    posix_spawn_file_actions_init(&actions);
    for (int standard = STDIN_FILENO; standard <= STDERR_FILENO; standard++)
        posix_spawn_file_actions_adddup2(&actions, fd, standard);
    posix_spawnattr_init(&attributes);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setschedpolicy(&attributes, SCHED_OTHER);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSCHEDULER);
    int error = posix_spawn(pid, "/proc/self/exe", &actions, &attributes, words, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

/* Returns an error number, or 0. */
static int start(struct setup *setup, char *const *words, json_t *target)
{
    struct loop *loop = &setup->daemon->runtime.loop;
    int ends[2];
    scan_job_free(setup);
    struct scan_job *job = setup->scan = calloc(1, sizeof *job);
    if (!job)
        return ENOMEM;
    timer_init(&job->reaper, loop, reap);
    job->report = json_pack("{sO s[] s[] s[] s[]}", "target", target, "messages", "devices",
                            "sections", "known");
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return errno;
    int error = watch_open(&job->watch, loop, ends[0], on_readable)
                    ? spawn(&job->pid, ends[1], words)
                    : ENOMEM;
    close(ends[1]);
    if (error == 0)
        watch_set(&job->watch, WATCH_READ);
    return error;
}

void scan_job_free(struct setup *setup)
{
    struct scan_job *job = setup->scan;
    if (!job)
        return;
    if (job->pid > 0)
        kill(job->pid, SIGTERM);
    relay_close(&job->relay);
    watch_close(&job->watch);
    timer_set(&job->reaper, NEVER);
    json_decref(job->report);
    free(job);
    setup->scan = NULL;
}

static void cancel(struct scan_job *job)
{
    if (job->pid > 0)
        kill(job->pid, job->is_cancelled ? SIGKILL : SIGINT);
    job->is_cancelled |= job->pid > 0;
}

void scan_job_leave_bus(struct setup *setup)
{
    struct scan_job *job = setup->scan;
    if (!job || !job->relay.bus)
        return;
    relay_close(&job->relay);
    add_message(job, "the configuration was reloaded, so the scan ends here");
    shutdown(job->watch.fd, SHUT_WR);
    job->is_cancelled = true;
}

static bool is_same_device(const char *a, const char *b)
{
    struct stat x, y;
    return a && b && stat(a, &x) == 0 && stat(b, &y) == 0 && x.st_rdev == y.st_rdev;
}

/* A host is given with or without its port. */
static bool connects_to(const struct port_settings *port, const char *host, bool is_stick)
{
    bool connects = port->transport != TRANSPORT_SERIAL && port->transport != TRANSPORT_DIAL_IN;
    for (size_t i = 0; host && connects && i <= port->standby_count; i++) {
        const struct endpoint *endpoint = port_endpoint(port, i);
        char place[ENDPOINT_TEXT_SIZE];
        endpoint_format(endpoint, place, sizeof place);
        if (strcasecmp(place, host) == 0 ||
            (strcasecmp(endpoint->host, host) == 0 && endpoint->port == (is_stick ? 8899 : 502)))
            return true;
    }
    return false;
}

/* Returns the index of the running bus that the target names, or that has its port; or NONE. */
static int bus_of(const struct settings *settings, json_t *target)
{
    const char *name = json_string_value(json_object_get(target, "bus"));
    const char *protocol = json_string_value(json_object_get(target, "protocol"));
    for (size_t i = 0; i < settings->gateway.bus_count; i++)
        if ((name && strcmp(name, settings->gateway.buses[i].name) == 0) ||
            is_same_device(settings->buses[i].serial.device,
                           json_string_value(json_object_get(target, "device"))) ||
            connects_to(&settings->buses[i], json_string_value(json_object_get(target, "host")),
                        protocol && strcmp(protocol, "solarman") == 0))
            return (int)i;
    return NONE;
}

/* Returns what is wrong with the target, or NULL. On a bus in use, only `slaves` counts. */
static const char *make_words(struct arena *arena, json_t *target, bool is_relayed, char **words)
{
    static const char *const options[] = {"slaves", "device",   "host",      "baud",
                                          "format", "protocol", "direction", "bus"};
    const char *key;
    json_t *value;
    json_object_foreach (target, key, value) {
        size_t i = 0;
        while (i < COUNT_OF(options) && strcmp(options[i], key) != 0)
            i++;
        if (i == COUNT_OF(options) || !json_is_string(value))
            return "a scan takes texts for bus, device or host, and for slaves, baud, format, "
                   "protocol and direction";
        if (i == 0 || (!is_relayed && strcmp(key, "bus") != 0))
            *words++ = arena_format(arena, "--%s=%s", key, json_string_value(value));
    }
    return NULL;
}

/* Nobody asks a device that only an earlier scan has found, so it may have gone since. */
static bool is_known(const struct bus *bus, unsigned address)
{
    return bus_device(bus, (uint8_t)address) && bus_has_heard(bus, (uint8_t)address);
}

/* Devices that are known to answer are left alone, and so is the broadcast. So is a device's
 * reply_address: while a reply was owed from there, that device's replies would all be in doubt. */
static char *list_spared(struct arena *arena, const struct bus *bus,
                         const struct bus_config *config)
{
    char *list = arena_format(arena, "--on-bus=0");
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device_config *device = config->devices[address];
        if (is_known(bus, address))
            list = arena_format(arena, "%s,%u", list, address);
        if (device && device->has_reply_address && device->reply_address != address)
            list = arena_format(arena, "%s,%u", list, device->reply_address);
    }
    return list;
}

static void begin(struct setup *setup, struct http_request *request, json_t *target,
                  struct arena *arena)
{
    struct runtime *runtime = &setup->daemon->runtime;
    const char *device = json_string_value(json_object_get(target, "device"));
    int index = bus_of(runtime->settings, target), error;
    struct bus *bus = index == NONE ? NULL : gateway_bus(runtime->gateway, (size_t)index);
    const struct bus_config *config = bus ? &runtime->settings->gateway.buses[index] : NULL;
    char *words[WORDS_MAX] = {"mbgate", "scan", "--events",
                              bus ? list_spared(arena, bus, config) : "--json"};
    const char *mistake = make_words(arena, target, bus, words + 4);
    if (mistake || (!bus && !device && !json_object_get(target, "host"))) {
        http_answer_error(request, MHD_HTTP_BAD_REQUEST, "%s",
                          mistake ? mistake : "name a device, a host, or a bus that is running");
    } else if (!bus && device && !path_is_terminal(device)) {
        http_answer_error(request, MHD_HTTP_FORBIDDEN,
                          "%s is no serial port, or it is not plugged in", device);
    } else if (bus && (config->listens || bus_port_state(bus) == PORT_DOWN)) {
        http_answer_error(request, MHD_HTTP_CONFLICT,
                          "bus %s has this port, and is down or only listens", config->name);
    } else if ((error = start(setup, words, target)) != 0) {
        scan_job_free(setup);
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE, "cannot start the scan: %s",
                          strerror(error));
    } else {
        if (bus) {
            relay_open(&setup->scan->relay, runtime, bus, on_relayed);
            for (unsigned address = 0; address < UNIT_COUNT; address++)
                if (is_known(bus, address))
                    json_array_append_new(json_object_get(setup->scan->report, "known"),
                                          json_integer(address));
            json_object_set_new(setup->scan->report, "bus", json_printable(config->name));
        }
        log_info("http: %s starts a scan", request->peer.name);
        setup_get_scan(request);
    }
}

void setup_start_scan(struct http_request *request)
{
    struct setup *setup = setup_of(request);
    if (!setup)
        return;
    struct arena arena = {0};
    json_t *target = request->body_length <= HTTP_BODY_MAX
                         ? json_loads(request->body, JSON_REJECT_DUPLICATES, NULL)
                         : NULL;
    if (setup->scan && setup->scan->pid > 0)
        http_answer_error(request, MHD_HTTP_CONFLICT, "another scan is under way");
    else
        begin(setup, request, target, &arena);
    json_decref(target);
    arena_free(&arena);
}

void setup_get_scan(struct http_request *request)
{
    struct setup *setup = setup_of(request);
    if (!setup)
        return;
    const struct scan_job *job = setup->scan;
    json_t *report = job ? json_copy(job->report) : json_object();
    json_object_del(report, "configuration");
    json_object_set_new(report, "state",
                        json_string(!job                ? "none"
                                    : job->pid > 0      ? "running"
                                    : job->is_cancelled ? "cancelled"
                                                        : "done"));
    http_answer_json(request, MHD_HTTP_OK, report);
}

void setup_cancel_scan(struct http_request *request)
{
    if (request->daemon->setup && request->daemon->setup->scan)
        cancel(request->daemon->setup->scan);
    setup_get_scan(request);
}
