#include "gateway/device/pace.h"

#define RHYTHM_MAX_US (1 * SECONDS)
#define WATCHDOG_US (2 * SECONDS)
#define SILENCE_LEAST_US (3 * SECONDS)
#define PROMPT_AT_FIRST_US (100 * MILLISECONDS)
#define PROMPT_MARGIN_US (15 * MILLISECONDS)
#define OVERDUE_MARGIN_US (20 * MILLISECONDS) /* A USB adapter holds bytes back for 16 ms. */
enum {
    OVERDUE_SAMPLES_MIN = 8,
    STEADY_SAMPLES_MIN = 4,
};

static unsigned held_count(const struct samples *samples)
{
    return samples->count < PACE_SAMPLES ? (unsigned)samples->count : PACE_SAMPLES;
}

static void add_sample(struct samples *samples, time_us time)
{
    time = time_min(time_max(time, 0), UINT32_MAX);
    samples->times_us[samples->count++ % PACE_SAMPLES] = (uint32_t)time;
    samples->least_us = samples->most_us = time;
    for (unsigned i = 0; i < held_count(samples); i++) {
        samples->least_us = time_min(samples->least_us, samples->times_us[i]);
        samples->most_us = time_max(samples->most_us, samples->times_us[i]);
    }
}

void pace_init(struct pace *pace)
{
    *pace = (struct pace){.asked_at = LONG_AGO, .ended_at = LONG_AGO, .heard_at = LONG_AGO};
}

void pace_note_frame(struct pace *pace, bool is_own, time_us now)
{
    pace->asked_at = now;
    pace->is_off_rhythm = is_own;
}

void pace_note_turn_end(struct pace *pace, time_us now)
{
    pace->ended_at = now;
}

void pace_note_heard(struct pace *pace, bool is_in_turn, time_us now)
{
    pace->heard_at = now;
    pace->is_off_rhythm |= !is_in_turn;
}

void pace_note_reply(struct pace *pace, time_us took_us, time_us at_most_us)
{
    pace->unsure_us = at_most_us > 0 && !pace_is_prompt(pace, took_us) ? at_most_us : 0;
    pace->typical_us = pace_is_known(pace) ? (7 * pace->typical_us + took_us) / 8 : took_us;
    pace->typical_us = time_max(pace->typical_us, 1);
    add_sample(&pace->replies, took_us);
}

void pace_note_announced(struct pace *pace, time_us took_us)
{
    pace->announced_us = time_max(pace->announced_us, time_min(took_us, LATE_WINDOW_USUAL_US));
}

/* A frame that went unanswered shows nothing of how soon after a reply the device listens. */
time_us pace_rested_us(const struct pace *pace, time_us now)
{
    if (pace->asked_at > pace->heard_at)
        return time_max(now - pace->asked_at, TIMEOUT_LEAST_US);
    return pace->heard_at == LONG_AGO ? RHYTHM_MAX_US : now - pace->heard_at;
}

void pace_note_rest(struct pace *pace, time_us rest_us)
{
    add_sample(&pace->rests, rest_us);
}

time_us pace_timeout_for(time_us slowest_us)
{
    return time_min(time_max(slowest_us * 3 / 2, TIMEOUT_LEAST_US), TIMEOUT_LONGEST_US);
}

time_us pace_usual_us(const struct pace *pace)
{
    const struct samples *replies = &pace->replies;
    unsigned count = held_count(replies);
    time_us usual_us = replies->most_us;
    for (unsigned i = 0; i < count; i++) {
        unsigned slower = 0;
        for (unsigned j = 0; j < count; j++)
            slower += replies->times_us[j] > replies->times_us[i];
        if (4 * slower <= count)
            usual_us = time_min(usual_us, replies->times_us[i]);
    }
    return usual_us;
}

time_us pace_soonest_us(const struct pace *pace)
{
    return time_max(pace->replies.least_us * 3 / 4 - PROMPT_MARGIN_US, 0);
}

time_us pace_prompt_us(const struct pace *pace)
{
    if (!pace_is_known(pace))
        return PROMPT_AT_FIRST_US;
    return time_min(2 * pace_usual_us(pace), pace->replies.most_us * 9 / 8) + PROMPT_MARGIN_US;
}

bool pace_is_prompt(const struct pace *pace, time_us took_us)
{
    return took_us >= pace_soonest_us(pace) && took_us <= pace_prompt_us(pace);
}

time_us pace_overdue_us(const struct pace *pace)
{
    if (pace->replies.count < OVERDUE_SAMPLES_MIN)
        return NEVER;
    return time_max(2 * pace->typical_us, pace->replies.most_us * 5 / 4) + OVERDUE_MARGIN_US;
}

time_us pace_rhythm_us(const struct pace *pace)
{
    return time_min(pace->rests.least_us, RHYTHM_MAX_US);
}

bool pace_is_steady(const struct pace *pace)
{
    return pace->rests.count >= STEADY_SAMPLES_MIN &&
           pace->rests.least_us < RHYTHM_MAX_US * 9 / 10 && pace->rests.most_us < WATCHDOG_US;
}

/* A device that queues its frames, and loses the reply to one, is silent for the time of two. */
time_us pace_silence_us(const struct pace *pace, const struct device_config *config, unsigned owed)
{
    time_us slowest_us = pace->replies.most_us * (owed > 1 ? 5 : 3) / 2;
    return time_max(time_max(SILENCE_LEAST_US, slowest_us), 2 * config->timeout_us);
}
