/* Looking for devices on a bus that is in use. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/rig.h"

static struct master *survey(uint8_t address)
{
    struct pdu read = hex_pdu("03 00 00 00 01");
    rig_start();
    struct master *master =
        master_open_survey(gateway_bus(rig.gateway, DRIVES), address, NULL, rig.now);
    master_submit(master, (struct submission){address, NO_TAG, &read, rig.now}, rig.now);
    rig_settle();
    return master;
}

static enum outcome outcome_of(struct master *master)
{
    enum outcome outcome = request_answer(master_answer(master)).outcome;
    master_close(master);
    return outcome;
}

TEST(a_device_is_found_where_no_unit_id_leads)
{
    struct master *master = survey(77);
    sends("4D 03 00 00 00 01 crc");
    replies("4D 83 02 crc");
    assert_int_equal(outcome_of(master), OUTCOME_REPLY);
    assert_true(bus_has_heard(gateway_bus(rig.gateway, DRIVES), 77));
    assert_null(bus_device(gateway_bus(rig.gateway, DRIVES), 77));
}

TEST(silence_costs_one_frame_and_leaves_no_trace)
{
    device_plan(5)->timeout_kind = TIMEOUT_LEARNT;
    for (int round = 0; round < 10; round++) {
        struct master *master = survey(5);
        sends("05 03 00 00 00 01 crc");
        sends_nothing(TIMEOUT_US + 50 * MS);
        assert_int_equal(outcome_of(master), OUTCOME_FAILED);
    }
    struct device_stats stats = device_stats(gateway_device(rig.gateway, 5));
    assert_int_equal(stats.state, DEVICE_UNKNOWN);
    assert_int_equal(stats.counters.requests + counted(FAULT_TIMEOUT) + rig.ports[DRIVES].reopens,
                     0);
    nothing_reported();
    advises("");
}

TEST(masters_go_first_and_its_late_reply_answers_none_of_them)
{
    asks(A, "01 03 00 02 00 01");
    sends("01 03 00 02 00 01 crc");
    struct master *master = survey(5);
    asks(B, "01 03 00 03 00 01");
    replies("01 03 02 00 02 crc");
    sends("01 03 00 03 00 01 crc");
    replies("01 03 02 00 03 crc");
    sends("05 03 00 00 00 01 crc");
    asks(C, "05 03 00 09 00 01");
    times_out();
    wait_for(100 * MS);
    hears("05 03 02 11 11 crc");
    receives_nothing(C, 100 * MS);
    assert_int_equal(outcome_of(master), OUTCOME_FAILED);
}
