/* What a configuration means, worked out apart from the core. */
#include "tests/simulation/check/check.h"

#include <string.h>

enum {
    FRAMES_PER_PART_MAX = 48 /* tries and probes, of a widened read and then of the original */
};

static bool forbids(const struct rights *rights, const struct question *question)
{
    const struct slave *slave = question->slave;
    const struct slave *barred = rights->barred;
    if (!rights->matched ||
        (slave && barred &&
         (slave == barred || (slave->is_broadcast && slave->port == barred->port))))
        return true;
    if (!question->is_write)
        return false;
    return rights->read_only ||
           (rights->writable.count > 0 &&
            (question->span.count == 0 || !lies_within(question->span, rights->writable)));
}

static bool forbids_chain(const struct rights *rights, const struct question *first)
{
    for (const struct question *link = first; link && link->chain_first == first;
         link = link->next_of_client)
        if (forbids(rights, link))
            return true;
    return false;
}

uint8_t rules_refusal(const struct plan *plan, const struct question *question)
{
    const struct rights *rights = &plan->rights[question->client->index];
    const struct slave *slave = question->slave;
    if (plan->has_rules &&
        (forbids(rights, question) || forbids_chain(rights, question->chain_first)))
        return 0x01;
    if (!slave || (slave->is_broadcast && !question->is_write))
        return 0x0A;
    unsigned function = question->pdu[0];
    bool carried = function == 3 || function == 4 || function == 6 || function == 16;
    return slave->port->kind == PORT_ISO1745 && !carried ? 0x01 : 0;
}

bool rules_may_admit(const struct world *world, const struct question *question)
{
    return rules_refusal(world->plan, question) == 0 ||
           rules_refusal(plan_since(world, question->arrived_at), question) == 0;
}

struct allowance rules_allowance(const struct plan *plan, const struct slave *slave,
                                 struct span span)
{
    struct allowance allowance = {.age_us = NEVER};
    const struct cache_range *ranges = slave_ranges(plan, slave);
    unsigned covered = 0;
    for (size_t i = slave_config(plan, slave)->cache_count; i-- > 0;) {
        struct span range = ranges[i].span;
        time_us shared = time_min(range.first + range.count, span.first + span.count) -
                         time_max(range.first, span.first);
        if (range.table != span.table || shared <= 0)
            continue;
        covered += shared;
        allowance.age_us = time_min(allowance.age_us, ranges[i].age_us);
        if (ranges[i].keep && shared == span.count)
            allowance.kept = range;
    }
    return span.count > 0 && covered == span.count ? allowance : (struct allowance){0};
}

unsigned rules_read_limit(const struct plan *plan, const struct slave *slave, enum table table)
{
    if (slave->port->kind == PORT_ISO1745)
        return 1;
    return slave_config(plan, slave)->max_read * (table <= TABLE_DISCRETE ? 16 : 1);
}

bool rules_converts(const struct question *write)
{
    return write->slave->habits.lacks_single_writes && write->length == 5 &&
           (write->pdu[0] == 5 || write->pdu[0] == 6);
}

void rules_as_sent(const struct question *write, struct message *frame)
{
    bool is_coil = write->pdu[0] == 5;
    memcpy(frame->pdu, write->pdu, write->length);
    frame->length = write->length;
    if (!rules_converts(write))
        return;
    frame->pdu[0] = is_coil ? 15 : 16;
    frame->length = 3;
    append16(frame, 1);
    append8(frame, is_coil ? 1 : 2);
    if (is_coil)
        append8(frame, write->pdu[3] != 0);
    else
        append16(frame, get16(write->pdu + 3));
}

time_us rules_longest_timeout_us(const struct device_config *config)
{
    return config->timeout_kind == TIMEOUT_LEARNT ? 2700 * MILLISECONDS : config->timeout_us;
}

bool rules_chain_broke(const struct question *question)
{
    return question->chained_to && !question->chained_to->succeeded;
}

bool rules_waited_out(const struct world *world, const struct question *question)
{
    const struct port *port = question->slave->port;
    time_us wait_us =
        time_min(port_config(world->plan, port)->max_wait_us,
                 port_config(plan_since(world, question->arrived_at), port)->max_wait_us);
    return world->now >= question->arrived_at + wait_us;
}

time_us rules_wait_start(const struct world *world, const struct question *question)
{
    return question->chained_to ? time_min(question->chained_to->answered_at, world->now)
                                : question->arrived_at;
}

/* A frame's timeout stretches while bytes that might be its reply keep coming. */
time_us rules_time_limit(const struct world *world, const struct question *question, time_us start)
{
    const struct slave *slave = question->slave;
    const struct port *port = slave->port;
    time_us wait_us = time_max(port_config(world->plan, port)->max_wait_us,
                               port_config(plan_since(world, start), port)->max_wait_us);
    time_us frame_us = 10 * SECONDS + characters_us(&port->wire, 4 * CODED_MAX);
    time_us frames = time_min(slave->record_count - question->records_before,
                              question_parts(question) * FRAMES_PER_PART_MAX);
    bool is_learnt = slave_config(world->plan, slave)->timeout_kind == TIMEOUT_LEARNT ||
                     slave_config(plan_since(world, start), slave)->timeout_kind == TIMEOUT_LEARNT;
    frames += is_learnt && !question->is_write; /* A read may wait for doubt to end instead. */
    return start + wait_us + JITTER_MAX_US + frames * (wait_us + frame_us);
}
