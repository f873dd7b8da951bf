/* The unit map, the status unit, and changes of configuration. */
#include "tests/core/rig/rig.h"

#include <string.h>

static void reaches(enum who who, uint8_t unit, size_t bus, uint8_t address)
{
    rig.bus = bus;
    reads(who, unit, 0, 1);
    sends_read(address, 0, 1);
    replies(text("%02X 03 02 00 00 crc", address));
    receives_registers(who, unit, 0, 1);
}

static void is_unmapped(enum who who, uint8_t unit)
{
    asks(who, text("%02X 06 00 00 00 01", unit));
    receives_now(who, text("%02X 86 0A", unit));
}

TEST(unit_ids_lead_to_a_bus_and_an_address)
{
    map_unit(101, METERS, 1);
    map_unit(0, DRIVES, 255);
    map_unit(255, DRIVES, 248);
    reaches(A, 31, DRIVES, 31);
    reaches(A, 119, METERS, 19);
    reaches(A, 101, METERS, 1);
    reaches(A, 0, DRIVES, 255);
    reaches(A, 255, DRIVES, 248);
    nothing_reported();
}

TEST(other_unit_ids_get_0a_and_unit_0_is_no_broadcast)
{
    is_unmapped(A, 32);
    reported(FAULT_UNMAPPED, "unit 32");
    is_unmapped(A, 0);
    is_unmapped(A, 255);
    sends_nothing(1 * SECONDS);
}

TEST(a_broadcast_takes_no_read)
{
    allow_broadcast();
    reads(A, 0, 0, 1);
    receives_now(A, "00 83 0A");
    reported(FAULT_BROADCAST_READ, "default_unit");
    sends_nothing(1 * SECONDS);
}

TEST(a_listener_may_have_a_default_unit_a_bus_or_fewer_units)
{
    rig.plan.listeners[A].default_unit = 112;
    rig.plan.listeners[B].bus = METERS;
    rig.plan.listeners[C].units = (struct unit_set){{1 << 2}};
    reaches(A, 0, METERS, 12);
    reaches(A, 255, METERS, 12);
    reaches(A, 12, DRIVES, 12);
    reaches(B, 12, METERS, 12);
    is_unmapped(B, 112);
    reaches(C, 2, DRIVES, 2);
    is_unmapped(C, 1);
    is_unmapped(D, 255);
}

TEST(the_status_unit_tells_of_the_gateway_and_its_buses)
{
    rig.plan.config.status_unit = 247;
    reaches(A, 2, DRIVES, 2);
    reaches(B, 113, METERS, 13);
    wait_until(RIG_START_US + 70000 * SECONDS);
    asks(A, "F7 04 00 00 00 08"); /* map version, buses, masters, 0, uptime, requests */
    receives_now(A, "F7 04 10 0 1 0 2 0 2 0 0 00 01 11 71 00 00 00 03");
    asks(A, "F7 03 00 10 00 08"); /* units online */
    receives_now(A, "F7 03 10 00 04 00*12 00 02");
    asks(A, "F7 02 00 00 00 08");
    receives_now(A, "F7 02 01 04");
    asks(A, "F7 03 00 63 00 0B"); /* 0, state, load, queue, offline, requests, frames, replies */
    receives_now(A, "F7 03 16 0 0 0 1 0 0 0 0 0 0 0 0 0 1 0 0 0 1 0 0 0 1");

    port_goes(PORT_DOWN);
    asks(A, "F7 03 00 C8 00 01");
    receives_now(A, "F7 03 02 00 00");
    asks(A, "F7 02 00 71 00 01");
    receives_now(A, "F7 02 01 00");
}

TEST(the_status_unit_names_itself_and_refuses_the_rest)
{
    rig.plan.config.status_unit = 1;
    asks(A, "01 2B 0E 01 00");
    receives_now(A, "01 2B 0E 01 81 00 00 03 00 06 'mbgate' 01 06 'mbgate' 02 03 '1.2'");
    asks(A, "01 2B 0E 04 03");
    receives_now(A, "01 AB 02");
    asks(A, "01 06 00 00 00 01");
    receives_now(A, "01 86 01");
    asks(A, "01 03 01 2B 00 02");
    receives_now(A, "01 83 02");
    asks(A, "01 03 00 00 00 7E");
    receives_now(A, "01 83 03");
    sends_nothing(1 * SECONDS);
}

TEST(requests_under_way_and_waiting_survive_a_reload)
{
    add_model(1);
    reads(A, 1, 0, 1);
    asks(B, "01 06 00 00 00 01");
    wait_for(11 * MS); /* into the reply */
    device_plan(1)->timeout_us = 100 * MS;
    map_unit(40, DRIVES, 40);
    reconfigure();
    receives_registers(A, 1, 0, 1);
    receives(B, "01 06 00 00 00 01");
    assert_int_equal(rig.models.at[1].frames, 2);
    skip_frames();
    reaches(A, 40, DRIVES, 40);

    rig.models.at[1].present = false;
    asks(B, "01 06 00 00 00 01");
    sends("01 06 00 00 00 01 crc");
    assert_time(receives(B, "01 86 0B"), rig.sent_at + 100 * MS);
}

TEST(a_bus_that_goes_fails_its_requests)
{
    rig.bus = METERS;
    asks(A, "6F 06 00 00 00 01");
    asks(B, "6F 06 00 00 00 00");
    asks(C, "6F 06 00 00 00 02");
    leaves(C);
    sends("0B 06 00 00 00 01 crc");
    bus_plan()->port = "another";
    reconfigure();
    receives_now(A, "6F 86 0B");
    receives_now(B, "6F 86 0A");
    sends_nothing(5 * SECONDS);
    reaches(A, 111, METERS, 11);
}

TEST(buses_may_change_places_while_requests_wait)
{
    reads(A, 111, 0, 1);
    reads(B, 111, 1, 1);
    rig.plan.buses[0] = rig.plan.buses[METERS];
    rig.plan.config.bus_count = 1;
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        map_unit(unit, unit == 111 ? 0 : NONE, 11);
    reconfigure();
    replies("0B 03 02 00 00 crc");
    receives_now(A, "6F 03 02 00 00");
    sends_read(11, 1, 1);
    is_unmapped(A, 1);
}

TEST(a_new_bus_serves_masters_that_were_there_before)
{
    rig.plan.config.bus_count = 1;
    for (unsigned unit = 111; unit <= 119; unit++)
        map_unit(unit, NONE, 0);
    reads(A, 1, 0, 1);
    rig.plan.config.bus_count = 2;
    map_unit(111, METERS, 11);
    reconfigure();
    reaches(A, 111, METERS, 11);
    receives(A, "01 83 0B");
}

TEST(a_write_to_address_0_does_not_become_a_broadcast_while_it_waits)
{
    map_unit(0, DRIVES, 0);
    add_model(1);
    reads(A, 1, 0, 1);
    sends_read(1, 0, 1);
    asks(B, "00 06 00 00 00 01");
    allow_broadcast();
    reconfigure();
    receives_now(B, "00 86 0A");
    sends_nothing(5 * SECONDS);
}

TEST(masters_come_under_the_new_map_and_rules)
{
    reaches(A, 1, DRIVES, 1);
    map_unit(1, METERS, 11);
    map_unit(2, NONE, 0);
    reconfigure();
    reaches(A, 1, METERS, 11);
    is_unmapped(A, 2);
    add_client()->read_only = true;
    reconfigure();
    asks(A, "01 06 00 00 00 01");
    receives_now(A, "01 86 01");
}

TEST(a_reload_keeps_the_cache_unless_its_ranges_change)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 60 * SECONDS, false});
    reaches(A, 1, DRIVES, 1);
    reconfigure();
    reads(A, 1, 0, 1);
    receives_now(A, "01 03 02 00 00");
    rig.plan.cache[0].age_us = 1 * MS;
    reconfigure();
    reaches(A, 1, DRIVES, 1);
}

TEST(a_reload_does_not_forget_an_unanswered_read)
{
    device_plan(1)->retries = 0;
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    receives(A, "01 83 0B");
    strcpy(bus_plan()->name, "renamed");
    reconfigure();
    reads(A, 1, 8, 2);
    sends_read(1, 8, 1);
}
