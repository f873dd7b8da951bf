#include "gateway/device/recovery.h"

#include "gateway/base/number.h"
#include "gateway/config.h"

/* These are the odds against a device that is behind, and late by just the interval of the trials.
 * Among all the devices that come to trial, far fewer pass wrongly: see docs/promises.md. */
#define ODDS_ENOUGH 4096.0
#define WEIGHT_MAX 16.0
/* Each new run is a new chance for such a device, so a run that follows a failure starts lower. */
#define ODDS_WARY (1 / WEIGHT_MAX)

void recovery_init(struct recovery *recovery)
{
    *recovery = (struct recovery){.odds = 1, .next_trial_at = NEVER};
}

void recovery_step(struct recovery *recovery, enum recovery_event event)
{
    if (event == RECOVERY_IN_STEP)
        recovery_init(recovery);
    else if (event == RECOVERY_TRIAL_PROMPT)
        recovery->odds *= recovery->weight;
    else if (event != RECOVERY_FRAME_LOST || recovery->is_on_trial)
        recovery->odds = ODDS_WARY;
    recovery->is_on_trial = event == RECOVERY_TRIAL_PROMPT;
}

/* The first trial of the first run need not start at a random time, since the device's lateness is
 * itself a matter of chance. */
static bool is_first_trial(const struct recovery *recovery)
{
    return !recovery->is_on_trial && recovery->odds == 1;
}

time_us recovery_scatter_us(time_us window_us)
{
    return time_max(time_max(TIMEOUT_LEAST_US, 4 * window_us),
                    time_min(8 * window_us, 1 * SECONDS));
}

time_us recovery_draw_trial(struct recovery *recovery, time_us window_us, time_us earliest,
                            time_us latest, uint64_t seed)
{
    if (is_first_trial(recovery))
        return earliest;
    if (recovery->next_trial_at == NEVER) {
        seed += (uint64_t)earliest * 0x9E3779B97F4A7C15U;
        uint64_t random = pdu_hash((const uint8_t *)&seed, sizeof seed) >> 16;
        recovery->scatter_us =
            time_max(time_min(recovery_scatter_us(window_us), latest - earliest), 1);
        recovery->next_trial_at = earliest + (time_us)(random % (uint64_t)recovery->scatter_us);
    }
    return recovery->next_trial_at;
}

double recovery_weight(const struct recovery *recovery, time_us window_us, time_us now)
{
    double weight = 1;
    if (is_first_trial(recovery))
        weight = (double)recovery_scatter_us(window_us) / (double)window_us;
    else if (now >= recovery->next_trial_at) /* A busy line may have delayed it. */
        weight = (double)recovery->scatter_us / (double)(window_us + now - recovery->next_trial_at);
    return number_min(number_max(weight, 1), WEIGHT_MAX);
}

void recovery_begin_trial(struct recovery *recovery, double weight)
{
    recovery->weight = weight;
    recovery->next_trial_at = NEVER;
}

bool recovery_trial_suffices(const struct recovery *recovery)
{
    return recovery->odds * recovery->weight >= ODDS_ENOUGH;
}
