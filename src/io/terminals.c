#include "src/io/terminals.h"

#include "gateway/base/bytes.h"

#include <glob.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

enum {
    MAJOR_CONSOLES = 4, /* Its first minors are the virtual consoles, and the rest are ttyS. */
    FIRST_TTYS_MINOR = 64,
    MAJOR_AUXILIARY = 5, /* It has /dev/tty, /dev/console and /dev/ptmx. */
    MAJOR_PTY_FIRST = 136,
    MAJOR_PTY_LAST = 143,
    TERMINALS_MAX = 256,
};

struct sysfs_path {
    char text[64];
};

static struct sysfs_path sysfs_path(dev_t device, const char *name)
{
    struct sysfs_path path;
    snprintf(path.text, sizeof path.text, "/sys/dev/char/%u:%u/%s", major(device), minor(device),
             name);
    return path;
}

bool path_is_terminal(const char *path)
{
    struct stat status;
    char class[PATH_MAX];
    if (stat(path, &status) != 0 || !S_ISCHR(status.st_mode))
        return false;
    unsigned kind = major(status.st_rdev);
    if (kind >= MAJOR_PTY_FIRST && kind <= MAJOR_PTY_LAST)
        return true;
    if (kind == MAJOR_AUXILIARY ||
        (kind == MAJOR_CONSOLES && minor(status.st_rdev) < FIRST_TTYS_MINOR))
        return false;
    return realpath(sysfs_path(status.st_rdev, "subsystem").text, class) &&
           strcmp(basename(class), "tty") == 0;
}

/* The kernel makes several ttyS whether or not there is a UART behind them. */
static bool lacks_uart(const char *path)
{
    struct stat status;
    FILE *file =
        stat(path, &status) == 0 ? fopen(sysfs_path(status.st_rdev, "type").text, "re") : NULL;
    bool is_unknown = file && fgetc(file) == '0';
    if (file)
        fclose(file);
    return is_unknown;
}

static void add(struct arena *arena, struct array *terminals, const char *path)
{
    char device[PATH_MAX];
    if (terminals->count == TERMINALS_MAX || !path_is_terminal(path) || lacks_uart(path) ||
        !realpath(path, device))
        return;
    for (size_t i = 0; i < terminals->count; i++)
        if (strcmp(((struct terminal *)terminals->items)[i].device, device) == 0)
            return;
    *(struct terminal *)array_add(arena, terminals, sizeof(struct terminal)) =
        (struct terminal){arena_format(arena, "%s", path), arena_format(arena, "%s", device)};
}

struct array terminals_list(struct arena *arena)
{
    static const char *const patterns[] = {"serial/by-id/*", "serial/by-path/*", "serial[0-9]",
                                           "tty[A-Za-z]*"};
    const char *folder = getenv("MBGATE_DEV_DIR");
    struct array terminals = {0};
    for (size_t i = 0; i < COUNT_OF(patterns); i++) {
        glob_t found = {0};
        glob(arena_format(arena, "%s/%s", folder ? folder : "/dev", patterns[i]), 0, NULL, &found);
        for (size_t j = 0; j < found.gl_pathc; j++)
            add(arena, &terminals, found.gl_pathv[j]);
        globfree(&found);
    }
    return terminals;
}
