#include "gateway/device/pause.h"

enum {
    MISSES_MIN = 3, /* A lost write counts twice, since it cannot be tried again. */
    MISSES_AFTER_ANSWERS = 12,
    TERM_FIRST = 3,
    TERM_MAX = 4096,
};

static const struct {
    time_us first_us, longest_us;
} limits[MOMENT_KINDS] = {
    [AFTER_OWN_REPLY] = {25 * MILLISECONDS, 1600 * MILLISECONDS},
    [AFTER_NEIGHBOUR] = {25 * MILLISECONDS, PAUSE_AFTER_NEIGHBOUR_MAX_US},
    [AFTER_TIMEOUT] = {200 * MILLISECONDS, 1600 * MILLISECONDS},
};

/* Two moments that differ by no more than timers do count as the same. */
static bool is_as_soon(time_us elapsed_us, time_us other_us)
{
    return elapsed_us <= other_us + other_us / 4 + MILLISECONDS;
}

static void lengthen(struct pause *pause, enum moment_kind kind)
{
    time_us length_us = limits[kind].first_us;
    while (is_as_soon(length_us, pause->missed_us))
        length_us *= 2;
    if (length_us > limits[kind].longest_us) /* No pause helps, so the cause is another. */
        *pause = (struct pause){0};
    else
        *pause = (struct pause){.length_us = length_us,
                                .missed_us = pause->missed_us,
                                .unproven = pause->unproven,
                                .term = TERM_FIRST};
}

void pause_note_miss(struct pause *pause, struct moment moment, struct missed_frame frame)
{
    time_us longest_us = limits[moment.kind].longest_us;
    if (moment.elapsed_us >= 2 * (pause->length_us > 0 ? pause->length_us : longest_us / 4))
        return;
    if (moment.elapsed_us < pause->length_us) { /* The frame went without the pause, as a test. */
        if (!frame.is_known)
            return;
        pause->term = 16 * pause->term < TERM_MAX ? 16 * pause->term : TERM_MAX;
        pause->answers = pause->unproven = 0;
        return;
    }
    pause->missed_us = time_max(pause->missed_us, moment.elapsed_us);
    pause->misses += 1U + frame.is_write;
    pause->unproven = frame.is_known ? 0 : frame.signature;
    /* Any frame may be lost by chance. If the device has answered frames that came just as soon,
     * chance is the likelier cause, so more misses are needed. */
    bool has_worked = pause->answered_us > 0 && is_as_soon(pause->answered_us, moment.elapsed_us);
    if (pause->misses >= (has_worked             ? MISSES_AFTER_ANSWERS
                          : pause->length_us > 0 ? 1
                                                 : MISSES_MIN))
        lengthen(pause, moment.kind);
}

void pause_note_answer(struct pause *pause, struct moment moment, uint32_t signature)
{
    if (signature == pause->unproven)
        pause->unproven = 0;
    bool is_useless = pause->unproven != 0 && pause->answers >= pause->term && pause->length_us > 0;
    if (moment.elapsed_us < pause->length_us || is_useless)
        *pause = (struct pause){0};
    if (pause->answered_us == 0 || moment.elapsed_us < pause->answered_us)
        pause->answered_us = time_max(moment.elapsed_us, 1);
    if (pause->length_us == 0 && is_as_soon(moment.elapsed_us, pause->missed_us)) {
        pause->misses = 0;
        pause->missed_us = 0;
    } else if (moment.elapsed_us < 2 * pause->length_us) {
        pause->misses = 0;
        pause->answers += pause->answers < TERM_MAX;
    }
}

time_us pause_before(const struct pause *pause, bool may_fail)
{
    return may_fail && pause->answers >= pause->term ? 0 : pause->length_us;
}

/* Where only writes come at such moments, none can go as a test, and the term just runs out. */
bool pause_is_proven(const struct pause *pause)
{
    return pause->term > TERM_FIRST || pause->answers > TERM_FIRST;
}
