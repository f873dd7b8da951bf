/* The status as JSON. Jansson writes each row, and this file the brackets between them. */
#include "src/services/status/report.h"

#include "gateway/base/number.h"
#include "gateway/modbus/names.h"
#include "src/base/clock.h"

#include <jansson.h>

#define DUMP_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(15))

static double rounded(double value)
{
    return number_round(value * 1000) / 1000;
}

static double in_ms(time_us duration_us)
{
    return (double)duration_us / MILLISECONDS;
}

static const char *unless_empty(const char *text)
{
    return text[0] ? text : NULL;
}

static json_t *faults_json(const uint64_t *counts, size_t kinds)
{
    json_t *faults = json_object();
    for (size_t kind = 0; kind < kinds; kind++)
        if (counts[kind] > 0)
            json_object_set_new(faults, fault_name(kind), json_integer((json_int_t)counts[kind]));
    return faults;
}

static json_t *times_json(const struct histogram *times)
{
    if (times->count == 0)
        return json_null();
    return json_pack("{sf sf}", "mean", in_ms(times->sum_us / (time_us)times->count), "max",
                     in_ms(times->max_us));
}

static json_t *units_json(const struct unit_set *set)
{
    json_t *units = json_array();
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        if (bit_get(set->bits, unit))
            json_array_append_new(units, json_integer(unit));
    return units;
}

static json_t *age_json(const struct snapshot *snapshot, time_us at)
{
    return at == LONG_AGO ? json_null() : json_integer((snapshot->taken_at - at) / SECONDS);
}

/* clang-format off */

static json_t *counters_json(const struct counters *counters)
{
    return json_pack("{sI sI sI sI sI sI sI sI sI sI sI}",
        "requests", (json_int_t)counters->requests,
        "cache_hits", (json_int_t)counters->cache_hits,
        "cache_misses", (json_int_t)counters->cache_misses,
        "shared", (json_int_t)counters->shared,
        "frames", (json_int_t)counters->frames,
        "retries", (json_int_t)counters->retries,
        "probes", (json_int_t)counters->probes,
        "refreshes", (json_int_t)counters->refreshes,
        "widened", (json_int_t)counters->widened,
        "replies", (json_int_t)counters->replies,
        "exceptions", (json_int_t)counters->exceptions);
}

static json_t *mqtt_json(const struct mqtt_figures *mqtt)
{
    if (!mqtt->is_configured)
        return json_null();
    return json_pack("{ss ss ss? sI sI sI sI}",
        "broker", mqtt->broker,
        "state", mqtt->is_up ? "up" : mqtt->reason[0] ? "down" : "opening",
        "reason", unless_empty(mqtt->reason),
        "published", (json_int_t)mqtt->published,
        "dropped", (json_int_t)mqtt->dropped,
        "writes", (json_int_t)mqtt->writes,
        "failed_writes", (json_int_t)mqtt->failed_writes);
}

static json_t *gateway_json(const struct snapshot *snapshot)
{
    return json_pack("{ss sI sI sf sI sI sb so so sI sI sI}",
        "version", MBGATE_VERSION,
        "uptime_s", (json_int_t)(snapshot->stats.uptime_us / SECONDS),
        "requests", (json_int_t)snapshot->stats.requests,
        "request_rate", rounded(snapshot->stats.request_rate),
        "reloads", (json_int_t)snapshot->reloads,
        "failed_reloads", (json_int_t)snapshot->failed_reloads,
        "last_reload_failed", snapshot->last_reload_failed,
        "faults", faults_json(snapshot->stats.faults, FAULT_KINDS),
        "mqtt", mqtt_json(&snapshot->values.mqtt),
        "problems_omitted", (json_int_t)snapshot->problems_omitted,
        "devices_omitted", (json_int_t)snapshot->devices_omitted,
        "masters_omitted", (json_int_t)snapshot->masters_omitted);
}

static json_t *bus_json(const struct snapshot *snapshot, size_t row)
{
    const struct bus_figures *bus = &snapshot->buses[row];
    return json_pack("{ss ss ss ss so ss? ss ss? ss? sf sf sI sI sI sI sI so so so}",
        "name", bus->name,
        "port", bus->port,
        "protocol", bus->protocol,
        "mode", bus->listens ? "listen" : "master",
        "baud", bus->baud ? json_integer(bus->baud) : json_null(),
        "format", unless_empty(bus->format),
        "state", port_state_name(bus->stats.state),
        "reason", unless_empty(bus->reason),
        "problem", bus->problem,
        "load", rounded(bus->stats.load),
        "timeout_load", rounded(bus->stats.silent_load),
        "queue", (json_int_t)bus->stats.queue,
        "devices_offline", (json_int_t)bus->devices_offline,
        "bytes_sent", (json_int_t)bus->stats.bytes_sent,
        "bytes_received", (json_int_t)bus->stats.bytes_received,
        "junk_bytes", (json_int_t)bus->stats.junk_bytes,
        "answer_ms", times_json(&bus->stats.answer_times),
        "counters", counters_json(&bus->stats.counters),
        "faults", faults_json(bus->stats.faults, FAULT_BUS_KINDS));
}

static json_t *control_json(const struct control_stats *control)
{
    if (!control->is_owned)
        return json_null();
    return json_pack("{ss? so sb}",
        "holder", control->holder,
        "holder_rank", control->holder ? json_integer(control->rank) : json_null(),
        "on_owner_lost_pending", control->falls_back);
}

static json_t *most_written_json(const struct device_figures *device)
{
    json_t *list = json_array();
    for (size_t i = 0; i < device->written_count; i++) {
        const struct written *written = &device->most_written[i];
        json_array_append_new(list, json_pack("{ss si si sI sf}",
            "table", table_name(written->span.table),
            "first", (int)written->span.first,
            "count", (int)written->span.count,
            "writes", (json_int_t)written->writes,
            "per_hour", rounded(written->per_hour)));
    }
    return list;
}

static json_t *block_json(const struct snapshot *snapshot, size_t row)
{
    const struct heard_block *block = &snapshot->blocks[row].heard;
    return json_pack("{ss si ss si si sI sI so so}",
        "bus", snapshot->blocks[row].bus->name,
        "address", block->address,
        "table", table_name(block->span.table),
        "first", (int)block->span.first,
        "count", (int)block->span.count,
        "requests", (json_int_t)block->requests,
        "replies", (json_int_t)block->replies,
        "period_ms", block->period_us > 0 ? json_real(in_ms(block->period_us)) : json_null(),
        "age_ms", block->age_us != NEVER ? json_real(in_ms(block->age_us)) : json_null());
}

static json_t *device_json(const struct snapshot *snapshot, size_t row)
{
    static const char *const states[] = {
        [DEVICE_UNKNOWN] = "unknown", [DEVICE_ONLINE] = "online", [DEVICE_OFFLINE] = "offline",
        [DEVICE_UNREACHABLE] = "unreachable", [DEVICE_BROADCAST] = "broadcast"};
    static const char *const timeout_reasons[] = {
        [TIMEOUT_CONFIGURED] = "configured", [TIMEOUT_UNMEASURED] = "unmeasured",
        [TIMEOUT_MEASURED] = "measured"};
    static const char *const rest_reasons[] = {
        [REST_NONE] = NULL, [REST_INTERVAL] = "interval", [REST_DEAFNESS] = "deafness",
        [REST_REPEATS] = "repeats", [REST_RHYTHM] = "rhythm"};
    const struct device_figures *device = &snapshot->devices[row];
    json_t *times = times_json(&device->stats.response_times);
    if (json_is_object(times))
        json_object_set_new(times, "recent",
                            json_real(in_ms(quality_delay_us(&device->stats.quality))));
    return json_pack("{ss si so ss? ss sb ss? so sI sI so sf ss sf ss? so sI so so so}",
        "bus", device->bus->name,
        "address", device->address,
        "units", units_json(&device->units),
        "name", unless_empty(device->name),
        "state", states[device->stats.state],
        "online", device->stats.state == DEVICE_ONLINE,
        "problem", device->problem,
        "last_heard_s", age_json(snapshot, device->stats.record.heard_at),
        "failed_requests", (json_int_t)device->stats.record.failed,
        "failed_in_a_row", (json_int_t)device->stats.record.failed_in_a_row,
        "response_ms", times,
        "timeout_ms", in_ms(device->stats.timeout_us),
        "timeout_reason", timeout_reasons[device->stats.timeout_reason],
        "rest_ms", in_ms(device->stats.rest_us),
        "rest_reason", rest_reasons[device->stats.rest_reason],
        "control", control_json(&device->control),
        "skipped_writes", (json_int_t)device->stats.skipped_writes,
        "most_written", most_written_json(device),
        "counters", counters_json(&device->stats.counters),
        "faults", faults_json(device->stats.faults, FAULT_DEVICE_KINDS));
}

static json_t *listener_json(const struct snapshot *snapshot, size_t row)
{
    const struct listener_figures *listener = &snapshot->listeners[row];
    return json_pack("{ss ss ss ss ss?}",
        "name", listener->name,
        "port", listener->port,
        "protocol", listener->protocol,
        "state", port_state_name(listener->state),
        "reason", unless_empty(listener->reason));
}

static json_t *master_json(const struct snapshot *snapshot, size_t row)
{
    const struct master_figures *master = &snapshot->masters[row];
    return json_pack("{ss ss ss? ss? sb ss sI sI si sf sf}",
        "address", master->address,
        "listener", master->listener,
        "role", unless_empty(master->role),
        "rule", unless_empty(master->rule),
        "refused", master->stats.shut_out,
        "priority", priority_names[master->stats.priority],
        "connected_s", (json_int_t)(master->stats.connected_us / SECONDS),
        "requests", (json_int_t)master->stats.requests,
        "pending", (int)master->stats.pending,
        "request_rate", rounded(master->stats.request_rate),
        "line_share", rounded(master->stats.line_share));
}

static json_t *poll_json(const struct snapshot *snapshot, size_t row)
{
    const struct poll_figures *poll = &snapshot->values.polls[row];
    return json_pack("{si sf sI sI sI sI sI sb ss?}",
        "unit", poll->unit,
        "period_s", (double)poll->period_us / SECONDS,
        "points", (json_int_t)poll->points,
        "fresh", (json_int_t)poll->fresh,
        "refused", (json_int_t)poll->refused,
        "rounds", (json_int_t)poll->rounds,
        "skipped", (json_int_t)poll->skipped,
        "behind", poll->is_behind,
        "error", unless_empty(poll->error));
}

static json_t *virtual_json(const struct snapshot *snapshot, size_t row)
{
    const struct virtual_figures *unit = &snapshot->values.virtuals[row];
    return json_pack("{si ss? sf sI sI sI ss?}",
        "unit", unit->unit,
        "name", unless_empty(unit->name),
        "max_age_s", (double)unit->max_age_us / SECONDS,
        "reads", (json_int_t)unit->stats.reads,
        "failed_reads", (json_int_t)unit->stats.failed_reads,
        "missing", (json_int_t)unit->stats.missing,
        "reason", unless_empty(unit->stats.cause));
}

static json_t *advice_json(const struct snapshot *snapshot, size_t row)
{
    const struct advice_line *line = &snapshot->advice[row];
    return json_pack("{ss ss ss ss sb}",
        "section", line->section,
        "key", line->key,
        "value", line->value,
        "reason", line->reason,
        "needs_consent", line->needs_consent);
}

static json_t *problem_json(const struct snapshot *snapshot, size_t row)
{
    const struct problem *problem = &snapshot->problems[row];
    return json_pack("{ss ss so ss so}",
        "severity", problem->is_error ? "error" : "warning",
        "kind", problem->kind,
        "units", units_json(&problem->units),
        "text", problem->text,
        "brief", json_sprintf("%s%s", problem->subject_length ? "it " : "",
                              problem->text + problem->subject_length));
}

/* Newest first. */
static json_t *past_fault_json(const struct snapshot *snapshot, size_t row)
{
    const struct history *history = &snapshot->history;
    const struct past_fault *fault = &history->faults[(history->count - 1 - row) % HISTORY_FAULTS];
    return json_pack("{so sI ss sb ss}",
        "age_s", age_json(snapshot, fault->at),
        "time_us", (json_int_t)clock_wall_us(fault->at),
        "cause", fault_name(fault->kind),
        "warning", fault_is_warning(fault->kind),
        "text", fault->text);
}

/* clang-format on */

/* Takes over `json`. */
static bool dump(json_t *json, size_t flags, FILE *out)
{
    bool done = json && json_dumpf(json, out, DUMP_FLAGS | flags) == 0;
    json_decref(json);
    return done;
}

static int write_next(const struct snapshot *snapshot, struct cursor *cursor, FILE *out)
{
    uint64_t faults = snapshot->history.count;
    const struct {
        const char *name;
        size_t rows;
        json_t *(*row_json)(const struct snapshot *snapshot, size_t row);
    } lists[] = {
        {"problems", snapshot->problem_count, problem_json},
        {"buses", snapshot->bus_count, bus_json},
        {"devices", snapshot->device_count, device_json},
        {"listeners", snapshot->listener_count, listener_json},
        {"masters", snapshot->master_count, master_json},
        {"heard", snapshot->block_count, block_json},
        {"polls", snapshot->values.poll_count, poll_json},
        {"virtual_units", snapshot->values.virtual_count, virtual_json},
        {"advice", snapshot->advice_count, advice_json},
        {"recent_faults", faults < HISTORY_FAULTS ? faults : HISTORY_FAULTS, past_fault_json},
    };
    if (cursor->section == COUNT_OF(lists))
        return 0;
    if (cursor->section == 0 && cursor->row == 0) {
        fputc('{', out);
        if (!dump(gateway_json(snapshot), JSON_EMBED, out))
            return -1;
    }

    if (cursor->row == 0)
        fprintf(out, ",\"%s\":[", lists[cursor->section].name);
    if (cursor->row == lists[cursor->section].rows) {
        *cursor = (struct cursor){cursor->section + 1, 0};
        fputs(cursor->section == COUNT_OF(lists) ? "]}\n" : "]", out);
        return 1;
    }
    if (cursor->row > 0)
        fputc(',', out);
    return dump(lists[cursor->section].row_json(snapshot, cursor->row++), 0, out) ? 1 : -1;
}

const struct report_format report_status = {"application/json", write_next};
