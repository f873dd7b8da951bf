/* The checks. None of them asks the gateway what it believes. */
#include "tests/simulation/stops/plant.h"

/* docs/sharing.md states these times. */
#define STOP_WITHIN_US (3 * SECONDS)
#define PER_SILENT_DRIVE_US (2500 * MS)
#define LATE_WINDOW_US (11 * SECONDS)

/* This is what is known of who attends to one drive. */
static struct watch {
    unsigned open[CLIENTS];     /* So many of the client's orders have no answer yet. */
    time_us seen_at[CLIENTS];   /* The last of them was answered then. */
    time_us claims_at[CLIENTS]; /* Its last order came then, and it has been listed ever since. */
    bool was_attended;   /* A listed client has asked since the drive was last stopped for want of
                            one. */
    time_us attended_at; /* It last asked then, or had a write run. */
    time_us struck_at;   /* A reload last changed the owners then. */
    time_us stopped_at;  /* The drive last carried out on_owner_lost then. */
    const struct order *last; /* It has carried out this order last. */
} watches[DRIVES + 1];

static time_us reloaded_at;

void judge_start(void)
{
    reloaded_at = LONG_AGO;
    for (unsigned drive = 1; drive <= DRIVES; drive++) {
        watches[drive] = (struct watch){.struck_at = LONG_AGO, .stopped_at = LONG_AGO};
        for (enum who who = PLC; who < CLIENTS; who++)
            watches[drive].seen_at[who] = watches[drive].claims_at[who] = LONG_AGO;
    }
}

static bool is_listed(enum who who)
{
    return plant.owners[0] == who || plant.owners[1] == who;
}

static bool reaches(const struct order *order, unsigned drive)
{
    return order->drive == drive || order->drive == 0;
}

void judge_arrival(const struct order *order)
{
    for (unsigned drive = 1; drive <= DRIVES; drive++) {
        struct watch *watch = &watches[drive];
        watch->open[order->who] += reaches(order, drive);
        if (reaches(order, drive) && is_listed(order->who)) {
            watch->claims_at[order->who] = site.now;
            watch->was_attended = true;
            watch->attended_at = site.now;
        }
    }
}

void judge_reload(void)
{
    reloaded_at = site.now;
    for (unsigned drive = 1; drive <= DRIVES; drive++) {
        for (enum who who = PLC; who <= STANDBY; who++) {
            struct watch *watch = &watches[drive];
            if (is_listed(who) || watch->claims_at[who] == LONG_AGO)
                continue;
            tallies[STRIKINGS_OFF].count +=
                site.now < watch->claims_at[who] + plant.owner_timeout_us;
            watch->claims_at[who] = LONG_AGO;
            watch->struck_at = site.now;
        }
    }
}

static void check_stop_was_sent(const struct order *stop)
{
    bool port_was_open = plant.port_down_until < stop->arrived_at;
    bool could_be_read =
        stop->drive != 0 && !plant.waits_out_doubt &&
        time_max(plant.drives[stop->drive].ill_until, plant.noisy_until) + LATE_WINDOW_US <
            stop->arrived_at;
    if (stop->is_repeat || !stop->was_allowed || !port_was_open ||
        (stop->reads_first && !could_be_read))
        return;
    if (stop->frames == 0)
        site_fail("the first stop of %s to drive %u, from %lld us, was not sent", names[stop->who],
                  stop->drive, (long long)stop->arrived_at);
    tallies[FIRST_STOPS].count++;
    tallies[STOPS_BY_NAME].count += stop->who == OPERATOR;
    tallies[STOPS_ACROSS_RELOADS].count += reloaded_at >= stop->arrived_at;
    tallies[STOPS_TO_DEAD_DRIVES].count += plant.drives[stop->drive].state == DRIVE_DEAD;
}

static void check_acknowledged(const struct order *write)
{
    const struct drive *drive = &plant.drives[write->drive];
    if (write->address < SETTINGS && write->runs == 0)
        site_fail("a write of %s is acknowledged, and drive %u has not carried it out",
                  names[write->who], write->drive);
    if (write->address >= SETTINGS && drive->will_hold[write->address] != write->value)
        site_fail("a setting of %s is acknowledged, and drive %u ends with another value",
                  names[write->who], write->drive);
    tallies[SKIPPED].count += write->frames == 0;
}

void judge_answer(struct order *order, bool is_acknowledged)
{
    order->is_over = true;
    for (unsigned drive = 1; drive <= DRIVES; drive++) {
        if (reaches(order, drive)) {
            watches[drive].open[order->who]--;
            watches[drive].seen_at[order->who] = site.now;
        }
    }
    if (order->is_stop)
        check_stop_was_sent(order);
    if (order->is_write && order->drive != 0 && is_acknowledged)
        check_acknowledged(order);
}

/* Returns the order that a write on the line belongs to, or NULL for on_owner_lost. */
static struct order *order_of(unsigned drive, unsigned address, unsigned value)
{
    if (address == BY_GATEWAY || address == RAMP)
        return NULL;
    for (struct order *order = plant.orders + plant.order_count; order > plant.orders; order--)
        if (order->is_write && !order->is_over && order->address == address &&
            reaches(order, drive) &&
            (address == BY_NAME ? order->is_stop == !(value & RUN) : order->value == value))
            return order;
    site_fail("drive %u has got a write that no master is waiting for", drive);
}

/* Returns a listed client that is sure to be alive, and ranks above `writer`; or NOBODY. */
static enum who rival_of(const struct watch *watch, enum who writer)
{
    for (size_t rank = 0; rank < COUNT_OF(plant.owners) && plant.owners[rank] != writer; rank++) {
        enum who who = plant.owners[rank];
        if (who != NOBODY && site.now < watch->claims_at[who] + plant.owner_timeout_us)
            return who;
    }
    return NOBODY;
}

void judge_frame(unsigned target, unsigned address, unsigned value)
{
    struct order *order = order_of(target, address, value);
    if (!order && (address == RAMP ? value != 0 : value & RUN))
        site_fail("on_owner_lost is no stop");
    if (!order)
        return;
    if (order->frames++ > 0)
        site_fail("a write of %s has been sent twice", names[order->who]);
    if (!order->was_allowed || (order->who == SCADA && plant.scada_is_read_only && !order->is_stop))
        site_fail("a write of a read-only client has been sent");
    for (unsigned drive = 1; drive <= DRIVES && !order->is_stop; drive++)
        if (reaches(order, drive) && rival_of(&watches[drive], order->who) != NOBODY)
            site_fail("a write of %s has reached drive %u, which has another owner",
                      names[order->who], drive);
}

void judge_run(unsigned drive, unsigned address, unsigned value)
{
    struct watch *watch = &watches[drive];
    struct order *order = order_of(drive, address, value);
    if (address == BY_GATEWAY)
        watch->stopped_at = site.now;
    if (!order)
        return;
    order->runs++;
    if (watch->last && order < watch->last)
        site_fail("drive %u has got a write of %s after one that came later", drive,
                  names[order->who]);
    watch->last = order;
    if (is_listed(order->who) && watch->was_attended)
        watch->attended_at = site.now;
}

/* Returns when the last listed client showed life, as far as that can be known; NEVER if it still
 * does. */
static time_us last_alive_at(const struct watch *watch)
{
    time_us at = watch->struck_at;
    for (enum who who = PLC; who <= STANDBY; who++)
        if (is_listed(who))
            at = time_max(at, watch->open[who] > 0 ? NEVER : watch->seen_at[who]);
    return at;
}

static time_us allowance_us(unsigned drive, time_us since)
{
    time_us allowed_us = STOP_WITHIN_US;
    for (unsigned other = 1; other <= DRIVES; other++)
        if (other != drive && plant.drives[other].ill_until + LATE_WINDOW_US > since)
            allowed_us += PER_SILENT_DRIVE_US;
    bool reads_first = strcmp(plant.on_owner_lost, "lost_bit") == 0;
    return allowed_us + (reads_first && plant.waits_out_doubt ? LATE_WINDOW_US : 0);
}

void judge_time(void)
{
    for (unsigned drive = 1; drive <= DRIVES; drive++) {
        struct watch *watch = &watches[drive];
        time_us alive_at = last_alive_at(watch);
        if (!watch->was_attended || alive_at == NEVER)
            continue;
        time_us since =
            time_max(time_max(alive_at + plant.owner_timeout_us, plant.drives[drive].ill_until),
                     time_max(plant.port_down_until, plant.noisy_until));
        if (watch->stopped_at > watch->attended_at) {
            watch->was_attended = false;
            tallies[STOPPED_IN_TIME].count++;
        } else if (site.now > since + allowance_us(drive, since)) {
            site_fail("drive %u has been without an owner since %lld us, and has not been stopped",
                      drive, (long long)since);
        }
    }
}
