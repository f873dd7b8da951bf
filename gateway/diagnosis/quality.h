/* How well frames get through to a device, and on a bus. A retry hides a damaged or lost reply from
 * the master, so these count frames where record.h counts requests. They are only ever shown. */
#pragma once

#include "gateway/base/meter.h"

#include <stdbool.h>

/* A tally is closed once it is this old and this large. The one before it still counts. */
#define QUALITY_TALLY_US (30 * SECONDS)
enum {
    QUALITY_TALLY_REPLIES = 100,
    QUALITY_DELAYS = 3
};

struct reply_tally {
    uint64_t due; /* This counts the sound replies, and the three kinds below. */
    uint64_t damaged, lost, late;
};

static inline struct reply_tally reply_tally_sum(struct reply_tally a, struct reply_tally b)
{
    return (struct reply_tally){a.due + b.due, a.damaged + b.damaged, a.lost + b.lost,
                                a.late + b.late};
}

struct quality {
    time_us answered_at;  /* Its last sound reply came then, or this is LONG_AGO. */
    time_us silent_since; /* The first frame since then was given up then, or this is NEVER. */
    unsigned silences;    /* So many frames have met silence since then, */
    unsigned unanswered;  /* and it is known to answer so many of those. */
    time_us spoilt_at;    /* A reply was last damaged, lost or late then. */
    struct reply_tally tally, former_tally;
    time_us tally_since;
    time_us delays_us[QUALITY_DELAYS]; /* The latest response time comes first. */
    bool has_delays;
    time_us seeming_us; /* Its last reply took this long, or may have. */
};

struct bus_quality {
    struct meter silent_us; /* The line spent this time on frames that got no usable reply. */
    unsigned unanswered;    /* So many frames in a row have met silence, */
    uint8_t first_address;  /* and the first of them went to this device. */
    time_us outage_at;      /* Several devices in a row were last silent then. */
    time_us crowded_at;     /* A request last missed max_wait then, with no timeouts to blame. */
    time_us port_lost_at;
};

#define QUALITY_AT_FIRST \
    ((struct quality){.answered_at = LONG_AGO, .silent_since = NEVER, .spoilt_at = LONG_AGO})
#define BUS_QUALITY_AT_FIRST \
    ((struct bus_quality){.outage_at = LONG_AGO, .crowded_at = LONG_AGO, .port_lost_at = LONG_AGO})

struct device;

/* A sound reply has come after `delay_us`, and shows that `lost` frames before it got none. */
void quality_note_reply(struct device *device, time_us delay_us, unsigned lost, time_us now);
void quality_note_damage(struct device *device, time_us now);

/* `is_evidence` says that the device is known to answer such a frame. */
void quality_note_silence(struct device *device, bool is_evidence, time_us now);

/* Returns the sum of both tallies. */
struct reply_tally quality_tally(const struct quality *quality);

/* Returns the median of the latest response times, or 0 if there are none. */
time_us quality_delay_us(const struct quality *quality);
