/* The container's health check: succeeds when it hears one beat of mbgate's watchdog.
 *
 * The image sets NOTIFY_SOCKET and WATCHDOG_USEC as systemd would. So the beats come from the loop
 * that serves the buses, whatever the configuration says, and nothing is sent on a line. */
#include "src/base/path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    US_PER_S = 1000000
};

static int fail(const char *cause)
{
    fprintf(stderr, "mbgate-health: %s\n", cause);
    return EXIT_FAILURE;
}

static int hear_beat(int fd)
{
    for (;;) {
        char message[16] = "";
        if (recv(fd, message, sizeof message - 1, 0) < 0)
            return fail(errno == EAGAIN ? "mbgate's loop does not run" : strerror(errno));
        if (strcmp(message, "WATCHDOG=1") == 0)
            return EXIT_SUCCESS;
    }
}

int main(void)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *path = getenv("NOTIFY_SOCKET");
    const char *period = getenv("WATCHDOG_USEC");
    long period_us = period ? strtol(period, NULL, 10) : 0;
    if (!path || strlen(path) >= sizeof address.sun_path || period_us <= 0)
        return fail("NOTIFY_SOCKET and WATCHDOG_USEC must be set as they are for mbgate");
    /* Anywhere else it is a service manager's socket, which must not be replaced. */
    if (strcmp(path_file_name(path), "mbgate-health") != 0)
        return fail("NOTIFY_SOCKET must name a file called mbgate-health");
    memcpy(address.sun_path, path, strlen(path));

    struct timeval patience = {.tv_sec = period_us / US_PER_S, .tv_usec = period_us % US_PER_S};
    int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
    unlink(path); /* the last check's */
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) != 0 ||
        bind(fd, (struct sockaddr *)&address, sizeof address) != 0)
        return fail(strerror(errno));
    return hear_beat(fd);
}
