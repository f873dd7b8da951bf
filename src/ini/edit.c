#include "src/ini/edit.h"

#include "src/ini/text.h"

#include <stdlib.h>
#include <string.h>

enum {
    WORD_MAX = 64,
    SUMMARY_KEYS_MAX = 10,
};

/* Each line of the text, from index 1. A line that has been deleted is NULL. */
struct lines {
    struct arena *arena;
    const char **at;
    unsigned count;
    const char **added; /* These end with NULL, and follow the line `anchor`. */
    unsigned anchor;
};

const char *edit_decode(struct arena *arena, const void *bytes, size_t length)
{
    char *text = text_to_utf8(arena, bytes, length), *out = text;
    for (const char *at = text; *at; at++) {
        /* The reader takes Unicode's line and paragraph separators for line ends too. */
        bool is_separator = strncmp(at, "\u2028", 3) == 0 || strncmp(at, "\u2029", 3) == 0;
        *out++ = is_separator ? '\n' : *at;
        at += is_separator ? 2 : 0;
    }
    *out = '\0';
    return text;
}

const char *edit_encode(struct arena *arena, const char *text, const void *former, size_t length)
{
    if (!memmem(former, length, "\r\n", 2) || strchr(text, '\r'))
        return text;
    char *encoded = arena_alloc(arena, strlen(text) + 1, 2);
    for (char *out = encoded; *text; *out++ = *text++)
        if (*text == '\n')
            *out++ = '\r';
    return encoded;
}

struct document edit_document(struct arena *arena, const char *name, const char *text)
{
    struct source *source =
        arena_copy(arena, &(struct source){.arena = arena, .name = name}, sizeof *source);
    return document_parse(source, text, strlen(text));
}

static long number_of(const char *text)
{
    char *end;
    long number = strtol(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    return *text && !*end ? number : -1;
}

bool section_is(const struct section *section, const char *kind, const char *name)
{
    bool is_numbered = strcmp(kind, "unit") == 0 && number_of(name) >= 0;
    return strcmp(section->kind, kind) == 0 &&
           (is_numbered ? number_of(section->name) == number_of(name)
                        : strcasecmp(section->name, name) == 0);
}

static struct lines split(struct arena *arena, const char *text)
{
    struct array lines = {0};
    array_add(arena, &lines, sizeof(char *));
    for (char *rest = arena_text(arena, text, strlen(text)); rest && *rest;)
        *(char **)array_add(arena, &lines, sizeof(char *)) = strsep(&rest, "\n");
    return (struct lines){.arena = arena, .at = lines.items, .count = (unsigned)lines.count - 1};
}

static const char *join(const struct lines *lines)
{
    size_t length = 0;
    for (unsigned i = 1; i <= lines->count; i++)
        length += lines->at[i] ? strlen(lines->at[i]) + 1 : 0;
    for (const char **added = lines->added; added && *added; added++)
        length += strlen(*added) + 1;
    char *text = arena_alloc(lines->arena, length + 1, 1), *out = text;
    for (unsigned i = 1; i <= lines->count; i++) {
        if (lines->at[i])
            out = stpcpy(stpcpy(out, lines->at[i]), "\n");
        for (const char **added = lines->added; i == lines->anchor && added && *added; added++)
            out = stpcpy(stpcpy(out, *added), "\n");
    }
    return text;
}

/* The reader drops the spaces around a name or a value, and makes a word processor's signs plain.
 */
static const char *as_read(struct arena *arena, const char *text)
{
    return text_trim(text_decode(arena, text, strlen(text)));
}

/* Returns `text`, between quotes if it needs those, so that the reader gives it back as it is when
 * it stands in a header, or as a value before any comment. Returns NULL if no quotes will do. */
static const char *spell(struct arena *arena, const char *text, bool is_name)
{
    static const char *const quotes[] = {"", "\"", "'"};
    const char *meant = as_read(arena, text);
    for (size_t i = 0; i < 3 && !strchr(meant, '\n'); i++) {
        const char *spelt = arena_format(arena, "%s%s%s", quotes[i], meant, quotes[i]);
        struct document read =
            edit_document(arena, "",
                          is_name ? arena_format(arena, "[a %s]\nb = c", spelt)
                                  : arena_format(arena, "[a]\nb = %s ; '\"", spelt));
        const struct section *section = read.sections;
        if (read.section_count == 1 && section->entry_count == 1 && !section->source->error_count &&
            strcmp(is_name ? section->name : section->entries->value, meant) == 0)
            return spelt;
    }
    return NULL;
}

static bool is_word(const char *text)
{
    return *text && strlen(text) < WORD_MAX &&
           !text[strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_")];
}

static unsigned last_line_of(const struct section *section)
{
    return section->entry_count > 0 ? section->entries[section->entry_count - 1].line
                                    : section->line;
}

/* A line keeps its indentation and its comment, and the comment keeps its column if it can. */
static const char *rewrite(struct arena *arena, const char *line, const char *fresh)
{
    char *plain = arena_text(arena, line, strlen(line));
    for (char *tab = plain; (tab = strchr(tab, '\t'));)
        *tab = ' ';
    int indent = (int)strspn(plain, " "), column = (int)(text_find_comment(plain) - plain);
    if (!line[column])
        return arena_format(arena, "%.*s%s", indent, line, fresh);
    return arena_format(arena, "%.*s%-*s %s", indent, line, column - indent - 1, fresh,
                        line + column);
}

/* The comments within a section go with it, and so does one blank line behind it. */
static void delete_section(struct lines *lines, const struct section *section)
{
    unsigned last = last_line_of(section);
    if (last < lines->count && !*lines->at[last + 1])
        last++;
    for (unsigned line = section->line; line <= last; line++)
        lines->at[line] = NULL;
}

static const char *add_section(struct source *source, const char *text, const struct change *change)
{
    const char *name =
        *change->section_name ? spell(source->arena, change->section_name, true) : "";
    if (!name || !is_word(change->section_kind)) {
        source_error(source, 0, "this cannot be a section's name: %s",
                     text_excerpt(source->arena, change->section_name));
        return NULL;
    }
    size_t length = strlen(text);
    const char *gap = length == 0 || (length > 1 && strcmp(text + length - 2, "\n\n") == 0) ? ""
                      : text[length - 1] == '\n'                                            ? "\n"
                                                 : "\n\n";
    return arena_format(source->arena, "%s%s[%s%s%s]\n", text, gap, change->section_kind,
                        *name ? " " : "", name);
}

/* Returns the lines that the key is to have, or NULL. */
static const char **spell_lines(struct source *source, const struct change *change)
{
    const char **fresh = arena_alloc(source->arena, change->value_count + 1, sizeof *fresh);
    if (!is_word(change->key)) {
        source_error(source, 0, "this cannot be a key: %s",
                     text_excerpt(source->arena, change->key));
        return NULL;
    }
    for (size_t i = 0; i < change->value_count; i++) {
        const char *value = spell(source->arena, change->values[i], false);
        if (!value) {
            source_error(source, 0, "%s cannot hold a control character, or both kinds of quote",
                         change->key);
            return NULL;
        }
        fresh[i] = arena_format(source->arena, "%s = %s", change->key, value);
    }
    return fresh;
}

/* The key's present lines take the first values. The rest follow the last of those, or else the
 * section's last key. A header may stand several times, and the first then gets what is new. */
static void put_lines(struct lines *lines, struct document document, const struct change *change,
                      const char **fresh)
{
    unsigned anchor = 0;
    for (const struct section *section = document.sections;
         section < document.sections + document.section_count; section++) {
        if (!section_is(section, change->section_kind, change->section_name))
            continue;
        anchor = anchor ? anchor : last_line_of(section);
        for (const struct entry *entry = section->entries;
             entry < section->entries + section->entry_count; entry++) {
            if (strcmp(entry->key, change->key) != 0)
                continue;
            const char **line = &lines->at[entry->line];
            anchor = entry->line;
            bool is_same = *fresh && strcmp(*fresh + strlen(change->key) + 3, entry->value) == 0;
            if (change->kind == CHANGE_ADD && !is_same)
                continue;
            *line = is_same ? *line : *fresh ? rewrite(lines->arena, *line, *fresh) : NULL;
            fresh += *fresh != NULL;
        }
    }
    lines->added = fresh;
    lines->anchor = anchor;
}

const char *edit_apply(struct source *source, const char *text, const struct change *asked)
{
    struct change *change = arena_copy(source->arena, asked, sizeof *asked);
    change->section_name = as_read(source->arena, asked->section_name);
    struct document document = edit_document(source->arena, source->name, text);
    struct lines lines = split(source->arena, text);
    bool is_there = false;
    for (size_t i = 0; i < document.section_count; i++) {
        bool is_meant =
            section_is(&document.sections[i], change->section_kind, change->section_name);
        is_there |= is_meant;
        if (is_meant && change->kind == CHANGE_DELETE)
            delete_section(&lines, &document.sections[i]);
    }
    if (change->kind == CHANGE_DELETE)
        return join(&lines);
    if (!is_there && change->key && change->value_count == 0)
        return text;
    if (!is_there) {
        if (!(text = add_section(source, text, change)))
            return NULL;
        document = edit_document(source->arena, source->name, text);
        lines = split(source->arena, text);
    }
    if (!change->key)
        return text;
    const char **fresh = spell_lines(source, change);
    if (!fresh)
        return NULL;
    put_lines(&lines, document, change, fresh);
    return join(&lines);
}

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Returns "[KIND NAME] KEY", a line end and the value for each entry, sorted and ended by NULL. */
static const char **list_entries(struct arena *arena, const char *text)
{
    struct document document = edit_document(arena, "", text);
    struct array list = {0};
    for (const struct section *section = document.sections;
         section < document.sections + document.section_count; section++)
        for (size_t i = 0; i < section->entry_count; i++)
            *(const char **)array_add(arena, &list, sizeof(char *)) =
                arena_format(arena, "[%s%s%.63s] %s\n%s", section->kind, *section->name ? " " : "",
                             section->name, section->entries[i].key, section->entries[i].value);
    array_add(arena, &list, sizeof(char *));
    qsort(list.items, list.count - 1, sizeof(char *), compare_texts);
    return list.items;
}

const char *edit_summary(struct arena *arena, const char *former, const char *fresh)
{
    const char **a = list_entries(arena, former), **b = list_entries(arena, fresh);
    const char *summary = "", *last = "";
    size_t count = 0;
    while (*a || *b) {
        int order = !*a ? 1 : !*b ? -1 : strcmp(*a, *b);
        const char *entry = order < 0 ? *a : *b;
        int length = (int)strcspn(entry, "\n");
        if (order != 0 && strncmp(entry, last, (size_t)length + 1) != 0 &&
            count++ < SUMMARY_KEYS_MAX)
            summary =
                arena_format(arena, "%s%s%.*s", summary, count > 1 ? ", " : "", length, entry);
        last = order != 0 ? entry : last;
        a += order <= 0;
        b += order >= 0;
    }
    return count == 0 ? "no key"
           : count <= SUMMARY_KEYS_MAX
               ? summary
               : arena_format(arena, "%s and %zu more", summary, count - SUMMARY_KEYS_MAX);
}
