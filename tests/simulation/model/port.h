/* A bus as the model sees it. port.c owns the core's bus and brings mishaps on it; wire.c carries
 * what the gateway is to hear, one burst at a time, and spoils some of it. */
#pragma once

#include "gateway/gateway.h"
#include "tests/simulation/model/plan.h"

enum {
    BURSTS_MAX = 64,
    FIFO_CHARACTERS = 14,
    GENUINE_FRAMES = 128,
    FLYING_MAX = 16
};

enum port_kind {
    PORT_RTU,
    PORT_ASCII,
    PORT_ISO1745,
    PORT_TCP,
    PORT_UDP,
    PORT_RTU_OVER_TCP
};

/* Bytes on their way to the gateway. */
struct burst {
    const char *remark;
    time_us asked_at; /* for a reply: the end of its request */
    time_us ready_at;
    time_us latest_at; /* it is dropped unless its frame has begun to arrive by then */
    bool is_echo, is_repeat, is_announced;
    bool will_repeat;
    bool answers_odd_length; /* so it might rightly be as long as its request */
    bool follows_whole;      /* of a repeat: the first copy came unharmed */
    bool is_trouble;         /* it is late, or no reply to the gateway at all */
    struct slave *sender;    /* of a reply */
    unsigned tag;            /* of its request */
    bool is_foreign;         /* a second master's request, or the reply to it */
    struct slave *addressee; /* of such a request, while the gateway is sure to overhear it */
    uint64_t prints[2];      /* of the frames in it, as they were meant */
    size_t frame_at, length, delivered;
    uint8_t bytes[2 * CODED_MAX];
    struct message reply; /* kept only if it is to come again */
};

/* The gateway is sure to wait for this frame until then, unless its reply comes. */
struct flying {
    const struct slave *slave;
    unsigned tag;
    bool is_write;
    time_us sent_at, until;
};

struct port {
    size_t index;
    char name[8];
    enum port_kind kind;
    struct wire_config wire;
    bool echoes;      /* whatever `wire` says */
    bool instant;     /* bytes take no time, whatever the baud rate, as on a pty */
    bool is_threaded; /* frames may leave late, and nothing is read until they have */
    bool mixes_rates; /* `wire` is then the slowest */
    size_t fifo;      /* how many characters its UART holds back */
    bool has_broadcast;
    bool has_habits;      /* it, its devices and its masters may have some */
    bool relabels;        /* a converter puts the newest transaction ID on every reply */
    bool takes_several;   /* its bus may have in_flight */
    bool ignores_lengths; /* its far end finds the end of a request by the function */
    time_us latency_us, idle_timeout_us;
    unsigned trouble_percent; /* of the frames, in a storm */
    time_us mishap_spacing_us;
    struct slave slaves[SLAVES_MAX + 1]; /* the broadcast address follows the devices */
    size_t slave_count;

    struct bus *bus;
    time_us deadline, step_at;
    bool up, stalled;
    bool out_of_step;      /* its far end holds part of a request, or waits for one */
    bool showed_crc_order; /* the last two bytes of the last frame differ */
    unsigned newest_tag;
    struct wire_config tuned; /* `wire`, at the rate of the last frame */
    time_us lateness_us;      /* of that frame */
    time_us sending_until;    /* when a threaded port reports its end; else NEVER */
    time_us opens_at, mishap_at;

    struct burst *bursts[BURSTS_MAX]; /* the first `burst_count` wait, oldest first */
    size_t burst_count;
    struct burst *current; /* one of those */
    time_us started_at;    /* of the current burst */
    size_t piece_end;
    time_us wire_due_at, free_at;

    /* The checker's memory. */
    time_us up_since, heard_at, sent_at, sent_until;
    time_us taken_until;                /* by the last frame, if it goes unanswered */
    time_us spoilt_at;                  /* Bytes that were no clean reply last came then. */
    time_us troubled_until;             /* the end of its last fault */
    const struct slave *asked_by_other; /* until its reply, or `held_until` */
    time_us held_until;
    bool may_hurry; /* the last frame was a read under `timeout = auto` */
    time_us unheard_since,
        unheard_until; /* the first frame since anything was heard, and its timeout */
    const struct slave *asked;
    struct flying flying[FLYING_MAX];
    size_t flying_count;
    uint64_t genuine[GENUINE_FRAMES];
    unsigned genuine_count;
};

void port_draw(struct world *world, struct port *port, size_t index);

/* After each configuration: `bus` is the port's old one, or a new one. */
void port_attach(struct world *world, struct port *port, struct bus *bus);

time_us port_due_at(const struct world *world, const struct port *port);
void port_act(struct world *world, struct port *port);
void port_step(struct world *world, struct port *port);

/* Steps the bus when nothing calls for it. If that gets work done, a wake-up was lost. */
void port_surprise(struct world *world, struct port *port);

/* Ends what a storm left behind. */
void port_mend(struct world *world, struct port *port);

/* True in a storm, for one in so many of the port's troubled frames. */
bool port_has_trouble(struct world *world, struct port *port, unsigned one_in);

static inline void port_note_trouble(struct port *port, time_us until)
{
    port->troubled_until = time_max(port->troubled_until, until);
}

/* The wire as a device uses it. */
static inline struct wire_config slave_wire(const struct slave *slave)
{
    struct wire_config wire = slave->port->wire;
    wire.baud = slave->uart.baud ? slave->uart.baud : wire.baud;
    return wire;
}

void wire_init(struct world *world, struct port *port);

/* The gateway sends. False if that collides with something, and no device hears it. */
bool wire_take(struct world *world, struct port *port, const uint8_t *bytes, size_t length);

/* Addresses a reply and sends it. Returns when the device is done with it: `ready_at`, or sooner if
 * it rides on the echo. */
time_us wire_carry_reply(struct world *world, struct slave *slave, struct message *reply,
                         time_us ready_at, struct hearing hearing);
void wire_carry_noise(struct world *world, struct port *port, size_t length);
void wire_carry_stranger(struct world *world, struct port *port);

/* Does what is due at `wire_due_at`. */
void wire_act(struct world *world, struct port *port);

/* The port has closed. With `everything`, what devices have yet to say is lost too. */
void wire_break(struct port *port, bool everything);

/* How long that many bytes really take. */
time_us wire_passage_us(const struct port *port, size_t length);
