/* The edits that a form or a piece of advice asks for, from JSON to the text. */
#include "src/services/setup/common.h"

#include <string.h>

enum {
    CHANGES_MAX = 2048,
    VALUES_MAX = 4096, /* for one key */
};

/* Each of these returns the new text; or NULL, after reporting why or if the JSON is malformed. */

static const char *take_change(struct source *source, const char *text, json_t *json)
{
    struct change change = {.section_name = ""};
    json_t *values = NULL;
    int adds = false, deletes = false;
    if (json_unpack(json, "{ss s?s s?s s?o s?b s?b !}", "kind", &change.section_kind, "name",
                    &change.section_name, "key", &change.key, "values", &values, "add", &adds,
                    "delete", &deletes) != 0 ||
        !change.key != !json_is_array(values) || json_array_size(values) > VALUES_MAX)
        return NULL;
    change.kind = deletes ? CHANGE_DELETE : adds ? CHANGE_ADD : CHANGE_SET;
    change.value_count = json_array_size(values);
    const char **texts = arena_alloc(source->arena, change.value_count + 1, sizeof *texts);
    for (size_t i = 0; i < change.value_count; i++)
        if (!(texts[i] = json_string_value(json_array_get(values, i))))
            return NULL;
    change.values = texts;
    return edit_apply(source, text, &change);
}

static const char *take_advice(struct source *source, const char *text, json_t *json)
{
    const char *section, *key, *value;
    if (json_unpack(json, "{ss ss ss}", "section", &section, "key", &key, "value", &value) != 0)
        return NULL;
    return edit_take_advice(source, text, section, key, value);
}

static const char *take_list(struct chore *chore, const char *text, const char *name,
                             const char *(*take)(struct source *source, const char *text,
                                                 json_t *json))
{
    json_t *list = json_object_get(chore->json, name);
    if (list && (!json_is_array(list) || json_array_size(list) > CHANGES_MAX)) {
        chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "%s must be a list of at most %d", name,
                     CHANGES_MAX);
        return NULL;
    }
    /* Each step reads the whole text, so the memory of the one before is given back. */
    struct arena last = {0};
    for (size_t i = 0; text && i < json_array_size(list); i++) {
        struct arena arena = {0};
        char cause[FAULT_TEXT_MAX] = "";
        struct source source = {
            .arena = &arena, .name = name, .errors = fmemopen(cause, sizeof cause - 1, "w")};
        text = source.errors ? take(&source, text, json_array_get(list, i)) : NULL;
        if (text && strlen(text) > SOURCE_BYTES_MAX)
            source_error(&source, 0, "the file would be larger than 1 MiB");
        if (source.errors) {
            text = source_finish(&source) && text ? arena_text(&arena, text, strlen(text)) : NULL;
            fclose(source.errors);
        }
        cause[strcspn(cause, "\n")] = '\0';
        if (!text)
            chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "%s",
                         cause[0] ? cause : "a change is malformed");
        arena_free(&last);
        last = arena;
    }
    text = text ? arena_text(&chore->arena, text, strlen(text)) : NULL;
    arena_free(&last);
    return text;
}

const char *changes_apply(struct chore *chore, const char *text)
{
    text = take_list(chore, text, "changes", take_change);
    return text ? take_list(chore, text, "advice", take_advice) : NULL;
}
