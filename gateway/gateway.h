/* The core of mbgate. Bytes and the time go in; bytes and the next deadline come out. It does no
 * I/O, reads no clock and has no global state. It allocates only when it is configured and when a
 * master arrives.
 *
 * The caller owns the ports. It drives each bus, and each session or bare master, when bytes come
 * or a deadline passes. Afterwards it drives those that gateway_next_bus() and
 * gateway_next_master() name, until they name none. Time never runs backwards from one call to the
 * next. */
#pragma once

#include "gateway/config.h"
#include "gateway/diagnosis/advice.h"
#include "gateway/inspect.h"

struct gateway;
struct bus;
struct device;
struct master;
struct request;
struct session;
struct answer;

/* The core's only callbacks. Any may be NULL; none may call into the core, except to read. */
struct observer {
    void (*fault)(void *context, const struct fault *fault);
    void (*trace)(void *context, const struct trace *trace);
    /* A master's write has ended, in whatever way. */
    void (*write)(void *context, const struct master *master, uint8_t unit,
                  const struct answer *answer);
    void *context;
};

/* NULL if memory ran out. Every bus starts with its port opening. */
struct gateway *gateway_create(const struct gateway_config *config, struct observer observer,
                               time_us now);

/* Changes the configuration of a running gateway. The old configuration may be freed afterwards.
 * Returns false if memory ran out, and then the old configuration holds.
 *
 * A bus with the same port, framing and mode lives on, with its context, its queue and what it
 * knows of its devices. Any other bus is freed, and its requests fail. But a new bus with the same
 * name or port takes over its waiting stops, and the record of who controls each device. Masters
 * stay, and the new access rules apply to their waiting writes too. */
bool gateway_configure(struct gateway *gateway, const struct gateway_config *config, time_us now);

/* Frees every bus and master too. Close sessions first. */
void gateway_destroy(struct gateway *gateway);

/* These return a bus that has new work, or a master that has an answer waiting, or NULL. Each is
 * named once, until it is woken again. */
struct bus *gateway_next_bus(struct gateway *gateway);
struct master *gateway_next_master(struct gateway *gateway);

/* Buses. A bus's driver reports the port's state, hands in the bytes that come, and calls
 * bus_step() after each of those, at the deadline, and when gateway_next_bus() names the bus. Read
 * the port before a step at the deadline: the core takes the absence of bytes for silence. */

struct bus_action {
    enum {
        BUS_WAIT,
        BUS_SEND,   /* write `bytes` now; they are valid until the next step */
        BUS_REOPEN, /* close the port if it is open, and open it; it now counts as opening */
        BUS_CLOSE,  /* close the port until BUS_REOPEN; it now counts as idle */
    } kind;
    const uint8_t *bytes;
    size_t length;
    struct uart_setting uart; /* to change to before sending; all zeros for the port's own */
    time_us deadline;         /* for every kind: when to step again, or NEVER. It may be now. */
    bool is_stalled;          /* for BUS_REOPEN: all its devices have fallen silent */
    bool lull; /* a reply is on its way: the port need not be read before the deadline */
};

/* Whatever the caller wants to find again from a bus. A new bus has NULL. */
void bus_set_context(struct bus *bus, void *context);
void *bus_context(const struct bus *bus);

/* Makes gateway_next_bus() name this bus. */
void bus_wake(struct bus *bus);

void bus_set_port(struct bus *bus, enum port_state state, time_us now);

/* The port has come up at another of its addresses. What was read at the last one is forgotten. */
void bus_note_move(struct bus *bus, const char *detail, time_us now);

/* Gives the bus a place where its driver keeps advice about the port. Whenever `advice->key` is
 * set, gateway_advise() passes that advice on. The structure must outlive its use by the bus. */
void bus_lend_advice(struct bus *bus, const struct advice *advice);

/* From now on no frame is sent. Those that are under way still have their turns. */
void bus_wind_down(struct bus *bus);

/* The core assumes that a frame starts as soon as BUS_SEND is returned. A driver that cannot
 * promise this calls bus_begin_sending() right after BUS_SEND, and bus_end_sending() once it knows
 * when the last bit leaves the port. In between, no timeout runs and no other frame starts. A
 * change of the port's state also ends the sending. */
void bus_begin_sending(struct bus *bus);
void bus_end_sending(struct bus *bus, time_us sent_at);

/* Each call on MEDIUM_DATAGRAM is one datagram. */
void bus_receive(struct bus *bus, const uint8_t *bytes, size_t length, time_us now);
struct bus_action bus_step(struct bus *bus, time_us now);

/* Counts a fault on this bus; its driver reports those of the port. */
void bus_report(struct bus *bus, struct fault fault, time_us now);

/* Masters. A master is whoever asks: a connection, a serial port, the console. It has a fixed
 * window of requests, and takes its answers when it is ready for them, in the order in which they
 * were finished. When one is waiting, gateway_next_master() names the master. */

enum {
    MASTER_WINDOW = 16
};

struct peer {
    char name[NAME_SIZE]; /* for people: "192.0.2.7:50312", a device's path */
    bool has_address;
    uint8_t address[16];  /* IPv4 in its IPv6-mapped form */
    char role[NAME_SIZE]; /* from its certificate, or empty */
};

/* Returns the first access rule that would match such a master, or NULL. It needs no gateway. */
const struct client_rule *gateway_match_client(const struct gateway_config *config,
                                               const struct listener_config *listener,
                                               const struct peer *peer);

enum outcome {
    OUTCOME_PENDING,
    OUTCOME_REPLY, /* the device's own reply, normal or exception; or a local unit's */
    OUTCOME_CACHED,
    OUTCOME_BROADCAST, /* sent; `reply` is what one device would have said */
    OUTCOME_REFUSED,   /* `reply` is an exception about the request itself */
    OUTCOME_FAILED,    /* `reply` is the gateway's 0x06, 0x0A or 0x0B */
};

/* Valid until its request is released. */
struct answer {
    enum outcome outcome;
    const struct pdu *request, *reply;
    const char *refusal; /* why it may not be sent, or NULL */
    bool was_sent;       /* It went on the line. */
    bool lacks_values;   /* It ended as a write slot, so `request` shows only its addresses. */
    bool read_failed; /* Its open bits could not be read, and `reply` is the reply to that read. */
    /* It was withdrawn unsent, because a stop came after it or on_owner_lost was called off. */
    bool cancelled;
    /* `refusal` comes from the device's owner or a listening bus, and not from the access rules. */
    bool barred;
    /* A listening bus has no current value for this read. It may have parts of it, or have it
     * soon. */
    bool unheard;
    /* For data from a device, the read that brought the data went on the wire then. */
    time_us asked_at;
};

/* What a master hands in. `pdu` holds at least the function code. */
struct submission {
    uint8_t unit;
    int32_t tag;
    const struct pdu *pdu;
    time_us arrived_at; /* max_wait counts from here */
};

/* NULL if memory ran out. `listener` and `peer` are copied. A master with no context is one of the
 * gateway's own and is not listed. */
struct master *master_open(struct gateway *gateway, const struct listener_config *listener,
                           const struct peer *peer, void *context, time_us now);

/* A master for the reads that the configuration itself asks for. It is not listed, and no access
 * rule applies. Its reads go at low priority, take nothing from a cache that is older than they
 * are, and may outwait max_wait, since nobody waits for them. NULL if memory ran out. */
struct master *master_open_poller(struct gateway *gateway, void *context, time_us now);

/* Opens a survey: a poller that looks for a device at one address of a bus, whether a unit ID leads
 * there or not. Each read has one try of 500 ms at most. If the read meets silence, no fault is
 * reported and nothing is learnt of the device. The caller must close the master before a reload.
 * Returns NULL if memory ran out. */
struct master *master_open_survey(struct bus *bus, uint8_t address, void *context, time_us now);

/* True if a valid frame has come from that address, and it has not gone offline since. */
bool bus_has_heard(const struct bus *bus, uint8_t address);

/* Closes a master. Its waiting writes still run, and it is freed after the last of them. */
void master_close(struct master *master);

void *master_context(const struct master *master);

/* How many more requests it may submit now. */
unsigned master_room(const struct master *master);

enum priority master_priority(const struct master *master);

/* From now on its reads go at low priority. */
void master_set_background(struct master *master);

/* Why the access rules would refuse it this request, in words; NULL if they would not. */
const char *master_refusal(const struct master *master, uint8_t unit, const struct pdu *pdu);

/* True if the master has access = ignore-writes: its plain writes are acknowledged, and dropped. */
bool master_is_ignored(const struct master *master);

/* True if there are access rules and none matches it, so that all its requests are refused. */
bool master_is_shut_out(const struct master *master);

/* Submits a request. master_room() must be above 0. The request may be answered at once. */
struct request *master_submit(struct master *master, struct submission submission, time_us now);

/* A chain is a series of writes to one unit that belong together. If the access rules refuse one
 * write, they refuse all. No other write to the device falls between them, and after one write
 * fails the rest get 0x06 and never run. The exception is a stop: if one of its writes is sent and
 * left unanswered, the rest are still sent. */
struct chain {
    uint8_t unit;
    const struct partial_write *writes;
    size_t count;
    bool is_stop_command; /* If one of the writes is a stop, they all are. */
    bool awaits_values;   /* The master has more to give, with write_slot_fill(). */
};

/* Submits a chain. The master must have room for all the writes. If the chain takes a write slot,
 * the master must have no other request. The writes' tags count up from `tag`. Returns the first
 * write, which stands for the write slot. */
struct request *master_submit_chain(struct master *master, struct chain chain, int32_t tag,
                                    time_us now);

/* The oldest answer not yet released, or NULL. */
struct request *master_answer(const struct master *master);

struct answer request_answer(const struct request *request);

/* Frees the request's place in its master's window. If the request has no answer yet, a read is
 * dropped where that is possible, and a write still runs. */
void master_release(struct request *request);

/* Write slots. A write slot is a chain whose values are not all known yet. For example, a write of
 * one bit of a register leaves the other 15 bits open until the register has been read. (A write
 * slot has nothing to do with the slots of a master's window.)
 *
 * The slot takes its place among the device's writes when it arrives, and later writes wait behind
 * it. When all earlier writes have finished, the core reads the open bits from the device and sends
 * the chain. Until then the slot can fail like any request. A slot that is no stop also fails if
 * another master's stop comes after it.
 *
 * If the chain has `awaits_values`, gateway_next_master() first names its master, which reads what
 * it needs and fills the slot in. Closing the master before that gives the slot up. */

/* True if no write stands before the slot, and the slot is waiting for its master to fill it in. */
bool write_slot_has_turn(const struct request *slot);

/* Reads `span` for a slot that has its turn. The master must have released its previous read. The
 * read goes to the device and never to the cache, and for a stop it goes even to an offline device.
 * It waits for a recent write to `span` to settle. */
struct request *write_slot_read(struct request *slot, struct span span, time_us now);

/* Fills in a slot that has not failed, whether it has its turn or not. `writes` are the chain's
 * writes again, with more of their bits set. */
void write_slot_fill(struct request *slot, const struct partial_write *writes);

/* Devices, as far as the overlay must know them. */

/* Where the gateway's own map sends a unit ID, whatever the listener; or NULL. */
const struct device *gateway_device(const struct gateway *gateway, uint8_t unit);

/* Grows each time that the device goes offline or its port is lost. */
uint64_t device_outages(const struct device *device);

/* True if any write has gone to it since its bus was first configured. */
bool device_was_written(const struct device *device);

/* The overlay is the code on top of the core that the core has to call: gateway/points/. */

struct write_event {
    const struct device *device; /* of a broadcast, each device on the bus in turn */
    const struct pdu *write;
    enum write_result {
        WRITE_CONFIRMED,
        WRITE_EXCEPTION,
        WRITE_UNCERTAIN, /* unanswered, a broadcast, or heard from another master on the line */
    } result;
    time_us at;
};

struct read_event {
    const struct device *device;
    struct span span;
    const uint8_t *data; /* as in the reply */
    time_us asked_at;
};

/* Any function may be NULL; none may call into the core, except to read. */
struct overlay {
    /* A device has given data to some master, or on a listening bus to the other one. */
    void (*read)(void *context, const struct read_event *event);
    /* A write that went on a line has finished. This is called before the next write slot starts
     * its read. */
    void (*written)(void *context, const struct write_event *event);
    /* Gives what the device last confirmed for all of `span`. False if that is not known. */
    bool (*recall)(void *context, const struct device *device, struct span span, uint8_t *data);
    /* Answers at once for one of the configuration's virtual units, if the access rules allow the
     * request. False if it has no value to give, and the gateway then fails it with 0x0B. */
    bool (*answer)(void *context, uint8_t unit, const struct pdu *request, struct pdu *reply,
                   time_us now);
    void *context;
};

void gateway_set_overlay(struct gateway *gateway, struct overlay overlay);

/* Sessions. A session is a master that speaks in frames: bytes in, answers out as bytes. Its driver
 * hands in no more than there is room for, then steps it until it says to wait; also at the
 * deadline, and when gateway_next_master() names its master. A driver with nowhere to put another
 * frame just stops stepping: the room then runs out, and memory stays flat. */

struct session_action {
    enum {
        SESSION_WAIT,
        SESSION_SEND,  /* one whole frame, valid until the next step */
        SESSION_CLOSE, /* its input has ended, or made no sense, and all is answered */
    } kind;
    const uint8_t *bytes;
    size_t length;
    time_us deadline; /* for SESSION_WAIT */
};

/* NULL if memory ran out. `context` becomes the master's. */
struct session *session_create(struct gateway *gateway, const struct listener_config *listener,
                               const struct peer *peer, void *context, time_us now);

/* Closes its master. NULL is harmless. */
void session_destroy(struct session *session);

const struct master *session_master(const struct session *session);
size_t session_room(const struct session *session);

/* `arrived_at` is the earliest that the bytes can have arrived: now, unless they were left unread
 * for a while. Each call on MEDIUM_DATAGRAM is one datagram. */
void session_receive(struct session *session, const uint8_t *bytes, size_t length,
                     time_us arrived_at, time_us now);

/* No more bytes will come. What has come is still carried out and answered. */
void session_end_input(struct session *session);

struct session_action session_step(struct session *session, time_us now);

/* True while it has a request to answer. */
bool session_is_busy(const struct session *session);

/* True while one of its requests has no answer yet. */
bool session_waits_for_bus(const struct session *session);

/* True after session_end_input(), or input that made no sense. */
bool session_input_has_ended(const struct session *session);

/* False once its input has ended and is used up, and only reads are left to answer. */
bool session_may_still_write(const struct session *session);

/* Counts a fault of its master. */
void session_report(struct session *session, struct fault fault, time_us now);
