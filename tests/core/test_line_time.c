/* More from the line: sweeps, merged reads and overdue replies; and the advice to use them. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/rig.h"

static const struct span first_hundred = {TABLE_HOLDING, 0, 100};

static unsigned frames(void)
{
    return rig.models.at[1].frames;
}

static void read_works(enum who who, unsigned first, unsigned count)
{
    reads(who, 1, first, count);
    receives_registers(who, 1, first, count);
}

/* Reads values of two registers one by one. Returns the frames that it cost. */
static unsigned sweep(unsigned values, time_us pause_us)
{
    unsigned before = frames();
    for (unsigned i = 0; i < values; i++)
        read_works(A, 2 * i, 2);
    wait_for(pause_us);
    return frames() - before;
}

static void use_slow_line(void)
{
    bus_plan()->wire.baud = 9600;
    add_model(1)->delay_us = 20 * MS;
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 400}, 1 * SECONDS, false});
}

TEST(from_the_second_sweep_on_its_first_miss_fetches_the_rest)
{
    use_slow_line();
    assert_int_equal(sweep(30, 10 * SECONDS), 30);
    for (int i = 0; i < 5; i++) {
        leaves(A);
        assert_int_equal(sweep(30, 10 * SECONDS), 1);
    }
}

TEST(a_long_sweep_takes_as_few_reads_as_its_length_allows)
{
    use_slow_line();
    sweep(150, 30 * SECONDS);
    sweep(150, 30 * SECONDS);
    assert_int_equal(sweep(150, 30 * SECONDS), 3);
}

TEST(a_sweep_is_remembered_for_ten_minutes)
{
    use_slow_line();
    sweep(10, 599 * SECONDS);
    assert_int_equal(sweep(10, 601 * SECONDS), 1);
    assert_int_equal(sweep(10, 0), 10);
}

TEST(a_sweep_that_has_stopped_and_a_stray_read_cost_one_wider_read)
{
    use_slow_line();
    sweep(30, 0);
    read_works(B, 60, 60);
    for (int i = 0; i < 3; i++) {
        wait_for(10 * SECONDS);
        skip_frames();
        reads(A, 1, 0, 2);
        sends_read(1, 0, i == 0 ? 120 : 2);
        receives_registers(A, 1, 0, 2);
    }
}

static struct model *use_merging(void)
{
    device_plan(1)->merges = &first_hundred;
    device_plan(1)->merge_count = 1;
    add_model(2);
    reads(D, 2, 0, 1); /* the others queue up behind this */
    sends_read(2, 0, 1);
    return add_model(1);
}

TEST(waiting_reads_in_a_merge_range_share_one_wider_read)
{
    use_merging();
    reads(A, 1, 0, 18);
    reads(B, 1, 4, 18);
    reads(C, 1, 24, 2);
    sends_read(1, 0, 26);
    receives_registers(A, 1, 0, 18);
    receives_registers(B, 1, 4, 18);
    receives_registers(C, 1, 24, 2);
    sends_nothing(0);
}

TEST(nothing_is_kept_and_a_read_that_comes_after_the_frame_waits)
{
    struct model *device = use_merging();
    reads(A, 1, 0, 18);
    sends_read(1, 0, 18);
    device->offset = 100;
    reads(B, 1, 4, 2);
    sends_read(1, 4, 2);
    receives_registers(B, 1, 104, 2);
}

TEST(reads_that_are_far_apart_or_outside_the_range_are_not_merged)
{
    use_merging();
    reads(A, 1, 0, 2);
    reads(B, 1, 96, 4);
    reads(C, 1, 98, 4);
    sends_read(1, 0, 2);
    sends_read(1, 96, 4);
    sends_read(1, 98, 4);
}

TEST(a_merged_read_does_not_overtake_its_masters_write)
{
    use_merging();
    reads(A, 1, 0, 2);
    asks(B, "01 06 00 02 00 07");
    reads(B, 1, 2, 2);
    sends_read(1, 0, 2);
    sends("01 06 00 02 00 07 crc");
    sends_read(1, 2, 2);
}

TEST(if_the_wider_read_is_refused_each_gets_the_answer_to_its_own)
{
    use_merging()->missing = (struct span){TABLE_HOLDING, 2, 2};
    reads(A, 1, 0, 2);
    reads(B, 1, 4, 2);
    sends_read(1, 0, 6);
    receives_registers(A, 1, 0, 2);
    receives_registers(B, 1, 4, 2);
    reported(FAULT_WIDENING_REFUSED, "read holding 0-5");
}

TEST(nor_does_a_short_read_get_the_exception_of_a_long_one_that_covers_it)
{
    use_merging()->missing = (struct span){TABLE_HOLDING, 8, 2};
    reads(A, 1, 0, 10);
    reads(B, 1, 4, 2);
    sends_read(1, 0, 10);
    receives(A, "01 83 02");
    receives_registers(B, 1, 4, 2);
}

TEST(a_lost_frame_is_no_refusal_of_a_read_that_was_answered_before)
{
    struct model *device = use_merging();
    for (int i = 0; i < 2; i++) {
        reads(A, 1, 0, 2);
        reads(B, 1, 4, 2);
        device->present = i == 0;
        wait_for(100 * MS);
        device->present = true;
        receives_registers(A, 1, 0, 2);
        receives_registers(B, 1, 4, 2);
        reads(D, 2, 0, 1);
    }
    assert_int_equal(counted(FAULT_TIMEOUT), 1);
    assert_int_equal(counted(FAULT_WIDENING_REFUSED), 0);
}

#define OVERDUE_US (2 * RESPONSE_US + 20 * MS)

static struct model *use_auto(void)
{
    device_plan(1)->timeout_kind = TIMEOUT_AUTO;
    struct model *device = add_model(1);
    for (int i = 0; i < 10; i++)
        read_works(A, 0, 2);
    skip_frames();
    return device;
}

TEST(an_overdue_read_is_tried_again_twice_and_still_has_its_full_tries)
{
    use_auto()->present = false;
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    static const time_us waits_us[] = {OVERDUE_US, 2 * OVERDUE_US, TIMEOUT_US};
    for (size_t i = 0; i < COUNT_OF(waits_us); i++) {
        time_us due_at = rig.sent_at + waits_us[i] + (i < 2 ? characters_us(9) : 0);
        assert_between(sends_read(1, 0, 2), due_at - 100, due_at + 100);
    }
    assert_time(receives(A, "01 83 0B"), rig.sent_at + TIMEOUT_US);
}

TEST(a_new_kind_of_read_and_a_write_have_the_whole_limit)
{
    use_auto()->delay_us = 400 * MS;
    unsigned before = frames();
    asks(A, "01 06 00 00 00 01");
    receives(A, "01 06 00 00 00 01");
    read_works(A, 50, 2);
    assert_int_equal(frames() - before, 2);
}

TEST(a_device_that_is_slow_now_and_then_is_answered_and_then_waited_for)
{
    struct model *device = use_auto();
    for (time_us slow_us = 25 * MS; slow_us < 490 * MS; slow_us += 3 * MS) {
        device->queues = !device->queues;
        device->next_delay_us = slow_us;
        read_works(A, 0, 2);
        read_works(B, 2, 2);
        for (int i = 0; i < 1000; i++)
            read_works(A, 0, 2);
    }
    device->next_delay_us = 300 * MS;
    read_works(A, 0, 2);
    read_works(A, 0, 2);
    uint64_t overdue = counted(FAULT_OVERDUE);
    device->next_delay_us = 300 * MS;
    read_works(A, 0, 2);
    assert_int_equal(counted(FAULT_OVERDUE), overdue);
}

TEST(no_write_is_sent_while_a_reply_may_still_come_within_the_limit)
{
    struct model *device = use_auto();
    add_model(2);
    device->present = false;
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    device->present = true;
    sends_read(1, 0, 2);
    time_us due_at = rig.sent_at + TIMEOUT_US;
    receives_registers(A, 1, 0, 2);
    asks(B, "02 06 00 00 00 01");
    assert_time(sends("02 06 00 00 00 01 crc"), due_at);
}

TEST(unless_that_frame_has_been_settled)
{
    struct model *device = use_auto();
    add_model(2);
    device->present = false;
    reads(A, 1, 0, 2);
    sends_read(1, 0, 2);
    device->present = true;
    receives_registers(A, 1, 0, 2);
    asks(B, "02 06 00 00 00 01");
    read_works(A, 0, 1);
    time_us settled_at = rig.now;
    assert_between(receives(B, "02 06 00 00 00 01"), settled_at, settled_at + 20 * MS);
}

TEST(a_whole_reply_that_is_damaged_ends_the_wait)
{
    passes("01 03 00 02 00 02 65 CB", "01 03 04 00 1E 00 0F DA 31");
    reads(A, 1, 2, 2);
    sends_read(1, 2, 2);
    replies("01 03 04 01 1E 00 0F DA 31");
    time_us heard_at = rig.now;
    assert_time(sends_read(1, 2, 2), heard_at + GAP_US);
}

TEST(wherever_the_damage_is)
{
    add_model(2);
    reads(A, 2, 0, 1);
    receives_any(A);
    skip_frames();
    static const char write[] = "01 10 00 01 00 01 02 00 07";
    for (size_t i = 0; i < 8; i++) {
        wait_for(11 * SECONDS);
        passes(text("%s crc", write), "01 10 00 01 00 01 crc");
        asks(A, write);
        sends(text("%s crc", write));
        struct bytes reply = hex("01 10 00 01 00 01 crc");
        reply.data[i] ^= 0x24;
        replies(bytes_text(reply));
        receives_now(A, "01 90 0B");
    }
    assert_int_equal(counted(FAULT_DAMAGED), 8);
}

TEST(a_slow_device_that_queues_is_left_to_catch_up)
{
    struct model *device = add_model(1);
    device->queues = true;
    device->delay_us = 1200 * MS;
    polls(A, "01 03 00 00 00 02", 50 * MS);
    wait_for(120 * SECONDS);
    assert_between(device->busy_until - rig.now, LONG_AGO, 6 * SECONDS);
}

TEST(losses_that_take_a_fifth_of_the_line_draw_timeout_auto)
{
    struct model *device = add_model(1);
    polls(A, "01 03 00 00 00 02", 0);
    for (int i = 0; i < 30; i++) {
        wait_for(1 * SECONDS);
        device->present = false;
        wait_for(20 * MS);
        device->present = true;
    }
    advises("1: timeout = auto 500ms");
    wait_for(300 * SECONDS);
    advises("");
}

TEST(masters_that_wait_for_nearby_addresses_draw_merge)
{
    add_model(1);
    polls(A, "01 03 00 00 00 12", 0);
    polls(B, "01 03 00 02 00 12", 0);
    polls(C, "01 03 00 04 00 12", 0);
    wait_for(20 * SECONDS);
    advises("1: merge = holding 0-21");
    device_plan(1)->merges = &first_hundred;
    device_plan(1)->merge_count = 1;
    reconfigure();
    advises("");
}

TEST(a_sweep_draws_cache)
{
    add_model(1);
    for (int i = 0; i < 3; i++)
        sweep(30, 10 * SECONDS);
    advises("1: cache = holding 0-59 1s");
}

TEST(so_do_masters_that_read_the_same_one_after_another)
{
    add_model(1);
    for (int i = 0; i < 300; i++) {
        read_works(i % 2 ? A : B, 10, 20);
        wait_for(10 * MS);
    }
    advises("1: cache = holding 10-29 1s");
}
