#include "src/ini/option.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

enum {
    ROWS_MAX = 64
};

/* A table with its groups spread out. */
struct rows {
    struct option_row at[ROWS_MAX];
    size_t count;
};

static void add_rows(struct rows *rows, const struct option_row *table, size_t offset)
{
    for (const struct option_row *row = table; row->key || row->group; row++) {
        if (row->group) {
            add_rows(rows, row->group, offset + row->offset);
        } else {
            assert(rows->count < ROWS_MAX);
            rows->at[rows->count] = *row;
            rows->at[rows->count++].offset += offset;
        }
    }
}

static void spread(struct rows *rows, const struct option_row *table)
{
    rows->count = 0;
    add_rows(rows, table, 0);
}

static const struct option_row *find_row(const struct rows *rows, const char *key)
{
    for (size_t i = 0; i < rows->count; i++)
        if (strcmp(rows->at[i].key, key) == 0)
            return &rows->at[i];
    return NULL;
}

static bool store(const struct option_row *row, const struct entry *entry, void *target)
{
    return row->type->read(row, entry, (char *)target + row->offset);
}

static bool has_word(const char *words, const char *word)
{
    for (size_t length; *words; words += length + (words[length] == ' ')) {
        length = strcspn(words, " ");
        if (length == strlen(word) && strncmp(words, word, length) == 0)
            return true;
    }
    return false;
}

static const char *advice_on_key(const struct rows *rows, const struct section *section,
                                 const struct entry *entry)
{
    for (const struct foreign_key *foreign = entry->source->foreign_keys; foreign && foreign->keys;
         foreign++)
        if (has_word(foreign->kinds, section->kind) && has_word(foreign->keys, entry->key))
            return arena_format(entry->source->arena, "; %s", foreign->advice);
    const char *keys[ROWS_MAX];
    for (size_t i = 0; i < rows->count; i++)
        keys[i] = rows->at[i].key;
    return source_suggest(entry->source, entry->key, keys, rows->count);
}

static void report_unknown(const struct rows *rows, const struct section *section,
                           const struct entry *entry)
{
    entry_error(entry, "unknown key%s%s",
                *section->kind ? arena_format(entry->source->arena, " in [%s]", section->kind) : "",
                advice_on_key(rows, section, entry));
}

void options_reset(const struct option_row *table, struct source *source, void *target)
{
    struct rows rows;
    spread(&rows, table);
    for (const struct option_row *row = rows.at; row < rows.at + rows.count; row++)
        if (row->initial)
            store(row, &(struct entry){source, 0, row->key, row->initial, true}, target);
}

void options_take(const struct option_row *table, const struct section *section, void *target)
{
    struct rows rows;
    spread(&rows, table);
    for (size_t i = 0; i < section->entry_count; i++) {
        struct entry *entry = &section->entries[i];
        const struct option_row *row = find_row(&rows, entry->key);
        const struct entry *first =
            row && !row->type->repeatable ? section_find(section, entry->key) : entry;
        if (!row)
            report_unknown(&rows, section, entry);
        else if (first != entry)
            entry_error(entry, "%s is already set on line %u; delete that line or this one",
                        entry->key, first->line);
        else if (!*entry->value)
            entry_error(entry, "the value is missing");
        else
            entry->valid = store(row, entry, target);
    }
}

void options_read(const struct option_row *table, const struct section *section, void *target)
{
    options_reset(table, section->source, target);
    options_take(table, section, target);
}

void options_apply(const struct option_row *table, const struct entry *entry, void *target)
{
    struct rows rows;
    spread(&rows, table);
    const struct option_row *row = find_row(&rows, entry->key);
    if (row && entry->valid)
        store(row, entry, target);
}

bool options_at(const struct option_row *table, size_t index, struct option_row *row)
{
    struct rows rows;
    spread(&rows, table);
    if (index < rows.count)
        *row = rows.at[index];
    return index < rows.count;
}

bool options_find(const struct option_row *table, const char *key, struct option_row *row)
{
    struct rows rows;
    spread(&rows, table);
    const struct option_row *found = find_row(&rows, key);
    if (found)
        *row = *found;
    return found;
}

unsigned options_needs(const struct option_row *table, const char *key)
{
    struct option_row row;
    return options_find(table, key, &row) ? row.needs : 0;
}

static bool prints_alike(const struct option_row *row, const void *one, const void *other)
{
    const void *targets[] = {one, other};
    char *texts[] = {NULL, NULL};
    for (size_t i = 0, length; i < 2; i++) {
        FILE *out = open_memstream(&texts[i], &length);
        if (out) {
            row->type->print(row, (const char *)targets[i] + row->offset, out);
            fclose(out);
        }
    }
    bool alike = texts[0] && texts[1] && strcmp(texts[0], texts[1]) == 0;
    free(texts[0]);
    free(texts[1]);
    return alike;
}

static bool applies(const struct option_row *row, unsigned traits)
{
    return row->type->print && !(row->needs & ~traits);
}

void options_print(const struct option_row *table, const void *target,
                   const struct section *section, unsigned traits, FILE *out)
{
    struct rows rows;
    spread(&rows, table);
    for (const struct option_row *row = rows.at; row < rows.at + rows.count; row++) {
        if (applies(row, traits) && row->open_with & traits && !section_find(section, row->key))
            fprintf(out, "; %s is not given, and stays as the port has it\n", row->key);
        else if (applies(row, traits))
            row->type->print(row, (const char *)target + row->offset, out);
    }
}

void options_print_unusual(const struct option_row *table, const void *target, const void *usual,
                           const struct section *section, unsigned traits, FILE *out)
{
    struct rows rows;
    spread(&rows, table);
    for (const struct option_row *row = rows.at; row < rows.at + rows.count; row++) {
        if (!applies(row, traits))
            continue;
        bool has_default = row->initial && !(row->open_with & traits);
        bool is_usual = section && !has_default ? !section_find(section, row->key)
                                                : usual && prints_alike(row, target, usual);
        if (!is_usual)
            row->type->print(row, (const char *)target + row->offset, out);
    }
}

void option_print(const struct option_row *row, FILE *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(out, "%s = ", row->key);
    vfprintf(out, format, arguments);
    fputc('\n', out);
    va_end(arguments);
}
