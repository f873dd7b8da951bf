/* Who gets the line. */
#include "tests/core/rig/rig.h"

#define RUN_US (60 * SECONDS)

static time_us read_time_us(unsigned registers)
{
    return GAP_US + characters_us(8) + RESPONSE_US + characters_us(5 + 2 * registers);
}

/* The line time of a poller's good reads, in thousandths of a run. */
static int64_t share_of(enum who who, unsigned registers)
{
    return rig.masters[who].polls_good * read_time_us(registers) * 1000 / RUN_US;
}

/* Takes the line, so that what is asked next has to wait. */
static void occupy_line(void)
{
    add_model(1);
    add_model(2);
    add_model(9);
    reads(D, 9, 0, 1);
    sends_read(9, 0, 1);
}

TEST(the_choice_is_made_when_the_silence_ends)
{
    give_priority(A, PRIORITY_LOW);
    give_priority(C, PRIORITY_HIGH);
    occupy_line();
    reads(A, 1, 1, 1);
    reads(B, 1, 2, 1);
    receives_registers(D, 9, 0, 1);
    wait_for(GAP_US - 1);
    reads(C, 1, 3, 1);
    sends_read(1, 3, 1);
    sends_read(1, 2, 1);
    sends_read(1, 1, 1);
}

TEST(the_choice_is_made_again_between_tries_and_parts)
{
    give_priority(B, PRIORITY_HIGH);
    device_plan(1)->max_read = 10;
    add_model(1);
    add_model(2);
    reads(A, 1, 0, 20);
    sends_read(1, 0, 10);
    reads(B, 2, 0, 1);
    sends_read(2, 0, 1);
    sends_read(1, 10, 10);

    reads(A, 3, 0, 1);
    sends_read(3, 0, 1);
    reads(B, 2, 0, 1);
    sends_read(2, 0, 1);
    sends_read(3, 0, 1);
}

TEST(a_lower_class_keeps_a_tenth_of_the_line)
{
    give_priority(A, PRIORITY_HIGH);
    give_priority(B, PRIORITY_LOW);
    add_model(1);
    polls(A, "01 03 00 00 00 02", 0);
    polls(B, "01 03 01 00 00 7D", 0);
    wait_for(RUN_US);
    assert_between(share_of(A, 2), 885, 905);
    assert_between(share_of(B, 125), 95, 115);
}

TEST(no_class_starves_among_three)
{
    give_priority(A, PRIORITY_HIGH);
    give_priority(C, PRIORITY_LOW);
    add_model(1);
    polls(A, "01 03 00 00 00 0A", 0);
    polls(B, "01 03 01 00 00 0A", 0);
    polls(C, "01 03 02 00 00 0A", 0);
    wait_for(RUN_US);
    assert_between(share_of(A, 10), 780, 905);
    assert_between(share_of(B, 10) + share_of(C, 10), 95, 220);
    assert_int_equal(rig.masters[B].polls_failed + rig.masters[C].polls_failed, 0);
}

TEST(a_short_reader_beside_two_long_ones_gets_its_third)
{
    add_model(1);
    polls(A, "01 03 00 00 00 02", 500);
    polls(B, "01 03 01 00 00 7D", 500);
    polls(C, "01 03 02 00 00 7D", 500);
    wait_for(RUN_US);
    assert_between(share_of(A, 2), 320, 345);
    assert_between(share_of(B, 125), 320, 345);
    assert_between(share_of(C, 125), 320, 345);
}

TEST(a_full_window_buys_no_more_of_the_line)
{
    occupy_line();
    for (unsigned i = 0; i < MASTER_WINDOW; i++)
        reads(A, 1, i, 1);
    reads(B, 2, 0, 1);
    assert_between(receives_registers(B, 2, 0, 1) - RIG_START_US, 0, 3 * read_time_us(1));
}

TEST(timeouts_count_as_line_time)
{
    add_model(1);
    passes("02 03 00 00 00 01 crc", "02 03 02 00 00 crc");
    polls(A, "01 03 00 00 00 02", 0);
    polls(B, "02 04 00 00 00 01", 0); /* it ignores this, and so does not go offline */
    wait_for(RUN_US);
    assert_int_equal(counted(FAULT_OFFLINE), 0);
    assert_between(share_of(A, 2), 480, 1000);
}

TEST(idleness_earns_no_credit)
{
    add_model(1);
    polls(A, "01 03 00 00 00 02", 0);
    reads(B, 1, 9, 1);
    wait_for(RUN_US);
    polls(B, "01 03 01 00 00 02", 0);
    wait_for(10 * SECONDS);
    assert_between(rig.masters[A].longest_wait_us, 0, 500 * MS);
}

TEST(writes_to_a_device_keep_their_order_and_borrow_priority)
{
    give_priority(A, PRIORITY_LOW);
    give_priority(C, PRIORITY_HIGH);
    occupy_line();
    reads(B, 2, 0, 1);
    reads(A, 1, 0, 1);
    asks(A, "01 06 00 01 00 01");
    asks(C, "01 06 00 01 00 00");
    sends_read(1, 0, 1);
    sends("01 06 00 01 00 01 crc");
    sends("01 06 00 01 00 00 crc");
    sends_read(2, 0, 1);
}

TEST(a_write_does_not_overtake_an_earlier_broadcast)
{
    give_priority(B, PRIORITY_HIGH);
    allow_broadcast();
    occupy_line();
    asks(A, "00 06 00 01 00 01");
    asks(B, "01 06 00 01 00 00");
    sends("00 06 00 01 00 01 crc");
    sends("01 06 00 01 00 00 crc");
}

TEST(identical_writes_are_not_merged)
{
    occupy_line();
    asks(A, "01 06 00 01 00 01");
    asks(B, "01 06 00 01 00 01");
    wait_for(1 * SECONDS);
    assert_int_equal(rig.models.at[1].writes, 2);
}

TEST(identical_waiting_reads_share_a_transaction)
{
    map_unit(50, DRIVES, 1);
    occupy_line();
    reads(A, 1, 4, 2);
    reads(B, 50, 4, 2);
    sends_read(1, 4, 2);
    time_us answered_at = receives_registers(A, 1, 4, 2);
    assert_time(receives_registers(B, 50, 4, 2), answered_at);
    sends_nothing(1 * SECONDS);
}

TEST(a_read_on_the_wire_is_not_shared_nor_is_its_retry)
{
    reads(A, 1, 4, 1);
    sends_read(1, 4, 1);
    reads(B, 1, 4, 1);
    replies("01 03 02 00 01 crc");
    receives_now(A, "01 03 02 00 01");
    sends_read(1, 4, 1);

    times_out();
    sends_read(1, 4, 1);
    reads(A, 1, 4, 1);
    replies("01 03 02 00 02 crc");
    receives_now(B, "01 03 02 00 02");
    receives_nothing(A, 0);
}

TEST(share_reads_can_be_switched_off)
{
    device_plan(1)->share_reads = false;
    occupy_line();
    reads(A, 1, 4, 2);
    reads(B, 1, 4, 2);
    sends_read(1, 4, 2);
    sends_read(1, 4, 2);
}

TEST(sharing_does_not_lift_a_read_over_its_masters_write)
{
    give_priority(A, PRIORITY_HIGH);
    occupy_line();
    asks(B, "01 06 00 04 00 01");
    reads(B, 1, 4, 1);
    reads(A, 1, 4, 1);
    receives(B, "01 06 00 04 00 01");
    receives_registers(B, 1, 4, 1);
}

TEST(an_urgent_read_lends_its_priority_to_the_one_it_shares)
{
    give_priority(A, PRIORITY_LOW);
    give_priority(C, PRIORITY_HIGH);
    device_plan(1)->max_read = 2;
    occupy_line();
    reads(A, 1, 0, 4);
    reads(B, 2, 0, 1);
    reads(C, 1, 0, 4);
    sends_read(1, 0, 2);
    sends_read(1, 2, 2);
    sends_read(2, 0, 1);
    receives_registers(A, 1, 0, 4);
    receives_registers(C, 1, 0, 4);
}

TEST(a_shared_read_outlives_the_master_that_led_it)
{
    occupy_line();
    reads(A, 1, 4, 2);
    reads(B, 1, 4, 2);
    sends_read(1, 4, 2);
    leaves(A);
    receives_registers(B, 1, 4, 2);
}

TEST(what_cannot_start_within_max_wait_gets_06_and_never_runs)
{
    bus_plan()->max_wait_us = 300 * MS;
    asks(A, "02 06 00 00 00 01");
    sends("02 06 00 00 00 01 crc");
    asks(B, "01 06 00 00 00 01");
    reads(C, 1, 0, 1);
    assert_time(receives(B, "01 86 06"), RIG_START_US + 300 * MS);
    receives_now(C, "01 83 06");
    reported(FAULT_BUSY, "max_wait 300 ms");
    sends_nothing(10 * SECONDS);
}

static void submit_chain(enum who who)
{
    const struct partial_write writes[] = {hex_write("06 03 E9 00 01"), hex_write("06 03 EA 00 02"),
                                           hex_write("06 03 E8 00 1A")};
    master_submit_chain(master_of(who), (struct chain){1, writes, .count = 3}, 0, rig.now);
    rig_settle();
}

TEST(no_other_write_falls_inside_a_chain)
{
    give_priority(B, PRIORITY_HIGH);
    add_model(1);
    submit_chain(A);
    sends("01 06 03 E9 00 01 crc");
    asks(B, "01 06 03 E9 00 09");
    sends("01 06 03 EA 00 02 crc");
    sends("01 06 03 E8 00 1A crc");
    sends("01 06 03 E9 00 09 crc");
}

TEST(a_chain_ends_at_an_exception_or_a_timeout)
{
    submit_chain(A);
    sends("01 06 03 E9 00 01 crc");
    replies("01 06 03 E9 00 01 crc");
    receives_now(A, "01 06 03 E9 00 01");
    sends("01 06 03 EA 00 02 crc");
    replies("01 86 03 crc");
    receives_now(A, "01 86 03");
    receives_now(A, "01 86 06");

    submit_chain(A);
    sends("01 06 03 E9 00 01 crc");
    receives(A, "01 86 0B");
    receives_now(A, "01 86 06");
    receives_now(A, "01 86 06");
    sends_nothing(10 * SECONDS);
}

TEST(a_chain_that_has_begun_outlasts_max_wait_and_its_master)
{
    bus_plan()->max_wait_us = 100 * MS;
    add_model(1)->delay_us = 400 * MS;
    submit_chain(A);
    leaves(A);
    wait_for(5 * SECONDS);
    assert_int_equal(rig.models.at[1].writes, 3);
}

TEST(a_chain_is_refused_whole)
{
    struct client_rule *rule = add_client();
    rule->writable = &(struct span){TABLE_HOLDING, 1001, 2};
    rule->writable_count = 1;
    submit_chain(A);
    for (int i = 0; i < 3; i++)
        receives_now(A, "01 86 01");
    sends_nothing(1 * SECONDS);
}
