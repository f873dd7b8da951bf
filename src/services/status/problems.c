#include "src/services/status/problems.h"

#include "gateway/points/alarms.h"
#include "src/services/status/noise.h"
#include "src/services/status/silence.h"

#include <inttypes.h>
#include <string.h>

#define FULL_LOAD 0.9

/* Ports. */

static void check_port(struct search *search, const char *kind, const char *name,
                       enum port_state state, const char *port, const char *reason)
{
    if (state == PORT_DOWN || state == PORT_OPENING)
        search_add(search, state == PORT_DOWN ? ERROR : WARNING, kind, "%s %s is %s: %s%s%s", kind,
                   name, port_state_name(state), port, reason[0] ? ": " : "", reason);
}

static bool has_explained_device(const struct bus_figures *bus)
{
    for (size_t i = 0; i < bus->device_count; i++)
        if (bus->devices[i].is_explained)
            return true;
    return false;
}

/* A device whose requests all miss max_wait fails, but the line that says why is its bus's. */
static void mark_starved(const struct search *search, struct bus_figures *bus)
{
    for (struct device_figures *at = bus->devices; at < bus->devices + bus->device_count; at++) {
        const struct device_record *record = &at->stats.record;
        if (!at->problem && record->cause == FAULT_BUSY &&
            record->failed_in_a_row >= FAILURES_MIN && search_is_recent(search, record->failed_at))
            at->problem = "failing";
    }
}

/* Timeouts fill a bus too. The line that names the silent device then says all there is to say. */
static void check_load(struct search *search, struct bus_figures *bus)
{
    bool is_loaded = bus->stats.load >= FULL_LOAD;
    const char *remedy = fault_remedy_for_load(&bus->wire);
    if (bus->listens || bus->stats.state != PORT_UP || bus->is_silent)
        return;
    search_about_unit(search, NONE);
    if (is_loaded && bus->stats.waits_in_vain) {
        if (!has_explained_device(bus))
            search_add(search, WARNING, "bus",
                       "bus %s spends %.0f%% of its time waiting for replies that do not come; "
                       "the recent faults name the requests",
                       bus->name, 100 * bus->stats.silent_load);
    } else if (is_loaded) {
        search_mark_bus(bus, "full");
        search_add(search, WARNING, "bus", "bus %s is full; %s", bus->name, remedy);
    } else if (search_is_recent(search, bus->stats.quality.crowded_at)) {
        search_add(search, WARNING, "bus",
                   "bus %s was too busy to start a request within max_wait; raise max_wait, or %s",
                   bus->name, remedy);
    }
    mark_starved(search, bus);
}

/* Devices. */

/* A number in place of a learnt timeout would mend nothing, unless the advice gives one. */
static const char *cause_in_words(const struct device_figures *device)
{
    bool is_learnt = device->stats.timeout_reason != TIMEOUT_CONFIGURED;
    switch (device->stats.record.cause) {
    case FAULT_TIMEOUT:
        return is_learnt ? "no reply came; check the wiring, and that the device has the registers "
                           "that are asked for"
                         : "no reply came; check the wiring, the timeout, and that the device has "
                           "the registers that are asked for";
    case FAULT_DAMAGED:
    case FAULT_ALWAYS_DAMAGED:
        return "its replies are damaged; check that no two devices share the address, then format "
               "and termination";
    case FAULT_LATE_REPLY:
        return is_learnt ? "its replies come too late; if this lasts, see the advice"
                         : "its replies come too late; raise timeout";
    case FAULT_DOUBT:
        return is_learnt
                   ? "it left a request unanswered, and its next replies could not be told from a "
                     "late one; check the wiring, and that the device has the registers that are "
                     "asked for"
                   : "its replies cannot be told from late ones; check the wiring and the timeout";
    case FAULT_FAR_SILENCE:
        return "it is behind another gateway, which cannot reach it";
    case FAULT_BUSY:
        return "the line was busy for longer than max_wait";
    case FAULT_PORT_DOWN:
        return "its port was down";
    default:
        return "its replies do not match the requests; see the advice or the log";
    }
}

static void report_offline(struct search *search, const struct device_figures *device)
{
    const struct device_record *record = &device->stats.record;
    bool is_silent = record->cause == FAULT_TIMEOUT || record->cause == FAULT_KINDS;
    char change[FAULT_TEXT_MAX];
    if (silence_blame_change(search, device, change))
        search_add(search, ERROR, "offline", "is offline: %s", change);
    else if (device->bus->listens)
        search_add(search, ERROR, "offline",
                   "is no longer heard; either the device or the master that polls it has stopped");
    else if (record->cause == FAULT_FAR_SILENCE)
        search_add(search, ERROR, "offline", "is offline: %s", cause_in_words(device));
    else if (device->stats.counters.replies > 0)
        search_add(search, ERROR, "offline",
                   "is offline; it has answered before, so check its power and the cable");
    else if (record->heard_at != LONG_AGO && !is_silent)
        search_add(search, ERROR, "failing", "replies, but no reply could be used: %s",
                   cause_in_words(device));
    else
        search_add(search, ERROR, "offline", "has never answered; check %s",
                   device->bus->baud ? "its address, the wiring, baud and format"
                                     : "its address, and the bus's protocol");
}

/* Returns true if the device has a problem of its own with answering. A port that is down and a
 * line that is busy are its bus's problems, and so is an outage that it has come back from. */
static bool check_answers(struct search *search, const struct device_figures *device)
{
    const struct device_record *record = &device->stats.record;
    bool is_own = record->cause != FAULT_PORT_DOWN && record->cause != FAULT_BUSY;
    bool was_asked = record->failed_in_a_row > 0 && is_own;
    char change[FAULT_TEXT_MAX];
    if (device->stats.offline || (was_asked && device->stats.counters.replies == 0 &&
                                  device->stats.state != DEVICE_BROADCAST))
        report_offline(search, device);
    else if (record->failed_in_a_row >= FAILURES_MIN && is_own)
        search_add(search, ERROR, "failing", "has failed its last %" PRIu64 " requests: %s",
                   record->failed_in_a_row,
                   silence_blame_change(search, device, change) ? change : cause_in_words(device));
    else if (record->refused_in_a_row >= REFUSALS_MIN &&
             search_is_recent(search, record->refused_at))
        search_add(search, ERROR, "refusing",
                   "has refused its last %" PRIu64 " requests, the latest with exception 0x%02X; "
                   "check what its masters ask for",
                   record->refused_in_a_row, record->refusal);
    else if (noise_check_device(search, device))
        return true;
    else if (record->spell_failed >= FAILURES_MIN && is_own &&
             search_is_recent(search, record->failed_at) &&
             record->failed_at > device->bus->stats.quality.outage_at + TIMEOUT_LONGEST_US)
        search_add(search, WARNING, "unreliable",
                   "has failed %" PRIu64 " of its last %" PRIu64 " requests: %s",
                   record->spell_failed, record->spell_requests, cause_in_words(device));
    else
        return false;
    return true;
}

static void append_alarm(char *text, const struct alarm *alarm)
{
    const struct point *point = alarm->point;
    APPEND(text, "%s%s", text[0] ? ", " : "", point->caption.label);
    for (size_t i = 0; i < point->name_count; i++) {
        if (point->names[i].raw == alarm->raw) {
            APPEND(text, " (%s)", point->names[i].name);
            return;
        }
    }
    if (point->encoding.type != VALUE_BOOL && point->encoding.bit_count != 1)
        APPEND(text, " (%.15g)", alarm->raw);
}

static void check_alarms(struct search *search, const struct device_figures *device)
{
    const struct alarms *alarms = points_alarms(search->daemon->runtime.points);
    char text[FAULT_TEXT_MAX] = "";
    time_us read_at = LONG_AGO;
    int unit = NONE; /* several may lead to the device, and one speaks for it */
    for (const struct alarm *alarm = alarms->all; alarm < alarms->all + alarms->count; alarm++) {
        if (alarm->raw == 0 || !bit_get(device->units.bits, alarm->unit) ||
            (unit != NONE && unit != alarm->unit))
            continue;
        unit = alarm->unit;
        read_at = time_max(read_at, alarm->read_at);
        append_alarm(text, alarm);
    }
    if (unit == NONE)
        return;
    if (search_is_recent(search, read_at))
        search_add(search, ERROR, "alarm", "reports: %s", text);
    else
        search_add(search, ERROR, "alarm", "reported, when last read %" PRId64 " min ago: %s",
                   (search->snapshot->taken_at - read_at) / (60 * SECONDS), text);
}

static void check_control(struct search *search, const struct device_figures *device)
{
    enum fault_kind news = device->stats.record.control_news;
    if (device->control.falls_back)
        search_add(search, ERROR, "owner",
                   "has lost its owner, and on_owner_lost has not got through");
    else if (!device->control.is_owned || device->control.holder)
        return;
    else if (news == FAULT_FALLBACK_REFUSED)
        search_add(search, ERROR, "owner", "has lost its owner, and has refused on_owner_lost");
    else if (device->stats.faults[FAULT_OWNER_LOST] > 0)
        search_add(search, WARNING, "owner", "has lost its owner, and nobody has control");
}

static void check_device(struct search *search, struct device_figures *device)
{
    search_about_device(search, device);
    size_t count = search->snapshot->problem_count;
    if (!device->is_explained && !search_ignores(search, device))
        device->is_explained = check_answers(search, device);
    search_point_to_advice(search, count);
    check_alarms(search, device);
    check_control(search, device);
}

/* What several devices share is looked for first, and takes the place of their own lines. */
static void check_bus(struct search *search, struct bus_figures *bus)
{
    for (size_t i = 0; i < bus->device_count; i++)
        bus->devices[i].is_explained = false;
    silence_check(search, bus);
    search_about_unit(search, NONE);
    if (!bus->is_silent)
        check_port(search, "bus", bus->name, bus->stats.state, bus->port, bus->reason);
    noise_check_bus(search, bus);
    for (size_t i = 0; i < bus->device_count; i++)
        check_device(search, &bus->devices[i]);
    check_load(search, bus);
}

/* Masters, and whatever else is known only by its faults. */

static void check_recent_faults(struct search *search)
{
    static const enum fault_kind kinds[] = {
        FAULT_MASTER_GAVE_UP, FAULT_MASTER_OVERRUN, FAULT_UNMAPPED,       FAULT_REFUSED,
        FAULT_NOT_OWNER,      FAULT_BROADCAST_READ, FAULT_NOT_MODBUS_TCP, FAULT_RTU_ON_TCP,
        FAULT_UNFINISHED,     FAULT_MASTER_NOISE,   FAULT_MASTER_ECHO,    FAULT_TABLE_FULL,
        FAULT_HANDSHAKE,      FAULT_NEVER_QUIET,    FAULT_ECHO,           FAULT_FOREIGN,
        FAULT_UART_ERRORS,    FAULT_REPEAT,         FAULT_NOT_HEARD,
    };
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const char *text = search->daemon->history.latest[kinds[i]];
        if (text[0] &&
            search_is_recent(search, gateway_fault_time(search->daemon->runtime.gateway, kinds[i])))
            search_add(search, WARNING, kinds[i] >= FAULT_BUS_KINDS ? "master" : "bus", "%s", text);
    }
}

/* Values. */

static size_t count_behind(const struct value_figures *values)
{
    size_t count = 0;
    for (size_t i = 0; i < values->poll_count; i++)
        count += values->polls[i].is_behind;
    return count;
}

/* True if the line about its device or its bus says why a poll fails. The only poll that is behind
 * on a full bus keeps its line, as it may be what fills the bus. */
static bool is_poll_explained(const struct snapshot *snapshot, uint8_t unit)
{
    for (size_t i = 0; i < snapshot->device_count; i++) {
        const struct device_figures *device = &snapshot->devices[i];
        const struct bus_stats *bus = &device->bus->stats;
        if (!bit_get(device->units.bits, unit))
            continue;
        bool fails = device->stats.offline || device->stats.record.failed_in_a_row > 0;
        return device->bus->is_silent || device->stats.state == DEVICE_UNREACHABLE ||
               (device->is_explained && fails) ||
               (!device->bus->listens && bus->load >= FULL_LOAD &&
                (bus->waits_in_vain || count_behind(&snapshot->values) > 1));
    }
    return false;
}

static void check_poll(struct search *search, const struct poll_figures *poll)
{
    double period_s = (double)poll->period_us / SECONDS;
    if (is_poll_explained(search->snapshot, poll->unit))
        return;
    search_about_unit(search, poll->unit);
    if (poll->is_behind)
        search_add(
            search, WARNING, "poll",
            "unit %u cannot be polled every %gs, and rounds are skipped; give its poll a longer "
            "period or fewer points",
            poll->unit, period_s);
    else if (poll->rounds > 0 && poll->fresh == 0)
        search_add(search, WARNING, "poll",
                   "unit %u is polled every %gs, but has no fresh value: %s", poll->unit, period_s,
                   poll->error[0] ? poll->error : "the device gives none");
}

static void check_values(struct search *search, const struct value_figures *values)
{
    for (size_t i = 0; i < values->poll_count; i++)
        check_poll(search, &values->polls[i]);
    for (size_t i = 0; i < values->virtual_count; i++) {
        const struct virtual_figures *unit = &values->virtuals[i];
        search_about_unit(search, unit->unit);
        if (unit->stats.missing > 0)
            search_add(search, WARNING, "virtual_unit",
                       "virtual unit %u lacks %zu of its values: %s", unit->unit,
                       unit->stats.missing, unit->stats.cause);
    }
    search_about_unit(search, NONE);
    const struct mqtt_figures *mqtt = &values->mqtt;
    if (mqtt->is_configured && !mqtt->is_up)
        search_add(search, ERROR, "mqtt", "MQTT broker %s is not connected: %s", mqtt->broker,
                   mqtt->reason[0] ? mqtt->reason : "no answer yet");
}

static bool is_for_explained_device(const struct snapshot *snapshot, const struct advice_line *line)
{
    for (size_t i = 0; i < snapshot->device_count; i++)
        if (snapshot->devices[i].is_explained && search_advises(line, &snapshot->devices[i]))
            return true;
    return false;
}

/* Advice that needs consent is a guess, or only offers a gain. A device's own problem points to the
 * advice for that device. */
static void check_advice(struct search *search)
{
    size_t count = 0;
    for (size_t i = 0; i < search->snapshot->advice_count; i++) {
        const struct advice_line *line = &search->snapshot->advice[i];
        count += !line->needs_consent && !is_for_explained_device(search->snapshot, line);
    }
    if (count > 0)
        search_add(search, WARNING, "advice",
                   "the configuration needs %zu more line%s; see the advice", count,
                   count == 1 ? "" : "s");
}

static void check_all(struct search *search)
{
    struct snapshot *snapshot = search->snapshot;
    if (snapshot->last_reload_failed)
        search_add(search, ERROR, "reload",
                   "the last reload failed, so the file is not in force; the log says why");
    for (size_t i = 0; i < snapshot->listener_count; i++) {
        const struct listener_figures *each = &snapshot->listeners[i];
        check_port(search, "listener", each->name, each->state, each->port, each->reason);
    }
    for (size_t i = 0; i < snapshot->bus_count; i++)
        check_bus(search, &snapshot->buses[i]);
    search_about_unit(search, NONE);
    for (size_t i = 0; i < snapshot->master_count; i++)
        if (snapshot->masters[i].stats.shut_out)
            search_add(search, WARNING, "master",
                       "master %s is refused: no [client] section matches it",
                       snapshot->masters[i].address);
    check_recent_faults(search);
    check_values(search, &snapshot->values);
    check_advice(search);
}

void problems_find(struct snapshot *snapshot, const struct daemon *daemon)
{
    check_all(&(struct search){snapshot, daemon, .severity = ERROR});
    check_all(&(struct search){snapshot, daemon, .severity = WARNING});
}
