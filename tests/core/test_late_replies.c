/* After a timeout, one read's late reply looks just like the next read's answer. */
#include "tests/core/rig/rig.h"

/* Leaves a read of two registers at device 1 unanswered. */
static void lose_a_read(void)
{
    device_plan(1)->retries = 0;
    reads(A, 1, 0x48, 2);
    sends_read(1, 0x48, 2);
    receives(A, "01 83 0B");
}

TEST(a_late_reply_is_reported_with_its_delay_and_reaches_nobody_else)
{
    device_plan(1)->retries = 0;
    asks(A, "01 04 00 48 00 02");
    asks(B, "01 04 00 0C 00 02");
    sends("01 04 00 48 00 02 F1 DD");
    time_us late_at = rig.sent_at + 650 * MS;
    receives(A, "01 84 0B");
    sends("01 04 00 0C 00 01 crc");
    wait_until(late_at);
    replies("01 04 04 AA AA AA AA crc");
    replies("01 04 02 BB BB crc");
    sends("01 04 00 0C 00 02 B1 C8");
    replies("01 04 04 BB BB CC CC crc");
    receives_now(B, "01 04 04 BB BB CC CC");
    receives_nothing(A, 1 * SECONDS);
    reported(FAULT_LATE_REPLY, "650 ms");
    reported(FAULT_LATE_REPLY, "timeout is 500 ms");
}

static bool receives_own_or_failure(enum who who, unsigned first)
{
    struct bytes answer = receives_any(who).bytes;
    bool failed = answer.data[1] == 0x83 && (answer.data[2] == 0x0B || answer.data[2] == 0x06);
    if (!failed)
        assert_bytes(answer, text("01 03 04 00 %02X 00 %02X", first, first + 1));
    return !failed;
}

static void try_every_lateness(bool queues, unsigned retries)
{
    struct model *device = add_model(1);
    device->queues = queues;
    device_plan(1)->retries = retries;
    reconfigure();
    for (time_us late_us = 490 * MS; late_us <= 10 * SECONDS; late_us += late_us / 25) {
        time_us over_at = rig.now + late_us + 3 * SECONDS;
        device->next_delay_us = late_us;
        bool recovered = false;
        for (unsigned first = 0; !recovered; first = (first + 4) % 200) {
            assert_true(rig.now < over_at + 12 * SECONDS);
            reads(A, 1, first, 2);
            reads(B, 1, first + 2, 2);
            recovered = receives_own_or_failure(A, first);
            recovered &= receives_own_or_failure(B, first + 2) && rig.now > over_at - 3 * SECONDS;
            wait_for(50 * MS);
        }
        wait_for(15 * SECONDS);
    }
}

TEST(no_lateness_gives_a_wrong_answer_from_a_device_that_ignores_requests_meanwhile)
{
    try_every_lateness(false, 0);
    try_every_lateness(false, 1);
}

TEST(no_lateness_gives_a_wrong_answer_from_a_device_that_queues_them)
{
    try_every_lateness(true, 0);
    try_every_lateness(true, 1);
}

TEST(the_reply_to_an_earlier_try_is_delivered_and_the_extra_one_is_not)
{
    struct model *device = add_model(1);
    device->queues = true;
    device->next_delay_us = 650 * MS;
    reads(A, 1, 0x48, 2);
    sends_read(1, 0x48, 2);
    time_us due_at = rig.sent_at + 650 * MS + characters_us(9);
    sends_read(1, 0x48, 2);
    reads(B, 1, 0x0C, 2);
    assert_time(receives_registers(A, 1, 0x48, 2), due_at);
    receives_registers(B, 1, 0x0C, 2);
    receives_nothing(A, 15 * SECONDS);
}

TEST(an_answered_probe_clears_the_doubt_for_good)
{
    lose_a_read();
    add_model(1);
    for (unsigned first = 0; first < 10; first += 2) {
        reads(B, 1, first, 2);
        if (first == 0)
            sends_read(1, 0, 1);
        sends_read(1, first, 2);
        receives_registers(B, 1, first, 2);
    }
}

TEST(a_probe_for_one_register_has_another_length)
{
    device_plan(1)->retries = 0;
    reads(A, 1, 5, 1);
    sends_read(1, 5, 1);
    receives(A, "01 83 0B");
    reads(A, 1, 9, 1);
    sends_read(1, 8, 2);
    replies("01 83 02 crc"); /* this may answer either, so it settles only the first */
    sends_read(1, 9, 1);
    replies("01 03 02 00 09 crc");
    receives(A, "01 03 02 00 09");
}

TEST(there_is_no_probe_where_no_reply_could_be_mistaken)
{
    lose_a_read();
    passes("02 03 00 00 00 02 crc", "02 03 04 00*4 crc");
    passes("01 03 00 00 00 03 crc", "01 03 06 00*6 crc");
    passes("01 03 00 00 00 02 crc", "01 03 04 00*4 crc"); /* the last reply struck off the first */
}

TEST(there_is_no_probe_once_the_late_reply_has_come)
{
    lose_a_read();
    wait_for(3 * SECONDS);
    replies("01 03 04 AA*4 crc");
    passes("01 03 00 00 00 02 crc", "01 03 04 00*4 crc");
}

TEST(there_is_no_probe_after_late_window)
{
    lose_a_read();
    wait_for(10 * SECONDS);
    passes("01 03 00 00 00 02 crc", "01 03 04 00*4 crc");
}

TEST(a_read_fails_if_neither_its_probe_nor_its_trial_is_answered)
{
    lose_a_read();
    wait_for(9 * SECONDS);
    reads(B, 1, 0, 2);
    sends_read(1, 0, 1);
    sends_read(1, 0, 2);
    receives(B, "01 83 0B");
    sends_nothing(1 * SECONDS);
}

TEST(a_read_whose_exception_may_be_anothers_is_asked_again)
{
    lose_a_read();
    reads(B, 1, 0, 3);
    sends_read(1, 0, 3);
    replies("01 83 02 crc");
    sends_read(1, 0, 3);
    replies("01 83 02 crc");
    receives_now(B, "01 83 02");
}

TEST(a_read_that_was_answered_before_ends_the_doubt_about_exceptions)
{
    device_plan(1)->retries = 0;
    passes("01 03 00 20 00 01 crc", "01 03 02 00 00 crc");
    lose_a_read();
    reads(B, 1, 0x900, 3);
    sends_read(1, 0x900, 3);
    replies("01 83 02 crc");
    sends_read(1, 0x20, 1);
    replies("01 03 02 00 00 crc");
    sends_read(1, 0x900, 3);
    replies("01 83 02 crc");
    receives_now(B, "01 83 02");
    passes("01 03 09 00 00 03 crc", "01 83 02 crc");
}

static void refuse_a_read_in_doubt(void)
{
    reads(A, 1, 0x900, 3);
    sends_read(1, 0x900, 3);
    replies("01 83 02 crc");
}

static void refuse_again(void)
{
    sends_read(1, 0x900, 3);
    replies("01 83 02 crc");
    receives_now(A, "01 83 02");
}

TEST(the_loopback_ends_the_doubt_about_exceptions_even_if_it_is_refused)
{
    reads(A, 1, 0, 2);
    receives(A, "01 83 0B");
    skip_frames();
    refuse_a_read_in_doubt();
    sends("01 08 00 00 A5 37 crc");
    replies("01 88 01 crc");
    refuse_again();
    passes("01 03 09 00 00 03 crc", "01 83 02 crc");
}

TEST(a_loopback_that_is_ignored_is_not_sent_again_for_exceptions)
{
    reads(A, 1, 0, 2);
    receives(A, "01 83 0B");
    skip_frames();
    refuse_a_read_in_doubt();
    sends("01 08 00 00 A5 37 crc");
    sends_read(1, 0x900, 3);
    replies("01 83 02 crc");
    refuse_again();
    reads(A, 1, 0x900, 4);
    sends_read(1, 0x900, 4);
    replies("01 83 02 crc");
    sends_read(1, 0x900, 4);
}

TEST(only_one_refused_write_loses_its_exception_to_an_older_one)
{
    asks(A, "01 06 09 00 00 01");
    sends("01 06 09 00 00 01 crc");
    receives(A, "01 86 0B");
    asks(A, "01 06 09 00 00 02");
    sends("01 06 09 00 00 02 crc");
    replies("01 86 02 crc");
    receives(A, "01 86 0B");
    asks(A, "01 06 09 00 00 03");
    sends_read(1, 0x900, 1);
    replies("01 83 02 crc");
    sends("01 06 09 00 00 03 crc");
    replies("01 86 02 crc");
    receives_now(A, "01 86 02");
}

TEST(late_window_starts_afresh_while_a_device_works_through_its_backlog)
{
    lose_a_read();
    reads(A, 1, 0x10, 3);
    receives(A, "01 83 0B");
    wait_for(8 * SECONDS);
    replies("01 03 04 AA*4 crc");
    wait_for(9 * SECONDS);
    skip_frames();
    reads(B, 1, 0, 3);
    sends_nothing(1 * SECONDS); /* A probe of so slow a device would be too late. */
    replies("01 03 06 AA*6 crc");
    receives_nothing(B, 100 * MS);
}

TEST(a_device_that_is_far_behind_is_sent_no_second_probe)
{
    device_plan(1)->retries = 0;
    passes("01 03 00 20 00 01 crc", "01 03 02 00 00 crc");
    lose_a_read();
    for (unsigned count = 4; count < 8; count++) {
        reads(A, 1, 0, count);
        receives(A, "01 83 0B");
    }
    skip_frames();
    reads(B, 1, 0, 7);
    sends_read(1, 0x20, 1);
    replies("01 03 04 AA*4 crc");
    receives(B, "01 83 0B");
    sends_nothing(1 * SECONDS);
}

TEST(a_late_exception_is_not_the_next_reads_answer)
{
    lose_a_read();
    reads(B, 1, 0, 3);
    sends_read(1, 0, 3);
    replies("01 83 04 crc");
    replies("01 03 06 11*6 crc");
    receives_now(B, "01 03 06 11*6");
}

TEST(a_late_acknowledgement_does_not_confirm_the_next_write)
{
    asks(A, "01 10 00 01 00 01 02 00 01");
    sends("01 10 00 01 00 01 02 00 01 crc");
    receives(A, "01 90 0B");
    time_us asked_at = rig.now;
    asks(B, "01 10 00 01 00 01 02 00 00");
    sends_read(1, 1, 1);
    time_us one_timeout_us = characters_us(8) + TIMEOUT_US;
    assert_between(sends("01 10 00 01 00 01 02 00 00 crc"), asked_at, asked_at + one_timeout_us);
    replies("01 10 00 01 00 01 crc");
    receives(B, "01 90 0B");
    reported(FAULT_DOUBT, "late reply");
    sends_nothing(15 * SECONDS);
}

TEST(a_write_is_confirmed_once_a_probe_has_been_answered)
{
    asks(A, "01 06 00 01 00 01");
    sends("01 06 00 01 00 01 crc");
    receives(A, "01 86 0B");
    struct model *device = add_model(1);
    asks(A, "01 06 00 01 00 01");
    sends_read(1, 1, 1);
    sends("01 06 00 01 00 01 crc");
    receives(A, "01 06 00 01 00 01");
    assert_int_equal(device->writes, 1);
}

TEST(a_write_with_no_time_for_a_probe_has_it_afterwards)
{
    device_plan(1)->timeout_us = 3 * SECONDS;
    asks(A, "01 06 00 01 00 01");
    sends("01 06 00 01 00 01 crc");
    receives(A, "01 86 0B");
    struct model *device = add_model(1);
    asks(A, "01 06 00 01 00 01");
    sends("01 06 00 01 00 01 crc");
    sends_read(1, 1, 1);
    receives(A, "01 86 0B");
    asks(A, "01 06 00 01 00 01");
    receives(A, "01 06 00 01 00 01");
    assert_int_equal(device->writes, 2);
}

TEST(the_probe_for_a_vendor_function_is_a_read_that_was_answered_before)
{
    passes("01 04 00 20 00 01 crc", "01 04 02 00 00 crc");
    asks(A, "01 42 01");
    sends("01 42 01 crc");
    receives(A, "01 C2 0B");
    asks(A, "01 42 02");
    sends("01 04 00 20 00 01 crc");
    replies("01 04 02 00 00 crc");
    sends("01 42 02 crc");
}

TEST(the_probe_can_be_a_loopback)
{
    device_plan(1)->probe = PROBE_LOOPBACK;
    lose_a_read();
    add_model(1);
    reads(B, 1, 0, 2);
    sends("01 08 00 00 A5 37 crc");
    sends_read(1, 0, 2);
    receives_registers(B, 1, 0, 2);
}

TEST(the_probe_can_be_a_given_read)
{
    device_plan(1)->probe = PROBE_READ;
    device_plan(1)->probe_span = (struct span){TABLE_INPUT, 300, 2};
    lose_a_read();
    add_model(1);
    reads(B, 1, 0, 2);
    sends("01 04 01 2C 00 02 crc");
    sends_read(1, 0, 2);
    receives_registers(B, 1, 0, 2);
}

TEST(resync_wait_sits_out_the_window_while_others_use_the_line)
{
    device_plan(1)->resync = RESYNC_WAIT;
    device_plan(1)->late_window_us = 800 * MS;
    lose_a_read();
    time_us clear_at = rig.now + 800 * MS;
    reads(B, 1, 0, 2);
    passes("02 03 00 00 00 02 crc", "02 03 04 00*4 crc");
    assert_time(sends_read(1, 0, 2), clear_at);
}

TEST(resync_wait_ends_when_the_late_reply_comes)
{
    device_plan(1)->resync = RESYNC_WAIT;
    device_plan(1)->late_window_us = 800 * MS;
    lose_a_read();
    reads(B, 1, 0, 2);
    sends_nothing(100 * MS);
    replies("01 03 04 AA*4 crc");
    time_us heard_at = rig.now;
    assert_time(sends_read(1, 0, 2), heard_at + GAP_US);
    receives_nothing(B, 0);
}

TEST(resync_wait_fails_a_read_that_cannot_outlast_the_window)
{
    device_plan(1)->resync = RESYNC_WAIT;
    lose_a_read();
    reads(B, 1, 0, 2);
    receives(B, "01 83 0B");
    sends_nothing(0);
    reported(FAULT_DOUBT, "late_window");
}

TEST(resync_wait_holds_a_write_for_one_timeout_at_most)
{
    device_plan(1)->resync = RESYNC_WAIT;
    asks(A, "01 06 00 01 00 00");
    sends("01 06 00 01 00 00 crc");
    time_us failed_at = receives(A, "01 86 0B");
    asks(A, "01 06 00 01 00 00");
    assert_time(sends("01 06 00 01 00 00 crc"), failed_at + TIMEOUT_US);
}

TEST(resync_off_neither_probes_nor_waits)
{
    device_plan(1)->resync = RESYNC_OFF;
    lose_a_read();
    time_us failed_at = rig.now;
    reads(B, 1, 0, 2);
    assert_time(sends_read(1, 0, 2), failed_at);
    replies("01 03 04 00*4 crc");
    receives_now(B, "01 03 04 00*4");
}

TEST(a_late_reply_is_not_delivered_after_others_have_filled_the_ledger)
{
    device_plan(1)->late_window_us = device_plan(2)->late_window_us = 3600 * SECONDS;
    lose_a_read();
    for (unsigned i = 0; i < LEDGER_SIZE; i++) {
        asks(B, text("02 06 00 00 %02X %02X", i >> 8, i & 0xFF));
        receives(B, "02 86 0B");
    }
    reads(A, 1, 0, 2);
    wait_for(10 * MS);
    replies("01 03 04 AA*4 crc");
    receives(A, "01 83 0B");
}

TEST(a_late_iso1745_ack_does_not_confirm_the_next_write)
{
    bus_plan()->wire.framing = FRAMING_ISO1745;
    asks(A, "01 06 13 8B 03 03");
    sends("04 41 02 '00803=' 00 03 00 03 03 05");
    receives(A, "01 86 0B");
    asks(A, "01 06 13 8B 01 00");
    sends("04 41 '00803' 05");
    replies("41 06");
    replies("41 02 '00803=' 00 03 00 03 03 05");
    sends("04 41 02 '00803=' 00 01 00 00 03 04");
    receives_nothing(A, 100 * MS);
    replies("41 15");
    receives_now(A, "01 86 03");
}

TEST(a_late_reply_enters_no_cache)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 100}, 60 * SECONDS, false});
    lose_a_read();
    replies("01 03 04 AA*4 crc");
    passes("01 03 00 48 00 02 crc", "01 03 04 BB*4 crc");
}
