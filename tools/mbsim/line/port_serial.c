/* Serial ports: a pty of our own behind a symbolic link, or a tty that already exists. */
#include "tools/mbsim/device/device.h"
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/line.h"

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define OPEN_FLAGS (O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC)
#define PTY_DIRECTORY "/dev/pts/"

enum {
    PTY_NAME_MAX = 64
};

static void on_notices(void *owner);

/* Tells when a client opens or closes one of the ptys. */
static struct watch notices = {.fd = -1, .ready = on_notices};

static bool make_raw(int fd, const struct line *line)
{
    struct termios2 settings = {.c_cflag = CREAD | CLOCAL | CS8 | B38400, .c_cc[VMIN] = 1};
    if (line->port == &port_tty) {
        settings.c_cflag = CREAD | CLOCAL | BOTHER | (line->uart.data_bits == 7 ? CS7 : CS8) |
                           (line->uart.parity != 'N' ? PARENB : 0) |
                           (line->uart.parity == 'O' ? PARODD : 0) |
                           (line->uart.stop_bits == 2 ? CSTOPB : 0);
        settings.c_ispeed = settings.c_ospeed = line->uart.baud;
    }
    return ioctl(fd, TCSETS2, &settings) == 0;
}

/* A pty clears PARENB and the character size. Parity shows only in that the client checks it. */
static void read_client_uart(const struct line *line, struct uart *uart)
{
    struct termios2 settings;
    if (ioctl(line->pty.slave_fd, TCGETS2, &settings) != 0 || settings.c_ospeed == 0)
        return;
    uart->baud = settings.c_ospeed;
    uart->stop_bits = settings.c_cflag & CSTOPB ? 2 : 1;
    if (settings.c_cflag & PARODD)
        uart->parity = 'O';
    else
        uart->parity = settings.c_iflag & INPCK ? 'E' : 'N';
}

bool pty_suits(const struct line *line, const struct device *device)
{
    if (!line->follows_client || !device)
        return true;
    const struct uart *own = &device->uart;
    struct uart client = line->uart;
    read_client_uart(line, &client);
    return (!own->baud || own->baud == client.baud) &&
           (!own->parity || (own->parity == client.parity && own->stop_bits == client.stop_bits));
}

static void follow_client(struct line *line)
{
    struct uart client = line->uart;
    read_client_uart(line, &client);
    line_set_uart(line, &client);
}

static void on_readable(void *owner)
{
    struct channel *channel = owner;
    struct line *line = channel->line;
    uint8_t bytes[FRAME_MAX];
    ssize_t count = read(channel->watch.fd, bytes, sizeof bytes);
    if (count > 0) {
        if (channel->stalled)
            on_notices(NULL); /* these bytes may follow a reopening */
        line->pty.vacant = false;
        if (line->follows_client)
            follow_client(line);
        channel_receive(channel, bytes, count);
    } else if (count == 0 || errno != EAGAIN) {
        line_unplug(line);
        line->replug_us = loop_now_us() + 500 * MS;
    }
}

static bool serial_send(const struct burst *burst, const uint8_t *bytes, size_t count)
{
    const struct channel *channel = burst->channel;
    return !channel->line->pty.vacant && write(channel->watch.fd, bytes, count) == (ssize_t)count;
}

static bool tty_open(struct line *line)
{
    int fd = open(line->endpoint, OPEN_FLAGS);
    if (fd < 0)
        return error_set("cannot open %s: %s", line->endpoint, strerror(errno));
    if (!make_raw(fd, line)) {
        error_set("cannot use %s as a serial port: %s", line->endpoint, strerror(errno));
        close(fd);
        return false;
    }
    return channel_open(line, fd, on_readable) || error_set("cannot poll %s", line->endpoint);
}

static void tty_close(struct line *line)
{
    (void)line;
}

const struct port port_tty = {true, false, tty_open, tty_close, serial_send};

static void count_client(struct line *line, uint32_t event)
{
    if (event & IN_OPEN) {
        line->pty.clients++;
        line->pty.vacant = false;
        line->channels[0].stalled = false;
        line->counters.opens++;
    } else if (event & IN_CLOSE && line->pty.clients > 0) {
        line->pty.vacant = --line->pty.clients == 0;
    }
}

static void on_notices(void *owner)
{
    (void)owner;
    struct inotify_event event; /* those about a file carry no name */
    struct line *line;
    while (read(notices.fd, &event, sizeof event) == sizeof event)
        for (size_t i = 0; (line = line_at(i)); i++)
            if (line->port == &port_pty && line->plugged && line->pty.notice == event.wd)
                count_client(line, event.mask);

    /* A real port forgets its unread bytes and its exclusive lock at the last close. */
    for (size_t i = 0; (line = line_at(i)); i++) {
        if (line->plugged && line->pty.vacant) {
            ioctl(line->pty.slave_fd, TCFLSH, TCIFLUSH);
            ioctl(line->pty.slave_fd, TIOCNXCL);
        }
    }
}

static bool watch_clients(struct line *line, const char *name)
{
    if (notices.fd < 0) {
        notices.fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
        if (notices.fd >= 0 && !loop_add(&notices))
            loop_close(&notices);
    }
    line->pty.clients = 0;
    line->pty.vacant = true;
    if (notices.fd < 0 ||
        (line->pty.notice = inotify_add_watch(notices.fd, name, IN_OPEN | IN_CLOSE)) < 0)
        return error_set("cannot watch the pty with inotify: %s", strerror(errno));
    return true;
}

/* Whether `path` is a link whose target starts with the first `length` bytes of `target`. */
static bool links_to(const char *path, const char *target, size_t length)
{
    char found[PTY_NAME_MAX] = "";
    return readlink(path, found, sizeof found - 1) > 0 && strncmp(found, target, length) == 0;
}

static bool make_link(const char *name, const char *path)
{
    if (links_to(path, PTY_DIRECTORY, strlen(PTY_DIRECTORY)))
        unlink(path); /* left by a run that was killed */
    if (symlink(name, path) == 0)
        return true;
    if (errno == EEXIST)
        return error_set("%s exists and is not a link to a pty; for an existing port, use tty=",
                         path);
    return error_set("cannot create the link %s: %s", path, strerror(errno));
}

static bool pty_open(struct line *line)
{
    char name[PTY_NAME_MAX];
    int fd = posix_openpt(OPEN_FLAGS);
    if (fd < 0)
        return error_set("cannot create a pty: %s", strerror(errno));

    /* Holding the client's end open keeps ours from hanging up between clients. */
    line->pty.slave_fd = -1;
    if (unlockpt(fd) != 0 || ptsname_r(fd, name, sizeof name) != 0 ||
        (line->pty.slave_fd = open(name, OPEN_FLAGS)) < 0 || !make_raw(line->pty.slave_fd, line))
        error_set("cannot set up a pty: %s", strerror(errno));
    if (error_pending() || !watch_clients(line, name) || !make_link(name, line->endpoint))
        close(fd);
    else if (channel_open(line, fd, on_readable))
        return true;
    if (line->pty.slave_fd >= 0)
        close(line->pty.slave_fd);
    return error_set("cannot poll %s", line->endpoint);
}

static void pty_close(struct line *line)
{
    char name[PTY_NAME_MAX];
    if (ptsname_r(line->channels[0].watch.fd, name, sizeof name) == 0 &&
        links_to(line->endpoint, name, sizeof name))
        unlink(line->endpoint);
    inotify_rm_watch(notices.fd, line->pty.notice);
    close(line->pty.slave_fd);
}

const struct port port_pty = {true, false, pty_open, pty_close, serial_send};
