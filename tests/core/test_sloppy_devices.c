/* Devices and masters that bend the protocol must not cause a wrong value, or a write that nobody
 * sent; and their good replies must get through. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"

TEST(a_crc_left_on_a_request_does_not_run_into_the_next)
{
    use_tcp();
    asks(A, "01 03 00 02 00 01 25 CA");
    reads(B, 1, 7, 1);
    replies(mbap(sends_tcp("01 03 00 02 00 01 25 CA"), "01 03 02 00 02"));
    receives_now(A, "01 03 02 00 02");
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
    sends_tcp("01 03 00 07 00 01");
    reported(FAULT_ODD_LENGTH, "asked by A");
}

TEST(nor_does_the_next_complete_a_write_that_was_cut_short)
{
    use_tcp();
    asks(A, "01 06 00 10 00");
    reads(B, 1, 7, 1);
    sends_tcp("01 06 00 10 00");
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
    sends_tcp("01 03 00 07 00 01");
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
}

TEST(on_a_serial_line_the_device_is_given_time_to_drop_the_rest)
{
    asks(A, "01 03 00 02 00 01 25 CA");
    reads(B, 1, 7, 1);
    sends("01 03 00 02 00 01 25 CA crc");
    replies("01 03 02 00 02 crc");
    time_us heard_at = rig.now;
    assert_time(sends_read(1, 7, 1), heard_at + SLAVE_PATIENCE_US);
}

TEST(unless_its_reply_shows_that_it_took_the_whole_frame)
{
    passes("01 03 00 02 00 01 00 00 crc", "01 83 03 crc");
    time_us heard_at = rig.now;
    reads(B, 1, 7, 1);
    assert_time(sends_read(1, 7, 1), heard_at + GAP_US);
}

TEST(a_short_request_that_the_device_understands_is_left_in_peace)
{
    use_tcp();
    asks(A, "01 03 01 01");
    replies(mbap(sends_tcp("01 03 01 01"), "01 03 01 07"));
    receives_now(A, "01 03 01 07");
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
    nothing_reported();
}

TEST(a_request_with_another_inside_it_is_refused)
{
    use_tcp();
    asks(A, "01 03 00 02 00 01 | 00 02 00 00 00 06 01 06 00 07 00 01");
    receives_now(A, "01 83 03");
    sends_nothing(1 * SECONDS);
    reported(FAULT_ODD_LENGTH, "refused");
}

TEST(the_data_of_a_function_that_the_device_lacks_does_not_run_into_the_next)
{
    use_tcp();
    asks(A, "01 41 25 CA");
    replies(mbap(sends_tcp("01 41 25 CA"), "01 41 00"));
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
    asks(A, "01 42 25 CA");
    replies(mbap(sends_tcp("01 42 25 CA"), "01 C2 01"));
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
}

TEST(the_data_that_follows_an_acknowledge_reaches_nobody_else)
{
    passes("01 03 00 00 00 01 crc", "01 83 05 crc");
    reads(B, 1, 7, 1);
    sends_nothing(150 * MS);
    replies("01 03 02 AA AA crc");
    sends_read(1, 7, 1);
    replies("01 03 02 00 07 crc");
    receives_registers(B, 1, 7, 1);
    nothing_reported();
}

TEST(nor_if_the_device_answers_other_requests_first)
{
    passes("01 03 00 00 00 01 crc", "01 83 05 crc");
    passes("01 03 00 00 00 02 crc", "01 03 04 00*4 crc");
    reads(B, 1, 7, 1);
    sends_nothing(1 * SECONDS);
    replies("01 03 02 AA AA crc");
    receives_nothing(B, 0);
    sends_read(1, 7, 1);
}

TEST(an_acknowledge_that_nothing_follows_holds_reads_for_three_timeouts)
{
    passes("01 03 00 00 00 01 crc", "01 83 05 crc");
    time_us heard_at = rig.now;
    add_model(1);
    reads(B, 1, 7, 1);
    assert_time(sends_read(1, 6, 2), heard_at + 3 * TIMEOUT_US);
    receives_registers(B, 1, 7, 1);
}

TEST(a_device_that_has_answered_twice_is_given_time_for_that)
{
    add_model(1)->repeats_after_us = 12 * MS;
    reads(A, 1, 0, 1);
    receives_registers(A, 1, 0, 1);
    wait_for(100 * MS);
    reported(FAULT_REPEAT, "duplicate address");
    for (unsigned first = 1; first < 50; first++) {
        reads(A, 1, first, 1);
        receives_registers(A, 1, first, 1);
    }
}

TEST(one_repeat_does_not_slow_a_device_for_ever)
{
    add_model(1)->repeats_after_us = 12 * MS;
    reads(A, 1, 0, 1);
    wait_for(100 * MS);
    rig.models.at[1].repeats_after_us = 0;
    polls(B, "01 03 00 00 00 01", 0);
    wait_for(100 * SECONDS);
    rig.masters[B].longest_wait_us = 0;
    wait_for(1 * SECONDS);
    assert_between(rig.masters[B].longest_wait_us, 1, 20 * MS);
}

TEST(a_tcp_device_that_sends_each_reply_twice_needs_no_mending)
{
    use_tcp();
    for (unsigned i = 0; i < 10; i++) {
        time_us asked_at = rig.now;
        reads(A, 1, i, 1);
        unsigned id = sends_tcp(text("01 03 00 %02X 00 01", i));
        assert_time(rig.sent_at, asked_at);
        replies(mbap(id, text("01 03 02 00 %02X", i)));
        hears(mbap(id, text("01 03 02 00 %02X", i)));
        receives_registers(A, 1, i, 1);
    }
    reported(FAULT_DUPLICATE, "nothing needs mending");
    assert_int_equal(counted(FAULT_WRONG_TRANSACTION), 0);
    advises("");
}

TEST(a_greeting_that_looks_like_a_reply_is_dropped)
{
    use_tcp();
    map_unit(0, DRIVES, 0);
    asks(A, "00 10 00 10 00 01 02 00 01");
    unsigned id = sends_tcp("00 10 00 10 00 01 02 00 01");
    hears("00 01 00 00 00 03 00 90 02");
    replies(mbap(id, "00 10 00 10 00 01"));
    receives_now(A, "00 10 00 10 00 01");
}

TEST(with_reply_address_one_devices_late_reply_is_not_anothers)
{
    for (uint8_t address = 5; address <= 6; address++) {
        device_plan(address)->has_reply_address = true;
        device_plan(address)->reply_address = 80 + address;
        device_plan(address)->retries = 0;
    }
    reads(A, 5, 0, 1);
    receives(A, "05 83 0B");
    skip_frames();
    reads(A, 6, 0, 1);
    sends_read(6, 0, 1);
    replies("55 03 02 55 55 crc");
    replies("56 03 02 66 66 crc");
    receives_now(A, "06 03 02 66 66");
}

TEST(what_was_written_is_not_cached_until_it_has_settled)
{
    device_plan(1)->settle_us = 500 * MS;
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 60 * SECONDS, false});
    add_cache((struct cache_range){{TABLE_HOLDING, 20, 10}, 60 * SECONDS, false});
    passes("01 06 00 05 00 07 crc", "01 06 00 05 00 07 crc");
    time_us written_at = rig.now;
    passes("01 03 00 05 00 01 crc", "01 03 02 00 00 crc");
    passes("01 03 00 14 00 01 crc", "01 03 02 00 14 crc");
    wait_until(written_at + 500 * MS);
    passes("01 03 00 05 00 01 crc", "01 03 02 00 07 crc");
    reads(A, 1, 5, 1);
    receives_now(A, "01 03 02 00 07");
    reads(A, 1, 20, 1);
    receives_now(A, "01 03 02 00 14");
}

TEST(a_far_gateways_word_that_its_slave_is_dead_counts_towards_offline)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 100, 10}, 60 * SECONDS, false});
    passes("01 03 00 64 00 01 crc", "01 03 02 00 01 crc");
    passes("01 03 00 00 00 01 crc", "01 03 02 00 01 crc");
    passes("01 03 00 00 00 01 crc", "01 83 0B crc");
    passes("01 03 00 00 00 01 crc", "01 83 0A crc");
    passes("01 03 00 00 00 01 crc", "01 83 0B crc");
    reported(FAULT_OFFLINE, "device 1");
    reads(A, 1, 100, 1);
    receives_now(A, "01 83 0B");
    wait_for(2 * SECONDS);
    passes("01 03 00 00 00 01 crc", "01 83 0B crc");
    assert_int_equal(counted(FAULT_ONLINE), 0);
}

TEST(a_write_of_a_32_bit_register_is_answered_at_its_own_length)
{
    passes("01 06 13 89 00 01 86 A0 crc", "01 06 13 89 00 01 86 A0 crc");
    passes("02 06 00 01 00 01 crc", "02 06 00 01 00 01 crc");
    nothing_reported();
}

TEST(one_devices_reply_does_not_make_the_bus_count_as_echoing)
{
    asks(A, "01 10 00 01 00 01 02 00 07");
    sends("01 10 00 01 00 01 02 00 07 crc");
    replies("01 10 00 01 00 01 02 00 07 crc");
    receives(A, "01 90 0B");
    add_model(2);
    for (int i = 0; i < 3; i++) {
        asks(A, "02 06 00 01 00 01");
        receives(A, "02 06 00 01 00 01");
    }
    assert_int_equal(counted(FAULT_ECHO), 0);
}

TEST(yet_an_echo_from_a_dead_bus_does_not_confirm_the_next_write)
{
    asks(A, "01 10 00 01 00 01 02 00 07");
    sends("01 10 00 01 00 01 02 00 07 crc");
    hears("01 10 00 01 00 01 02 00 07 crc");
    receives(A, "01 90 0B");
    asks(A, "02 06 00 01 00 01");
    sends_read(2, 1, 1);
    hears("02 03 00 01 00 01 crc");
    sends("02 06 00 01 00 01 crc");
    hears("02 06 00 01 00 01 crc");
    receives(A, "02 86 0B");
}

TEST(exceptions_of_three_bytes_and_long_diagnostics_pass_whole)
{
    passes("01 2B 0E 01 00 crc", "01 AB 0E 01 crc");
    passes("01 03 00 00 00 01 crc", "01 83 02 07 crc");
    asks(A, "01 08 00 15 00 03");
    sends("01 08 00 15 00 03 crc");
    replies("01 08 00 15 00 03 00 6C 11*108 crc");
    receives(A, "01 08 00 15 00 03 00 6C 11*108");
    passes("01 08 00 0B 00 00 crc", "01 08 00 0B 00 07 crc");
    nothing_reported();
}

TEST(and_so_they_do_over_tcp)
{
    use_tcp();
    asks(A, "01 08 00 15 00 03");
    replies(mbap(sends_tcp("01 08 00 15 00 03"), "01 08 00 15 00 03 00 6C 11*108"));
    receives_now(A, "01 08 00 15 00 03 00 6C 11*108");
    asks(A, "01 2B 0E 01 00");
    replies(mbap(sends_tcp("01 2B 0E 01 00"), "01 AB 0E 01"));
    receives_now(A, "01 AB 0E 01");
    nothing_reported();
}

TEST(any_reply_address_takes_0_and_255_and_still_skips_stray_bytes)
{
    device_plan(1)->any_reply_address = true;
    static const char *const heard[] = {"00 03 02 00 07 crc", "FF 03 02 00 07 crc",
                                        "00 | FF 03 02 00 07 crc 00"};
    for (size_t i = 0; i < COUNT_OF(heard); i++) {
        reads(A, 1, 7, 1);
        sends_read(1, 7, 1);
        replies(heard[i]);
        receives_registers(A, 1, 7, 1);
    }
}

TEST(address_0_is_ordinary_on_a_bus_without_broadcast)
{
    map_unit(9, DRIVES, 0);
    reads(A, 9, 7, 1);
    sends_read(0, 7, 1);
    replies("00 03 02 00 07 crc");
    receives_now(A, "09 03 02 00 07");
}

TEST(an_ascii_reply_may_start_with_an_arrow)
{
    bus_plan()->wire.framing = FRAMING_ASCII;
    asks(A, "11 03 00 6B 00 01");
    sends("':1103006B000180\r\n'");
    replies("'>110302022BBD\r\n'");
    receives_now(A, "11 03 02 02 2B");
}

TEST(crc_order_finds_out_which_order_the_device_takes)
{
    device_plan(1)->crc_high_first = true;
    reads(A, 1, 0, 1);
    sends("01 03 00 00 00 01 0A 84");
    sends("01 03 00 00 00 01 84 0A");
    replies("01 03 02 6D 60 FC 94");
    receives_now(A, "01 03 02 6D 60");
    reads(A, 1, 0, 2);
    sends("01 03 00 00 00 02 C4 0B");
}

TEST(write_function_converts_there_and_back)
{
    device_plan(1)->writes_many = true;
    static const char *const cases[][4] = {
        {"01 06 00 02 12 34", "01 10 00 02 00 01 02 12 34 crc", "01 10 00 02 00 01 crc",
         "01 06 00 02 12 34"},
        {"01 05 00 02 FF 00", "01 0F 00 02 00 01 01 01 crc", "01 0F 00 02 00 01 crc",
         "01 05 00 02 FF 00"},
        {"01 05 00 02 00 00", "01 0F 00 02 00 01 01 00 crc", "01 8F 21 crc", "01 85 21"},
        {"01 05 00 02 55 00", "01 05 00 02 55 00 crc", "01 85 01 crc", "01 85 01"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        asks(A, cases[i][0]);
        sends(cases[i][1]);
        replies(cases[i][2]);
        receives_now(A, cases[i][3]);
    }
}

TEST(retry_busy_repeats_a_read_three_times_and_a_write_never)
{
    device_plan(1)->retry_busy = true;
    reads(A, 1, 0, 1);
    for (int i = 0; i < 4; i++) {
        sends_read(1, 0, 1);
        replies("01 83 06 crc");
    }
    receives_now(A, "01 83 06");
    passes("01 06 00 00 00 01 crc", "01 86 06 crc");
    sends_nothing(1 * SECONDS);
    assert_int_equal(counted(FAULT_DEVICE_BUSY), 5);
}

TEST(wide_registers_pass_and_are_still_told_apart)
{
    device_plan(1)->wide_registers = true;
    device_plan(1)->retries = 0;
    passes("01 03 13 89 00 01 crc", "01 03 04 00 01 86 A0 crc");
    reads(A, 1, 0x1389, 1);
    receives(A, "01 83 0B");
    skip_frames();
    reads(A, 1, 0, 2);
    sends_read(1, 0, 3);
    replies("01 03 04 00 01 86 A0 crc");
    receives_nothing(A, 10 * MS);
}

TEST(a_modbus_tcp_frame_that_ends_in_a_crc_by_chance_is_served)
{
    connects(A, FRAMING_MBAP, MEDIUM_STREAM);
    struct bytes frame = hex("00 10 00 00 00 06 03 06 00 10 crc");
    asks(A, bytes_text(frame));
    sends(text("%s crc", bytes_text(bytes_of(frame.data + 6, 6))));
    nothing_reported();
}

TEST(another_masters_request_holds_the_line_until_its_reply)
{
    hears("02 03 00 63 00 01 crc");
    reads(A, 1, 7, 1);
    sends_nothing(200 * MS);
    hears("02 03 02 00 63 crc");
    time_us heard_at = rig.now;
    assert_time(sends_read(1, 7, 1), heard_at + GAP_US);
}

TEST(or_for_a_timeout_even_if_it_looks_like_a_reply)
{
    hears("63 06 00 63 00 01 crc");
    reads(A, 1, 7, 1);
    assert_time(sends_read(1, 7, 1), RIG_START_US + TIMEOUT_US);
}
