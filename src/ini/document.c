#include "src/ini/document.h"

#include "src/ini/text.h"

#include <ctype.h>
#include <ini.h>
#include <string.h>

/* inih cuts long lines, knows no quotes, and reports neither line numbers nor empty sections. So it
 * only finds the key in the start of each cleaned line, and the value is taken from the whole line
 * here. */
struct reader {
    struct source *source;
    char *rest;
    unsigned line;
    bool is_unicode;
    char *pending; /* the line that inih was given and has not yet accepted */
    struct array sections, entries;
};

static char *strip_comment(char *line)
{
    *text_find_comment(line) = '\0';
    return text_trim(line);
}

static const char *normal_key(struct arena *arena, const char *key)
{
    char *normal = text_unquote(arena_text(arena, key, strlen(key)));
    for (char *at = normal; *at; at++)
        *at = *at == '-' || *at == ' ' ? '_' : (char)tolower((unsigned char)*at);
    return normal;
}

/* Its items are not NULL, since loops add the count to them, and C forbids NULL + 0. */
static struct array empty_list(struct arena *arena)
{
    return (struct array){.items = arena_alloc(arena, 1, 1)};
}

static void open_section(struct reader *reader, const char *kind, const char *name)
{
    struct section *section = array_add(reader->source->arena, &reader->sections, sizeof *section);
    reader->entries = empty_list(reader->source->arena);
    *section = (struct section){reader->source, reader->line, kind, name, reader->entries.items, 0};
}

static void read_header(struct reader *reader, char *line)
{
    char *last = line + strlen(line) - 1;
    if (*last == ']')
        *last = '\0';
    else
        source_error(reader->source, reader->line, "a section header must end with ]");
    char *name = text_trim(line + 1);
    const char *kind = normal_key(reader->source->arena, strsep(&name, " "));
    open_section(reader, *kind ? kind : "?", name ? text_unquote(text_trim(name)) : "");
}

static char *next_line(char *buffer, int size, void *context)
{
    struct reader *reader = context;
    struct source *source = reader->source;
    if (reader->pending)
        source_error(source, reader->line, "expected KEY = VALUE or [SECTION], found \"%s\"",
                     text_excerpt(source->arena, reader->pending));
    reader->pending = NULL;
    while (reader->rest && !reader->pending) {
        char *line = strip_comment(text_trim(strsep(&reader->rest, "\n")));
        reader->line++;
        if (strchr(line, TEXT_CONTROL))
            source_error(source, reader->line, "this line holds a control character%s",
                         reader->is_unicode ? "" : "; save the file as UTF-8");
        else if (*line == '[')
            read_header(reader, line);
        else if (*line)
            reader->pending = line;
    }
    if (!reader->pending)
        return NULL;
    snprintf(buffer, (size_t)size, "%.*s\n", size - 3, reader->pending);
    return buffer;
}

static int add_entry(void *context, const char *inih_section, const char *key, const char *head)
{
    (void)inih_section;
    struct reader *reader = context;
    struct source *source = reader->source;
    if (!head || !*key)
        return 1;
    char *value = text_trim(strpbrk(reader->pending, "=:") + 1);
    reader->pending = NULL;
    if (!reader->is_unicode && text_is_mostly_accents(value))
        source_warn(source, reader->line,
                    "read as Windows-1252, this says \"%s\"; if that is wrong, save it as UTF-8",
                    text_excerpt(source->arena, value));
    if (*value == '"' && !strchr(value + 1, '"'))
        source_error(source, reader->line, "the closing quote is missing");

    if (reader->sections.count == 0)
        open_section(reader, "", "");
    struct entry *entry = array_add(source->arena, &reader->entries, sizeof *entry);
    *entry = (struct entry){source, reader->line, normal_key(source->arena, key),
                            text_unquote(value), false};
    struct section *section = (struct section *)reader->sections.items + reader->sections.count - 1;
    section->entries = reader->entries.items;
    section->entry_count = reader->entries.count;
    return 1;
}

struct document document_parse(struct source *source, const void *bytes, size_t length)
{
    struct reader reader = {.source = source, .sections = empty_list(source->arena)};
    if (length > SOURCE_BYTES_MAX) {
        source_error(source, 0, "it is larger than 1 MiB");
    } else {
        reader.rest = text_decode(source->arena, bytes, length);
        reader.is_unicode = text_is_unicode(bytes, length);
        ini_parse_stream(next_line, &reader, add_entry, &reader);
    }
    return (struct document){reader.sections.items, reader.sections.count};
}

static void drop_replaced(struct array *entries, const struct section *later,
                          bool (*is_replaced)(const struct entry *, const struct section *))
{
    struct entry *items = entries->items;
    size_t kept = 0;
    for (size_t i = 0; i < entries->count; i++)
        if (!is_replaced(&items[i], later))
            items[kept++] = items[i];
    entries->count = kept;
}

void document_join(struct document *document,
                   bool (*continues)(const struct section *section, const struct section *earlier),
                   bool (*is_replaced)(const struct entry *entry, const struct section *later))
{
    /* Beyond this many no file is valid, and comparing each with each would take long. */
    enum {
        SECTIONS_MAX = 4096
    };
    if (document->section_count > SECTIONS_MAX)
        return;
    for (size_t i = 0; i < document->section_count; i++) {
        struct section *first = &document->sections[i];
        struct array entries = {0};
        size_t kept = i + 1;
        for (size_t j = i; j < document->section_count; j++) {
            const struct section *section = &document->sections[j];
            if (j > i && !continues(section, first)) {
                document->sections[kept++] = *section;
                continue;
            }
            drop_replaced(&entries, section, is_replaced);
            for (size_t k = 0; k < section->entry_count; k++)
                *(struct entry *)array_add(first->source->arena, &entries, sizeof(struct entry)) =
                    section->entries[k];
        }
        first->entries = entries.count > 0 ? entries.items : first->entries;
        first->entry_count = entries.count;
        document->section_count = kept;
    }
}

int section_kind(const struct section *section, const char *const *kinds, size_t count)
{
    struct source *source = section->source;
    for (size_t i = 0; i < count; i++)
        if (strcmp(section->kind, kinds[i]) == 0)
            return (int)i;
    if (*section->kind)
        source_error(source, section->line, "unknown section [%s]%s",
                     text_excerpt(source->arena, section->kind),
                     source_suggest(source, section->kind, kinds, count));
    else
        entry_error(section->entries, "this stands before the first [SECTION] header");
    return -1;
}

const struct entry *section_find(const struct section *section, const char *key)
{
    for (size_t i = 0; i < section->entry_count; i++)
        if (strcmp(section->entries[i].key, key) == 0)
            return &section->entries[i];
    return NULL;
}

static const char *flag_text(const struct entry *entry)
{
    struct arena *arena = entry->source->arena;
    const char *value = text_excerpt(arena, entry->value);
    for (const struct spelling *flag = entry->source->flags; flag->key; flag++)
        if (strcmp(flag->key, entry->key) == 0 &&
            (!flag->value || strcmp(flag->value, entry->value) == 0))
            return arena_format(arena, "%s%s", flag->typed, value);
    char *name = arena_text(arena, entry->key, strlen(entry->key));
    for (char *at = name; (at = strchr(at, '_'));)
        *at = '-';
    return arena_format(arena, "--%s %s", name, value);
}

static const char *entry_text(const struct entry *entry)
{
    struct arena *arena = entry->source->arena;
    if (entry->source->flags && entry->line)
        return flag_text(entry);
    if (entry->key[0] == '-' && !entry->line)
        return arena_format(arena, "%s %s", entry->key, text_excerpt(arena, entry->value));
    return arena_format(arena, "%s =%s%s", text_excerpt(arena, entry->key),
                        *entry->value ? " " : "", text_excerpt(arena, entry->value));
}

/* How a message names `key` or the section, and on which line. */
static const char *locate(const struct section *section, const char *key, unsigned *line)
{
    const struct entry *entry = key ? section_find(section, key) : NULL;
    struct arena *arena = section->source->arena;
    *line = entry ? entry->line : section->line;
    if (entry)
        return entry_text(entry);
    if (section->source->flags)
        return "these options";
    return arena_format(arena, "[%s%s%s]", text_excerpt(arena, section->kind),
                        *section->name ? " " : "", text_excerpt(arena, section->name));
}

bool section_error(const struct section *section, const char *key, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *cause = arena_vformat(section->source->arena, format, arguments);
    va_end(arguments);
    unsigned line;
    const char *place = locate(section, key, &line);
    return source_error(section->source, line, "%s: %s", place, cause);
}

void section_warn(const struct section *section, const char *key, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *cause = arena_vformat(section->source->arena, format, arguments);
    va_end(arguments);
    unsigned line;
    const char *place = locate(section, key, &line);
    source_warn(section->source, line, "%s: %s", place, cause);
}

bool entry_error(const struct entry *entry, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *cause = arena_vformat(entry->source->arena, format, arguments);
    va_end(arguments);
    return source_error(entry->source, entry->line, "%s: %s", entry_text(entry), cause);
}
