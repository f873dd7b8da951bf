/* Each mistake gives one message, with its line and its cause. */
#include "tests/config/support.h"

#include <string.h>

struct mistake {
    const char *text; /* follows BASE, so it starts on line 6 */
    const char *message;
};

static const struct mistake errors[] = {
    {"timout = 1s", ":6: timout = 1s: unknown key in [bus]; did you mean timeout?"},
    {"parity = even", "such as format = 8E1"},
    {"stopbits = 1", "such as format = 8E1"},
    {"port = 502", "where masters connect is bind"},
    {"[listen b]\nbind = 127.0.0.1:1\nport = 502", "go together in bind"},
    {"[unit 1]\naddress = 5", "such as slave = 7"},
    {"baudrate = 9600", "did you mean baud?"},
    {"timeout = 500", ":6: timeout = 500: a duration needs a unit"},
    {"timeout = 1,5s", "must be a duration"},
    {"timeout = auto 500", "a duration needs a unit"},
    {"timeout = automatic", "must be a duration"},
    {"[unit 1]\nmerge = holding", "TABLE RANGE"},
    {"timeout = lernt", "or learnt, or auto"},
    {"timeout = learnt 2s", "or learnt, or auto"},
    {"timeout = 0", "must be from 1ms to 10m"},
    {"baud = 19.200", "must be a whole number"},
    {"baud = 18446744073709561216", "must be a whole number"},
    {"baud =", "the value is missing"},
    {"baud 9600", ":6: expected KEY = VALUE"},
    {"device = /dev/b", ":6: device = /dev/b: device is already set on line 4"},
    {"format = 9N1", "such as 8E1"},
    {"echo = maybe", "must be yes or no"},
    {"direction = up", "must be auto, kernel, rts or gpio"},
    {"direction = gpio", "needs gpio = CHIP LINE"},
    {"protocol = tcp", "this needs connect, not device"},
    {"connect = host:502", ":3: [bus a]: give either device or connect"},
    {"server_ca = ca.pem", "this needs protocol = tls"},
    {"units = 20-11", "runs backwards"},
    {"units = 256", "from 0 to 255"},
    {"units = 20-29 as 1-5", "equally long"},
    {"units = 0", "does not have broadcast = yes"},
    {"probe = holding 65535 2", "past address 65535"},
    {"reply_length = 65 2 + byte 2", "from 1 to 1"},
    {"[bus b]\ndevice = /dev/b\nunits = 5-20",
     ":8: units = 5-20: unit 5 is already claimed by bus a"},
    {"[bus b]\ndevice = /dev/a", ":7: device = /dev/a: [bus a] on line 3 already uses this"},
    {"[bus A]\ndevice = /dev/b", ":6: [bus A]: this section already stands on line 3"},
    {"[bus b]\ndevice = /dev/b\nprotocol = iso1745\nunits = 31", "from 1 to 30"},
    {"[bus b]\nconnect = host:502\nbroadcast = yes", "only RTU and ASCII frames"},
    {"[bus b]\nconnect = 10.0.0.300:502", "neither an IP address nor a host name"},
    {"[bus b]\ndevice = /dev/b\n[unit 50]", ":8: [unit 50]: needs bus = NAME"},
    {"mode = listen\nprotocol = iso1745", "only RTU and ASCII frames can be listened to"},
    {"[bus b]\nconnect = host:502\nprotocol = rtu-over-udp\nunits = 20\nmode = listen",
     "nothing comes unasked"},
    {"mode = listen\nbroadcast = yes", "sends nothing"},
    {"mode = listen\n[unit 1]\nbaud = 9600", "hears at one rate"},
    {"mode = listen\n[client c]\nfrom = ::1\n[unit 1]\nowner = c", "takes no writes"},
    {"[client c]\nfrom = ::1\n[unit 1]\nowner = cc", "there is no [client cc]; did you mean c?"},
    {"[client c]\nfrom = ::1\n[unit 1]\nowner = c, C", "c is named twice"},
    {"[unit 1]\non_owner_lost = holding 1 0", "needs owner = CLIENT"},
    {"[client c]\nfrom = ::1\n[unit 1]\nprofile = weg-wecc300\nowner = c\n[unit 20]\nslave = "
     "1\nowner = c",
     "[unit 1] gives the same device an owner already"},
    {"[client c]\nfrom = ::1\n[unit 1]\nprofile = weg-wecc300\nowner = c\non_owner_lost = run",
     "must have motor = stop"},
    {"[client c]\nfrom = ::1\n[unit 1]\nprofile = weg-wecc300\nowner = c\non_owner_lost = holding "
     "682",
     "expected TABLE ADDRESS VALUE"},
    {"[client c]\nfrom = ::1\n[unit 1]\nprofile = weg-wecc300\nowner = c\non_owner_lost = input 1 "
     "0",
     "only coil and holding"},
    {"[client c]\nfrom = ::1\n[unit 1]\nprofile = weg-wecc300\nowner = c\non_owner_lost = coil 1 1",
     "cannot take this in one write"},
    {"[client c]\nfrom = ::1\n[unit 1]\nprofile = weg-wecc300\nowner = c\non_owner_lost = holding "
     "65535 1 2",
     "up to address 65535"},
    {"[client c]\nfrom = ::1\n[unit 1]\nowner = c\non_owner_lost = stop", "which it lacks"},
    {"[unit 1]\nprofile = remote-io-6x6\nskip_unchanged = holding 0",
     "does not read as it was written"},
    {"[client c]\naccess = ignore-writes\nwritable = coil 1", "contradicts access = ignore-writes"},
    {"[bus]\ndevice = /dev/b", "needs a name"},
    {"[buss b]\ndevice = /dev/b", ":6: unknown section [buss]; did you mean bus?"},
    {"[unit 1", "must end with ]"},
    {"[unit 300]", "needs one unit ID"},
    {"[unit 1]\nname = \"Pump", "the closing quote is missing"},
    {"[unit 1]\nbus = aa", "there is no such bus; did you mean a?"},
    {"[unit 0]", "needs slave = 0"},
    {"[bus b]\ndevice = /dev/b\nprotocol = iso1745\n[unit 40]\nbus = b\nslave = 0", "from 1 to 30"},
    {"crc_order = big", "must be low-first or high-first"},
    {"write_function = 6", "must be any or 16"},
    {"reply_address = 256", "from 0 to 255"},
    {"transaction_ids = 0-65536", "from 0 to 65535"},
    {"timeout = 1s\ntimeout = 2s",
     ":7: timeout = 2s: timeout is already set on line 6; delete that line or this one"},
    {"baud = 9600\n[bus a]\nbaud = 4800", ":8: baud = 4800: baud is already set on line 6"},
    {"[listen main]\nbind = 127.0.0.1:502", "delete this copy, as one listener serves every bus"},
    {"[bus a]\ndevice = /dev/b", "this bus has another port, so give it another name"},
    {"[bus b]\ndevice = /dev/b\nunits = 3", "write \"13 as 3\" here"},
    {"[bus b]\ndevice = /dev/b\nunits = 2-4, 13", "write \"22-24 as 2-4\" here"},
    {"[bus b]\ndevice = /dev/b\nunits = 1-247", "list only the units that each bus has"},
    {"[unit 1]\n[unit 1]\ncache = input 0-9 1s", "on line 6; move these lines there"},
    {"[client c]\nfrom = ::1\n[client c]\nfrom = ::2", "already stands on line 6"},
    {"[unit 1]\nprofile = weg", "weg-wecc300"},
    {"[unit 1]\nprofile = absent.ini", ":7: profile = absent.ini: cannot read it"},
    {"[unit 1]\ncache = input 0-9", "expected TABLE RANGE AGE"},
    {"[unit 1]\ncache = input 0-9 500", "needs a unit"},
    {"[unit 1]\ncache = inputs 0-9 1s", "coil, discrete, holding or input"},
    {"[unit 1]\ntimeout = 1s\n[unit 20]\nslave = 1\ntimeout = 2s",
     ":7: timeout = 1s: [unit 20] on line 8 sets this otherwise"},
    {"max_read = 16\n[unit 1]\nprofile = sunspec-meter", "needs max_read = 17 or more"},
    {"[unit 1]\nprofile = weg-cfw09\n[unit 20]\nslave = 1\nprofile = weg-wecc300", "otherwise"},
    {"[unit 1]\n[gateway]\nstatus_unit = 1", "taken by [unit 1] on line 6"},
    {"[listen b]\nbind = 502", "expected HOST:PORT, such as 127.0.0.1:502"},
    {"[listen b]\nbind = gateway:503", "must be an IP address or localhost"},
    {"[listen b]\nbind = 0.0.0.0:502", "[listen main] on line 1 already uses this"},
    {"[listen b]\nbind = [::]:502\nprotocol = rtu-over-tcp", "already uses this"},
    {"[listen b]\nbind = [::1]:502\ndefault_unit = 11", "not mapped"},
    {"[listen b]\ndevice = /dev/b\nprotocol = iso1745", "only a [bus]"},
    {"[listen http]\nbind = [::1]:502", "reserved"},
    {"[listen b]\nbind = [::1]:802\nprotocol = tls\ncertificate = c\nkey = k",
     MBGATE_TLS ? "needs client_ca" : "built without TLS"},
    {"[http]", MBGATE_HTTP ? "needs bind" : "built without HTTP"},
    {"[client c]\nfrom = 10.0.0.0/33", "from 0 to 32"},
    {"[client c]\nfrom = ,", "the list is empty"},
    {"[client c]\nfrom = plc.example", "no IP address"},
    {"[client c]\nlisten = mian", "did you mean main?"},
    {"[client c]\nwritable = input 1", "only coil and holding"},
    {"[client c]\naccess = read-only\nwritable = coil 1", "contradicts"},
};

static const struct mistake warnings[] = {
    {"max_age = 1s", "no effect without mode = listen"},
    {"[client c]\nfrom = ::1\n[unit 1]\nowner = c", "no write counts as a stop"},
    {"[client c]\n[unit 1]\nprofile = weg-wecc300\nowner = c", "keeps it alive"},
    {"[client c]\nfrom = ::1\naccess = read-only\n[unit 1]\nprofile = weg-wecc300\nowner = c",
     "while it is alive nobody can"},
    {"[unit 1]\nprofile = solar-mailbox\nskip_unchanged = holding 1000",
     "given twice, it may run only once"},
    {"[unit 1]\nslave = 0", "may obey its writes as broadcasts"},
    {"idle_timeout = 1m", "no effect without connect"},
    {"[unit 1]\ntransaction_ids = 0", "no effect without Modbus TCP frames"},
    {"protocol = ascii\ncrc_order = high-first", "no effect without RTU frames"},
    {"gap = 1ms", ":6: warning: gap = 1ms: raised to t3.5, which is 2006us"},
    {"[unit 1]\nname = \xCD\xE0\xF1\xEE\xF1", "save it as UTF-8"},
    {"format = 7E1", "RTU needs 8 data bits"},
    {"delay_after = 1ms", "no effect without direction"},
    {"[bus b]\ndevice = /dev/b", "no unit ID leads here"},
    {"broadcast = yes\n[bus b]\ndevice = /dev/b\nbroadcast = yes\nunits = 0", "address 0"},
    {"[client all]\n[client plc]\nfrom = ::1", "never used"},
    {"timeout = 1s\n[bus a]\ntimeout = 2s",
     ":6: warning: timeout = 1s: line 8 replaces this with 2s"},
    {"[client plc]\nfrom = 192.0.2.1", "add [client local] with from = 127.0.0.1, ::1"},
#if MBGATE_HTTP
    {"[http]\nbind = 0.0.0.0:80\n[client plc]\nlisten = main",
     "[client console] with listen = http"},
#endif
};

static void assert_one_message(const struct mistake *mistake, bool is_fatal)
{
    char text[512];
    int length = snprintf(text, sizeof text, BASE "%s\n", mistake->text);
    bool failed = !parsed(text, (size_t)length);
    assert_contains(captured(), mistake->message);
    assert_string_equal(strchr(captured(), '\n'), "\n");
    assert_int_equal(failed, is_fatal);
}

static void each_error(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(errors); i++)
        assert_one_message(&errors[i], true);
}

static void each_warning(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(warnings); i++)
        assert_one_message(&warnings[i], false);
}

static void advice_may_be_pasted_again(void **state)
{
    (void)state;
    const struct settings *settings =
        accepted(BASE "[unit 1]\ntimeout = 1s\n[unit 1]\ntimeout = 1s\n");
    assert_string_equal(captured(), "");
    assert_int_equal(settings->gateway.buses[0].devices[1]->timeout_us, 1 * SECONDS);
    settings = accepted(BASE "[unit 1]\ntimeout = 1s\ngap = 9ms\n[unit 1]\ntimeout = 2s\n");
    assert_int_equal(settings->gateway.buses[0].devices[1]->timeout_us, 2 * SECONDS);
    assert_int_equal(settings->gateway.buses[0].devices[1]->gap_us, 9 * MILLISECONDS);
}

static void the_rules_say_whether_the_console_is_shut_out(void **state)
{
    (void)state;
    struct peer peer = {.has_address = true, .address = {[10] = 0xFF, 0xFF, 192, 0, 2, 7}};
    assert_false(settings_shut_out_console(accepted(BASE), &peer));
    assert_false(settings_shut_out_console(accepted(BASE "[client c]\nlisten = http\n"), &peer));
    assert_true(settings_shut_out_console(accepted(BASE "[client c]\nlisten = main\n"), &peer));
    const struct settings *settings = accepted(BASE "[client c]\nfrom = 192.0.2.0/29\n");
    assert_false(settings_shut_out_console(settings, &peer));
    peer.address[15] = 8;
    assert_true(settings_shut_out_console(settings, &peer));
}

static void all_errors_come_in_line_order(void **state)
{
    (void)state;
    static const char text[] = "baud = 1\n[unit 1]\nbus = line\n[bus x]\nretries = many\n";
    assert_null(parsed(text, strlen(text)));
    assert_string_equal(captured(),
                        "test.ini:1: baud = 1: this stands before the first [SECTION] header\n"
                        "test.ini:3: bus = line: there is no such bus\n"
                        "test.ini:4: [bus x]: needs device = PATH or connect = HOST:PORT\n"
                        "test.ini:5: retries = many: this must be a whole number from 0 to 15\n");
}

static void an_empty_file_says_what_it_lacks(void **state)
{
    (void)state;
    assert_null(parsed("", 0));
    assert_contains(captured(), "add a [listen NAME]");
    assert_contains(captured(), "add a [bus NAME]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_error),
        cmocka_unit_test(each_warning),
        cmocka_unit_test(advice_may_be_pasted_again),
        cmocka_unit_test(the_rules_say_whether_the_console_is_shut_out),
        cmocka_unit_test(all_errors_come_in_line_order),
        cmocka_unit_test(an_empty_file_says_what_it_lacks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
