/* Frames from the manuals of real devices, with the checksums that belong to them. */
#include "tests/core/rig/rig.h"

TEST(weg_wecc300)
{
    passes("01 03 00 02 00 02 65 CB", "01 03 04 00 1E 00 0F DA 31");
    passes("03 06 02 AB 10 00 F5 B0", "03 06 02 AB 10 00 F5 B0");
    passes("0F 10 00 64 00 02 04 00 0A 00 14 E0 91", "0F 10 00 64 00 02 01 39");
    passes("01 2B 0E 01 02 F1 B6", "01 2B 0E 01 81 00 00 01 02 05 56 31 2E 30 30 3C 53");
    passes("01 06 0B 54 00 00 CA 3E", "01 86 02 C3 A1");
    nothing_reported();
}

TEST(yaskawa_a1000)
{
    passes("02 03 00 20 00 04 45 F0", "02 03 08 00 65 00 00 00 00 01 F4 AF 82");
    passes("02 03 00 20 00 04 45 F0", "02 83 03 F1 31");
    passes("01 08 00 00 A5 37 DA 8D", "01 08 00 00 A5 37 DA 8D");
    passes("01 08 00 00 A5 37 DA 8D", "01 89 01 86 50");
    passes("01 10 00 01 00 02 04 00 01 02 58 63 39", "01 10 00 01 00 02 10 08");
    passes("01 10 00 01 00 02 04 00 01 02 58 63 39", "01 90 02 CD C1");
    passes("01 10 00 01 00 02 04 00 01 02 58 63 39", "01 90 21 crc");
    nothing_reported();
}

TEST(remote_io)
{
    passes("01 03 00 00 00 01 84 0A", "01 03 02 01 00 B9 D4");
    passes("01 10 00 00 00 01 02 00 80 A7 F0", "01 10 00 00 00 01 01 C9");
    passes("01 10 00 00 00 01 02 00 FC A6 11", "01 10 00 00 00 01 01 C9");
    nothing_reported();
}

TEST(remote_io_polled_flat_out_over_usb_for_two_minutes)
{
    bus_plan()->wire.baud = 9600;
    bus_plan()->wire.character_bits = 10;
    while (rig.now < RIG_START_US + 120 * SECONDS) {
        asks(A, "01 03 00 00 00 01");
        wait_until(sends("01 03 00 00 00 01 84 0A") + 5 * MS);
        hears("01 03 02 01 00 B9 D4");
        receives_now(A, "01 03 02 01 00");
    }
    nothing_reported();
}

TEST(solar_inverter_with_a_connection_for_each_write)
{
    connects(A, FRAMING_MBAP, MEDIUM_STREAM);
    asks(A, "00 01 00 00 00 09 01 10 03 E9 00 01 02 5F FF");
    sends("01 10 03 E9 00 01 02 5F FF crc");
    replies("01 10 03 E9 00 01 crc");
    receives_now(A, "00 01 00 00 00 06 01 10 03 E9 00 01");
    leaves(A);

    connects(A, FRAMING_MBAP, MEDIUM_STREAM);
    asks(A, "00 01 00 00 00 09 01 10 03 E8 00 01 02 00 01");
    sends("01 10 03 E8 00 01 02 00 01 crc");
    replies("01 10 03 E8 00 01 crc");
    receives_now(A, "00 01 00 00 00 06 01 10 03 E8 00 01");
}

static void use_cfw09(void)
{
    bus_plan()->wire = (struct wire_config){FRAMING_ISO1745, MEDIUM_SERIAL, 9600, 10, 0, false};
}

TEST(weg_cfw09)
{
    use_cfw09();
    asks(A, "0A 03 00 03 00 01");
    sends("04 4A 30 31 38 30 33 05");
    replies("4A 02 30 31 38 30 33 3D 00 00 04 0E 03 0E");
    receives_now(A, "0A 03 02 00 4E");

    asks(A, "01 06 13 8B 03 03");
    sends("04 41 02 30 30 38 30 33 3D 00 03 00 03 03 05");
    replies("41 06");
    receives_now(A, "01 06 13 8B 03 03");

    asks(A, "01 06 13 8B 01 00");
    sends("04 41 02 30 30 38 30 33 3D 00 01 00 00 03 04");
    replies("41 06");
    receives_now(A, "01 06 13 8B 01 00");
    nothing_reported();
}

TEST(cfw09_takes_a_telegram_for_each_register)
{
    use_cfw09();
    asks(A, "01 04 00 63 00 02");
    sends("04 41 '01899' 05");
    replies("41 02 '01899=' 02 03 04 05 03 07"); /* nibbles that equal STX, ETX, EOT and ENQ */
    sends("04 41 '02800' 05");
    replies("41 02 '02800=' 00 00 00 01 03 05");
    receives_now(A, "01 04 04 23 45 00 01");

    asks(A, "01 10 13 8B 00 02 04 03 03 1F FF");
    sends("04 41 02 '00803=' 00 03 00 03 03 05");
    replies("41 06");
    sends("04 41 02 '00804=' 01 0F 0F 0F 03 0C");
    replies("41 06");
    receives_now(A, "01 10 13 8B 00 02");
}

TEST(cfw09_nak_is_an_exception_and_ends_the_request)
{
    use_cfw09();
    asks(A, "01 03 02 BA 00 02");
    sends("04 41 '07898' 05");
    replies("41 15");
    receives_now(A, "01 83 02");

    asks(A, "01 10 13 8B 00 02 04 03 03 1F FF");
    sends("04 41 02 '00803=' 00 03 00 03 03 05");
    replies("41 15");
    receives_now(A, "01 90 03");
    sends_nothing(5 * SECONDS);
}

TEST(cfw09_is_not_sent_what_it_has_no_telegram_for)
{
    use_cfw09();
    asks(A, "01 01 00 00 00 01");
    receives_now(A, "01 81 01");
    asks(A, "01 03 02 BB 00 02");
    receives_now(A, "01 83 02");
    asks(A, "01 06 13 EC 00 01");
    receives_now(A, "01 86 02");
    asks(A, "01 03 00 00 00 00");
    receives_now(A, "01 83 03");
    sends_nothing(1 * SECONDS);
}

TEST(cfw09_value_with_a_bad_bcc_or_another_code_reaches_nobody)
{
    use_cfw09();
    device_plan(10)->retries = 0;
    asks(A, "0A 03 00 03 00 01");
    sends("04 4A '01803' 05");
    replies("4A 02 '01803=' 00 00 04 0E 03 0F");
    replies("4A 02 '01802=' 00 00 04 0E 03 0F");
    receives(A, "0A 83 0B");
    assert_int_equal(counted(FAULT_DAMAGED), 1);
}
