/* What the core tells, and asks of, the layer on top of it. */
#include "tests/core/rig/rig.h"

static struct write_event last;
static unsigned events;

static void note_write(void *context, const struct write_event *event)
{
    (void)context;
    last = *event;
    events++;
}

/* It confirms writes, and has no value for reads. */
static bool answer(void *context, uint8_t unit, const struct pdu *request, struct pdu *reply,
                   time_us now)
{
    (void)context;
    assert_int_equal(unit, 100);
    assert_time(now, rig.now);
    pdu_make_acknowledgement(reply, request);
    events++;
    return !pdu_is_read(request);
}

static void attach(void)
{
    rig_start();
    events = 0;
    gateway_set_overlay(rig.gateway, (struct overlay){.written = note_write, .answer = answer});
}

TEST(each_write_that_was_sent_is_told_once_with_its_result)
{
    attach();
    passes("01 03 00 00 00 01 crc", "01 03 02 00 00 crc");
    assert_int_equal(events, 0);
    passes("01 06 00 00 00 01 crc", "01 06 00 00 00 01 crc");
    assert_int_equal(last.result, WRITE_CONFIRMED);
    assert_ptr_equal(last.device, gateway_device(rig.gateway, 1));
    passes("01 06 00 00 00 02 crc", "01 86 03 crc");
    assert_int_equal(last.result, WRITE_EXCEPTION);
    asks(A, "01 06 00 00 00 03");
    asks(B, "01 06 00 00 00 04");
    sends("01 06 00 00 00 03 crc");
    port_goes(PORT_DOWN);
    assert_int_equal(last.result, WRITE_UNCERTAIN);
    assert_int_equal(events, 3);
}

TEST(a_broadcast_is_told_for_every_device_on_its_bus)
{
    allow_broadcast();
    attach();
    asks(A, "00 06 00 00 00 01");
    receives_any(A);
    assert_int_equal(events, 32);
    assert_int_equal(last.result, WRITE_UNCERTAIN);
    assert_true(device_was_written(gateway_device(rig.gateway, 31)));
    assert_false(device_was_written(gateway_device(rig.gateway, 111)));
}

TEST(a_place_that_is_never_filled_expires_unsent_and_shows_no_values)
{
    const struct partial_write write = {FUNCTION_WRITE_REGISTER, {.span = {TABLE_HOLDING, 7, 1}}};
    struct master *master = master_of(A);
    master_submit_chain(master, (struct chain){1, &write, 1, .awaits_values = true}, 0, rig.now);
    wait_for(1 * SECONDS);
    asks(B, "01 06 00 07 00 01");
    sends_nothing(999 * MS);
    receives(A, "01 86 06");
    sends("01 06 00 07 00 01 crc");
    reported(FAULT_BUSY, "\"a write by name\"");
}

TEST(a_virtual_unit_answers_at_once_within_the_access_rules)
{
    bit_set(rig.plan.config.virtual_units.bits, 100);
    give_priority(A, PRIORITY_NORMAL);
    rig.plan.clients[B].read_only = true;
    attach();
    asks(A, "64 06 00 00 00 01");
    receives_now(A, "64 06 00 00 00 01");
    asks(A, "64 03 00 00 00 01");
    receives_now(A, "64 83 0B");
    asks(B, "64 06 00 00 00 01");
    receives_now(B, "64 86 01");
    assert_int_equal(events, 2);
    sends_nothing(1 * SECONDS);
}
