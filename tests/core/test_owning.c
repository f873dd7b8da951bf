/* Who has control of a device, and when on_owner_lost is sent. */
#include "tests/core/rig/owned.h"

#include <string.h>

TEST(the_highest_that_is_alive_has_control)
{
    own()->on_lost_count = 0;
    writes(C, RUN);
    writes(B, RUN);
    reported(FAULT_OWNER_CHANGED, "client B is asking, and has control");
    is_refused(C);
    reported(FAULT_NOT_OWNER, "client B has control");
    time_us answered_at = shows_life(A);
    reported(FAULT_OWNER_CHANGED, "client B is outranked; client A");
    writes(C, STOP);
    shows_life(C);

    wait_until(answered_at + OWNER_TIMEOUT_US - 1);
    is_refused(B); /* which keeps it alive */
    wait_for(1);
    assert_int_equal(rank(), 2);
    reported(FAULT_OWNER_CHANGED, "client A has been silent for owner_timeout; client B");
    wait_for(OWNER_TIMEOUT_US);
    reported(FAULT_OWNER_LOST, "nobody has control");
    writes(C, RUN);
}

TEST(control_goes_by_device_and_rule)
{
    own();
    allow_broadcast();
    map_unit(50, DRIVES, 1);
    shows_life(A);
    leaves(A);
    asks(C, "32 06 02 AA 00 17");
    receives_now(C, "32 86 01");
    asks(C, "00 06 02 AA 00 17");
    receives_now(C, "00 86 01");
    writes(C, "02 06 02 AA 00 17");
    writes(A, RUN);
    asks(C, "00 06 02 AA 00 16");
    sends("00 06 02 AA 00 16 crc");
}

TEST(a_write_that_waits_is_refused_when_the_owner_comes)
{
    own();
    asks(D, "02 03 00 02 00 01");
    sends("02 03 00 02 00 01 crc");
    asks(C, RUN);
    asks(C, STOP);
    asks(A, "01 07");
    receives_now(C, REFUSED);
    replies("02 03 02 00 00 crc");
    sends(STOP " crc");
}

TEST(a_chain_that_only_claims_to_be_a_stop_is_refused)
{
    own();
    shows_life(A);
    struct partial_write run = hex_write("06 02 AA 00 17");
    master_submit_chain(master_of(C), (struct chain){1, &run, 1, .is_stop_command = true}, 0,
                        rig.now);
    receives_now(C, REFUSED);
}

TEST(the_stop_goes_once_when_the_last_falls_silent)
{
    own();
    sends_nothing(10 * SECONDS); /* nobody has had control yet */
    time_us answered_at = shows_life(A);
    wait_for(1 * SECONDS);
    shows_life(C);
    assert_time(sends(STOP " crc"), answered_at + OWNER_TIMEOUT_US);
    is_refused(C);
    replies(STOP " crc");
    reported(FAULT_FALLBACK_OVER, "acknowledged");
    sends_nothing(10 * SECONDS);
    writes(C, RUN);
}

TEST(an_owner_that_waits_for_a_slow_line_is_alive)
{
    own();
    bus_plan()->max_wait_us = 60 * SECONDS;
    device_plan(2)->timeout_us = 30 * SECONDS;
    asks(D, "02 03 00 02 00 01");
    sends("02 03 00 02 00 01 crc");
    for (int i = 0; i < 5; i++) { /* it gives up each time, and connects anew */
        asks(A, READ);
        wait_for(3 * SECONDS);
        leaves(A);
        wait_for(1 * SECONDS);
    }
    assert_int_equal(rank(), 1);
    assert_int_equal(counted(FAULT_OWNER_LOST), 0);
}

TEST(a_gateway_that_was_held_up_looks_for_requests_first)
{
    own();
    shows_life(A);
    rig.now += 10 * SECONDS;
    sends_nothing(1 * MS);
    shows_life(A);
    assert_int_equal(counted(FAULT_OWNER_LOST), 0);
}

TEST(the_stop_is_tried_through_a_lost_port_a_silent_device_and_a_reload)
{
    own();
    shows_life(A);
    port_goes(PORT_DOWN);
    wait_for(20 * SECONDS);
    reconfigure();
    is_refused(C);
    port_goes(PORT_UP);
    wait_for(60 * SECONDS);
    skip_frames();
    struct model *drive = add_model(1);
    wait_for(20 * SECONDS);
    reported(FAULT_FALLBACK_OVER, "acknowledged");
    unsigned writes = drive->writes;
    wait_for(20 * SECONDS);
    assert_true(writes > 0 && drive->writes == writes);
}

TEST(busy_is_no_refusal_but_a_bad_address_is)
{
    own();
    shows_life(A);
    sends(STOP " crc");
    replies("01 86 06 crc");
    sends(STOP " crc");
    replies("01 86 02 crc");
    reported(FAULT_FALLBACK_REFUSED, "exception 2");
    sends_nothing(10 * SECONDS);
    writes(C, RUN);
}

TEST(a_listed_clients_write_calls_the_stop_off_and_its_read_does_not)
{
    own();
    shows_life(A);
    sends(STOP " crc");
    replies("01 86 06 crc");
    shows_life(B);
    sends(STOP " crc");
    replies("01 86 06 crc");
    writes(B, RUN);
    reported(FAULT_FALLBACK_OVER, "a listed client has written");
    sends_nothing(1 * SECONDS);
}

TEST(a_stop_of_one_bit_keeps_the_others_and_a_command_keeps_its_order)
{
    own()->on_lost_count = 2;
    on_lost[0] = hex_write("06 02 AB 00 00");
    on_lost[1] = (struct partial_write){FUNCTION_WRITE_REGISTER,
                                        {{TABLE_HOLDING, 682, 1}, {0, 0}, {0x00, 0x01}}};
    shows_life(A);
    sends("01 03 02 AA 00 01 crc");
    replies("01 03 02 80 17 crc");
    sends("01 06 02 AB 00 00 crc");
    replies("01 06 02 AB 00 00 crc");
    sends("01 06 02 AA 80 16 crc");
    replies("01 06 02 AA 80 16 crc");
    reported(FAULT_FALLBACK_OVER, "acknowledged");
}

TEST(a_reload_keeps_control_even_of_a_client_that_is_renamed)
{
    static const char *const renamed[] = {"B", "plc"};
    struct ownership_config *ownership = own();
    time_us answered_at = shows_life(A);
    reconfigure();
    is_refused(C);
    memcpy(rig.plan.clients[A].name, "plc", sizeof "plc");
    ownership->owners = renamed;
    reconfigure();
    is_refused(C);
    assert_time(sends(STOP " crc"), answered_at + OWNER_TIMEOUT_US);
    replies("01 86 06 crc");

    *ownership = (struct ownership_config){0};
    reconfigure();
    sends_nothing(5 * SECONDS);
    writes(C, RUN);
}

TEST(the_status_unit_shows_who_has_control)
{
    own();
    rig.plan.config.status_unit = 250;
    shows_life(B);
    asks(C, "FA 04 4E 20 00 03");
    receives_now(C, "FA 04 06 00 00 00 02 00 00");
    sends(STOP " crc");
    asks(C, "FA 04 4E 21 00 01");
    receives_now(C, "FA 04 02 FF FF");
}
