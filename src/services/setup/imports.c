/* Profiles from the console: as a file, from a register table, or from a SunSpec device. */
#include "gateway/points/failure.h"
#include "src/import/sunspec/sunspec.h"
#include "src/import/table/table.h"
#include "src/services/setup/common.h"

#include <stdlib.h>
#include <string.h>

enum {
    OPTIONS_MAX = 256
};

/* Collects what a reader complains of, for a refusal. */
struct complaints {
    FILE *out;
    char text[FAULT_TEXT_MAX];
};

static bool complaints_open(struct complaints *complaints, struct chore *chore)
{
    *complaints = (struct complaints){0};
    complaints->out = fmemopen(complaints->text, sizeof complaints->text - 1, "w");
    return complaints->out || chore_refuse(chore, MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
}

static bool complaints_close(struct complaints *complaints, struct chore *chore, bool is_good)
{
    fclose(complaints->out);
    return is_good || chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "%.*s",
                                   (int)strcspn(complaints->text, "\n"), complaints->text);
}

/* Adds the path of the stored profile to the answer, or refuses the chore. */
static void store(struct chore *chore, const char *text, size_t length)
{
    struct complaints complaints;
    if (!complaints_open(&complaints, chore))
        return;
    struct profile *profile = profile_parse("the profile", text, length, complaints.out);
    const char *path = complaints_close(&complaints, chore, profile) && chore_read_file(chore)
                           ? upload_store(chore, UPLOAD_PROFILE, text, length)
                           : NULL;
    if (path) {
        json_object_set_new(chore->answer, "profile", json_printable(path));
        json_object_set_new(chore->answer, "points",
                            json_integer((json_int_t)profile->point_count));
    }
    profile_free(profile);
}

static void add_profile(struct chore *chore)
{
    chore_answer(chore, MHD_HTTP_OK, json_object());
    store(chore, chore->body, chore->body_length);
}

void setup_add_profile(struct http_request *request)
{
    chore_submit(chore_create(request, add_profile));
}

static json_t *question_json(const struct import_question *question)
{
    json_t *answers = json_array();
    for (const struct import_answer *answer = question->answers;
         answer < question->answers + question->answer_count; answer++)
        json_array_append_new(answers, json_pack("{ss ss? ss?}", "option", answer->option, "value",
                                                 answer->value, "meaning", answer->meaning));
    return json_pack("{si ss ss? so}", "line", (int)question->line, "text", question->text,
                     "example", question->example, "answers", answers);
}

static void take_result(struct chore *chore, const struct import_result *result)
{
    json_t *questions = json_array(), *columns = json_array(), *notes = json_array();
    for (size_t i = 0; i < result->questions.count; i++)
        json_array_append_new(
            questions, question_json((const struct import_question *)result->questions.items + i));
    for (size_t i = 0; i < result->columns.count; i++) {
        const struct import_column *column =
            (const struct import_column *)result->columns.items + i;
        json_array_append_new(columns, json_pack("{si ss ss? ss?}", "number", (int)column->number,
                                                 "header", column->header, "role", column->role,
                                                 "reason", column->reason));
    }
    for (size_t i = 0; i < result->notes.count; i++) {
        const struct import_note *note = (const struct import_note *)result->notes.items + i;
        json_array_append_new(notes,
                              json_pack("{si si ss}", "line", (int)*(unsigned *)note->lines.items,
                                        "count", (int)note->lines.count, "text", note->text));
    }
    chore_answer(
        chore, MHD_HTTP_OK,
        json_pack("{so so so}", "questions", questions, "columns", columns, "notes", notes));
    if (result->error && result->error_line)
        chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "line %u: %s", result->error_line, result->error);
    else if (result->error)
        chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "%s", result->error);
    else if (result->profile)
        store(chore, result->profile, strlen(result->profile));
}

struct table_query {
    const char *name, *options;
};

/* `options` is a JSON list of pairs, such as [["--numbering", "wire"]]. */
static bool take_options(struct chore *chore, const char *text, struct import_options *options)
{
    struct complaints complaints;
    chore->json = json_loads(text, 0, NULL);
    if (!json_is_array(chore->json) || json_array_size(chore->json) > OPTIONS_MAX)
        return chore_refuse(chore, MHD_HTTP_BAD_REQUEST,
                            "options must be a JSON list of at most %d pairs", OPTIONS_MAX);
    if (!complaints_open(&complaints, chore))
        return false;
    struct source source = {.arena = &chore->arena, .name = "options", .errors = complaints.out};
    for (size_t i = 0; i < json_array_size(chore->json); i++) {
        struct entry entry = {.source = &source};
        if (json_unpack(json_array_get(chore->json, i), "[ss!]", &entry.key, &entry.value) == 0)
            import_options_take(options, &entry);
        else
            source_error(&source, 0,
                         "each must be a pair of texts, such as [\"--numbering\", \"wire\"]");
    }
    return complaints_close(&complaints, chore, source_finish(&source));
}

static void import_from_table(struct chore *chore)
{
    const struct table_query *query = chore->state;
    struct import_options *options = arena_alloc(&chore->arena, 1, sizeof *options);
    if (chore->body_length > SOURCE_BYTES_MAX) {
        chore_refuse(chore, MHD_HTTP_CONTENT_TOO_LARGE, "a table may have at most 1 MiB");
    } else if (take_options(chore, query->options, options)) {
        struct import_result result =
            import_table(query->name, chore->body, chore->body_length, options);
        take_result(chore, &result);
        import_result_free(&result);
    }
}

void setup_import_table(struct http_request *request)
{
    const char *name = http_query(request, "name"), *options = http_query(request, "options");
    struct chore *chore = chore_create(request, import_from_table);
    if (!chore)
        return;
    struct table_query query = {arena_format(&chore->arena, "%s", name ? name : "table"),
                                arena_format(&chore->arena, "%s", options ? options : "[]")};
    chore->state = arena_copy(&chore->arena, &query, sizeof query);
    chore_submit(chore);
}

/* A SunSpec device describes itself through its bus, at low priority. */
struct description {
    struct master_context owner;
    struct setup *setup;
    struct http_request *request; /* This is NULL once the server has dropped it. */
    struct master *master;
    struct sunspec_walk *walk;
    uint8_t unit;
    bool is_writable;
};

static void description_free(struct description *description)
{
    if (description->walk) {
        struct import_result unused = sunspec_end(description->walk, false);
        import_result_free(&unused);
    }
    if (description->master)
        master_close(description->master);
    description->setup->walk = NULL;
    free(description);
}

void description_abort(struct setup *setup, const char *cause)
{
    if (setup->walk && setup->walk->request)
        http_answer_error(setup->walk->request, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", cause);
    if (setup->walk)
        description_free(setup->walk);
}

static void import_from_walk(struct chore *chore)
{
    const struct description *description = chore->state;
    struct import_result result = sunspec_end(description->walk, description->is_writable);
    take_result(chore, &result);
    import_result_free(&result);
}

static void ask_next(struct description *description)
{
    struct span span;
    struct pdu read;
    if (sunspec_next(description->walk, &span)) {
        pdu_make_read(&read, span);
        master_submit(description->master,
                      (struct submission){description->unit, NO_TAG, &read, clock_now()},
                      clock_now());
        return;
    }
    struct chore *chore =
        description->request ? chore_create(description->request, import_from_walk) : NULL;
    if (chore) {
        chore->state = arena_copy(&chore->arena, description, sizeof *description);
        description->walk = NULL;
    }
    chore_submit(chore);
    description_free(description);
}

static void on_answered(struct master_context *owner)
{
    struct description *description = CONTAINER_OF(owner, struct description, owner);
    struct request *read = master_answer(description->master);
    if (!read)
        return;
    struct answer answer = request_answer(read);
    struct failure failure =
        pdu_is_exception(answer.reply) ? failure_of(answer, NULL) : (struct failure){0};
    sunspec_take(description->walk, answer.reply);
    master_release(read);
    if (sunspec_is_cut_short(description->walk))
        description_abort(description->setup,
                          failure.text[0] ? failure.text : "the device's reply was of no use");
    else
        ask_next(description);
}

static void on_dropped(void *context)
{
    struct description *description = context;
    description->request = NULL;
}

void setup_import_sunspec(struct http_request *request)
{
    struct setup *setup = setup_of(request);
    if (!setup)
        return;
    struct gateway *gateway = request->daemon->runtime.gateway;
    json_t *body =
        request->body_length <= HTTP_BODY_MAX ? json_loads(request->body, 0, NULL) : NULL;
    int unit = NONE, is_writable = false;
    bool is_valid = json_unpack(body, "{si s?b !}", "unit", &unit, "writable", &is_writable) == 0 &&
                    unit >= 0 && unit < UNIT_COUNT;
    json_decref(body);
    if (!is_valid || !gateway_device(gateway, (uint8_t)unit)) {
        http_answer_error(request, MHD_HTTP_BAD_REQUEST,
                          "the body must name a unit that leads to a device, as in {\"unit\": 1}");
        return;
    }
    struct description *description = setup->walk ? NULL : calloc(1, sizeof *description);
    if (!description) {
        http_answer_error(request, MHD_HTTP_CONFLICT,
                          "another device is describing itself; try again");
        return;
    }
    *description = (struct description){{on_answered},   setup,         request,    NULL,
                                        sunspec_begin(), (uint8_t)unit, is_writable};
    setup->walk = description;
    http_defer(request, on_dropped, description);
    if ((description->master = master_open_poller(gateway, &description->owner, clock_now())))
        ask_next(description);
    else
        description_abort(setup, "out of memory");
}
