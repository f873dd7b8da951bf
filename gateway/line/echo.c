#include "gateway/line/echo.h"

static enum echo_state next_state(const struct echo *echo, enum echo_event event)
{
    enum echo_state state = echo->state;
    switch (event) {
    case ECHO_REOPENED:
        return state == ECHO_ABSENT ? ECHO_UNKNOWN : state;
    case ECHO_NOTHING_CAME:
        return state == ECHO_SUSPECTED ? ECHO_ABSENT : state;
    case ECHO_REPLY_ALONE:
        return state != ECHO_PRESENT || echo_has_ceased(echo) ? ECHO_ABSENT : state;
    case ECHO_COPY_ALONE:
        return state == ECHO_UNKNOWN ? ECHO_SUSPECTED : state;
    case ECHO_UNLIKE_REPLY:
        return state < ECHO_SUSPECTED ? ECHO_SUSPECTED : state;
    case ECHO_TWO_COPIES:
        return state < ECHO_LIKELY ? ECHO_LIKELY : state;
    case ECHO_COPY_AND_REPLY:
        break;
    }
    return ECHO_PRESENT;
}

void echo_step(struct echo *echo, enum echo_event event)
{
    if (event == ECHO_REPLY_ALONE)
        echo->replies_alone++;
    else if (event > ECHO_REPLY_ALONE)
        echo->replies_alone = 0;
    echo->state = next_state(echo, event);
}
