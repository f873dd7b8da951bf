/* What a device answers on a plain wire, it answers through the gateway. No fault outlasts its
 * cause by more than a few timeouts. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"

static bool read_works(uint8_t unit, unsigned first, unsigned count)
{
    reads(A, unit, first, count);
    struct bytes answer = receives_any(A).bytes;
    if (answer.data[1] != 0x83)
        assert_bytes(answer,
                     bytes_text(model_data(unit, (struct span){TABLE_HOLDING, first, count}, 0)));
    return answer.data[1] != 0x83;
}

static bool write_works(uint8_t unit)
{
    asks(A, text("%02X 06 00 01 00 01", unit));
    return receives_any(A).bytes.data[1] == 0x06;
}

/* One request finds the device away. */
static void lose_frames(bool of_a_write)
{
    rig.models.at[1].present = false;
    assert_false(of_a_write ? write_works(1) : read_works(1, 0, 2));
    rig.models.at[1].present = true;
}

static const struct device *device_1(void)
{
    return rig.gateway->buses[DRIVES]->devices[1];
}

static void give_useless_probe(void)
{
    device_plan(1)->probe = PROBE_READ;
    device_plan(1)->probe_span = (struct span){TABLE_HOLDING, 0, 2};
}

TEST(a_register_beside_ones_that_the_device_lacks_is_read_every_time)
{
    struct model *device = add_model(1);
    device->ignores_missing = true;
    device->missing = (struct span){TABLE_HOLDING, 104, 1000};
    for (int i = 0; i < 20; i++) {
        assert_false(read_works(1, 200, 1));
        assert_true(read_works(1, 103, 1));
    }
    assert_int_equal(device_1()->counters.timed_resyncs, 0);
    advises("");
}

TEST(a_lost_reply_costs_a_device_that_takes_only_even_counts_no_further_read)
{
    add_model(1)->even_counts_only = true;
    for (int round = 0; round < 3; round++) {
        assert_true(read_works(1, 0, 2));
        lose_frames(false);
        assert_true(read_works(1, 2, 2));
    }
    assert_int_equal(counted(FAULT_TIMEOUT), 3 * 2 + 1); /* the odd probe is tried once */
}

TEST(with_a_configured_probe_that_cannot_help_time_decides)
{
    add_model(1);
    give_useless_probe();
    assert_true(read_works(1, 0, 2));
    lose_frames(false);
    time_us lost_at = rig.now;
    for (unsigned first = 2; first < 20; first += 2)
        assert_true(read_works(1, first, 2));
    assert_int_equal(device_1()->counters.timed_resyncs, 1);
    assert_int_equal(device_1()->counters.probes, 0);
    assert_between(rig.now - lost_at, TIMEOUT_US, 6 * TIMEOUT_US);
}

TEST(a_device_that_takes_only_writes_is_back_within_three)
{
    struct model *device = add_model(1);
    device->writes_only = true;
    assert_true(write_works(1));
    lose_frames(true);
    assert_false(write_works(1));
    assert_false(write_works(1));
    for (int i = 0; i < 5; i++)
        assert_true(write_works(1));
    assert_int_equal(device->writes, 8);
    assert_int_equal(device_1()->counters.timed_resyncs, 1);
}

TEST(a_connection_that_is_closed_between_writes_does_not_start_the_trials_afresh)
{
    use_network(FRAMING_RTU, MEDIUM_STREAM);
    bus_plan()->idle_timeout_us = 100 * MS;
    add_model(1)->writes_only = true;
    assert_true(write_works(1));
    lose_frames(true);
    unsigned failures = 0;
    for (int i = 0; i < 8; i++) {
        wait_for(200 * MS);
        failures += !write_works(1);
    }
    assert_true(rig.ports[DRIVES].reopens >= 8);
    assert_between(failures, 1, 3);
}

TEST(a_device_that_is_steadily_late_does_not_pass_its_trials)
{
    struct model *device = add_model(1);
    device->writes_only = device->queues = true;
    assert_true(write_works(1));
    for (time_us late_us = 510 * MS; late_us < 1200 * MS; late_us += 7 * MS) {
        device->delay_us = late_us;
        for (int i = 0; i < 8; i++)
            assert_true(!write_works(1) || rig.models.reply_count == 0);
        wait_for(30 * SECONDS);
    }
    assert_int_equal(device_1()->counters.timed_resyncs, 0);
}

TEST(a_stop_ends_the_pause_between_trials)
{
    static const struct pattern stop = {.span = {TABLE_HOLDING, 1, 1}, .mask = {0xFF, 0xFF}};
    device_plan(1)->stops = &stop;
    device_plan(1)->stop_count = 1;
    give_useless_probe();
    add_model(1);
    lose_frames(false);
    reads(A, 1, 2, 2);
    wait_for(200 * MS);
    skip_frames();
    time_us asked_at = rig.now;
    asks(A, "01 06 00 01 00 00");
    assert_time(sends("01 06 00 01 00 00 crc"), asked_at);
}

TEST(a_neighbours_silence_between_slow_polls_is_no_stall)
{
    add_model(1);
    add_model(2);
    polls(B, "01 03 00 00 00 01", 30 * SECONDS);
    polls(C, "02 03 00 00 00 01", 100 * MS);
    wait_for(1 * SECONDS);
    rig.models.at[2].present = false;
    wait_for(300 * SECONDS);
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
    assert_int_equal(rig.masters[B].polls_failed, 0);
}

TEST(nor_is_a_scan_of_absent_units)
{
    for (uint8_t unit = 2; unit <= 31; unit++)
        assert_false(read_works(unit, 0, 1));
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
}

TEST(a_port_that_gives_only_stray_bytes_is_stuck)
{
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    polls(A, "01 03 00 00 00 01", 10 * MS);
    for (int i = 0; i < 20; i++) {
        wait_for(200 * MS);
        hears("FF");
    }
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
    reported(FAULT_PORT_STALLED, "device 1 is silent");
}

TEST(so_may_be_one_that_has_never_given_anything)
{
    polls(A, "01 03 00 00 00 01", 10 * MS);
    wait_for(4 * SECONDS);
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
}

TEST(when_several_devices_fall_silent_the_bus_is_named)
{
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    passes("02 03 00 00 00 01 crc", "02 03 02 00 00 crc");
    polls(A, "01 03 00 00 00 01", 10 * MS);
    polls(B, "02 03 00 00 00 01", 10 * MS);
    wait_for(4 * SECONDS);
    reported(FAULT_PORT_STALLED, "the whole bus");
}

TEST(a_widened_read_that_closes_the_connection_counts_as_refused)
{
    use_tcp();
    device_plan(1)->resync = RESYNC_OFF;
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 100}, 1 * SECONDS, false});
    reads(A, 1, 0, 1);
    replies(mbap(sends_tcp("01 03 00 00 00 01"), "01 03 02 00 00"));
    wait_for(1100 * MS);
    reads(B, 1, 4, 1);
    sends_tcp("01 03 00 00 00 05");
    port_goes(PORT_OPENING);
    port_goes(PORT_UP);
    replies(mbap(sends_tcp("01 03 00 04 00 01"), "01 03 02 00 04"));
    receives_registers(B, 1, 4, 1);
    reported(FAULT_WIDENING_REFUSED, "device 1");
}

static void gives_up(enum who who, unsigned first)
{
    connects(who, FRAMING_MBAP, MEDIUM_STREAM);
    asks(who, text("00 01 00 00 00 06 01 03 00 %02X 00 01", first));
    wait_for(250 * MS);
    session_end_input(rig.masters[who].session);
    rig_step_master(&rig.masters[who]);
}

TEST(the_reads_of_a_master_that_has_given_up_are_dropped)
{
    add_model(1)->delay_us = 380 * MS;
    reads(A, 1, 0, 1);
    gives_up(B, 1);
    reads(C, 1, 2, 1);
    sends_read(1, 0, 1);
    sends_read(1, 2, 1);
    reported(FAULT_MASTER_GAVE_UP, "left after 250 ms");
}

TEST(the_log_says_how_long_it_should_have_waited)
{
    add_model(1)->delay_us = 372 * MS;
    gives_up(B, 1);
    wait_for(1 * SECONDS);
    reported(FAULT_MASTER_GAVE_UP,
             "left after 250 ms, and the answer to \"read holding 1\" took 381 ms");
}

TEST(a_slave_that_waits_500_ms_for_its_neighbours_reply_loses_no_write)
{
    add_model(1)->deaf_us = 520 * MS;
    for (uint8_t absent = 2; absent < 20; absent++) {
        assert_false(read_works(absent, 0, 1));
        assert_true(write_works(1));
    }
    advises("");
}

TEST(an_unused_connection_is_closed_and_made_anew_for_the_next_request)
{
    use_tcp();
    bus_plan()->idle_timeout_us = 5 * SECONDS;
    reads(A, 1, 0, 1);
    replies(mbap(sends_tcp("01 03 00 00 00 01"), "01 03 02 00 00"));
    wait_for(5 * SECONDS - 1);
    assert_int_equal(rig.gateway->buses[DRIVES]->port, PORT_UP);
    sends_nothing(60 * SECONDS);
    assert_int_equal(rig.gateway->buses[DRIVES]->port, PORT_IDLE);
    assert_int_equal(rig.ports[DRIVES].reopens, 0);
    asks(A, "01 06 00 00 00 01");
    sends_tcp("01 06 00 00 00 01");
    assert_int_equal(rig.ports[DRIVES].reopens, 1);
    nothing_reported();
}

TEST(a_slow_poller_of_a_slow_device_never_misses_the_cache)
{
    add_model(1)->delay_us = 250 * MS;
    add_cache((struct cache_range){{TABLE_HOLDING, 0, 100}, 0, false});
    for (time_us age_us = 1500 * MS; age_us <= 5 * SECONDS; age_us += 500 * MS) {
        rig.plan.cache[0].age_us = age_us;
        reconfigure();
        reads(A, 1, 0, 1);
        time_us polled_at = rig.now;
        receives_registers(A, 1, 0, 1);
        for (int i = 0; i < 30; i++) {
            wait_until(polled_at += 1 * SECONDS + i % 3 * 10 * MS);
            reads(A, 1, 0, 1);
            receives_now(A, "01 03 02 00 00");
        }
        wait_for(1 * SECONDS);
    }
}
