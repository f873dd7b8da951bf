#include "gateway/line/stall.h"

#include "gateway/bus.h"

#define STALL_US (3 * SECONDS)
#define UNFAMILIAR_STALL_US (8 * SECONDS) /* for requests that the device may lack */
#define ABSENT_STALL_US (60 * SECONDS)    /* for a device that is known to be absent */
#define WITNESS_US (60 * SECONDS)
#define REOPEN_SPACING_MIN_US (10 * SECONDS)
#define REOPEN_SPACING_MAX_US (60 * SECONDS)
/* A port that has another address to try is less patient. */
#define MOVE_SPACING_US (5 * SECONDS)
#define MOVE_WITNESS_US (10 * SECONDS)
enum {
    STALL_FRAMES = 3
};

enum stall_verdict {
    STALL_NONE,
    /* The port may be stuck, or the only device that is being asked may be switched off. */
    STALL_ONE_DEVICE,
    STALL_PORT,
};

void stall_init(struct stall *stall)
{
    *stall =
        (struct stall){.alive_at = LONG_AGO, .silent_since = NEVER, .reopen_allowed_at = LONG_AGO};
}

void stall_note_life(struct stall *stall, time_us now)
{
    *stall = (struct stall){
        .alive_at = now, .silent_since = NEVER, .reopen_allowed_at = stall->reopen_allowed_at};
}

/* True if the device has answered, and has not been silent while another device answered. */
static bool is_present(const struct stall *stall, const struct device *device)
{
    return device->presence.has_answered &&
           presence_silent_since(&device->presence) >= stall->alive_at;
}

/* A witness is a device that was asked lately and has lost no frame. While there is a witness, one
 * silent device does not reopen the port: the witness's next reply or silence will decide. */
static enum stall_verdict judge(const struct stall *stall, const struct device *asked, time_us now)
{
    unsigned silent = 0;
    bool has_witness = false;
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *device = asked->bus->devices[address];
        if (!device || !is_present(stall, device))
            continue;
        if (device->presence.lost_frames > 0)
            silent++;
        else
            has_witness |=
                now < device->pace.asked_at +
                          (asked->bus->config.addresses > 1 ? MOVE_WITNESS_US : WITNESS_US);
    }
    if (silent >= 2 && stall->lost_frames >= STALL_FRAMES)
        return STALL_PORT;
    /* A scan asks no device often, so it does not pass for a port that stuck at the start. */
    time_us patience_us = is_present(stall, asked) ? UNFAMILIAR_STALL_US : ABSENT_STALL_US;
    bool persists = asked->presence.lost_frames >= STALL_FRAMES &&
                    (stall->alive_at == LONG_AGO || now - stall->silent_since >= patience_us);
    return !has_witness && (stall->lost_frames >= STALL_FRAMES || persists) ? STALL_ONE_DEVICE
                                                                            : STALL_NONE;
}

bool stall_note_turn(struct stall *stall, const struct turn *turn, time_us now)
{
    struct device *device = turn->device;
    if (turn->misfit.kind != MISFIT_NONE)
        stall_note_life(stall, now);
    /* A guess may be ignored, and the write that follows a probe must not wait for a port. */
    bool precedes_write = turn_is_probe(turn) && !list_empty(&device->bus->queue.writes);
    if (turn->result != TURN_SILENT || device->is_broadcast || turn->kind == TURN_GUESS ||
        precedes_write)
        return false;
    stall->silent_since = time_min(stall->silent_since, turn->started_at);
    stall->lost_frames += turn->silence_is_evidence && is_present(stall, device);
    if (now - stall->silent_since < STALL_US || now < stall->reopen_allowed_at)
        return false;
    enum stall_verdict verdict = judge(stall, device, now);
    if (verdict == STALL_NONE)
        return false;
    stall->reopen_spacing_us = time_min(
        time_max(2 * stall->reopen_spacing_us, REOPEN_SPACING_MIN_US), REOPEN_SPACING_MAX_US);
    stall->reopen_allowed_at =
        now + (device->bus->config.addresses > 1 ? MOVE_SPACING_US : stall->reopen_spacing_us);
    bus_report(device->bus,
               (struct fault){.kind = FAULT_PORT_STALLED,
                              .hint = verdict == STALL_ONE_DEVICE ? HINT_ONE_DEVICE : HINT_NONE,
                              .value = device->address,
                              .other_us = now - stall->silent_since},
               now);
    return true;
}
