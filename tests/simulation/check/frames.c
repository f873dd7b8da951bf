/* What may go on a line, and when. */
#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <string.h>

/* A pause that began before a reload may keep its old length. */
static const char *broken_pause(const struct world *world, const struct slave *slave)
{
    const struct plan *plan = world->plan;
    const struct port *port = slave->port;
    const struct bus_config *bus = port_config(plan, port);
    const struct device_config *device = slave_config(plan, slave);
    bool heard = port->heard_at >= port->sent_at;
    time_us quiet_from = heard && (port->instant || port->wire.medium != MEDIUM_SERIAL)
                             ? port->heard_at
                             : time_max(port->heard_at, port->sent_until);
    if (world->now < quiet_from + t35_us(&port->wire))
        return "a frame was sent within t3.5";
    if (world->now < quiet_from + device->gap_us)
        return "a frame was sent within the device's gap";
    if (world->now < slave->asked_at + device->interval_us)
        return "a frame was sent within the device's interval";
    if (world->now < port->up_since + bus->connect_delay_us && port->up_since > world->reloaded_at)
        return "a frame was sent within connect_delay";
    if (!port->asked || port->sent_at <= world->reloaded_at)
        return NULL;
    if (port->asked->is_broadcast)
        return world->now < port->sent_until + bus->broadcast_pause_us
                   ? "a frame was sent within the pause after a broadcast"
                   : NULL;
    time_us timeout_at = port->sent_until + slave_config(plan, port->asked)->timeout_us;
    if (!heard && port->up_since < port->sent_at &&
        world->now < timeout_at + bus->pause_after_timeout_us)
        return "a frame was sent within the timeout, or the pause after it";
    return NULL;
}

static void check_timing(struct world *world, const struct slave *slave)
{
    require(world, slave->port->up, NULL, "a frame was sent on a closed port");
    const char *complaint = broken_pause(world, slave);
    require(world, !complaint, NULL, complaint);
}

static bool is_next_part(const struct question *write, const struct message *frame)
{
    if (write->slave->port->kind == PORT_ISO1745)
        return frame->tag == write->span.first + write->parts_sent;
    return frame->length == write->length && memcmp(frame->pdu, write->pdu, write->length) == 0;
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
    require(world, !before || before->parts_run == question_parts(before), write,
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
    require(world, write->parts_run == write->parts_sent, write, "it went on after a part failed");
    if (write->parts_sent == 0)
        check_first_part(world, write);
    return write;
}

static bool is_probe(const struct plan *plan, const struct slave *slave, const struct record *frame,
                     const struct question *question)
{
    if (slave_config(plan, slave)->resync != RESYNC_PROBE)
        return false;
    /* For a request that names no register, any read that the device has answered will do. */
    return frame->function == 8 || frame->first == PROBE_REGISTER || question->span.count == 0 ||
           frame->count <= (frame->function <= 2 ? 17 : 3);
}

static bool is_cacheable(const struct plan *plan, const struct question *question)
{
    return !question->is_write && rules_allowance(plan, question->slave, question->span).age_us > 0;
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
    return lies_within(question->span, span) && rules_allowance(plan, slave, span).age_us > 0;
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
    check_timing(world, slave);

    struct record record = {.sent_at = world->now, .function = frame->pdu[0]};
    if (record.function <= 4) {
        record.first = (uint16_t)get16(frame->pdu + 1);
        record.count = (uint16_t)get16(frame->pdu + 3);
    }
    if (record.function <= 4 || record.function == 8 || record.function == 17)
        check_cause(world, slave, &record);
    else
        record.write = check_write(world, slave, frame);
    add_record(world, slave, record);
    for (size_t i = 0; slave->is_broadcast && i < port->slave_count; i++)
        add_record(world, &port->slaves[i], record);
    if (record.write)
        record.write->parts_sent++;
    if (slave->is_broadcast)
        count(world, EVENT_BROADCAST);

    slave->asked_at = port->sent_at = world->now;
    port->sent_until = world->now + port->wire.turnaround_us + characters_us(&port->wire, length);
    port->asked = slave;
    return world->over ? NULL : slave;
}

/* Noise, or the halves of two frames, have a good CRC one time in 65536. No gateway can tell, so
 * the seed ends there without a verdict on the rest. */
void check_heard(struct world *world, const struct port *port, const uint8_t *bytes, size_t length)
{
    if (world->over || port->wire.framing == FRAMING_MBAP)
        return;
    uint64_t print = fingerprint(bytes, length);
    for (unsigned i = 1; i <= GENUINE_FRAMES; i++)
        if (port->genuine[(port->genuine_count - i) % GENUINE_FRAMES] == print)
            return;
    transcribe_bytes(world, port->name, '?', port->wire.framing, bytes, length,
                     "(taken for a frame)");
    struct message message;
    if (require(world,
                port->wire.framing == FRAMING_RTU &&
                    codec_decode(FRAMING_RTU, bytes, length, &message),
                NULL, "damage that a checksum shows was taken for a frame")) {
        world->coverage->accidents++;
        world->over = true;
    }
}
