#include "src/services/mqtt/broker.h"

#include "gateway/base/append.h"
#include "src/services/mqtt/entity.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define WORKER_NAME "MQTT"
#define RETRY_MIN_US (500 * MILLISECONDS)
#define RETRY_MAX_US (8 * SECONDS)
#define OUSTED_WITHIN_US (RETRY_MAX_US + 2 * SECONDS)
#define SUCCESSION_STEP_US (20 * MILLISECONDS)
#define SUCCESSION_MAX_US (2 * SECONDS)
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

struct broker {
    struct exchange *exchange; /* the worker's to destroy */
    struct worker *worker;
    struct broker_client client;
    struct watch bell;
    struct timer retry;
    time_us started_at, up_at, retry_us;
    bool is_up;
    char place[ENDPOINT_TEXT_SIZE], reason[REASON_SIZE];
};

/* Returns what is wrong, or NULL. */
static const char *read_line(const char *path, char *line, size_t size)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, line, size - 1);
    const char *cause = length < 0 ? strerror(errno) : NULL;
    if (fd >= 0)
        close(fd);
    if (cause)
        return cause;
    if ((size_t)length == size - 1)
        return "it is too long";
    size_t first = strncmp(line, BYTE_ORDER_MARK, 3) == 0 ? 3 : 0;
    size_t end = strcspn(line, "\r\n");
    if (end + strspn(line + end, "\r\n") != (size_t)length)
        return "it must hold one line of UTF-8";
    memmove(line, line + first, end - first);
    memset(line + end - first, 0, size - (end - first));
    return end == first ? "it is empty" : NULL;
}

static bool copy_path(char to[PATH_MAX], const char *key, const char *path)
{
    if (path && access(path, R_OK) != 0) {
        log_error("mqtt: cannot use %s %s: %s", key, path, strerror(errno));
        return false;
    }
    snprintf(to, PATH_MAX, "%s", path ? path : "");
    return true;
}

/* The client ID comes from this. It stays the same from one connection and one run to the next, so
 * the broker ends a dead connection at once. Otherwise that one's will would come later, and say
 * "offline" of a gateway that is online. */
static uint64_t make_identity(const char *prefix, const char *config_path)
{
    char text[2 * PATH_MAX] = "", machine[64] = "", path[PATH_MAX];
    gethostname(text, HOST_NAME_MAX);
    read_line("/etc/machine-id", machine, sizeof machine);
    append_format(text, sizeof text, "/%s/%s/%s", machine, prefix,
                  config_path && realpath(config_path, path) ? path : "");
    return pdu_hash((const uint8_t *)text, strlen(text));
}

static bool fill_login(struct login *login, const struct mqtt_settings *settings,
                       const char *config_path)
{
    snprintf(login->host, sizeof login->host, "%s", settings->broker.host);
    snprintf(login->prefix, sizeof login->prefix, "%s", settings->prefix);
    snprintf(login->username, sizeof login->username, "%s",
             settings->username ? settings->username : "");
    login->port = settings->broker.port;
    login->takes_commands = settings->commands;
    login->identity = make_identity(settings->prefix, config_path);
    snprintf(login->discovery_prefix, sizeof login->discovery_prefix, "%s",
             settings->discovery ? settings->discovery_prefix : "");
    entity_node_stem(login->node_stem, settings->prefix);
    const char *path = settings->password_file;
    const char *cause = path ? read_line(path, login->password, sizeof login->password) : NULL;
    if (cause)
        log_error("mqtt: cannot use password_file %s: %s", path, cause);
    return !cause && copy_path(login->ca, "server_ca", settings->tls.ca) &&
           copy_path(login->certificate, "certificate", settings->tls.certificate) &&
           copy_path(login->key, "key", settings->tls.key);
}

/* Left to the thread's end, this would race with OpenSSL's clean-up at the program's exit. */
static void finish_exchange(struct workpiece *piece)
{
    const struct mosquitto_library *library = CONTAINER_OF(piece, struct exchange, piece)->library;
    if (library && library->end_thread)
        library->end_thread();
}

static void destroy_exchange(struct workpiece *piece)
{
    struct exchange *exchange = CONTAINER_OF(piece, struct exchange, piece);
    LIST_EACH (at, &exchange->inbox)
        free(CONTAINER_OF(at, struct message, in_queue));
    close(exchange->to_thread);
    close(exchange->to_loop);
    pthread_mutex_destroy(&exchange->lock);
    free(exchange);
}

static struct exchange *create_exchange(void)
{
    struct exchange *exchange = calloc(1, sizeof *exchange);
    if (!exchange)
        return NULL;
    exchange->piece = (struct workpiece){
        .name = WORKER_NAME, .finish = finish_exchange, .destroy = destroy_exchange};
    exchange->to_thread = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    exchange->to_loop = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    pthread_mutex_init(&exchange->lock, NULL);
    outbox_init(&exchange->outbox);
    list_init(&exchange->inbox);
    if (exchange->to_thread >= 0 && exchange->to_loop >= 0)
        return exchange;
    destroy_exchange(&exchange->piece);
    return NULL;
}

static void take_news(struct broker *broker)
{
    struct exchange *exchange = broker->exchange;
    struct link received;
    list_init(&received);
    pthread_mutex_lock(&exchange->lock);
    bool came_up = exchange->is_up && !broker->is_up;
    LIST_EACH (at, &exchange->inbox)
        list_append(&received, at);
    exchange->inbox_length = 0;
    pthread_mutex_unlock(&exchange->lock);

    if (came_up) {
        log_info("mqtt: connected to %s", broker->place);
        broker->is_up = true;
        broker->up_at = clock_now();
        *broker->reason = '\0';
        broker->client.connected(broker->client.context);
    }
    LIST_EACH (at, &received) {
        struct message *message = CONTAINER_OF(at, struct message, in_queue);
        if (message->kind == MESSAGE_WARNING)
            log_warning("mqtt: %s %s", broker->place, message->payload);
        else
            broker->client.received(broker->client.context, message, !exchange->is_old_protocol);
        free(message);
    }
    broker_flush(broker); /* which also tells the thread that the inbox has room */
}

static void on_bell(struct watch *watch, int events)
{
    (void)events;
    eventfd_t rings;
    if (eventfd_read(watch->fd, &rings) == 0)
        take_news(CONTAINER_OF(watch, struct broker, bell));
}

/* MQTT 5 with a retained will is tried first. If the broker lacks either, the next try follows at
 * once, without it. */
static void on_connection_ended(void *owner)
{
    struct broker *broker = owner;
    struct exchange *exchange = broker->exchange;
    time_us now = clock_now();
    take_news(broker);
    exchange->is_old_protocol = exchange->may_lack_protocol && !exchange->is_old_protocol;
    exchange->lacks_retain = exchange->refused_retain && !exchange->lacks_retain;
    bool falls_back = exchange->is_old_protocol || exchange->lacks_retain;
    if (broker->is_up && now - broker->up_at > RETRY_MAX_US)
        broker->retry_us = RETRY_MIN_US;
    /* Clones of one machine have one identity, and would oust each other for ever. */
    if (broker->is_up && now - broker->up_at < OUSTED_WITHIN_US)
        exchange->salt = (uint64_t)clock_wall_us(now) ^ (uint64_t)now << 32;
    if (!falls_back && strcmp(broker->reason, exchange->reason) != 0) {
        log_warning("mqtt: %s %s: %s", broker->is_up ? "lost" : "cannot connect to", broker->place,
                    exchange->reason);
        memcpy(broker->reason, exchange->reason, REASON_SIZE);
    }
    broker->is_up = false;
    timer_set(&broker->retry, falls_back ? now : now + broker->retry_us);
    if (!falls_back)
        broker->retry_us = time_min(2 * broker->retry_us, RETRY_MAX_US);
}

/* After a reload, the former connection's "offline" must come before this one's "online". */
static void on_retry(struct timer *timer)
{
    struct broker *broker = CONTAINER_OF(timer, struct broker, retry);
    time_us now = clock_now();
    if (now - broker->started_at < SUCCESSION_MAX_US &&
        workers_are_leaving(timer->loop, WORKER_NAME, NEVER))
        timer_set(timer, now + SUCCESSION_STEP_US);
    else
        worker_run(broker->worker, connection_run);
}

static bool open_parts(struct broker *broker, struct loop *loop)
{
    broker->exchange = create_exchange();
    if (!broker->exchange || !watch_borrow(&broker->bell, loop, broker->exchange->to_loop, on_bell))
        return false;
    watch_set(&broker->bell, WATCH_READ);
    broker->worker = worker_create(loop, &broker->exchange->piece, on_connection_ended, broker);
    return broker->worker != NULL;
}

struct broker *broker_create(struct loop *loop, const struct mqtt_settings *settings,
                             const char *config_path, struct broker_client client)
{
    struct broker *broker = malloc(sizeof *broker);
    if (broker) {
        *broker = (struct broker){.client = client, .retry_us = RETRY_MIN_US};
        endpoint_format(&settings->broker, broker->place, sizeof broker->place);
        timer_init(&broker->retry, loop, on_retry);
    }
    if (!broker || !open_parts(broker, loop))
        log_error("mqtt: out of memory, descriptors or threads");
    else if (fill_login(&broker->exchange->login, settings, config_path) &&
             (broker->exchange->library = library_load()))
        return broker;
    broker_destroy(broker);
    return NULL;
}

bool broker_equals(const struct broker *a, const struct broker *b)
{
    /* Both were zeroed before they were filled in. NOLINTNEXTLINE */
    return memcmp(&a->exchange->login, &b->exchange->login, sizeof(struct login)) == 0;
}

void broker_start(struct broker *broker)
{
    broker->started_at = clock_now();
    timer_set(&broker->retry, broker->started_at);
}

void broker_destroy(struct broker *broker)
{
    if (!broker)
        return;
    struct exchange *exchange = broker->exchange;
    timer_set(&broker->retry, NEVER);
    if (watch_is_open(&broker->bell))
        watch_give_back(&broker->bell);
    if (broker->worker) {
        pthread_mutex_lock(&exchange->lock);
        exchange->is_dismissed = true;
        pthread_mutex_unlock(&exchange->lock);
        broker_flush(broker);
        worker_dismiss(broker->worker);
    } else if (exchange) {
        destroy_exchange(&exchange->piece);
    }
    free(broker);
}

static void post(struct broker *broker, enum message_kind kind, const char *topic, uint64_t series,
                 const char *payload, time_us expires_at)
{
    struct exchange *exchange = broker->exchange;
    struct message *message =
        broker->is_up ? message_create(kind, topic, payload, strlen(payload)) : NULL;
    if (!message)
        return;
    message->key += series;
    message->expires_at = expires_at;
    pthread_mutex_lock(&exchange->lock);
    if (exchange->is_up)
        outbox_put(&exchange->outbox, message);
    else
        free(message);
    pthread_mutex_unlock(&exchange->lock);
}

void broker_post(struct broker *broker, enum message_kind kind, const char *topic,
                 const char *payload, time_us expires_at)
{
    post(broker, kind, topic, 0, payload, expires_at);
}

void broker_post_in_series(struct broker *broker, const char *topic, uint64_t series,
                           const char *payload, time_us expires_at)
{
    post(broker, MESSAGE_VALUE, topic, series, payload, expires_at);
}

bool broker_is_up(const struct broker *broker)
{
    return broker->is_up;
}

void broker_flush(struct broker *broker)
{
    eventfd_write(broker->exchange->to_thread, 1);
}

struct broker_stats broker_stats(struct broker *broker)
{
    struct exchange *exchange = broker->exchange;
    pthread_mutex_lock(&exchange->lock);
    struct broker_stats stats = {
        .is_up = broker->is_up,
        .reason = broker->reason,
        .waiting = exchange->outbox.length,
        .retained_waiting = exchange->outbox.retained,
        .published = exchange->published,
        .dropped = exchange->outbox.dropped,
        .expired = exchange->outbox.expired,
    };
    pthread_mutex_unlock(&exchange->lock);
    return stats;
}
