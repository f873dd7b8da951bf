#include "src/services/http/server.h"
#include "src/services/http/guesses.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REQUEST_DEADLINE_US (10 * SECONDS) /* from connecting, or from the previous answer */
#define SENDING_DEADLINE_US (30 * SECONDS)
#define TURN_US 300 /* no new piece of work starts later than this in a turn */
#define REST_MAX_US (20 * MILLISECONDS)
enum {
    CONNECTIONS_MAX = 72,
    /* A connection that was cut off keeps its memory until the next turn. */
    CLOSING_MAX = 32,
    CONNECTION_MEMORY = 16 * 1024, /* which bounds a request's headers */
    REST_PER_WORK = 2,
};

struct http_server {
    struct daemon *daemon;
    const struct guard *guard;
    struct guesses guesses;
    struct MHD_Daemon *mhd;
    struct watch watch;
    struct timer timer;
    bool resting, has_work;
    time_us turn_ends_at;
    struct link exchanges; /* the one that has waited longest for a request first */
    struct link waiting;   /* for a turn */
    size_t count;          /* of those that are not cut off */

    /* A TLS handshake takes milliseconds, so only one new connection is let in on each turn. */
    bool has_tls;
    size_t newcomer_count;
    struct newcomer {
        int fd;
        union address from;
    } newcomers[CONNECTIONS_MAX];
};

static void want_turn(struct http_server *server)
{
    server->has_work = true;
    if (!server->resting)
        timer_set(&server->timer, clock_now());
}

static void suspend(struct exchange *exchange)
{
    exchange->suspended = true;
    MHD_suspend_connection(exchange->connection);
}

static void resume(struct exchange *exchange)
{
    list_remove(&exchange->in_waiting);
    if (!exchange->suspended)
        return;
    exchange->suspended = false;
    MHD_resume_connection(exchange->connection);
    want_turn(exchange->server);
}

bool exchange_take_turn(struct exchange *exchange)
{
    struct http_server *server = exchange->server;
    if (exchange->has_turn ||
        (list_empty(&server->waiting) && clock_now() < server->turn_ends_at)) {
        exchange->has_turn = false;
        return true;
    }
    list_append(&server->waiting, &exchange->in_waiting);
    suspend(exchange);
    return false;
}

/* If this fails, libmicrohttpd closes `fd` itself. */
static void let_in(struct http_server *server, int fd, const union address *from)
{
    MHD_add_connection(server->mhd, fd, &from->any, address_size(from));
}

static struct newcomer take_newcomer(struct http_server *server)
{
    struct newcomer first = server->newcomers[0];
    memmove(server->newcomers, server->newcomers + 1, --server->newcomer_count * sizeof first);
    return first;
}

static void take_turn(struct http_server *server)
{
    time_us began_at = clock_now();
    server->resting = true;
    server->turn_ends_at = began_at + TURN_US;
    if (!list_empty(&server->waiting)) {
        struct exchange *next = CONTAINER_OF(server->waiting.next, struct exchange, in_waiting);
        next->has_turn = true;
        resume(next);
    }
    if (server->newcomer_count > 0) {
        struct newcomer newcomer = take_newcomer(server);
        let_in(server, newcomer.fd, &newcomer.from);
    }
    server->has_work = server->newcomer_count > 0;
    MHD_run(server->mhd);

    /* libmicrohttpd is configured without timeouts, so if it asks for one it has work left. */
    MHD_UNSIGNED_LONG_LONG timeout_ms;
    if (MHD_get_timeout(server->mhd, &timeout_ms) == MHD_YES || !list_empty(&server->waiting))
        server->has_work = true;
    time_us now = clock_now();
    watch_set(&server->watch, 0);
    timer_set(&server->timer, now + time_min(REST_PER_WORK * (now - began_at), REST_MAX_US));
}

static void on_timer(struct timer *timer)
{
    struct http_server *server = CONTAINER_OF(timer, struct http_server, timer);
    server->resting = false;
    if (server->has_work)
        take_turn(server);
    else
        watch_set(&server->watch, WATCH_READ);
}

static void on_ready(struct watch *watch, int events)
{
    (void)events;
    take_turn(CONTAINER_OF(watch, struct http_server, watch));
}

/* libmicrohttpd has no call to close a connection, but does so when it finds the socket shut. */
static void cut_off(struct exchange *exchange)
{
    if (exchange->state == EXCHANGE_CUT_OFF)
        return;
    exchange->state = EXCHANGE_CUT_OFF;
    exchange->server->count--;
    shutdown(MHD_get_connection_info(exchange->connection, MHD_CONNECTION_INFO_CONNECTION_FD)
                 ->connect_fd,
             SHUT_RDWR);
    resume(exchange);
}

static void on_deadline(struct timer *timer)
{
    cut_off(CONTAINER_OF(timer, struct exchange, deadline));
}

static void on_pause_end(struct timer *timer)
{
    resume(CONTAINER_OF(timer, struct exchange, pause));
}

static void drop_body(struct exchange *exchange)
{
    if (exchange->request.body != exchange->small_body)
        free(exchange->request.body);
    exchange->request.body = exchange->small_body;
    exchange->request.body_length = 0;
    exchange->body_size = HTTP_BODY_MAX;
}

static void drop_answer(struct exchange *exchange)
{
    if (exchange->response)
        MHD_destroy_response(exchange->response);
    report_close(exchange->report);
    exchange->response = NULL;
    exchange->report = NULL;
}

static void expect_request(struct exchange *exchange)
{
    exchange->state = EXCHANGE_EXPECTING;
    exchange->is_admitted = false;
    drop_body(exchange);
    list_append(&exchange->server->exchanges, &exchange->in_server);
    timer_set(&exchange->deadline, clock_now() + REQUEST_DEADLINE_US);
}

/* Cuts off the client that has waited longest for a request. If all the others are being served,
 * that is the newcomer itself. */
static void make_room(struct http_server *server)
{
    LIST_EACH (at, &server->exchanges) {
        struct exchange *exchange = CONTAINER_OF(at, struct exchange, in_server);
        if (server->count <= CONNECTIONS_MAX)
            return;
        if (exchange->state <= EXCHANGE_RECEIVING && !exchange->suspended)
            cut_off(exchange);
    }
}

static struct exchange *exchange_open(struct http_server *server, struct MHD_Connection *connection)
{
    struct exchange *exchange = calloc(1, sizeof *exchange);
    if (!exchange)
        return NULL;
    const struct sockaddr *from =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    union address address = {.any = *from};
    memcpy(&address, from, address_size(&address));
    exchange->request.daemon = server->daemon;
    exchange->request.peer = address_peer(&address);
    exchange->server = server;
    exchange->connection = connection;
    list_init(&exchange->in_server);
    list_init(&exchange->in_waiting);
    timer_init(&exchange->deadline, &server->daemon->runtime.loop, on_deadline);
    timer_init(&exchange->pause, &server->daemon->runtime.loop, on_pause_end);
    expect_request(exchange);
    server->count++;
    make_room(server);
    return exchange;
}

static void on_connection(void *context, struct MHD_Connection *connection, void **slot,
                          enum MHD_ConnectionNotificationCode code)
{
    struct http_server *server = context;
    struct exchange *exchange = *slot;
    if (code == MHD_CONNECTION_NOTIFY_STARTED) {
        *slot = exchange_open(server, connection);
    } else if (exchange) {
        if (exchange->cancel)
            exchange->cancel(exchange->context);
        server->count -= exchange->state != EXCHANGE_CUT_OFF;
        drop_answer(exchange);
        drop_body(exchange);
        timer_set(&exchange->deadline, NEVER);
        timer_set(&exchange->pause, NEVER);
        list_remove(&exchange->in_server);
        list_remove(&exchange->in_waiting);
        free(exchange);
    }
}

static struct exchange *exchange_on(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

static void on_completed(void *context, struct MHD_Connection *connection, void **slot,
                         enum MHD_RequestTerminationCode code)
{
    (void)context, (void)slot;
    struct exchange *exchange = exchange_on(connection);
    if (exchange && exchange->state == EXCHANGE_ANSWERED &&
        code == MHD_REQUEST_TERMINATED_COMPLETED_OK) {
        drop_answer(exchange);
        expect_request(exchange);
    }
}

void exchange_answer(struct exchange *exchange, unsigned status, struct MHD_Response *response)
{
    exchange->state = EXCHANGE_ANSWERED;
    exchange->status = status;
    exchange->response = response;
    exchange->cancel = NULL;
    timer_set(&exchange->deadline, clock_now() + SENDING_DEADLINE_US);
    resume(exchange);
}

void http_defer(struct http_request *request, void (*cancel)(void *context), void *context)
{
    struct exchange *exchange = exchange_of(request);
    exchange->cancel = cancel;
    exchange->context = context;
    timer_set(&exchange->deadline, NEVER);
    if (!exchange->suspended)
        suspend(exchange);
}

/* Only the set-up token may send a body as large as a file. */
static void take_headers(struct exchange *exchange)
{
    struct http_request *request = &exchange->request;
    const char *header = http_header(request, MHD_HTTP_HEADER_CONTENT_LENGTH);
    unsigned long long length = header ? strtoull(header, NULL, 10) : 0;
    int limit = request->right == RIGHT_SETUP ? HTTP_SETUP_BODY_MAX : HTTP_BODY_MAX;
    char *body =
        length > HTTP_BODY_MAX && length <= (unsigned)limit ? malloc((size_t)length + 1) : NULL;
    exchange->state = EXCHANGE_RECEIVING;
    if (body) {
        request->body = body;
        exchange->body_size = (size_t)length;
    } else if (length > HTTP_BODY_MAX) {
        http_answer_error(request, MHD_HTTP_CONTENT_TOO_LARGE,
                          "a request's body may have at most %d bytes", limit);
    }
}

static bool take_body(struct exchange *exchange, const char *bytes, size_t *length)
{
    struct http_request *request = &exchange->request;
    if (*length > exchange->body_size - request->body_length)
        return false;
    memcpy(request->body + request->body_length, bytes, *length);
    request->body_length += *length;
    *length = 0;
    return true;
}

/* Returns false if the request has to wait before its token counts, or has been refused. Nothing
 * that depends on the token may come before this, or it would tell a guesser at once. */
static bool admit(struct exchange *exchange)
{
    struct http_request *request = &exchange->request;
    const char *header = http_header(request, MHD_HTTP_HEADER_AUTHORIZATION);
    time_us now = clock_now();
    request->right = guard_right(exchange->server->guard, header); /* A reload may have come. */
    time_us at = exchange->is_admitted
                     ? now
                     : guesses_admit(&exchange->server->guesses, request, header, now);
    exchange->is_admitted = true;
    if (at == NEVER) {
        http_answer_error(request, MHD_HTTP_TOO_MANY_REQUESTS,
                          "too many wrong tokens have come; try again in a moment");
        http_add_header(request, MHD_HTTP_HEADER_RETRY_AFTER, "2");
    } else if (at > now) {
        timer_set(&exchange->pause, at);
        suspend(exchange);
    }
    return at == now;
}

/* Called for the headers, for each part of the body, at its end, and again after each resume. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *body, size_t *body_length, void **slot)
{
    (void)version, (void)slot;
    struct http_server *server = context;
    struct exchange *exchange = exchange_on(connection);
    if (!exchange || exchange->state == EXCHANGE_CUT_OFF)
        return MHD_NO;
    struct http_request *request = &exchange->request;
    if (exchange->state == EXCHANGE_EXPECTING) {
        if (admit(exchange))
            take_headers(exchange);
    } else if (*body_length > 0) {
        return take_body(exchange, body, body_length) ? MHD_YES : MHD_NO;
    } else if (exchange->state == EXCHANGE_RECEIVING && admit(exchange) &&
               exchange_take_turn(exchange)) {
        exchange->state = EXCHANGE_HANDLING;
        request->body[request->body_length] = '\0';
        routes_dispatch(request, server->guard, method, path);
    }
    if (exchange->state != EXCHANGE_ANSWERED)
        return MHD_YES;
    return exchange->response ? MHD_queue_response(connection, exchange->status, exchange->response)
                              : MHD_NO;
}

void server_accept(void *owner, int fd, const union address *from)
{
    struct http_server *server = owner;
    if (server->newcomer_count == CONNECTIONS_MAX)
        close(take_newcomer(server).fd);
    if (server->has_tls)
        server->newcomers[server->newcomer_count++] = (struct newcomer){fd, *from};
    else
        let_in(server, fd, from);
    want_turn(server);
}

static bool start(struct http_server *server, struct credentials credentials)
{
    const struct MHD_OptionItem https[] = {
        {MHD_OPTION_HTTPS_MEM_CERT, 0, credentials.certificate},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, credentials.key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"},
        {MHD_OPTION_END, 0, NULL}};
    /* clang-format off */
    server->mhd = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME |
            (credentials.key ? MHD_USE_TLS : 0), 0, NULL, NULL,
        on_request, server,
        MHD_OPTION_ARRAY, credentials.key ? https : &https[COUNT_OF(https) - 1],
        MHD_OPTION_NOTIFY_CONNECTION, on_connection, server,
        MHD_OPTION_NOTIFY_COMPLETED, on_completed, server,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)(CONNECTIONS_MAX + CLOSING_MAX),
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)CONNECTION_MEMORY,
        MHD_OPTION_END);
    /* clang-format on */
    if (!server->mhd)
        return false;
    /* The watch gets a copy of the descriptor, as it and libmicrohttpd will each close theirs. */
    int fd = fcntl(MHD_get_daemon_info(server->mhd, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd,
                   F_DUPFD_CLOEXEC, 0);
    return fd >= 0 && watch_open(&server->watch, &server->daemon->runtime.loop, fd, on_ready);
}

struct http_server *server_create(struct daemon *daemon, const struct guard *guard,
                                  struct credentials credentials)
{
    struct http_server *server = malloc(sizeof *server);
    if (server) {
        *server =
            (struct http_server){.daemon = daemon, .guard = guard, .has_tls = credentials.key};
        list_init(&server->exchanges);
        list_init(&server->waiting);
        timer_init(&server->timer, &daemon->runtime.loop, on_timer);
        if (start(server, credentials))
            return server;
    }
    log_error("http: cannot start: %s",
              credentials.key ? "check that certificate and key are PEM files that belong together"
                              : "out of memory or of file descriptors");
    server_destroy(server);
    return NULL;
}

void server_destroy(struct http_server *server)
{
    if (!server)
        return;
    LIST_EACH (at, &server->exchanges) /* libmicrohttpd aborts if it finds one suspended */
        resume(CONTAINER_OF(at, struct exchange, in_server));
    while (server->newcomer_count > 0)
        close(take_newcomer(server).fd);
    watch_close(&server->watch);
    if (server->mhd)
        MHD_stop_daemon(server->mhd);
    timer_set(&server->timer, NEVER);
    free(server);
}
