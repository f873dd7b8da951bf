#include "src/base/printable.h"
#include "src/services/setup/common.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    CHORES_MAX = 8,
    THREAD_STACK_SIZE = 2 * 1024 * 1024, /* The readers of files were written for the main one. */
};

json_t *json_printable(const char *text)
{
    char *copy = text ? strdup(text) : NULL;
    if (!copy)
        return json_null();
    printable_copy(copy, strlen(copy) + 1, copy);
    json_t *json = json_string(copy);
    free(copy);
    return json;
}

bool chore_answer(struct chore *chore, unsigned status, json_t *answer)
{
    json_decref(chore->answer);
    chore->status = status;
    chore->answer = answer;
    return false;
}

bool chore_refuse(struct chore *chore, unsigned status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *text = arena_vformat(&chore->arena, format, arguments);
    va_end(arguments);
    return chore_answer(chore, status, json_pack("{so}", "error", json_printable(text)));
}

bool chore_refuse_saving(struct chore *chore)
{
    bool is_full = errno == ENOSPC || errno == EDQUOT,
         is_barred = errno == EACCES || errno == EROFS;
    return chore_refuse(chore,
                        is_full ? MHD_HTTP_INSUFFICIENT_STORAGE : MHD_HTTP_INTERNAL_SERVER_ERROR,
                        "cannot write in %s: %s; nothing was changed%s", chore->saving.folder_path,
                        strerror(errno), is_barred ? ". Run sudo mbgate setup on the gateway" : "");
}

bool chore_parse_body(struct chore *chore)
{
    json_error_t error;
    chore->json = json_loadb(chore->body, chore->body_length, JSON_REJECT_DUPLICATES, &error);
    return json_is_object(chore->json) ||
           chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "the body must be a JSON object%s%s",
                        chore->json ? "" : ": ", chore->json ? "" : error.text);
}

bool chore_read_file(struct chore *chore)
{
    return (saving_open(&chore->saving, chore->file) &&
            saving_read(&chore->saving, &chore->arena)) ||
           chore_refuse(chore,
                        errno == EBUSY ? MHD_HTTP_SERVICE_UNAVAILABLE
                                       : MHD_HTTP_INTERNAL_SERVER_ERROR,
                        "cannot read %s: %s", chore->file, strerror(errno));
}

static void release(struct chore *chore)
{
    saving_close(&chore->saving);
    settings_free(chore->settings);
    json_decref(chore->json);
    json_decref(chore->answer);
    chore->settings = NULL;
    chore->json = chore->answer = NULL;
    arena_free(&chore->arena);
}

static void destroy(struct chore *chore)
{
    list_remove(&chore->in_setup);
    chore->setup->chore_count--;
    release(chore);
    free(chore->answer_text);
    free(chore);
}

/* Writing out a large answer and freeing its parts take time too. */
static void work(struct worker *worker, struct workpiece *piece)
{
    (void)worker;
    struct chore *chore = CONTAINER_OF(piece, struct setup, piece)->current;
    void (*step)(struct chore *) = chore->on_thread;
    chore->on_thread = NULL;
    if (step)
        step(chore);
    if (chore->on_loop)
        return;
    chore->answer_text = chore->answer ? json_dumps(chore->answer, JSON_COMPACT) : NULL;
    release(chore);
}

static void begin_next(struct setup *setup)
{
    if (setup->current || list_empty(&setup->chores))
        return;
    setup->current = CONTAINER_OF(setup->chores.next, struct chore, in_setup);
    worker_run(setup->worker, work);
}

static void on_done(void *owner)
{
    struct setup *setup = owner;
    struct chore *chore = setup->current;
    void (*step)(struct chore *) = chore->on_loop;
    if (step) {
        chore->on_loop = NULL;
        step(chore);
        worker_run(setup->worker, work);
        return;
    }
    if (chore->request)
        http_answer_json_text(chore->request, chore->status, chore->answer_text,
                              chore->answer_text ? strlen(chore->answer_text) : 0);
    destroy(chore);
    setup->current = NULL;
    begin_next(setup);
}

static void on_dropped(void *context)
{
    struct chore *chore = context;
    chore->request = NULL;
}

/* The gateway is stopping, so the loop will take no further step. */
static void finish_piece(struct workpiece *piece)
{
    struct chore *chore = CONTAINER_OF(piece, struct setup, piece)->current;
    if (chore && chore->on_thread)
        chore->on_thread(chore);
}

static void destroy_piece(struct workpiece *piece)
{
    struct setup *setup = CONTAINER_OF(piece, struct setup, piece);
    LIST_EACH (at, &setup->chores)
        destroy(CONTAINER_OF(at, struct chore, in_setup));
    free(setup);
}

static struct setup *create(struct daemon *daemon)
{
    struct setup *setup = calloc(1, sizeof *setup);
    if (!setup)
        return NULL;
    setup->piece = (struct workpiece){"set-up", finish_piece, destroy_piece, THREAD_STACK_SIZE};
    setup->daemon = daemon;
    list_init(&setup->chores);
    if ((setup->worker = worker_create(&daemon->runtime.loop, &setup->piece, on_done, setup)))
        return setup;
    free(setup);
    return NULL;
}

struct setup *setup_of(struct http_request *request)
{
    struct daemon *daemon = request->daemon;
    if (!daemon->source.file || daemon->runtime.stopping)
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE,
                          "the gateway is stopping, or was not started with a file");
    else if (!daemon->setup && !(daemon->setup = create(daemon)))
        http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
    else
        return daemon->setup;
    return NULL;
}

struct chore *chore_create(struct http_request *request, void (*on_thread)(struct chore *chore))
{
    struct setup *setup = setup_of(request);
    struct chore *chore =
        setup && setup->chore_count < CHORES_MAX ? calloc(1, sizeof *chore) : NULL;
    if (!chore) {
        if (setup)
            http_answer_error(request, MHD_HTTP_SERVICE_UNAVAILABLE,
                              "too many changes are under way; try again");
        return NULL;
    }
    *chore = (struct chore){.setup = setup,
                            .request = request,
                            .peer = request->peer,
                            .file = setup->daemon->source.file,
                            .body_length = request->body_length,
                            .on_thread = on_thread,
                            .saving.folder = -1};
    chore->body = arena_text(&chore->arena, request->body, request->body_length);
    list_init(&chore->in_setup);
    return chore;
}

void chore_submit(struct chore *chore)
{
    if (!chore)
        return;
    http_defer(chore->request, on_dropped, chore);
    list_append(&chore->setup->chores, &chore->in_setup);
    chore->setup->chore_count++;
    begin_next(chore->setup);
}
