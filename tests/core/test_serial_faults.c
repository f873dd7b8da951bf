/* What goes wrong on a serial line and its port, and what is said about it. */
#include "tests/core/rig/rig.h"

#include <string.h>

static void start_read(void)
{
    reads(A, 1, 0, 1);
    sends_read(1, 0, 1);
    wait_until(rig.sent_at + RESPONSE_US);
}

static void next_request_works(void)
{
    add_model(1);
    reads(A, 1, 40, 1);
    receives_registers(A, 1, 40, 1);
}

TEST(a_reply_in_batches_is_delivered)
{
    struct bytes reply = hex("01 03 40 5A*64 crc");
    reads(A, 1, 0, 32);
    sends_read(1, 0, 32);
    wait_for(30 * MS);
    hears(bytes_text(bytes_of(reply.data, 32)));
    wait_for(33 * MS);
    hears(bytes_text(bytes_of(reply.data + 32, 32)));
    wait_for(7 * MS);
    hears(bytes_text(bytes_of(reply.data + 64, 5)));
    receives_now(A, "01 03 40 5A*64");
    nothing_reported();
}

TEST(a_crc_that_fits_one_byte_early_does_not_end_the_reply)
{
    asks(A, "01 04 00 00 00 01");
    sends("01 04 00 00 00 01 crc");
    replies("01 04 02 03 01 78");
    receives_nothing(A, 16 * MS);
    hears("00");
    receives_now(A, "01 04 02 03 01");
}

TEST(a_length_rule_does_the_same_for_an_unknown_function)
{
    device_plan(1)->length_rules[0] = (struct length_rule){0x41, 2, 1};
    device_plan(1)->length_rule_count = 1;
    struct bytes reply = hex("01 41 02 03 crc 00");
    asks(A, "01 41 00");
    sends("01 41 00 crc");
    replies("01 41 02 03 crc");
    receives_nothing(A, 40 * MS);
    hears("00");
    receives_now(A, bytes_text(bytes_of(reply.data, 5)));
}

TEST(a_reply_is_found_among_stray_bytes)
{
    static const char *const heard[] = {"00 01 03 02 6D 60 94 FC", "FF 01 03 02 6D 60 94 FC",
                                        "01 03 02 6D 60 94 FC FF 00"};
    for (size_t i = 0; i < COUNT_OF(heard); i++) {
        start_read();
        hears(heard[i]);
        receives_now(A, "01 03 02 6D 60");
    }
    wait_for(1 * SECONDS);
    assert_int_equal(rig.gateway->buses[DRIVES]->junk_bytes, 4);
    reported(FAULT_JUNK, "bus drives");
}

TEST(any_one_stray_byte_may_come_first)
{
    for (unsigned stray = 0; stray <= 0xFF; stray++) {
        start_read();
        hears(text("%02X 01 03 02 6D 60 94 FC", stray));
        receives(A, "01 03 02 6D 60");
    }
    sends_nothing(0);
}

TEST(junk_alone_does_not_end_the_wait)
{
    start_read();
    hears("FF 00 FE");
    sends_nothing(400 * MS);
    replies("01 03 02 6D 60 94 FC");
    receives_now(A, "01 03 02 6D 60");
}

TEST(data_that_looks_like_a_frame_is_data)
{
    passes("01 03 00 00 00 03 crc", "01 03 06 01 83 02 C0 F1 00 crc");
    nothing_reported();
}

TEST(an_echo_may_be_whole_split_or_glued_to_the_reply)
{
    bus_plan()->wire.echo = true;
    start_read();
    hears("01 03 00 00 00 01 84 0A");
    replies("01 03 02 00 01 crc");
    receives_now(A, "01 03 02 00 01");

    start_read();
    hears("01 03 00");
    wait_for(16 * MS);
    hears("00 00 01 84 0A 01");
    wait_for(16 * MS);
    hears("03 02 00 02 39 85");
    receives_now(A, "01 03 02 00 02");

    start_read();
    hears("01 03 00 00 00 01 crc 01 03 02 00 03 crc");
    receives_now(A, "01 03 02 00 03");
    nothing_reported();
}

TEST(the_echo_of_a_write_is_not_its_acknowledgement)
{
    bus_plan()->wire.echo = true;
    asks(A, "01 06 00 10 00 2A");
    sends("01 06 00 10 00 2A 09 D0");
    hears("01 06 00 10 00 2A 09 D0");
    receives_nothing(A, 10 * MS);
    hears("01 06 00 10 00 2A 09 D0");
    receives_now(A, "01 06 00 10 00 2A");

    asks(A, "01 06 00 10 00 2A");
    sends("01 06 00 10 00 2A 09 D0");
    hears("01 06 00 10 00 2A 09 D0");
    assert_time(receives(A, "01 86 0B"), rig.sent_at + TIMEOUT_US);
}

TEST(an_unexpected_echo_names_the_setting_and_is_expected_from_then_on)
{
    start_read();
    hears("01 03 00 00 00 01 crc");
    replies("01 03 02 00 01 crc");
    receives_now(A, "01 03 02 00 01");
    reported(FAULT_ECHO, "echo = yes");

    asks(A, "01 06 00 10 00 2A");
    sends("01 06 00 10 00 2A 09 D0");
    hears("01 06 00 10 00 2A 09 D0");
    receives(A, "01 86 0B");
}

TEST(an_echo_that_has_the_shape_of_the_reply_is_not_delivered)
{
    asks(A, "01 01 03 00 00 18"); /* its own bytes read as three bytes of coils */
    sends("01 01 03 00 00 18 crc");
    hears("01 01 03 00 00 18 crc");
    replies("01 01 03 AA BB CC crc");
    receives(A, "01 01 03 AA BB CC");
}

TEST(a_missing_echo_names_the_setting)
{
    bus_plan()->wire.echo = true;
    passes("01 03 00 00 00 01 crc", "01 03 02 00 01 crc");
    reported(FAULT_NO_ECHO, "echo = no");
}

TEST(a_cut_reply_is_counted_apart_from_silence)
{
    device_plan(1)->retries = 0;
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    replies("01 03 04");
    receives(A, "01 83 0B");
    reported(FAULT_DAMAGED, "device 1");
    assert_int_equal(counted(FAULT_DAMAGED), 1);
    assert_int_equal(counted(FAULT_TIMEOUT), 0);
    next_request_works();
}

TEST(after_a_bad_crc_a_read_is_retried_and_a_write_is_not)
{
    start_read();
    replies("01 03 02 6D 61 94 FC");
    sends_read(1, 0, 1);
    replies("01 03 02 6D 60 94 FC");
    receives_now(A, "01 03 02 6D 60");

    asks(A, "01 06 00 10 00 2A");
    sends("01 06 00 10 00 2A 09 D0");
    replies("01 06 00 10 00 2A 09 D1");
    receives(A, "01 86 0B");
    sends_nothing(10 * SECONDS);
    assert_int_equal(counted(FAULT_DAMAGED), 2);
}

TEST(frames_for_others_are_dropped_while_the_timer_runs_on)
{
    device_plan(1)->retries = 0;
    start_read();
    time_us due_at = rig.sent_at + TIMEOUT_US;
    replies("02 03 02 00 01 crc");
    replies("01 03 04 00 01 00 02 crc");
    replies("01 04 02 00 01 crc");
    replies("02 83 02 crc");
    assert_time(receives(A, "01 83 0B"), due_at);
    reported(FAULT_WRONG_SHAPE, "another shape");
    reported(FAULT_FOREIGN, "device 2 answered");
}

TEST(a_second_masters_reply_is_not_taken_for_ours)
{
    add_model(1);
    hears("01 03 00 63 00 01 crc");
    reads(A, 1, 7, 1);
    wait_for(8 * MS);
    hears("01 03 02 00 63 crc");
    receives_registers(A, 1, 7, 1);
    reported(FAULT_FOREIGN, "another master");
}

TEST(a_line_that_never_falls_quiet_gives_exceptions)
{
    hears("55");
    reads(A, 1, 0, 1);
    for (int i = 0; i < 3000; i++) {
        wait_for(1 * MS);
        hears("55");
    }
    assert_time(receives(A, "01 83 06"), RIG_START_US + 2 * SECONDS);
    reported(FAULT_NEVER_QUIET, "max_wait");
    sends_nothing(0);
    next_request_works();
}

TEST(babble_in_place_of_a_reply_does_not_hang_the_request)
{
    start_read();
    for (int i = 0; i < 5000; i++) {
        wait_for(1 * MS);
        hears(i % 2 ? "03" : "01");
    }
    assert_between(receives(A, "01 83 0B"), rig.sent_at, rig.now - 1 * SECONDS);
}

TEST(an_odd_byte_count_is_refused_and_the_switch_named)
{
    device_plan(1)->retries = 0;
    asks(A, "01 03 07 EE 00 02");
    sends("01 03 07 EE 00 02 A5 4A");
    replies("01 03 0C 11*12 crc");
    receives(A, "01 83 0B");
    reported(FAULT_WRONG_SIZE, "any_byte_count = yes");
}

TEST(any_byte_count_passes_it_and_it_is_never_cached)
{
    device_plan(1)->any_byte_count = true;
    add_cache((struct cache_range){{TABLE_HOLDING, 0x700, 256}, 60 * SECONDS, false});
    passes("01 03 07 EE 00 02 A5 4A", "01 03 0C 11*12 crc");
    passes("01 03 07 EE 00 02 A5 4A", "01 03 0C 22*12 crc");
    passes("01 03 07 EF 00 01 crc", "01 03 02 33 33 crc");
}

TEST(a_reply_from_another_address_needs_its_switch)
{
    device_plan(2)->any_reply_address = true;
    asks(A, "01 06 00 64 00 28");
    sends("01 06 00 64 00 28 crc");
    replies("28 06 00 64 00 28 crc");
    receives(A, "01 86 0B");
    reported(FAULT_WRONG_ADDRESS, "any_reply_address = yes");

    asks(A, "02 06 00 64 00 29");
    sends("02 06 00 64 00 29 crc");
    replies("29 06 00 64 00 29 crc");
    receives_now(A, "02 06 00 64 00 29");
}

TEST(an_acknowledgement_of_something_else_needs_its_switch)
{
    device_plan(2)->any_acknowledgement = true;
    asks(A, "01 06 00 64 00 28");
    sends("01 06 00 64 00 28 crc");
    replies("01 06 00 64 00 00 crc");
    receives(A, "01 86 0B");
    reported(FAULT_WRONG_ACKNOWLEDGEMENT, "any_acknowledgement = yes");
    passes("02 06 00 64 00 28 crc", "02 06 00 64 00 00 crc");
}

TEST(vendor_functions_pass_unchanged_and_end_by_silence)
{
    asks(A, "01 42");
    sends("01 42 80 11");
    replies("01 42 07 crc");
    time_us heard_at = rig.now;
    assert_time(receives(A, "01 42 07"), heard_at + 20 * MS);

    asks(A, "01 41 C3*250");
    sends("01 41 C3*250 crc");
    replies("01 41 3C*250 crc");
    receives(A, "01 41 3C*250");
    passes("01 42 80 11", "01 C2 80 crc");
    nothing_reported();
}

TEST(odd_values_are_the_devices_to_judge)
{
    passes("01 05 00 00 55 00 F2 9A", "01 05 00 00 55 00 F2 9A");
    passes("01 10 00 05 00 01 02 12 34 crc", "01 10 00 05 00 01 crc");
    passes("01 03 00 00 00 00 crc", "01 83 03 crc");
    passes("01 03 00 00 00 7E crc", "01 83 03 crc");
    passes("01 03 FF FF 00 02 crc", "01 83 02 crc");
}

TEST(a_write_whose_acknowledgement_is_lost_runs_once)
{
    static const char *const writes[] = {
        "05 00 00 FF 00",       "06 00 00 00 01",
        "0F 00 00 00 01 01 01", "10 00 00 00 01 02 00 01",
        "16 00 00 FF FF 00 00", "17 00 00 00 01 00 00 00 01 02 00 01",
        "08 00 01 00 00",       "42"};
    for (unsigned i = 0; i < COUNT_OF(writes); i++) {
        asks(A, text("%02X %s", 1 + i, writes[i]));
        sends(text("%02X %s crc", 1 + i, writes[i]));
        receives(A, text("%02X %02X 0B", 1 + i, hex(writes[i]).data[0] | 0x80));
        sends_nothing(20 * SECONDS);
    }
}

TEST(an_ascii_device_may_pause_inside_its_reply)
{
    bus_plan()->wire.framing = FRAMING_ASCII;
    asks(A, "11 03 00 6B 00 01");
    sends("':1103006B000180\r\n'");
    replies("00 ':1103'");
    wait_for(900 * MS);
    hears("'02022BBD\r\n'");
    receives_now(A, "11 03 02 02 2B");
}

TEST(requests_wait_for_a_port_that_is_opening_but_not_for_one_that_is_down)
{
    rig.port_absent = true;
    reads(A, 1, 0, 1);
    receives_nothing(A, 100 * MS);
    port_goes(PORT_DOWN);
    receives_now(A, "01 83 0A");
    for (int i = 0; i < 100; i++) {
        asks(A, "01 06 00 00 00 01");
        receives_now(A, "01 86 0A");
    }
    assert_int_equal(rig.reports[FAULT_PORT_DOWN], 1);
    assert_time(rig.ports[DRIVES].deadline, NEVER);

    port_goes(PORT_UP);
    sends_nothing(1 * SECONDS);
    next_request_works();
}

TEST(unplugged_in_mid_reply_only_what_was_never_sent_gets_0a)
{
    start_read();
    asks(B, "02 06 00 00 00 01");
    hears("01 03 02");
    port_goes(PORT_DOWN);
    receives_now(A, "01 83 0B");
    receives_now(B, "02 86 0A");
    port_goes(PORT_UP);
    hears("6D 60 94 FC");
    sends_nothing(1 * SECONDS);
    next_request_works();
}

TEST(a_bus_that_used_to_answer_is_reopened_at_a_limited_rate)
{
    next_request_works();
    rig.models.at[1].present = false;
    polls(A, "01 03 00 28 00 01", 100 * MS);
    wait_for(10 * SECONDS);
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
    reported(FAULT_PORT_STALLED, "reopening");
    wait_for(600 * SECONDS);
    assert_between(rig.ports[DRIVES].reopens, 5, 20);

    rig.models.at[1].present = true;
    wait_for(15 * SECONDS);
    assert_true(rig.masters[A].polls_good > 0);
}

TEST(a_bus_that_still_answers_is_not_reopened)
{
    add_model(1);
    polls(B, "01 03 00 00 00 01", 1 * SECONDS);
    polls(A, "02 03 00 00 00 01", 100 * MS);
    wait_for(60 * SECONDS);
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
}

TEST(a_fault_is_reported_once_a_minute_for_each_place_and_always_counted)
{
    strcpy(device_plan(1)->name, "pump");
    for (int i = 0; i < 100; i++) {
        start_read();
        hears("01 03 04 00*4 crc 01 03 02 00 00 crc");
        receives_now(A, "01 03 02 00 00");
        wait_until(RIG_START_US + (i + 1) * SECONDS);
    }
    assert_int_equal(counted(FAULT_WRONG_SIZE), 100);
    assert_int_equal(rig.reports[FAULT_WRONG_SIZE], 2);
    reported(FAULT_WRONG_SIZE, "bus drives, device 1 (pump)");
    reported(FAULT_WRONG_SIZE, "59 more");

    reads(A, 2, 0, 1);
    sends_read(2, 0, 1);
    replies("02 03 04 00*4 crc");
    reported(FAULT_WRONG_SIZE, "device 2");
}

TEST(every_fault_has_its_own_name_and_one_line_of_text)
{
    for (int kind = 0; kind < FAULT_KINDS; kind++) {
        char words[FAULT_TEXT_MAX];
        fault_describe(&(struct fault){.kind = kind}, words);
        assert_true(words[0] && !strpbrk(words, "$\n"));
        for (int other = 0; other < kind; other++)
            assert_string_not_equal(fault_name(kind), fault_name(other));
    }
}
