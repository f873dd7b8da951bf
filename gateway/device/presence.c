#include "gateway/device/presence.h"

bool presence_step(struct presence *presence, enum presence_event event, time_us now)
{
    bool was_offline = presence_is_offline(presence);
    enum presence_state worse = presence->state;
    switch (event) {
    case PRESENCE_HEARD:
        *presence = (struct presence){.state = PRESENCE_ANSWERING, .has_answered = true};
        return was_offline;
    case PRESENCE_UNKNOWN_FRAME_LOST:
    case PRESENCE_KNOWN_FRAME_LOST:
        worse = event == PRESENCE_KNOWN_FRAME_LOST ? PRESENCE_LAPSED : PRESENCE_SILENT;
        if (presence->lost_frames++ == 0)
            presence->lost_since = now;
        break;
    case PRESENCE_REQUEST_FAILED:
        if (++presence->failed_requests >= PRESENCE_FAILURES_MAX)
            worse = PRESENCE_OFFLINE;
        break;
    case PRESENCE_LONG_UNHEARD:
        worse = PRESENCE_OFFLINE;
        break;
    }
    if (worse > presence->state)
        presence->state = worse;
    return presence_is_offline(presence) != was_offline;
}
