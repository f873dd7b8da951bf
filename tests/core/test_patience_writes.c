/* Patience with one request must not cost a write its turn. Any write may be a stop command. */
#include "tests/core/rig/site.h"

#define READ "01 03 00 00 00 02"
#define ALIKE "01 03 00 64 00 02"
#define WRITE "01 06 00 09 00 09"
#define NEIGHBOUR "02 03 00 00 00 02"
#define STOP "02 06 00 01 00 00"
#define SOON_US (600 * MS) /* This allows for the least timeout, and the pause after it. */

/* Device 1 takes so long, and device 2 is a quick drive with a declared stop. */
static struct slave *begin(time_us delay_us)
{
    static const struct pattern stop = {.span = {TABLE_HOLDING, 1, 1}, .mask = {0xFF, 0xFF}};
    site_begin();
    allow_broadcast();
    device_plan(2)->stops = &stop;
    device_plan(2)->stop_count = 1;
    add_slave(2, RESPONSE_US);
    struct slave *slave = add_slave(1, delay_us);
    site_passes(READ, 5, 0);
    site_passes(WRITE, 1, 0);
    site_passes(NEIGHBOUR, 5, 0);
    return slave;
}

static void is_being_lost(struct slave *slave, const char *request)
{
    slave->loses_next = true;
    site_submits(A, request);
    site_run(100 * MS);
}

static time_us time_to_answer(const char *request)
{
    assert_true(site_asks(B, request));
    return site.masters[B].waited_us;
}

TEST(a_stop_does_not_wait_for_a_neighbours_learnt_timeout)
{
    const char *const requests[] = {READ, WRITE};
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        is_being_lost(begin(1600 * MS), requests[i]);
        assert_between(time_to_answer(STOP), 0, SOON_US);
    }
}

TEST(nor_does_it_wait_for_the_first_try_of_an_absent_device)
{
    begin(RESPONSE_US);
    site_submits(A, "03 03 00 00 00 02");
    site_run(10 * MS);
    assert_between(time_to_answer(STOP), 0, SOON_US);
}

TEST(nor_does_a_stop_that_is_broadcast)
{
    is_being_lost(begin(1600 * MS), READ);
    site_mark();
    asks(C, "00 06 00 01 00 00");
    site.allows_wrong_answers = true;
    wait_for(SOON_US);
    receives(C, "00 06 00 01 00 00");
    assert_int_equal(counted(FAULT_BUSY), 0);
}

TEST(any_other_write_goes_before_max_wait_is_over)
{
    is_being_lost(begin(1600 * MS), READ);
    assert_between(time_to_answer("02 06 00 08 00 01"), SOON_US, 2 * SECONDS);
}

TEST(a_writes_own_probe_does_not_outlast_it)
{
    struct slave *slave = begin(RESPONSE_US);
    slave->loses_next = true;
    site_asks(A, WRITE);
    slave->next_delay_us = 300 * MS; /* The probe is slow, and then the write's reply is too. */
    for (int i = 0; i < 6; i++) {
        site_mark();
        site_asks(A, WRITE);
        slave->loses_next = i % 2 == 1;
        slave->next_delay_us = i % 2 == 0 ? 300 * MS : 0;
        unsigned writes = 0;
        for (size_t j = 0; j < site.frame_count; j++)
            writes += site_frame(j)->bytes.data[1] == FUNCTION_WRITE_REGISTER;
        assert_int_equal(writes, 1);
    }
}

TEST(a_slow_device_with_max_silence_is_measured_like_any_other)
{
    for (time_us delay_us = 1100 * MS; delay_us < 2700 * MS; delay_us += 600 * MS) {
        for (unsigned meanwhile = IGNORES; meanwhile <= SAYS_BUSY; meanwhile++) {
            site_begin();
            device_plan(1)->max_silence_us = 2 * SECONDS;
            add_slave(1, delay_us)->meanwhile = meanwhile;
            site_polls(A, READ ", " ALIKE, 100 * MS);
            site_run(60 * SECONDS);
            site_mark();
            site_run(20 * SECONDS);
            assert_int_equal(site.masters[A].failed, 0);
            assert_true(site.masters[A].right > 0);
        }
    }
}

TEST(an_offline_device_that_needs_its_configured_timeout_is_tested_with_enough_of_it)
{
    struct slave *slave = begin(1 * SECONDS);
    fix_timeout(1, 3 * SECONDS);
    reconfigure();
    slave->is_present = false;
    for (int i = 0; i < 4; i++)
        site_asks(A, READ);
    assert_int_equal(stats_of(1).state, DEVICE_OFFLINE);
    site_run(20 * SECONDS);
    site_passes(NEIGHBOUR, 2, 0);
    slave->is_present = true;
    site_run(30 * SECONDS);
    site_mark();
    site_passes(READ, 1, 0);
    assert_int_equal(site.frame_count, 1);
}
