/* The log names the true cause, and the advice mends it. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"

/* Asks twice, and gives the same reply to every try. */
static void always_replies(const char *request, const char *reply)
{
    struct frames *sent = &rig.ports[DRIVES].sent;
    bool is_tcp = bus_plan()->wire.framing == FRAMING_MBAP;
    struct bytes asked = hex(request), given = hex(reply);
    for (int i = 0; i < 2; i++) {
        asks(A, bytes_text(asked));
        while (rig.masters[A].answers.checked == rig.masters[A].answers.count) {
            if (sent->checked == sent->count) {
                assert_true(rig_advance(rig.now + 60 * SECONDS));
                continue;
            }
            struct bytes frame = sent->ring[sent->checked % COUNT_OF(sent->ring)].bytes;
            sends(bytes_text(frame));
            if (is_tcp)
                replies(text("%02X %02X %s", frame.data[0], frame.data[1], bytes_text(given)));
            else if (frame.data[1] == asked.data[1])
                replies(bytes_text(given));
            else /* a probe */
                replies(text("%02X %02X 01 crc", frame.data[0], frame.data[1] | 0x80));
        }
        receives_any(A);
    }
}

static void mended(const char *request, const char *reply)
{
    wait_for(15 * SECONDS);
    reconfigure();
    passes(request, reply);
    advises("");
}

TEST(a_sound_site_and_a_lost_frame_draw_none)
{
    add_model(1);
    polls(A, "01 03 00 00 00 02", 0);
    polls(B, "01 06 00 00 00 02", 2 * SECONDS);
    wait_for(10 * SECONDS);
    for (int i = 0; i < 20; i++) {
        rig.models.at[1].present = false;
        wait_for(20 * MS);
        rig.models.at[1].present = true;
        wait_for(3 * SECONDS);
        advises("");
    }
    assert_int_equal(counted(FAULT_LATE_REPLY), 0);
    reported(FAULT_LOST_FRAME, "lost frame");
}

TEST(a_first_frame_that_is_lost_is_not_called_late)
{
    reads(A, 1, 0, 1);
    sends_read(1, 0, 1);
    sends_read(1, 0, 1);
    replies("01 03 02 00 00 crc");
    reported(FAULT_LOST_FRAME, "answered in 5 ms");
    assert_int_equal(counted(FAULT_LATE_REPLY), 0);
}

TEST(timeout)
{
    add_model(1)->delay_us = 650 * MS;
    polls(A, "01 03 00 00 00 02", 100 * MS);
    wait_for(10 * SECONDS);
    advises("1: timeout = learnt");
    device_plan(1)->timeout_kind = TIMEOUT_LEARNT;
    reconfigure();
    advises("");
}

TEST(gap_is_found_by_trying_and_withdrawn_when_it_is_no_longer_needed)
{
    add_model(1)->needs_gap_us = 70 * MS;
    polls(A, "01 03 00 00 00 02", 0);
    wait_for(10 * SECONDS);
    advises("1: gap = 100ms");
    reported(FAULT_NEEDS_PAUSE, "gap = 100ms");
    rig.masters[A].polls_failed = 0;
    wait_for(600 * SECONDS);
    assert_int_equal(rig.masters[A].polls_failed, 0);

    rig.models.at[1].needs_gap_us = 0;
    wait_for(600 * SECONDS);
    advises("");
}

TEST(pause_after_timeout)
{
    add_model(1)->deaf_us = 500 * MS;
    for (uint8_t address = 1; address <= 31; address++)
        device_plan(address)->timeout_us = 200 * MS;
    for (uint8_t absent = 2; absent < 12; absent++) {
        for (int i = 0; i < 3; i++) {
            reads(A, i == 0 ? absent : 1, 0, 1);
            receives_any(A);
        }
    }
    advises("bus: pause_after_timeout = 400ms");
}

TEST(connect_delay)
{
    for (int i = 0; i < 2; i++) {
        port_goes(PORT_UP);
        advises("");
        reads(A, 1, 0, 1);
        wait_for(300 * MS);
        add_model(1);
        receives_registers(A, 1, 0, 1);
        rig.models.at[1].present = false;
        wait_for(15 * SECONDS);
    }
    advises("bus: connect_delay = 600ms");
}

TEST(connect_delay_though_the_read_that_it_misses_always_comes_first)
{
    add_model(1);
    reads(A, 1, 8, 2);
    receives_registers(A, 1, 8, 2);
    for (unsigned i = 0; i < 2; i++) {
        rig.models.at[1].present = false;
        wait_for(15 * SECONDS);
        port_goes(PORT_UP);
        reads(A, 1, 0, 1);
        receives(A, "01 83 0B");
        reads(A, 1, 8, 2);
        wait_for(300 * MS);
        rig.models.at[1].present = true;
        receives_registers(A, 1, 8, 2);
    }
    advises("bus: connect_delay = 1600ms");
}

TEST(transaction_ids_work_at_once_though_one_of_them_is_still_owed)
{
    use_tcp();
    reads(A, 1, 0, 1);
    unsigned id = sends_tcp("01 03 00 00 00 01");
    receives(A, "01 83 0B");
    skip_frames();
    device_plan(1)->transaction_ids = (struct id_range){id, 1};
    reconfigure();
    reads(A, 1, 4, 1);
    hears(mbap(sends_tcp("01 03 00 03 00 02"), "01 03 04 00 03 00 04")); /* a probe */
    hears(mbap(sends_tcp("01 03 00 04 00 01"), "01 03 02 00 04"));
    receives_registers(A, 1, 4, 1);
}

TEST(echo)
{
    reads(A, 1, 0, 1);
    sends_read(1, 0, 1);
    hears("01 03 00 00 00 01 crc");
    replies("01 03 02 00 01 crc");
    advises("bus: echo = yes");
    bus_plan()->wire.echo = true;
    reconfigure();
    advises("");
    receives_any(A);
    for (int i = 0; i < 3; i++)
        passes("01 03 00 00 00 01 crc", "01 03 02 00 01 crc");
    advises("bus: echo = no");
}

static void needs_rule(const char *request, const char *reply, struct length_rule rule,
                       const char *value)
{
    always_replies(request, text("%s crc", reply));
    reported(FAULT_WRONG_SHAPE, text("reply_length = %s", value));
    assert_int_equal(counted(FAULT_ECHO) + counted(FAULT_DAMAGED) + counted(FAULT_FOREIGN), 0);
    advises(text("1: reply_length = %s", value));
    device_plan(1)->length_rules[device_plan(1)->length_rule_count++] = rule;
    mended(text("%s crc", request), text("%s crc", reply));
}

TEST(reply_length_for_a_write_that_repeats_its_data)
{
    needs_rule("01 10 00 01 00 01 02 00 07", "01 10 00 01 00 01 02 00 07",
               (struct length_rule){16, 6, 5}, "16 6 + byte 5");
}

TEST(reply_length_for_a_write_that_omits_its_address)
{
    needs_rule("01 06 00 01 00 07", "01 06 00 07", (struct length_rule){6, 3, 0}, "6 3");
}

TEST(reply_length_for_a_count_of_two_bytes)
{
    device_plan(1)->probe = PROBE_LOOPBACK;
    needs_rule("01 03 00 01 00 01", "01 03 00 02 12 34", (struct length_rule){3, 3, 2},
               "3 3 + byte 2");
}

TEST(reply_address)
{
    always_replies("01 06 00 01 00 07", "55 06 00 01 00 07 crc");
    advises("1: reply_address = 85");
}

TEST(any_reply_address_where_it_varies)
{
    always_replies("01 06 00 01 00 28", "28 06 00 01 00 28 crc");
    always_replies("01 06 00 01 00 29", "29 06 00 01 00 29 crc");
    advises("1: any_reply_address = yes");
}

TEST(crc_order)
{
    always_replies("01 03 00 00 00 01", "01 03 02 6D 60 FC 94");
    reported(FAULT_WRONG_CRC_ORDER, "crc_order = high-first");
    assert_int_equal(counted(FAULT_DAMAGED), 0);
    advises("1: crc_order = high-first");
}

TEST(any_byte_count_and_its_withdrawal)
{
    always_replies("01 03 00 00 00 01", "01 03 0C 11*12 crc");
    advises("1: any_byte_count = yes");
    mended("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
}

TEST(any_acknowledgement)
{
    always_replies("01 06 00 01 00 07", "01 06 00 00 00 00 crc");
    advises("1: any_acknowledgement = yes");
    wait_for(3600 * SECONDS);
    advises("");
}

TEST(any_length)
{
    use_tcp();
    always_replies("01 03 00 00 00 02", "00 00 00 06 01 03 04 00*4");
    advises("1: any_length = yes");
    device_plan(1)->any_length = true;
    reconfigure();
    wait_for(15 * SECONDS);
    reads(A, 1, 0, 2);
    unsigned id = sends_tcp("01 03 00 00 00 02");
    replies(text("%02X %02X 00 00 00 06 01 03 04 00 00 00 01", id >> 8, id & 0xFF));
    receives_registers(A, 1, 0, 2);
}

TEST(write_function_unless_single_writes_are_all_that_works)
{
    passes("01 06 00 01 00 07 crc", "01 86 01 crc");
    advises("1: write_function = 16");
    passes("01 10 00 01 00 01 02 00 07 crc", "01 90 01 crc");
    advises("");
    passes("02 06 00 01 00 07 crc", "02 06 00 01 00 07 crc");
    passes("02 05 00 01 FF 00 crc", "02 85 01 crc");
    advises("");
}

TEST(transaction_ids_keep_to_their_range)
{
    use_tcp();
    device_plan(1)->transaction_ids = (struct id_range){1, 255};
    for (unsigned i = 0; i < 600; i++) {
        asks(A, "01 07");
        unsigned id = sends_tcp("01 07");
        assert_between(id, 1, 255);
        hears(mbap(id, "01 07 00"));
        receives_now(A, "01 07 00");
    }
}

TEST(replies_that_are_always_damaged_suggest_a_duplicate_address)
{
    always_replies("01 03 00 00 00 01", "01 03 02 6D 61 94 FC");
    reported(FAULT_ALWAYS_DAMAGED, "duplicate address");
    assert_int_equal(counted(FAULT_LATE_REPLY), 0);
}

TEST(only_junk_suggests_the_wiring_or_the_rate)
{
    always_replies("01 03 00 00 00 01", "FE F8 FF FC F9 FF");
    reported(FAULT_TIMEOUT, "swap A and B");
}

TEST(a_write_to_unit_0_suggests_broadcast)
{
    asks(A, "00 06 00 00 00 01");
    reported(FAULT_UNMAPPED, "broadcast = yes");
}
