#include "src/base/printable.h"
#include "src/services/http/server.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    const char *name, *value;
} safety_headers[] = {
    {"Content-Security-Policy", "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
                                "form-action 'none'; frame-ancestors 'none'"},
    {"X-Content-Type-Options", "nosniff"},
    {"X-Frame-Options", "DENY"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Referrer-Policy", "no-referrer"},
    {"Cache-Control", "no-store"},
};

const char *http_header(struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(exchange_of(request)->connection, MHD_HEADER_KIND, name);
}

const char *http_query(struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(exchange_of(request)->connection, MHD_GET_ARGUMENT_KIND,
                                       name);
}

void http_add_header(struct http_request *request, const char *name, const char *value)
{
    struct MHD_Response *response = exchange_of(request)->response;
    if (response)
        MHD_add_response_header(response, name, value);
}

static void answer(struct http_request *request, unsigned status, const char *media_type,
                   struct MHD_Response *response)
{
    exchange_answer(exchange_of(request), status, response);
    http_add_header(request, MHD_HTTP_HEADER_CONTENT_TYPE, media_type);
    for (size_t i = 0; i < COUNT_OF(safety_headers); i++)
        http_add_header(request, safety_headers[i].name, safety_headers[i].value);
}

void http_answer_json(struct http_request *request, unsigned status, json_t *json)
{
    char *text = json ? json_dumps(json, JSON_COMPACT | JSON_REAL_PRECISION(15)) : NULL;
    json_decref(json);
    size_t length = text ? strlen(text) : 0;
    if (text)
        text[length] = '\n'; /* in place of the zero */
    http_answer_json_text(request, status, text, length + 1);
    free(text);
}

void http_answer_json_text(struct http_request *request, unsigned status, const char *text,
                           size_t length)
{
    answer(request, status, "application/json",
           text ? MHD_create_response_from_buffer(length, (void *)text, MHD_RESPMEM_MUST_COPY)
                : NULL);
}

void http_answer_error(struct http_request *request, unsigned status, const char *format, ...)
{
    char text[FAULT_TEXT_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    printable_copy(text, sizeof text, text);
    http_answer_json(request, status, json_pack("{ss}", "error", text));
}

static ssize_t read_report(void *context, uint64_t position, char *bytes, size_t size)
{
    (void)position;
    struct exchange *exchange = context;
    if (exchange->state == EXCHANGE_CUT_OFF)
        return MHD_CONTENT_READER_END_WITH_ERROR;
    if (!exchange_take_turn(exchange))
        return 0;
    ssize_t count = report_read(exchange->report, bytes, size);
    if (count < 0)
        return MHD_CONTENT_READER_END_WITH_ERROR;
    return count > 0 ? count : MHD_CONTENT_READER_END_OF_STREAM;
}

void http_answer_report(struct http_request *request, const struct report_format *format)
{
    struct exchange *exchange = exchange_of(request);
    struct MHD_Response *response = NULL;
    exchange->report = report_open(request->daemon, format);
    if (exchange->report)
        response = MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, REPORT_SLICE_SIZE,
                                                     read_report, exchange, NULL);
    answer(request, MHD_HTTP_OK, format->media_type, response);
}

static const char *media_type_of(const char *name)
{
    static const struct {
        const char *ending, *type;
    } types[] = {
        {".html", "text/html; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".svg", "image/svg+xml"},
    };
    const char *ending = strrchr(name, '.');
    for (size_t i = 0; ending && i < COUNT_OF(types); i++)
        if (strcmp(ending, types[i].ending) == 0)
            return types[i].type;
    return "application/octet-stream";
}

void http_answer_file(struct http_request *request, const struct embedded_file *file)
{
    answer(
        request, MHD_HTTP_OK, media_type_of(file->name),
        MHD_create_response_from_buffer(file->length, (void *)file->bytes, MHD_RESPMEM_PERSISTENT));
}
