/* The cache of device 1. Its registers change with its offset, which shows where an answer is
 * from. */
#include "tests/core/rig/rig.h"

static struct model *cached_device(time_us age_us)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 200}, age_us, false});
    return add_model(1);
}

static void misses(unsigned first, unsigned count)
{
    unsigned frames = rig.models.at[1].frames;
    reads(A, 1, first, count);
    receives_registers(A, 1, first + rig.models.at[1].offset, count);
    assert_true(rig.models.at[1].frames > frames);
    skip_frames();
}

static void hits(unsigned first, unsigned count, unsigned offset)
{
    time_us asked_at = rig.now;
    reads(B, 1, first, count);
    assert_time(receives_registers(B, 1, first + offset, count), asked_at);
}

TEST(nothing_is_cached_widened_or_split_unless_configured)
{
    add_model(1);
    for (unsigned i = 0; i < 6; i++) {
        reads(A, 1, i % 2 * 2, i < 4 ? 2 : 125);
        sends_read(1, i % 2 * 2, i < 4 ? 2 : 125);
    }
}

TEST(any_part_of_a_reply_is_a_hit_under_any_unit_id)
{
    map_unit(50, DRIVES, 1);
    struct model *device = cached_device(1 * SECONDS);
    misses(10, 20);
    device->offset = 1000;
    hits(10, 20, 0);
    hits(29, 1, 0);
    reads(B, 50, 12, 2);
    receives_now(B, "32 03 04 00 0C 00 0D");
    sends_nothing(60 * SECONDS);
}

TEST(bits_are_cut_at_any_offset)
{
    add_cache((struct cache_range){{TABLE_DISCRETE, 0, 100}, 1 * SECONDS, false});
    passes("01 02 00 13 00 13 crc", "01 02 03 CD 6B 05 crc");
    asks(B, "01 02 00 16 00 0A");
    receives_now(B, "01 02 02 79 01");
}

TEST(other_tables_and_reads_that_leave_the_range_are_not_cached)
{
    cached_device(60 * SECONDS);
    misses(199, 2);
    misses(199, 2);
    misses(0, 1);
    asks(A, "01 04 00 00 00 01");
    sends("01 04 00 00 00 01 crc");
}

TEST(age_counts_from_when_the_request_was_sent)
{
    struct model *device = cached_device(1 * SECONDS);
    device->next_delay_us = 400 * MS;
    misses(0, 2);
    device->offset = 1000;
    wait_until(RIG_START_US + 1 * SECONDS - 1);
    hits(0, 2, 0);
    wait_for(2);
    reads(A, 1, 0, 2);
    receives_registers(A, 1, 1000, 2);
}

TEST(an_answer_is_never_stitched_from_two_replies)
{
    struct model *device = cached_device(60 * SECONDS);
    misses(0, 100);
    device->offset = 1000;
    misses(100, 100);
    device->offset = 2000;
    misses(99, 2);
}

TEST(exceptions_are_not_cached)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 200}, 60 * SECONDS, false});
    passes("01 03 00 00 00 01 crc", "01 83 04 crc");
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
}

TEST(a_miss_is_widened_to_what_was_recently_asked_for_nearby)
{
    cached_device(100 * MS);
    misses(10, 2);
    misses(14, 2);
    misses(120, 2); /* too far off to save time */
    wait_for(100 * MS);
    reads(A, 1, 10, 2);
    sends_read(1, 10, 6);
    receives_registers(A, 1, 10, 2);
    hits(14, 2, 0);
}

TEST(widening_stays_within_the_range_and_max_read)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 12}, 100 * MS, false});
    add_cache((struct cache_range){{TABLE_HOLDING, 12, 20}, 100 * MS, false});
    device_plan(1)->max_read = 6;
    add_model(1);
    misses(4, 2);
    misses(10, 2);
    misses(12, 2);
    wait_for(100 * MS);
    reads(A, 1, 10, 2);
    sends_read(1, 10, 2);
}

TEST(old_demand_is_forgotten)
{
    cached_device(100 * MS);
    misses(14, 2);
    wait_for(600 * SECONDS);
    reads(A, 1, 10, 2);
    sends_read(1, 10, 2);
}

TEST(a_refused_widening_falls_back_to_the_original)
{
    cached_device(100 * MS)->missing = (struct span){TABLE_HOLDING, 12, 1};
    misses(14, 2);
    wait_for(100 * MS);
    reads(A, 1, 10, 2);
    sends_read(1, 10, 6);
    sends_read(1, 10, 2);
    receives_registers(A, 1, 10, 2);
    reported(FAULT_WIDENING_REFUSED, "cache range");
    wait_for(100 * MS);
    reads(A, 1, 14, 2);
    sends_read(1, 14, 2);
}

TEST(a_widening_that_meets_silence_falls_back_to_the_original)
{
    struct model *device = cached_device(100 * MS);
    device_plan(1)->retries = 0;
    misses(14, 2);
    wait_for(100 * MS);
    device->present = false;
    reads(A, 1, 10, 2);
    sends_read(1, 10, 6);
    device->present = true;
    sends_read(1, 10, 2);
    receives_registers(A, 1, 10, 2);
}

TEST(a_widening_whose_replies_are_cut_to_the_devices_limit_falls_back_too)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 100}, 100 * MS, false});
    passes("01 03 00 0E 00 02 crc", "01 03 04 00 0E 00 0F crc");
    wait_for(100 * MS);
    reads(A, 1, 10, 2);
    sends_read(1, 10, 6);
    replies("01 03 08 00 0A 00 0B 00 0C 00 0D crc");
    sends_read(1, 14, 2); /* a probe */
    replies("01 03 04 00 0E 00 0F crc");
    sends_read(1, 10, 6);
    replies("01 03 08 00 0A 00 0B 00 0C 00 0D crc");
    sends_read(1, 10, 2);
    replies("01 03 04 00 0A 00 0B crc");
    receives_registers(A, 1, 10, 2);
    reported(FAULT_WIDENING_REFUSED, "max_read");
}

TEST(a_read_across_two_ranges_lasts_for_the_shorter_age)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 60 * SECONDS, false});
    add_cache((struct cache_range){{TABLE_HOLDING, 10, 10}, 1 * SECONDS, false});
    add_cache((struct cache_range){{TABLE_HOLDING, 21, 10}, 60 * SECONDS, false});
    struct model *device = add_model(1);
    misses(8, 4);
    hits(8, 4, 0);
    wait_for(1 * SECONDS);
    device->offset = 1000;
    misses(8, 4);
    misses(19, 3); /* 20 is in no range */
    misses(19, 3);
}

TEST(of_two_replies_that_hold_a_register_the_newer_answers)
{
    struct model *device = cached_device(60 * SECONDS);
    misses(0, 100);
    device->offset = 1000;
    misses(90, 100);
    hits(95, 2, 1000);
}

TEST(more_different_reads_than_the_cache_has_room_for_are_all_answered)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 0x10000}, 3600 * SECONDS, false});
    add_model(1);
    for (unsigned i = 0; i < 3 * CACHE_BLOCKS_PER_RANGE_MAX; i++) {
        misses(200 * i, 2);
        hits(200 * i, 2, 0);
    }
    misses(0, 2);
}

TEST(a_second_masters_write_empties_the_cache)
{
    struct model *device = cached_device(60 * SECONDS);
    misses(0, 2);
    hears("01 10 00 00 00 01 02 00 07 crc");
    hears("01 10 00 00 00 01 crc");
    device->offset = 1000;
    misses(0, 2);
}

TEST(a_steady_poller_never_waits)
{
    struct model *device = cached_device(500 * MS);
    misses(0, 10);
    polls(B, "01 03 00 00 00 0A", 50 * MS);
    wait_for(10 * SECONDS);
    assert_time(rig.masters[B].longest_wait_us, 0);
    assert_int_equal(rig.masters[B].polls_failed, 0);
    assert_between(device->frames, 20, 30);

    leaves(B);
    wait_for(100 * MS);
    skip_frames();
    sends_nothing(60 * SECONDS);
}

TEST(hits_feed_a_watchdog_and_nothing_else_does)
{
    device_plan(1)->max_silence_us = 2 * SECONDS;
    cached_device(3600 * SECONDS);
    misses(0, 2);
    wait_until(RIG_START_US + 1 * SECONDS - 1);
    hits(0, 2, 0);
    sends_nothing(1);
    hits(0, 2, 0);
    assert_time(sends_read(1, 0, 2), RIG_START_US + 1 * SECONDS);
    sends_nothing(60 * SECONDS);
}

TEST(whatever_is_no_known_read_empties_the_cache)
{
    static const char *const requests[] = {"01 06 10 00 00 01", "01 05 00 00 FF 00",
                                           "01 42 00 00 00 00", "01 08 00 01 00 00",
                                           "00 06 10 00 00 01"};
    allow_broadcast();
    struct model *device = cached_device(60 * SECONDS);
    misses(0, 2);
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        asks(A, requests[i]);
        receives(A, requests[i]);
        device->offset += 1000;
        misses(0, 2);
    }
}

TEST(so_does_a_write_that_timed_out_but_not_one_to_a_neighbour)
{
    struct model *device = cached_device(60 * SECONDS);
    misses(0, 2);
    passes("02 06 00 00 00 01 crc", "02 06 00 00 00 01 crc");
    hits(0, 2, 0);
    device->present = false;
    asks(A, "01 06 10 00 00 01");
    receives(A, "01 86 0B");
    device->present = true;
    misses(0, 2);
}

TEST(a_kept_range_is_emptied_only_by_a_write_into_it)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 100, 4}, 3600 * SECONDS, true});
    add_model(1);
    misses(100, 4);
    asks(A, "01 06 00 63 00 01");
    receives(A, "01 06 00 63 00 01");
    asks(A, "01 05 00 64 FF 00");
    receives(A, "01 05 00 64 FF 00");
    hits(100, 4, 0);
    asks(A, "01 10 00 63 00 02 04 77*4");
    receives(A, "01 10 00 63 00 02");
    misses(100, 1); /* and what was written is not what it reads */
}

TEST(a_hit_waits_for_its_masters_earlier_write)
{
    struct model *device = cached_device(60 * SECONDS);
    misses(0, 2);
    reads(C, 2, 0, 1);
    asks(A, "01 06 00 00 00 01");
    reads(A, 1, 0, 2);
    hits(0, 2, 0);
    device->offset = 1000;
    receives(A, "01 06 00 00 00 01");
    receives_registers(A, 1, 1000, 2);
}

TEST(a_split_read_with_a_write_between_its_parts_is_not_stored)
{
    give_priority(B, PRIORITY_HIGH);
    device_plan(1)->max_read = 10;
    struct model *device = cached_device(60 * SECONDS);
    reads(A, 1, 0, 20);
    asks(B, "01 06 00 00 00 01");
    receives(B, "01 06 00 00 00 01");
    receives_registers(A, 1, 0, 20);
    device->offset = 1000;
    misses(0, 2);
}

TEST(nothing_is_served_for_a_device_that_is_offline)
{
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 10}, 3600 * SECONDS, true});
    struct model *device = add_model(1);
    misses(0, 2);
    misses(300, 1);
    device->present = false;
    for (int i = 0; i < 3; i++) {
        reads(A, 1, 300, 1);
        receives(A, "01 83 0B");
    }
    reads(A, 1, 0, 2);
    receives(A, "01 83 0B");
}

TEST(max_read_splits_at_even_offsets)
{
    device_plan(1)->max_read = 29;
    add_model(1);
    reads(A, 1, 101, 29);
    sends_read(1, 101, 29);
    receives_registers(A, 1, 101, 29);
    reads(A, 1, 101, 61);
    sends_read(1, 101, 28);
    sends_read(1, 129, 28);
    sends_read(1, 157, 5);
    receives_registers(A, 1, 101, 61);
}

TEST(max_read_splits_bits_too)
{
    device_plan(1)->max_read = 2;
    add_model(1);
    asks(A, "01 01 00 01 00 23");
    sends("01 01 00 01 00 20 crc");
    sends("01 01 00 21 00 03 crc");
    receives(A, "01 01 05 24 49 92 24 01");
}

TEST(an_exception_to_one_part_is_the_answer_to_all)
{
    device_plan(1)->max_read = 16;
    add_model(1)->missing = (struct span){TABLE_HOLDING, 20, 1};
    reads(A, 1, 0, 48);
    receives(A, "01 83 02");
    wait_for(1 * SECONDS);
    assert_int_equal(rig.models.at[1].frames, 2);
}
