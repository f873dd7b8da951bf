#include "src/cli/control_search.h"

#include "src/base/printable.h"
#include "src/cli/command.h"
#include "src/config/settings.h"
#include "src/services/control/folder.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    PATIENCE_S = 10,
    COMMAND_LINE_SHOWN = 160
};

/* The gateways that took a connection. */
struct gateways {
    struct running {
        struct control_path path;
        int fd;
        pid_t pid; /* 0 if it is in another container */
    } at[1 + CONTROL_FOUND_MAX];
    size_t count;
    bool denied; /* there is a socket that this user may not open */
};

void control_set_patience(int fd, time_t seconds)
{
    struct timeval patience = {.tv_sec = seconds};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
}

/* A connected socket, or minus the cause. */
static int open_path(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -errno;
    control_set_patience(fd, PATIENCE_S);
    if (connect(fd, (const struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    int error = errno;
    close(fd);
    return -error;
}

static int connect_to_path(const struct control_client *client, const char *path, int *fd)
{
    if (!path[0] || strlen(path) >= CONTROL_PATH_SIZE)
        return usage_error(client->command, "a socket's path has 1 to %d bytes",
                           CONTROL_PATH_SIZE - 1);
    if ((*fd = open_path(path)) >= 0)
        return STATUS_OK;
    const char *cure = *fd == -EACCES ? "; join the socket's group, or use sudo"
                       : *fd == -ENOENT || *fd == -ECONNREFUSED
                           ? "; is mbgate running, with this path as control in [gateway]?"
                           : "";
    fprintf(stderr, "mbgate %s: cannot connect to %s: %s%s\n", client->command, path,
            strerror(-*fd), cure);
    return STATUS_UNREACHABLE;
}

/* A gateway with `control` has two sockets, and counts once. */
static void try_path(struct gateways *gateways, struct control_path path)
{
    int fd = open_path(path.text);
    gateways->denied |= fd == -EACCES;
    if (fd < 0)
        return;
    struct ucred peer = {0};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    for (size_t i = 0; i < gateways->count; i++) {
        if (peer.pid && gateways->at[i].pid == peer.pid) {
            close(fd);
            return;
        }
    }
    gateways->at[gateways->count++] = (struct running){path, fd, peer.pid};
}

static void print_choice(const struct running *gateway)
{
    char path[32], words[COMMAND_LINE_SHOWN] = "";
    snprintf(path, sizeof path, "/proc/%d/cmdline", gateway->pid);
    FILE *file = fopen(path, "re");
    size_t length = file ? fread(words, 1, sizeof words - 1, file) : 0;
    if (file)
        fclose(file);
    for (size_t i = 0; i + 1 < length; i++)
        if (!words[i])
            words[i] = ' ';
    printable_copy(words, sizeof words, words);
    fprintf(stderr, "  --control %s    %s\n", gateway->path.text, words);
}

/* Takes the first, if it is the only one or `prefers_first`. Closes the others. */
static int choose(const struct control_client *client, const struct gateways *gateways,
                  bool prefers_first, int *fd)
{
    bool is_clear = gateways->count == 1 || prefers_first;
    if (!is_clear)
        fprintf(stderr, "mbgate %s: several gateways are running; name one with%s:\n",
                client->command, client->file ? "" : " -c FILE, or");
    else if (gateways->count > 1)
        fprintf(stderr, "mbgate %s: asking %s; for another gateway, give:\n", client->command,
                gateways->at[0].path.text);
    for (size_t i = is_clear; i < gateways->count; i++) {
        print_choice(&gateways->at[i]);
        close(gateways->at[i].fd);
    }
    *fd = is_clear ? gateways->at[0].fd : -1;
    return is_clear ? STATUS_OK : STATUS_USAGE;
}

static int report_none(const struct control_client *client, bool denied)
{
    fprintf(stderr, "mbgate %s: found no gateway%s%s; %s\n", client->command,
            client->file ? " that runs " : "", client->file ? client->file : "",
            denied           ? "to reach the service, join the group mbgate or use sudo"
            : geteuid() == 0 ? "is mbgate running? Its log names its socket, for --control"
                             : "is mbgate running? If it was started with sudo, use sudo here too");
    return STATUS_UNREACHABLE;
}

static int connect_by_key(const struct control_client *client, bool denied, int *fd)
{
    struct settings *settings = settings_load(client->file, stderr);
    int status = !settings           ? STATUS_CONFIGURATION
                 : settings->control ? connect_to_path(client, settings->control, fd)
                                     : report_none(client, denied);
    settings_free(settings);
    return status;
}

int control_connect(const struct control_client *client, int *fd)
{
    if (client->path && client->file)
        return usage_error(client->command, "give --control or -c, not both");
    if (client->path)
        return connect_to_path(client, client->path, fd);

    struct gateways gateways = {0};
    if (!client->file)
        try_path(&gateways, control_usual_path());
    bool has_usual = gateways.count > 0;
    struct control_path found[CONTROL_FOUND_MAX];
    size_t count = control_find(client->file, found);
    for (size_t i = 0; i < count; i++)
        try_path(&gateways, found[i]);

    /* Scripts count on the usual socket. A change must not go to a gateway that was not meant. */
    if (gateways.count > 0)
        return choose(client, &gateways, has_usual && !client->changes, fd);
    return client->file ? connect_by_key(client, gateways.denied, fd)
                        : report_none(client, gateways.denied);
}
