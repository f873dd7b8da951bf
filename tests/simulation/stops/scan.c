/* On every fourth site the console scans the bus again and again. All that judge.c checks must
 * hold beside it. */
#include "tests/simulation/stops/plant.h"

enum {
    LAST_ADDRESS = 9
};

static struct {
    struct master *master; /* This is NULL between reads. */
    uint8_t address;
    time_us acts_at;
} scan;

void scan_start(void)
{
    scan.address = 0;
    scan.acts_at = site.seed % 4 == 0 ? site.now : NEVER;
}

time_us scan_next_at(void)
{
    return scan.master ? NEVER : scan.acts_at;
}

void scan_act(void)
{
    if (scan_next_at() > site.now)
        return;
    struct pdu read;
    pdu_make_read(&read, (struct span){TABLE_HOLDING, 0, 1});
    scan.address = (uint8_t)(scan.address % LAST_ADDRESS + 1);
    scan.master = master_open_survey(site.bus, scan.address, &scan, site.now);
    master_submit(scan.master, (struct submission){scan.address, NO_TAG, &read, site.now},
                  site.now);
}

void scan_pause(void)
{
    if (!scan.master)
        return;
    master_close(scan.master);
    scan.master = NULL;
    scan.acts_at = site.now + between(&site.random, 1, 4 * SECONDS);
}

bool scan_take_answer(struct master *master)
{
    if (master != scan.master)
        return false;
    struct request *request = master_answer(master);
    if (!request)
        return true;
    bool is_found = request_answer(request).outcome == OUTCOME_REPLY;
    if (scan.address > METER && (is_found || bus_has_heard(site.bus, scan.address)))
        site_fail("the scan has found a device that does not exist");
    tallies[FOUND_BY_SCAN].count += is_found;
    scan_pause();
    return true;
}
