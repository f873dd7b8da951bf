/* When a device hears and replies. registers.c says what it replies. */
#include "tests/simulation/sites/registers.h"
#include "tests/simulation/sites/site.h"

#define STALL ((struct period){700 * MS, 2400 * MS})
#define SLOW_SPELL ((struct period){700 * MS, 1500 * MS})
#define SLOW_WRITE_US (800 * MS)
#define BUSY_REPLY_US (5 * MS)
#define RESTART_US (2500 * MS)
#define REPEAT_AFTER_US (150 * MS)

static void begin_work(struct slave *slave, const struct parcel *request);

/* A period that lasts to the end of the half is no one-off fault, but how the site is. */
static void note_planned_upset(struct site *site, struct period period)
{
    for (time_us half = 0; period.to > 0 && period.to < HALF_US && half < 2; half++)
        site_note_upset(site, half * HALF_US + period.from, half * HALF_US + period.to);
}

void slave_start(struct site *site, size_t index)
{
    struct slave *slave = &site->slaves[index];
    const struct habits *habits = &site->plan->slaves[index];
    slave->site = site;
    slave->habits = habits;
    slave->address = (uint8_t)(index + 1);
    slave->replied_at = LONG_AGO;
    slave->loses_one_at = habits->loses_one_at ? habits->loses_one_at : NEVER;
    slave->repeats_one_at = habits->repeats_one_at ? habits->repeats_one_at : NEVER;
    note_planned_upset(site, habits->away);
    note_planned_upset(site, habits->slow);
}

static bool happens(struct slave *slave, unsigned percent)
{
    return percent > 0 && chance(&slave->site->random, percent);
}

static bool is_within(const struct slave *slave, struct period period)
{
    time_us moment = site_now(slave->site) % HALF_US;
    return moment >= period.from && moment < period.to;
}

/* True at the first call in each half from the habit's moment on. */
static bool take_if_due(struct slave *slave, time_us *due_at)
{
    time_us now = site_now(slave->site);
    if (now < *due_at || now % HALF_US < *due_at % HALF_US)
        return false;
    *due_at = (now / HALF_US + 1) * HALF_US + *due_at % HALF_US;
    site_note_upset(slave->site, now, now);
    return true;
}

static time_us send_reply(struct slave *slave, const struct parcel *reply, bool is_damaged)
{
    struct site *site = slave->site;
    time_us ends_at = link_reply(site, reply, is_damaged);
    time_us *slowest_us = &site->score->slowest_reply_us[slave->address - 1];
    *slowest_us = time_max(*slowest_us, ends_at + site->plan->delay_us - reply->sent_at);
    return ends_at;
}

static void say_busy(void *subject, const struct parcel *request)
{
    struct slave *slave = subject;
    struct parcel reply = *request;
    reply.message = registers_refuse(slave, &request->message, 6);
    send_reply(slave, &reply, false);
}

/* Nothing could tell a repeat from an answer, so it comes only while no master is asking. */
static void repeat_reply(void *subject, const struct parcel *reply)
{
    struct slave *slave = subject;
    if (slave->is_working || !clients_are_resting(slave->site))
        return;
    site_trace(slave->site, "#%u repeats its reply", slave->address);
    link_reply(slave->site, reply, false);
}

static bool loses_reply(struct slave *slave, const struct parcel *reply)
{
    const struct habits *habits = slave->habits;
    return happens(slave, habits->loses) ||
           (reply->write && happens(slave, habits->loses_acknowledgements)) ||
           take_if_due(slave, &slave->loses_one_at);
}

/* A reply of no bytes is silence. */
static void end_work(void *subject, const struct parcel *reply)
{
    struct slave *slave = subject;
    struct site *site = slave->site;
    if (reply->message.length == 0) {
        site_trace(site, "#%u ignores it", slave->address);
    } else if (loses_reply(slave, reply)) {
        site_trace(site, "#%u loses its reply", slave->address);
    } else {
        slave->replied_at = send_reply(slave, reply, happens(slave, slave->habits->damages));
        if (slave->backlog_count == 0 && clients_are_resting(site) &&
            take_if_due(slave, &slave->repeats_one_at))
            agenda_add(site->agenda, slave->replied_at + REPEAT_AFTER_US, repeat_reply, slave,
                       reply);
    }
    slave->is_working = false;
    if (slave->backlog_count > 0) {
        begin_work(slave, &slave->backlog[0]);
        slave->backlog_count--;
        memmove(slave->backlog, slave->backlog + 1, slave->backlog_count * sizeof *slave->backlog);
    }
}

static time_us draw_work_us(struct slave *slave, const struct parcel *request, bool is_refused)
{
    const struct habits *habits = slave->habits;
    const uint8_t *pdu = request->message.pdu;
    bool reads_slow_block =
        habits->slow_block && pdu[0] == 3 && get16(pdu + 1) / 100 * 100 == habits->slow_block;
    struct period takes = habits->takes;
    if (happens(slave, habits->stalls))
        takes = STALL;
    else if (is_refused || reads_slow_block || is_within(slave, habits->slow))
        takes = takes.to > SLOW_SPELL.to ? takes : SLOW_SPELL;
    time_us work_us = between(&slave->site->random, takes.from, takes.to);
    return request->write && habits->slow_writes ? time_max(work_us, SLOW_WRITE_US) : work_us;
}

static void begin_work(struct slave *slave, const struct parcel *request)
{
    struct parcel reply = *request;
    bool is_refused = happens(slave, slave->habits->says_busy_late);
    reply.message =
        is_refused ? registers_refuse(slave, &request->message, 6) : registers_run(slave, request);
    time_us work_us = reply.message.length ? draw_work_us(slave, request, is_refused) : 0;
    slave->is_working = true;
    agenda_add(slave->site->agenda, site_now(slave->site) + work_us, end_work, slave, &reply);
}

static void trip_watchdog(void *subject, const struct parcel *unused)
{
    (void)unused;
    struct slave *slave = subject;
    site_trace(slave->site, "#%u TRIPS its watchdog", slave->address);
    slave->site->score->trips[site_half(slave->site)]++;
}

/* The first frame starts the watchdog. Any whole frame to the drive feeds it, answered or not. */
static void feed_watchdog(struct slave *slave)
{
    struct agenda *agenda = slave->site->agenda;
    agenda_cancel(agenda, trip_watchdog, slave);
    agenda_add(agenda, agenda->now + WATCHDOG_US, trip_watchdog, slave, NULL);
}

/* Says why it misses a frame that arrives now, or returns NULL. */
static const char *why_deaf(const struct slave *slave, time_us began, time_us quiet_us)
{
    const struct habits *habits = slave->habits;
    const struct site *site = slave->site;
    time_us now = site_now(site);
    if (is_within(slave, habits->away))
        return "is away";
    if (now < slave->deaf_until)
        return "is restarting";
    if (now < site->link.connected_at + site->plan->deaf_after_connect_us)
        return "is deaf after connecting";
    if (quiet_us < habits->neighbour_rest_us)
        return "is deaf after a neighbour";
    if (habits->sleeps_after_us &&
        began - time_max(slave->heard_at, slave->replied_at) > habits->sleeps_after_us)
        return "was asleep";
    return NULL;
}

void slave_hear(struct slave *slave, const struct parcel *request, time_us began, time_us quiet_us)
{
    const struct habits *habits = slave->habits;
    struct site *site = slave->site;
    time_us now = site_now(site);
    const char *deafness = why_deaf(slave, began, quiet_us);
    slave->heard_at = now;
    if (habits->has_watchdog)
        feed_watchdog(slave);

    if (deafness) {
        site_trace(site, "#%u %s", slave->address, deafness);
    } else if (slave->is_working) {
        if (habits->meanwhile == MEANWHILE_BUSY)
            agenda_add(site->agenda, now + BUSY_REPLY_US, say_busy, slave, request);
        else if (habits->meanwhile == MEANWHILE_QUEUES && slave->backlog_count < BACKLOG_MAX)
            slave->backlog[slave->backlog_count++] = *request;
        else
            site_trace(site, "#%u is still working", slave->address);
    } else if (now < site->link.connected_at + site->plan->busy_after_connect_us) {
        agenda_add(site->agenda, now + BUSY_REPLY_US, say_busy, slave, request);
    } else if (habits->rest_us && began - slave->replied_at < habits->rest_us) {
        site_trace(site, "#%u %s", slave->address, habits->restarts ? "restarts" : "is resting");
        if (habits->restarts)
            slave->deaf_until = now + RESTART_US;
    } else {
        begin_work(slave, request);
    }
}

void slave_drop_queue(struct slave *slave)
{
    slave->backlog_count = 0;
}
