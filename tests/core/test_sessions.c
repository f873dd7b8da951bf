/* Masters that speak in frames. */
#include "tests/core/rig/rig.h"

#define TCP_READ "12 34 00 00 00 06 01 03 00 07 00 01"
#define TCP_ANSWER "12 34 00 00 00 05 01 03 02 00 07"

static void connect_tcp(void)
{
    add_model(1);
    connects(A, FRAMING_MBAP, MEDIUM_STREAM);
}

TEST(a_tcp_request_may_be_split_anywhere)
{
    connect_tcp();
    struct bytes request = hex(TCP_READ);
    for (size_t cut = 1; cut < request.length; cut++) {
        asks(A, bytes_text(bytes_of(request.data, cut)));
        sends_nothing(1 * SECONDS);
        asks(A, bytes_text(bytes_of(request.data + cut, request.length - cut)));
        sends_read(1, 7, 1);
        receives(A, TCP_ANSWER);
    }
}

TEST(dozens_in_one_segment_are_all_answered_in_order)
{
    connect_tcp();
    struct bytes segment = {0};
    for (unsigned i = 0; i < 40; i++)
        segment =
            hex(text("%s 00 %02X 00 00 00 06 01 03 00 %02X 00 01", bytes_text(segment), i, i));
    asks(A, bytes_text(segment));
    for (unsigned i = 0; i < 40; i++)
        receives(A, text("00 %02X 00 00 00 05 01 03 02 00 %02X", i, i));
}

TEST(a_request_to_another_bus_does_not_wait)
{
    connect_tcp();
    asks(A, "00 01 00 00 00 06 02 03 00 00 00 01  00 02 00 00 00 06 6F 03 00 00 00 01");
    rig.bus = METERS;
    sends_read(11, 0, 1);
    replies("0B 03 02 00 07 crc");
    receives_now(A, "00 02 00 00 00 05 6F 03 02 00 07");
    receives(A, "00 01 00 00 00 03 02 83 0B");
}

static void is_closed_for(const char *bytes, enum fault_kind kind, const char *words)
{
    connect_tcp();
    asks(A, bytes);
    assert_true(rig.masters[A].closed);
    reported(kind, words);
    receives_nothing(A, 1 * SECONDS);
    sends_nothing(0);
    leaves(A);
}

TEST(what_is_not_modbus_tcp_is_closed_with_the_likely_cause)
{
    is_closed_for("08 04 00 00 00 01 31 53", FAULT_RTU_ON_TCP, "protocol = rtu-over-tcp");
    is_closed_for("01 03 00 00 00 02 C4 0B", FAULT_RTU_ON_TCP, "protocol = rtu-over-tcp");
    is_closed_for("00 01 00 00 00 00 01 03", FAULT_NOT_MODBUS_TCP, "length");
    is_closed_for("00 01 00 00 00 01 01 03", FAULT_NOT_MODBUS_TCP, "length");
    is_closed_for("00 01 00 00 10 00 01 03", FAULT_NOT_MODBUS_TCP, "length");
    is_closed_for("'GET / HTTP/1.1\r\n'", FAULT_NOT_MODBUS_TCP, "protocol");
}

TEST(what_came_before_the_nonsense_is_answered_first)
{
    connect_tcp();
    asks(A, TCP_READ " FF*8");
    assert_false(rig.masters[A].closed);
    receives(A, TCP_ANSWER);
    assert_true(rig.masters[A].closed);
}

TEST(an_unfinished_frame_times_out_however_it_trickles)
{
    connect_tcp();
    wait_for(3600 * SECONDS);
    asks(A, "00 01 00 00 00 06");
    wait_for(SESSION_FRAME_TIMEOUT_US - 1);
    asks(A, "01");
    assert_false(rig.masters[A].closed);
    wait_for(1);
    assert_true(rig.masters[A].closed);
    reported(FAULT_UNFINISHED, "unfinished");
}

TEST(a_master_that_resends_for_minutes_has_nothing_run_after_max_wait)
{
    connect_tcp();
    rig.models.at[1].delay_us = 400 * MS;
    for (int i = 0; i < 1200; i++) {
        if (session_room(rig.masters[A].session) >= 12)
            asks(A, "00 01 00 00 00 06 01 06 00 00 00 01");
        wait_for(100 * MS);
        assert_between(rig.gateway->buses[DRIVES]->queue.length, 0, MASTER_WINDOW);
    }
    wait_for(2 * SECONDS);
    skip_frames();
    sends_nothing(60 * SECONDS);
}

TEST(a_write_runs_though_its_master_closes_and_a_read_is_dropped)
{
    connect_tcp();
    reads(B, 1, 0, 1);
    asks(A, TCP_READ " 00 01 00 00 00 06 01 06 00 00 00 01");
    leaves(A);
    sends_read(1, 0, 1);
    sends("01 06 00 00 00 01 crc");
    sends_nothing(5 * SECONDS);
}

TEST(a_half_closed_master_gets_its_answer)
{
    connect_tcp();
    asks(A, TCP_READ);
    session_end_input(rig.masters[A].session);
    rig_step_master(&rig.masters[A]);
    assert_false(rig.masters[A].closed);
    receives(A, TCP_ANSWER);
    assert_true(rig.masters[A].closed);
}

TEST(a_master_that_takes_no_answers_is_no_longer_read_from)
{
    connect_tcp();
    rig.masters[A].deaf = true;
    unsigned asked = 0;
    for (; session_room(rig.masters[A].session) >= 12; asked++) {
        assert_true(asked < 100);
        asks(A, TCP_READ);
    }
    reads(B, 1, 0, 1);
    receives_registers(B, 1, 0, 1);
    rig.masters[A].deaf = false;
    rig_step_master(&rig.masters[A]);
    while (asked-- > 0)
        receives(A, TCP_ANSWER);
}

TEST(on_failure_silence_hides_only_the_gateways_own_failures)
{
    rig.plan.listeners[A].silent_failure = true;
    connect_tcp();
    rig.models.at[1].missing = (struct span){TABLE_HOLDING, 7, 1};
    asks(A, "00 01 00 00 00 06 02 03 00 00 00 01  00 02 00 00 00 06 63 03 00 00 00 01");
    receives_nothing(A, 5 * SECONDS);
    asks(A, TCP_READ);
    receives(A, "12 34 00 00 00 03 01 83 02");
}

TEST(a_broadcast_is_acknowledged_only_with_broadcast_reply)
{
    allow_broadcast();
    rig.plan.listeners[B].broadcast_reply = true;
    connect_tcp();
    connects(B, FRAMING_MBAP, MEDIUM_STREAM);
    asks(A, "00 01 00 00 00 09 00 10 00 05 00 01 02 00 01");
    asks(B, "00 01 00 00 00 09 00 10 00 05 00 01 02 00 02");
    sends("00 10 00 05 00 01 02 00 01 crc");
    sends("00 10 00 05 00 01 02 00 02 crc");
    assert_time(receives(B, "00 01 00 00 00 06 00 10 00 05 00 01"), rig.sent_at);
    receives_nothing(A, 5 * SECONDS);
}

TEST(a_bad_datagram_spoils_nothing_but_itself)
{
    add_model(1);
    connects(A, FRAMING_MBAP, MEDIUM_DATAGRAM);
    asks(A, "00 01 00 00 00 06 01 06 00");
    asks(A, "FF*20");
    asks(A, TCP_READ);
    sends_read(1, 7, 1);
    receives(A, TCP_ANSWER);
    assert_false(rig.masters[A].closed);
}

TEST(a_serial_master_is_answered_after_t35)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 60 * SECONDS, false});
    add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    asks(A, "01 03 00 07 00 01 crc");
    receives(A, "01 03 02 00 07 crc");
    wait_for(100 * MS);
    asks(A, "01 03 00 07 00 01 crc");
    time_us asked_at = rig.now;
    assert_time(receives(A, "01 03 02 00 07 crc"), asked_at + GAP_US);
}

TEST(a_serial_master_hears_nothing_for_other_slaves_or_their_replies)
{
    add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    asks(A, "40 03 00 00 00 04 crc");
    wait_for(10 * MS);
    asks(A, "40 03 08 01 06 00 10 00 2A 09 D0 crc"); /* its data is a write to unit 1 */
    wait_for(10 * MS);
    asks(A, "01 06 00 10 00 2A 09 D1");
    receives_nothing(A, 2 * SECONDS);
    sends_nothing(0);
    asks(A, "01 03 00 07 00 01 crc");
    receives(A, "01 03 02 00 07 crc");
}

TEST(a_serial_master_gets_no_answer_after_reply_deadline)
{
    rig.plan.listeners[A].reply_deadline_us = 100 * MS;
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    for (time_us late_us = 0; late_us <= 1; late_us++) {
        asks(A, "01 03 00 07 00 01 crc");
        wait_until(sends_read(1, 7, 1) + 100 * MS + late_us);
        hears("01 03 02 00 07 crc");
        if (late_us == 0)
            receives_now(A, "01 03 02 00 07 crc");
        receives_nothing(A, 1 * SECONDS);
    }
    reported(FAULT_MASTER_GAVE_UP, "reply_deadline");
}

TEST(a_serial_master_that_has_moved_on_gets_no_answer)
{
    add_model(1)->delay_us = 200 * MS;
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    asks(A, "01 03 00 01 00 01 crc");
    wait_for(100 * MS);
    asks(A, "01 03 00 02 00 01 crc");
    receives(A, "01 03 02 00 02 crc");

    wait_for(100 * MS);
    asks(A, "01 03 00 03 00 01 crc");
    wait_for(100 * MS);
    asks(A, "40 03 00 00 00 01 crc");
    receives_nothing(A, 2 * SECONDS);
    reported(FAULT_MASTER_GAVE_UP, "moved on");
}

TEST(no_answer_talks_over_a_request_that_is_coming_in)
{
    add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    asks(A, "01 03 00 01 00 01 crc");
    wait_for(10 * MS);
    asks(A, "01 03 00");
    receives_nothing(A, 16 * MS);
    asks(A, "02 00 02 65 CB");
    receives(A, "01 03 04 00 02 00 03 crc");
}

TEST(a_serial_masters_broadcast_is_never_answered)
{
    allow_broadcast();
    rig.plan.listeners[A].broadcast_reply = true;
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    asks(A, "00 06 00 01 00 02 crc");
    sends("00 06 00 01 00 02 crc");
    receives_nothing(A, 2 * SECONDS);
}

TEST(the_echo_of_an_acknowledgement_is_no_new_write_but_a_repeat_is)
{
    rig.plan.listeners[A].wire.echo = true;
    struct model *device = add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    for (unsigned writes = 1; writes <= 2; writes++) {
        asks(A, "01 06 00 10 00 2A 09 D0");
        receives(A, "01 06 00 10 00 2A 09 D0");
        asks(A, "01 06 00 10 00 2A 09 D0");
        receives_nothing(A, 100 * MS);
        assert_int_equal(device->writes, writes);
    }
}

TEST(an_echo_on_a_masters_line_names_the_setting)
{
    add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    asks(A, "01 03 00 07 00 01 crc");
    receives(A, "01 03 02 00 07 crc");
    asks(A, "01 03 02 00 07 crc");
    receives_nothing(A, 2 * SECONDS);
    reported(FAULT_MASTER_ECHO, "echo = yes");
}

TEST(a_serial_master_that_floods_writes_fills_its_window_and_no_more)
{
    struct model *device = add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_SERIAL);
    for (unsigned i = 0; i < 2 * MASTER_WINDOW; i++)
        asks(A, text("01 06 00 00 00 %02X crc", i));
    receives_nothing(A, 5 * SECONDS);
    assert_int_equal(device->writes, MASTER_WINDOW);
    assert_int_equal(counted(FAULT_MASTER_OVERRUN), MASTER_WINDOW);
}

TEST(an_ascii_master_may_type_slowly)
{
    add_model(0x11);
    connects(A, FRAMING_ASCII, MEDIUM_SERIAL);
    asks(A, "':1103006B'");
    wait_for(900 * MS);
    asks(A, "'000180\r\n'");
    sends_read(0x11, 0x6B, 1);
    receives(A, "':110302006B7F\r\n'");
}

TEST(rtu_over_tcp_answers_a_batch_in_order_and_for_any_unit)
{
    add_model(1);
    connects(A, FRAMING_RTU, MEDIUM_STREAM);
    asks(A, "01 03 00 01 00 01 crc 40 03 00 00 00 01 crc 01 03");
    wait_for(10 * MS);
    asks(A, "00 02 00 02 65 CB");
    receives(A, "01 03 02 00 01 crc");
    receives(A, "40 83 0A crc");
    receives(A, "01 03 04 00 02 00 03 crc");
}

TEST(a_later_rtu_over_tcp_request_supersedes_but_a_write_still_runs)
{
    add_model(1)->delay_us = 200 * MS;
    connects(A, FRAMING_RTU, MEDIUM_STREAM);
    asks(A, "01 03 00 01 00 01 crc");
    wait_for(60 * MS);
    asks(A, "01 06 00 01 00 01 crc");
    wait_for(60 * MS);
    asks(A, "01 03 00 02 00 01 crc");
    receives(A, "01 03 02 00 02 crc");
    receives_nothing(A, 2 * SECONDS);
    assert_int_equal(rig.models.at[1].writes, 1);
}

TEST(a_half_closed_rtu_master_is_closed_though_a_superseded_request_still_runs)
{
    connects(A, FRAMING_RTU, MEDIUM_STREAM);
    asks(A, "01 06 00 01 00 01 crc");
    wait_for(60 * MS);
    asks(A, "40 03 00 00 00 01 crc");
    receives_now(A, "40 83 0A crc");
    session_end_input(rig.masters[A].session);
    rig_step_master(&rig.masters[A]);
    wait_for(10 * SECONDS);
    assert_true(rig.masters[A].closed);
}
