/* Echo says whether the adapter hands back what is sent, where the configuration does not say so.
 * A frame that comes back alone may be a device's reply. It is an echo for certain only if another
 * reply follows it. */
#pragma once

#include <stdbool.h>

enum echo_state {
    ECHO_UNKNOWN,
    ECHO_ABSENT,
    ECHO_SUSPECTED, /* A frame has come back alone. */
    ECHO_LIKELY,    /* A frame has come back twice, which may also be a reply and its repeat. */
    ECHO_PRESENT,
};

enum echo_event {
    ECHO_REOPENED, /* The port has been opened again, perhaps on another adapter. */
    ECHO_NOTHING_CAME,
    ECHO_REPLY_ALONE,
    ECHO_COPY_ALONE,   /* The frame came back, and a reply to it could look like that. */
    ECHO_UNLIKE_REPLY, /* The frame came back, and no reply to it could. */
    ECHO_TWO_COPIES,
    ECHO_COPY_AND_REPLY,
};

/* All zeros is an adapter of which nothing is known. */
struct echo {
    enum echo_state state;
    unsigned replies_alone; /* So many in a row have come with no echo before them. */
};

void echo_step(struct echo *echo, enum echo_event event);

static inline bool echo_is_expected(const struct echo *echo)
{
    return echo->state >= ECHO_SUSPECTED;
}

static inline bool echo_is_present(const struct echo *echo)
{
    return echo->state >= ECHO_LIKELY;
}

/* One reply can get ahead of the echo, if it is late. Three in a row cannot. */
static inline bool echo_has_ceased(const struct echo *echo)
{
    return echo->replies_alone >= 3;
}
