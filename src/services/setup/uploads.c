/* Profiles and passwords from the console go into "uploads", beside the file. Each gets a random
 * name, and is removed a day after neither the file nor its previous text has named it. */
#include "src/services/setup/common.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define FOLDER "uploads"
enum {
    UPLOADS_MAX = 512,
    UPLOADS_BYTES_MAX = 64 * 1024 * 1024,
    UNUSED_FOR_S = 24 * 60 * 60,
    NAME_DIGITS = 16,
    EVERYBODY_READS = S_IRUSR | S_IWUSR | S_IRGRP | S_IROTH,
};

static const struct {
    const char *lead, *tail;
    mode_t mode;
} kinds[] = {
    [UPLOAD_PROFILE] = {"profile-", ".ini", EVERYBODY_READS},
    [UPLOAD_PASSWORD] = {"password-", "", S_IRUSR | S_IWUSR},
};

static bool is_name_of(enum upload kind, const char *name)
{
    size_t lead = strlen(kinds[kind].lead);
    return strncmp(name, kinds[kind].lead, lead) == 0 &&
           strspn(name + lead, "0123456789abcdef") == NAME_DIGITS &&
           strcmp(name + lead + NAME_DIGITS, kinds[kind].tail) == 0;
}

bool upload_is_profile(const struct chore *chore, const char *path)
{
    static const char folder[] = "/" FOLDER "/";
    size_t length = strlen(chore->saving.folder_path);
    struct stat status;
    return strncmp(path, chore->saving.folder_path, length) == 0 &&
           strncmp(path + length, folder, strlen(folder)) == 0 &&
           is_name_of(UPLOAD_PROFILE, path + length + strlen(folder)) &&
           lstat(path, &status) == 0 && S_ISREG(status.st_mode);
}

/* Removes what is no longer needed, and returns whether there is room for so many more bytes. */
static bool make_room(struct chore *chore, DIR *folder, size_t length)
{
    size_t previous_length, count = 0;
    const char *previous = saving_read_previous(&chore->saving, &chore->arena, &previous_length);
    const char *texts =
        arena_format(&chore->arena, "%s%s",
                     edit_decode(&chore->arena, chore->saving.bytes, chore->saving.length),
                     previous ? edit_decode(&chore->arena, previous, previous_length) : "");
    struct stat status;
    for (const struct dirent *file; (file = readdir(folder));) {
        const char *name = file->d_name;
        if (!(is_name_of(UPLOAD_PROFILE, name) || is_name_of(UPLOAD_PASSWORD, name)) ||
            fstatat(dirfd(folder), name, &status, AT_SYMLINK_NOFOLLOW) != 0)
            continue;
        if (strstr(texts, name)) {
            utimensat(dirfd(folder), name, NULL, AT_SYMLINK_NOFOLLOW);
        } else if (status.st_mtime + UNUSED_FOR_S < time(NULL) &&
                   unlinkat(dirfd(folder), name, 0) == 0) {
            continue;
        }
        count++;
        length += (size_t)status.st_size;
    }
    errno = EDQUOT;
    return count < UPLOADS_MAX && length <= UPLOADS_BYTES_MAX;
}

/* A path below the configuration's own folder is given from there. */
static const char *path_for_file(struct chore *chore, const char *name)
{
    struct source source = {.arena = &chore->arena, .name = chore->file};
    const char *home = source_path(&source, "");
    const char *path =
        arena_format(&chore->arena, "%s/" FOLDER "/%s", chore->saving.folder_path, name);
    return strncmp(path, home, strlen(home)) == 0 ? path + strlen(home) : path;
}

const char *upload_store(struct chore *chore, enum upload kind, const char *bytes, size_t length)
{
    const mode_t open_to_all = S_IRWXU | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH;
    uint64_t number = 0;
    bool has_number = getrandom(&number, sizeof number, 0) == sizeof number;
    const char *name = arena_format(&chore->arena, "%s%016" PRIx64 "%s", kinds[kind].lead, number,
                                    kinds[kind].tail);
    bool has_folder = mkdirat(chore->saving.folder, FOLDER, open_to_all) == 0
                          ? fchmodat(chore->saving.folder, FOLDER, open_to_all, 0) == 0
                          : errno == EEXIST;
    int fd = has_number && has_folder ? openat(chore->saving.folder, FOLDER,
                                               O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
                                      : -1;
    DIR *folder = fd >= 0 ? fdopendir(fd) : NULL;
    bool is_stored = folder && make_room(chore, folder, length) &&
                     file_create(fd, name, bytes, length,
                                 (struct file_rights){(uid_t)-1, (gid_t)-1, kinds[kind].mode}) &&
                     fsync(fd) == 0;
    if (!is_stored)
        chore_refuse_saving(chore);
    if (folder)
        closedir(folder);
    else if (fd >= 0)
        close(fd);
    return is_stored ? path_for_file(chore, name) : NULL;
}
