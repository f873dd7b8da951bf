#include "gateway/line/plan.h"

#include "gateway/bus.h"
#include "gateway/line/patience.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/stop.h"

#define QUICK_US (250 * MILLISECONDS) /* Trials of a slower device would take too long. */
#define KEEP_ALIVE_US \
    (1200 * MILLISECONDS) /* A 2 s watchdog is fed so long after the last frame. */
#define WRITE_MARGIN_US (50 * MILLISECONDS)
enum {
    FRAMES_MAX = 24, /* `retries` limits the frames that fail, and this limits the rest. */
    LOST_BEFORE_ID_ZERO = 2,
};

/* A step is what the request does next, and when. */
struct step {
    enum {
        STEP_SEND,
        STEP_WAIT, /* The plan is made again at that time. */
        STEP_GIVE_UP,
    } kind;
    time_us at;
    enum wait cause;
};

/* This is all that a plan goes by. */
struct situation {
    struct request *request;
    const struct tries *tries;
    struct device *device;
    struct plan *plan;
    struct expected_reply wanted;
    struct doubt doubt;
    bool is_urgent;    /* A stop is waiting for the device. */
    time_us rested_at; /* The frame keeps the device's rhythm if it goes then. */
    time_us now;
};

/* Returns when the device will have rested for long enough to be sent this request's next frame. */
static time_us rested_at(const struct situation *s)
{
    const struct tries *tries = s->tries;
    /* A configured timeout says when a read is tried again, and so does retry_busy. */
    bool has_timed_out = tries->last_miss == MISS_SILENCE || tries->last_miss == MISS_OVERDUE;
    bool is_timed = tries->request_id != 0 && (has_timed_out ? !device_learns_timeout(s->device)
                                                             : tries->last_miss == MISS_NONE);
    bool is_own = tries->frames > 0 || s->device->pace.is_off_rhythm;
    bool keeps_rhythm = is_own && !is_timed && !s->is_urgent && !s->device->takes_company;
    return time_max(s->now,
                    device_rest(s->device, keeps_rhythm, transaction_may_test(s->request)).until);
}

static struct doubt doubt_of(const struct situation *s, const struct expected_reply *wanted)
{
    /* In a run of trials, a read's own earlier tries are frames to be got past like any others. */
    uint64_t request_id = s->device->recovery.is_on_trial ? 0 : s->tries->request_id;
    if (s->request->transaction.shared_id != 0)
        request_id = s->request->transaction.shared_id;
    return ledger_doubt(&s->device->bus->ledger, wanted, request_id, s->now);
}

static bool is_in_doubt(const struct situation *s)
{
    return s->doubt.until > s->now && s->device->config.resync != RESYNC_OFF;
}

static bool may_resync(const struct situation *s)
{
    return s->device->config.resync == RESYNC_PROBE && s->now >= s->doubt.fixed_until;
}

/* Returns until when the request must simply wait, if neither a probe nor time may end its
 * doubt. */
static time_us sat_out_at(const struct situation *s)
{
    return s->device->config.resync == RESYNC_PROBE ? s->doubt.fixed_until : s->doubt.until;
}

/* True if the device answers quickly enough for a run of trials to be short. */
static bool is_quick(const struct device *device)
{
    return pace_is_known(&device->pace) && pace_prompt_us(&device->pace) <= QUICK_US;
}

static bool has_time_for_probe(const struct device *device)
{
    const struct pace *pace = &device->pace;
    if (!device_learns_timeout(device))
        return pace_usual_us(pace) <= device->config.timeout_us * 3 / 2;
    time_us frame_us = time_min(pace_usual_us(pace) * 3 / 2, pace_prompt_us(pace));
    return 2 * frame_us + pace_rhythm_us(pace) <= TIMEOUT_LONGEST_US;
}

/* Turns the plan into a probe, if there is one that is worth its time. A write has only one probe,
 * so that must be able to settle everything. */
static bool choose_probe(struct situation *s)
{
    const struct device *device = s->device;
    struct pdu probe;
    if (!has_time_for_probe(device))
        return false;
    enum probe_choice choice = probe_choose(device, &device->bus->ledger, &s->plan->frame.pdu,
                                            &s->wanted, s->doubt.serial, &probe, s->now);
    if (choice == PROBE_NONE || (choice == PROBE_PARTIAL && !s->request->is_read))
        return false;
    s->plan->frame.pdu = probe;
    s->plan->kind = choice == PROBE_GUESSED ? TURN_GUESS : TURN_PROBE;
    return true;
}

/* Returns when the doubt will end by itself: nothing will have gone to the device or come from it
 * for long enough. A guess that it has ignored does not count, and a configured late_window is
 * never cut short. */
static time_us clear_at(const struct situation *s, time_us earliest)
{
    const struct device *device = s->device;
    const struct pace *pace = &device->pace;
    bool was_guess =
        device->probes.spell_guesses > 0 && device->probes.guessed_at >= pace->asked_at;
    unsigned owed = ledger_count(&device->bus->ledger, device->address) - was_guess;
    time_us silent_at = time_max(was_guess ? s->doubt.sent_at : pace->asked_at, pace->heard_at) +
                        pace_silence_us(pace, &device->config, owed);
    return time_max(
        earliest, time_min(s->doubt.until, device->config.late_window_us > 0 ? NEVER : silent_at));
}

static struct step send_when_clear(struct situation *s, time_us at, enum wait cause)
{
    s->plan->cleared_serial = s->doubt.serial;
    return (struct step){STEP_SEND, at, cause};
}

/* Trials keep a device's watchdog fed, and end the doubt sooner if the device is quick. */
static bool may_be_left_alone(const struct device *device)
{
    return !device_is_watched(device) &&
           (pace_is_known(&device->pace) ? !is_quick(device) : device_learns_timeout(device));
}

static struct step send_trial(struct situation *s, time_us earliest, time_us latest,
                              enum wait cause)
{
    struct device *device = s->device;
    const struct pace *pace = &device->pace;
    /* A late reply that falls due while the frame is being sent may wait, and then seems prompt. */
    size_t characters = device->framing->overhead + s->plan->frame.pdu.length;
    time_us window_us =
        pace_prompt_us(pace) - pace_soonest_us(pace) + wire_time_us(&device->wire, characters);
    time_us at = recovery_draw_trial(&device->recovery, window_us, earliest, latest,
                                     device->bus->queue.request_ids);
    s->plan->kind = TURN_TRIAL;
    s->plan->trial_weight = recovery_weight(&device->recovery, window_us, s->now);
    return (struct step){STEP_SEND, time_max(earliest, time_min(at, latest)), cause};
}

/* The request has no try left, but its reply is taken for as long as waiting harms nobody. */
static struct step linger(const struct situation *s)
{
    const struct request *request = s->request;
    const struct device *device = s->device;
    const struct tries *tries = s->tries;
    bool is_owed = ledger_awaits_request(&device->bus->ledger, tries->request_id) &&
                   (tries->last_miss == MISS_SILENCE || tries->last_miss == MISS_BUSY);
    bool is_hopeful =
        (request->is_read && device->presence.lost_frames <= 1) || patience_is_free(device, s->now);
    if (!device_learns_timeout(device) || !is_owed || !is_hopeful || !queue_holds_only(request)) {
        bool was_doubt = tries->last_miss == MISS_PROGRESS || tries->request_id == 0;
        return (struct step){STEP_GIVE_UP, s->now, was_doubt ? WAIT_DOUBT : WAIT_REPLY};
    }
    /* Cyclic writes never pause, and a device that answers no read has no other sign of life. */
    bool is_cyclic = !request->is_read && device->probes.known[0].count == 0 &&
                     (is_quick(device) || pace_is_steady(&device->pace));
    time_us until = is_cyclic ? tries->began_at + 2 * TIMEOUT_LEAST_US : NEVER;
    return (struct step){STEP_GIVE_UP, time_min(until, patience_until(request, s->now)),
                         WAIT_REPLY};
}

/* One probe may follow a request's only frame. While the request lingers, that feeds a watchdog and
 * shows whether the reply can still come. After a write whose reply went to an older frame, it
 * spares the next write the same fate. */
static struct step plan_aftermath(struct situation *s)
{
    const struct device *device = s->device;
    struct step end = linger(s);
    time_us at = s->rested_at;
    bool has_time = at <= time_max(s->now, device->pace.asked_at + device->config.timeout_us / 2);
    if (s->tries->last_miss != MISS_PROGRESS) {
        at = time_max(at, device->pace.asked_at + KEEP_ALIVE_US);
        has_time = at < end.at && is_quick(device);
    }
    s->doubt.serial = device->bus->ledger.serial;
    if (s->tries->frames == 1 && has_time && may_resync(s) && !s->is_urgent && choose_probe(s))
        return (struct step){STEP_SEND, at, end.cause};
    return end;
}

static struct step plan_read_in_doubt(struct situation *s, time_us earliest)
{
    const struct device *device = s->device;
    const struct transaction *transaction = &s->request->transaction;
    bool holds_up_stop = s->is_urgent && !s->request->is_stop;
    if (!may_resync(s)) {
        time_us at = sat_out_at(s);
        bool is_near = !s->is_urgent && at < s->tries->began_at + device->bus->config.max_wait_us;
        return (struct step){is_near ? STEP_WAIT : STEP_GIVE_UP, is_near ? at : s->now, WAIT_DOUBT};
    }
    time_us until = patience_until(s->request, s->now);
    struct step give_up = {STEP_GIVE_UP, until, WAIT_DOUBT};
    if (transaction->sent && (holds_up_stop || earliest > time_max(until, s->now)))
        return give_up;
    if (choose_probe(s))
        return (struct step){STEP_SEND, earliest, WAIT_DOUBT};

    /* A device that may be dead must not cost its neighbours the wait and then a timeout too. */
    bool may_be_dead = device->presence.lost_frames > 0 && !patience_is_free(device, s->now);
    time_us last_at = until - (may_be_dead ? TIMEOUT_LEAST_US : 0);
    time_us at = clear_at(s, earliest);
    bool has_waited_too_long = s->now > last_at && transaction->waits_for == WAIT_DOUBT;
    if (at == earliest && !has_waited_too_long)
        return send_when_clear(s, at, WAIT_DOUBT);
    if (may_be_left_alone(device) && !s->request->is_stop)
        return at < last_at ? send_when_clear(s, at, WAIT_DOUBT) : give_up;
    return send_trial(s, earliest, until, WAIT_DOUBT);
}

/* An exception fits every entry of its function. While a device refuses all that it is asked, each
 * frame strikes off one entry and adds one, and only another kind of reply ends that. */
static void probe_past_refusals(struct situation *s)
{
    struct expected_reply refusal = s->wanted;
    expectation_loosen(&refusal.expectation);
    s->doubt = doubt_of(s, &refusal);
    s->doubt.serial = s->device->bus->ledger.serial;
    if (may_resync(s) && (is_in_doubt(s) || s->device->probes.known[0].count > 0))
        choose_probe(s);
}

static struct step plan_read(struct situation *s)
{
    const struct tries *tries = s->tries;
    bool has_failed = tries->last_miss != MISS_NONE && tries->last_miss != MISS_PROGRESS &&
                      tries->last_miss != MISS_OVERDUE;
    /* However its probes have fared, a read's own frame is sent once if there is no doubt. */
    bool is_owed_frame = tries->request_id == 0 && (!is_in_doubt(s) || tries->frames == 1);
    time_us earliest = has_failed && !is_owed_frame
                           ? patience_retry_at(s->request, s->rested_at, s->now)
                           : s->rested_at;
    if (earliest == NEVER || tries->frames >= FRAMES_MAX)
        return tries->request_id != 0 ? plan_aftermath(s) : linger(s);
    if (is_in_doubt(s))
        return plan_read_in_doubt(s, earliest);
    if (s->device->quirks.is_refusing && tries->frames == 1)
        probe_past_refusals(s);
    return (struct step){STEP_SEND, earliest, has_failed ? WAIT_REPLY : WAIT_LINE};
}

/* A write cannot be sent again, so a read finds out first what the line would do to it: whether its
 * echo would pass for its reply, or which order of the CRC the device takes. */
static bool needs_probe_first(const struct device *device)
{
    bool may_echo = device->bus->line.echo.state == ECHO_SUSPECTED && !device->wire.echo;
    bool may_swap = device->config.crc_high_first && !device->quirks.crc_order_is_known;
    return !device->is_broadcast && (may_echo || may_swap);
}

/* Returns how long a probe that is ignored would hold up a write. */
static time_us lost_probe_us(const struct request *write)
{
    const struct device *device = write->device;
    time_us pause_us =
        time_max(device->config.interval_us, device->bus->config.pause_after_timeout_us);
    return time_max(device_timeout_us(device) + pause_us, pace_rhythm_us(&device->pace)) +
           2 * transaction_estimate_us(write);
}

/* Any write may be a stop command. So it has one probe or one pause before it, and then goes
 * whatever came of that. While a declared stop waits, it has neither. */
static struct step plan_write(struct situation *s)
{
    const struct device *device = s->device;
    const struct pace *pace = &device->pace;
    bool is_offline = presence_is_offline(&device->presence);
    time_us latest = is_offline ? s->now : s->request->expires_at - WRITE_MARGIN_US;
    time_us earliest = time_max(s->now, time_min(s->rested_at, latest));
    bool wants_probe = !s->is_urgent && (is_in_doubt(s) || needs_probe_first(device));
    bool may_probe =
        may_resync(s) && s->tries->frames == 0 && earliest + lost_probe_us(s->request) < latest;
    if ((wants_probe && may_probe && choose_probe(s)) || !is_in_doubt(s))
        return (struct step){STEP_SEND, earliest, WAIT_LINE};

    if (s->is_urgent)
        latest = s->now;
    if (!may_resync(s)) {
        time_us at = time_min(time_min(sat_out_at(s), latest),
                              s->tries->began_at + device_timeout_us(device));
        return (struct step){at > earliest ? STEP_WAIT : STEP_SEND, time_max(at, earliest),
                             WAIT_LINE};
    }
    if (is_quick(device) || !pace_is_known(pace)) {
        time_us ready_at =
            time_max(s->tries->began_at, time_min(pace->heard_at + pace_rhythm_us(pace),
                                                  s->tries->began_at + TIMEOUT_LEAST_US));
        time_us pause_us =
            time_max(device_timeout_us(device), recovery_scatter_us(pace_prompt_us(pace)));
        latest = time_min(latest, time_max(earliest, ready_at + pause_us));
    }
    time_us at = clear_at(s, earliest);
    if (at == earliest || (at < latest && may_be_left_alone(device)))
        return send_when_clear(s, at, WAIT_LINE);
    return send_trial(s, earliest, latest, WAIT_LINE);
}

/* The plan starts as the request's own next frame. Some devices answer transaction ID 0 alone, so
 * that is tried when silence cannot be put down to what was asked. */
static void make_frame(struct request *request, struct plan *plan, time_us now)
{
    const struct device *device = request->device;
    const struct line *line = &device->bus->line;
    plan->kind = TURN_REQUEST;
    plan->cleared_serial = 0;
    plan->numbering = line->numbering;
    plan->frame.address = device->address;
    plan->frame.tag = NO_TAG;
    transaction_next_pdu(request, &plan->frame.pdu, now);
    if (!device->framing->numbered)
        return;
    const struct presence *presence = &device->presence;
    bool is_suspect = !presence->has_answered || presence->state >= PRESENCE_LAPSED;
    bool tries_zero =
        request->is_read && is_suspect && presence->lost_frames >= LOST_BEFORE_ID_ZERO;
    plan->frame.tag = numbering_take(&plan->numbering, &device->bus->ledger, device->address,
                                     device->config.transaction_ids, tries_zero);
}

static struct step next_step(struct request *request, struct plan *plan, time_us now)
{
    struct device *device = request->device;
    const struct tries *tries = &request->transaction.tries;
    make_frame(request, plan, now);
    struct situation s = {
        request, tries, device, plan, device_expected_reply(device, &plan->frame), .now = now};
    bool has_one_frame = device->is_broadcast || request->master->surveyed;
    if (tries->last_miss == MISS_FINAL || (has_one_frame && tries->frames > 0))
        return (struct step){STEP_GIVE_UP, now, WAIT_REPLY};
    /* A write cannot be sent again, so an exception to it must be as certain as an acknowledgement.
     * At a device that is refusing requests, the write is therefore in doubt behind any entry of
     * its function. */
    if (!request->is_read && device->quirks.is_refusing)
        expectation_loosen(&s.wanted.expectation);
    s.is_urgent = stop_is_waiting(device, now);
    s.rested_at = rested_at(&s);
    s.doubt = doubt_of(&s, &s.wanted);
    /* Any reply shows a survey that a device is there, so doubt does it no harm. */
    if (request->master->surveyed)
        return (struct step){STEP_SEND, s.rested_at, WAIT_LINE};
    if (request->is_read)
        return plan_read(&s);
    return tries->request_id == 0 ? plan_write(&s) : plan_aftermath(&s);
}

/* Nobody would get the answer to a read that has waited too long for a slow device. */
static bool would_come_too_late(const struct request *request, time_us at)
{
    const struct pace *pace = &request->device->pace;
    time_us answered_at = at + time_min(pace->typical_us, pace->replies.least_us);
    return request->is_read && at > request->arrived_at + TIMEOUT_LEAST_US &&
           answered_at >= request->transaction.tries.limit_at;
}

/* Returns true if the step is due now. */
static bool put_off(struct request *request, struct step step, time_us now)
{
    if (step.kind != STEP_GIVE_UP && would_come_too_late(request, step.at))
        step = (struct step){STEP_GIVE_UP, now, step.cause};
    if (step.kind == STEP_GIVE_UP)
        queue_give_up_at(request, step.at, step.cause, now);
    else if (step.at > now)
        queue_hold(request, step.at, step.cause);
    else
        return true;
    return false;
}

bool plan_next_frame(struct request *request, struct plan *plan, time_us now)
{
    struct device *device = request->device;
    struct ledger *ledger = &device->bus->ledger;
    struct step step = next_step(request, plan, now);
    /* A trial counts for little if another device's turn delays it, so the line waits for it. */
    struct line *line = &device->bus->line;
    if (step.kind == STEP_SEND && plan->kind == TURN_TRIAL && step.at <= now + TIMEOUT_LEAST_US)
        line->trial_at = step.at;
    if (!put_off(request, step, now))
        return false;
    if (plan->cleared_serial > 0) {
        device->counters.timed_resyncs++;
        device_note_in_step(device);
        ledger_strike(ledger, device->address, plan->cleared_serial, now);
    } else if (device->config.resync == RESYNC_OFF && request->transaction.tries.request_id == 0) {
        ledger_strike(ledger, device->address, ledger->serial, now);
    }
    return true;
}

void plan_after_miss(struct request *request, time_us now)
{
    struct plan plan;
    struct step step = next_step(request, &plan, now);
    if (step.kind == STEP_GIVE_UP)
        queue_give_up_at(request, step.at, step.cause, now);
    else
        queue_hold(request, now, WAIT_LINE);
}
