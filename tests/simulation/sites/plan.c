#include "tests/simulation/sites/draw.h"

const char *const site_kind_names[SITE_KINDS] = {"ordinary", "odd",    "shared",
                                                 "watchdog", "cyclic", "logger"};
const char *const link_kind_names[] = {"rtu", "tcp", "rtu-over-tcp"};

void draw_link(struct plan *plan, struct random *random, bool may_be_tcp)
{
    int64_t lot = between(random, 1, may_be_tcp ? 10 : 7);
    plan->link = lot <= 5 ? LINK_RTU : lot <= 7 ? LINK_RTU_OVER_TCP : LINK_TCP;
    plan->baud = ONE_OF(random, 9600, 19200);
    if (plan->link != LINK_RTU)
        plan->delay_us = ONE_OF(random, 0, 2, 25) * MS;
}

struct habits *draw_slave(struct plan *plan, struct random *random, struct period takes)
{
    struct habits *habits = &plan->slaves[plan->slave_count++];
    int64_t lot = between(random, 1, 9);
    habits->meanwhile = lot <= 4 ? MEANWHILE_IGNORES : lot <= 8 ? MEANWHILE_QUEUES : MEANWHILE_BUSY;
    habits->takes = takes;
    return habits;
}

struct client_plan *add_client(struct plan *plan, time_us period_us)
{
    struct client_plan *client = &plan->clients[plan->client_count++];
    client->period_us = period_us;
    client->share = FULL_SHARE;
    return client;
}

void add_reads(struct client_plan *client, unsigned unit, unsigned blocks, unsigned count)
{
    for (unsigned block = 1; block <= blocks; block++)
        client->round[client->length++] = (struct ask){unit, 3, 100 * block, count};
}

void add_write(struct client_plan *client, unsigned unit, unsigned function)
{
    unsigned count = function == 16 ? 2 : 1;
    client->round[client->length++] = (struct ask){unit, function, WRITTEN_REGISTER, count};
}

time_us draw_moment(struct random *random)
{
    return between(random, WARM_UP_US, 30 * SECONDS);
}

enum site_kind plan_kind_of(uint64_t seed)
{
    return (enum site_kind)((seed - 1) % SITE_KINDS);
}

void plan_draw(struct plan *plan, uint64_t seed, enum site_kind kind)
{
    static void (*const draw[SITE_KINDS])(struct plan *, struct random *) = {
        draw_ordinary, draw_odd, draw_shared, draw_watchdog, draw_cyclic, draw_logger};
    struct random random = {scramble(seed * SITE_KINDS + kind)};
    *plan = (struct plan){.seed = seed, .kind = kind, .wire_timeout_us = MASTER_TIMEOUT_US};
    draw[kind](plan, &random);

    time_us needed_us = 0;
    for (size_t i = 0; i < plan->slave_count; i++) {
        needed_us = time_max(needed_us, plan->slaves[i].rest_us);
        needed_us = time_max(needed_us, plan->slaves[i].neighbour_rest_us);
    }
    plan->pause_us = needed_us * 6 / 5 + 5 * MS;
}
