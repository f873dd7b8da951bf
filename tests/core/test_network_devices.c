/* Devices that are reached over a network. */
#include "tests/core/rig/network.h"

static void read_works(uint8_t unit)
{
    reads(A, unit, 9, 1);
    replies(mbap(sends_tcp(text("%02X 03 00 09 00 01", unit)), text("%02X 03 02 00 09", unit)));
    receives_registers(A, unit, 9, 1);
}

TEST(all_units_share_the_connection_one_at_a_time)
{
    use_tcp();
    reads(A, 1, 0, 1);
    reads(B, 2, 0, 1);
    unsigned first = sends_tcp("01 03 00 00 00 01");
    sends_nothing(100 * MS);
    hears(mbap(first, "01 03 02 00 01"));
    receives_now(A, "01 03 02 00 01");
    time_us heard_at = rig.now;
    unsigned second = sends_tcp("02 03 00 00 00 01");
    assert_time(rig.sent_at, heard_at);
    assert_int_not_equal(first, second);
}

TEST(connect_delay_lies_outside_the_timeout)
{
    use_tcp();
    bus_plan()->connect_delay_us = 1500 * MS;
    rig.port_absent = true;
    asks(A, "01 06 00 00 00 01");
    wait_for(100 * MS);
    port_goes(PORT_UP);
    sends_tcp("01 06 00 00 00 01");
    assert_time(rig.sent_at, RIG_START_US + 1600 * MS);
    assert_time(receives(A, "01 86 0B"), rig.sent_at + TIMEOUT_US);
}

TEST(after_a_reconnection_a_read_is_repeated_unseen_and_a_write_never)
{
    use_tcp();
    reads(A, 1, 0, 1);
    sends_tcp("01 03 00 00 00 01");
    port_goes(PORT_OPENING);
    wait_for(20 * MS);
    port_goes(PORT_UP);
    replies(mbap(sends_tcp("01 03 00 00 00 01"), "01 03 02 00 07"));
    receives_now(A, "01 03 02 00 07");

    asks(A, "01 06 00 00 00 01");
    sends_tcp("01 06 00 00 00 01");
    port_goes(PORT_OPENING);
    receives_now(A, "01 86 0B");
    port_goes(PORT_UP);
    sends_nothing(10 * SECONDS);
}

TEST(a_connection_that_never_answers_is_made_anew)
{
    use_tcp();
    polls(A, "01 03 00 00 00 01", 100 * MS);
    wait_for(10 * SECONDS);
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
}

/* Loses a read, and returns its ID and that of the probe before the next. */
static unsigned lose_and_probe(unsigned *probe)
{
    use_tcp();
    device_plan(1)->retries = 0;
    reads(A, 1, 1, 1);
    unsigned stale = sends_tcp("01 03 00 01 00 01");
    receives(A, "01 83 0B");
    reads(A, 1, 2, 1);
    *probe = sends_tcp("01 03 00 01 00 02");
    wait_for(150 * MS);
    return stale;
}

TEST(a_late_reply_that_a_converter_has_relabelled_reaches_nobody)
{
    unsigned probe;
    lose_and_probe(&probe);
    hears(mbap(probe, "01 03 02 00 01"));
    receives_nothing(A, 10 * MS);
    hears(mbap(probe, "01 03 04 00 02 00 03"));
    replies(mbap(sends_tcp("01 03 00 02 00 01"), "01 03 02 00 02"));
    receives_now(A, "01 03 02 00 02");
    reported(FAULT_LATE_REPLY, "650 ms");
}

TEST(once_a_late_reply_has_kept_its_id_there_are_no_more_probes)
{
    unsigned probe;
    hears(mbap(lose_and_probe(&probe), "01 03 02 00 01"));
    hears(mbap(probe, "01 03 04 00 02 00 03"));
    unsigned stale = sends_tcp("01 03 00 02 00 01");
    receives(A, "01 83 0B");
    reads(A, 1, 3, 1);
    unsigned fresh = sends_tcp("01 03 00 03 00 01");
    replies(mbap(stale, "01 03 02 00 02"));
    receives_nothing(A, 100 * MS);
    hears(mbap(fresh, "01 03 02 00 03"));
    receives_now(A, "01 03 02 00 03");
}

TEST(resync_off_trusts_the_id_from_the_start)
{
    use_tcp();
    device_plan(1)->retries = 0;
    device_plan(1)->resync = RESYNC_OFF;
    reads(A, 1, 1, 1);
    sends_tcp("01 03 00 01 00 01");
    receives(A, "01 83 0B");
    read_works(1);
}

TEST(a_wrong_transaction_id_needs_its_switch)
{
    use_tcp();
    device_plan(1)->retries = 0;
    device_plan(2)->any_transaction_id = true;
    reads(A, 1, 0, 1);
    unsigned id = sends_tcp("01 03 00 00 00 01");
    replies(mbap(0, "01 03 02 00 01"));
    replies(mbap(id >> 8 | (id & 0xFF) << 8, "01 03 02 00 01"));
    receives(A, "01 83 0B");
    reported(FAULT_WRONG_TRANSACTION, "any_transaction_id = yes");

    reads(A, 2, 0, 1);
    sends_tcp("02 03 00 00 00 01");
    replies(mbap(0, "02 03 02 00 01"));
    receives_now(A, "02 03 02 00 01");
}

TEST(a_wrong_unit_needs_its_switch)
{
    use_tcp();
    device_plan(1)->retries = 0;
    device_plan(2)->any_reply_address = true;
    reads(A, 1, 0, 1);
    replies(mbap(sends_tcp("01 03 00 00 00 01"), "FF 03 02 00 01"));
    receives(A, "01 83 0B");
    reported(FAULT_WRONG_ADDRESS, "any_reply_address = yes");

    reads(A, 2, 0, 1);
    replies(mbap(sends_tcp("02 03 00 00 00 01"), "FF 03 02 00 01"));
    receives_now(A, "02 03 02 00 01");
}

TEST(an_exception_is_whole_at_nine_bytes_whatever_its_length_says)
{
    use_tcp();
    reads(A, 1, 0, 1);
    unsigned id = sends_tcp("01 03 00 00 00 01");
    replies(text("%02X %02X 00 00 00 06 01 83 02", id >> 8, id & 0xFF));
    receives_now(A, "01 83 02");
    read_works(1);
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
}

TEST(any_other_wrong_length_fails_the_request_and_reconnects)
{
    use_tcp();
    for (unsigned length = 4; length <= 6; length += 2) {
        reads(A, 1, 0, 1);
        unsigned id = sends_tcp("01 03 00 00 00 01");
        replies(text("%02X %02X 00 00 00 %02X 01 03 02 00 07", id >> 8, id & 0xFF, length));
        receives(A, "01 83 0B");
        read_works(2);
        wait_for(11 * SECONDS);
    }
    assert_int_equal(rig.ports[DRIVES].reopens, 2);
    reported(FAULT_WRONG_LENGTH, "MBAP length");
}

TEST(a_greeting_is_dropped_before_or_after_the_first_request)
{
    use_tcp();
    hears("'Welcome to the converter\r\n'");
    read_works(1);

    port_goes(PORT_OPENING);
    port_goes(PORT_UP);
    reads(A, 1, 0, 1);
    unsigned id = sends_tcp("01 03 00 00 00 01");
    hears("9C A5 25 0B 17 42");
    replies(mbap(id, "01 03 02 00 07"));
    receives_now(A, "01 03 02 00 07");
}

TEST(a_reply_may_come_a_byte_at_a_time)
{
    use_tcp();
    reads(A, 1, 0, 1);
    struct bytes reply = hex(mbap(sends_tcp("01 03 00 00 00 01"), "01 03 02 00 07"));
    for (size_t i = 0; i < reply.length; i++) {
        receives_nothing(A, 40 * MS);
        hears(text("%02X", reply.data[i]));
    }
    receives_now(A, "01 03 02 00 07");
}

TEST(units_0_and_255_are_ordinary_addresses)
{
    use_tcp();
    map_unit(0, DRIVES, 0);
    map_unit(255, DRIVES, 255);
    read_works(0);
    read_works(255);
    asks(A, "00 06 00 00 00 01");
    sends_tcp("00 06 00 00 00 01");
    receives(A, "00 86 0B");
}

TEST(transaction_ids_wrap)
{
    use_tcp();
    for (unsigned i = 0; i < 0x10010; i++) {
        asks(A, "01 07");
        hears(mbap(sends_tcp("01 07"), "01 07 00"));
        receives_now(A, "01 07 00");
    }
    nothing_reported();
}

TEST(over_udp_a_lost_read_is_repeated_and_a_doubled_reply_dropped)
{
    use_network(FRAMING_MBAP, MEDIUM_DATAGRAM);
    reads(A, 1, 1, 1);
    sends_tcp("01 03 00 01 00 01");
    unsigned retry = sends_tcp("01 03 00 01 00 01");
    replies(mbap(retry, "01 03 02 00 01"));
    receives_now(A, "01 03 02 00 01");

    reads(A, 1, 2, 1);
    replies(mbap(sends_tcp("01 03 00 01 00 02"), "01 03 04 00 01 00 02"));
    unsigned id = sends_tcp("01 03 00 02 00 01");
    replies(mbap(retry, "01 03 02 00 01"));
    replies(mbap(id, "01 03 02 00 02"));
    receives_now(A, "01 03 02 00 02");
}

TEST(a_cut_datagram_is_not_completed_by_the_next)
{
    use_network(FRAMING_MBAP, MEDIUM_DATAGRAM);
    reads(A, 1, 0, 1);
    unsigned id = sends_tcp("01 03 00 00 00 01");
    replies(text("%02X %02X 00 00 00 05 01 03 02", id >> 8, id & 0xFF));
    replies(mbap(id, "01 03 02 AB CD"));
    struct bytes answer = receives_any(A).bytes;
    assert_bytes(answer, answer.length == 3 ? "01 83 0B" : "01 03 02 AB CD");
}

TEST(rtu_over_tcp_keeps_the_crc_and_the_guard_against_late_replies)
{
    use_network(FRAMING_RTU, MEDIUM_STREAM);
    device_plan(1)->retries = 0;
    hears("'REG:0042'");
    passes("01 03 00 02 00 02 65 CB", "01 03 04 00 1E 00 0F DA 31");
    reads(A, 1, 2, 2);
    sends_read(1, 2, 2);
    receives(A, "01 83 0B");
    reads(A, 1, 8, 2);
    sends_read(1, 8, 1);
}
