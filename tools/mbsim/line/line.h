/*
 * A line: a port that clients reach, a framing, and the devices behind it.
 *
 *   port_*.c -> line.c -> exchange.c -> reply.c -> wire.c -> port_*.c
 *   bytes in    frames    who hears     faults     timing    bytes out
 *
 * A request is served as soon as its bytes are in, at the computed moment when the wire would have
 * carried its last one. So a transaction costs one wake-up, and one for each delivery of its reply.
 */
#ifndef MBSIM_LINE_H
#define MBSIM_LINE_H

#include "tools/mbsim/device/uart.h"
#include "tools/mbsim/line/fault.h"
#include "tools/mbsim/line/framing.h"
#include "tools/mbsim/loop.h"

#include <sys/socket.h>

enum {
    LINES_MAX = 64,
    LINE_NAME_MAX = 32,
    CHANNELS_MAX = 64,
    BURSTS_MAX = 1024,
    REGISTRATION_MAX = 64,
    /* A registration, an echo, a reply and stray bytes. */
    BURST_MAX = REGISTRATION_MAX + 2 * FRAME_MAX + FAULT_BYTES_MAX,
    POLLS_MAX = 32,
    ADDRESS_COUNT = 256,
    NO_ADDRESS = -1,
};

struct peer {
    struct sockaddr_storage address;
    socklen_t length;
};

/* One way in and out of a line: its tty, its UDP socket, or one of its TCP connections. */
struct channel {
    struct watch watch;
    struct line *line;
    struct peer peer;     /* UDP: who sent last */
    uint16_t transaction; /* of the newest request */
    bool stalled;
    bool half_closed;
    int64_t deaf_until_us;
    int64_t active_us;
    int64_t heartbeat_us; /* the last one, or the opening */

    /* The frame coming in. */
    uint8_t input[FRAME_MAX];
    size_t input_length;
    int64_t input_start_us, input_end_us;
};

/* Bytes on their way to the client. */
struct burst {
    struct burst *next;
    struct channel *channel;
    struct peer peer;
    const char *kind; /* for the log */
    int address;
    uint64_t struck;
    int64_t due_us; /* NEVER holds it until wire_release() */
    bool is_reply;
    bool from_port;   /* not from a device: it passes a stall, and leaves the connection idle
                       */
    size_t header_at; /* where a reply's frame starts */
    bool seamless;    /* follows the last burst without t3.5 */
    bool bytewise;    /* whatever the line's delivery */
    enum {
        THEN_NOTHING,
        THEN_CLOSE,
        THEN_UNPLUG
    } then;

    size_t echoed; /* leading bytes that took their wire time as the request */
    size_t length;
    uint8_t bytes[BURST_MAX];

    int64_t start_us; /* 0 until it has the wire */
    size_t delivered;
};

/* A frame from the client. */
struct request {
    struct channel *channel;
    const uint8_t *bytes;
    size_t length;
    int64_t start_us, end_us;
    /* From when the last reply's final byte was handed over, or else from the last request's
     * computed end. NEVER if nothing came before; negative in a collision. */
    int64_t gap_us;
    bool echo_owed; /* its echo is to go out with the reply */
    struct message message;
};

struct traffic {
    int64_t requests, replies, ignored, exceptions, writes, wire_us, held_us;
};

struct counters {
    int64_t since_us;
    int64_t gaps, gap_min_us, gap_sum_us, short_gaps;
    int64_t collisions, junk, dropped, opens;
    struct traffic traffic[ADDRESS_COUNT];
};

/* A request that the second master repeats. */
struct poll {
    struct message message;
    int64_t period_us, timeout_us, due_us;
};

struct port {
    bool serial;
    bool stream; /* its channels are TCP connections */
    /* Opens line->endpoint, or fails with the error set. */
    bool (*open)(struct line *line);
    /* Releases all but the channels. */
    void (*close)(struct line *line);
    /* False if the client is not there to take all the bytes. */
    bool (*send)(const struct burst *burst, const uint8_t *bytes, size_t count);
};

extern const struct port port_pty, port_tty, port_tcp, port_dial, port_udp;

struct line {
    char name[LINE_NAME_MAX + 1];
    char endpoint[256];
    const struct port *port;
    const struct framing *framing;
    uint32_t logger; /* the serial number of a Solarman stick, or 0 */
    bool broadcasts; /* address 0 reaches every device */
    struct uart uart;
    bool follows_client; /* `uart` is what the client has set, since some device minds */
    int character_bits;  /* 0 where the wire takes no time */
    size_t batch;        /* bytes in one delivery */
    int64_t t35_us;
    int64_t silence_us; /* ends a frame that its bytes do not */

    bool plugged;
    int64_t replug_us;
    struct watch listener;
    struct {
        int slave_fd, notice, clients;
        bool vacant;
    } pty;
    struct {
        uint8_t bytes[REGISTRATION_MAX];
        size_t length;
        bool on_connect, on_packet;
    } registration;
    struct {
        uint8_t bytes[FAULT_BYTES_MAX];
        size_t length;
    } stall_noise; /* what each request draws from a stalled channel */
    struct channel *channels;
    size_t channel_count; /* slots ever used */

    struct burst *bursts; /* by due time, after the one that has the wire */
    size_t burst_count;
    int64_t heard_until_us; /* the end of the client's last frame */
    int64_t sent_until_us;  /* the end of the last burst */
    int64_t broadcast_us;
    struct {
        int address;
        int64_t start_us, end_us;
        bool answered;
    } last_request;

    struct {
        struct poll polls[POLLS_MAX];
        size_t count;
        int64_t waits_until_us; /* for the reply to its last request */
    } master;

    struct device *devices[ADDRESS_COUNT];
    struct fault *faults;
    uint64_t struck; /* a bit for each fault that struck the request being served */
    uint64_t random;
    struct counters counters;
};

/* line.c. Adding and plugging fail with the error set. */
struct line *line_add(const struct line *settings);
struct line *line_at(size_t index);
struct line *line_find(const char *name);
bool line_plug(struct line *line);
void line_unplug(struct line *line);
void line_close_all(void);
/* Takes these settings for its wire time. */
void line_set_uart(struct line *line, const struct uart *uart);
/* Does what is due, and returns when to call again. */
int64_t line_advance(struct line *line);
/* Takes the descriptor over. NULL if the line has no room. */
struct channel *channel_open(struct line *line, int fd, void (*ready)(void *channel));
void channel_close(struct channel *channel);
void channel_receive(struct channel *channel, const uint8_t *bytes, size_t count);
/* Takes whatever has come in as one frame. */
void channel_end_frame(struct channel *channel);

/* port_serial.c: whether the client's settings are the device's, as far as a pty tells. */
bool pty_suits(const struct line *line, const struct device *device);

/* port_network.c: fails with the error set unless the endpoint is an address and a port. */
bool network_check_endpoint(const struct line *line);

/* master.c: sends the second master's next request if it is due, and returns when to call again. */
int64_t master_advance(struct line *line);

/* shape.c: bends a reply's PDU as the faults in force say. */
void shape_reply(struct line *line, const struct device *device, const struct pdu *request,
                 struct pdu *reply);
bool shape_has_byte_count(const struct pdu *reply);
void shape_resize_data(struct pdu *reply, size_t byte_count);
void shape_invert_data(struct pdu *reply);

/* exchange.c: lets the devices hear a sound request. Returns why none did, or NULL. */
const char *exchange_run(struct request *request);

/* reply.c: sends a reply as the faults in force leave it, and returns when it should end. */
int64_t reply_send(struct request *request, const struct device *device, struct message *reply,
                   int64_t due_us);
void reply_echo(const struct request *request, bool split);
/* Sends a frame as it is, and returns when it should end. */
int64_t reply_plainly(const struct request *request, const char *kind,
                      const struct message *message, int64_t due_us);
void reply_by_closing(const struct request *request, int64_t due_us);

/* wire.c */
int64_t wire_time_us(const struct line *line, size_t bytes);
/* Queues a copy. */
void wire_queue(const struct burst *burst);
/* Bytes that are no frame, due now. */
struct burst wire_noise(struct channel *channel, const uint8_t *bytes, size_t count);
/* Makes the bursts held for this address due. */
void wire_release(struct line *line, int address, int64_t due_us);
/* The silence before a frame that the client starts then. */
int64_t wire_gap_us(struct line *line, int64_t start_us);
bool wire_owes(const struct channel *channel);
void wire_forget(const struct channel *channel);
int64_t wire_advance(struct line *line);

#endif
