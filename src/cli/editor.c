#include "src/cli/editor.h"

#include "src/base/exit_status.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static bool complain(const struct editor *editor, const char *deed)
{
    fprintf(stderr, "mbgate %s: cannot %s %s: %s%s\n", editor->command, deed, editor->source.name,
            strerror(errno), errno == EACCES ? "; use sudo" : "");
    return false;
}

bool editor_open(struct editor *editor, struct arena *arena, const char *command, const char *file)
{
    *editor =
        (struct editor){command, {.arena = arena, .name = file, .errors = stderr}, .text = NULL};
    if (!saving_open(&editor->saving, file) || !saving_read(&editor->saving, arena))
        return complain(editor, "read");
    editor->text = edit_decode(arena, editor->saving.bytes, editor->saving.length);
    return true;
}

void editor_close(struct editor *editor)
{
    saving_close(&editor->saving);
}

/* Warnings are left to the reload, which gives them too. */
struct settings *editor_settings(struct editor *editor)
{
    char *problems = NULL;
    size_t length = 0;
    FILE *out =
        source_finish(&editor->source) && editor->text ? open_memstream(&problems, &length) : NULL;
    if (!out)
        return NULL;
    struct settings *settings =
        settings_parse(editor->source.name, editor->text, strlen(editor->text), out);
    fclose(out);
    fputs(settings ? "" : problems, stderr);
    free(problems);
    return settings;
}

int editor_save(struct editor *editor, int (*put_in_force)(void *context), void *context)
{
    struct saving *saving = &editor->saving;
    const char *bytes =
        edit_encode(editor->source.arena, editor->text, saving->bytes, saving->length);
    if (strlen(bytes) == saving->length && memcmp(bytes, saving->bytes, saving->length) == 0)
        return put_in_force(context);
    if (!saving_replace(saving, bytes)) {
        complain(editor, "write");
        return STATUS_FAILED;
    }
    int status = put_in_force(context);
    if (status == STATUS_OK)
        saving_keep(saving);
    else if (saving_undo(saving) || complain(editor, "put back"))
        fprintf(stderr, "mbgate %s: %s is as it was\n", editor->command, editor->source.name);
    return status;
}
