/* What may go on a line, and when. */
#include "tests/simulation/check/check.h"

#include <string.h>

#define OVERDUE_MIN_US (20 * MILLISECONDS)

static bool is_read_frame(const struct message *frame)
{
    return (frame->pdu[0] <= 4 && frame->length == 5) || frame->pdu[0] == 8 || frame->pdu[0] == 17;
}

/* A device that may be offline is given half a second at most. */
static time_us least_timeout_us(const struct plan *plan, const struct slave *slave)
{
    time_us timeout_us = slave_config(plan, slave)->timeout_us;
    return slave->unheard_frames > 3 || slave->heard_at == LONG_AGO
               ? time_min(timeout_us, 500 * MILLISECONDS)
               : timeout_us;
}

/* A pause that began before a reload may keep its old length. */
static const char *broken_pause(const struct world *world, const struct slave *slave, bool is_write)
{
    const struct plan *plan = world->plan;
    const struct port *port = slave->port;
    const struct bus_config *bus = port_config(plan, port);
    const struct device_config *device = slave_config(plan, slave);
    bool heard = port->heard_at >= port->sent_at;
    time_us quiet_from = heard && (port->instant || port->wire.medium != MEDIUM_SERIAL)
                             ? port->heard_at
                             : time_max(port->heard_at, port->sent_until);
    struct wire_config wire = slave_wire(slave);
    const struct wire_config *slower = wire.baud < port->tuned.baud ? &wire : &port->tuned;
    if (world->now < quiet_from + t35_us(slower))
        return "a frame was sent within t3.5";
    if (wire.baud != port->tuned.baud &&
        world->now < quiet_from + t35_us(slower) + characters_us(slower, 1))
        return "the rate was changed within a character of t3.5";
    if (port->sending_until != NEVER)
        return "a frame was sent before the last had left";
    if (world->now < quiet_from + device->gap_us)
        return "a frame was sent within the device's gap";
    if (world->now < slave->asked_at + device->interval_us)
        return "a frame was sent within the device's interval";
    if (world->now < port->up_since + bus->connect_delay_us && port->up_since > world->reloaded_at)
        return "a frame was sent within connect_delay";
    if (port->asked_by_other && world->now < port->held_until &&
        world->now > world->reloaded_at + 2 * SECONDS)
        return "a frame was sent while another master waited for its reply";
    if (!port->asked || port->sent_at <= world->reloaded_at || bus->in_flight > 1)
        return NULL;
    if (port->asked->is_broadcast)
        return world->now < port->sent_until + bus->broadcast_pause_us
                   ? "a frame was sent within the pause after a broadcast"
                   : NULL;
    time_us timeout_at = port->sent_until + least_timeout_us(plan, port->asked);
    /* A read may be tried again early, and other reads may go between; a write waits for it all. */
    if (port->may_hurry)
        timeout_at = port->sent_until + OVERDUE_MIN_US;
    if (!heard && port->up_since < port->sent_at &&
        world->now < timeout_at + bus->pause_after_timeout_us)
        return "a frame was sent within the timeout, or the pause after it";
    if (is_write && world->now < port->unheard_until && port->heard_at < port->unheard_since &&
        port->unheard_since > time_max(port->up_since, world->reloaded_at))
        return "a write was sent while the reply to an earlier frame was still due";
    return NULL;
}

/* A connection may stay open for as long as a reply may still come. */
static bool has_lain_idle(const struct world *world, const struct port *port)
{
    time_us used_at = time_max(time_max(port->taken_until, port->heard_at), port->up_since);
    return port->idle_timeout_us > 0 && world->now > used_at + port->idle_timeout_us + 12 * SECONDS;
}

static void check_sending(struct world *world, const struct slave *slave,
                          const struct message *frame)
{
    const struct port *port = slave->port;
    struct id_range ids = slave->habits.ids;
    require(world, port->up, NULL, "a frame was sent on a closed port");
    require(world, !has_lain_idle(world, port), NULL, "a connection outlived its idle_timeout");
    require(world, !port->out_of_step, NULL, "two requests ran together in a device's parser");
    require(world, ids.count == 0 || frame->tag - ids.first < ids.count, NULL,
            "a frame was sent with an ID outside transaction_ids");
    const char *complaint = broken_pause(world, slave, !is_read_frame(frame));
    require_in_turn(world, !complaint, port, complaint);
}

static bool is_next_part(const struct question *write, const struct message *frame)
{
    if (write->slave->port->kind == PORT_ISO1745)
        return frame->tag == write->span.first + write->parts_sent;
    struct message expected;
    rules_as_sent(write, &expected);
    return frame->length == expected.length &&
           memcmp(frame->pdu, expected.pdu, expected.length) == 0;
}

static bool is_later_own(const struct question *other, const struct question *question)
{
    return other && other->connection == question->connection && other->id > question->id;
}

static void check_write_order(struct world *world, struct slave *slave, struct question *write)
{
    struct client *client = write->client;
    struct question **last_sent = &client->last_sent[slave->port->index][slave->index];
    require(world,
            !is_later_own(*last_sent, write) &&
                !is_later_own(client->last_succeeded[slave->port->index][slave->index], write),
            write, "its master's later request overtook it");
    require(world, write->taken_by == 0 || slave->last_write_arrival <= write->taken_by, write,
            "a write that arrived later overtook it");
    const struct question *before = write->parts_sent > 0 ? write : write->chained_to;
    require(world, !before || slave->last_write == before, write,
            "another write fell inside it or its chain");
    *last_sent = slave->last_write = write;
    slave->last_write_arrival = count_max(slave->last_write_arrival, write->arrival);
}

static void check_first_part(struct world *world, const struct question *write)
{
    const struct port *port = write->slave->port;
    const struct question *before = write->chained_to;
    time_us wait_us =
        time_max(port_config(world->plan, port)->max_wait_us,
                 port_config(plan_since(world, write->arrived_at), port)->max_wait_us);
    require(world, world->now <= rules_wait_start(world, write) + wait_us, write,
            "it was sent after max_wait");
    require(world, rules_may_admit(world, write), write, "it was sent though the rules refuse it");
    require_own(world, !before || before->parts_run == question_parts(before), write,
                "it was sent though its chain had broken");
    if (before)
        count(world, EVENT_CHAINED_WRITE);
    if (write->connection != write->client->connection)
        count(world, EVENT_ORPHANED_WRITE);
}

static struct question *check_write(struct world *world, const struct slave *slave,
                                    const struct message *frame)
{
    struct question *write = question_of_write(world, frame);
    if (!write || write->slave != slave || !write->arrival) {
        require(world, false, NULL, "a write was sent that no master had asked for");
        return NULL;
    }
    require(world, write->parts_sent < question_parts(write), write, "it was sent twice");
    require(world, is_next_part(write, frame), write, "it was changed on the way");
    require(world, write->answered_at == NEVER, write, "it was sent after its master's answer");
    require_own(world, write->parts_run == write->parts_sent, write,
                "it went on after a part failed");
    if (write->parts_sent == 0)
        check_first_part(world, write);
    return write;
}

/* A read near what the question touches, as long as that or hardly longer. */
static bool is_near(const struct record *frame, struct span span)
{
    unsigned reach = frame->function <= 2 ? 17 : 3;
    return frame->first + reach > span.first && frame->first <= span.first + span.count &&
           frame->count < span.count + reach;
}

/* The gateway may believe that the device answered it. */
static bool was_sent_before(const struct slave *slave, const struct record *frame)
{
    for (unsigned i = 0; i < slave->record_count; i++) {
        const struct record *earlier = &slave->records[i];
        if (earlier->function == frame->function && earlier->first == frame->first &&
            earlier->count >= frame->count)
            return true;
    }
    return false;
}

/* A configured probe is the only one. */
static bool is_probe(const struct plan *plan, const struct slave *slave, const struct record *frame,
                     const struct question *question)
{
    const struct device_config *config = slave_config(plan, slave);
    if (config->resync != RESYNC_PROBE)
        return false;
    if (config->probe == PROBE_READ)
        return frame->function == 3 && frame->first == PROBE_REGISTER && frame->count == 1;
    if (frame->function == 8 || config->probe == PROBE_LOOPBACK)
        return frame->function == 8;
    return is_near(frame, question->span) || was_sent_before(slave, frame);
}

static bool is_cacheable(const struct plan *plan, const struct question *question)
{
    return !question->is_write && rules_allowance(plan, question->slave, question->span).age_us > 0;
}

static bool may_merge(const struct plan *plan, const struct slave *slave, struct span span)
{
    const struct device_config *config = slave_config(plan, slave);
    for (size_t i = 0; i < config->merge_count; i++)
        if (lies_within(span, config->merges[i]))
            return true;
    return false;
}

/* Whether the question, under the plan, accounts for a read. */
static bool explains(const struct world *world, const struct plan *plan,
                     const struct question *question, const struct record *frame)
{
    const struct slave *slave = question->slave;
    bool cached = is_cacheable(world->plan, question) ||
                  is_cacheable(plan_since(world, question->arrived_at), question);
    if (question->answered_at != NEVER && !cached)
        return false;
    /* A hit may start a refresh. */
    time_us start =
        question->taken_at_once && !question->chained_to ? question->arrived_at : world->now;
    if (question->answered_at != NEVER)
        start = question->answered_at;
    if (world->now > rules_time_limit(world, question, start) + (cached ? 10 * SECONDS : 0))
        return false;
    if (is_probe(plan, slave, frame, question))
        return true;
    if (question->is_write || question->span.count == 0 || frame->count == 0)
        return frame->function == question->pdu[0];

    struct span span = {frame->function - 1, frame->first, frame->count};
    if (slave->port->kind == PORT_ISO1745)
        span.table = question->span.table;
    unsigned limit = rules_read_limit(plan, slave, span.table);
    if (span.count > limit)
        return false;
    if (lies_within(span, question->span))
        return span.count == question->span.count || question->span.count > limit ||
               world->reloaded_at >= question->arrived_at;
    return lies_within(question->span, span) &&
           (rules_allowance(plan, slave, span).age_us > 0 || may_merge(plan, slave, span));
}

static void check_cause(struct world *world, const struct slave *slave, const struct record *frame)
{
    for (const struct question *question = slave->last_question; question;
         question = question->previous_at_slave) {
        const struct plan *former = plan_since(world, question->arrived_at);
        if ((explains(world, world->plan, question, frame) ||
             (former != world->plan && explains(world, former, question, frame))) &&
            rules_may_admit(world, question))
            return;
    }
    require(world, false, NULL, "a read was sent that no request accounts for");
}

static void add_record(struct world *world, struct slave *slave, struct record record)
{
    if (record.write)
        check_write_order(world, slave, record.write);
    if (require(world, slave->record_count < RECORDS_MAX, NULL, "a device was flooded"))
        slave->records[slave->record_count++] = record;
}

static struct slave *slave_at(struct port *port, uint8_t address)
{
    for (size_t i = 0; i < port->slave_count + port->has_broadcast; i++)
        if (port->slaves[i].address == address)
            return &port->slaves[i];
    return NULL;
}

/* A timeout is lengthened by the time that the reply takes. This many characters cover it. */
static size_t longest_reply(const struct message *frame)
{
    if (frame->pdu[0] <= 4 && frame->length == 5)
        return count_min(32 + 8 * get16(frame->pdu + 3), CODED_MAX);
    return frame->pdu[0] <= 4 || frame->pdu[0] == 17 || frame->pdu[0] == VENDOR_FUNCTION ? CODED_MAX
                                                                                         : 16;
}

/* A device that has been left alone for twice its late_window owes nothing any more. */
static void note_asking(struct world *world, struct slave *slave)
{
    time_us active_at = time_max(slave->asked_at, slave->heard_at);
    if (world->now > active_at + 2 * time_max(slave->late_window_us, 10 * SECONDS))
        slave->rested_at = world->now;
    slave->unheard_frames++;
    slave->asked_at = slave->port->sent_at = world->now;
}

struct slave *check_frame(struct world *world, struct port *port, const struct message *frame,
                          size_t length)
{
    struct slave *slave = slave_at(port, frame->unit);
    if (!slave) {
        require(world, false, NULL, "a frame was sent to an address that no unit leads to");
        return NULL;
    }
    count(world, EVENT_FRAME);
    count(world, EVENT_TO_RTU + port->kind);
    world->frames++;
    check_sending(world, slave, frame);

    struct record record = {.sent_at = world->now, .function = frame->pdu[0]};
    bool reads_table = record.function <= 4 && frame->length == 5;
    if (reads_table) {
        record.first = (uint16_t)get16(frame->pdu + 1);
        record.count = (uint16_t)get16(frame->pdu + 3);
    }
    if (is_read_frame(frame))
        check_cause(world, slave, &record);
    else
        record.write = check_write(world, slave, frame);
    add_record(world, slave, record);
    for (size_t i = 0; slave->is_broadcast && i < port->slave_count; i++)
        add_record(world, &port->slaves[i], record);
    if (record.write) {
        record.write->parts_sent++;
        record.write->sent_at = world->now;
    }
    if (slave->is_broadcast)
        count(world, EVENT_BROADCAST);

    note_asking(world, slave);
    if (slave_wire(slave).baud != port->tuned.baud)
        count(world, EVENT_RATE_CHANGE);
    port->tuned = slave_wire(slave);
    port->sent_until = world->now + port->lateness_us + port->wire.turnaround_us +
                       characters_us(&port->tuned, length);
    time_us taken_until = port->takes_several ? port->taken_until : LONG_AGO;
    port->taken_until = port->sent_until +
                        rules_longest_timeout_us(slave_config(world->plan, slave)) +
                        characters_us(&port->wire, longest_reply(frame));
    if (codec_surplus(frame->pdu, frame->length) != 0) /* for the device to drop what is left */
        port->taken_until += 600 * MILLISECONDS;
    port->taken_until = time_max(port->taken_until, taken_until);
    const struct device_config *config = slave_config(world->plan, slave);
    port->may_hurry =
        config->timeout_kind == TIMEOUT_AUTO && config->retries > 0 && is_read_frame(frame);
    if (port->takes_several) {
        time_us wait_us = port->may_hurry ? OVERDUE_MIN_US : least_timeout_us(world->plan, slave);
        check_company(world, port,
                      (struct flying){slave, frame->tag, record.write != NULL, world->now,
                                      world->now + wait_us});
    }
    if (port->heard_at >= port->unheard_since || world->now >= port->unheard_until) {
        port->unheard_since = world->now;
        port->unheard_until = slave->is_broadcast
                                  ? LONG_AGO
                                  : port->sent_until + least_timeout_us(world->plan, slave);
    }
    port->asked = slave;
    return world->over ? NULL : slave;
}
