/* plant.h describes this simulation. Here time passes, and things go wrong. */
#include "tests/simulation/stops/plant.h"

#define RUN_US (120 * SECONDS)

struct plant plant;
struct tally tallies[TALLIES] = {
    [FIRST_STOPS] = {"first stops sent", 0},
    [STOPS_TO_DEAD_DRIVES] = {"of them to a dead drive", 0},
    [STOPS_BY_NAME] = {"of them by name", 0},
    [STOPS_ACROSS_RELOADS] = {"of them across a reload", 0},
    [REFUSALS] = {"writes refused for an owner", 0},
    [STRIKINGS_OFF] = {"live owners struck off", 0},
    [STOPPED_IN_TIME] = {"drives stopped by on_owner_lost", 0},
    [NEW_BUSES] = {"buses made", 0},
    [SKIPPED] = {"writes skipped", 0},
    [APPLIED_LATE] = {"settings applied late", 0},
    [FOUND_BY_SCAN] = {"devices found by a scan", 0},
};

static void step_bus(struct bus *bus)
{
    struct bus_action action = bus_step(bus, site.now);
    if (bus != site.bus)
        return;
    site.deadline = action.deadline;
    if (action.kind == BUS_SEND)
        drives_hear(action.bytes, action.length);
    if (action.kind == BUS_REOPEN)
        plant.opens_at = site.now + 5 * MS;
}

static void settle(void)
{
    for (unsigned steps = 0;; steps++) {
        if (steps > 1000)
            site_fail("the core spins");
        struct master *master = gateway_next_master(site.gateway);
        struct bus *bus = master ? NULL : gateway_next_bus(site.gateway);
        if (master && scan_take_answer(master))
            continue;
        if (master)
            clients_take_answers(master);
        else if (bus || site.deadline <= site.now)
            step_bus(bus ? bus : site.bus);
        else
            return;
    }
}

static void set_port(enum port_state state)
{
    site_show(state == PORT_UP ? "the port is up" : "the port is down", NULL, 0);
    plant.port_is_lost = state == PORT_DOWN;
    plant.opens_at = NEVER;
    drives_forget_replies();
    bus_set_port(site.bus, state, site.now);
    site.deadline = site.now;
}

static void note_troubles(void)
{
    for (struct drive *drive = plant.drives + 1; drive <= plant.drives + METER; drive++)
        if (drive->state == DRIVE_DEAD || drive->state == DRIVE_BUSY)
            drive->ill_until = site.now;
    if (plant.fault_percent > 0)
        plant.noisy_until = time_max(plant.noisy_until, site.now);
    if (plant.port_is_lost)
        plant.port_down_until = site.now;
}

static void run_until(time_us end)
{
    for (settle(); site.now < end; settle()) {
        site.now =
            time_min(time_min(time_min(end, site.deadline), plant.opens_at),
                     time_min(time_min(drives_next_at(), scan_next_at()), clients_next_at()));
        note_troubles();
        judge_time();
        if (plant.opens_at <= site.now)
            set_port(PORT_UP);
        drives_act();
        settle();
        clients_act();
        scan_act();
    }
}

static void upset(void)
{
    struct random *random = &site.random;
    if (chance(random, 40)) {
        scan_pause();
        plant_reload();
        return;
    }
    for (unsigned drive = 1; drive <= METER; drive++) {
        if (chance(random, 40))
            plant.drives[drive].state = ONE_OF(random, DRIVE_WELL, DRIVE_WELL, DRIVE_WELL,
                                               DRIVE_DEAD, DRIVE_BUSY, DRIVE_SLOW);
        site_show("drive and state",
                  (uint8_t[]){(uint8_t)drive, (uint8_t)plant.drives[drive].state}, 2);
    }
    plant.fault_percent = (unsigned)ONE_OF(random, 0, 0, 0, 2, 8);
    bool loses_port = chance(random, 6);
    if (loses_port != plant.port_is_lost)
        set_port(loses_port ? PORT_DOWN : PORT_UP);
    note_troubles();
}

/* In the end both controllers die, and whatever ails the first drive and the line passes. */
static void run(void)
{
    memset(&plant, 0, offsetof(struct plant, orders));
    plant.noisy_until = plant.port_down_until = LONG_AGO;
    for (unsigned drive = 1; drive <= METER; drive++)
        plant.drives[drive].ill_until = LONG_AGO;
    judge_start();
    plant_start();
    clients_start();
    scan_start();
    while (site.now < RUN_US) {
        run_until(site.now + between(&site.random, 100 * MS, 10 * SECONDS));
        upset();
    }
    clients_silence(PLC);
    clients_silence(STANDBY);
    plant.fault_percent = 0;
    if (plant.port_is_lost)
        set_port(PORT_UP);
    run_until(site.now + between(&site.random, 0, 20 * SECONDS));
    plant.drives[1].state = DRIVE_WELL;
    run_until(site.now + 30 * SECONDS);
    scan_pause();
    points_destroy(plant.points);
}

int main(int argc, char **argv)
{
    return site_main(argc, argv, 100, run, tallies, TALLIES);
}
