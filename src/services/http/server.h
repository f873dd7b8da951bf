/* libmicrohttpd on the daemon's loop. It gets short turns with rests between them, so that buses
 * keep their timing under any load, and it causes no wake-up while it has no connection. */
#pragma once

#include "src/services/http/guard.h"
#include "src/services/http/http.h"

/* One connection, and the request that it is on. */
struct exchange {
    struct http_request request;
    struct http_server *server;
    struct MHD_Connection *connection;
    struct link in_server, in_waiting;
    struct timer deadline;
    struct timer pause; /* It is set while its token waits to be judged. */
    bool is_admitted;   /* That wait has begun, or is not needed. */
    size_t body_size;   /* The body may have so many bytes. */
    char small_body[HTTP_BODY_MAX + 1];
    enum {
        EXCHANGE_EXPECTING, /* the headers of a request */
        EXCHANGE_RECEIVING, /* its body, and then a turn */
        EXCHANGE_HANDLING,
        EXCHANGE_ANSWERED,
        EXCHANGE_CUT_OFF,
    } state;
    bool suspended;
    bool has_turn;

    void (*cancel)(void *context); /* set while it is deferred */
    void *context;

    unsigned status;
    struct MHD_Response *response; /* until the request is complete */
    struct report *report;         /* the body, if it is written as it is sent */
};

/* What HTTPS presents, as PEM. Both are NULL for plain HTTP. */
struct credentials {
    char *certificate, *key;
};

/* NULL on failure, which it logs. `guard` must outlive it, and may change. */
struct http_server *server_create(struct daemon *daemon, const struct guard *guard,
                                  struct credentials credentials);

/* NULL is harmless. */
void server_destroy(struct http_server *server);

/* For a server_socket. */
void server_accept(void *owner, int fd, const union address *from);

static inline struct exchange *exchange_of(struct http_request *request)
{
    return CONTAINER_OF(request, struct exchange, request);
}

/* Takes over `response`; NULL closes the connection. */
void exchange_answer(struct exchange *exchange, unsigned status, struct MHD_Response *response);

/* True if it may do a piece of work now. If not, it is suspended until it may. */
bool exchange_take_turn(struct exchange *exchange);

/* Checks the request, and hands it to its route or refuses it. */
void routes_dispatch(struct http_request *request, const struct guard *guard, const char *method,
                     const char *path);

/* A request's header, or NULL. */
const char *http_header(struct http_request *request, const char *name);

/* Adds a header to the answer that was just given. */
void http_add_header(struct http_request *request, const char *name, const char *value);
