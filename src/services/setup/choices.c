/* What the forms offer: the usual keys, from the table of options; the built-in profiles; and this
 * machine's serial ports. */
#include "src/io/terminals.h"
#include "src/services/setup/common.h"

static json_t *key_json(const struct option_row *row)
{
    json_t *choices = row->type == &option_flag ? json_pack("[ss]", "yes", "no") : json_array();
    for (const char *const *word = row->keywords; word && *word; word++)
        json_array_append_new(choices, json_string(*word));
    return json_pack("{ss ss ss? so sb ss}", "key", row->key, "help", row->help, "default",
                     row->initial ? row->initial : row->zero, "choices", choices, "repeats",
                     row->type->repeatable, "needs", key_condition(row->needs));
}

static json_t *forms_json(void)
{
    json_t *forms = json_object();
    const char *kind;
    const struct option_row *table;
    struct option_row row;
    for (size_t i = 0; (table = section_options(i, &kind)); i++) {
        json_t *keys = json_array();
        for (size_t j = 0; options_at(table, j, &row); j++)
            if (row.help)
                json_array_append_new(keys, key_json(&row));
        json_object_set_new(forms, kind, keys);
    }
    return forms;
}

static void get_choices(struct chore *chore)
{
    json_t *profiles = json_array(), *ports = json_array();
    const char *name;
    for (size_t i = 0; (name = builtin_profile_name(&chore->arena, i)); i++)
        json_array_append_new(profiles, json_string(name));
    struct array terminals = terminals_list(&chore->arena);
    for (size_t i = 0; i < terminals.count; i++) {
        const struct terminal *terminal = (const struct terminal *)terminals.items + i;
        json_array_append_new(ports, json_pack("{so so}", "path", json_printable(terminal->path),
                                               "device", json_printable(terminal->device)));
    }
    chore_answer(
        chore, MHD_HTTP_OK,
        json_pack("{so so so}", "forms", forms_json(), "profiles", profiles, "ports", ports));
}

void setup_get_choices(struct http_request *request)
{
    chore_submit(chore_create(request, get_choices));
}
