/* What is shown of damaged, lost and late replies, and of the time that timeouts take. */
#include "tests/core/rig/rig.h"

#define READ "01 03 00 00 00 01"

static struct quality quality_of(uint8_t address)
{
    return device_stats(bus_device(gateway_bus(rig.gateway, DRIVES), address)).quality;
}

static struct reply_tally tally_of(uint8_t address)
{
    struct quality quality = quality_of(address);
    return quality_tally(&quality);
}

static time_us delay_of(uint8_t address)
{
    struct quality quality = quality_of(address);
    return quality_delay_us(&quality);
}

TEST(a_damaged_reply_counts_once_though_its_retry_is_answered)
{
    passes(READ " crc", "01 03 02 00 07 crc");
    asks(A, READ);
    sends(READ " crc");
    replies("01 03 02 00 07 00 00");
    sends(READ " crc");
    replies("01 03 02 00 07 crc");
    receives(A, "01 03 02 00 07");
    assert_int_equal(tally_of(1).due, 3);
    assert_int_equal(tally_of(1).damaged, 1);
    assert_int_equal(tally_of(1).lost, 0);
}

TEST(a_device_that_misses_every_first_try_loses_replies_and_is_not_slow)
{
    add_model(1)->sleeps_after_us = 2 * SECONDS;
    polls(A, READ, 20 * SECONDS);
    wait_for(200 * SECONDS);
    assert_in_range(tally_of(1).lost, 8, 10);
    assert_int_equal(tally_of(1).late, 0);
    assert_in_range(delay_of(1), 0, 2 * RESPONSE_US);
}

static void turns_slow(bool queues)
{
    struct model *model = add_model(1);
    model->queues = queues;
    device_plan(1)->timeout_kind = TIMEOUT_FIXED;
    device_plan(1)->timeout_us = 1 * SECONDS;
    polls(A, READ, 15 * SECONDS);
    wait_for(100 * SECONDS);
    model->delay_us = 1300 * MS;
    wait_for(100 * SECONDS);
    assert_in_range(delay_of(1), 1290 * MS, 1310 * MS);
    assert_true(tally_of(1).late >= 4);
    assert_int_equal(tally_of(1).lost, 0);
}

TEST(late_replies_are_measured_if_the_device_queues_the_retry)
{
    turns_slow(true);
}

TEST(late_replies_are_measured_if_the_device_ignores_the_retry)
{
    turns_slow(false);
}

TEST(the_tally_forgets_within_a_minute)
{
    struct model *model = add_model(1);
    polls(A, READ, 100 * MS);
    wait_for(5 * SECONDS);
    model->present = false;
    wait_for(200 * MS);
    model->present = true;
    wait_for(20 * SECONDS);
    assert_int_equal(tally_of(1).lost, 1);
    wait_for(40 * SECONDS);
    assert_int_equal(tally_of(1).lost, 0);
}

TEST(an_outage_is_neither_loss_nor_a_crowded_bus)
{
    static const char *const requests[] = {READ, "02 03 00 00 00 01", "03 03 00 00 00 01",
                                           "04 03 00 00 00 01"};
    bus_plan()->max_wait_us = 1 * SECONDS;
    for (uint8_t address = 1; address <= 4; address++)
        add_model(address);
    for (enum who who = A; who <= D; who++)
        polls(who, requests[who], 200 * MS);
    wait_for(10 * SECONDS);
    for (uint8_t address = 1; address <= 4; address++)
        rig.models.at[address].present = false;
    wait_for(4 * SECONDS);
    struct bus_stats stats = bus_stats(gateway_bus(rig.gateway, DRIVES), rig.now);
    assert_true(stats.waits_in_vain && stats.quality.crowded_at == LONG_AGO);
    reported(FAULT_BUSY, "waiting for replies that did not come");

    for (uint8_t address = 1; address <= 4; address++)
        rig.models.at[address].present = true;
    wait_for(20 * SECONDS);
    for (uint8_t address = 1; address <= 4; address++) {
        assert_true(quality_of(address).silent_since == NEVER);
        assert_int_equal(tally_of(address).lost, 0);
    }
}

TEST(a_full_network_bus_is_not_told_to_raise_its_baud_rate)
{
    struct wire_config wire = {.framing = FRAMING_MBAP, .medium = MEDIUM_STREAM};
    assert_null(strstr(fault_remedy_for_load(&wire), "baud"));
    assert_non_null(strstr(fault_remedy_for_load(&bus_plan()->wire), "baud"));
}
