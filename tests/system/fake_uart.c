/* Preloaded into mbgate, this gives one pty the calls of a real UART, and stands in for a GPIO
 * chip. $FAKE_UART names a directory:
 *
 *   tty      a link to the pty
 *   calls    receives "MICROSECONDS WHAT" for each call of interest
 *   others   each holds a number, and sets a quirk() for as long as it exists */
#include <asm/termbits.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/gpio.h>
#include <linux/serial.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static struct serial_rs485 rs485;
static struct termios2 line;
static long busy_polls;

static const char *path_of(const char *name)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", getenv("FAKE_UART"), name);
    return path;
}

static long quirk(const char *name, long otherwise)
{
    char text[32];
    FILE *file = fopen(path_of(name), "re");
    if (!file)
        return otherwise;
    long value = fgets(text, sizeof text, file) ? strtol(text, NULL, 0) : otherwise;
    fclose(file);
    return value;
}

__attribute__((format(printf, 1, 2))) static int note(const char *format, ...)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    FILE *file = fopen(path_of("calls"), "ae");
    if (!file)
        abort();
    fprintf(file, "%lld ", now.tv_sec * 1000000LL + now.tv_nsec / 1000);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(file, format, arguments);
    va_end(arguments);
    fputc('\n', file);
    return fclose(file);
}

static bool is_file(int fd, const char *name)
{
    struct stat open, named;
    return fstat(fd, &open) == 0 && stat(path_of(name), &named) == 0 &&
           open.st_dev == named.st_dev && open.st_ino == named.st_ino;
}

static int fail(int error)
{
    errno = error;
    return -1;
}

static int set_rts(int bits, bool on)
{
    if (quirk("rts_error", 0))
        return fail((int)quirk("rts_error", 0));
    return bits == TIOCM_RTS ? note("signal %d", on) : fail(EINVAL);
}

/* As the kernel's serial core: what the driver lacks is dropped without an error. */
static int set_rs485(struct serial_rs485 *wanted)
{
    unsigned delay_max_ms = (unsigned)quirk("rs485_delay_max", 100);
    note("rs485 %#x %u %u", wanted->flags, wanted->delay_rts_before_send,
         wanted->delay_rts_after_send);
    wanted->flags &= (unsigned)quirk("rs485_supported", -1);
    if (wanted->delay_rts_before_send > delay_max_ms)
        wanted->delay_rts_before_send = delay_max_ms;
    if (wanted->delay_rts_after_send > delay_max_ms)
        wanted->delay_rts_after_send = delay_max_ms;
    rs485 = *wanted;
    return 0;
}

static bool poll_is_busy(const char *call)
{
    bool busy = busy_polls > 0;
    busy_polls -= busy;
    note("%s %s", call, busy ? "busy" : "empty");
    return busy;
}

static int uart_ioctl(int fd, unsigned long request, void *argument)
{
    switch (request) {
    case TCSETS2:
        line = *(struct termios2 *)argument;
        line.c_ospeed = (speed_t)quirk("baud", line.c_ospeed);
        line.c_cflag &= ~(tcflag_t)quirk("lacks_cflag", 0);
        break;
    case TCGETS2:
        *(struct termios2 *)argument = line;
        return 0;
    case TIOCMBIS:
    case TIOCMBIC:
        return set_rts(*(int *)argument, request == TIOCMBIS);
    case TIOCGRS485:
        rs485.flags |= (unsigned)quirk("rs485_board", 0);
        *(struct serial_rs485 *)argument = rs485;
        return 0;
    case TIOCSRS485:
        return quirk("no_rs485", 0) ? fail(ENOTTY) : set_rs485(argument);
    case TIOCGSERIAL:
        *(struct serial_struct *)argument =
            (struct serial_struct){.type = PORT_16550A,
                                   .port = (unsigned)quirk("io_port", 0),
                                   .flags = ASYNC_SKIP_TEST,
                                   .baud_base = 115200};
        return 0;
    case TIOCSSERIAL:
        note("flags %#x", ((struct serial_struct *)argument)->flags);
        return quirk("flags_error", 0) ? fail((int)quirk("flags_error", 0)) : 0;
    case TIOCSERGETLSR:
        if (quirk("no_lsr", 0))
            return fail(ENOTTY);
        *(int *)argument = poll_is_busy("lsr") ? 0 : TIOCSER_TEMT;
        return 0;
    case TIOCOUTQ:
        *(int *)argument = poll_is_busy("queue");
        return 0;
    case TIOCGICOUNT:
        *(struct serial_icounter_struct *)argument =
            (struct serial_icounter_struct){.frame = (int)quirk("framing", 0),
                                            .parity = (int)quirk("parity", 0),
                                            .overrun = (int)quirk("overrun", 0),
                                            .buf_overrun = (int)quirk("buffer_overrun", 0)};
        return 0;
    default:
        break;
    }
    return (int)syscall(SYS_ioctl, fd, request, argument);
}

static int gpio_ioctl(int fd, unsigned long request, void *argument)
{
    if (quirk("gpio_error", 0))
        return fail((int)quirk("gpio_error", 0));
    if (request == GPIO_V2_LINE_SET_VALUES_IOCTL) {
        const struct gpio_v2_line_values *values = argument;
        return values->mask == 1 ? note("signal %d", (int)values->bits) : fail(EINVAL);
    }
    struct gpio_v2_line_request *wanted = argument;
    if (request != GPIO_V2_GET_LINE_IOCTL || wanted->config.flags != GPIO_V2_LINE_FLAG_OUTPUT)
        return fail(EINVAL);
    wanted->fd = dup(fd);
    return note("claim %u at %d", wanted->offsets[0], (int)wanted->config.attrs[0].attr.values);
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (is_file(fd, "tty"))
        return uart_ioctl(fd, request, argument);
    if (is_file(fd, "chip"))
        return gpio_ioctl(fd, request, argument);
    return (int)syscall(SYS_ioctl, fd, request, argument);
}

ssize_t write(int fd, const void *buf, size_t n)
{
    if (is_file(fd, "tty")) {
        busy_polls = quirk("busy_polls", 0);
        note("write");
    } else if (is_file(fd, "value")) {
        note("signal %.*s", (int)n, (const char *)buf);
    }
    return syscall(SYS_write, fd, buf, n);
}

/* A stuck USB adapter: the kernel waits for it to send, until a signal comes. */
int close(int fd)
{
    if (is_file(fd, "tty") && quirk("stuck", 0))
        note("close %s", sleep(30) > 0 ? "interrupted" : "waited");
    return (int)syscall(SYS_close, fd);
}
