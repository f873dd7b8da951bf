/* A stop gets through, where owners meet reloads, offline devices and lost frames. */
#include "tests/core/rig/network.h"
#include "tests/core/rig/owned.h"

#include <string.h>

#define METER "09 03 00 00 00 02"

static bool is_owed(void)
{
    return device_control(gateway_device(rig.gateway, 1)).falls_back;
}

static void keep_the_line_busy(void)
{
    add_model(9);
    polls(D, METER, 1 * MS);
}

static time_us time_until_written(const struct model *drive)
{
    time_us since = rig.now;
    while (drive->writes == 0 && rig.now < since + 60 * SECONDS)
        wait_for(10 * MS);
    return rig.now - since;
}

TEST(a_client_that_is_struck_off_loses_control_though_it_keeps_polling)
{
    static const char *const only_b[] = {"B"};
    struct ownership_config *ownership = own();
    struct model *drive = add_model(1);
    polls(A, READ, 100 * MS);
    wait_for(1 * SECONDS);
    asks(B, READ);
    receives_any(B);
    ownership->owners = only_b;
    ownership->owner_count = 1;
    reconfigure();
    assert_string_equal(device_control(gateway_device(rig.gateway, 1)).holder, "B");
    assert_between(time_until_written(drive), OWNER_TIMEOUT_US, OWNER_TIMEOUT_US + 50 * MS);
}

TEST(a_renamed_owner_that_keeps_polling_draws_no_stop)
{
    static const char *const renamed[] = {"plc"};
    struct ownership_config *ownership = own();
    struct model *drive = add_model(1);
    polls(A, READ, 1 * SECONDS);
    wait_for(1500 * MS);
    memcpy(rig.plan.clients[A].name, "plc", sizeof "plc");
    ownership->owners = renamed;
    ownership->owner_count = 1;
    reconfigure();
    is_refused(C);
    wait_for(10 * SECONDS);
    assert_int_equal(rank(), 1);
    assert_int_equal(drive->writes, 0);
}

TEST(a_drive_that_comes_back_is_stopped_within_seconds_beside_dead_devices)
{
    own();
    shows_life(A);
    keep_the_line_busy();
    polls(B, "05 03 00 00 00 02", 100 * MS);
    polls(C, "06 03 00 00 00 02", 100 * MS);
    for (int i = 0; i < 10; i++) {
        wait_for(30 * SECONDS + i * 300 * MS);
        struct model *drive = add_model(1);
        drive->writes = 0;
        assert_between(time_until_written(drive), 0, 2300 * MS);
        wait_for(1 * SECONDS);
        assert_false(is_owed());
        asks(A, READ);
        receives_any(A);
        drive->present = false;
    }
}

TEST(the_stop_goes_at_once_when_the_drive_is_heard_again)
{
    own();
    shows_life(A);
    keep_the_line_busy();
    wait_for(20 * SECONDS);
    for (uint64_t frames = device_stats(gateway_device(rig.gateway, 1)).counters.frames;
         frames == device_stats(gateway_device(rig.gateway, 1)).counters.frames;)
        wait_for(1 * MS);
    wait_for(600 * MS); /* That try has failed, and the next is not due for over a second. */
    struct model *drive = add_model(1);
    asks(C, STOP);
    receives_any(C);
    wait_for(20 * MS);
    assert_int_equal(drive->writes, 2);
}

TEST(each_masters_first_stop_goes_to_an_offline_drive_and_its_repeats_are_paced)
{
    own();
    shows_life(A);
    keep_the_line_busy();
    wait_for(20 * SECONDS);
    for (enum who who = B; who <= C; who++) {
        time_us asked_at = rig.now;
        asks(who, STOP);
        assert_between(receives(who, "01 86 0B") - asked_at, TIMEOUT_US, 3 * TIMEOUT_US);
    }
    rig.masters[D].polls_good = 0;
    polls(C, STOP, 10 * MS);
    wait_for(60 * SECONDS);
    assert_between(rig.masters[D].polls_good, 2000, 4000); /* Alone, it would have 3,600. */
}

TEST(four_dead_drives_go_offline_and_take_a_quarter_of_the_line)
{
    for (uint8_t address = 1; address <= 4; address++) {
        own_device(address);
        add_model(address);
    }
    keep_the_line_busy();
    wait_for(10 * SECONDS);
    unsigned alone = rig.masters[D].polls_good;
    for (uint8_t address = 1; address <= 4; address++) {
        asks(A, text("%02X 10 02 AA 00 01 02 00 17", address));
        receives(A, text("%02X 10 02 AA 00 01", address));
        rig.models.at[address].present = false;
    }
    wait_for(20 * SECONDS);
    assert_int_equal(counted(FAULT_OFFLINE), 4);
    rig.masters[D].polls_good = 0;
    wait_for(100 * SECONDS);
    assert_between(rig.masters[D].polls_good, 7 * alone, 8 * alone);
}

TEST(address_zero_of_a_network_bus_is_screened_as_a_broadcast)
{
    own();
    use_tcp();
    rig.plan.in_use[DRIVES][0] = true;
    rig.plan.listeners[C].bus = DRIVES;
    asks(A, READ);
    replies(mbap(sends_tcp(READ), "01 03 02 00 00"));
    asks(C, "00 06 02 AA 00 17");
    receives_now(C, "00 86 01");
    asks(C, "00 06 02 AA 00 16");
    sends_tcp("00 06 02 AA 00 16");
}

static void swap_buses(void)
{
    struct bus_config bus = rig.plan.buses[DRIVES];
    rig.plan.buses[DRIVES] = rig.plan.buses[METERS];
    rig.plan.buses[METERS] = bus;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        rig.plan.devices[METERS][address] = rig.plan.devices[DRIVES][address];
        rig.plan.in_use[METERS][address] = rig.plan.in_use[DRIVES][address];
    }
    rig.plan.devices[DRIVES][1].ownership = (struct ownership_config){0};
    map_unit(1, METERS, 1);
}

TEST(control_stays_with_its_bus_when_another_with_the_same_port_is_put_above)
{
    own();
    shows_life(A);
    const struct device *drive = gateway_device(rig.gateway, 1);
    swap_buses();
    strcpy(rig.plan.buses[DRIVES].name, "new");
    rig.plan.buses[DRIVES].port = rig.plan.buses[METERS].port;
    reconfigure();
    assert_ptr_equal(gateway_device(rig.gateway, 1), drive);
    assert_int_equal(rank(), 1);
}

TEST(control_and_a_waiting_stop_follow_the_bus_to_another_port)
{
    own();
    time_us answered_at = shows_life(A);
    asks(D, METER);
    sends(METER " crc");
    asks(C, STOP);
    bus_plan()->port = "/dev/another";
    reconfigure();
    port_goes(PORT_UP);
    sends(STOP " crc");
    replies(STOP " crc");
    receives_now(C, STOP);
    is_refused(C);
    assert_time(sends(STOP " crc"), answered_at + OWNER_TIMEOUT_US);
}

TEST(a_listed_clients_write_that_fails_does_not_call_the_stop_off)
{
    own();
    shows_life(A);
    port_goes(PORT_DOWN);
    wait_for(5 * SECONDS);
    asks(A, RUN);
    receives_now(A, "01 86 0A");
    port_goes(PORT_UP);
    sends(STOP " crc");
    replies("01 86 06 crc");
    asks(A, RUN);
    sends(RUN " crc");
    replies("01 86 04 crc");
    sends(STOP " crc");
}

TEST(only_exceptions_one_to_three_end_the_stop)
{
    own();
    shows_life(A);
    const unsigned codes[] = {0x24, 0x04, 0x06, 0x0A, 0x0B, 0x22};
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        sends(STOP " crc");
        replies(text("01 86 %02X crc", codes[i]));
    }
    sends(STOP " crc");
    replies("01 86 03 crc");
    assert_false(is_owed());
}

TEST(a_lost_acknowledgement_of_the_stop_costs_one_more_try)
{
    own();
    device_plan(1)->resync = RESYNC_WAIT;
    shows_life(A);
    sends(STOP " crc");
    sends(STOP " crc");
    replies(STOP " crc");
    assert_false(is_owed());
    sends_nothing(20 * SECONDS);
}

TEST(the_late_acknowledgement_of_an_earlier_write_does_not_end_the_stop)
{
    own()->timeout_us = 100 * MS;
    on_lost[0] = hex_write("10 02 AA 00 01 02 00 16");
    device_plan(1)->resync = RESYNC_WAIT;
    asks(A, "01 10 02 AA 00 01 02 00 17");
    sends("01 10 02 AA 00 01 02 00 17 crc");
    sends("01 10 02 AA 00 01 02 00 16 crc");
    replies("01 10 02 AA 00 01 crc");
    assert_true(is_owed());
    sends("01 10 02 AA 00 01 02 00 16 crc");
    replies("01 10 02 AA 00 01 crc");
    assert_false(is_owed());
}

TEST(a_stop_does_not_wait_for_a_probe_and_one_follows_it)
{
    own()->owner_count = 0;
    passes(READ " crc", "01 03 02 00 02 crc");
    asks(A, "01 10 02 AA 00 01 02 00 17");
    receives(A, "01 90 0B");
    skip_frames();
    asks(C, "01 10 02 AA 00 01 02 00 16");
    sends("01 10 02 AA 00 01 02 00 16 crc");
    replies("01 10 02 AA 00 01 crc");
    sends(READ " crc");
}

TEST(an_idle_drive_that_gets_only_stops_comes_out_of_doubt)
{
    own()->owner_count = 0;
    struct model *drive = add_model(1);
    drive->writes_only = true;
    polls(A, STOP, 100 * MS);
    wait_for(2 * SECONDS);
    drive->present = false;
    wait_for(300 * MS);
    drive->present = true;
    wait_for(8 * SECONDS);
    rig.masters[A].polls_failed = 0;
    wait_for(5 * SECONDS);
    assert_int_equal(rig.masters[A].polls_failed, 0);
}

TEST(a_stop_outwaits_max_wait_but_not_a_line_that_never_falls_quiet)
{
    own()->owner_count = 0;
    bus_plan()->max_wait_us = 100 * MS;
    asks(D, METER);
    sends(METER " crc");
    asks(B, RUN);
    asks(C, STOP);
    receives(B, "01 86 06");
    sends(STOP " crc");
    replies(STOP " crc");
    receives_now(C, STOP);

    hears("55");
    asks(C, STOP);
    for (int i = 0; i < 2000; i++) {
        hears("55");
        wait_for(1 * MS);
    }
    receives_any(C);
    assert_int_equal(counted(FAULT_NEVER_QUIET), 1);
}

TEST(the_rest_of_a_stop_command_goes_after_a_lost_acknowledgement)
{
    const struct partial_write command[] = {hex_write("06 02 AB 00 00"),
                                            hex_write("06 02 AA 00 16")};
    own();
    shows_life(A);
    master_submit_chain(master_of(C), (struct chain){1, command, 2, .is_stop_command = true}, 0,
                        rig.now);
    sends("01 06 02 AB 00 00 crc");
    sends(STOP " crc");
}

TEST(a_reload_changes_no_reply_to_a_write_that_is_on_the_line)
{
    for (int converts = true; converts >= false; converts--) {
        device_plan(1)->writes_many = converts;
        if (converts)
            rig_start();
        asks(A, RUN);
        sends(converts ? "01 10 02 AA 00 01 02 00 17 crc" : RUN " crc");
        device_plan(1)->writes_many = !converts;
        reconfigure();
        replies(converts ? "01 10 02 AA 00 01 crc" : RUN " crc");
        receives_now(A, RUN);
    }
}

TEST(a_reload_that_makes_a_client_read_only_refuses_its_waiting_writes_but_not_its_stop)
{
    own();
    asks(D, METER);
    sends(METER " crc");
    asks(B, "02 06 00 01 00 01");
    leaves(B);
    asks(C, RUN);
    asks(C, STOP);
    rig.plan.clients[B].read_only = rig.plan.clients[C].read_only = true;
    reconfigure();
    receives_now(C, REFUSED);
    sends(STOP " crc");
    replies(STOP " crc");
    sends(METER " crc");
    replies("09 03 04 00*4 crc");
    sends_nothing(1 * SECONDS);
}

TEST(the_status_unit_shows_a_bus_that_is_closed_while_idle_as_up)
{
    use_tcp();
    bus_plan()->idle_timeout_us = 1 * SECONDS;
    rig.plan.config.status_unit = 250;
    sends_nothing(5 * SECONDS);
    assert_int_equal(bus_port_state(gateway_bus(rig.gateway, DRIVES)), PORT_IDLE);
    asks(A, "FA 04 00 64 00 01");
    receives_now(A, "FA 04 02 00 01");
}

static void declare_stop(void)
{
    *own() = (struct ownership_config){0};
}

TEST(a_run_that_lay_unread_in_its_connection_does_not_follow_a_later_stop)
{
    declare_stop();
    connects(A, FRAMING_RTU, MEDIUM_STREAM);
    asks(A, text("%s %s", bytes_text(hex(READ " crc")), bytes_text(hex(RUN " crc"))));
    sends(READ " crc");
    wait_for(250 * MS);
    asks(B, STOP);
    replies("01 03 02 00 00 crc");
    sends(STOP " crc");
    replies(STOP " crc");
    sends_nothing(1 * SECONDS);
    receives(A, "01 03 02 00 00 crc");
    receives(A, "01 86 06 crc");
}

TEST(an_rtu_masters_stop_finds_room_among_the_runs_that_it_has_given_up)
{
    declare_stop();
    device_plan(1)->timeout_us = 2 * SECONDS;
    connects(A, FRAMING_RTU, MEDIUM_STREAM);
    for (int i = 0; i < MASTER_WINDOW; i++) {
        asks(A, RUN " crc");
        wait_for(70 * MS);
    }
    asks(A, STOP " crc");
    for (int i = 0; i < MASTER_WINDOW - 1; i++) {
        sends(RUN " crc");
        replies(RUN " crc");
    }
    sends(STOP " crc");
}

TEST(the_rest_of_a_stop_follows_the_bus_to_another_port)
{
    declare_stop();
    struct partial_write writes[] = {on_lost[0], on_lost[0]};
    writes[0].pattern.span.first++;
    master_submit_chain(master_of(A), (struct chain){1, writes, 2, .is_stop_command = true}, 0,
                        rig.now);
    rig_settle();
    sends("01 06 02 AB 00 16 crc");
    bus_plan()->port = "/dev/another";
    reconfigure();
    port_goes(PORT_UP);
    sends(STOP " crc");
}

TEST(control_follows_a_renamed_bus_when_a_new_one_takes_the_same_port)
{
    own();
    time_us answered_at = shows_life(A);
    rig.plan.devices[METERS][1] = *device_plan(1);
    device_plan(1)->ownership = (struct ownership_config){0};
    map_unit(1, METERS, 1);
    rig.plan.buses[METERS].port = bus_plan()->port;
    memcpy(rig.plan.buses[METERS].name, "motors", sizeof "motors");
    reconfigure();
    rig.bus = METERS;
    port_goes(PORT_UP);
    assert_time(sends(STOP " crc"), answered_at + OWNER_TIMEOUT_US);
}
