#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <string.h>

enum {
    ABSENT_ADDRESS = 29
};

void wire_init(struct world *world, struct port *port)
{
    for (size_t i = 0; i < BURSTS_MAX; i++)
        port->bursts[i] = &world->bursts[port->index][i];
    port->wire_due_at = NEVER;
}

time_us wire_passage_us(const struct port *port, size_t length)
{
    return port->instant ? 0 : characters_us(&port->tuned, length);
}

/* Devices wait for a free wire, so one device's replies stay in order. An echo cannot wait, and
 * nothing comes between a reply and its repeat. */
static struct burst *next_burst(const struct port *port)
{
    struct burst *next = NULL;
    for (size_t i = 0; i < port->burst_count; i++) {
        struct burst *burst = port->bursts[i];
        if (burst->is_echo)
            return burst;
        if (!next || burst->is_repeat || (!next->is_repeat && burst->ready_at < next->ready_at))
            next = burst;
    }
    return next;
}

static time_us start_of(const struct port *port, const struct burst *burst)
{
    return burst->is_echo ? burst->ready_at : time_max(burst->ready_at, port->free_at);
}

static void schedule(struct port *port)
{
    if (port->current)
        return;
    const struct burst *next = next_burst(port);
    port->wire_due_at = next ? start_of(port, next) : NEVER;
}

/* NULL if too many are waiting; one place is kept for an echo. */
static struct burst *add_burst(struct port *port, const char *remark, time_us ready_at,
                               bool is_echo)
{
    if (port->burst_count + !is_echo >= BURSTS_MAX)
        return NULL;
    struct burst *burst = port->bursts[port->burst_count++];
    memset(burst, 0, offsetof(struct burst, bytes));
    burst->remark = remark;
    burst->ready_at = ready_at;
    burst->latest_at = NEVER;
    burst->is_echo = is_echo;
    schedule(port);
    return burst;
}

static void remove_burst(struct port *port, struct burst *burst)
{
    size_t i = 0;
    while (port->bursts[i] != burst)
        i++;
    for (port->burst_count--; i < port->burst_count; i++)
        port->bursts[i] = port->bursts[i + 1];
    port->bursts[i] = burst;
    if (port->current == burst)
        port->current = NULL;
    schedule(port);
}

void wire_break(struct port *port, bool everything)
{
    for (size_t i = port->burst_count; i-- > 0;) {
        struct burst *burst = port->bursts[i];
        if (everything || burst == port->current || burst->is_echo || burst->is_foreign)
            remove_burst(port, burst);
    }
}

static void append_noise(struct world *world, const struct port *port, struct burst *burst,
                         size_t length)
{
    burst->is_trouble = true;
    count(world, EVENT_JUNK);
    while (length-- > 0)
        burst->bytes[burst->length++] = codec_noise(&world->random, port->wire.framing);
}

static void append_frame(const struct port *port, struct burst *burst,
                         const struct message *message, const struct habits *habits)
{
    uint8_t *frame = burst->bytes + burst->length;
    size_t length = codec_encode(port->wire.framing, message, frame);
    habits_swap_crc(habits, frame, length);
    if (habits->claims_length_6)
        frame[5] = 6;
    burst->frame_at = burst->length;
    burst->length += length;
    burst->prints[0] = fingerprint(frame, length);
}

bool wire_take(struct world *world, struct port *port, const uint8_t *bytes, size_t length)
{
    struct burst *current = port->current;
    bool collides = current && port->wire.medium == MEDIUM_SERIAL && world->now < port->free_at;
    if (current)
        current->addressee = NULL;
    if (collides) {
        count(world, EVENT_COLLISION);
        if (port->fifo > FIFO_CHARACTERS && port->wire_due_at > world->now) {
            port->piece_end = between(&world->random, current->delivered + 1, port->piece_end);
            port->wire_due_at = world->now;
        }
        current->length = port->piece_end;
        current->remark = "(collided)";
        /* Running into a repeat that it knows of is the gateway's own doing. */
        current->is_trouble |= !current->is_repeat || current->sender->repeats_known == 0;
        if (current->is_trouble) /* even if none of it is ever delivered */
            port_note_trouble(port, world->now);
    }
    time_us start = world->now + port->lateness_us + port->wire.turnaround_us;
    port->free_at = start + wire_passage_us(port, length);
    schedule(port);

    struct burst *echo = port->echoes ? add_burst(port, "(echo)", start, true) : NULL;
    if (echo) {
        count(world, EVENT_ECHO);
        memcpy(echo->bytes, bytes, length);
        echo->length = length;
        echo->prints[1] = fingerprint(bytes, length);
        if (port->wire.echo && port_has_trouble(world, port, 16))
            codec_damage(&world->random, port->wire.framing, echo->bytes, length);
    }
    return !collides;
}

/* Only the header can be checked, and only where the function gives the length. */
static void damage_mbap(struct random *random, uint8_t *frame, const struct burst *burst)
{
    const struct habits *habits = &burst->sender->habits;
    if (chance(random, 40))
        frame[0] ^= 0x80;
    else if (chance(random, 50) || habits->claims_length_6 || frame[7] == VENDOR_FUNCTION ||
             frame[7] == 8 || burst->answers_odd_length)
        frame[6] = ABSENT_ADDRESS;
    else
        frame[5] += (uint8_t)ONE_OF(random, -1, 1, 2);
}

static void spoil(struct world *world, struct port *port, struct burst *burst)
{
    struct random *random = &world->random;
    uint8_t *frame = burst->bytes + burst->frame_at;
    size_t length = burst->length - burst->frame_at;
    if (port_has_trouble(world, port, 8)) {
        count(world, EVENT_DAMAGED);
        burst->remark = "(damaged)";
        burst->is_trouble = true;
        if (port->wire.framing == FRAMING_MBAP)
            damage_mbap(random, frame, burst);
        else
            codec_damage(random, port->wire.framing, frame, length);
    } else if (port->kind != PORT_TCP && port_has_trouble(world, port, 8)) {
        count(world, EVENT_CUT);
        burst->remark = "(cut)";
        burst->is_trouble = true;
        burst->length -= between(random, 1, (int64_t)length - 1);
    } else if (port_has_trouble(world, port, 12)) {
        append_noise(world, port, burst, between(random, 1, 4));
    }
}

time_us wire_carry_reply(struct world *world, struct slave *slave, struct message *reply,
                         time_us ready_at, struct hearing hearing)
{
    struct port *port = slave->port;
    const struct habits *habits = &slave->habits;
    reply->unit = slave->address + (habits->offset_address ? REPLY_ADDRESS_OFFSET : 0);
    reply->tag = hearing.request->tag;
    if (port_has_trouble(world, port, 8)) {
        count(world, EVENT_LOST);
        return ready_at;
    }
    bool prompt = ready_at - hearing.ended_at <= 30 * MILLISECONDS;
    bool glued = prompt && hearing.record && port->burst_count == 1 && port->bursts[0]->is_echo &&
                 chance(&world->random, 50);
    struct burst *burst = glued ? port->bursts[0] : add_burst(port, "", ready_at, false);
    if (!burst)
        return ready_at;
    burst->remark = glued ? "(echo and reply)" : prompt ? "" : "(late)";
    burst->asked_at = port->sent_until;
    burst->latest_at = hearing.latest_at;
    burst->is_foreign = !hearing.record;
    burst->is_announced = hearing.record && hearing.record->acknowledged;
    burst->is_trouble |= !hearing.record || (!prompt && !burst->is_announced);
    burst->sender = slave;
    burst->tag = reply->tag;
    burst->answers_odd_length = codec_surplus(hearing.request->pdu, hearing.request->length) != 0;
    burst->will_repeat = habits->repeat_us > 0 && slave->record_count >= habits->repeats_from;
    if (burst->will_repeat)
        burst->reply = *reply;
    if (burst->is_trouble)
        port_note_trouble(port, ready_at);
    if (port_has_trouble(world, port, 12))
        append_noise(world, port, burst, between(&world->random, 1, 3));
    append_frame(port, burst, reply, habits);
    spoil(world, port, burst);
    return glued ? hearing.ended_at : ready_at;
}

void wire_carry_noise(struct world *world, struct port *port, size_t length)
{
    struct burst *burst = add_burst(port, "(noise)", world->now, false);
    if (burst)
        append_noise(world, port, burst, length);
}

static bool swaps_requests(const struct slave *slave)
{
    return slave->habits.crc_high_first && !slave->habits.swaps_replies_only;
}

/* A reply from a device that is none of the gateway's, or a second master's read. */
void wire_carry_stranger(struct world *world, struct port *port)
{
    struct random *random = &world->random;
    struct burst *burst = add_burst(port, "(foreign)", world->now, false);
    if (!burst)
        return;
    count(world, EVENT_FOREIGN);
    burst->is_trouble = true;
    struct slave *slave = &port->slaves[between(random, 1, port->slave_count) - 1];
    struct message read = {.unit = slave->address};
    append8(&read, 3);
    append16(&read, FOREIGN_REGISTER);
    append16(&read, between(random, 1, 2));
    if ((port->kind == PORT_RTU || port->kind == PORT_ASCII) && !port->mixes_rates &&
        chance(random, 60)) {
        burst->is_foreign = true;
        /* Before then, the gateway cannot know which order of the CRC to listen for. */
        burst->addressee = slave->has_spoken || !slave->habits.crc_high_first ? slave : NULL;
        append_frame(port, burst, &read, &(struct habits){.crc_high_first = swaps_requests(slave)});
    } else {
        struct message reply = {.unit = ABSENT_ADDRESS};
        slave_compose(slave, read.pdu, read.length, RECORDS_MAX, &reply);
        append_frame(port, burst, &reply, &(struct habits){0});
    }
}

/* An adapter hands over what it has when its FIFO fills or its timer runs out. */
static void plan_piece(struct world *world, struct port *port)
{
    struct random *random = &world->random;
    const struct burst *burst = port->current;
    size_t size = burst->length - burst->delivered;
    time_us character_us = wire_passage_us(port, 1);
    if (character_us > 0)
        size = time_min(size, port->fifo + 16 * MILLISECONDS / (character_us + 1));
    bool holds_more = port->fifo > FIFO_CHARACTERS; /* and then always does */
    if (holds_more && size > 48)
        count(world, EVENT_HELD_BACK);
    if (port->kind != PORT_UDP && !holds_more && chance(random, 15))
        size = between(random, 1, size);
    port->piece_end = burst->delivered + size;
    time_us complete_at = port->started_at + wire_passage_us(port, port->piece_end);
    port->wire_due_at = time_max(world->now, complete_at + between(random, 0, port->latency_us));
}

static void relabel(struct world *world, const struct port *port, uint8_t *frame)
{
    if (get16(frame) != port->newest_tag)
        count(world, EVENT_RELABELLED);
    frame[0] = (uint8_t)(port->newest_tag / 256);
    frame[1] = (uint8_t)port->newest_tag;
}

static void begin_burst(struct world *world, struct port *port, struct burst *burst)
{
    if (burst->sender && slave_wire(burst->sender).baud != port->tuned.baud) {
        count(world, EVENT_OFF_RATE);
        burst->remark = "(at another rate)";
        size_t length = burst->length;
        burst->length = burst->frame_at = 0;
        append_noise(world, port, burst, length);
    }
    if (port->relabels && burst->sender && burst->length >= burst->frame_at + 2)
        relabel(world, port, burst->bytes + burst->frame_at);
    port->current = burst;
    port->started_at = start_of(port, burst);
    port->free_at =
        time_max(port->free_at, port->started_at + wire_passage_us(port, burst->length));
    if (burst->sender && !burst->is_announced && !burst->is_repeat)
        burst->sender->has_been_late |=
            port->started_at + port->latency_us >=
            burst->asked_at + slave_config(world->plan, burst->sender)->timeout_us;
    /* It takes the wire long before a large FIFO shows it, and may never be delivered. */
    if (burst->is_trouble ||
        (burst->sender && burst->is_repeat && burst->sender->repeats_known == 0))
        port_note_trouble(port, port->started_at);
    for (size_t i = 0; i < COUNT_OF(burst->prints); i++)
        if (burst->prints[i])
            port->genuine[port->genuine_count++ % GENUINE_FRAMES] = burst->prints[i];
    plan_piece(world, port);
}

static void answer_second_master(struct world *world, struct port *port, struct burst *burst)
{
    struct message request;
    struct slave *slave = burst->addressee;
    count(world, EVENT_SECOND_MASTER);
    port->asked_by_other = slave;
    port->held_until = world->now + slave_config(world->plan, slave)->timeout_us;
    habits_swap_crc(&(struct habits){.crc_high_first = swaps_requests(slave)}, burst->bytes,
                    burst->length);
    codec_decode(port->wire.framing, burst->bytes, burst->length, &request);
    slave_hear(world, slave,
               (struct hearing){&request, NULL, world->now, world->now + slave->late_window_us});
}

/* A repeat comes at its time or not at all. */
static void carry_repeat(struct world *world, struct port *port, const struct burst *first)
{
    const struct habits *habits = &first->sender->habits;
    time_us ended_at = port->started_at + wire_passage_us(port, first->length);
    time_us ready_at = time_max(ended_at + t35_us(&port->wire) + habits->repeat_us, world->now);
    struct burst *burst = add_burst(port, "(repeat)", ready_at, false);
    if (!burst)
        return;
    count(world, EVENT_REPEAT);
    burst->is_repeat = true;
    burst->is_foreign = first->is_foreign;
    burst->follows_whole = !first->is_trouble;
    burst->sender = first->sender;
    burst->tag = first->tag;
    burst->reply = first->reply;
    burst->answers_odd_length = first->answers_odd_length;
    append_frame(port, burst, &first->reply, habits);
    size_t held = time_max(FIFO_CHARACTERS, time_min(port->fifo, burst->length));
    burst->latest_at = ready_at + wire_passage_us(port, held) + 50 * MILLISECONDS;
    spoil(world, port, burst);
}

static void note_reply(struct world *world, const struct burst *burst)
{
    struct slave *slave = burst->sender;
    slave->repeats_known -= slave->repeats_known > 0;
    if (burst->is_trouble)
        return;
    if (slave->unheard_frames > 3 || slave->heard_at == LONG_AGO)
        slave->long_silent_at = world->now;
    slave->unheard_frames = 0;
    slave->heard_at = world->now;
    slave->has_spoken |= !liveness_may_owe(world, slave) && slave->port->showed_crc_order;
}

static void deliver_piece(struct world *world, struct port *port)
{
    struct burst *burst = port->current;
    if (!port->up || (burst->delivered <= burst->frame_at && world->now >= burst->latest_at)) {
        if (port->up && !burst->is_repeat) /* to the gateway it is a lost frame */
            port_note_trouble(port, world->now);
        remove_burst(port, burst);
        return;
    }
    if (burst->delivered == 0 &&
        (world->now < port->spoilt_at + 3 * SECONDS ||
         world->now < port->heard_at + 100 * MILLISECONDS + wire_passage_us(port, CODED_MAX / 2)))
        burst->addressee = NULL; /* it could pass for the rest of another frame */

    const uint8_t *piece = burst->bytes + burst->delivered;
    size_t length = port->piece_end - burst->delivered;
    transcribe_bytes(world, port->name, '<', port->wire.framing, piece, length, burst->remark);
    if (burst->is_trouble)
        port_note_trouble(port, world->now);
    if (burst->is_announced)
        burst->sender->works_until = time_max(burst->sender->works_until, world->now);
    if (burst->sender ? burst->sender == port->asked_by_other : burst->is_foreign)
        port->asked_by_other = NULL;
    if (burst->is_repeat && port->piece_end == burst->length)
        check_repeat(world, burst);
    if (burst->sender)
        check_landing(world, port, burst);
    port->heard_at = world->now;
    if (burst->is_trouble || burst->is_repeat || burst->is_echo)
        port->spoilt_at = world->now;
    bus_receive(port->bus, piece, length, world->now);
    burst->delivered = port->piece_end;
    if (burst->delivered < burst->length) {
        count(world, EVENT_PIECE);
        plan_piece(world, port);
    } else {
        if (burst->addressee)
            answer_second_master(world, port, burst);
        if (burst->sender && !burst->is_repeat)
            note_reply(world, burst);
        if (burst->sender && burst->will_repeat)
            carry_repeat(world, port, burst);
        remove_burst(port, burst);
    }
    port_step(world, port);
}

void wire_act(struct world *world, struct port *port)
{
    struct burst *next;
    if (port->current)
        deliver_piece(world, port);
    else if ((next = next_burst(port)))
        begin_burst(world, port, next);
}
