/* Reading the configuration file, trying a new text, and saving it. */
#include "src/base/exit_status.h"
#include "src/services/setup/common.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    PASSWORD_MAX = 1000 /* The MQTT service can read little more. */
};

struct edit {
    const char *text, *summary;
};

static uint64_t version_of(const char *bytes, size_t length)
{
    return pdu_hash((const uint8_t *)bytes, length);
}

static json_t *version_json(const char *bytes, size_t length)
{
    return json_sprintf("%016" PRIx64, version_of(bytes, length));
}

static const char *current_text(struct chore *chore)
{
    return edit_decode(&chore->arena, chore->saving.bytes, chore->saving.length);
}

static const char *previous_text(struct chore *chore)
{
    size_t length;
    const char *bytes = saving_read_previous(&chore->saving, &chore->arena, &length);
    return bytes ? edit_decode(&chore->arena, bytes, length) : NULL;
}

static json_t *sections_json(struct document document)
{
    json_t *sections = json_array();
    for (const struct section *section = document.sections;
         section < document.sections + document.section_count; section++) {
        json_t *entries = json_array();
        for (size_t i = 0; i < section->entry_count; i++)
            json_array_append_new(entries, json_pack("{ss ss}", "key", section->entries[i].key,
                                                     "value", section->entries[i].value));
        json_array_append_new(sections, json_pack("{ss ss so}", "kind", section->kind, "name",
                                                  section->name, "entries", entries));
    }
    return sections;
}

json_t *text_sections_json(const char *text)
{
    struct arena arena = {0};
    json_t *sections = sections_json(edit_document(&arena, "", text));
    arena_free(&arena);
    return sections;
}

static void get_file(struct chore *chore)
{
    if (!chore_read_file(chore))
        return;
    const char *text = current_text(chore);
    chore_answer(chore, MHD_HTTP_OK,
                 json_pack("{ss so ss? so}", "text", text, "version",
                           version_json(chore->saving.bytes, chore->saving.length), "previous",
                           previous_text(chore), "sections", text_sections_json(text)));
}

void setup_get_file(struct http_request *request)
{
    chore_submit(chore_create(request, get_file));
}

/* Sorts lines like "FILE:LINE: warning: cause". Those of another file keep its name, and get line
 * 0. */
static void sort_problems(const char *file, char *problems, json_t *errors, json_t *warnings)
{
    static const char warning[] = "warning: ";
    for (char *text; (text = strsep(&problems, "\n"));) {
        unsigned long line = 0;
        if (strncmp(text, file, strlen(file)) == 0 && text[strlen(file)] == ':') {
            line = strtoul(text + strlen(file) + 1, &text, 10);
            text += strspn(text, ": ");
        }
        bool is_warning = strncmp(text, warning, strlen(warning)) == 0 ||
                          (line == 0 && strstr(text, ": warning: "));
        text += strncmp(text, warning, strlen(warning)) == 0 ? strlen(warning) : 0;
        if (*text)
            json_array_append_new(
                is_warning ? warnings : errors,
                json_pack("{si so}", "line", (int)line, "text", json_printable(text)));
    }
}

static bool refuse_with(struct chore *chore, json_t *errors, json_t *warnings)
{
    json_t *first = json_object_get(json_array_get(errors, 0), "text");
    return chore_answer(
        chore, MHD_HTTP_BAD_REQUEST,
        json_pack("{sO? so so}", "error", first, "errors", errors, "warnings", warnings));
}

/* Loads the text into the chore's settings. Its answer is then the warnings, or else the refusal.
 */
static bool load(struct chore *chore, const char *text)
{
    char *problems = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&problems, &length);
    if (!out)
        return chore_refuse(chore, MHD_HTTP_SERVICE_UNAVAILABLE, "out of memory");
    settings_free(chore->settings);
    chore->settings = settings_parse(chore->file, text, strlen(text), out);
    fclose(out);
    json_t *errors = json_array(), *warnings = json_array();
    sort_problems(chore->file, problems, errors, warnings);
    free(problems);
    if (!chore->settings)
        return refuse_with(chore, errors, warnings);
    json_decref(errors);
    chore_answer(chore, MHD_HTTP_OK, json_pack("{so}", "warnings", warnings));
    return true;
}

/* The text before the console's own last change has been in force, so it needs no permit. */
static bool is_undoing(struct chore *chore, const char *text)
{
    const char *previous = previous_text(chore);
    return previous && strcmp(previous, text) == 0 &&
           version_of(chore->saving.bytes, chore->saving.length) == chore->setup->saved_version;
}

static bool check(struct chore *chore, const char *text)
{
    json_t *password = json_object_get(chore->json, "password");
    if (password && (!json_is_string(password) || json_string_length(password) == 0 ||
                     json_string_length(password) > PASSWORD_MAX ||
                     strpbrk(json_string_value(password), "\r\n")))
        return chore_refuse(chore, MHD_HTTP_BAD_REQUEST,
                            "password must be one line of 1 to %d bytes", PASSWORD_MAX);
    if (strlen(text) > SOURCE_BYTES_MAX)
        return chore_refuse(chore, MHD_HTTP_CONTENT_TOO_LARGE, "the file may have at most 1 MiB");
    return (is_undoing(chore, text) || permit_change(chore, text, password)) && load(chore, text);
}

static bool has_version(struct chore *chore)
{
    json_t *version = version_json(chore->saving.bytes, chore->saving.length);
    bool is_same = json_equal(version, json_object_get(chore->json, "version"));
    json_decref(version);
    return is_same || chore_refuse(chore, MHD_HTTP_CONFLICT,
                                   "the file has changed since you read it; read it again");
}

static void add_cautions(struct chore *chore)
{
    json_object_set_new(
        chore->answer, "cautions",
        cautions_json(&chore->setup->daemon->runtime, chore->settings, &chore->peer));
}

static void preview(struct chore *chore)
{
    if (!chore_parse_body(chore) || !chore_read_file(chore) ||
        (json_object_get(chore->json, "version") && !has_version(chore)))
        return;
    const char *given = json_string_value(json_object_get(chore->json, "text"));
    const char *text = changes_apply(chore, given ? edit_decode(&chore->arena, given, strlen(given))
                                                  : current_text(chore));
    if (!text)
        return;
    if (check(chore, text))
        chore->on_loop = add_cautions;
    json_object_set_new(chore->answer, "text", json_string(text));
}

void setup_preview(struct http_request *request)
{
    chore_submit(chore_create(request, preview));
}

/* Returns the text with the name of a new file that holds the password, or NULL. */
static const char *store_password(struct chore *chore, const char *text, const char *password)
{
    if (!chore->settings->mqtt.enabled) {
        chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "a password needs an [mqtt] section");
        return NULL;
    }
    const char *path = upload_store(chore, UPLOAD_PASSWORD, password, strlen(password));
    struct source source = {.arena = &chore->arena, .name = chore->file};
    text = path ? edit_apply(&source, text,
                             &(struct change){CHANGE_SET, "mqtt", "", "password_file", &path, 1})
                : NULL;
    return text && load(chore, text) ? text : NULL;
}

static void keep(struct chore *chore)
{
    const struct edit *edit = chore->state;
    chore->setup->saved_version = version_of(edit->text, strlen(edit->text));
    json_object_set_new(chore->answer, "version", version_json(edit->text, strlen(edit->text)));
    saving_keep(&chore->saving);
}

static void undo(struct chore *chore)
{
    if (!saving_undo(&chore->saving))
        chore_refuse(chore, MHD_HTTP_INTERNAL_SERVER_ERROR,
                     "the reload failed, and the old file could not be put back: %s",
                     strerror(errno));
}

static void reload(struct chore *chore)
{
    struct daemon *daemon = chore->setup->daemon;
    const struct edit *edit = chore->state;
    char *problems = NULL;
    size_t length = 0;
    FILE *out = daemon->runtime.stopping ? NULL : open_memstream(&problems, &length);
    if (!out) {
        chore_refuse(chore, MHD_HTTP_SERVICE_UNAVAILABLE,
                     "the gateway is stopping, or out of memory");
        return;
    }
    log_record("http: %s changes the configuration: %s", chore->peer.name, edit->summary);
    bool had_failed = daemon->last_reload_failed;
    bool is_in_force = daemon_reload_with(daemon, chore->settings, out) == STATUS_OK;
    chore->settings = NULL;
    fclose(out);
    if (is_in_force) {
        chore->on_thread = keep;
    } else {
        json_t *errors = json_array(), *warnings = json_array();
        daemon->last_reload_failed = had_failed; /* The old file is about to be back. */
        sort_problems(chore->file, problems, errors, warnings);
        refuse_with(chore, errors, warnings);
    }
    free(problems);
}

static void put_file(struct chore *chore)
{
    const char *given, *version;
    if (!chore_parse_body(chore))
        return;
    if (json_unpack(chore->json, "{ss ss}", "text", &given, "version", &version) != 0) {
        chore_refuse(chore, MHD_HTTP_BAD_REQUEST,
                     "the body needs text and version, as GET gave them");
        return;
    }
    const char *text = edit_decode(&chore->arena, given, strlen(given));
    const char *password = json_string_value(json_object_get(chore->json, "password"));
    if (!chore_read_file(chore) || !has_version(chore) || !check(chore, text) ||
        (password && !(text = store_password(chore, text, password))))
        return;
    struct edit *edit = chore->state = arena_alloc(&chore->arena, 1, sizeof *edit);
    edit->summary = edit_summary(&chore->arena, current_text(chore), text);
    edit->text = strchr(given, '\r')
                     ? edit_encode(&chore->arena, text, given, strlen(given))
                     : edit_encode(&chore->arena, text, chore->saving.bytes, chore->saving.length);
    if (strlen(edit->text) > SOURCE_BYTES_MAX) {
        chore_refuse(chore, MHD_HTTP_CONTENT_TOO_LARGE, "the file may have at most 1 MiB");
    } else if (saving_replace(&chore->saving, edit->text)) {
        chore->on_loop = reload;
        chore->on_thread = undo; /* Only a reload that succeeds changes this. */
    } else {
        chore_refuse_saving(chore);
    }
}

void setup_put_file(struct http_request *request)
{
    chore_submit(chore_create(request, put_file));
}
