#include "src/cli/status_text.h"

#include "gateway/base/append.h"
#include "gateway/base/bytes.h"
#include "src/cli/json_fields.h"

#include <string.h>
#include <time.h>

enum {
    COLUMNS_MAX = 10,
    CELL_SIZE = 512,
    RECENT_S = 300,
    RECENT_SHOWN = 5
};

struct row {
    size_t count;
    char cells[COLUMNS_MAX][CELL_SIZE];
};

struct listing {
    const char *member;
    const char *headings[COLUMNS_MAX];
    void (*fill)(struct row *row, json_t *item);
    bool (*includes)(const json_t *item); /* If this is NULL, every item has a row. */
};

#define APPEND(cell, ...) append_format(cell, CELL_SIZE, __VA_ARGS__)

static char *next_cell(struct row *row)
{
    char *cell = row->cells[row->count++];
    cell[0] = '\0';
    return cell;
}

static void append_duration(char *cell, double seconds)
{
    long long s = (long long)seconds;
    if (s < 60)
        APPEND(cell, "%llds", s);
    else if (s < 3600)
        APPEND(cell, "%lldm %llds", s / 60, s % 60);
    else if (s < 86400)
        APPEND(cell, "%lldh %lldm", s / 3600, s / 60 % 60);
    else
        APPEND(cell, "%lldd %lldh", s / 86400, s / 3600 % 24);
}

static void append_units(char *cell, const json_t *device)
{
    const json_t *units = json_object_get(device, "units");
    for (size_t i = 0; i < json_array_size(units); i++)
        APPEND(cell, "%s%.0f", i ? "," : "", json_number_value(json_array_get(units, i)));
}

static bool is_mere_news(const char *cause)
{
    return strcmp(cause, "online") == 0 || strcmp(cause, "owner_changed") == 0 ||
           strcmp(cause, "on_owner_lost_ended") == 0;
}

static void append_faults(char *cell, json_t *item)
{
    json_t *faults = json_object_get(item, "faults");
    for (void *at = json_object_iter(faults); at; at = json_object_iter_next(faults, at))
        if (!is_mere_news(json_object_iter_key(at)))
            APPEND(cell, "%s%s %.0f", cell[0] ? ", " : "", json_object_iter_key(at),
                   json_number_value(json_object_iter_value(at)));
}

static double counter(const json_t *item, const char *name)
{
    return member_number(json_object_get(item, "counters"), name);
}

static bool listens(const json_t *bus)
{
    return strcmp(member_text(bus, "mode"), "listen") == 0;
}

static void append_device(char *cell, const json_t *item)
{
    APPEND(cell, "%s:%.0f", member_text(item, "bus"), member_number(item, "address"));
}

static void append_span(char *cell, const json_t *item)
{
    double first = member_number(item, "first"), count = member_number(item, "count");
    APPEND(cell, "%s %.0f", member_text(item, "table"), first);
    if (count > 1)
        APPEND(cell, "-%.0f", first + count - 1);
}

static void fill_bus(struct row *row, json_t *bus)
{
    APPEND(next_cell(row), "%s", member_text(bus, "name"));
    const char *problem = member_text(bus, "problem");
    APPEND(next_cell(row), "%s%s%s%s", member_text(bus, "state"), listens(bus) ? ", listening" : "",
           problem[0] ? ", " : "", problem);
    APPEND(next_cell(row), "%.0f%%", 100 * member_number(bus, "load"));
    APPEND(next_cell(row), "%.0f", member_number(bus, "queue"));
    APPEND(next_cell(row), "%.0f", counter(bus, "requests"));
    APPEND(next_cell(row), "%s", member_text(bus, "port"));
    append_faults(next_cell(row), bus);
}

static void fill_device(struct row *row, json_t *device)
{
    const json_t *times = json_object_get(device, "response_ms");
    double hits = counter(device, "cache_hits"), covered = hits + counter(device, "cache_misses");
    append_device(next_cell(row), device);
    append_units(next_cell(row), device);
    APPEND(next_cell(row), "%s", member_text(device, "name"));
    const json_t *control = json_object_get(device, "control");
    const char *holder = member_text(control, "holder");
    char *cell = next_cell(row);
    const char *state = member_text(device, "state"), *problem = member_text(device, "problem");
    APPEND(cell, "%s", problem[0] && strcmp(problem, "owner") != 0 ? problem : state);
    if (json_is_object(control))
        APPEND(cell, ", %s has control", holder[0] ? holder : "nobody");
    APPEND(next_cell(row), "%.0f", counter(device, "requests"));
    APPEND(next_cell(row), "%.0f", member_number(device, "failed_requests"));
    cell = next_cell(row);
    if (json_is_number(json_object_get(device, "last_heard_s"))) {
        append_duration(cell, member_number(device, "last_heard_s"));
        APPEND(cell, " ago");
    }
    cell = next_cell(row);
    if (json_is_object(times))
        APPEND(cell, "%.1f/%.1f ms", member_number(times, "recent"), member_number(times, "max"));
    cell = next_cell(row);
    if (covered > 0)
        APPEND(cell, "%.0f (%.0f%%)", hits, 100 * hits / covered);
    cell = next_cell(row);
    if (counter(device, "exceptions") > 0)
        APPEND(cell, "exception %.0f", counter(device, "exceptions"));
    append_faults(cell, device);
}

/* A reason that only a newer gateway knows is shown by its name. */
static const char *reason_in_words(const char *reason)
{
    static const struct {
        const char *name, *words;
    } reasons[] = {
        {"configured", "as configured"},
        {"unmeasured", "until a reply is measured"},
        {"measured", "learnt from its replies"},
        {"interval", "its configured interval"},
        {"deafness", "it misses requests that come sooner"},
        {"repeats", "it has answered twice"},
        {"rhythm", "its masters' pace, for retries and probes"},
    };
    for (size_t i = 0; i < COUNT_OF(reasons); i++)
        if (strcmp(reason, reasons[i].name) == 0)
            return reasons[i].words;
    return reason;
}

static void append_time(char *cell, double ms, const char *reason)
{
    if (reason[0])
        APPEND(cell, "%.*f ms (%s)", ms < 10 ? 1 : 0, ms, reason_in_words(reason));
}

static void fill_times(struct row *row, json_t *device)
{
    append_device(next_cell(row), device);
    append_time(next_cell(row), member_number(device, "timeout_ms"),
                member_text(device, "timeout_reason"));
    append_time(next_cell(row), member_number(device, "rest_ms"),
                member_text(device, "rest_reason"));
}

/* An older gateway reports no times, and nobody waits for a reply to a broadcast. */
static bool has_times(const json_t *device)
{
    return json_object_get(device, "timeout_ms") &&
           strcmp(member_text(device, "state"), "broadcast") != 0;
}

static void fill_master(struct row *row, json_t *master)
{
    APPEND(next_cell(row), "%s", member_text(master, "address"));
    APPEND(next_cell(row), "%s", member_text(master, "listener"));
    APPEND(next_cell(row), "%.1f/s", member_number(master, "request_rate"));
    APPEND(next_cell(row), "%.0f%%", 100 * member_number(master, "line_share"));
    APPEND(next_cell(row), "%.0f", member_number(master, "requests"));
    append_duration(next_cell(row), member_number(master, "connected_s"));
    APPEND(next_cell(row), "%s", member_text(master, "priority"));
    APPEND(next_cell(row), "%s",
           member_flag(master, "refused") ? "(refused)" : member_text(master, "rule"));
    APPEND(next_cell(row), "%s", member_text(master, "role"));
}

static void fill_block(struct row *row, json_t *block)
{
    append_device(next_cell(row), block);
    append_span(next_cell(row), block);
    char *cell = next_cell(row);
    if (member_number(block, "period_ms") > 0)
        APPEND(cell, "%.2f s", member_number(block, "period_ms") / 1000);
    cell = next_cell(row);
    if (json_is_number(json_object_get(block, "age_ms")))
        APPEND(cell, "%.2f s", member_number(block, "age_ms") / 1000);
    APPEND(next_cell(row), "%.0f of %.0f", member_number(block, "replies"),
           member_number(block, "requests"));
}

static void fill_written(struct row *row, json_t *written)
{
    append_device(next_cell(row), written);
    append_span(next_cell(row), written);
    APPEND(next_cell(row), "%.0f/h", member_number(written, "per_hour"));
    APPEND(next_cell(row), "%.0f", member_number(written, "writes"));
}

static const struct listing written_listing = {
    "most_written", {"DEVICE", "MOST WRITTEN", "RATE", "WRITES"}, .fill = fill_written};

static void fill_poll(struct row *row, json_t *poll)
{
    APPEND(next_cell(row), "unit %.0f", member_number(poll, "unit"));
    APPEND(next_cell(row), "%gs", member_number(poll, "period_s"));
    APPEND(next_cell(row), "%.0f/%.0f", member_number(poll, "fresh"),
           member_number(poll, "points"));
    APPEND(next_cell(row), "%.0f", member_number(poll, "refused"));
    APPEND(next_cell(row), "%.0f", member_number(poll, "rounds"));
    APPEND(next_cell(row), "%.0f", member_number(poll, "skipped"));
    APPEND(next_cell(row), "%s", member_text(poll, "error"));
}

static void fill_virtual(struct row *row, json_t *unit)
{
    APPEND(next_cell(row), "unit %.0f", member_number(unit, "unit"));
    APPEND(next_cell(row), "%s", member_text(unit, "name"));
    APPEND(next_cell(row), "%gs", member_number(unit, "max_age_s"));
    APPEND(next_cell(row), "%.0f", member_number(unit, "reads"));
    APPEND(next_cell(row), "%.0f", member_number(unit, "failed_reads"));
    APPEND(next_cell(row), "%.0f", member_number(unit, "missing"));
}

static const struct listing listings[] = {
    {"buses", {"BUS", "STATE", "LOAD", "QUEUE", "REQUESTS", "PORT", "FAULTS"}, .fill = fill_bus},
    {"devices",
     {"DEVICE", "UNITS", "NAME", "STATE", "REQUESTS", "FAILED", "HEARD", "RESPONSE/MAX",
      "CACHE HITS", "FAULTS"},
     .fill = fill_device},
    {"devices", {"DEVICE", "TIMEOUT", "REST"}, .fill = fill_times, .includes = has_times},
    {"masters",
     {"MASTER", "LISTENER", "RATE", "LINE", "REQUESTS", "CONNECTED", "PRIORITY", "RULE", "ROLE"},
     .fill = fill_master},
    {"polls",
     {"POLL", "EVERY", "FRESH", "REFUSED", "ROUNDS", "SKIPPED", "LAST ERROR"},
     .fill = fill_poll},
    {"virtual_units",
     {"VIRTUAL", "NAME", "MAX AGE", "READS", "FAILED", "MISSING"},
     .fill = fill_virtual},
    {"heard", {"DEVICE", "HEARD", "EVERY", "AGE", "REPLIES"}, .fill = fill_block},
};

/* In characters, not bytes. */
static unsigned width_of(const char *text)
{
    unsigned width = 0;
    for (; *text; text++)
        width += (*text & 0xC0) != 0x80;
    return width;
}

/* Row 0 is the headings. */
static void fill_row(struct row *row, const struct listing *listing, const json_t *items,
                     size_t index)
{
    row->count = 0;
    if (index > 0)
        listing->fill(row, json_array_get(items, index - 1));
    while (index == 0 && row->count < COLUMNS_MAX && listing->headings[row->count]) {
        const char *heading = listing->headings[row->count];
        APPEND(next_cell(row), "%s", heading);
    }
    for (size_t i = 0; i < row->count; i++)
        if (!row->cells[i][0])
            APPEND(row->cells[i], "-");
}

static void print_listing(const struct listing *listing, const json_t *items, FILE *out)
{
    if (json_array_size(items) == 0)
        return;
    struct row row;
    unsigned widths[COLUMNS_MAX] = {0};
    for (size_t index = 0; index <= json_array_size(items); index++) {
        fill_row(&row, listing, items, index);
        for (size_t i = 0; i < row.count; i++)
            widths[i] = count_max(widths[i], width_of(row.cells[i]));
    }
    fputc('\n', out);
    for (size_t index = 0; index <= json_array_size(items); index++) {
        fill_row(&row, listing, items, index);
        for (size_t i = 0; i + 1 < row.count; i++)
            fprintf(out, "%s%*s", row.cells[i], (int)(widths[i] + 2 - width_of(row.cells[i])), "");
        fprintf(out, "%s\n", row.cells[row.count - 1]);
    }
}

static void print_member(const struct listing *listing, const json_t *status, FILE *out)
{
    const json_t *items = json_object_get(status, listing->member);
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(items); i++)
        if (!listing->includes || listing->includes(json_array_get(items, i)))
            json_array_append(rows, json_array_get(items, i));
    print_listing(listing, rows, out);
    json_decref(rows);
}

/* One table for all devices. */
static void print_most_written(const json_t *devices, FILE *out)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(devices); i++) {
        json_t *device = json_array_get(devices, i);
        const json_t *list = json_object_get(device, written_listing.member);
        for (size_t j = 0; j < json_array_size(list); j++) {
            json_t *row = json_copy(json_array_get(list, j));
            json_object_update_missing(row, device);
            json_array_append_new(rows, row);
        }
    }
    print_listing(&written_listing, rows, out);
    json_decref(rows);
}

static void print_problems(const json_t *status, FILE *out)
{
    const json_t *problems = json_object_get(status, "problems");
    if (!problems)
        fputs("! the gateway is older than this command; restart it to see its problems\n", out);
    else if (json_array_size(problems) == 0)
        fputs(member_number(status, "requests") > 0
                  ? "Nothing is wrong.\n"
                  : "Nothing is wrong so far, but no master has asked anything yet.\n",
              out);
    for (size_t i = 0; i < json_array_size(problems); i++)
        fprintf(out, "! %s\n", member_text(json_array_get(problems, i), "text"));
    if (member_number(status, "problems_omitted") > 0)
        fprintf(out, "! and %.0f more\n", member_number(status, "problems_omitted"));
}

static void print_recent_warnings(const json_t *status, FILE *out)
{
    const json_t *faults = json_object_get(status, "recent_faults");
    unsigned shown = 0;
    for (size_t i = 0; i < json_array_size(faults) && shown < RECENT_SHOWN; i++) {
        const json_t *fault = json_array_get(faults, i);
        if (!member_flag(fault, "warning") || member_number(fault, "age_s") > RECENT_S)
            continue;
        time_t at = (time_t)(member_number(fault, "time_us") / 1e6);
        struct tm local = {0};
        localtime_r(&at, &local);
        fprintf(out, "%s  %02d:%02d:%02d %s\n", shown++ ? "" : "\nRecent faults:\n", local.tm_hour,
                local.tm_min, local.tm_sec, member_text(fault, "text"));
    }
}

static void print_advice(const json_t *status, FILE *out)
{
    const json_t *lines = json_object_get(status, "advice");
    if (json_array_size(lines) == 0)
        return;
    bool needs_consent = false;
    for (size_t i = 0; i < json_array_size(lines); i++)
        needs_consent |= member_flag(json_array_get(lines, i), "needs_consent");
    fprintf(out, "\n%sAdd these lines to the configuration, then reload:\n",
            needs_consent
                ? "A setting behind \";\" is for you to decide. Remove the \";\" to use it.\n"
                : "");
    const char *section = "";
    for (size_t i = 0; i < json_array_size(lines); i++) {
        const json_t *line = json_array_get(lines, i);
        if (strcmp(section, member_text(line, "section")) != 0) {
            section = member_text(line, "section");
            fprintf(out, "\n    [%s]\n", section);
        }
        fprintf(out, "    ; %s\n    %s%s = %s\n", member_text(line, "reason"),
                member_flag(line, "needs_consent") ? "; " : "", member_text(line, "key"),
                member_text(line, "value"));
    }
}

void status_print(const json_t *status, FILE *out)
{
    char uptime[CELL_SIZE] = "";
    append_duration(uptime, member_number(status, "uptime_s"));
    fprintf(out, "mbgate %s, up %s, %.1f requests/s\n\n", member_text(status, "version"), uptime,
            member_number(status, "request_rate"));
    print_problems(status, out);
    print_recent_warnings(status, out);
    print_advice(status, out);
    for (size_t i = 0; i < COUNT_OF(listings); i++)
        print_member(&listings[i], status, out);
    print_most_written(json_object_get(status, "devices"), out);
    const json_t *mqtt = json_object_get(status, "mqtt");
    if (json_is_object(mqtt))
        fprintf(out, "\nMQTT %s is %s: %.0f published, %.0f dropped, %.0f writes, %.0f failed\n",
                member_text(mqtt, "broker"), member_text(mqtt, "state"),
                member_number(mqtt, "published"), member_number(mqtt, "dropped"),
                member_number(mqtt, "writes"), member_number(mqtt, "failed_writes"));
    double devices = member_number(status, "devices_omitted");
    double masters = member_number(status, "masters_omitted");
    if (devices + masters > 0)
        fprintf(out, "\nNot listed: %.0f more devices and %.0f more masters.\n", devices, masters);
}
