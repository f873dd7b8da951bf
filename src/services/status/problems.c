#include "src/services/status/problems.h"

#include "gateway/base/append.h"
#include "gateway/points/alarms.h"
#include "src/base/printable.h"
#include "src/services/status/snapshot.h"

#include <inttypes.h>
#include <string.h>

#define FULL_LOAD 0.9
#define RECENT_US (60 * SECONDS)
#define FORGOTTEN_US (900 * SECONDS)
enum {
    FAILURES_MIN = 3,  /* in a row, or in a spell */
    REFUSALS_MIN = 10, /* in a row; a master that explores a device draws a few */
};

enum severity {
    ERROR,
    WARNING
};

/* One pass over everything for each severity, so that errors come first and always fit. */
struct search {
    struct snapshot *snapshot;
    const struct daemon *daemon;
    enum severity severity;
    struct device_figures *device; /* whom the problems at hand concern, or NULL */
    struct unit_set units;
};

#define APPEND(text, ...) append_format(text, FAULT_TEXT_MAX, __VA_ARGS__)

static void name_device(char *text, const struct device_figures *device)
{
    enum {
        UNITS_NAMED = 8
    };
    unsigned named = 0;
    APPEND(text, "device %s:%u", device->bus->name, device->address);
    for (unsigned unit = 0; unit < UNIT_COUNT && named < UNITS_NAMED; unit++)
        if (bit_get(device->units.bits, unit))
            APPEND(text, "%s%u", named++ ? "," : " (unit ", unit);
    if (named)
        APPEND(text, "%s%s)", device->name[0] ? ", " : "", device->name);
    APPEND(text, " ");
}

__attribute__((format(printf, 4, 5))) static void add(struct search *search, enum severity severity,
                                                      const char *kind, const char *format, ...)
{
    struct snapshot *snapshot = search->snapshot;
    if (severity != search->severity)
        return;
    if (search->device && !search->device->problem)
        search->device->problem = kind;
    if (snapshot->problem_count == PROBLEMS_MAX) {
        snapshot->problems_omitted++;
        return;
    }
    struct problem *problem = &snapshot->problems[snapshot->problem_count++];
    *problem = (struct problem){kind, severity == ERROR, .units = search->units};
    if (search->device)
        name_device(problem->text, search->device);
    problem->subject_length = strlen(problem->text);
    va_list arguments;
    va_start(arguments, format);
    append_vformat(problem->text, sizeof problem->text, format, arguments);
    va_end(arguments);
    printable_copy(problem->text, sizeof problem->text, problem->text);
}

static void set_subject_unit(struct search *search, int unit)
{
    search->device = NULL;
    search->units = (struct unit_set){0};
    if (unit != NONE)
        bit_set(search->units.bits, (unsigned)unit);
}

static bool is_recent(const struct search *search, time_us at)
{
    return search->snapshot->taken_at < at + RECENT_US;
}

/* Ports. */

static void check_port(struct search *search, const char *kind, const char *name,
                       enum port_state state, const char *port, const char *reason)
{
    if (state == PORT_DOWN || state == PORT_OPENING)
        add(search, state == PORT_DOWN ? ERROR : WARNING, kind, "%s %s is %s: %s%s%s", kind, name,
            port_state_name(state), port, reason[0] ? ": " : "", reason);
}

static void check_bus(struct search *search, struct bus_figures *bus)
{
    check_port(search, "bus", bus->name, bus->stats.state, bus->port, bus->reason);
    if (bus->stats.state != PORT_UP)
        return;
    if (!bus->listens && bus->stats.load >= FULL_LOAD) {
        bus->problem = "full";
        add(search, WARNING, "bus",
            "bus %s is full; poll less often, cache, or raise the baud rate", bus->name);
    } else if (bus->listens && bus->stats.counters.replies == 0) {
        bus->problem = "silent";
        add(search, WARNING, "bus",
            "bus %s has heard no reply yet; check its master, the wiring, baud and format",
            bus->name);
    }
}

/* Devices. */

/* A number in place of a learnt timeout would mend nothing, unless the advice gives one. */
static const char *cause_in_words(const struct device_figures *device)
{
    bool is_learnt = device->stats.timeout_reason != TIMEOUT_CONFIGURED;
    switch (device->stats.record.cause) {
    case FAULT_TIMEOUT:
        return is_learnt ? "no reply came; check the wiring, and that it has those addresses"
                         : "no reply came; check the wiring, the timeout, and that it has those "
                           "addresses";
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
                     "late one; check the wiring, and that it has those addresses"
                   : "its replies cannot be told from late ones; check the wiring and the timeout";
    case FAULT_FAR_SILENCE:
        return "the gateway in front of it cannot reach it";
    case FAULT_BUSY:
        return "the line was busy for longer than max_wait";
    case FAULT_PORT_DOWN:
        return "its port was down";
    default:
        return "its replies do not fit; see the advice or the log";
    }
}

static void report_offline(struct search *search, const struct device_figures *device)
{
    const struct device_record *record = &device->stats.record;
    bool is_silent = record->cause == FAULT_TIMEOUT || record->cause == FAULT_KINDS;
    if (device->bus->listens)
        add(search, ERROR, "offline", "is no longer heard; either it or its master has stopped");
    else if (record->cause == FAULT_FAR_SILENCE)
        add(search, ERROR, "offline", "is offline: %s", cause_in_words(device));
    else if (device->stats.counters.replies > 0)
        add(search, ERROR, "offline",
            "is offline; it has answered before, so check its power and the cable");
    else if (record->heard_at != LONG_AGO && !is_silent)
        add(search, ERROR, "failing", "replies, but no reply could be used: %s",
            cause_in_words(device));
    else
        add(search, ERROR, "offline",
            "has never answered; check its address, the wiring, baud and format");
}

/* A port that is down is its bus's problem, and ends when the port is back. */
static void check_answers(struct search *search, const struct device_figures *device)
{
    const struct device_record *record = &device->stats.record;
    bool port_failed = record->cause == FAULT_PORT_DOWN;
    bool was_asked = record->failed_in_a_row > 0 && !port_failed && record->cause != FAULT_BUSY;
    /* A scan through the gateway leaves many such addresses behind. */
    bool is_forgotten = !device->is_declared && record->heard_at == LONG_AGO &&
                        search->snapshot->taken_at >= record->failed_at + FORGOTTEN_US;
    if (device->stats.state == DEVICE_UNREACHABLE || is_forgotten)
        return;
    if (device->stats.offline || (was_asked && device->stats.counters.replies == 0 &&
                                  device->stats.state != DEVICE_BROADCAST))
        report_offline(search, device);
    else if (record->failed_in_a_row >= FAILURES_MIN && !port_failed)
        add(search, ERROR, "failing", "has failed its last %" PRIu64 " requests: %s",
            record->failed_in_a_row, cause_in_words(device));
    else if (record->refused_in_a_row >= REFUSALS_MIN && is_recent(search, record->refused_at))
        add(search, ERROR, "refusing",
            "has refused its last %" PRIu64 " requests, the latest with exception 0x%02X; check "
            "what its masters ask for",
            record->refused_in_a_row, record->refusal);
    else if (record->spell_failed >= FAILURES_MIN && !port_failed &&
             is_recent(search, record->failed_at))
        add(search, WARNING, "unreliable",
            "has failed %" PRIu64 " of its last %" PRIu64 " requests: %s", record->spell_failed,
            record->spell_requests, cause_in_words(device));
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
    if (is_recent(search, read_at))
        add(search, ERROR, "alarm", "reports: %s", text);
    else
        add(search, ERROR, "alarm", "reported, when last read %" PRId64 " min ago: %s",
            (search->snapshot->taken_at - read_at) / (60 * SECONDS), text);
}

static void check_control(struct search *search, const struct device_figures *device)
{
    enum fault_kind news = device->stats.record.control_news;
    if (device->control.falls_back)
        add(search, ERROR, "owner", "has lost its owner, and on_owner_lost has not got through");
    else if (!device->control.is_owned || device->control.holder)
        return;
    else if (news == FAULT_FALLBACK_REFUSED)
        add(search, ERROR, "owner", "has lost its owner, and has refused on_owner_lost");
    else if (device->stats.faults[FAULT_OWNER_LOST] > 0)
        add(search, WARNING, "owner", "has lost its owner, and nobody has control");
}

static void check_device(struct search *search, struct device_figures *device)
{
    search->device = device;
    search->units = device->units;
    check_answers(search, device);
    check_alarms(search, device);
    check_control(search, device);
}

/* Masters, and whatever else is known only by its faults. */

static void check_recent_faults(struct search *search)
{
    static const enum fault_kind kinds[] = {
        FAULT_MASTER_GAVE_UP, FAULT_MASTER_OVERRUN, FAULT_UNMAPPED,       FAULT_REFUSED,
        FAULT_NOT_OWNER,      FAULT_BROADCAST_READ, FAULT_NOT_MODBUS_TCP, FAULT_RTU_ON_TCP,
        FAULT_UNFINISHED,     FAULT_MASTER_NOISE,   FAULT_MASTER_ECHO,    FAULT_TABLE_FULL,
        FAULT_HANDSHAKE,      FAULT_BUSY,           FAULT_NEVER_QUIET,    FAULT_ECHO,
        FAULT_FOREIGN,        FAULT_UART_ERRORS,    FAULT_REPEAT,         FAULT_NOT_HEARD,
    };
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const char *text = search->daemon->history.latest[kinds[i]];
        if (text[0] &&
            is_recent(search, gateway_fault_time(search->daemon->runtime.gateway, kinds[i])))
            add(search, WARNING, kinds[i] >= FAULT_BUS_KINDS ? "master" : "bus", "%s", text);
    }
}

/* Values. */

static bool has_device_problem(const struct snapshot *snapshot, uint8_t unit)
{
    for (size_t i = 0; i < snapshot->device_count; i++) {
        const struct device_figures *device = &snapshot->devices[i];
        if (bit_get(device->units.bits, unit))
            return device->stats.offline || device->stats.state == DEVICE_UNREACHABLE ||
                   device->stats.record.failed_in_a_row >= FAILURES_MIN;
    }
    return false;
}

static void check_poll(struct search *search, const struct poll_figures *poll)
{
    double period_s = (double)poll->period_us / SECONDS;
    set_subject_unit(search, poll->unit);
    if (poll->is_behind)
        add(search, WARNING, "poll",
            "unit %u cannot be polled every %gs, and rounds are skipped; give its poll a longer "
            "period or fewer points",
            poll->unit, period_s);
    else if (poll->rounds > 0 && poll->fresh == 0 &&
             !has_device_problem(search->snapshot, poll->unit))
        add(search, WARNING, "poll", "unit %u is polled every %gs, but has no fresh value: %s",
            poll->unit, period_s, poll->error[0] ? poll->error : "the device gives none");
}

static void check_values(struct search *search, const struct value_figures *values)
{
    for (size_t i = 0; i < values->poll_count; i++)
        check_poll(search, &values->polls[i]);
    for (size_t i = 0; i < values->virtual_count; i++) {
        const struct virtual_figures *unit = &values->virtuals[i];
        set_subject_unit(search, unit->unit);
        if (unit->stats.missing > 0)
            add(search, WARNING, "virtual_unit", "virtual unit %u lacks %zu of its values: %s",
                unit->unit, unit->stats.missing, unit->stats.cause);
    }
    set_subject_unit(search, NONE);
    const struct mqtt_figures *mqtt = &values->mqtt;
    if (mqtt->is_configured && !mqtt->is_up)
        add(search, ERROR, "mqtt", "MQTT broker %s is not connected: %s", mqtt->broker,
            mqtt->reason[0] ? mqtt->reason : "no answer yet");
}

/* Advice that needs consent is a guess, or only offers a gain. */
static void check_advice(struct search *search)
{
    size_t count = 0;
    for (size_t i = 0; i < search->snapshot->advice_count; i++)
        count += !search->snapshot->advice[i].needs_consent;
    if (count > 0)
        add(search, WARNING, "advice", "the configuration needs %zu more line%s; see the advice",
            count, count == 1 ? "" : "s");
}

static void check_all(struct search *search)
{
    struct snapshot *snapshot = search->snapshot;
    if (snapshot->last_reload_failed)
        add(search, ERROR, "reload",
            "the last reload failed, so the file is not in force; the log says why");
    for (size_t i = 0; i < snapshot->listener_count; i++) {
        const struct listener_figures *each = &snapshot->listeners[i];
        check_port(search, "listener", each->name, each->state, each->port, each->reason);
    }
    for (size_t i = 0; i < snapshot->bus_count; i++)
        check_bus(search, &snapshot->buses[i]);
    for (size_t i = 0; i < snapshot->device_count; i++)
        check_device(search, &snapshot->devices[i]);
    set_subject_unit(search, NONE);
    for (size_t i = 0; i < snapshot->master_count; i++)
        if (snapshot->masters[i].stats.shut_out)
            add(search, WARNING, "master", "master %s is refused: no [client] section matches it",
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
