/* The set-up token may change what the gateway serves. It may not widen its own rights, have the
 * gateway open a file of its choosing, or send a stored secret somewhere new. This is decided from
 * the two texts alone, before any file that they name is opened. */
#include "src/io/terminals.h"
#include "src/services/setup/common.h"

#include <stdlib.h>
#include <string.h>

/* Visits each entry of a document, with its section. */
#define EACH_ENTRY(section, entry, document)                                      \
    for (const struct section *(section) = (document).sections;                   \
         (section) < (document).sections + (document).section_count; (section)++) \
        for (const struct entry *(entry) = (section)->entries;                    \
             (entry) < (section)->entries + (section)->entry_count; (entry)++)

enum {
    SECTIONS_MAX = 4096 /* No valid file has more, and comparing each with each would take long. */
};

struct texts {
    struct chore *chore;
    struct document former, fresh;
};

static bool refuse(struct chore *chore, unsigned line, const char *cause)
{
    json_t *text = json_printable(cause);
    return chore_answer(
        chore, MHD_HTTP_FORBIDDEN,
        json_pack("{sO s[{si so}]}", "error", text, "errors", "line", (int)line, "text", text));
}

/* Returns all that stands under this kind of header, as one text. `line` becomes its first. */
static const char *contents_of(struct arena *arena, struct document document, const char *kind,
                               unsigned *line)
{
    char *bytes = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&bytes, &length);
    for (const struct section *section = document.sections;
         out && section < document.sections + document.section_count; section++) {
        if (strcmp(section->kind, kind) != 0)
            continue;
        *line = *line ? *line : section->line;
        for (size_t i = 0; i < section->entry_count; i++)
            fprintf(out, "%s=%s\n", section->entries[i].key, section->entries[i].value);
    }
    const char *text = out && fclose(out) == 0 ? arena_text(arena, bytes, length) : NULL;
    free(bytes);
    return text;
}

static bool keeps_section(const struct texts *texts, const char *kind)
{
    struct arena *arena = &texts->chore->arena;
    unsigned line = 0;
    const char *fresh = contents_of(arena, texts->fresh, kind, &line),
               *former = contents_of(arena, texts->former, kind, &(unsigned){0});
    return (fresh && former && strcmp(fresh, former) == 0) ||
           refuse(
               texts->chore, line,
               arena_format(arena,
                            "[%s] cannot be changed from the console; edit the file on the gateway",
                            kind));
}

/* A header may stand several times. */
static const char *value_of(struct document document, const struct section *owner, const char *key)
{
    EACH_ENTRY(section, entry, document)
    if (strcmp(entry->key, key) == 0 && section_is(section, owner->kind, owner->name))
        return entry->value;
    return "";
}

static bool has_same_peer(const struct texts *texts, const struct section *former,
                          const struct section *fresh)
{
    static const char *const keys[] = {"connect", "protocol", "server_ca", "server_name"};
    for (size_t i = 0; i < COUNT_OF(keys) && strcmp(fresh->kind, "listen") != 0; i++)
        if (strcmp(value_of(texts->former, former, keys[i]),
                   value_of(texts->fresh, fresh, keys[i])) != 0)
            return false;
    return true;
}

static bool had_file(const struct texts *texts, const struct section *owner,
                     const struct entry *named, const char *file, bool is_secret)
{
    EACH_ENTRY(section, entry, texts->former)
    {
        bool is_same_key =
            strcmp(entry->key, named->key) == 0 && strcmp(section->kind, owner->kind) == 0;
        const char *former = is_same_key ? entry_file(entry) : NULL;
        if (former && strcmp(former, file) == 0 &&
            (!is_secret || has_same_peer(texts, section, owner)))
            return true;
    }
    return false;
}

static bool permits_entry(const struct texts *texts, const struct section *section,
                          const struct entry *entry)
{
    struct chore *chore = texts->chore;
    const char *file = entry_file(entry), *key = entry->key;
    bool is_password = strcmp(key, "password_file") == 0,
         is_secret = is_password || strcmp(key, "key") == 0;
    bool is_device = strcmp(key, "device") == 0, is_profile = strcmp(key, "profile") == 0;
    if (!file || (is_device && path_is_terminal(file)) ||
        (is_profile && upload_is_profile(chore, file)) ||
        had_file(texts, section, entry, file, is_secret))
        return true;
    const char *cause =
        is_device    ? "this is no serial port, or it is not plugged in"
        : is_profile ? "the console can use only a profile that is built in, or that it has added"
        : !had_file(texts, section, entry, file, false)
            ? "the console cannot name a new file; edit the file on the gateway"
        : is_password ? "this would send the stored password somewhere new; type the password again"
                      : "this would use the key with another peer; edit the file on the gateway";
    return refuse(chore, entry->line,
                  arena_format(&chore->arena, "%s = %.200s: %s", key, entry->value, cause));
}

bool permit_change(struct chore *chore, const char *text, bool has_password)
{
    struct arena *arena = &chore->arena;
    struct texts texts = {
        chore,
        edit_document(arena, chore->file,
                      edit_decode(arena, chore->saving.bytes, chore->saving.length)),
        edit_document(arena, chore->file, text)};
    if (texts.fresh.section_count > SECTIONS_MAX)
        return chore_refuse(chore, MHD_HTTP_BAD_REQUEST, "there are more than %d sections",
                            SECTIONS_MAX);
    if (!keeps_section(&texts, "gateway") || !keeps_section(&texts, "http"))
        return false;
    EACH_ENTRY(section, entry, texts.fresh)
    {
        bool is_replaced = has_password && section_is(section, "mqtt", "") &&
                           strcmp(entry->key, "password_file") == 0;
        if (!is_replaced && !permits_entry(&texts, section, entry))
            return false;
    }
    return true;
}
