#include "src/io/uart.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DRAIN_POLL_MIN_US 50
#define SLOW_WRITE_US (2 * MILLISECONDS)

static struct uart *uart_of(struct workpiece *piece)
{
    return CONTAINER_OF(piece, struct uart, piece);
}

__attribute__((format(printf, 2, 3))) static bool fail(struct uart *uart, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(uart->report, sizeof uart->report, format, arguments);
    va_end(arguments);
    uart->failed = true;
    return false;
}

static void finish(struct workpiece *piece)
{
    struct uart *uart = uart_of(piece);
    gpio_close(&uart->gpio);
    tty_close(&uart->tty);
}

static void destroy(struct workpiece *piece)
{
    free(uart_of(piece));
}

struct uart *uart_create(const struct serial_settings *settings, const struct wire_config *wire)
{
    const char *gpio_path = settings->gpio_path ? settings->gpio_path : "";
    size_t device_size = strlen(settings->device) + 1, gpio_size = strlen(gpio_path) + 1;
    struct uart *uart = calloc(1, sizeof *uart + device_size + gpio_size);
    if (!uart)
        return NULL;
    uart->settings = *settings;
    uart->settings.device = memcpy(uart->paths, settings->device, device_size);
    uart->settings.gpio_path = memcpy(uart->paths + device_size, gpio_path, gpio_size);
    uart->piece =
        (struct workpiece){.name = uart->settings.device, .finish = finish, .destroy = destroy};
    uart->wire = *wire;
    uart->tty.fd = uart->gpio.fd = -1;
    return uart;
}

void uart_open(struct worker *worker, struct workpiece *piece)
{
    (void)worker;
    struct uart *uart = uart_of(piece);
    const struct serial_settings *settings = &uart->settings;
    uart->failed = !tty_open(&uart->tty, settings, &uart->wire, uart->report);
    if (!uart->failed && settings->direction == DIRECTION_GPIO &&
        !gpio_open(&uart->gpio, settings->gpio_path, settings->gpio_line, settings->active_low))
        fail(uart, "gpio %s: %s; check the chip, the line and this user's groups",
             settings->gpio_path, strerror(errno));
}

static bool is_switched_here(const struct uart *uart)
{
    return uart->settings.direction == DIRECTION_RTS || uart->settings.direction == DIRECTION_GPIO;
}

/* In RS-485 mode a Raspberry Pi's PL011 driver stays in write() until the frame has left. Any other
 * driver that does so is noticed at its first slow write, which sets `writes_slowly`. */
bool uart_sends_at_once(const struct uart *uart)
{
    return !is_switched_here(uart) && !uart->tty.in_rs485_mode && !uart->writes_slowly &&
           uart_setting_equal(uart->wanted, uart->settings.uart);
}

void uart_write(struct uart *uart)
{
    time_us began_at = clock_now();
    ssize_t written = write(uart->tty.fd, uart->frame, uart->length);
    if (written != (ssize_t)uart->length)
        fail(uart, "%s",
             written < 0 && errno != EAGAIN ? strerror(errno)
                                            : "its driver has stopped taking data to send");
    time_us now = clock_now();
    time_us kernel_us = uart->tty.in_rs485_mode ? uart->wire.turnaround_us : 0;
    uart->writes_slowly = now - began_at > SLOW_WRITE_US;
    uart->sent_at = time_max(now, began_at + kernel_us + wire_time_us(&uart->wire, uart->length));
}

/* False if the worker was dismissed meanwhile. */
static bool drain(struct worker *worker, struct uart *uart)
{
    time_us poll_us = time_max(wire_time_us(&uart->wire, 1) / 4, DRAIN_POLL_MIN_US);
    time_us limit = clock_now() + UART_DRAIN_MAX_US;
    while (!tty_has_sent_all(&uart->tty)) {
        if (clock_now() >= limit) {
            if (!uart->warned_of_drain)
                snprintf(uart->report, sizeof uart->report,
                         "it still claims to be sending %dms after a frame's end, and replies may "
                         "be lost; check baud, or set direction = auto or kernel",
                         (int)(UART_DRAIN_MAX_US / MILLISECONDS));
            uart->warned_of_drain = true;
            break;
        }
        if (!worker_sleep(worker, poll_us))
            return false;
    }
    return true;
}

static bool change_setting(struct worker *worker, struct uart *uart)
{
    if (uart_setting_equal(uart->wanted, uart->settings.uart))
        return true;
    if (!drain(worker, uart))
        return false;
    char remarks[REASON_SIZE] = "";
    if (!tty_set_line(&uart->tty, uart->wanted, remarks))
        return fail(uart, "cannot change to %u baud: %s", uart->wanted.baud, strerror(errno));
    if (remarks[0] && !uart->warned_of_setting) {
        memcpy(uart->report, remarks, sizeof remarks);
        uart->warned_of_setting = true;
    }
    uart->settings.uart = uart->wanted;
    uart->wire = wire_at(&uart->wire, uart->wanted);
    return true;
}

static bool switch_line(struct uart *uart, bool sending)
{
    bool high = sending != uart->settings.active_low;
    bool done = uart->settings.direction == DIRECTION_GPIO
                    ? gpio_set(&uart->gpio, high)
                    : tty_set_rts(&uart->tty, high) || errno == ENOTTY || errno == EINVAL;
    return done || fail(uart, "cannot switch its direction: %s", strerror(errno));
}

static void send_switched(struct worker *worker, struct uart *uart)
{
    if (switch_line(uart, true) && worker_sleep(worker, uart->settings.delay_before_us)) {
        uart_write(uart);
        if (!uart->failed && worker_sleep(worker, uart->sent_at - clock_now()) &&
            drain(worker, uart))
            worker_sleep(worker, uart->settings.delay_after_us);
    }
    switch_line(uart, false);
    uart->sent_at = clock_now();
}

/* A frame whose port was given up while a call hung is not sent afterwards. */
void uart_send(struct worker *worker, struct workpiece *piece)
{
    struct uart *uart = uart_of(piece);
    uart->report[0] = '\0';
    if (!change_setting(worker, uart) || !worker_sleep(worker, 0))
        return;
    if (is_switched_here(uart))
        send_switched(worker, uart);
    else
        uart_write(uart);
}
