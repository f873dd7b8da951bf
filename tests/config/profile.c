/* The built-in profiles against their devices' documented frames, and the format's corners. */
#include "tests/config/support.h"

#include "gateway/points/writing.h"
#include "src/ini/values.h"

#include <stdlib.h>
#include <string.h>

static struct profile *profile;
static struct write_job job;
static struct reading readings[PROFILE_POINTS_MAX];
static size_t reading_count;

/* A built-in profile's name, or a profile's text. */
static void use(const char *text)
{
    profile_free(profile);
    profile = *text == '[' ? profile_parse("test.ini", text, strlen(text), stderr)
                           : profile_load(text, stderr);
    assert_non_null(profile);
    reading_count = 0;
}

static struct pdu pdu_of(const char *hex)
{
    struct pdu pdu = {0};
    for (char *end; *hex; hex = end)
        pdu.bytes[pdu.length++] = (uint8_t)strtoul(hex, &end, 16);
    return pdu;
}

static void give(struct reading *reading, unsigned first, unsigned count, const char *reply)
{
    struct pdu pdu = pdu_of(reply);
    assert_int_equal(reading->span.first, first);
    assert_int_equal(reading->span.count, count);
    assert_true(reading_take(reading, &pdu));
}

static const char *plan(const char *name, unsigned max_read)
{
    const struct point *point = name ? profile_point(profile, name) : NULL;
    reading_count = read_plan_by_name(profile, name ? &point : NULL, 1, max_read, readings).count;
    FILE *out = capture();
    for (size_t i = 0; i < reading_count; i++)
        fprintf(out, "%s%s", i ? " " : "",
                phrase_range(readings[i].span.first, span_end(readings[i].span) - 1).text);
    return captured();
}

static const char *shown(const char *point)
{
    static struct value value;
    const char *name;
    if (!point_decode(profile_point(profile, point), readings, reading_count, &value, &name))
        return name ? name : "unknown";
    return name ? name : value.text;
}

/* Writes a point or runs a command. Gives the requests, "needs data" or the refusal. */
static const char *resume(const char *name, const char *value)
{
    const struct point *point = profile_point(profile, name);
    struct argument argument = {"value", value};
    enum write_status status = point ? write_plan_point(profile, point, value, &job)
                                     : write_plan_command(profile, profile_command(profile, name),
                                                          &argument, !!value, &job);
    if (status != WRITE_READY) {
        assert_int_equal(job.request_count, 0);
        return status == WRITE_REFUSED ? job.error : "needs data";
    }
    FILE *out = capture();
    for (size_t i = 0; i < job.request_count; i++)
        for (size_t at = 0; at < job.requests[i].length; at++)
            fprintf(out, "%s%02X", at ? " " : i ? ", " : "", job.requests[i].bytes[at]);
    return captured();
}

static const char *sent(const char *name, const char *value)
{
    memset(&job, 0, sizeof job);
    return resume(name, value);
}

static void wecc300(void **state)
{
    (void)state;
    use("weg-wecc300");
    assert_string_equal(plan(NULL, 29), "2-3 48-49 100-101 313-314 316 403 680-683 690");
    give(&readings[0], 2, 2, "03 04 00 1E 00 0F");
    give(&readings[6], 680, 4, "03 08 01 00 F8 00 00 00 00 00");
    give(&readings[4], 316, 1, "03 02 00 02");
    assert_string_equal(shown("motor_speed"), "30");
    assert_string_equal(shown("current"), "1.5");
    assert_string_equal(shown("running"), "1");
    assert_string_equal(shown("serial_state"), "watchdog error");
    assert_string_equal(shown("speed"), "unknown");
    give(&readings[5], 403, 1, "03 02 00 3C");
    assert_string_equal(shown("speed"), "-15");
    assert_string_equal(plan("speed", 29), "403 681");

    assert_string_equal(sent("speed_reference", "30"), "needs data");
    give(job.needs, 403, 1, "03 02 00 3C");
    assert_string_equal(resume("speed_reference", "30"), "06 02 AB 10 00");
    assert_contains(resume("speed_reference", "61"), "from 0 to 60 Hz");
    give(job.needs, 403, 1, "03 02 00 00");
    assert_contains(resume("speed_reference", "30"), "while rated_frequency is 0");

    assert_string_equal(sent("run", NULL), "06 02 AA 00 17");
    assert_string_equal(sent("stop", NULL), "06 02 AA 00 16");
    assert_string_equal(sent("reset_fault", NULL), "needs data");
    give(job.needs, 682, 1, "03 02 00 36");
    assert_string_equal(resume("reset_fault", NULL), "06 02 AA 00 B6, 06 02 AA 00 36");
    assert_string_equal(sent("watchdog_action", "Go Local"), "06 01 39 00 03");
    assert_contains(sent("watchdog_action", "6"), "one of: nothing, ramp to a stop");
    assert_string_equal(sent("speed", "1"), "speed is read-only");
}

static void a1000(void **state)
{
    (void)state;
    use("yaskawa-a1000");
    assert_string_equal(plan(NULL, 16), "1-2 32-36");
    assert_string_equal(plan(NULL, 4), "1-2 32-35 36");
    give(&readings[1], 0x20, 4, "03 08 00 65 00 00 00 00 01 F4");
    assert_string_equal(shown("active_reference"), "5");
    assert_string_equal(sent("run", NULL), "10 00 01 00 01 02 00 01");
    assert_string_equal(sent("stop", NULL), "10 00 01 00 01 02 00 00");
    assert_string_equal(sent("speed_reference", "6"), "10 00 02 00 01 02 02 58");
    assert_contains(sent("speed_reference", "60.001"), "from 0 to 60 Hz");
    assert_string_equal(profile_exception_name(profile, 0x22), "not writable now");
    assert_string_equal(profile_exception_name(profile, 2), "illegal data address");
    assert_true(profile->loopback);
}

static void cfw09(void **state)
{
    (void)state;
    use("weg-cfw09");
    assert_string_equal(plan("current", 125), "3");
    give(readings, 3, 1, "03 02 00 4E");
    assert_string_equal(shown("current"), "7.8");
    assert_string_equal(sent("run", NULL), "06 13 8B 03 03");
    assert_string_equal(sent("stop", NULL), "06 13 8B 01 00");
    assert_string_equal(sent("speed_reference", "1800"), "06 13 8C 1F FF");
    assert_int_equal(profile_command(profile, "run")->caption.motor, MOTOR_START);
    assert_int_equal(profile_command(profile, "stop")->caption.motor, MOTOR_STOP);
}

static void remote_io(void **state)
{
    (void)state;
    use("remote-io-6x6");
    assert_string_equal(plan(NULL, 125), "0");
    give(readings, 0, 1, "03 02 01 00");
    assert_string_equal(shown("input_0"), "1");
    assert_string_equal(shown("input_1"), "0");
    assert_string_equal(shown("output_0"), "unknown");

    assert_string_equal(sent("output_0", "on"), "needs data");
    assert_true(job.needs[0].written);
    job.needs[0].valid = true;
    assert_string_equal(resume("output_0", "on"), "10 00 00 00 01 02 00 80");
    assert_true(reading_from_write(&readings[reading_count++], job.requests));
    assert_string_equal(shown("output_0"), "1");
    assert_string_equal(shown("input_0"), "1");
    job.needs[0] = readings[1];
    assert_string_equal(resume("output_5", "true"), "10 00 00 00 01 02 00 84");
    assert_string_equal(sent("all_on", NULL), "10 00 00 00 01 02 00 FC");
}

static void solar_mailbox(void **state)
{
    (void)state;
    use("solar-mailbox");
    assert_string_equal(sent("set_tan_phi", "0.75"), "10 03 E8 00 02 04 00 01 5F FF");
    assert_string_equal(sent("set_cos_phi", "-0.8"), "10 03 E8 00 02 04 00 0A 99 9B");
    assert_string_equal(sent("set_battery_voltage", "51.2"), "10 03 E8 00 03 06 00 1A 00 0C 02 00");
    assert_string_equal(sent("run", NULL), "06 03 E8 00 06");
    assert_contains(sent("set_tan_phi", "0.76"), "from -0.75 to 0.75");
    assert_contains(sent("set_tan_phi", NULL), "exactly these parameters: value");
    assert_contains(sent("stop", "1"), "no parameters");
}

static void reads_split_no_value_and_cross_only_known_gaps(void **state)
{
    (void)state;
    use("[device]\nreadable = holding 0-9\n[point a]\naddress = 0\n"
        "[point b]\naddress = 3\ntype = float32\n[point c]\naddress = 9\n[point d]\naddress = "
        "11\n");
    assert_string_equal(plan(NULL, 125), "0-9 11");
    assert_string_equal(plan(NULL, 4), "0 3-4 9 11");
    assert_string_equal(plan("b", 1), "3-4");
}

static void coils_fields_and_offsets(void **state)
{
    (void)state;
    use("[device]\nword_order = low-first\n"
        "[point fan]\ntable = coil\naddress = 9\naccess = read-write\n"
        "[point lamp]\ntable = coil\naddress = 8\n"
        "[point low]\naddress = 0\nbit = 0\naccess = read-write\n"
        "[point high]\naddress = 0\nbit = 12-15\naccess = read-write\n"
        "[point value]\naddress = 4\ntype = uint32\nscale = 0.1\noffset = -40\naccess = "
        "read-write\n"
        "[command go]\nset = low on\nset = high 5\nset = value\nwrite = coil 0 1 0 1\n");
    assert_string_equal(plan(NULL, 125), "8-9 0 4-5");
    give(readings, 8, 2, "01 01 02");
    assert_string_equal(shown("fan"), "1");
    assert_string_equal(shown("lamp"), "0");
    assert_string_equal(sent("fan", "on"), "05 00 09 FF 00");
    assert_string_equal(sent("go", "20"), "needs data");
    assert_int_equal(job.need_count, 1);
    give(job.needs, 0, 1, "03 02 FF F0");
    assert_string_equal(resume("go", "20"),
                        "06 00 00 5F F1, 10 00 04 00 02 04 02 58 00 00, 0F 00 00 00 03 01 05");
}

static const char *default_of(const char *name)
{
    const struct point *point = profile_point(profile, name), *factor = point->scale.point;
    struct reading scale = {.valid = true};
    uint8_t data[PDU_DATA_MAX] = {0};
    if (factor) {
        scale.span = factor->span;
        assert_true(point_encode_default(factor, NULL, 0, scale.data));
    }
    if (!point_encode_default(point, &scale, 1, data))
        return "none";
    FILE *out = capture();
    for (size_t i = 0; i < span_bytes(point->span); i++)
        fprintf(out, "%02X", data[i]);
    return captured();
}

static void an_exponent_comes_with_its_value(void **state)
{
    (void)state;
    use("[device]\ntype = int16\n"
        "[point a]\naddress = 0\nscale = 10 ^ sf\naccess = read-write\ndefault = 1.5\n"
        "[point b]\naddress = 1\n"
        "[point c]\naddress = 2\nscale = 0.001 * 10^sf\n"
        "[point sf]\naddress = 3\ndefault = -2\n");
    assert_string_equal(plan(NULL, 2), "0-3");
    assert_string_equal(plan("a", 125), "0-3");
    give(readings, 0, 4, "03 08 00 4E 00 00 00 05 FF FF");
    assert_string_equal(shown("a"), "7.8");
    assert_string_equal(shown("c"), "0.0005");

    /* A later exponent does not apply to an earlier value. */
    readings[reading_count++].span = (struct span){TABLE_HOLDING, 3, 1};
    give(&readings[1], 3, 1, "03 02 00 02");
    assert_string_equal(shown("a"), "7.8");
    readings[0].span.count = 3;
    assert_string_equal(shown("a"), "unknown");

    assert_string_equal(plan("c", 125), "2-3");
    give(readings, 2, 2, "03 04 00 05 80 00");
    assert_string_equal(shown("c"), "no value");

    assert_string_equal(sent("a", "2300"), "needs data");
    give(job.needs, 3, 1, "03 02 00 02");
    assert_string_equal(resume("a", "2300"), "06 00 00 00 17");
    assert_string_equal(default_of("a"), "0096");
    assert_string_equal(default_of("b"), "none");
}

static void marks_for_no_value(void **state)
{
    (void)state;
    use("[point a]\naddress = 0\ntype = int16\nno_value = 0x8000, 32767\n"
        "[point b]\naddress = 1\ntype = float32\nno_value = NaN, -9999\n"
        "[point c]\naddress = 3\nscale = a\n");
    assert_string_equal(plan(NULL, 125), "0-3");
    give(readings, 0, 4, "03 08 80 00 FF FF FF FF 00 01");
    assert_string_equal(shown("a"), "no value");
    assert_string_equal(shown("b"), "no value");
    assert_string_equal(shown("c"), "no value");
    give(readings, 0, 4, "03 08 7F FF C6 1C 3C 00 00 01");
    assert_string_equal(shown("a"), "no value");
    assert_string_equal(shown("b"), "no value");
    give(readings, 0, 4, "03 08 80 01 00 00 00 00 00 01");
    assert_string_equal(shown("b"), "0");
    assert_string_equal(shown("c"), "-32767");
    assert_string_equal(default_of("a"), "8000");
    assert_string_equal(default_of("b"), "7FC00000");
}

static void byte_order(void **state)
{
    (void)state;
    use("[device]\nbyte_order = low-first\n"
        "[point badc]\nregister = 40001\ntype = uint32\naccess = read-write\n"
        "[point dcba]\nregister = 4x0003\ntype = uint32\nword_order = low-first\n"
        "[point name]\nregister = 400005\ntype = text\nlength = 2\ndefault = abc\n"
        "[point plain]\naddress = 6\nbyte_order = high-first\n"
        "[point fan]\nregister = 00002\naccess = read-write\n");
    assert_string_equal(plan(NULL, 125), "1 0-6");
    give(&readings[1], 0, 7, "03 0E 00 00 01 00 02 00 00 00 62 61 00 63 00 03");
    assert_string_equal(shown("badc"), "1");
    assert_string_equal(shown("dcba"), "2");
    assert_string_equal(shown("name"), "abc");
    assert_string_equal(shown("plain"), "3");
    assert_string_equal(sent("badc", "0x0A0B0C0D"), "10 00 00 00 02 04 0B 0A 0D 0C");
    assert_string_equal(sent("fan", "on"), "05 00 01 FF 00");
    assert_string_equal(default_of("name"), "62610063");
}

static void aligned_reads(void **state)
{
    (void)state;
    use("[device]\nalign = 2\ntable = input\n[point a]\naddress = 1\n[point b]\naddress = 2\n"
        "[point c]\naddress = 7\ntype = int32\n[point d]\ntable = coil\naddress = 3\n");
    assert_string_equal(plan(NULL, 125), "3 0-3 6-9");
    assert_string_equal(plan(NULL, 3), "3 0-1 2-3 6-9");
    assert_string_equal(plan("a", 125), "0-1");
    give(readings, 0, 2, "04 04 00 01 00 02");
    assert_string_equal(shown("a"), "2");
}

/* So that a virtual unit can show one as another with "map = * from unit N". */
static void the_meters_agree_on_names_and_units(void **state)
{
    (void)state;
    struct profile *sdm120 = profile_load("eastron-sdm120", stderr);
    use("eastron-sdm630");
    assert_string_equal(plan(NULL, 80), "2-3 20-21 28-29 0-79 84-87 200-245 342-357");
    for (size_t i = 0; i < sdm120->point_count; i++)
        assert_string_equal(profile_point(profile, sdm120->points[i].caption.name)->unit,
                            sdm120->points[i].unit);
    profile_free(sdm120);

    struct profile *sunspec = profile_load("sunspec-meter", stderr);
    for (size_t i = 0; i < sunspec->point_count; i++) {
        const struct point *point = &sunspec->points[i];
        if (point->scale.point)
            assert_string_equal(profile_point(profile, point->caption.name)->unit, point->unit);
        else
            assert_true(point->default_value || point->no_value_count ||
                        point->role >= VIRTUAL_SERIAL);
    }
    profile_free(sunspec);
}

#define FOUR(text) text text text text

static void mistakes(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "a profile needs"},
        {"[point a]\nadress = 1", ":2: adress = 1: unknown key in [point]; did you mean address?"},
        {"[point a]", "needs an address"},
        {"[point <a>]\naddress = 1", "needs a name"},
        {"[point a]\naddress = 1\n[point A]\naddress = 2", "already taken on line 1"},
        {"[point a]\naddress = 65535\ntype = int32", "past address 65535"},
        {"[point a]\naddress = 1\nbit = 16", "has bits 0-15"},
        {"[point a]\naddress = 1\nscale = 0,1", "must be a number"},
        {"[point a]\naddress = 1\nscale = 1 / 0", "cannot be 0"},
        {"[point a]\naddress = 1\nscale = a", "with a fixed scale"},
        {"[point a]\nregister = 100", "counting from 00001"},
        {"[point a]\nregister = 40000", "counting from 00001"},
        {"[point a]\nregister = 465537", "counting from 00001"},
        {"[point a]\nregister = 30001\ntable = input", "drop those"},
        {"[point a]\naddress = 1\nno_value = -1", "from 0 to 65535"},
        {"[point a]\naddress = 1\nno_value = 0x10000", "from 0 to 65535"},
        {"[point a]\naddress = 1\nfallback = 1:b", "expected + - * or /"},
        {"[point a]\naddress = 1\nvirtual = constant", "needs a default"},
        {"[point a]\naddress = 1\nscale = 2\nvirtual = serial", "cannot be scaled"},
        {"[device]\nlone_read = holding 1-2 5", "must be one register"},
        {"[point a]\naddress = 1\ndefault = 70000", "from 0 to 65535"},
        {"[point a]\naddress = 1\nscale = 10 ^ b\n[point b]\naddress = 5",
         "readable = holding 1-5"},
        {"[point a]\naddress = 1\nscale = 10 ^ b\n[point b]\nregister = 30001", "in one table"},
        {"[device]\nalign = 2\n[point a]\naddress = 2\naccess = read-write", "even address"},
        {"[device]\nalign = 2\nmax_read = 7", "must be even"},
        {"[point a]\naddress = 1\ntype = text", "go together"},
        {"[point a]\naddress = 1\ntable = input\naccess = read-write", "cannot write input 1"},
        {"[point a]\naddress = 1\n[command c]\nset = a 1", "a is read-only"},
        {"[command c]\nwrite = holding 1 65536", "from 0 to 65535"},
        {"[command c]\nwrite = holding 1 speed", "no [parameter c speed]"},
        {"[command c]\nwrite = holding 1 1\n[parameter c x]", "no write line"},
        {"[device]\nfunctions = 3, 6\n[command c]\nwrite = holding 1 1 2", "cannot write"},
        {"[command c]\n" FOUR(FOUR("write = coil 1 1\n")) "write = coil 1 1",
         "at most 16 requests"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(profile_parse("test.ini", cases[i][0], strlen(cases[i][0]), capture()));
        assert_contains(captured(), cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(wecc300),
        cmocka_unit_test(a1000),
        cmocka_unit_test(cfw09),
        cmocka_unit_test(remote_io),
        cmocka_unit_test(solar_mailbox),
        cmocka_unit_test(reads_split_no_value_and_cross_only_known_gaps),
        cmocka_unit_test(coils_fields_and_offsets),
        cmocka_unit_test(an_exponent_comes_with_its_value),
        cmocka_unit_test(marks_for_no_value),
        cmocka_unit_test(byte_order),
        cmocka_unit_test(aligned_reads),
        cmocka_unit_test(the_meters_agree_on_names_and_units),
        cmocka_unit_test(mistakes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
