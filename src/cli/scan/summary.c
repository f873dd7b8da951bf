#include "src/cli/scan/summary.h"

#include "gateway/modbus/names.h"
#include "src/ini/values.h"

#include <string.h>

#define DEFAULT_MAX_AGE_US (10 * SECONDS)
#define DEFAULT_MAX_WAIT_US (2 * SECONDS)
#define TIMEOUT_STEP_US (100 * MILLISECONDS)

enum {
    SPARE_PORT = 5020
};

static const char *const identity_names[IDENTITY_OBJECTS] = {"vendor", "product", "revision"};

static void put_units(const struct unit_set *units, FILE *out)
{
    const char *lead = "units = ";
    for (unsigned first = 0, last = 0; first < UNIT_COUNT; first = ++last) {
        if (!bit_get(units->bits, first))
            continue;
        while (last + 1 < UNIT_COUNT && bit_get(units->bits, last + 1))
            last++;
        fprintf(out, "%s%s", lead, phrase_range(first, last).text);
        lead = ", ";
    }
    fputc('\n', out);
}

static void put_key(const char *key, const char *value, FILE *out)
{
    const char *quote = strpbrk(value, "#;'") ? "\"" : "";
    fprintf(out, "%s = %s%s%s\n", key, quote, value, quote);
}

void summary_sections(const struct scan *scan, struct line_setting setting,
                      const struct unit_set *units, FILE *out)
{
    /* If the scanned server is on this machine and has port 502, a listener there would collide
     * with it. */
    bool taken = !scan->device && scan->endpoint.port == MODBUS_PORT;
    fprintf(out, "[listen tcp]\nbind = 127.0.0.1:%d        ; 0.0.0.0 lets other machines in\n\n",
            taken ? SPARE_PORT : MODBUS_PORT);
    if (scan->device) {
        fputs("[bus serial]\n", out);
        put_key("device", scan->device, out);
        if (scan->listens)
            put_key("mode", "listen", out);
        fprintf(out, "baud = %u\n", setting.baud);
        put_key("format", setting.format, out);
    } else {
        char place[ENDPOINT_TEXT_SIZE];
        endpoint_format(&scan->endpoint, place, sizeof place);
        fprintf(out, "[bus remote]\nconnect = %s\n", place);
    }
    for (size_t i = 0; i < scan->key_count; i++)
        put_key(scan->keys[i].key, scan->keys[i].value, out);
    if (scan->echo)
        put_key("echo", "yes", out);
    if (scan->logger[0])
        put_key("logger", scan->logger, out);
    if (scan->connect_delay_us > 0) {
        /* A request may have to wait for a new connection. */
        put_key("connect_delay", phrase_duration(scan->connect_delay_us).text, out);
        put_key("max_wait", phrase_duration(scan->connect_delay_us + DEFAULT_MAX_WAIT_US).text,
                out);
    }
    put_units(units, out);
}

static void print_finding(unsigned address, const struct finding *finding, FILE *out)
{
    int width =
        fprintf(out, "# %5u  %5.0f ms  %s: ", address, (double)finding->response_us / MILLISECONDS,
                phrase_span(finding->probe).text);
    width += finding->exception ? fprintf(out, "exception 0x%02X", finding->exception)
                                : fprintf(out, "data");
    int padding = width < 45 ? 45 - width : 0;
    for (size_t i = 0; i < IDENTITY_OBJECTS; i++) {
        if (finding->identity[i][0]) {
            fprintf(out, "%*s %s", padding, "", finding->identity[i]);
            padding = 0;
        }
    }
    fputc('\n', out);
}

static void print_blocks(const struct scan *scan, unsigned address, FILE *out)
{
    bool any = false;
    for (size_t i = 0; i < scan->block_count; i++) {
        const struct heard_block *block = &scan->blocks[i];
        if (block->address != address)
            continue;
        fprintf(out, "# %5u  %-22s ", address, phrase_span(block->span).text);
        if (block->period_us > 0)
            fprintf(out, "every %.2f s\n", (double)block->period_us / SECONDS);
        else
            fputs("once\n", out);
        any = true;
    }
    if (!any)
        fprintf(out, "# %5u  no read\n", address);
}

/* A value should outlast two polls that were missed. */
static void print_max_age(const struct scan *scan, FILE *out)
{
    time_us longest_us = 0;
    for (size_t i = 0; i < scan->block_count; i++)
        longest_us = time_max(longest_us, scan->blocks[i].period_us);
    if (3 * longest_us > DEFAULT_MAX_AGE_US)
        fprintf(out, "max_age = %s\n",
                phrase_duration((3 * longest_us / SECONDS + 1) * SECONDS).text);
}

/* The setting of the most devices becomes the bus's. */
static struct line_setting commonest_setting(const struct scan *scan)
{
    struct line_setting commonest = scan->setting;
    const struct finding *end = scan->findings + UNIT_COUNT;
    unsigned most = 0;
    for (const struct finding *one = scan->findings; scan->device && one < end; one++) {
        unsigned count = 0;
        for (const struct finding *other = one; one->present && other < end; other++)
            count += other->present && line_setting_equal(one->setting, other->setting);
        if (count > most) {
            most = count;
            commonest = one->setting;
        }
    }
    return commonest;
}

/* Returns the timeout that a device needs, or 0 if the default leaves it room. A bus that listens
 * learns no timeout, and a late reply can pass for another there, so it gets a wider margin. */
static time_us needed_timeout_us(const struct scan *scan, const struct finding *finding)
{
    time_us needed_us = scan->listens ? 2 * finding->response_us : finding->response_us * 3 / 2;
    if (needed_us <= (scan->listens ? TIMEOUT_LEAST_US : TIMEOUT_LONGEST_US))
        return 0;
    return (needed_us / TIMEOUT_STEP_US + 1) * TIMEOUT_STEP_US;
}

static void print_unit(const struct scan *scan, unsigned address, struct line_setting bus,
                       FILE *out)
{
    const struct finding *finding = &scan->findings[address];
    time_us timeout_us = needed_timeout_us(scan, finding);
    bool differs = scan->device && !line_setting_equal(finding->setting, bus);
    if (timeout_us > 0 || differs)
        fprintf(out, "\n[unit %u]\n", address);
    if (differs) {
        fprintf(out, "baud = %u\n", finding->setting.baud);
        put_key("format", finding->setting.format, out);
    }
    if (timeout_us > 0)
        fprintf(out, "timeout = %s\n", phrase_duration(timeout_us).text);
}

/* With anything but the plainest bus, the command needs this configuration. */
static void print_sunspec(const struct scan *scan, unsigned address, FILE *out)
{
    struct line_setting setting = scan->findings[address].setting;
    char place[ENDPOINT_TEXT_SIZE];
    fprintf(out,
            "#\n# Device %u describes itself by SunSpec. This command writes its profile:\n#   "
            "mbgate import --sunspec ",
            address);
    if (scan->key_count > 0 || scan->echo || scan->connect_delay_us > 0 ||
        (scan->device && strpbrk(scan->device, " '\"$&;|<>()*?\\`"))) {
        fputs("-c THIS-FILE", out);
    } else if (scan->device) {
        fprintf(out, "--device %s --baud %u --format %s", scan->device, setting.baud,
                setting.format);
    } else {
        endpoint_format(&scan->endpoint, place, sizeof place);
        fprintf(out, "--host %s", place);
    }
    fprintf(out, " --unit %u > unit-%u.ini\n", address, address);
}

void summary_text(const struct scan *scan, FILE *out)
{
    unsigned count = scan_found(scan);
    fprintf(out, "# Found %u device%s%s.\n#\n", count, count == 1 ? "" : "s",
            scan_interrupted() ? " before the scan was interrupted" : "");
    if (scan->listens)
        fputs("# slave  its master reads\n", out);
    else
        fprintf(out, "# slave  reply in  %-26s identification\n", "answer");
    struct unit_set found = {0};
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        if (!scan->findings[address].present)
            continue;
        if (scan->listens)
            print_blocks(scan, address, out);
        else
            print_finding(address, &scan->findings[address], out);
        bit_set(found.bits, address);
    }
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (scan->findings[address].present && scan->findings[address].is_sunspec)
            print_sunspec(scan, address, out);
    fputc('\n', out);
    struct line_setting setting = commonest_setting(scan);
    summary_sections(scan, setting, &found, out);
    print_max_age(scan, out);
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (scan->findings[address].present)
            print_unit(scan, address, setting, out);
}

static json_t *blocks_json(const struct scan *scan, unsigned address)
{
    json_t *blocks = json_array();
    for (size_t i = 0; i < scan->block_count; i++) {
        const struct heard_block *block = &scan->blocks[i];
        if (block->address != address)
            continue;
        json_t *period =
            block->period_us > 0 ? json_real((double)block->period_us / MILLISECONDS) : json_null();
        json_array_append_new(blocks,
                              json_pack("{ss si si so}", "table", table_name(block->span.table),
                                        "first", (int)block->span.first, "count",
                                        (int)block->span.count, "period_ms", period));
    }
    return blocks;
}

static json_t *finding_json(const struct scan *scan, unsigned address)
{
    const struct finding *finding = &scan->findings[address];
    json_t *json = json_pack("{si sf}", "slave", (int)address, "response_ms",
                             (double)finding->response_us / MILLISECONDS);
    if (scan->listens) {
        json_object_set_new(json, "blocks", blocks_json(scan, address));
    } else {
        json_object_set_new(json, "table", json_string(table_name(finding->probe.table)));
        json_object_set_new(json, "address", json_integer(finding->probe.first));
    }
    if (finding->is_sunspec)
        json_object_set_new(json, "sunspec", json_true());
    if (scan->is_relayed) /* The wait for the bus would count too. */
        json_object_del(json, "response_ms");
    if (finding->exception)
        json_object_set_new(json, "exception", json_integer(finding->exception));
    if (scan->device) {
        json_object_set_new(json, "baud", json_integer(finding->setting.baud));
        json_object_set_new(json, "format", json_string(finding->setting.format));
    }
    for (size_t i = 0; i < IDENTITY_OBJECTS; i++)
        if (finding->identity[i][0])
            json_object_set_new(json, identity_names[i], json_string(finding->identity[i]));
    return json;
}

json_t *summary_json(const struct scan *scan)
{
    json_t *devices = json_array();
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        if (scan->findings[address].present)
            json_array_append_new(devices, finding_json(scan, address));
    return devices;
}
