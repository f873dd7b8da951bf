#include "tests/config/support.h"

#include <ftw.h>
#include <stdlib.h>
#include <string.h>

static char captured_text[1 << 18];
static FILE *stream;
static char directory[256];

FILE *capture(void)
{
    if (stream)
        fclose(stream);
    captured_text[0] = '\0';
    stream = fmemopen(captured_text, sizeof captured_text, "w");
    return stream;
}

const char *captured(void)
{
    fflush(stream);
    return captured_text;
}

const struct settings *parsed(const void *text, size_t length)
{
    static struct settings *settings;
    settings_free(settings);
    settings = settings_parse("test.ini", text, length, capture());
    return settings;
}

const struct settings *accepted(const char *text)
{
    const struct settings *settings = parsed(text, strlen(text));
    if (!settings) {
        fail_msg("%s", captured());
        abort();
    }
    return settings;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

static void remove_directory(void)
{
    nftw(directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_file(const char *name, const char *text)
{
    static char path[512];
    if (!*directory) {
        snprintf(directory, sizeof directory, "%s/mbgate-test-XXXXXX", P_tmpdir);
        assert_non_null(mkdtemp(directory));
        atexit(remove_directory);
    }
    snprintf(path, sizeof path, "%s/%s", directory, name);
    FILE *file = fopen(path, "w");
    if (!file || fputs(text, file) < 0 || fclose(file) != 0)
        abort();
    return path;
}

void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("expected \"%s\" in:\n%s", part, text);
}
