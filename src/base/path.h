/* Parts of a file's path. */
#pragma once

#include <string.h>

/* Returns what follows the last slash. Use this in place of basename(), which musl offers only in
 * the form that may change its argument. */
static inline const char *path_file_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}
