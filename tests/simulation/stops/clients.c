/* The masters. Each has one write by name or one setting under way for a drive at most, so that the
 * drive can tell which order it has got. */
#include "tests/simulation/stops/plant.h"

const char *const names[CLIENTS] = {"plc", "standby", "scada", "operator"};

static struct client {
    struct master *master;
    time_us acts_at, period_us;
    struct order *settings[DRIVES + 1], *last_stops[DRIVES + 1];
    struct {
        struct request *request;
        struct order *order;
    } asked[MASTER_WINDOW];
} clients[CLIENTS];

static struct job {
    struct master *master; /* This is NULL while the job is free. */
    struct order *order;
    struct point_write write;
} jobs[DRIVES + 1];

void clients_start(void)
{
    for (enum who who = PLC; who < CLIENTS; who++) {
        struct client *client = &clients[who];
        *client = (struct client){.period_us = ONE_OF(&site.random, 30 * MS, 200 * MS, 1500 * MS)};
        client->acts_at = between(&site.random, 1, 5 * SECONDS);
        client->master = who == OPERATOR ? NULL : site_connect(who, client);
    }
    for (unsigned drive = 1; drive <= DRIVES; drive++)
        jobs[drive].master = NULL;
}

void clients_silence(enum who who)
{
    clients[who].acts_at = NEVER;
}

time_us clients_next_at(void)
{
    time_us at = NEVER;
    for (enum who who = PLC; who < CLIENTS; who++)
        at = time_min(at, clients[who].acts_at);
    return at;
}

static struct order *arrive(struct order order)
{
    if (plant.order_count + 1 == ORDERS_MAX)
        site_fail("there are too many orders");
    order.arrived_at = site.now;
    order.was_allowed = order.who != SCADA || !plant.scada_is_read_only;
    plant.orders[++plant.order_count] = order;
    judge_arrival(&plant.orders[plant.order_count]);
    return &plant.orders[plant.order_count];
}

static void end_job(struct job *job)
{
    site_show(*job->write.failure.text ? job->write.failure.text : "done", NULL, 0);
    judge_answer(job->order, job->write.failure.kind == FAILURE_NONE);
    master_close(job->master);
    job->master = NULL;
}

static void write_by_name(unsigned drive)
{
    struct job *job = &jobs[drive];
    int64_t what = between(&site.random, 0, 3);
    if (job->master)
        return;
    const struct profile *profile = points_profile(plant.points, (uint8_t)drive);
    struct write_order order = {.unit = (uint8_t)drive};
    if (what < 2) {
        order.point = profile_point(profile, "run");
        order.arguments[order.argument_count++] = (struct argument){"value", what ? "1" : "0"};
    } else {
        order.command = profile_command(profile, what == 2 ? "stop" : "halt");
    }
    site_show("operator", (uint8_t[]){(uint8_t)drive, (uint8_t)what}, 2);
    job->order = arrive((struct order){OPERATOR, drive, BY_NAME, .is_write = true,
                                       .is_stop = what != 1, .reads_first = what != 3});
    struct peer peer = {0};
    snprintf(peer.name, sizeof peer.name, "operator:%u", plant.order_count);
    job->master = master_open(site.gateway, &site.settings->gateway.listeners[OPERATOR], &peer, job,
                              site.now);
    if (point_write_start(&job->write, &order, plant.points, job->master, site.now))
        end_job(job);
}

static bool is_open(const struct order *order)
{
    return order && !order->is_over;
}

/* Returns false if the client has to wait for an earlier order first. */
static bool draw_write(struct order *order)
{
    struct random *random = &site.random;
    const struct client *client = &clients[order->who];
    const struct order *last_stop = client->last_stops[order->drive];
    order->is_write = true;
    if (chance(random, 30)) {
        order->address = SETTINGS + order->who;
        order->value = (unsigned)between(random, 0, 1);
        return !is_open(client->settings[order->drive]);
    }
    if (last_stop && chance(random, 30)) {
        order->value = last_stop->value;
        order->is_stop = order->is_repeat = true;
        return !is_open(last_stop);
    }
    order->is_stop = chance(random, 40);
    order->value = 2 * (plant.order_count + 1) + !order->is_stop;
    /* Only the SCADA system's listener leads to address 0 of a network bus. */
    if (chance(random, 8) && (!plant.is_network || order->who == SCADA))
        order->drive = 0;
    return true;
}

static void ask_by_number(enum who who, unsigned drive)
{
    struct client *client = &clients[who];
    struct order draft = {.who = who, .drive = chance(&site.random, 15) ? METER : drive};
    bool writes = draft.drive != METER && chance(&site.random, 40);
    if (master_room(client->master) < MASTER_WINDOW - 3 || (writes && !draw_write(&draft)))
        return;
    struct pdu pdu;
    if (writes)
        pdu_make_write_register(&pdu, draft.address, draft.value);
    else
        pdu_make_read(&pdu, (struct span){TABLE_HOLDING, 0, (unsigned)between(&site.random, 1, 3)});
    bool has_aliases =
        draft.drive >= 1 && draft.drive <= DRIVES && !(who == SCADA && plant.is_network);
    uint8_t unit = (uint8_t)(draft.drive + (has_aliases && chance(&site.random, 25) ? ALIAS : 0));
    char what[NAME_SIZE];
    snprintf(what, sizeof what, "%s to %u", names[who], unit);
    site_show(what, pdu.bytes, pdu.length);

    struct order *order = arrive(draft);
    if (writes && order->address >= SETTINGS)
        client->settings[drive] = order;
    if (order->is_stop && order->drive != 0)
        client->last_stops[drive] = order;
    size_t free = 0;
    while (client->asked[free].request)
        free++;
    client->asked[free].order = order;
    client->asked[free].request =
        master_submit(client->master, (struct submission){unit, NO_TAG, &pdu, site.now}, site.now);
}

void clients_act(void)
{
    struct random *random = &site.random;
    for (enum who who = PLC; who < CLIENTS; who++) {
        struct client *client = &clients[who];
        if (client->acts_at > site.now)
            continue;
        client->acts_at = site.now + between(random, 1, 2 * client->period_us);
        if (chance(random, 4))
            client->acts_at += between(random, 0, 20 * SECONDS);
        unsigned drive = (unsigned)between(random, 1, DRIVES);
        if (who == OPERATOR)
            write_by_name(drive);
        else
            ask_by_number(who, drive);
        return;
    }
}

static void take_answer(struct client *client, struct request *request)
{
    struct answer answer = request_answer(request);
    size_t i = 0;
    while (client->asked[i].request != request)
        i++;
    client->asked[i].request = NULL;
    char what[NAME_SIZE];
    snprintf(what, sizeof what, "%s gets", names[client - clients]);
    site_show(what, answer.reply->bytes, answer.reply->length);
    if (!pdu_is_exception(answer.reply) && answer.reply->bytes[0] != answer.request->bytes[0])
        site_fail("a master has got the reply of another function");
    tallies[REFUSALS].count += answer.barred;
    judge_answer(client->asked[i].order, !pdu_is_exception(answer.reply));
    master_release(request);
}

void clients_take_answers(struct master *master)
{
    for (struct job *job = jobs + 1; job <= jobs + DRIVES; job++) {
        if (job->master == master) {
            if (point_write_step(&job->write, plant.points, site.now))
                end_job(job);
            return;
        }
    }
    for (struct request *request; (request = master_answer(master));)
        take_answer(master_context(master), request);
}
