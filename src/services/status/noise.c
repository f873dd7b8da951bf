#include "src/services/status/noise.h"

#include "src/services/status/changes.h"
#include "src/services/status/silence.h"

#include <inttypes.h>

#define SPOILT_SHARE_MAX 0.02
enum {
    /* The other devices are sound if they would have had this many bad replies at the suspects'
     * rate, and their own rate is this many times lower. */
    CONTRAST = 4
};

static uint64_t bad_in(struct reply_tally tally)
{
    return tally.damaged + tally.lost;
}

static double share_of(struct reply_tally tally)
{
    return tally.due ? (double)bad_in(tally) / (double)tally.due : 0;
}

static bool are_too_many(uint64_t count, struct reply_tally tally)
{
    return count >= FAILURES_MIN && (double)count > SPOILT_SHARE_MAX * (double)tally.due;
}

/* A reload may have mended the cause, so what came before it counts only once there is more. */
static struct reply_tally tally_of(const struct search *search, const struct device_figures *device)
{
    const struct quality *quality = &device->stats.quality;
    struct reply_tally tally = quality_tally(quality);
    bool is_over = quality->spoilt_at < changes_reloaded_at(search->daemon) ||
                   search->snapshot->taken_at >= quality->spoilt_at + FORGOTTEN_US;
    return is_over ? (struct reply_tally){.due = tally.due} : tally;
}

static bool is_sound_beside(struct reply_tally others, struct reply_tally suspects)
{
    return (double)others.due * share_of(suspects) >= CONTRAST &&
           share_of(others) * CONTRAST <= share_of(suspects) &&
           !are_too_many(bad_in(others), others);
}

static void append_tally(char *text, struct reply_tally tally, const char *whose)
{
    APPEND(text, "%" PRIu64 " of %s last %" PRIu64 " replies (%.1f%%) %s", bad_in(tally), whose,
           tally.due, 100 * share_of(tally),
           !tally.lost      ? "damaged"
           : !tally.damaged ? "lost"
                            : "damaged or lost");
}

/* A device that is offline, refuses or fails in some other way keeps its own line. */
static bool takes_part(const struct search *search, const struct device_figures *device)
{
    const struct device_record *record = &device->stats.record;
    bool fails_otherwise = record->failed_in_a_row >= FAILURES_MIN &&
                           record->cause != FAULT_DAMAGED && record->cause != FAULT_ALWAYS_DAMAGED;
    return !device->is_explained && !search_ignores(search, device) && !device->stats.offline &&
           !fails_otherwise && record->refused_in_a_row < REFUSALS_MIN;
}

static void report_group(struct search *search, const struct group *group, const char *what,
                         const char *remedy)
{
    const struct device_figures *failing = NULL;
    for (size_t i = 0; i < group->count; i++) {
        struct device_figures *device = group->members[i];
        bool fails = device->stats.record.failed_in_a_row >= FAILURES_MIN;
        failing = fails ? device : failing;
        if (!device->problem && fails == (search->severity == ERROR))
            device->problem = fails ? "failing" : "unreliable";
    }
    char change[FAULT_TEXT_MAX];
    size_t index = search->snapshot->problem_count;
    search_about_group(search, group);
    search_add(search, failing ? ERROR : WARNING, "bus", "%s; %s", what,
               failing && silence_blame_change(search, failing, change) ? change : remedy);
    search_point_to_advice(search, index);
}

void noise_check_bus(struct search *search, struct bus_figures *bus)
{
    struct group suspects = {.count = 0}, touched = {.count = 0};
    struct reply_tally theirs = {0}, others = {0};
    for (size_t i = 0; i < bus->device_count; i++) {
        struct device_figures *device = &bus->devices[i];
        struct reply_tally tally = tally_of(search, device);
        if (!takes_part(search, device))
            continue;
        bool is_suspect = are_too_many(bad_in(tally), tally);
        struct reply_tally *sum = is_suspect ? &theirs : &others;
        *sum = reply_tally_sum(*sum, tally);
        if (is_suspect)
            suspects.members[suspects.count++] = device;
        if (bad_in(tally) > 0)
            touched.members[touched.count++] = device;
    }
    struct reply_tally all = reply_tally_sum(theirs, others);
    char what[FAULT_TEXT_MAX] = "";
    bus->others_are_sound = is_sound_beside(others, theirs);
    if (bus->others_are_sound && suspects.count > 1) {
        APPEND(what, "on bus %s, ", bus->name);
        group_append_addresses(what, &suspects);
        APPEND(what, " have had ");
        append_tally(what, theirs, "their");
        APPEND(what, ", while the others are sound");
        report_group(search, &suspects, what, "check the cable that leads to them");
    } else if (!bus->others_are_sound && touched.count > 1 && are_too_many(bad_in(all), all)) {
        APPEND(what, "bus %s has had ", bus->name);
        append_tally(what, all, "its");
        APPEND(what, ", from %zu devices, so the fault is the whole line's", touched.count);
        search_mark_bus(bus, "unreliable");
        report_group(search, &touched, what,
                     bus->baud ? "check termination, bias, the shield and format"
                               : "check the network, and any serial line behind it");
    }
}

bool noise_check_device(struct search *search, const struct device_figures *device)
{
    const struct bus_figures *bus = device->bus;
    struct reply_tally tally = tally_of(search, device);
    char what[FAULT_TEXT_MAX] = "";
    if (device->stats.timeout_reason == TIMEOUT_CONFIGURED && are_too_many(tally.late, tally)) {
        search_add(search, WARNING, "unreliable",
                   "has sent %" PRIu64 " of its last %" PRIu64 " replies after its timeout of "
                   "%" PRId64 " ms; raise timeout",
                   tally.late, tally.due, device->stats.timeout_us / MILLISECONDS);
        return true;
    }
    if (!are_too_many(bad_in(tally), tally))
        return false;
    append_tally(what, tally, "its");
    if (bus->others_are_sound)
        search_add(search, WARNING, "unreliable",
                   "has had %s, while the others on its bus are sound, so the fault is its own; "
                   "check its connection, and that no other device has its address",
                   what);
    else
        search_add(search, WARNING, "unreliable",
                   "has had %s, and no other device shows whether the fault is its own or the "
                   "line's; check %s",
                   what,
                   bus->baud ? "its connection, termination and bias"
                             : "the network, and any serial line behind it");
    return true;
}
