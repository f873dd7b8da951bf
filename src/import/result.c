#include "src/import/result.h"

#include "src/ini/source.h"

#include <stdlib.h>
#include <string.h>

void import_result_free(struct import_result *result)
{
    arena_free(&result->arena);
    *result = (struct import_result){0};
}

static unsigned first_line(const struct import_note *note)
{
    return *(const unsigned *)note->lines.items;
}

static void add_line(struct arena *arena, struct import_note *note, unsigned line)
{
    unsigned *at = array_add(arena, &note->lines, sizeof line);
    for (; at != note->lines.items && at[-1] > line; at--)
        at[0] = at[-1];
    *at = line;
}

static struct import_note *note_with(struct import_result *result, const char *text)
{
    struct import_note *notes = result->notes.items;
    for (size_t i = result->notes.count; i-- > 0;)
        if (strcmp(notes[i].text, text) == 0)
            return &notes[i];
    struct import_note *note = array_add(&result->arena, &result->notes, sizeof *note);
    *note = (struct import_note){.text = arena_text(&result->arena, text, strlen(text))};
    return note;
}

void import_note(struct import_result *result, unsigned line, const char *format, ...)
{
    struct arena scratch = {0};
    va_list arguments;
    va_start(arguments, format);
    struct import_note *at = note_with(result, arena_vformat(&scratch, format, arguments));
    va_end(arguments);
    arena_free(&scratch);
    add_line(&result->arena, at, line);
    struct import_note note = *at;
    for (; at != result->notes.items && first_line(at - 1) > first_line(&note); at--)
        at[0] = at[-1];
    *at = note;
}

bool import_fail(struct import_result *result, unsigned line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    result->error = arena_vformat(&result->arena, format, arguments);
    va_end(arguments);
    result->error_line = line;
    return false;
}

/* As in an arena, running out of memory ends the program. */
void import_text_open(struct import_text *text)
{
    if (!(text->out = open_memstream(&text->bytes, &text->length)))
        abort();
}

bool import_text_close(struct import_text *text, struct import_result *result)
{
    if (fclose(text->out) != 0)
        abort();
    bool fits = text->length <= SOURCE_BYTES_MAX;
    if (fits)
        result->profile = arena_text(&result->arena, text->bytes, text->length);
    free(text->bytes);
    return fits;
}

/* A profile knows no escapes, so within quotes a double one becomes a single one. */
void import_write_key(FILE *out, const char *key, const char *text, size_t max)
{
    text += strspn(text, " ");
    size_t length = strnlen(text, max);
    while (length && ((text[length] & 0xC0) == 0x80 || text[length - 1] == ' '))
        length--;
    if (length == 0)
        return;
    const char *quote = strcspn(text, "#;\"'") < length ? "\"" : "";
    fprintf(out, "%s = %s", key, quote);
    for (size_t i = 0; i < length; i++)
        fputc(text[i] == '"' ? '\'' : text[i], out);
    fprintf(out, "%s\n", quote);
}
