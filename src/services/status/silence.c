#include "src/services/status/silence.h"

#include "src/services/status/changes.h"

#include <inttypes.h>

/* An event is blamed for a silence that is noticed within this time. */
#define JUST_BEFORE_US (60 * SECONDS)
enum {
    GROUP_MIN = 2
};

static bool has_answered(const struct device_figures *device)
{
    return device->stats.record.heard_at != LONG_AGO;
}

/* A device that ignores only a request which it may not know is not silent. */
static bool is_silent(const struct search *search, const struct device_figures *device)
{
    const struct device_stats *stats = &device->stats;
    bool has_failed = stats->record.failed_in_a_row > 0 &&
                      (stats->quality.unanswered > 0 || !has_answered(device));
    return stats->quality.silent_since != NEVER && (stats->offline || has_failed) &&
           stats->record.heard_at <= stats->quality.silent_since && !device->is_explained &&
           !search_ignores(search, device);
}

static bool came_just_before(const struct device_figures *device, time_us at)
{
    const struct quality *quality = &device->stats.quality;
    return has_answered(device) && quality->answered_at <= at && at <= quality->silent_since &&
           quality->silent_since < at + JUST_BEFORE_US;
}

static const char *change_of(const struct search *search, const struct device_figures *device)
{
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        if (bit_get(device->units.bits, unit) && changes_of_unit(search->daemon, (uint8_t)unit)[0])
            return changes_of_unit(search->daemon, (uint8_t)unit);
    return "";
}

bool silence_blame_change(const struct search *search, const struct device_figures *device,
                          char text[FAULT_TEXT_MAX])
{
    const char *change = change_of(search, device);
    text[0] = '\0';
    if (change[0])
        APPEND(text,
               "the last answer came before a reload changed %s; correct that, or change it back",
               change);
    else if (came_just_before(device, device->bus->stats.quality.port_lost_at))
        APPEND(text, "the last answer came before the port was lost and opened again; check %s",
               device->bus->baud ? "that it is still the same adapter, and the cable at its plug"
                                 : "the power and the cable at the other end of the connection");
    else if (came_just_before(device, changes_reloaded_at(search->daemon)))
        APPEND(text, "the last answer came just before a reload; check what that changed, and then "
                     "the power and the cable");
    return text[0];
}

static const char *what_to_check(const struct device_figures *device, bool is_whole_bus)
{
    const struct bus_figures *bus = device->bus;
    if (device->stats.record.cause == FAULT_FAR_SILENCE)
        return "the gateway in front of them cannot reach them, so check the line behind it";
    if (!is_whole_bus)
        return has_answered(device) ? "check the cable and the power that they share"
                                    : "check their addresses, and the cable that leads to them";
    if (bus->listens)
        return "check the master that polls this line, and the cable to the gateway";
    if (has_answered(device))
        return bus->baud ? "check the cable at the gateway's end, and the devices' power"
                         : "check the network, and the cable and the power at its other end";
    return bus->baud ? "check baud, format and the cable, and try swapping A and B"
                     : "check the bus's protocol, the addresses, and any serial server's settings";
}

/* The member that was heard last speaks for all: what explains its silence came latest. */
static const struct device_figures *last_heard(const struct group *group)
{
    const struct device_figures *last = group->members[0];
    for (size_t i = 1; i < group->count; i++)
        if (group->members[i]->stats.record.heard_at > last->stats.record.heard_at)
            last = group->members[i];
    return last;
}

static void report(struct search *search, const struct group *group,
                   const struct device_figures *witness, const char *what)
{
    char change[FAULT_TEXT_MAX];
    search_about_group(search, group);
    search_add(search, ERROR, "bus", "%s; %s", what,
               silence_blame_change(search, witness, change)
                   ? change
                   : what_to_check(witness, witness->bus->is_silent));
    for (size_t i = 0; i < group->count; i++) {
        struct device_figures *device = group->members[i];
        bool is_offline =
            device->stats.offline || (!has_answered(device) && device->stats.record.failed > 0);
        device->problem = is_offline ? "offline" : "silent";
    }
}

/* A bus is silent if its silent devices are all that have ever answered, or if several have fallen
 * silent since any was last heard. Devices that have been dead for longer prove nothing. */
static bool is_all_silent(const struct search *search, const struct bus_figures *bus)
{
    time_us heard_at = LONG_AGO;
    for (size_t i = 0; i < bus->device_count; i++)
        heard_at = time_max(heard_at, bus->devices[i].stats.record.heard_at);
    size_t silent = 0, newly_silent = 0, others = 0;
    for (size_t i = 0; i < bus->device_count; i++) {
        const struct device_figures *device = &bus->devices[i];
        if (!is_silent(search, device)) {
            others += has_answered(device);
            continue;
        }
        silent++;
        newly_silent += has_answered(device) && device->stats.quality.silent_since > heard_at;
    }
    return newly_silent >= GROUP_MIN || (silent >= GROUP_MIN && others == 0);
}

static void report_bus(struct search *search, struct bus_figures *bus)
{
    struct group all = {.count = 0}, asked = {.count = 0};
    for (size_t i = 0; i < bus->device_count; i++) {
        struct device_figures *device = &bus->devices[i];
        if (is_silent(search, device))
            asked.members[asked.count++] = device;
        if (device->stats.state != DEVICE_BROADCAST)
            all.members[all.count++] = device;
    }
    const struct device_figures *witness = last_heard(&asked);
    int64_t seconds =
        (search->snapshot->taken_at - last_heard(&all)->stats.record.heard_at) / SECONDS;
    char what[FAULT_TEXT_MAX] = "";
    APPEND(what, "bus %s is silent: ", bus->name);
    if (!has_answered(witness))
        APPEND(what, "%zu devices have been asked, and none has answered", asked.count);
    else if (seconds < 120)
        APPEND(what, "no device has answered for %" PRId64 " s", seconds);
    else
        APPEND(what, "no device has answered for %" PRId64 " min", seconds / 60);
    search_mark_bus(bus, "silent");
    report(search, &all, witness, what);
}

/* Finds the devices that were last heard by that time and first missed after it. */
static void gather(const struct search *search, const struct bus_figures *bus, time_us at,
                   struct group *group)
{
    group->count = 0;
    for (size_t i = 0; i < bus->device_count; i++) {
        struct device_figures *device = &bus->devices[i];
        if (is_silent(search, device) && has_answered(device) == (at != LONG_AGO) &&
            device->stats.record.heard_at <= at && at < device->stats.quality.silent_since)
            group->members[group->count++] = device;
    }
}

/* Reports the largest group that one moment can have silenced. Returns false if there is none. */
static bool report_group(struct search *search, const struct bus_figures *bus)
{
    struct group largest = {.count = 0}, group;
    for (size_t i = 0; i < bus->device_count; i++) {
        const struct device_figures *device = &bus->devices[i];
        if (!is_silent(search, device))
            continue;
        gather(search, bus, device->stats.record.heard_at, &group);
        if (group.count > largest.count)
            largest = group;
    }
    if (largest.count < GROUP_MIN)
        return false;
    const struct device_figures *witness = last_heard(&largest);
    char what[FAULT_TEXT_MAX] = "";
    APPEND(what, "on bus %s, ", bus->name);
    group_append_addresses(what, &largest);
    APPEND(what, " %s, while others answer",
           has_answered(witness) ? "fell silent together" : "have never answered");
    report(search, &largest, witness, what);
    return true;
}

static void report_nothing_heard(struct search *search, struct bus_figures *bus)
{
    struct group all = {.count = bus->device_count};
    for (size_t i = 0; i < all.count; i++)
        all.members[i] = &bus->devices[i];
    search_about_group(search, &all);
    search_about_unit(search, NONE);
    search_mark_bus(bus, "silent");
    search_add(search, WARNING, "bus",
               "bus %s has heard no reply yet; check the master that polls this line, the wiring, "
               "baud and format",
               bus->name);
}

void silence_check(struct search *search, struct bus_figures *bus)
{
    if (bus->listens && bus->stats.state == PORT_UP && bus->stats.counters.replies == 0) {
        report_nothing_heard(search, bus);
        return;
    }
    bus->is_silent = is_all_silent(search, bus);
    if (bus->is_silent)
        report_bus(search, bus);
    while (report_group(search, bus)) {
    }
}
