#include "gateway/line/patience.h"

#include "gateway/bus.h"
#include "gateway/queue/stop.h"

#define UNMEASURED_US (2 * TIMEOUT_LEAST_US)
#define LAST_CHANCE_US (300 * MILLISECONDS)
#define LONG_TEST_US (1500 * MILLISECONDS)
#define GIVE_WAY_US (100 * MILLISECONDS) /* A wait ends so long before a write would expire. */
#define LATELY_US (60 * SECONDS)
enum {
    OVERDUE_FRAMES_MAX = 2
};

/* True if another device has answered lately. */
static bool has_neighbour(const struct device *device, time_us now)
{
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        const struct device *other = device->bus->devices[address];
        if (other && other != device && now < other->repeats.last_at + LATELY_US)
            return true;
    }
    return false;
}

bool patience_is_free(const struct device *device, time_us now)
{
    return !device_is_watched(device) && !presence_is_offline(&device->presence) &&
           !has_neighbour(device, now);
}

static time_us learnt_timeout_us(const struct device *device, uint32_t signature)
{
    return time_max(device_timeout_us(device),
                    pace_timeout_for(repertoire_took_us(&device->repertoire, signature)));
}

/* A test is short. But on a busy line a slow device's reply would always be spoken over, so one
 * test in four is longer, though still short enough for a neighbour's watchdog. */
static time_us offline_timeout_us(const struct turn *turn, time_us now)
{
    const struct device *device = turn->device;
    time_us needed_us = pace_timeout_for(device->pace.replies.most_us);
    if (device_learns_timeout(device))
        return time_min(needed_us,
                        device->presence.lost_frames % 4 == 0 ? LONG_TEST_US : TIMEOUT_LEAST_US);
    bool is_shortened =
        pace_is_known(&device->pace) && !turn->is_write && has_neighbour(device, now);
    return time_min(device->config.timeout_us, is_shortened ? needed_us : NEVER);
}

/* Returns the timeout for this turn. A reply's time can be measured only if no retry has been sent
 * meanwhile. So one long try takes the place of two short ones for a new device, for a new write,
 * and after a reply that fitted several frames. */
static time_us timeout_us(const struct request *request, const struct turn *turn, time_us now)
{
    const struct device *device = turn->device;
    const struct pace *pace = &device->pace;
    if (turn->is_survey)
        return time_min(device->config.timeout_us, TIMEOUT_LEAST_US);
    if (presence_is_offline(&device->presence))
        return offline_timeout_us(turn, now);
    if (!device_learns_timeout(device))
        return device->config.timeout_us;

    time_us wait_us = learnt_timeout_us(device, turn->signature);
    /* A guess may well be ignored, and its reply serves whenever it comes. */
    if (turn->kind == TURN_GUESS)
        wait_us = time_min(wait_us, time_max(TIMEOUT_LEAST_US, pace_prompt_us(pace)));
    bool holds_up_write = turn_is_probe(turn) && !request->is_read;
    if (pace->unsure_us > 0 && request->transaction.tries.frames == 0 && !holds_up_write) {
        bool may_wait_long =
            turn->kind != TURN_GUESS && turn->kind != TURN_TRIAL && !device_is_watched(device);
        time_us slowest_us = (turn->kind == TURN_GUESS ? 2 : 1) * pace->unsure_us;
        return may_wait_long ? TIMEOUT_LONGEST_US : time_max(wait_us, pace_timeout_for(slowest_us));
    }
    bool is_new = device->presence.state == PRESENCE_UNKNOWN ||
                  (turn->is_write && turn->was_answering && !turn->silence_is_evidence);
    return time_max(wait_us, is_new ? UNMEASURED_US : 0);
}

static size_t reply_characters(const struct turn *turn)
{
    const struct device *device = turn->device;
    if (device->framing->translator)
        return RECEIVER_FIFO_MIN;
    return device->framing->overhead +
           expectation_longest(&turn->frame.pdu, device->config.wide_registers) *
               device->framing->characters_per_byte;
}

/* With `timeout = auto`, a read is tried again as soon as its reply is well overdue. Nothing else
 * changes: the frame stays in the ledger, its reply is taken if it comes, and the read still has
 * all its tries at the full timeout. While a write waits there is no early retry, since that would
 * only keep the write waiting longer. */
static time_us saving_us(const struct request *request, const struct turn *turn, time_us held_us)
{
    const struct device *device = turn->device;
    unsigned overdue = request->transaction.tries.overdue;
    if (device->config.timeout_kind != TIMEOUT_AUTO || device->config.retries == 0 ||
        turn->kind == TURN_TRIAL || !turn->was_answering || overdue >= OVERDUE_FRAMES_MAX ||
        !list_empty(&device->bus->queue.writes) ||
        !(turn->silence_is_evidence || transaction_is_familiar(request)))
        return 0;
    time_us overdue_us = time_min(pace_overdue_us(&device->pace), device->config.timeout_us);
    return time_max(device->config.timeout_us - (overdue_us << overdue) - held_us, 0);
}

/* The timeout is for a reply's first byte, but some UARTs show nothing of a frame until its end. */
struct waiting patience_for_turn(const struct request *request, const struct turn *turn,
                                 time_us now)
{
    const struct wire_config *wire = &turn->device->wire;
    if (turn->device->is_broadcast)
        return (struct waiting){0};
    size_t characters = reply_characters(turn);
    size_t in_fifo = characters < RECEIVER_FIFO_MIN ? characters : RECEIVER_FIFO_MIN;
    return (struct waiting){timeout_us(request, turn, now),
                            wire_time_us(wire, characters - in_fifo),
                            saving_us(request, turn, wire_time_us(wire, in_fifo))};
}

/* Returns when the line is needed for a write that would otherwise miss max_wait. Any write may be
 * a stop, even if no profile says so. A write does not cut short another write to its own device,
 * which would still be busy. */
static time_us write_due_at(const struct turn *turn)
{
    const struct bus *bus = turn->device->bus;
    time_us at = NEVER;
    const struct request *request = turn->choice.request;
    if (stop_is_waiting_on(bus) && !(request && request->is_stop))
        return LONG_AGO;
    LIST_EACH (link, &bus->queue.writes) {
        const struct request *write = CONTAINER_OF(link, struct request, in_writes);
        if (!write->transaction.sent && write->write_slot == WRITE_SLOT_NONE &&
            (write->device != turn->device || !turn->is_write))
            at = time_min(at, write->expires_at - GIVE_WAY_US);
    }
    return at;
}

time_us patience_line_waits_until(const struct turn *turn)
{
    time_us learnt_us = turn->behind_us + turn->timeout_us - turn->device->config.timeout_us;
    if (learnt_us <= 0)
        return turn->wait_until;
    return time_min(turn->wait_until, time_max(turn->timeout_at - learnt_us, write_due_at(turn)));
}

time_us patience_request_ends_at(const struct turn *turn)
{
    const struct request *request = turn->choice.request;
    return request && !request->device->is_broadcast ? request->transaction.tries.limit_at : NEVER;
}

time_us patience_turn_ends_at(const struct turn *turn)
{
    return time_min(turn->phase != TURN_FINISHING ? patience_line_waits_until(turn) : NEVER,
                    patience_request_ends_at(turn));
}

void patience_restart(struct turn *turn, time_us now)
{
    if (!device_learns_timeout(turn->device) || turn->phase != TURN_AWAITING)
        return;
    time_us behind_us = time_min(now - turn->sent_at, TIMEOUT_LONGEST_US - turn->timeout_us);
    turn->timeout_at += behind_us - turn->behind_us;
    turn->wait_until += behind_us - turn->behind_us;
    turn->behind_us = behind_us;
}

/* All tries together may wait so long on a shared bus. */
static time_us allowance_us(const struct device *device)
{
    return (1 + device->config.retries) * device->config.timeout_us;
}

time_us patience_until(const struct request *request, time_us now)
{
    const struct device *device = request->device;
    const struct tries *tries = &request->transaction.tries;
    if (presence_is_offline(&device->presence) ||
        (stop_is_waiting(device, now) && !request->is_stop))
        return now;
    time_us until = tries->began_at + time_max(time_max(allowance_us(device), UNMEASURED_US),
                                               device_timeout_us(device));
    if (patience_is_free(device, now))
        until = time_max(until, request->arrived_at + TIMEOUT_LONGEST_US);
    return time_min(until, device_learns_timeout(device)
                               ? tries->limit_at
                               : tries->began_at + device->bus->config.max_wait_us);
}

time_us patience_retry_at(const struct request *read, time_us rested_at, time_us now)
{
    const struct device *device = read->device;
    const struct tries *tries = &read->transaction.tries;
    bool lost_a_guess =
        device_learns_timeout(device) && device->probes.guessed_at > tries->began_at;
    if (!transaction_has_try(read, lost_a_guess ? -1 : 0))
        return NEVER;
    if (!device_learns_timeout(device) || presence_is_offline(&device->presence))
        return rested_at;

    bool was_silent = tries->last_miss == MISS_SILENCE;
    time_us needs_us = was_silent ? device_timeout_us(device) : 0;
    bool is_allowed = tries->spent_us + needs_us <= allowance_us(device);
    if (!patience_is_free(device, now))
        return is_allowed ? rested_at : NEVER;
    time_us until = patience_until(read, now);
    /* A device that has never answered may be slow, and a retry would put it further behind. */
    if (was_silent && !pace_is_known(&device->pace) && tries->frames == 1 && queue_holds_only(read))
        return time_max(rested_at, until - LAST_CHANCE_US);
    bool fits = rested_at + pace_usual_us(&device->pace) < until && queue_holds_only(read);
    return fits || is_allowed ? rested_at : NEVER;
}
