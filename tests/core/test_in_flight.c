/* Several requests under way on one connection. */
#include "tests/core/rig/advice.h"
#include "tests/core/rig/network.h"

#define WRITE "01 06 00 09 00 07"

static void allow(unsigned in_flight)
{
    use_tcp();
    bus_plan()->in_flight = in_flight;
}

static const char *read_of(uint8_t unit, unsigned address)
{
    return text("%02X 03 00 %02X 00 01", unit, address);
}

static const char *value_of(uint8_t unit, unsigned address)
{
    return text("%02X 03 02 10 %02X", unit, address);
}

static unsigned goes_out(enum who who, uint8_t unit, unsigned address)
{
    asks(who, read_of(unit, address));
    return sends_tcp(read_of(unit, address));
}

static void comes_back(enum who who, unsigned id, uint8_t unit, unsigned address)
{
    hears(mbap(id, value_of(unit, address)));
    receives_now(who, value_of(unit, address));
}

/* The connection shows that it stays open. */
static void warm_up(void)
{
    for (uint8_t unit = 1; unit <= 2; unit++)
        comes_back(D, goes_out(D, unit, 0), unit, 0);
}

TEST(replies_in_any_order_reach_their_own_masters)
{
    allow(3);
    unsigned a = goes_out(A, 1, 1), b = goes_out(B, 1, 2), c = goes_out(C, 1, 3);
    asks(D, read_of(1, 4));
    sends_nothing(50 * MS);
    comes_back(C, c, 1, 3);
    unsigned d = sends_tcp(read_of(1, 4));
    comes_back(A, a, 1, 1);
    comes_back(D, d, 1, 4);
    comes_back(B, b, 1, 2);
    nothing_reported();
}

TEST(one_masters_sixteen_reads_take_one_round_trip)
{
    allow(16);
    unsigned ids[MASTER_WINDOW];
    for (unsigned i = 0; i < MASTER_WINDOW; i++)
        ids[i] = goes_out(A, 1, i);
    wait_for(200 * MS);
    for (unsigned i = 0; i < MASTER_WINDOW; i++)
        comes_back(A, ids[i], 1, i);
    assert_time(rig.now, RIG_START_US + 200 * MS);
}

TEST(a_write_has_its_device_to_itself_while_others_are_still_asked)
{
    allow(8);
    warm_up();
    unsigned earlier = goes_out(A, 1, 1);
    asks(B, WRITE);
    asks(C, read_of(1, 9));
    comes_back(D, goes_out(D, 2, 5), 2, 5);
    sends_nothing(50 * MS);
    comes_back(A, earlier, 1, 1);
    unsigned write = sends_tcp(WRITE);
    comes_back(D, goes_out(D, 2, 6), 2, 6);
    sends_nothing(50 * MS);
    hears(mbap(write, WRITE));
    receives_now(B, WRITE);
    comes_back(C, sends_tcp(read_of(1, 9)), 1, 9);
}

TEST(a_write_goes_alone_on_a_connection_that_may_close_after_a_reply)
{
    allow(8);
    unsigned read = goes_out(A, 2, 1);
    asks(B, WRITE);
    sends_nothing(50 * MS);
    comes_back(A, read, 2, 1);
    sends_tcp(WRITE);
}

TEST(a_lost_connection_costs_one_write_and_no_read_its_try)
{
    allow(8);
    for (uint8_t unit = 1; unit <= 3; unit++)
        device_plan(unit)->retries = 0;
    warm_up();
    goes_out(A, 2, 1);
    asks(B, WRITE);
    sends_tcp(WRITE);
    asks(C, "03 06 00 01 00 01");
    sends_nothing(50 * MS);
    port_goes(PORT_OPENING);
    receives_now(B, "01 86 0B");
    port_goes(PORT_UP);
    hears(mbap(sends_tcp("03 06 00 01 00 01"), "03 06 00 01 00 01"));
    receives_now(C, "03 06 00 01 00 01");
    comes_back(A, sends_tcp(read_of(2, 1)), 2, 1);
    sends_nothing(5 * SECONDS);
}

TEST(a_device_that_drops_all_but_one_request_still_answers_each_and_is_named)
{
    allow(4);
    warm_up();
    unsigned first = goes_out(A, 1, 1);
    for (unsigned address = 2; address <= 4; address++)
        goes_out(A, 1, address);
    comes_back(A, first, 1, 1);
    for (unsigned address = 2; address <= 4; address++) {
        unsigned id = sends_tcp(read_of(1, address));
        sends_nothing(20 * MS);
        comes_back(A, id, 1, address);
    }
    reported(FAULT_TIMEOUT, "lower in_flight");
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(one_lost_burst_does_not_put_a_device_offline)
{
    allow(4);
    device_plan(1)->retries = 0;
    warm_up();
    for (enum who who = A; who < WHO_COUNT; who++)
        goes_out(who, 1, 0 + who);
    for (enum who who = A; who < WHO_COUNT; who++)
        receives(who, "01 83 0B");
    comes_back(A, goes_out(A, 1, 0), 1, 0);
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(a_silent_device_takes_one_place_and_holds_up_no_other)
{
    allow(4);
    device_plan(9)->retries = 0;
    warm_up();
    goes_out(A, 9, 1);
    receives(A, "09 83 0B");
    goes_out(A, 9, 1);
    asks(B, read_of(9, 2));
    time_us asked_at = rig.now;
    comes_back(C, goes_out(C, 1, 3), 1, 3);
    assert_time(rig.now, asked_at);
    sends_nothing(400 * MS);
}

TEST(a_learnt_timeout_allows_for_a_far_gateway_that_answers_one_by_one)
{
    allow(8);
    device_plan(1)->timeout_kind = TIMEOUT_LEARNT;
    warm_up();
    unsigned ids[8];
    for (unsigned i = 0; i < COUNT_OF(ids); i++)
        ids[i] = goes_out(A, 1, i);
    for (unsigned i = 0; i < COUNT_OF(ids); i++) {
        sends_nothing(250 * MS);
        comes_back(A, ids[i], 1, i);
    }
    assert_int_equal(counted(FAULT_TIMEOUT), 0);
}

TEST(a_free_place_goes_to_the_higher_priority_and_identical_reads_share_it)
{
    allow(2);
    give_priority(C, PRIORITY_HIGH);
    add_client();
    unsigned first = goes_out(A, 1, 1);
    goes_out(A, 1, 2);
    asks(A, read_of(1, 3));
    asks(B, read_of(1, 4));
    asks(C, read_of(1, 4));
    comes_back(A, first, 1, 1);
    comes_back(C, sends_tcp(read_of(1, 4)), 1, 4);
    receives_now(B, value_of(1, 4));
    sends_tcp(read_of(1, 3));
}

TEST(a_cached_read_does_not_wait_for_its_masters_earlier_read)
{
    allow(2);
    add_cache((struct cache_range){{TABLE_HOLDING, 5, 1}, 10 * SECONDS, false});
    comes_back(A, goes_out(A, 1, 5), 1, 5);
    goes_out(A, 1, 1);
    asks(A, read_of(1, 5));
    receives_now(A, value_of(1, 5));
}

TEST(a_device_that_does_not_keep_ids_has_the_bus_to_itself)
{
    allow(8);
    device_plan(3)->any_transaction_id = true;
    unsigned earlier = goes_out(A, 1, 1);
    asks(B, read_of(3, 2));
    sends_nothing(50 * MS);
    comes_back(A, earlier, 1, 1);
    sends_tcp(read_of(3, 2));
    asks(A, read_of(1, 3));
    sends_nothing(50 * MS);
    comes_back(B, 0x7777, 3, 2);
    sends_tcp(read_of(1, 3));
}

TEST(a_reload_that_lowers_in_flight_loses_no_read)
{
    allow(4);
    unsigned a = goes_out(A, 1, 1), b = goes_out(B, 1, 2);
    bus_plan()->in_flight = 1;
    reconfigure();
    asks(C, read_of(1, 3));
    comes_back(B, b, 1, 2);
    sends_nothing(50 * MS);
    comes_back(A, a, 1, 1);
    sends_tcp(read_of(1, 3));
}

static void ask_for_five_seconds(enum who last)
{
    for (int round = 0; round < 50; round++) {
        for (enum who who = A; who <= last; who++)
            asks(who, read_of(1, who));
        for (int frame = A; frame <= (int)last; frame++) {
            unsigned id = sends_tcp(read_of(1, frame));
            wait_for(50 * MS);
            comes_back(frame, id, 1, frame);
        }
    }
}

TEST(requests_that_queue_draw_advice_that_needs_consent)
{
    use_tcp();
    ask_for_five_seconds(A);
    advises("");
    ask_for_five_seconds(B);
    advises("bus: in_flight = 8");
    bus_plan()->in_flight = 8;
    reconfigure();
    advises("");
}

static void lose_connection(void)
{
    port_goes(PORT_OPENING);
    port_goes(PORT_UP);
}

TEST(a_device_that_closes_under_two_requests_then_gets_one_at_a_time)
{
    allow(2);
    goes_out(A, 1, 1);
    goes_out(B, 1, 2);
    asks(C, read_of(1, 3));
    lose_connection();
    for (int i = 0; i < 3; i++) {
        const struct frames *sent = &rig.ports[DRIVES].sent;
        unsigned address = sent->ring[sent->checked].bytes.data[9];
        unsigned id = sends_tcp(read_of(1, address));
        sends_nothing(20 * MS);
        comes_back(address - 1, id, 1, address);
    }
}

TEST(the_reads_of_a_connection_that_took_several_go_together_again_after_its_loss)
{
    allow(4);
    unsigned a = goes_out(A, 1, 1), b = goes_out(A, 1, 2);
    comes_back(A, a, 1, 1);
    comes_back(A, b, 1, 2);
    for (unsigned address = 1; address <= 4; address++)
        goes_out(A, 1, address);
    lose_connection();
    time_us opened_at = rig.now;
    for (unsigned address = 1; address <= 4; address++)
        sends_tcp(read_of(1, address));
    assert_time(rig.now, opened_at);
}

TEST(a_low_write_empties_the_places_of_higher_reads_only_for_its_tenth)
{
    allow(4);
    give_priority(B, PRIORITY_LOW);
    add_client();
    for (int i = 0; i < 2; i++) {
        unsigned id = goes_out(D, 1, 0);
        wait_for(50 * MS);
        comes_back(D, id, 1, 0);
    }
    unsigned ids[] = {goes_out(A, 1, 0), goes_out(A, 1, 1), goes_out(A, 1, 2)};
    asks(B, WRITE);
    for (unsigned i = 0; i < 3; i++) {
        comes_back(A, ids[i], 1, i);
        goes_out(A, 1, i);
    }
}

TEST(a_slow_devices_first_burst_does_not_put_it_offline)
{
    allow(4);
    device_plan(1)->timeout_kind = TIMEOUT_LEARNT;
    for (enum who who = A; who < WHO_COUNT; who++)
        goes_out(who, 1, 0 + who);
    wait_for(1100 * MS);
    assert_int_equal(counted(FAULT_OFFLINE), 0);
}

TEST(a_read_in_parts_starts_again_at_another_address)
{
    allow(2);
    device_plan(1)->max_read = 2;
    asks(A, "01 03 00 00 00 04");
    hears(mbap(sends_tcp("01 03 00 00 00 02"), "01 03 04 00*4"));
    sends_tcp("01 03 00 02 00 02");
    port_goes(PORT_OPENING);
    bus_note_move(gateway_bus(rig.gateway, DRIVES), "moved", rig.now);
    port_goes(PORT_UP);
    sends_tcp("01 03 00 00 00 02");
}
