#include "src/ini/source.h"
#include "src/services/http/server.h"

#include <stdlib.h>
#include <string.h>

/* A server lasts as long as its socket and its certificate; the guard changes under it. */
struct http {
    struct http_setup {
        struct server_socket *socket;
        struct http_server *server;
        struct guard guard;
        struct arena arena;
        struct credentials credentials; /* They lie in that arena. */
    } running, prepared;
};

static char *read_pem(struct arena *arena, const char *key, const char *path)
{
    struct source source = {.arena = arena, .name = path};
    const char *failure;
    size_t length;
    const char *text = source_read(&source, &length, &failure);
    if (!text)
        log_error("http: cannot use %s %s: %s", key, path, failure);
    return text ? arena_text(arena, text, length) : NULL;
}

static bool load_credentials(struct http_setup *setup, const struct http_settings *settings)
{
    return !settings->certificate ||
           ((setup->credentials.certificate =
                 read_pem(&setup->arena, "certificate", settings->certificate)) &&
            (setup->credentials.key = read_pem(&setup->arena, "key", settings->key)));
}

static bool are_same(struct credentials a, struct credentials b)
{
    return a.key && b.key ? strcmp(a.certificate, b.certificate) == 0 && strcmp(a.key, b.key) == 0
                          : a.key == b.key;
}

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    if (!daemon->http && !(daemon->http = calloc(1, sizeof *daemon->http)))
        return false;
    struct http_setup *running = &daemon->http->running, *prepared = &daemon->http->prepared;
    if (!settings->http.enabled)
        return true;
    if (!guard_load(&prepared->guard, &settings->http) ||
        !load_credentials(prepared, &settings->http))
        return false;
    prepared->socket = sockets_claim(&daemon->sockets, &settings->http.bind, SOCK_STREAM, "http");
    if (!prepared->socket)
        return false;
    bool lives_on = prepared->socket == running->socket &&
                    are_same(prepared->credentials, running->credentials);
    prepared->server =
        lives_on ? running->server : server_create(daemon, &running->guard, prepared->credentials);
    return prepared->server != NULL;
}

static void abandon(struct daemon *daemon)
{
    struct http *http = daemon->http;
    if (!http)
        return;
    if (http->prepared.server != http->running.server)
        server_destroy(http->prepared.server);
    arena_free(&http->prepared.arena);
    http->prepared = (struct http_setup){0};
}

static void commit(struct daemon *daemon)
{
    struct http *http = daemon->http;
    if (http->running.server != http->prepared.server)
        server_destroy(http->running.server);
    arena_free(&http->running.arena);
    http->running = http->prepared;
    http->prepared = (struct http_setup){0};
    if (http->running.socket) {
        http->running.socket->accepted = server_accept;
        http->running.socket->owner = http->running.server;
    }
}

static void stop(struct daemon *daemon)
{
    if (daemon->http) {
        server_destroy(daemon->http->running.server);
        arena_free(&daemon->http->running.arena);
    }
    free(daemon->http);
}

const struct service http_service = {prepare, abandon, commit, stop};
