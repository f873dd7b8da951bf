/* Sites that each pose one problem. Their devices lose nothing at random, so that every failure is
 * either planned or the gateway's.
 *
 * A plain wire has one master. For several, the yardstick is an ideal wire that serves them first
 * come, first served. It would starve them all if it waited 3 s for a silent device, so each kind
 * gives it the timeout that a careful technician would. */
#include "tests/simulation/sites/draw.h"

/* Adds a device that is slow, dead, or dead for a while, and a master that asks only that one. */
static void draw_troubled_slave(struct plan *plan, struct random *random, unsigned count)
{
    struct habits *habits = draw_slave(plan, random, QUICK);
    struct client_plan *client = add_client(plan, ONE_OF(random, 200, 1000, 2000) * MS);
    add_reads(client, plan->slave_count, between(random, 1, 3), count);
    if (chance(random, 30))
        add_write(client, plan->slave_count, 6);
    client->share = 0;
    plan->wire_timeout_us = 1 * SECONDS;

    int64_t trouble = between(random, 1, 3);
    if (trouble == 1) {
        /* A reply takes less than max_wait, so a request that waits behind it can still start. */
        habits->takes = chance(random, 50) ? SLOW : (struct period){600 * MS, 1500 * MS};
        plan->wire_timeout_us = 2 * SECONDS;
        /* The wire may give it nearly all the line, and fair shares may give it a quarter. */
        client->share = 20;
    } else if (trouble == 2) {
        habits->away = (struct period){0, HALF_US};
    } else {
        habits->away.from = draw_moment(random);
        habits->away.to = habits->away.from + between(random, 8 * SECONDS, 20 * SECONDS);
    }
}

/* All healthy requests cost about the same, so that equal turns are equal shares of the time. */
void draw_shared(struct plan *plan, struct random *random)
{
    draw_link(plan, random, false);
    unsigned count = ONE_OF(random, 1, 2, 10);
    for (int64_t left = between(random, 1, 2); left > 0; left--) {
        struct habits *habits = draw_slave(plan, random, QUICK);
        if (chance(random, 25))
            habits->unknown = UNKNOWN_IGNORED;
        if (chance(random, 30))
            habits->loses_one_at = draw_moment(random);
    }
    for (int64_t left = between(random, 2, 3); left > 0; left--) {
        unsigned unit = 1 + left % plan->slave_count;
        struct client_plan *client = add_client(plan, ONE_OF(random, 0, 200, 500, 1000, 1000) * MS);
        add_reads(client, unit, between(random, 1, 3), count);
        if (chance(random, 30))
            add_write(client, unit, 6);
    }
    draw_troubled_slave(plan, random, count);
}

/* Adds a meter that is dead from the start, or dies in each half. It gets one read a round, since
 * two timeouts in a row would trip the watchdog on any wire. */
static void draw_dead_neighbour(struct plan *plan, struct random *random)
{
    struct habits *habits = draw_slave(plan, random, QUICK);
    habits->away.from = chance(random, 50) ? between(random, 35 * SECONDS, 50 * SECONDS) : 0;
    habits->away.to = HALF_US;
    struct client_plan *client = &plan->clients[0];
    if (chance(random, 50)) {
        client = add_client(plan, ONE_OF(random, 1, 2) * SECONDS);
        client->share = 0;
    }
    add_reads(client, 2, 1, ONE_OF(random, 2, 10));
}

void draw_watchdog(struct plan *plan, struct random *random)
{
    bool has_neighbour = chance(random, 60);
    draw_link(plan, random, !has_neighbour);
    struct habits *drive = draw_slave(plan, random, QUICK);
    drive->has_watchdog = true;
    if (chance(random, 40))
        drive->unknown = UNKNOWN_AND_PARTS_IGNORED;
    if (!has_neighbour || chance(random, 60))
        drive->loses_one_at = draw_moment(random);
    plan->has_max_silence = chance(random, 40);

    struct client_plan *plc = add_client(plan, ONE_OF(random, 100, 200, 500) * MS);
    unsigned blocks = between(random, 1, 3);
    add_reads(plc, 1, blocks, ONE_OF(random, 1, 2, 10));
    if (chance(random, 70))
        add_write(plc, 1, ONE_OF(random, 6, 16));
    plc->same_value = chance(random, 50);
    if (has_neighbour)
        draw_dead_neighbour(plan, random);
    /* A lost reply and the dead neighbour together must fit in the watchdog's time. */
    plan->wire_timeout_us = 800 * MS;
}

void draw_cyclic(struct plan *plan, struct random *random)
{
    draw_link(plan, random, true);
    struct habits *habits = draw_slave(plan, random, chance(random, 70) ? QUICK : JITTERY);
    habits->unknown = UNKNOWN_IGNORED;
    habits->loses_one_at = draw_moment(random);
    struct client_plan *client = add_client(plan, ONE_OF(random, 100, 200, 500, 1000) * MS);
    add_write(client, 1, ONE_OF(random, 6, 16));
    client->same_value = chance(random, 60);
}

void draw_logger(struct plan *plan, struct random *random)
{
    draw_link(plan, random, true);
    struct habits *habits = draw_slave(plan, random, chance(random, 70) ? QUICK : JITTERY);
    habits->unknown = chance(random, 50) ? UNKNOWN_IGNORED : UNKNOWN_AND_PARTS_IGNORED;

    unsigned count = ONE_OF(random, 2, 10);
    struct client_plan *first = add_client(plan, ONE_OF(random, 200, 500, 1000) * MS);
    add_reads(first, 1, between(random, 1, 4), count);

    struct client_plan *logger = add_client(plan, between(random, 1, 10) * SECONDS);
    if (chance(random, 40))
        count = ONE_OF(random, 1, 4);
    logger->round[logger->length++] = (struct ask){1, 3, IGNORED_REGISTER, count};
    logger->share = 0;
    /* This leaves the gateway room for the two shut-outs that the judge forgives. */
    plan->wire_timeout_us = 1500 * MS;
}
