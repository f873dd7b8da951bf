/* The configuration, and what reloads do to it. */
#include "gateway/base/append.h"
#include "tests/simulation/stops/plant.h"

enum {
    TEXT_SIZE = 4096
};

static void add_clients(char *text)
{
    for (enum who who = PLC; who < CLIENTS; who++) {
        append_format(text, TEXT_SIZE, "[listen %s]\nbind = 127.0.0.1:%u\n", names[who],
                      502U + who);
        if (who == SCADA && plant.is_network)
            append_format(text, TEXT_SIZE, "bus = line%u\n", plant.bus_name);
        append_format(text, TEXT_SIZE, "[client %s]\nlisten = %s\npriority = %s\naccess = %s\n",
                      names[who], names[who],
                      priority_names[scramble(site.seed + who) % PRIORITY_COUNT],
                      who == SCADA && plant.scada_is_read_only ? "read-only" : "read-write");
    }
}

static void add_buses(char *text)
{
    const char *port =
        plant.is_network ? "protocol = rtu-over-tcp\nconnect = 127.0.0.1:" : "device = /dev/line";
    if (plant.has_decoy)
        append_format(text, TEXT_SIZE, "[bus decoy]\n%s%u\nunits = 50\n", port,
                      plant.is_network ? 4000 + plant.port : 0);
    append_format(text, TEXT_SIZE, "[bus line%u]\n%s%u\nunits = 1-4, 11-13 as 1-3\n%s%s",
                  plant.bus_name, port, 4000 + plant.port,
                  plant.is_network ? "" : "broadcast = yes\n",
                  plant.waits_out_doubt ? "resync = wait\n" : "");
}

static void add_drives(char *text)
{
    for (unsigned drive = 1; drive <= DRIVES; drive++) {
        append_format(text, TEXT_SIZE,
                      "[unit %u]\nbus = line%u\nprofile = " FOLDER
                      "/drive.ini\nowner_timeout = %dms\n"
                      "on_owner_lost = %s\nskip_unchanged = holding 10-13\nwrite_function = %s\n",
                      drive, plant.bus_name, (int)(plant.owner_timeout_us / MS),
                      plant.on_owner_lost, plant.converts_writes ? "16" : "any");
        for (size_t rank = 0; rank < COUNT_OF(plant.owners) && plant.owners[rank] != NOBODY; rank++)
            append_format(text, TEXT_SIZE, "owner = %s\n", names[plant.owners[rank]]);
    }
}

static void show_fault(void *context, const struct fault *fault)
{
    char text[FAULT_TEXT_MAX];
    (void)context;
    fault_describe(fault, text);
    site_show(text, NULL, 0);
}

/* A new bus opens its port a little later, and does not hear the replies to the old one's frames.
 */
static void configure(void)
{
    char text[TEXT_SIZE] = "";
    add_clients(text);
    add_buses(text);
    add_drives(text);
    site_configure(text, (struct observer){.fault = site.verbose ? show_fault : NULL});

    const struct profile *profiles[UNIT_COUNT];
    for (unsigned id = 0; id < UNIT_COUNT; id++)
        profiles[id] = site.settings->units[id].profile;
    struct points *points = points_create(&site.settings->gateway, profiles);
    points_attach(points, site.gateway, plant.points);
    points_destroy(plant.points);
    plant.points = points;

    site.bus = gateway_bus(site.gateway, plant.has_decoy);
    site.deadline = site.now;
    if (!bus_context(site.bus)) {
        tallies[NEW_BUSES].count++;
        bus_set_context(site.bus, &plant);
        bus_set_port(site.bus, PORT_OPENING, site.now);
        drives_forget_replies();
        plant.port_is_lost = false;
        plant.opens_at = site.now + 50 * MS;
    }
}

void plant_start(void)
{
    static const char *const fallbacks[] = {"lost_word", "lost_bit", "lost_twice", "holding 3 2"};
    struct random *random = &site.random;
    plant.is_network = chance(random, 40);
    plant.waits_out_doubt = chance(random, 15);
    plant.owner_timeout_us = ONE_OF(random, 200 * MS, 2 * SECONDS);
    plant.on_owner_lost = fallbacks[between(random, 0, COUNT_OF(fallbacks) - 1)];
    plant.owners[0] = PLC;
    plant.owners[1] = STANDBY;
    configure();
}

void plant_reload(void)
{
    struct random *random = &site.random;
    int64_t what = between(random, 0, 9);
    if (what < 4) {
        plant.owners[0] = (enum who)between(random, PLC, STANDBY);
        plant.owners[1] = chance(random, 50) ? NOBODY : plant.owners[0] == PLC ? STANDBY : PLC;
    }
    plant.scada_is_read_only ^= what == 4;
    plant.converts_writes ^= what == 5;
    plant.has_decoy ^= what == 6;
    plant.bus_name += what == 7 && !plant.has_decoy;
    plant.port += what == 8;
    site_show("reload",
              (uint8_t[]){(uint8_t)what, (uint8_t)plant.owners[0], (uint8_t)plant.owners[1]}, 3);
    judge_reload();
    configure();
}
