#include "tests/simulation/world.h"

#include <string.h>

bool slave_keeps_ids(const struct slave *slave)
{
    const struct port *port = slave->port;
    return port->wire.framing == FRAMING_MBAP && !port->relabels && slave->habits.ids.count == 0;
}

void slave_draw(struct world *world, struct slave *slave)
{
    struct random *random = &world->random;
    const struct port *port = slave->port;
    slave->response_us = ONE_OF(random, 100, 2000, 10000, 30000);
    slave->late_window_us = ONE_OF(random, 300, 1500, 10000) * MILLISECONDS;
    slave->has_late_window = world->unprobeable || chance(random, 70);
    if (!slave->has_late_window)
        slave->late_window_us = 1500 * MILLISECONDS;
    slave->hole = between(random, 20, 120);
    slave->has_loopback = chance(random, 50);
    slave->has_length_rule = chance(random, 70);
    slave->heard_at = slave->ignored_at = slave->long_silent_at = LONG_AGO;
    slave->asked_at = slave->dead_until = slave->misled_until = LONG_AGO;
    slave->records = world->records[port->index][slave->index];
    for (size_t i = 0; i < FAVOURITES; i++)
        slave->favourites[i] = question_draw_span(random, slave);
    if (port->has_habits && !slave->is_broadcast && chance(random, 70))
        habits_draw(random, port, slave->favourites, &slave->habits);
    if (world->unprobeable) {
        slave->habits = (struct habits){.silent = true, .write_only = chance(random, 30)};
        slave->late_window_us = 10 * SECONDS;
        slave->has_loopback = false;
    }
    slave->has_length_rule |= slave->habits.claims_length_6 || slave->habits.repeat_us > 0;
    slave->when_busy =
        between(random, BUSY_IGNORES, slave_keeps_ids(slave) ? BUSY_OVERTAKES : BUSY_QUEUES);
    if (port->takes_several && slave_keeps_ids(slave) && chance(random, 70))
        slave->when_busy = BUSY_OVERTAKES;
}

static void append_values(const struct slave *slave, const uint8_t *pdu, unsigned moment,
                          struct message *reply)
{
    unsigned first = get16(pdu + 1);
    unsigned count = get16(pdu + 3);
    if (pdu[0] > 2) {
        unsigned words = slave_reads_wide(slave, pdu) ? 2 * count : count;
        append8(reply, 2 * words);
        for (unsigned i = 0; i < words; i++)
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
    if ((pdu[0] <= 4 && length >= 5) || pdu[0] == 23) {
        append_values(slave, pdu, moment, reply);
    } else if (pdu[0] <= 4 || pdu[0] == 17 || pdu[0] == VENDOR_FUNCTION) {
        unsigned words = 2 + moment % 3;
        append8(reply, 2 * words);
        for (unsigned i = 0; i < words; i++)
            append16(reply, slave_value(slave, pdu[0], i, moment));
    } else {
        reply->length = pdu[0] == 6 || pdu[0] == 15 || pdu[0] == 16 ? 5 : length;
        memcpy(reply->pdu, pdu, reply->length);
    }
}

static bool reads_registers(const uint8_t *pdu, size_t length)
{
    return (pdu[0] == 3 || pdu[0] == 4) && length >= 5;
}

/* The exception that a request always draws, or 0. */
static uint8_t lack(const struct slave *slave, const uint8_t *pdu, size_t length)
{
    if (pdu[0] == 8 && !slave->has_loopback)
        return 4;
    if (pdu[0] == 16 && codec_surplus(pdu, length) < 0)
        return 3;
    if (!reads_registers(pdu, length))
        return 0;
    unsigned first = get16(pdu + 1);
    unsigned count = get16(pdu + 3);
    uint64_t lacking = first < 64 ? slave->habits.lacking >> first : 0;
    if (slave->hole - first < count || (lacking && (unsigned)__builtin_ctzll(lacking) < count))
        return 2;
    return slave_reads_wide(slave, pdu) && count > 62 ? 3 : 0;
}

bool slave_would_answer(const struct slave *slave, const uint8_t *pdu, size_t length)
{
    const struct habits *habits = &slave->habits;
    if (slave->port->ignores_lengths && codec_surplus(pdu, length) < 0)
        return false;
    if (habits->write_only && (pdu[0] <= 4 || pdu[0] == 8 || pdu[0] == 17))
        return false;
    if (habits->even_counts && reads_registers(pdu, length) && pdu[4] % 2 == 1)
        return false;
    return !habits->silent || lack(slave, pdu, length) == 0;
}

/* Busy aside, never one of the gateway's own codes; mostly one that tells this frame from others.
 */
static uint8_t objection(struct world *world, const struct slave *slave,
                         const struct message *request)
{
    uint8_t exception = lack(slave, request->pdu, request->length);
    if (exception)
        return exception;
    if (slave->habits.often_busy && request->pdu[0] <= 4 && request->length == 5 &&
        chance(&world->random, 15))
        return 6;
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
    if (hearing.ended_at >= slave->busy_until ||
        (slave->port->takes_several && slave->when_busy == BUSY_OVERTAKES))
        return false;
    port_note_trouble(slave->port, slave->busy_until);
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
    if (world->now < slave->lags_until)
        start = time_max(start, hearing.ended_at + slave->lag_us);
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
        record->write->objection = exception;
        record->write->reply_print = fingerprint(reply->pdu, reply->length);
    }
}

static void compose_exception(const struct message *request, uint8_t code, struct message *reply)
{
    reply->length = 0;
    append16(reply, (request->pdu[0] | 0x80U) << 8 | code);
}

/* Says at `ready_at` that it is working on the request. Returns when the reply is ready. */
static time_us acknowledge(struct world *world, struct slave *slave, time_us ready_at,
                           struct hearing hearing)
{
    struct message notice;
    compose_exception(hearing.request, 5, &notice);
    count(world, EVENT_ACKNOWLEDGED);
    hearing.record->acknowledged = true;
    if (hearing.record->write)
        hearing.record->write->acknowledged = true;
    wire_carry_reply(world, slave, &notice, ready_at, hearing);
    slave->works_until = ready_at + ONE_OF(&world->random, 40, 150, 150, 700) * MILLISECONDS;
    return slave->works_until;
}

void slave_hear(struct world *world, struct slave *slave, struct hearing hearing)
{
    const struct message *request = hearing.request;
    if (slave_keeps_ids(slave))
        hearing.latest_at += 5 * SECONDS;
    if (misses(world, slave, hearing))
        return;
    if (!slave_would_answer(slave, request->pdu, request->length)) {
        count(world, EVENT_MET_WITH_SILENCE);
        slave->ignored_at = world->now;
        return;
    }

    uint8_t exception = objection(world, slave, request);
    struct message reply;
    unsigned moment = hearing.record ? (unsigned)(hearing.record - slave->records) : RECORDS_MAX;
    if (exception)
        compose_exception(request, exception, &reply);
    else
        slave_compose(slave, request->pdu, request->length, moment, &reply);
    if (hearing.record)
        note_outcome(hearing.record, exception, &reply);

    time_us ready_at = reply_time(world, slave, hearing);
    if (slave->habits.acknowledges && hearing.record && chance(&world->random, 5))
        ready_at = acknowledge(world, slave, ready_at, hearing);
    slave->busy_until = wire_carry_reply(world, slave, &reply, ready_at, hearing);
}
