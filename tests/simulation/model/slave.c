#include "tests/simulation/world.h"

#include <string.h>

void slave_draw(struct world *world, struct slave *slave)
{
    struct random *random = &world->random;
    bool numbered = slave->port->wire.framing == FRAMING_MBAP;
    slave->when_busy = between(random, BUSY_IGNORES, numbered ? BUSY_OVERTAKES : BUSY_QUEUES);
    slave->response_us = ONE_OF(random, 100, 2000, 10000, 30000);
    slave->late_window_us = ONE_OF(random, 300, 1500, 10000) * MILLISECONDS;
    slave->hole = between(random, 20, 120);
    slave->silent_about_holes = slave->port->trouble_percent > 0 && chance(random, 30);
    slave->has_loopback = chance(random, 50);
    slave->has_length_rule = chance(random, 70);
    slave->asked_at = LONG_AGO;
    slave->records = world->records[slave->port->index][slave->index];
    for (size_t i = 0; i < FAVOURITES; i++)
        slave->favourites[i] = question_draw_span(random, slave);
}

static void append_values(const struct slave *slave, const uint8_t *pdu, unsigned moment,
                          struct message *reply)
{
    unsigned first = get16(pdu + 1);
    unsigned count = get16(pdu + 3);
    if (pdu[0] > 2) {
        append8(reply, 2 * count);
        for (unsigned i = 0; i < count; i++)
            append16(reply, slave_value(slave, pdu[0], first + i, moment));
        return;
    }
    append8(reply, (count + 7) / 8);
    for (unsigned i = 0; i < count; i++) {
        if (i % 8 == 0)
            append8(reply, 0);
        reply->pdu[reply->length - 1] |= slave_value(slave, pdu[0], first + i, moment) % 2 << i % 8;
    }
}

void slave_compose(const struct slave *slave, const uint8_t *pdu, size_t length, unsigned moment,
                   struct message *reply)
{
    reply->length = 0;
    append8(reply, pdu[0]);
    if (pdu[0] <= 4 || pdu[0] == 23) {
        append_values(slave, pdu, moment, reply);
    } else if (pdu[0] == 17 || pdu[0] == VENDOR_FUNCTION) {
        unsigned words = 2 + moment % 3;
        append8(reply, 2 * words);
        for (unsigned i = 0; i < words; i++)
            append16(reply, slave_value(slave, pdu[0], i, moment));
    } else {
        reply->length = pdu[0] == 15 || pdu[0] == 16 ? 5 : length;
        memcpy(reply->pdu, pdu, reply->length);
    }
}

/* Never one of the gateway's own codes, and mostly one that tells this frame from others. */
static uint8_t objection(struct world *world, const struct slave *slave, const uint8_t *pdu)
{
    if ((pdu[0] == 3 || pdu[0] == 4) && slave->hole - get16(pdu + 1) < get16(pdu + 3))
        return 2;
    if (pdu[0] == 8 && !slave->has_loopback)
        return 4;
    return chance(&world->random, 4) ? (uint8_t)between(&world->random, 0x10, 0xFF) : 0;
}

static bool misses(struct world *world, const struct slave *slave, struct hearing hearing)
{
    if (world->now < slave->dead_until)
        return true;
    if (port_has_trouble(world, slave->port, 8)) {
        count(world, EVENT_LOST);
        return true;
    }
    if (hearing.ended_at >= slave->busy_until)
        return false;
    bool ignores = slave->when_busy == BUSY_IGNORES || slave->busy_until >= hearing.latest_at;
    count(world, ignores ? EVENT_IGNORED : EVENT_QUEUED);
    return ignores;
}

/* Lateness gathers just past the timeout and at the very end of late_window. */
static time_us reply_time(struct world *world, const struct slave *slave, struct hearing hearing)
{
    struct random *random = &world->random;
    time_us start = slave->when_busy == BUSY_OVERTAKES
                        ? hearing.ended_at
                        : time_max(hearing.ended_at, slave->busy_until);
    if (!port_has_trouble(world, slave->port, 3))
        return start + between(random, slave->response_us / 2, slave->response_us);
    count(world, EVENT_LATE);
    time_us timeout_us = slave_config(world->plan, slave)->timeout_us;
    if (chance(random, 80))
        return start + between(random, timeout_us * 9 / 10, 3 * timeout_us);
    time_us reach_us = chance(random, 50) ? 50 * MILLISECONDS : slave->late_window_us;
    return time_max(start, hearing.latest_at - between(random, 0, reach_us));
}

static void note_outcome(struct record *record, uint8_t exception, const struct message *reply)
{
    record->carried_out = true;
    record->exception = exception;
    if (record->write) {
        record->write->parts_run += exception == 0;
        record->write->objected = exception != 0;
        record->write->reply_print = fingerprint(reply->pdu, reply->length);
    }
}

void slave_hear(struct world *world, struct slave *slave, struct hearing hearing)
{
    const struct message *request = hearing.request;
    if (misses(world, slave, hearing))
        return;
    uint8_t exception = objection(world, slave, request->pdu);
    if (world->storm && slave->silent_about_holes && (exception == 2 || exception == 4))
        return;

    struct message reply;
    reply.unit = slave->address;
    reply.tag = request->tag;
    unsigned moment = hearing.record ? (unsigned)(hearing.record - slave->records) : RECORDS_MAX;
    if (exception) {
        reply.length = 0;
        append16(&reply, (request->pdu[0] | 0x80U) << 8 | exception);
    } else {
        slave_compose(slave, request->pdu, request->length, moment, &reply);
    }
    if (hearing.record)
        note_outcome(hearing.record, exception, &reply);

    time_us ready_at = reply_time(world, slave, hearing);
    slave->busy_until = wire_carry_reply(world, slave->port, &reply, ready_at, hearing);
}
