/* Never worse than a plain wire: on a line that has been sound for a few timeouts, a request that
 * the device would answer is answered. And a line with nothing wrong draws no advice.
 *
 * Each excuse for a failure is a limit that docs/promises.md states. It rests on the configuration
 * and on what has happened on the line, and never on what the gateway believes. */
#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <stdio.h>
#include <string.h>

#define LEARNT_PAUSE_MAX_US (1600 * MILLISECONDS)
enum {
    FEW_TIMEOUTS = 4,
    FAILURES_IN_DOUBT_MAX = 16,
    OFFLINE_FRAMES = 3,
    TEST_SHARE = 10, /* Offline devices together get one part in so many of a line. */
};

static time_us longest_timeout_us(const struct world *world, const struct port *port)
{
    time_us longest_us = 0;
    for (size_t i = 0; i < port->slave_count; i++) {
        const struct device_config *config = slave_config(world->plan, &port->slaves[i]);
        bool may_have_grown =
            config->timeout_kind == TIMEOUT_LEARNT && port->slaves[i].has_been_late;
        longest_us = time_max(longest_us, may_have_grown ? TIMEOUT_LONGEST_US : config->timeout_us);
    }
    return longest_us + characters_us(&port->wire, CODED_MAX / 2) +
           port_config(world->plan, port)->pause_after_timeout_us;
}

static time_us sound_since(const struct world *world, const struct slave *slave)
{
    const struct port *port = slave->port;
    if (port->stalled)
        return world->now;
    /* The rest of an ASCII frame may take a second. */
    time_us troubled_until = port->troubled_until + (port->kind == PORT_ASCII ? 1 * SECONDS : 0);
    return time_max(time_max(troubled_until, slave->dead_until), world->reloaded_at);
}

bool liveness_applies(const struct world *world, const struct question *question)
{
    const struct slave *slave = question->slave;
    return !question->from_unruly && question->arrived_at > slave->works_until &&
           slave_would_answer(slave, question->pdu, question->length) &&
           question->arrived_at >=
               sound_since(world, slave) + FEW_TIMEOUTS * longest_timeout_us(world, slave->port);
}

/* This is the last time that the device may have left a frame unanswered. */
static time_us upset_at(const struct world *world, const struct slave *slave)
{
    return time_max(sound_since(world, slave), time_max(slave->ignored_at, slave->works_until));
}

bool liveness_may_owe(const struct world *world, const struct slave *slave)
{
    return upset_at(world, slave) >= slave->rested_at;
}

/* The line, or its master's window, was taken by others for all of max_wait. */
static bool was_crowded_out(const struct world *world, const struct question *question,
                            time_us pause_us)
{
    const struct port *port = question->slave->port;
    time_us idle_from = time_max(port->taken_until, port->heard_at);
    if (!port->up)
        idle_from = world->now;
    /* A pause that began before a reload keeps its old length. */
    time_us delay_us =
        time_max(port_config(world->plan, port)->connect_delay_us,
                 port_config(plan_since(world, port->up_since), port)->connect_delay_us);
    idle_from = time_max(idle_from, port->up_since + delay_us);
    return rules_waited_out(world, question) &&
           (world->now <= idle_from + pause_us + JITTER_MAX_US || !question->taken_at_once);
}

/* After lost frames, a device may be given a pause or its masters' rhythm. Others wait behind it.
 */
static bool waited_for_pause(const struct world *world, const struct question *question)
{
    const struct port *port = question->slave->port;
    bool has_lost_frames = port->troubled_until > 0;
    for (size_t i = 0; i < port->slave_count; i++)
        has_lost_frames |= upset_at(world, &port->slaves[i]) > 0;
    return has_lost_frames && was_crowded_out(world, question, LEARNT_PAUSE_MAX_US);
}

/* A broadcast keeps its place behind its master's requests to every device, and behind every write.
 * One of those may be waiting for its device to get back in step. */
static bool waited_behind_doubt(const struct world *world, const struct question *question)
{
    const struct port *port = question->slave->port;
    for (size_t i = 0; question->slave->is_broadcast && i < port->slave_count; i++)
        if (liveness_may_owe(world, &port->slaves[i]))
            return rules_waited_out(world, question);
    return false;
}

/* A device that was silent for long is asked again only when its share of the line allows. */
static bool awaits_its_test(const struct world *world, const struct question *question)
{
    const struct slave *slave = question->slave;
    const struct port *port = slave->port;
    time_us test_us = 5 * longest_timeout_us(world, port);
    time_us round_us = (time_us)port->slave_count * (TEST_SHARE * test_us + 1 * SECONDS);
    bool was_silent = slave->heard_at == LONG_AGO ? slave->record_count > 0
                                                  : slave->long_silent_at >= question->arrived_at ||
                                                        slave->unheard_frames >= OFFLINE_FRAMES;
    return was_silent &&
           question->arrived_at < upset_at(world, slave) + round_us + slave->late_window_us;
}

/* A read whose first three tries were all lost looks like one that the device always ignores. */
static bool seems_ignored(const struct world *world, const struct question *read)
{
    const struct slave *slave = read->slave;
    unsigned tries = 0;
    for (unsigned i = 0; i < slave->record_count; i++) {
        const struct record *frame = &slave->records[i];
        tries += frame->first == read->span.first && frame->count == read->span.count;
    }
    return !read->is_write && tries >= 3 && world->now == read->arrived_at &&
           world->now < sound_since(world, slave) +
                            TEST_SHARE * 3 * longest_timeout_us(world, slave->port) + 30 * SECONDS;
}

/* It may ignore the probe that the gateway tries first, or every one; or it may be sent only
 * one, whose reply goes to an earlier such probe. */
static bool is_hard_to_probe(const struct world *world, const struct slave *slave)
{
    const struct habits *habits = &slave->habits;
    return habits->silent || habits->even_counts || habits->write_only ||
           slave_config(world->plan, slave)->probe != PROBE_AUTO;
}

/* What was left of max_wait would not do for a probe before a write, and the pause after it. */
static bool had_no_time(const struct world *world, const struct question *write)
{
    const struct slave *slave = write->slave;
    const struct bus_config *bus = port_config(world->plan, slave->port);
    time_us probe_us =
        time_max(slave_config(world->plan, slave)->timeout_us, 1 * SECONDS) + 200 * MILLISECONDS +
        characters_us(&slave->port->wire, 120) +
        time_max(bus->pause_after_timeout_us, slave_config(world->plan, slave)->interval_us);
    return write->parts_run > 0 &&
           write->sent_at + probe_us >= write->arrived_at + bus->max_wait_us;
}

/* Where no probe works, the first few requests after an unanswered frame are spent on trials. A
 * device that is slow, or seldom asked, is left alone for its late_window instead. */
static bool was_spent_on_doubt(const struct world *world, const struct question *question)
{
    struct slave *slave = question->slave;
    time_us since = upset_at(world, slave);
    if (slave->doubt_since != since)
        slave->failures_in_doubt = 0;
    slave->doubt_since = since;
    bool is_cramped = port_config(world->plan, slave->port)->max_wait_us < 1 * SECONDS ||
                      characters_us(&slave->port->wire, 200) > 500 * MILLISECONDS;
    return is_hard_to_probe(world, slave) &&
           (is_cramped ||
            world->now <
                since + 2 * (slave->late_window_us + longest_timeout_us(world, slave->port)) ||
            ++slave->failures_in_doubt <= FAILURES_IN_DOUBT_MAX);
}

/* An announced reply may overtake others, so nothing but time can show that it was lost. */
static bool awaits_announced_reply(const struct question *question)
{
    const struct slave *slave = question->slave;
    return slave->habits.acknowledges &&
           question->arrived_at < slave->works_until + 2 * slave->late_window_us + 4 * SECONDS;
}

/* A reply of unknown length ends at a silence, which a neighbour's announced reply can spoil. */
static bool ran_into_announced_reply(const struct question *question)
{
    const struct port *port = question->slave->port;
    bool has_come = false;
    for (size_t i = 0; i < port->slave_count; i++)
        has_come |= port->slaves[i].works_until >= question->arrived_at;
    return has_come && port->wire.framing == FRAMING_RTU && question->pdu[0] == VENDOR_FUNCTION &&
           !question->slave->has_length_rule && question->parts_run > 0;
}

/* An acknowledgement that comes twice looks like an echo and a reply. Until a read has shown that
 * it was not, one that comes once is taken for the echo. */
static bool passed_for_echo(const struct world *world, const struct question *write)
{
    const struct port *port = write->slave->port;
    bool has_repeater = false;
    for (size_t i = 0; i < port->slave_count; i++)
        has_repeater |= port->slaves[i].habits.repeat_us > 0;
    bool may_probe = slave_config(world->plan, write->slave)->resync == RESYNC_PROBE &&
                     !had_no_time(world, write);
    return has_repeater && write->parts_run > 0 && (write->pdu[0] == 5 || write->pdu[0] == 6) &&
           !may_probe;
}

/* True if the device said "busy" to a frame that was sent while the request waited. */
static bool met_busy(const struct question *question)
{
    const struct slave *slave = question->slave;
    for (unsigned i = question->records_before; i < slave->record_count; i++)
        if (slave->records[i].exception == 6)
            return true;
    return false;
}

/* Returns the event that counts the excuse, or EVENT_KINDS if there is none. */
static enum event excuse_for(const struct world *world, const struct question *question)
{
    const struct slave *slave = question->slave;
    if (was_crowded_out(world, question, PAUSE_MAX_US) || waited_for_pause(world, question))
        return EVENT_CROWDED_OUT;
    if (awaits_announced_reply(question) || ran_into_announced_reply(question))
        return EVENT_AWAITED_ANNOUNCED;
    if (awaits_its_test(world, question) || seems_ignored(world, question))
        return EVENT_AWAITED_TEST;
    if (waited_behind_doubt(world, question) || passed_for_echo(world, question))
        return EVENT_NO_TIME;
    if (!liveness_may_owe(world, slave))
        return EVENT_KINDS;
    if (slave_config(world->plan, slave)->resync == RESYNC_WAIT)
        return EVENT_WAITED_AS_CONFIGURED;
    if (question->objection || met_busy(question))
        return EVENT_REFUSAL_IN_DOUBT;
    if (had_no_time(world, question))
        return EVENT_NO_TIME;
    return was_spent_on_doubt(world, question) ? EVENT_SERVED_AS_TRIAL : EVENT_KINDS;
}

void check_liveness(struct world *world, const struct question *question)
{
    if (!liveness_applies(world, question) || rules_chain_broke(question) ||
        (question->client->has_left && !question->is_write))
        return;
    enum event excuse = excuse_for(world, question);
    if (require(world, excuse != EVENT_KINDS, question,
                "it failed, on a sound line to a device that would answer"))
        count(world, excuse);
}

/* Any other habit needs no key, or has its key set. */
static bool is_called_for(const struct port *port, const struct advice *advice)
{
    if (strcmp(advice->key, "echo") == 0)
        return port->echoes != port->wire.echo;
    /* A device that is at work on an announced reply does lose frames, also just after an opening.
     */
    for (size_t i = 0; strcmp(advice->key, "connect_delay") == 0 && i < port->slave_count; i++)
        if (port->slaves[i].habits.acknowledges && port->slaves[i].when_busy == BUSY_IGNORES)
            return true;
    for (size_t i = 0; i < port->slave_count; i++)
        if (port->slaves[i].address == advice->address && port->slaves[i].has_been_late)
            return strcmp(advice->key, "timeout") == 0;
    return false;
}

static void judge_advice(void *context, const struct advice *advice)
{
    struct world *world = context;
    const struct port *port = bus_context(gateway_bus(world->gateway, advice->bus));
    count(world, EVENT_CORE_ADVICE);
    if (advice->needs_consent || port->trouble_percent > 0 || is_called_for(port, advice))
        return;
    transcribe(world, "%s: advice: %s = %s: %s", port->name, advice->key, advice->value,
               advice->reason);
    char complaint[80];
    snprintf(complaint, sizeof complaint, "a line with no fault drew the advice %s", advice->key);
    require(world, false, NULL, complaint);
}

void check_advice(struct world *world)
{
    gateway_advise(world->gateway, (struct adviser){judge_advice, world}, world->now);
}
