/* Presence says whether a device is there. */
#pragma once

#include "gateway/base/time.h"

#include <stdbool.h>

enum {
    PRESENCE_FAILURES_MAX = 3
};

enum presence_state {
    PRESENCE_UNKNOWN,   /* It has not been asked yet. */
    PRESENCE_ANSWERING, /* It has met no frame with silence since it was last heard. */
    PRESENCE_SILENT,    /* It has been silent, but only to frames that it may not support. */
    PRESENCE_LAPSED,    /* It has been silent to a frame that it is known to answer. */
    PRESENCE_OFFLINE,
};

enum presence_event {
    PRESENCE_HEARD,
    PRESENCE_UNKNOWN_FRAME_LOST,
    PRESENCE_KNOWN_FRAME_LOST,
    PRESENCE_REQUEST_FAILED, /* A request that it should have answered has drawn no sign of life. */
    PRESENCE_LONG_UNHEARD,   /* On a listening bus, it has not been heard for max_age. */
};

/* All zeros is a device that has not been asked. */
struct presence {
    enum presence_state state;
    bool has_answered;        /* It has been heard at some time. */
    unsigned failed_requests; /* These count from when it was last heard, */
    unsigned lost_frames;     /* and so do these. */
    time_us lost_since;       /* The first of those frames was lost then. */
};

/* Returns true if the device has gone offline, or has come back. */
bool presence_step(struct presence *presence, enum presence_event event, time_us now);

static inline bool presence_is_offline(const struct presence *presence)
{
    return presence->state == PRESENCE_OFFLINE;
}

static inline bool presence_is_answering(const struct presence *presence)
{
    return presence->state == PRESENCE_ANSWERING;
}

/* Returns when the device fell silent, or NEVER. */
static inline time_us presence_silent_since(const struct presence *presence)
{
    return presence->lost_frames > 0 ? presence->lost_since : NEVER;
}
