#include "src/config/keys.h"

#include "src/base/embedded.h"
#include "src/config/draft.h"
#include "src/config/profile/load.h"
#include "src/config/types.h"
#include "src/ini/text.h"

#include <stdlib.h>
#include <string.h>

extern const struct embedded_file builtin_profiles[];

/* A key that names a file in any kind of section counts as one in all. */
const char *entry_file(const struct entry *entry)
{
    const char *kind;
    const struct option_row *table;
    struct option_row row;
    if (strcmp(entry->key, "profile") == 0)
        return profile_name_is_path(entry->value) ? source_path(entry->source, entry->value) : NULL;
    for (size_t i = 0; (table = section_options(i, &kind)); i++)
        if (options_find(table, entry->key, &row) &&
            (row.type == &option_path || row.type == &option_gpio))
            return source_path(entry->source, entry->value);
    return NULL;
}

const char *key_condition(unsigned needs)
{
    return needs == TRAIT_SERIAL     ? "serial"
           : needs == TRAIT_NETWORK  ? "network"
           : needs == TRAIT_CONNECT  ? "connect"
           : needs == TRAIT_MBAP     ? "tcp"
           : needs == TRAIT_SOLARMAN ? "solarman"
                                     : "";
}

const char *builtin_profile_name(struct arena *arena, size_t index)
{
    for (const struct embedded_file *file = builtin_profiles; file->name; file++)
        if (index-- == 0)
            return arena_text(arena, file->name, strcspn(file->name, "."));
    return NULL;
}

/* Returns the section's rules for the replies to other functions, and then the new one. */
static struct array reply_lengths_with(struct document document, const struct change *change,
                                       const char *rule, struct arena *arena)
{
    struct array rules = {0};
    for (const struct section *section = document.sections;
         section < document.sections + document.section_count; section++)
        for (size_t i = 0; i < section->entry_count &&
                           section_is(section, change->section_kind, change->section_name);
             i++)
            if (strcmp(section->entries[i].key, change->key) == 0 &&
                strtol(section->entries[i].value, NULL, 0) != strtol(rule, NULL, 0))
                *(const char **)array_add(arena, &rules, sizeof rule) = section->entries[i].value;
    *(const char **)array_add(arena, &rules, sizeof rule) = rule;
    return rules;
}

const char *edit_take_advice(struct source *source, const char *text, const char *header,
                             const char *key, const char *value)
{
    char *name = arena_text(source->arena, header, strlen(header));
    const char *kind = strsep(&name, " ");
    struct option_row row;
    bool is_repeatable =
        options_find(strcmp(kind, "bus") == 0 ? bus_options : unit_options, key, &row) &&
        row.type->repeatable;
    struct change change = {is_repeatable ? CHANGE_ADD : CHANGE_SET,
                            kind,
                            name ? text_unquote(name) : "",
                            key,
                            &value,
                            1};
    if (strcmp(key, "reply_length") == 0) {
        struct array rules = reply_lengths_with(edit_document(source->arena, source->name, text),
                                                &change, value, source->arena);
        change =
            (struct change){CHANGE_SET, kind, change.section_name, key, rules.items, rules.count};
    }
    return edit_apply(source, text, &change);
}
