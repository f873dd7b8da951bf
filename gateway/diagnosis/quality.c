#include "gateway/diagnosis/quality.h"

#include "gateway/bus.h"

enum {
    OUTAGE_FRAMES = 4
};

static void count(struct quality *quality, struct reply_tally more, time_us now)
{
    struct reply_tally *tally = &quality->tally;
    if (tally->due >= QUALITY_TALLY_REPLIES && now >= quality->tally_since + QUALITY_TALLY_US) {
        quality->former_tally = *tally;
        *tally = (struct reply_tally){0};
    }
    if (tally->due == 0)
        quality->tally_since = now;
    *tally = reply_tally_sum(*tally, more);
    if (more.damaged + more.lost + more.late > 0)
        quality->spoilt_at = now;
}

static void note_delay(struct quality *quality, time_us delay_us)
{
    for (size_t i = QUALITY_DELAYS - 1; i > 0; i--)
        quality->delays_us[i] = quality->has_delays ? quality->delays_us[i - 1] : delay_us;
    quality->delays_us[0] = delay_us;
    quality->has_delays = true;
}

void quality_note_reply(struct device *device, time_us delay_us, unsigned lost, time_us now)
{
    struct quality *quality = &device->quality;
    struct bus_quality *bus = &device->bus->quality;
    bool is_late = delay_us >= device_timeout_us(device);
    /* A device that was away, alone or with its whole bus, has not been losing replies. */
    if (is_late || presence_is_offline(&device->presence) ||
        bus->outage_at >= quality->silent_since)
        lost = 0;
    count(quality, (struct reply_tally){.due = 1 + lost, .lost = lost, .late = is_late}, now);
    note_delay(quality, delay_us);
    quality->answered_at = now;
    quality->silent_since = NEVER;
    quality->silences = quality->unanswered = bus->unanswered = 0;
}

void quality_note_damage(struct device *device, time_us now)
{
    count(&device->quality, (struct reply_tally){.due = 1, .damaged = 1}, now);
    device->quality.silent_since = NEVER;
    device->bus->quality.unanswered = 0;
}

void quality_note_silence(struct device *device, bool is_evidence, time_us now)
{
    struct quality *quality = &device->quality;
    struct bus_quality *bus = &device->bus->quality;
    quality->silent_since = time_min(quality->silent_since, now);
    quality->silences++;
    quality->unanswered += is_evidence;
    if (!is_evidence || presence_is_offline(&device->presence))
        return;
    if (bus->unanswered++ == 0)
        bus->first_address = device->address;
    if (bus->unanswered >= OUTAGE_FRAMES && device->address != bus->first_address)
        bus->outage_at = now;
}

struct reply_tally quality_tally(const struct quality *quality)
{
    return reply_tally_sum(quality->tally, quality->former_tally);
}

time_us quality_delay_us(const struct quality *quality)
{
    const time_us *us = quality->delays_us;
    return time_max(time_min(us[0], us[1]), time_min(time_max(us[0], us[1]), us[2]));
}
