/* Replaces a file whole or not at all, whatever happens to the disk or the program, and keeps what
 * it held before. Several editors take turns. These calls block.
 *
 *     saving_open(); saving_read(); saving_replace();
 *     saving_keep() or saving_undo(); saving_close()
 *
 * Each that can fail sets errno. */
#pragma once

#include "src/ini/arena.h"

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#define SAVING_PREVIOUS ".previous"

struct saving {
    char folder_path[PATH_MAX];
    char name[NAME_MAX + 1];
    int folder;        /* It is locked while it is open, and -1 otherwise. */
    const char *bytes; /* saving_read() has found these in the file. */
    size_t length;
};

/* `path` may be a symbolic link. One that belongs to another user than root is not followed. */
bool saving_open(struct saving *saving, const char *path);
void saving_close(struct saving *saving);

/* Reads the file into `bytes`. */
bool saving_read(struct saving *saving, struct arena *arena);

/* Returns what the file held before the last replacement that was kept, or NULL. */
const char *saving_read_previous(const struct saving *saving, struct arena *arena, size_t *length);

/* The new file has the owner and the mode of the old. */
bool saving_replace(const struct saving *saving, const char *text);

/* These need no room on the disk. */
bool saving_keep(const struct saving *saving);
bool saving_undo(const struct saving *saving);

struct file_rights {
    uid_t owner; /* These may be -1, to leave them. */
    gid_t group;
    mode_t mode;
};

/* Makes a file that does not exist yet. It is on the disk afterwards, or not there at all. */
bool file_create(int folder, const char *name, const void *bytes, size_t length,
                 struct file_rights rights);
