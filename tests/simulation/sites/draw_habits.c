/* Sites with one master and up to three devices of random habits. The odds lean to trouble, but a
 * master on a plain wire lives with every habit. */
#include "tests/simulation/sites/draw.h"

static struct period draw_pace(struct random *random)
{
    int64_t lot = between(random, 1, 10);
    return lot <= 5 ? QUICK : lot <= 7 ? JITTERY : lot <= 9 ? SLOW : VERY_SLOW;
}

static void draw_ordinary_slave(struct plan *plan, struct random *random, bool has_neighbours)
{
    struct habits *habits = draw_slave(plan, random, draw_pace(random));
    if (chance(random, 15))
        habits->stalls = 3;
    if (chance(random, 20)) {
        habits->rest_us = ONE_OF(random, 50, 120, 300, 850) * MS;
        habits->restarts = chance(random, 30);
    }
    if (has_neighbours && chance(random, 15))
        habits->neighbour_rest_us = ONE_OF(random, 20, 60) * MS;
    if (chance(random, 25))
        habits->unknown = UNKNOWN_IGNORED;
    if (chance(random, 30))
        habits->loses = ONE_OF(random, 2, 5);
    if (plan->link != LINK_TCP && chance(random, 15))
        habits->damages = 3;
    if (chance(random, 50))
        habits->loses_one_at = draw_moment(random);
    if (chance(random, 10))
        habits->repeats_one_at = draw_moment(random);
    if (chance(random, 10)) {
        habits->away.from = between(random, WARM_UP_US, 40 * SECONDS);
        habits->away.to = habits->away.from + 8 * SECONDS;
    }
    habits->zeros = chance(random, 10);
}

static void draw_asks(struct client_plan *client, struct random *random, unsigned unit)
{
    unsigned count = ONE_OF(random, 1, 2, 2, 10, 0); /* With 0, the blocks differ in size. */
    size_t first = client->length;
    add_reads(client, unit, between(random, 1, 4), count);
    for (size_t i = first; count == 0 && i < client->length; i++)
        client->round[i].count = ONE_OF(random, 1, 2, 10, 40);
    if (chance(random, 40))
        add_write(client, unit, 6);
}

void draw_ordinary(struct plan *plan, struct random *random)
{
    draw_link(plan, random, true);
    unsigned slave_count = plan->link == LINK_TCP ? 1 : ONE_OF(random, 1, 2, 2, 3);
    struct client_plan *client = add_client(plan, ONE_OF(random, 1, 1, 2, 5) * SECONDS);
    for (unsigned unit = 1; unit <= slave_count; unit++) {
        draw_ordinary_slave(plan, random, slave_count > 1);
        draw_asks(client, random, unit);
    }
}

static size_t count_asks(const struct client_plan *client, unsigned unit, bool writes)
{
    size_t count = 0;
    for (size_t i = 0; i < client->length; i++)
        count += client->round[i].unit == unit && (client->round[i].function != 3) == writes;
    return count;
}

static void draw_odd_slave(struct habits *habits, struct random *random, size_t reads, bool writes)
{
    if (chance(random, 15))
        habits->slow_block = 100 * between(random, 1, (int64_t)reads);
    habits->slow_writes = writes && chance(random, 30);
    if (writes && chance(random, 25))
        habits->loses_acknowledgements = 10;
    if (chance(random, 15)) {
        habits->slow.from = draw_moment(random);
        habits->slow.to = habits->slow.from + 10 * SECONDS;
    }
    /* It stays awake for longer than its master's timeout, so the second read is answered. */
    if (reads > 1 && chance(random, 10))
        habits->sleeps_after_us = 4 * SECONDS;
    if (chance(random, 10)) {
        habits->says_busy_late = 4;
        habits->meanwhile = MEANWHILE_QUEUES;
    }
    habits->even_counts = chance(random, 10);
    habits->one_word = !habits->even_counts && chance(random, 8);
}

static void draw_odd_connection(struct plan *plan, struct random *random)
{
    plan->cut_at = draw_moment(random);
    if (chance(random, 50))
        plan->deaf_after_connect_us = between(random, 1 * SECONDS, 2 * SECONDS);
    else
        plan->busy_after_connect_us = 1500 * MS;
}

/* A master asks only for what its device takes. */
static void fit_ask(struct ask *ask, const struct habits *habits, bool writes_many)
{
    if (ask->function != 3 && writes_many)
        *ask = (struct ask){ask->unit, 16, WRITTEN_REGISTER, 2};
    else if (ask->function == 3 && habits->one_word)
        ask->count = 1;
    else if (ask->function == 3 && habits->even_counts)
        ask->count += ask->count % 2;
}

void draw_odd(struct plan *plan, struct random *random)
{
    draw_ordinary(plan, random);
    struct client_plan *client = &plan->clients[0];
    if (chance(random, 20))
        client->period_us = 0;
    for (unsigned unit = 1; unit <= plan->slave_count; unit++) {
        struct habits *habits = &plan->slaves[unit - 1];
        draw_odd_slave(habits, random, count_asks(client, unit, false),
                       count_asks(client, unit, true) > 0);
        if (habits->sleeps_after_us)
            client->period_us = 5 * SECONDS;
    }
    if (plan->link != LINK_RTU && chance(random, 40))
        draw_odd_connection(plan, random);
    bool writes_many = chance(random, 40);
    for (size_t i = 0; i < client->length; i++)
        fit_ask(&client->round[i], &plan->slaves[client->round[i].unit - 1], writes_many);
}
