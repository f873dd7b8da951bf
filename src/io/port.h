/* A port is the one end of a bus, or of a serial master, and keeps itself open: whatever goes
 * wrong, it closes at once, says why, and tries again. A driver supplies the transport. */
#pragma once

#include "gateway/gateway.h"
#include "src/io/loop.h"
#include "src/io/tls.h"

struct port;

/* None may destroy the port. */
struct port_client {
    void (*changed)(void *context); /* its state */
    void (*readable)(void *context);
    /* May be NULL. `sending` is over; the last bit leaves at `sent_at`, which may lie ahead. */
    void (*sent)(void *context, time_us sent_at);
    void *context;
};

struct port_driver {
    struct port *(*create)(struct loop *loop); /* one allocation, starting with the port */
    void (*open)(struct port *port);           /* leads to port_opened() or port_failed() */
    void (*close)(struct port *port);          /* in any state */
    size_t (*read)(struct port *port, uint8_t *bytes, size_t size);
    void (*write)(struct port *port, const uint8_t *bytes, size_t length);
    void (*release)(struct port *port); /* may be NULL; follows the last close */
    /* May be NULL. Stops or resumes telling the client that there are bytes. */
    void (*hush)(struct port *port, bool hushed);
    /* May be NULL. Puts into words the line errors that the hardware counted since last asked. */
    bool (*errors)(struct port *port, char text[REASON_SIZE]);
    void (*acknowledge)(struct port *port); /* may be NULL */
    /* May be NULL. Its devices have all fallen silent, and it is about to be reopened. */
    void (*stalled)(struct port *port);
    time_us retry_min_us, retry_max_us;
};

extern const struct port_driver serial_driver, network_driver, dial_in_driver;

struct port {
    const struct port_driver *driver;
    struct loop *loop;
    struct port_client client;
    const struct port_settings *settings;
    struct wire_config wire;
    struct tls_context *tls;   /* or NULL */
    char label[2 * NAME_SIZE]; /* "bus drives" */
    char place[REASON_SIZE];   /* its path, or the address in use */
    size_t address;            /* which of those in `connect` that is */
    struct advice advice;      /* what the driver has found out; without a key, nothing */

    enum port_state state;
    char reason[REASON_SIZE]; /* why it is down; else empty */
    time_us opened_at;        /* 0 until it first opens */

    /* The client's, for the next frame; all zeros for the port's own. */
    struct uart_setting setting;
    bool sending;     /* port_write() has left the frame to a thread; write nothing meanwhile */
    bool can_go_deaf; /* it may stop reading without a word, until it is reopened */

    bool wanted;        /* its client has something to send */
    bool resting;       /* it counts as up, but is closed until it is wanted */
    time_us held_until; /* the other end may be about to close: start nothing before this */

    struct timer retry;
    time_us retry_us; /* the last pause; a driver zeroes it when the port has proved sound */

    /* Its log lines are rationed; the latest that is over the limit waits here. */
    struct {
        struct timer timer; /* set while the text is held back */
        time_us paid_until;
        enum log_level level;
        char text[3 * REASON_SIZE];
    } news;
};

/* Makes a closed port, reading any certificates. NULL on failure, which it logs. `settings` must
 * live until the port is destroyed or has taken others. */
struct port *port_create(struct loop *loop, const char *kind, const char *name,
                         const struct port_settings *settings, const struct wire_config *wire);

/* It opens on the loop's next turn, by when ports that were destroyed with it have let go. */
void port_start(struct port *port, struct port_client client);

/* True if a port with the first settings can stay open under the second. */
bool port_settings_agree(const struct port_settings *x, const struct wire_config *x_wire,
                         const struct port_settings *y, const struct wire_config *y_wire);

/* If `fresh` describes the same port, `port` takes its name, settings and certificates and stays
 * open. The caller still destroys `fresh`. */
bool port_adopt(struct port *port, struct port *fresh);

/* NULL is harmless. */
void port_destroy(struct port *port);

/* Both do nothing unless the port is up and not resting, and may change its state. port_read()
 * gives 0 when nothing more is there; port_write() takes one whole frame, or on a Modbus TCP
 * connection several. */
size_t port_read(struct port *port, uint8_t *bytes, size_t size);
void port_write(struct port *port, const uint8_t *bytes, size_t length);

/* Closes it, to open it again on the loop's next turn. */
void port_reopen(struct port *port);

/* The same, for a port whose devices have all fallen silent. It takes its next address, if any. */
void port_reopen_stalled(struct port *port);

/* Closes it until port_reopen(). That is no fault. */
void port_close_idle(struct port *port);

/* Tells the other end now that its bytes have come. The driver must have `acknowledge`. */
void port_acknowledge(struct port *port);

/* While hushed, a port need not say that it is readable. That saves a wake-up for each byte. */
void port_hush(struct port *port, bool hushed);

/* Says whether something waits to be sent, which opens a port that rests. */
void port_want(struct port *port, bool wanted);

/* Logs under its name, within its limit on lines. */
__attribute__((format(printf, 3, 4))) void port_log(struct port *port, enum log_level level,
                                                    const char *format, ...);
void port_warn(struct port *port, const char *text);

/* "up", "opening", "down" or "idle". */
const char *port_state_name(enum port_state state);

/* For drivers: */

/* Closes it and opens it again at once. If it is down, it stays so meanwhile. */
void port_try_again(struct port *port);
void port_opened(struct port *port, const char *remarks);
void port_sent(struct port *port, time_us sent_at);
/* It is down until the other side connects. `loss` is what ended the last connection, or NULL. */
void port_await(struct port *port, const char *loss);
void port_rest(struct port *port); /* only while it is up and not wanted */
__attribute__((format(printf, 2, 3))) void port_failed(struct port *port, const char *format, ...);
