/* What valid configurations resolve to. */
#include "tests/config/support.h"

#include "gateway/points/profile.h"
#include "src/config/print.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>

static const struct device_config *device_of(const struct settings *settings, unsigned id)
{
    struct route route = settings->gateway.units[id];
    assert_int_not_equal(route.bus, NONE);
    return settings->gateway.buses[route.bus].devices[route.address];
}

static void assert_route(const struct settings *settings, unsigned id, int bus, unsigned address)
{
    assert_int_equal(settings->gateway.units[id].bus, bus);
    assert_int_equal(settings->gateway.units[id].address, address);
    assert_non_null(device_of(settings, id));
}

static const char *printed(const char *text)
{
    const struct settings *settings = accepted(text);
    settings_print(settings, capture());
    return captured();
}

static void defaults(void **state)
{
    (void)state;
    const struct settings *settings = accepted(BASE);
    const struct bus_config *bus = settings->gateway.buses;
    const struct device_config *device = device_of(settings, 1);
    assert_string_equal(bus->port, "/dev/a");
    assert_int_equal(bus->wire.baud, 19200);
    assert_int_equal(bus->wire.character_bits, 11);
    assert_int_equal(bus->max_wait_us, 2 * SECONDS);
    assert_int_equal(device->timeout_kind, TIMEOUT_LEARNT);
    assert_int_equal(device->timeout_us, 500 * MILLISECONDS);
    assert_int_equal(device->gap_us, 2006);
    assert_int_equal(device->late_window_us, 0);
    assert_int_equal(device->retries, 1);
    assert_int_equal(device->max_read, 125);
    assert_true(device->share_reads);
    assert_null(bus->devices[11]);
    assert_int_equal(settings->gateway.units[0].bus, NONE);
    assert_int_equal(settings->gateway.status_unit, NONE);
    assert_int_equal(settings->gateway.listeners->default_unit, NONE);
    assert_true(bit_get(settings->gateway.listeners->units.bits, 255));
    assert_int_equal(settings->listeners->max_clients, 256);
    assert_int_equal(settings->log_level, LOG_LEVEL_INFO);
    assert_false(settings->http.enabled);
}

static void ports(void **state)
{
    (void)state;
    const struct settings *settings = accepted(
        BASE "direction = gpio\ngpio = gpiochip1 17\ndirection_polarity = low\necho = yes\n"
             "delay_before = 1ms\ndelay_after = 250us\nformat = 8n1\n"
             "[bus b]\nconnect = [fd00::7]:502\nunits = 20 as 0\n"
             "[listen plc]\ndevice = /dev/b\nprotocol = ascii\nunits = 3\n"
             "[listen udp]\nbind = [::]:502\nprotocol = udp\n");
    const struct gateway_config *gateway = &settings->gateway;
    assert_string_equal(settings->buses[0].serial.gpio_path, "/dev/gpiochip1");
    assert_int_equal(settings->buses[0].serial.gpio_line, 17);
    assert_true(settings->buses[0].serial.active_low && gateway->buses[0].wire.echo);
    assert_int_equal(gateway->buses[0].wire.turnaround_us, 1250);
    assert_int_equal(gateway->buses[0].wire.character_bits, 10);
    assert_string_equal(gateway->buses[1].port, "[fd00::7]:502");
    assert_int_equal(gateway->buses[1].wire.framing, FRAMING_MBAP);
    assert_route(settings, 20, 1, 0);
    assert_int_equal(gateway->listeners[1].wire.framing, FRAMING_ASCII);
    assert_int_equal(settings->listeners[1].port.serial.uart.data_bits, 7);
    assert_int_equal(gateway->listeners[1].units.bits[0], 1 << 3);
    assert_int_equal(gateway->listeners[2].wire.medium, MEDIUM_DATAGRAM);
    assert_string_equal(settings->listeners[2].port.endpoint.host, "::");
}

static void unit_map(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "[bus b]\ndevice = /dev/b\nunits = 111-119 as 11-19\nbroadcast = yes\n"
                      "[unit 2]\nbus = B\n[unit 112]\nretries = 3\n[unit 113]\nslave = 99\n"
                      "[unit 114]\nbus = b\n[gateway]\nstatus_unit = 10\n");
    assert_route(settings, 1, 0, 1);
    assert_route(settings, 2, 1, 2);
    assert_route(settings, 112, 1, 12);
    assert_route(settings, 113, 1, 99);
    assert_route(settings, 114, 1, 14);
    assert_route(settings, 0, 1, 0);
    assert_int_equal(settings->gateway.units[10].bus, NONE);
    assert_null(settings->gateway.buses[0].devices[2]);
}

static void a_listener_opens_its_whole_bus(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "[bus b]\ndevice = /dev/b\nprotocol = iso1745\n[unit 3]\nretries = 0\n"
                      "[listen a]\nbind = 127.0.0.1:503\nbus = a\n"
                      "[listen b]\nbind = 127.0.0.1:504\nbus = b\n");
    const struct bus_config *buses = settings->gateway.buses;
    assert_true(!buses[0].devices[0] && buses[0].devices[255]);
    assert_true(buses[1].devices[30] && !buses[1].devices[31]);
    assert_int_equal(buses[0].devices[3]->retries, 0);
}

static void unit_beats_profile_beats_bus(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "baud = 38400\nmax_read = 100\ntimeout = 2s\nreply_length = 0x41 5\n"
                      "[unit 1]\nprofile = WEG-WECC300\nreply_length = 65 2 + byte 1\n"
                      "[unit 2]\nprofile = weg-wecc300\nmax_read = 8\n"
                      "[unit 3]\nprofile = remote-io-6x6\n"
                      "[bus slow]\ndevice = /dev/b\ngap = 10ms\nunits = 20 as 1, 21 as 1\n"
                      "[unit 20]\nprofile = weg-wecc300\n");
    const struct device_config *first = device_of(settings, 1);
    assert_int_equal(first->max_read, 29);
    assert_int_equal(first->gap_us, 2005);
    assert_int_equal(first->timeout_us, 2 * SECONDS);
    assert_int_equal(first->cache_count, 0);
    assert_int_equal(first->length_rule_count, 1);
    assert_int_equal(first->length_rules[0].count_at, 1);
    assert_int_equal(device_of(settings, 2)->max_read, 8);
    assert_int_equal(device_of(settings, 3)->max_read, 100);
    assert_int_equal(device_of(settings, 3)->resync, RESYNC_WAIT);
    assert_int_equal(device_of(settings, 3)->late_window_us, 500 * MILLISECONDS);
    assert_int_equal(device_of(settings, 4)->gap_us, 1750);
    assert_int_equal(device_of(settings, 21)->gap_us, 10 * MILLISECONDS);
    assert_string_equal(settings->units[21].profile->name, "weg-wecc300");
}

static void cache_lines_merge_and_the_narrower_wins(void **state)
{
    (void)state;
    assert_contains(printed(BASE "[unit 1]\ncache = holding 0-99 1s\ncache = coil 65535 2s\n"
                                 "[unit 50]\nslave = 1\ncache = holding 10-19 1h keep\n"
                                 "cache = holding 0-99 5s\n"),
                    "cache = coil 65535 2s\ncache = holding 0-9 1s\n"
                    "cache = holding 10-19 1h keep\ncache = holding 20-99 1s\n");
    assert_contains(printed(BASE "[unit 1]\nprofile = yaskawa-a1000\ncache = read-only 250ms\n"),
                    "no\ncache = discrete 0-65535 250ms\ncache = holding 32-36 250ms\n"
                    "cache = input 0-65535 250ms\n\n");
}

static void client_rules(void **state)
{
    (void)state;
    const struct client_rule *rule =
        accepted(BASE "[client c]\nfrom = 10.1.2.3/16, ::1\nlisten = MAIN, http\nunits = 1\n"
                      "writable = holding 5-6, 9, coil 0\npriority = high\n")
            ->gateway.clients;
    assert_int_equal(rule->from_count, 2);
    assert_memory_equal(rule->from[0].address + 10, "\xFF\xFF\x0A\x01\0\0", 6);
    assert_int_equal(rule->from[0].prefix_bits, 112);
    assert_int_equal(rule->from[1].prefix_bits, 128);
    assert_string_equal(rule->listeners[0], "main");
    assert_int_equal(rule->units.bits[0], 2);
    assert_int_equal(rule->writable_count, 3);
    assert_true(rule->writable[1].table == TABLE_HOLDING && rule->writable[1].first == 9);
    assert_int_equal(rule->priority, PRIORITY_HIGH);
}

static void paths_are_relative_to_the_file(void **state)
{
    (void)state;
    char *profile = realpath(scratch_file("meter.ini", "[device]\nmax_read = 7\n"), NULL);
    struct settings *settings =
        settings_load(scratch_file("main.ini", BASE "[unit 1]\nprofile = ./meter.ini\n"), stderr);
    assert_string_equal(settings->units[1].profile->name, profile);
    assert_int_equal(device_of(settings, 1)->max_read, 7);
    settings_free(settings);
    free(profile);

    scratch_file("meter.ini", "[device]\nmax_reed = 7\n");
    assert_null(
        settings_load(scratch_file("main.ini", BASE "[unit 1]\nprofile = meter.ini\n"), capture()));
    assert_contains(captured(), "meter.ini:2: max_reed = 7: unknown key in [device]; did you mean");
    assert_contains(captured(), "main.ini:7: profile = meter.ini: this profile has errors");
}

static void the_longest_wait_is_the_slowest_devices(void **state)
{
    (void)state;
    /* 256 characters take 146667 us, so 2 s + 3 * (1 s + 146667 us + 2006 us + 146667 us). */
    const char *output = printed(BASE "[unit 5]\ntimeout = 1s\nretries = 2\n");
    assert_contains(output, "bus a: 5887ms = max_wait 2s + 3 x (timeout 1s");
    assert_contains(output, "unit 1-10    -> bus a, address 1-10\n");
}

static void a_unit_may_learn_its_timeout_where_the_bus_sets_one(void **state)
{
    (void)state;
    const struct settings *settings = accepted(
        BASE "timeout = 2s\nlate_window = 10s\n[unit 1]\ntimeout = Learnt\nlate_window = auto\n"
             "[unit 2]\ntimeout = learned\n[unit 3]\ntimeout = auto\n");
    for (unsigned id = 1; id <= 3; id++) {
        assert_int_equal(device_of(settings, id)->timeout_kind,
                         id < 3 ? TIMEOUT_LEARNT : TIMEOUT_AUTO);
        assert_int_equal(device_of(settings, id)->timeout_us, 500 * MILLISECONDS);
    }
    assert_int_equal(device_of(settings, 1)->late_window_us, 0);
    assert_int_equal(device_of(settings, 4)->timeout_kind, TIMEOUT_FIXED);
    assert_int_equal(device_of(settings, 4)->late_window_us, 10 * SECONDS);
}

static void the_longest_wait_says_how_a_learnt_timeout_counts(void **state)
{
    (void)state;
    assert_contains(printed(BASE), "A learnt timeout counts as 500ms.");
    assert_null(strstr(printed(BASE "timeout = 500ms\n"), "learnt"));
}

static void the_examples_load_without_a_warning(void **state)
{
    (void)state;
    glob_t found;
    assert_int_equal(glob(CONF "/*.ini", 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct settings *settings = settings_load(found.gl_pathv[i], capture());
        if (!strstr(captured(), "was built without"))
            assert_string_equal(captured(), "");
        settings_free(settings);
    }
    globfree(&found);
}

static void keys_for_devices_that_bend_the_protocol(void **state)
{
    (void)state;
    const char *text = BASE "[unit 1]\ncrc_order = high-first\nreply_address = 0\n"
                            "write_function = 16\nretry_busy = yes\nsettle = 0\n"
                            "[bus b]\nconnect = host:502\nunits = 20-21\nidle_timeout = 30s\n"
                            "any_length = yes\ntransaction_ids = 1-255\n"
                            "[unit 21]\ntransaction_ids = 0\n";
    const struct settings *settings = accepted(text);
    const struct device_config *odd = device_of(settings, 1), *plain = device_of(settings, 2);
    assert_true(odd->crc_high_first && odd->has_reply_address && odd->writes_many &&
                odd->retry_busy);
    assert_int_equal(odd->reply_address, 0);
    assert_int_equal(odd->settle_us, 0);
    assert_false(plain->crc_high_first || plain->has_reply_address || plain->writes_many);
    assert_int_equal(plain->settle_us, 500 * MILLISECONDS);
    assert_int_equal(plain->transaction_ids.count, 0);
    assert_int_equal(settings->gateway.buses[1].idle_timeout_us, 30 * SECONDS);
    assert_true(device_of(settings, 21)->any_length);
    assert_int_equal(device_of(settings, 20)->transaction_ids.first, 1);
    assert_int_equal(device_of(settings, 20)->transaction_ids.count, 255);
    assert_int_equal(device_of(settings, 21)->transaction_ids.count, 1);
    assert_contains(printed(text),
                    "reply_address = 0\ncrc_order = high-first\nwrite_function = 16\n");
    assert_contains(captured(), "transaction_ids = 1-255\n");
}

static void only_slave_leads_to_a_serial_device_at_address_0(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "[bus b]\ndevice = /dev/b\n[unit 20]\nbus = b\nslave = 0\n");
    assert_route(settings, 20, 1, 0);
    assert_false(settings->gateway.buses[1].broadcast);
}

static void pasted_advice_joins_its_section(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "[unit 1]\nname = Fan\nreply_length = 65 2\n[unit 2]\n"
                      "[unit 1]\ngap = 40ms\nreply_length = 66 3\n[bus A]\necho = yes\n"
                      "[unit 1]\ntimeout = 2s\n");
    const struct device_config *device = device_of(settings, 1);
    assert_string_equal(device->name, "Fan");
    assert_int_equal(device->gap_us, 40 * MILLISECONDS);
    assert_int_equal(device->timeout_us, 2 * SECONDS);
    assert_int_equal(device->length_rule_count, 2);
    assert_int_equal(settings->gateway.bus_count, 1);
    assert_true(settings->gateway.buses->wire.echo);
}

static void advice_goes_to_the_unit_that_has_the_key(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "units = 11 as 1, 21 as 1, 22 as 2\n[unit 11]\n[unit 21]\ngap = 9ms\n");
    assert_int_equal(settings_unit_for_key(settings, (struct route){0, 1}, "gap"), 21);
    assert_int_equal(settings_unit_for_key(settings, (struct route){0, 1}, "timeout"), 11);
    assert_int_equal(settings_unit_for_key(settings, (struct route){0, 2}, "gap"), 2);
    assert_int_equal(settings_unit_for_key(settings, (struct route){0, 99}, "gap"), NONE);
}

static void the_packaged_default_exposes_nothing(void **state)
{
    (void)state;
    struct settings *settings = settings_load(CONF "/mbgate.ini", stderr);
    assert_int_equal(settings->gateway.bus_count, 0);
    assert_int_equal(settings->gateway.listener_count, 1);
    assert_string_equal(settings->listeners->port.endpoint.host, "127.0.0.1");
    assert_false(settings->http.enabled);
    settings_free(settings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults),
        cmocka_unit_test(ports),
        cmocka_unit_test(unit_map),
        cmocka_unit_test(a_listener_opens_its_whole_bus),
        cmocka_unit_test(unit_beats_profile_beats_bus),
        cmocka_unit_test(cache_lines_merge_and_the_narrower_wins),
        cmocka_unit_test(keys_for_devices_that_bend_the_protocol),
        cmocka_unit_test(only_slave_leads_to_a_serial_device_at_address_0),
        cmocka_unit_test(pasted_advice_joins_its_section),
        cmocka_unit_test(advice_goes_to_the_unit_that_has_the_key),
        cmocka_unit_test(client_rules),
        cmocka_unit_test(paths_are_relative_to_the_file),
        cmocka_unit_test(the_longest_wait_is_the_slowest_devices),
        cmocka_unit_test(a_unit_may_learn_its_timeout_where_the_bus_sets_one),
        cmocka_unit_test(the_longest_wait_says_how_a_learnt_timeout_counts),
        cmocka_unit_test(the_examples_load_without_a_warning),
        cmocka_unit_test(the_packaged_default_exposes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
