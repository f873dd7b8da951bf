/* From a whole request to its route, a file of the console, or a refusal. */
#include "gateway/base/append.h"
#include "src/services/http/server.h"

#include <string.h>

extern const struct embedded_file console_files[];

static bool matches(const char *pattern, const char *path, struct http_request *request)
{
    for (size_t count = 0; *pattern; pattern++) {
        if (*pattern != '*') {
            if (*pattern != *path++)
                return false;
            continue;
        }
        size_t length = strcspn(path, "/");
        if (length == 0 || length >= HTTP_ARGUMENT_SIZE || count == HTTP_ARGUMENTS_MAX)
            return false;
        memcpy(request->arguments[count], path, length);
        request->arguments[count++][length] = '\0';
        path += length;
    }
    return *path == '\0';
}

/* The route for this method and path; failing that, one for the path alone; or NULL. */
static const struct http_route *find_route(struct http_request *request, const char *method,
                                           const char *path)
{
    const struct http_route *found = NULL;
    for (const struct http_route *route = request->daemon->routes; route->path; route++) {
        if (!matches(route->path, path, request))
            continue;
        found = route;
        if (strcmp(found->method, method) == 0)
            break;
    }
    return found;
}

static const struct embedded_file *find_file(const char *path)
{
    if (path[0] != '/')
        return NULL;
    const char *name = path[1] ? path + 1 : "index.html";
    for (const struct embedded_file *file = console_files; file->name; file++)
        if (strcmp(file->name, name) == 0)
            return file;
    return NULL;
}

static void refuse_method(struct http_request *request, const char *pattern)
{
    char methods[32] = "";
    for (const struct http_route *route = request->daemon->routes; route->path; route++)
        if (strcmp(route->path, pattern) == 0)
            append_format(methods, sizeof methods, "%s%s", methods[0] ? ", " : "", route->method);
    http_answer_error(request, MHD_HTTP_METHOD_NOT_ALLOWED, "this path takes %s", methods);
    http_add_header(request, MHD_HTTP_HEADER_ALLOW, methods);
}

static void refuse_right(struct http_request *request, const struct guard *guard,
                         enum http_right needed)
{
    const char *deed = needed == RIGHT_SETUP ? "changing the configuration" : "writing";
    const char *key = needed == RIGHT_SETUP ? "setup_token_file" : "token_file";
    if (guard->tokens[needed][0])
        http_answer_error(request, MHD_HTTP_FORBIDDEN, "%s needs the token from %s", deed, key);
    else
        http_answer_error(request, MHD_HTTP_FORBIDDEN, "%s needs a %s in [http]", deed, key);
}

void routes_dispatch(struct http_request *request, const struct guard *guard, const char *method,
                     const char *path)
{
    bool reads = strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0;
    method = reads ? "GET" : method;
    const struct http_route *route = find_route(request, method, path);
    const struct embedded_file *file = reads && !route ? find_file(path) : NULL;
    const char *host = http_header(request, MHD_HTTP_HEADER_HOST);
    bool foreign = guard_is_foreign(http_header(request, MHD_HTTP_HEADER_ORIGIN),
                                    http_header(request, "Sec-Fetch-Site"), host);

    if (!guard_knows_host(guard, host)) {
        http_answer_error(request, MHD_HTTP_FORBIDDEN,
                          "unknown host name; use the IP address, or add it to hosts in [http]");
    } else if (file) { /* the same in every gateway, and a browser needs it to ask for the token */
        http_answer_file(request, file);
    } else if (foreign && (!reads || strncmp(path, "/api/units/", strlen("/api/units/")) == 0)) {
        http_answer_error(request, MHD_HTTP_FORBIDDEN, "another site's page cannot reach a device");
    } else if (request->right == RIGHT_NONE && !(route && route->needs == RIGHT_NONE)) {
        http_answer_error(request, MHD_HTTP_UNAUTHORIZED,
                          "send the token from token_file as Authorization: Bearer TOKEN");
        http_add_header(request, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer realm=\"mbgate\"");
    } else if (!route) {
        http_answer_error(request, MHD_HTTP_NOT_FOUND, "there is nothing at this path");
    } else if (strcmp(route->method, method) != 0) {
        refuse_method(request, route->path);
    } else if (request->right < route->needs) {
        refuse_right(request, guard, route->needs);
    } else {
        route->handle(request);
    }
}
