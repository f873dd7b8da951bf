#include "src/cli/setup/host.h"

#include <errno.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define EDITABLE "editable" /* mbgate.service names it too. */
#define FRESH_LINK ".editable-link"

static void add(struct arena *arena, struct array *list, const char *text)
{
    *(const char **)array_add(arena, list, sizeof text) =
        text ? arena_format(arena, "%s", text) : NULL;
}

static void add_addresses(struct arena *arena, struct array *list)
{
    struct ifaddrs *all = NULL;
    char text[NI_MAXHOST];
    for (const struct ifaddrs *one = getifaddrs(&all) == 0 ? all : NULL; one; one = one->ifa_next)
        if (one->ifa_addr && one->ifa_addr->sa_family == AF_INET &&
            (one->ifa_flags & (IFF_UP | IFF_LOOPBACK)) == IFF_UP &&
            getnameinfo(one->ifa_addr, sizeof(struct sockaddr_in), text, sizeof text, NULL, 0,
                        NI_NUMERICHOST) == 0)
            add(arena, list, text);
    if (all)
        freeifaddrs(all);
}

const char *const *host_addresses(struct arena *arena)
{
    struct array list = {0};
    add_addresses(arena, &list);
    if (list.count == 0)
        add(arena, &list, "127.0.0.1");
    add(arena, &list, NULL);
    return list.items;
}

const char *const *host_names(struct arena *arena)
{
    struct array list = {0};
    char name[HOST_NAME_MAX + 1] = "";
    if (gethostname(name, sizeof name - 1) == 0 && name[0])
        add(arena, &list, name);
    add(arena, &list, "localhost");
    add(arena, &list, "127.0.0.1");
    add_addresses(arena, &list);
    add(arena, &list, NULL);
    return list.items;
}

/* The path leads to a whole file at every moment. The user gets the folder last, so that nothing
 * of theirs can lie in it before. */
static bool move_in(const struct saving *saving, int folder, uid_t user, gid_t group)
{
    struct stat status;
    char target[sizeof EDITABLE + sizeof saving->name];
    snprintf(target, sizeof target, EDITABLE "/%s", saving->name);
    unlinkat(folder, saving->name, 0);
    unlinkat(saving->folder, FRESH_LINK, 0);
    return fstatat(saving->folder, saving->name, &status, 0) == 0 &&
           file_create(folder, saving->name, saving->bytes, saving->length,
                       (struct file_rights){user, group,
                                            (status.st_mode & (S_IRWXU | S_IRWXG | S_IRWXO)) |
                                                S_IRUSR | S_IWUSR}) &&
           fchmod(folder, S_IRWXU | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH) == 0 &&
           fchown(folder, user, group) == 0 && fsync(folder) == 0 &&
           symlinkat(target, saving->folder, FRESH_LINK) == 0 &&
           renameat(saving->folder, FRESH_LINK, saving->folder, saving->name) == 0;
}

bool host_has_handed_over(const struct saving *saving)
{
    return strcmp(strrchr(saving->folder_path, '/'), "/" EDITABLE) == 0;
}

bool host_hand_over(struct saving *saving, const char *path, uid_t user, gid_t group)
{
    if (host_has_handed_over(saving))
        return true;
    if (mkdirat(saving->folder, EDITABLE, S_IRWXU) != 0 && errno != EEXIST)
        return false;
    int folder = openat(saving->folder, EDITABLE, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (folder < 0)
        return false;
    bool is_moved = move_in(saving, folder, user, group);
    int error = errno;
    close(folder);
    errno = error;
    if (!is_moved)
        return false;
    struct saving former = *saving;
    bool is_open = saving_open(saving, path);
    saving->bytes = former.bytes;
    saving->length = former.length;
    saving_close(&former);
    return is_open;
}

bool host_has_systemd(void)
{
    return access("/run/systemd/system", F_OK) == 0;
}

bool host_restart_service(void)
{
    char *words[] = {"systemctl", "restart", "mbgate.service", NULL};
    pid_t pid;
    int status = -1;
    fflush(stdout);
    if (posix_spawnp(&pid, words[0], NULL, NULL, words, environ) == 0)
        waitpid(pid, &status, 0);
    return status == 0;
}
