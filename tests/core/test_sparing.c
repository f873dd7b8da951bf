/* Writes that are acknowledged and not sent, and the count of those that are. */
#include "tests/core/rig/rig.h"

#define SET "01 06 00 64 00 2A"
#define LOOK "01 03 00 64 00 01 crc"

static void add_stop(void)
{
    static const struct pattern stop = {{TABLE_HOLDING, 101, 1}, {0, 0}, {0xFF, 0xFF}};
    device_plan(1)->stops = &stop;
    device_plan(1)->stop_count = 1;
}

static void spare(void)
{
    static const struct span ranges[] = {
        {TABLE_HOLDING, 100, 1}, {TABLE_HOLDING, 101, 2}, {TABLE_COIL, 0, 16}};
    device_plan(1)->skip_unchanged = ranges;
    device_plan(1)->skip_count = COUNT_OF(ranges);
    device_plan(1)->settle_us = 500 * MS;
    add_stop();
}

static void goes_through(const char *write)
{
    sends(text("%s crc", write));
    replies(text("%s crc", write));
    receives_now(A, write);
}

TEST(ignored_writes_are_acknowledged_and_change_nothing)
{
    static const char *const cases[][2] = {
        {"01 05 00 08 FF 00", "01 05 00 08 FF 00"},
        {SET, SET},
        {"01 0F 00 08 00 02 01 03", "01 0F 00 08 00 02"},
        {"01 10 00 64 00 02 04 00 01 00 02", "01 10 00 64 00 02"},
        {"01 06 00 65 00 00", "01 86 01"}, /* a stop, alone, in a longer write and to all */
        {"01 10 00 64 00 02 04 00 01 00 00", "01 90 01"},
        {"00 06 00 65 00 00", "00 86 01"},
        {"01 16 00 64 00 F2 00 25", "01 96 01"},
        {"01 08 00 04 00 00", "01 88 01"},
        {"63 06 00 64 00 2A", "63 86 0A"},
    };
    add_stop();
    allow_broadcast();
    add_client()->ignores_writes = true;
    add_cache((struct cache_range){{TABLE_HOLDING, 100, 2}, 60 * SECONDS, false});
    passes(LOOK, "01 03 02 00 07 crc");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        asks(A, cases[i][0]);
        receives_now(A, cases[i][1]);
    }
    reported(FAULT_WRITE_IGNORED, "acknowledged and dropped");
    asks(A, "01 03 00 64 00 01");
    receives_now(A, "01 03 02 00 07");
    sends_nothing(1 * SECONDS);
    assert_false(device_was_written(gateway_device(rig.gateway, 1)));
}

TEST(a_value_that_the_device_holds_is_not_written)
{
    spare();
    add_cache((struct cache_range){{TABLE_HOLDING, 100, 2}, 60 * SECONDS, true});
    passes(LOOK, "01 03 02 00 2A crc");
    asks(A, SET);
    sends(LOOK); /* whatever the cache says */
    replies("01 03 02 00 07 crc");
    goes_through(SET);

    asks(A, SET); /* within settle */
    goes_through(SET);
    wait_for(500 * MS);
    asks(A, "01 10 00 64 00 02 04 00 2A 00 01");
    sends("01 03 00 64 00 02 crc");
    replies("01 03 04 00 2A 00 01 crc");
    receives_now(A, "01 10 00 64 00 02");
    asks(A, "01 05 00 03 FF 00");
    sends("01 01 00 03 00 01 crc");
    replies("01 01 01 F1 crc");
    receives_now(A, "01 05 00 03 FF 00");
    sends_nothing(1 * SECONDS);
    assert_int_equal(device_stats(gateway_device(rig.gateway, 1)).skipped_writes, 2);
}

TEST(after_a_skipped_write_the_cache_shows_no_older_value)
{
    spare();
    add_cache((struct cache_range){{TABLE_HOLDING, 100, 2}, 60 * SECONDS, true});
    passes("01 03 00 64 00 02 crc", "01 03 04 00 07 00 01 crc");
    asks(A, SET); /* as someone has just set it at the keypad */
    sends(LOOK);
    replies("01 03 02 00 2A crc");
    receives_now(A, SET);
    passes("01 03 00 64 00 02 crc", "01 03 04 00 2A 00 01 crc");
}

TEST(stops_and_writes_outside_the_range_go_straight_out)
{
    spare();
    asks(A, "01 06 00 65 00 00");
    goes_through("01 06 00 65 00 00");
    asks(A, "01 10 00 66 00 02 04 00*4");
    sends("01 10 00 66 00 02 04 00*4 crc");
}

TEST(a_read_that_fails_lets_the_write_go)
{
    spare();
    asks(A, SET);
    sends(LOOK);
    replies("01 83 02 crc");
    goes_through(SET);
    wait_for(1 * SECONDS);
    asks(A, SET);
    sends(LOOK);
    goes_through(SET);
    wait_for(1 * SECONDS);
    asks(A, SET); /* it is not made to wait for another timeout */
    goes_through(SET);
}

TEST(after_a_write_that_may_yet_take_effect_the_next_is_sent)
{
    spare();
    for (int is_announced = true; is_announced >= false; is_announced--) {
        asks(A, "01 06 00 64 00 07");
        sends(LOOK);
        replies("01 03 02 00 2A crc");
        sends("01 06 00 64 00 07 crc");
        if (is_announced)
            replies("01 86 05 crc");
        receives_any(A);
        wait_for(60 * SECONDS);
        asks(A, SET);
        goes_through(SET);
        wait_for(1 * SECONDS);
    }
}

TEST(writes_keep_their_order_and_the_read_follows_the_one_before)
{
    spare();
    device_plan(1)->settle_us = 0;
    asks(A, "01 06 00 64 00 07");
    asks(B, SET);
    sends(LOOK);
    replies("01 03 02 00 2A crc");
    goes_through("01 06 00 64 00 07");
    sends(LOOK);
    replies("01 03 02 00 07 crc");
    sends(SET " crc");
}

TEST(a_stop_does_not_wait_for_a_comparison)
{
    spare();
    asks(C, "02 03 00 00 00 01");
    sends("02 03 00 00 00 01 crc");
    asks(A, SET);
    asks(B, "01 06 00 65 00 00");
    replies("02 03 02 00 00 crc");
    goes_through(SET);
    sends("01 06 00 65 00 00 crc");
}

TEST(the_most_written_stand_out_among_many)
{
    add_model(1);
    for (unsigned second = 0; second < 600; second++) {
        wait_until(RIG_START_US + second * SECONDS);
        asks(A, SET);
        receives_any(A);
        for (unsigned i = 0; i < 3; i++) {
            asks(A, text("01 06 %02X %02X 00 00", 0x10 * (i + 1) + (second >> 8), second & 0xFF));
            receives_any(A);
        }
        if (second % 5 == 0) {
            asks(A, "01 10 00 07 00 02 04 00*4");
            receives_any(A);
        }
    }
    struct written most[MOST_WRITTEN_MAX];
    assert_int_equal(device_most_written(gateway_device(rig.gateway, 1), most, rig.now),
                     MOST_WRITTEN_MAX);
    assert_true(span_equal(most[0].span, (struct span){TABLE_HOLDING, 100, 1}));
    assert_int_equal(most[0].writes, 600);
    assert_between((int64_t)most[0].per_hour, 3590, 3610);
    assert_true(span_equal(most[1].span, (struct span){TABLE_HOLDING, 7, 2}));
    assert_between((int64_t)most[1].per_hour, 700, 730);
}
