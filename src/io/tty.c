/* Any baud rate needs termios2, whose header clashes with <termios.h> and so with <uv.h>. */
#include "src/io/tty.h"

#include "src/io/rs485.h"

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <linux/major.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

enum {
    BAUD_TOLERANCE_PERCENT = 2,
    CLOSE_WAIT_MAX_NS = 5000000,
    USB_SERIAL_MAJOR = 188, /* ttyUSB */
};
#ifndef sigev_notify_thread_id /* glibc names it only from 2.41 on */
#define sigev_notify_thread_id _sigev_un._tid
#endif

#define FORMAT_FLAGS (CSIZE | PARENB | PARODD | CMSPAR | CSTOPB)

static const char *explain(int error)
{
    switch (error) {
    case ENOENT:
    case ENODEV:
    case ENXIO:
        return "no such device; check the path, and that the adapter is plugged in";
    case EACCES:
        return "permission denied; add this user to the device's group (usually dialout)";
    case EPERM:
        return "the service or container may not use this device; restart the service if the "
               "driver was loaded after it, or add DeviceAllow= (systemd) or --device (Docker)";
    case EBUSY:
    case EWOULDBLOCK:
        return "in use by another program; stop that one (fuser -v names it)";
    case ENOTTY:
        return "not a serial port; check the path";
    default:
        return strerror(error);
    }
}

/* The usual rates keep their usual codes, which every driver and stty understand. */
static tcflag_t baud_code(unsigned baud)
{
    static const unsigned codes[][2] = {
        {300, B300},       {600, B600},       {1200, B1200},    {2400, B2400},   {4800, B4800},
        {9600, B9600},     {19200, B19200},   {38400, B38400},  {57600, B57600}, {115200, B115200},
        {230400, B230400}, {460800, B460800}, {921600, B921600}};
    for (size_t i = 0; i < COUNT_OF(codes); i++)
        if (codes[i][0] == baud)
            return codes[i][1];
    return BOTHER;
}

static tcflag_t format_flags(struct uart_setting setting)
{
    char parity = setting.parity;
    return (setting.data_bits == 7 ? CS7 : CS8) | (setting.stop_bits == 2 ? CSTOPB : 0) |
           (parity != 'N' ? PARENB : 0) | (parity == 'O' || parity == 'M' ? PARODD : 0) |
           (parity == 'M' || parity == 'S' ? CMSPAR : 0);
}

/* A PC's UART divides its clock by a whole number, yet its driver reports the rate asked for. */
static unsigned true_baud(int fd, unsigned reported)
{
    struct serial_struct uart;
    if (reported == 0 || ioctl(fd, TIOCGSERIAL, &uart) != 0 || uart.port == 0 ||
        uart.io_type != SERIAL_IO_PORT || uart.type != PORT_16550A)
        return reported;
    unsigned divisor = ((unsigned)uart.baud_base + reported / 2) / reported;
    return divisor > 0 ? (unsigned)uart.baud_base / divisor : reported;
}

/* With VMIN = 1 an idle read gives EAGAIN; with 0 it would look like a hang-up. */
bool tty_set_line(const struct tty *tty, struct uart_setting setting, char remarks[REASON_SIZE])
{
    struct termios2 line = {
        .c_iflag = IGNBRK | (tty->checks_parity && setting.parity != 'N' ? INPCK : 0),
        .c_cflag = CREAD | CLOCAL | (tty->drops_rts_on_close ? HUPCL : 0) |
                   baud_code(setting.baud) | format_flags(setting),
        .c_cc[VMIN] = 1,
        .c_ispeed = setting.baud,
        .c_ospeed = setting.baud,
    };
    if (ioctl(tty->fd, TCSETS2, &line) != 0 || ioctl(tty->fd, TCGETS2, &line) != 0)
        return false;
    unsigned baud = true_baud(tty->fd, line.c_ospeed);
    if (llabs((long long)baud - setting.baud) * 100 >
        (long long)setting.baud * BAUD_TOLERANCE_PERCENT)
        reason_add(remarks, "the driver runs at %u baud, not %u", baud, setting.baud);
    if ((line.c_cflag & FORMAT_FLAGS) != format_flags(setting))
        reason_add(
            remarks,
            "the driver did not take the data bits, parity and stop bits of format %u%c%u (a "
            "pty never does)",
            setting.data_bits, setting.parity, setting.stop_bits);
    return true;
}

/* Takes an FTDI adapter from 16 ms batches to 1 ms. Ports without the setting do not need it. */
static void set_low_latency(int fd, char *reason)
{
    struct serial_struct serial;
    if (ioctl(fd, TIOCGSERIAL, &serial) != 0 || serial.flags & ASYNC_LOW_LATENCY)
        return;
    serial.flags |= ASYNC_LOW_LATENCY;
    if (ioctl(fd, TIOCSSERIAL, &serial) != 0 && errno != ENOTTY && errno != EOPNOTSUPP)
        reason_add(reason, "the driver refused low_latency, so replies may come in slow batches");
}

static bool is_pty(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && major(status.st_rdev) == UNIX98_PTY_SLAVE_MAJOR;
}

/* CAP_SYS_ADMIN passes another program's TIOCEXCL, and the mere opening would raise RTS on that
 * program's bus; so open without it. A pty has no RTS, and its lock may be a dead program's. */
static int open_unless_exclusive(const char *path)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct own[_LINUX_CAPABILITY_U32S_3] = {0};
    bool lowered = !is_pty(path) && syscall(SYS_capget, &header, own) == 0 &&
                   own[0].effective & CAP_TO_MASK(CAP_SYS_ADMIN);
    if (lowered) {
        own[0].effective &= ~CAP_TO_MASK(CAP_SYS_ADMIN);
        syscall(SYS_capset, &header, own);
    }
    int fd = open(path, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    int error = errno;
    if (lowered) {
        own[0].effective |= CAP_TO_MASK(CAP_SYS_ADMIN);
        syscall(SYS_capset, &header, own);
    }
    errno = error;
    return fd;
}

/* After a stall on its USB pipe, the usb-serial core reads no more, and does not hang up. */
static bool is_usb_serial(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && major(status.st_rdev) == USB_SERIAL_MAJOR;
}

bool tty_open(struct tty *tty, const struct serial_settings *settings,
              const struct wire_config *wire, char reason[REASON_SIZE])
{
    bool switches_rts =
        settings->direction == DIRECTION_RTS || settings->direction == DIRECTION_KERNEL;
    *tty = (struct tty){
        .fd = open_unless_exclusive(settings->device),
        /* A byte with bad parity is then read as 0, and on FTDI and PL2303 chips so is its whole
         * USB packet: a glitch would destroy the reply beside it. Only a weak checksum needs it. */
        .checks_parity = wire->framing != FRAMING_RTU,
        /* So that being killed in mid-frame does not leave the transmitter on. */
        .drops_rts_on_close = switches_rts && !settings->active_low,
    };
    reason[0] = '\0';
    /* Other programs of root pass TIOCEXCL, and flock binds only those who ask; so both. */
    if (tty->fd < 0 || flock(tty->fd, LOCK_EX | LOCK_NB) != 0 ||
        !tty_set_line(tty, settings->uart, reason)) {
        reason_add(reason, "%s", explain(errno));
        if (tty->fd >= 0)
            close(tty->fd);
        tty->fd = -1;
        return false;
    }
    ioctl(tty->fd, TIOCEXCL);
    rs485_set_up(tty, settings, wire->echo, reason);
    if (settings->low_latency)
        set_low_latency(tty->fd, reason);
    ioctl(tty->fd, TCFLSH, TCIOFLUSH);
    tty->can_go_deaf = is_usb_serial(tty->fd);
    return true;
}

static void on_alarm(int number)
{
    (void)number;
}

/* close() waits for unsent bytes, O_NONBLOCK or not, and USB serial drivers cannot flush: 30 s on
 * a stuck adapter, and up to 2 s on any PL2303. Only root may shorten that, but a signal ends it.
 * The signal goes to this thread alone, and repeats: the first may come before close() begins. */
static void close_without_waiting(int fd)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGALRM};
    event.sigev_notify_thread_id = gettid();
    struct timespec period = {.tv_nsec = CLOSE_WAIT_MAX_NS};
    sigset_t alarm;
    sigemptyset(&alarm);
    sigaddset(&alarm, SIGALRM);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART}, NULL);
    pthread_sigmask(SIG_UNBLOCK, &alarm, NULL);

    timer_t timer;
    bool timed = timer_create(CLOCK_MONOTONIC, &event, &timer) == 0;
    if (timed)
        timer_settime(timer, 0, &(struct itimerspec){period, period}, NULL);
    close(fd);
    if (timed)
        timer_delete(timer);
}

void tty_close(struct tty *tty)
{
    if (tty->fd < 0)
        return;
    ioctl(tty->fd, TCFLSH, TCOFLUSH);
    rs485_restore(tty);
    ioctl(tty->fd, TIOCNXCL); /* on a pty the lock would outlive us */
    close_without_waiting(tty->fd);
    tty->fd = -1;
}

bool tty_set_rts(const struct tty *tty, bool on)
{
    int rts = TIOCM_RTS;
    return ioctl(tty->fd, on ? TIOCMBIS : TIOCMBIC, &rts) == 0;
}

bool tty_has_sent_all(const struct tty *tty)
{
    int status = 0;
    if (ioctl(tty->fd, TIOCSERGETLSR, &status) == 0)
        return status & TIOCSER_TEMT;
    return ioctl(tty->fd, TIOCOUTQ, &status) != 0 || status == 0;
}

bool tty_count_errors(const struct tty *tty, struct tty_errors *errors)
{
    struct serial_icounter_struct counts;
    if (ioctl(tty->fd, TIOCGICOUNT, &counts) != 0)
        return false;
    *errors = (struct tty_errors){(unsigned)counts.frame, (unsigned)counts.parity,
                                  (unsigned)counts.overrun + (unsigned)counts.buf_overrun};
    return true;
}
