#include "src/io/saving.h"

#include "src/ini/source.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define FRESH ".new"
#define ASIDE ".aside"
enum {
    LINKS_MAX = 8,
    LOCK_TRIES = 100,
    LOCK_PAUSE_US = 50000,
};

struct file_name {
    char text[NAME_MAX + sizeof SAVING_PREVIOUS];
};

static struct file_name name_with(const struct saving *saving, const char *suffix)
{
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%s%s", saving->name, suffix);
    return name;
}

static bool fail_with(int error)
{
    errno = error;
    return false;
}

/* Root edits the file too, in a folder where the service could plant a link to any other. */
static bool find(struct saving *saving, const char *path)
{
    char place[2 * PATH_MAX], copy[sizeof place], target[PATH_MAX];
    snprintf(place, sizeof place, "%s", path);
    for (int links = 0; links < LINKS_MAX; links++) {
        struct stat status;
        snprintf(saving->name, sizeof saving->name, "%s",
                 basename(memcpy(copy, place, sizeof copy)));
        if (!realpath(dirname(memcpy(copy, place, sizeof copy)), saving->folder_path) ||
            lstat(place, &status) != 0)
            return false;
        if (!S_ISLNK(status.st_mode))
            return S_ISREG(status.st_mode) || fail_with(EINVAL);
        ssize_t length = readlink(place, target, sizeof target - 1);
        if (length < 0 || (status.st_uid != 0 && status.st_uid != geteuid()))
            return fail_with(EPERM);
        target[length] = '\0';
        snprintf(place, sizeof place, "%s/%s", target[0] == '/' ? "" : saving->folder_path, target);
    }
    return fail_with(ELOOP);
}

bool saving_open(struct saving *saving, const char *path)
{
    *saving = (struct saving){.folder = -1};
    if (!find(saving, path) ||
        (saving->folder = open(saving->folder_path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
        return false;
    for (int i = 0; i < LOCK_TRIES; i++) {
        if (flock(saving->folder, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
            return true;
        usleep(LOCK_PAUSE_US);
    }
    saving_close(saving);
    return fail_with(EBUSY);
}

void saving_close(struct saving *saving)
{
    if (saving->folder >= 0)
        close(saving->folder);
    saving->folder = -1;
}

static const char *read_file(int folder, const char *name, struct arena *arena, size_t *length)
{
    int fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    if (fd < 0)
        return NULL;
    size_t size =
        fstat(fd, &status) == 0 && status.st_size <= SOURCE_BYTES_MAX ? (size_t)status.st_size : 0;
    char *bytes = arena_alloc(arena, size + 1, 1);
    ssize_t count = read(fd, bytes, size + 1);
    int error = count < 0 ? errno : EFBIG;
    close(fd);
    *length = size;
    errno = error;
    return count == (ssize_t)size ? bytes : NULL;
}

bool saving_read(struct saving *saving, struct arena *arena)
{
    return (saving->bytes = read_file(saving->folder, saving->name, arena, &saving->length));
}

const char *saving_read_previous(const struct saving *saving, struct arena *arena, size_t *length)
{
    return read_file(saving->folder, name_with(saving, SAVING_PREVIOUS).text, arena, length);
}

static bool write_all(int fd, const char *bytes, size_t length)
{
    for (ssize_t count; length > 0; bytes += count, length -= (size_t)count)
        if ((count = write(fd, bytes, length)) < 0)
            return false;
    return true;
}

bool file_create(int folder, const char *name, const void *bytes, size_t length,
                 struct file_rights rights)
{
    int fd = openat(folder, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return false;
    /* Only root can give a file away, and only root needs to. */
    bool is_done = (geteuid() != 0 || fchown(fd, rights.owner, rights.group) == 0) &&
                   fchmod(fd, rights.mode) == 0 && write_all(fd, bytes, length) && fsync(fd) == 0;
    int error = errno;
    close(fd);
    if (!is_done)
        unlinkat(folder, name, 0);
    return is_done || fail_with(error);
}

static bool move(const struct saving *saving, const char *from_suffix, const char *to_suffix)
{
    if (renameat(saving->folder, name_with(saving, from_suffix).text, saving->folder,
                 name_with(saving, to_suffix).text) != 0)
        return false;
    fsync(saving->folder);
    return true;
}

static void clear_up(const struct saving *saving)
{
    unlinkat(saving->folder, name_with(saving, FRESH).text, 0);
    unlinkat(saving->folder, name_with(saving, ASIDE).text, 0);
}

bool saving_replace(const struct saving *saving, const char *text)
{
    struct stat status;
    if (fstatat(saving->folder, saving->name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    struct file_rights rights = {status.st_uid, status.st_gid,
                                 status.st_mode & (S_IRWXU | S_IRWXG | S_IRWXO)};
    clear_up(saving); /* A crash may have left those behind. */
    if (file_create(saving->folder, name_with(saving, ASIDE).text, saving->bytes, saving->length,
                    rights) &&
        file_create(saving->folder, name_with(saving, FRESH).text, text, strlen(text), rights) &&
        move(saving, FRESH, ""))
        return true;
    int error = errno;
    clear_up(saving);
    return fail_with(error);
}

bool saving_keep(const struct saving *saving)
{
    return move(saving, ASIDE, SAVING_PREVIOUS);
}

bool saving_undo(const struct saving *saving)
{
    return move(saving, ASIDE, "");
}
