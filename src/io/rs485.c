#include "src/io/rs485.h"

#include <errno.h>
#include <linux/serial_core.h>
#include <string.h>
#include <sys/ioctl.h>

#define POLARITY_FLAGS ((unsigned)(SER_RS485_RTS_ON_SEND | SER_RS485_RTS_AFTER_SEND))

static unsigned whole_milliseconds(time_us duration_us)
{
    return (unsigned)((duration_us + MILLISECONDS - 1) / MILLISECONDS);
}

static unsigned polarity_flag(const struct serial_settings *settings)
{
    return settings->active_low ? SER_RS485_RTS_AFTER_SEND : SER_RS485_RTS_ON_SEND;
}

/* What the configuration leaves open stays as the board's device tree has it. */
static struct serial_rs485 wanted_mode(struct serial_rs485 mode,
                                       const struct serial_settings *settings, bool echo)
{
    mode.flags = (mode.flags & ~(unsigned)SER_RS485_RX_DURING_TX) | SER_RS485_ENABLED |
                 (echo ? SER_RS485_RX_DURING_TX : 0);
    if (settings->given.polarity || !(mode.flags & POLARITY_FLAGS))
        mode.flags = (mode.flags & ~POLARITY_FLAGS) | polarity_flag(settings);
    if (settings->given.delay_before)
        mode.delay_rts_before_send = whole_milliseconds(settings->delay_before_us);
    if (settings->given.delay_after)
        mode.delay_rts_after_send = whole_milliseconds(settings->delay_after_us);
    return mode;
}

/* Leaves in `mode` what the driver took. The sc16is7xx driver refuses the whole mode if it has a
 * delay after sending, so a refused mode is tried again without that delay. */
static bool set_mode(int fd, struct serial_rs485 *mode)
{
    if (ioctl(fd, TIOCSRS485, mode) == 0)
        return true;
    if (errno != EINVAL || mode->delay_rts_after_send == 0)
        return false;
    mode->delay_rts_after_send = 0;
    return ioctl(fd, TIOCSRS485, mode) == 0;
}

/* The kernel drops what a driver lacks without any error, so compare what it hands back. */
static void enter_mode(struct tty *tty, const struct serial_settings *settings, bool echo,
                       char *remarks)
{
    struct serial_rs485 found = tty->mode_to_restore;
    struct serial_rs485 wanted = wanted_mode(found, settings, echo), got = wanted;
    int error = set_mode(tty->fd, &got) ? 0 : errno;
    if (error != 0 || !(got.flags & SER_RS485_ENABLED)) {
        tty_set_rts(tty, settings->active_low);
        if (error == 0 || error == ENOTTY)
            reason_add(remarks, "the driver has no RS-485 mode; set direction = auto, rts or gpio");
        else
            reason_add(remarks, "the driver refused its RS-485 mode: %s", strerror(error));
        return;
    }

    /* A mode that was off stays on, at this polarity. Turning it off would hand the pin back to
     * RTS, which may hold the transmitter on, and the kernel would forget the device tree's. */
    if (!tty->in_rs485_mode)
        tty->mode_to_restore.flags = got.flags;
    tty->in_rs485_mode = true;
    tty->restores_mode = memcmp(&tty->mode_to_restore, &got, sizeof got) != 0;

    unsigned asked = SER_RS485_RX_DURING_TX | (settings->given.polarity ? POLARITY_FLAGS : 0);
    if ((got.flags ^ wanted.flags) & asked)
        reason_add(remarks, "the driver's RS-485 mode did not take direction_polarity or echo");
    else if (got.delay_rts_before_send != wanted.delay_rts_before_send ||
             got.delay_rts_after_send != wanted.delay_rts_after_send)
        reason_add(remarks, "the driver's RS-485 mode has delay_before %ums and delay_after %ums",
                   got.delay_rts_before_send, got.delay_rts_after_send);
    if (!settings->given.polarity && found.flags & got.flags & SER_RS485_RTS_AFTER_SEND)
        reason_add(remarks, "the port came with direction_polarity = low, which is kept; if no "
                            "device answers, set direction_polarity = high");
}

/* These drivers' RS-485 modes go by the level of the pin. RTS is that pin inverted. */
static bool mode_inverts_rts(int fd)
{
    struct serial_struct uart;
    return ioctl(fd, TIOCGSERIAL, &uart) == 0 && (uart.type == PORT_AMBA || uart.type == PORT_IMX);
}

/* While the mode is on, the kernel silently ignores our RTS. */
static void take_rts(struct tty *tty, const struct serial_settings *settings, char *remarks)
{
    struct serial_rs485 mode = tty->mode_to_restore;
    bool as_in_mode = tty->in_rs485_mode && mode.flags & polarity_flag(settings);
    mode.flags &= ~(unsigned)SER_RS485_ENABLED;
    if (tty->in_rs485_mode && ioctl(tty->fd, TIOCSRS485, &mode) == 0) {
        tty->in_rs485_mode = false;
        tty->restores_mode = true;
    }
    if (tty->in_rs485_mode || !tty_set_rts(tty, settings->active_low))
        reason_add(remarks, "the driver cannot set RTS; set direction = auto, kernel or gpio");
    else if ((as_in_mode || !settings->given.polarity) && mode_inverts_rts(tty->fd))
        reason_add(remarks,
                   "this UART's RTS pin will be %s while sending, the opposite of direction = "
                   "kernel; if that jams the bus, set direction_polarity = %s",
                   settings->active_low ? "high" : "low", settings->active_low ? "high" : "low");
}

/* Opening a port raises RTS. Left so, a transceiver wired to it would jam the bus. */
void rs485_set_up(struct tty *tty, const struct serial_settings *settings, bool echo,
                  char remarks[REASON_SIZE])
{
    ioctl(tty->fd, TIOCGRS485, &tty->mode_to_restore);
    tty->in_rs485_mode = tty->mode_to_restore.flags & SER_RS485_ENABLED;
    if (settings->direction == DIRECTION_KERNEL)
        enter_mode(tty, settings, echo, remarks);
    else if (settings->direction == DIRECTION_RTS)
        take_rts(tty, settings, remarks);
}

void rs485_restore(const struct tty *tty)
{
    struct serial_rs485 mode = tty->mode_to_restore;
    if (tty->restores_mode)
        ioctl(tty->fd, TIOCSRS485, &mode);
}
