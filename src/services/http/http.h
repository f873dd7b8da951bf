/* HTTP, as a route's handler sees it. By the time a handler runs, the whole request has arrived and
 * has passed the checks on its host, token and size. The handler answers once, or defers.
 *
 *   service.c  follows the configuration      server.c   connections, deadlines and turns
 *   guard.c    the Host check and the tokens  dispatch.c finding a route or a static file
 *   answer.c   answers and their headers      guesses.c  slowing down those who guess tokens
 */
#pragma once

#include "src/base/embedded.h"
#include "src/services/status/report.h"

#include <jansson.h>
#include <microhttpd.h>

enum {
    HTTP_BODY_MAX = 4096,
    HTTP_SETUP_BODY_MAX = 3 * 1024 * 1024, /* It holds the largest file, as JSON. */
    HTTP_ARGUMENTS_MAX = 2,
    HTTP_ARGUMENT_SIZE = 128,
};

/* Each token gives one of these rights, and those before it. */
enum http_right {
    RIGHT_NONE,
    RIGHT_VIEW,
    RIGHT_WRITE,
    RIGHT_SETUP,
    RIGHT_COUNT
};

/* It lives until it is answered or cancelled. */
struct http_request {
    struct daemon *daemon;
    struct peer peer;
    enum http_right right;
    char arguments[HTTP_ARGUMENTS_MAX][HTTP_ARGUMENT_SIZE]; /* what each "*" stood for: any bytes */
    size_t body_length;
    char *body; /* followed by a zero */
};

/* GET serves HEAD too. A table of routes ends with an empty one. */
struct http_route {
    const char *method;
    const char *path; /* "*" stands for one segment */
    void (*handle)(struct http_request *request);
    enum http_right needs; /* Where no token is configured, everybody has RIGHT_VIEW. */
};

extern const struct service http_service;

/* A parameter from the URL, decoded; or NULL. */
const char *http_query(struct http_request *request, const char *name);

/* Takes over `json`; NULL, for memory that ran out, closes the connection. */
void http_answer_json(struct http_request *request, unsigned status, json_t *json);

/* The same for JSON that has been written out already, and is copied. */
void http_answer_json_text(struct http_request *request, unsigned status, const char *text,
                           size_t length);

/* Answers {"error": TEXT}. The text may hold any bytes. */
__attribute__((format(printf, 3, 4))) void
http_answer_error(struct http_request *request, unsigned status, const char *format, ...);

void http_answer_report(struct http_request *request, const struct report_format *format);
void http_answer_file(struct http_request *request, const struct embedded_file *file);

/* Lets the handler return without an answer. It owes one, from any callback of the loop, and no
 * deadline runs meanwhile. If the server stops first, `cancel` is called instead, and the request
 * must not be used any more. A client that leaves meanwhile goes unnoticed. */
void http_defer(struct http_request *request, void (*cancel)(void *context), void *context);
