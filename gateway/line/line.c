#include "gateway/line/line.h"

#include "gateway/bus.h"
#include "gateway/line/hear.h"
#include "gateway/line/patience.h"
#include "gateway/line/plan.h"
#include "gateway/queue/finish.h"
#include "gateway/queue/intake.h"
#include "gateway/queue/stop.h"

#include <assert.h>
#include <stdlib.h>

void line_init(struct line *line)
{
    list_init(&line->turns);
    list_init(&line->spare_turns);
    line->settle_at = NEVER;
    line->trial_at = LONG_AGO;
    line->quiet_from = line->paused_until = line->yield.until = LONG_AGO;
    line->timeout = (struct timeout){NULL, LONG_AGO, LONG_AGO};
    stall_init(&line->stall);
}

void line_free(struct line *line)
{
    assert(list_empty(&line->turns));
    for (struct link *link; (link = list_take(&line->spare_turns));)
        free(CONTAINER_OF(link, struct turn, in_line));
}

/* With several frames under way there is one turn more than `in_flight`, so that turn_attend()
 * always finds a spare. */
bool line_prepare(struct line *line, unsigned in_flight)
{
    for (; line->turn_count < in_flight + (in_flight > 1); line->turn_count++) {
        struct turn *turn = calloc(1, sizeof *turn);
        if (!turn)
            return false;
        turn->started_at = LONG_AGO;
        list_init(&turn->in_line);
        list_append(&line->spare_turns, &turn->in_line);
        if (!line->turn)
            line->turn = turn;
    }
    return true;
}

/* A driver that hung may have let its frame go at any time until the port came back. */
static void allow_for_hung_frame(struct bus *bus, struct device *device, time_us now)
{
    struct line *line = &bus->line;
    if (device->is_broadcast)
        line->paused_until = time_max(line->paused_until, now + bus->config.broadcast_pause_us);
    pace_note_frame(&device->pace, false, now);
    ledger_prolong(&bus->ledger, device->address,
                   device_timeout_us(device) + device_late_window_us(device), now);
}

void line_open(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    /* Whatever went on before the port opened, the silence can only be counted from now. */
    line->quiet_from = time_max(line->quiet_from, now);
    line->paused_until = time_max(line->paused_until, now + bus->config.connect_delay_us);
    if (line->hung_on)
        allow_for_hung_frame(bus, line->hung_on, now);
    line->hung_on = NULL;
    line->used_at = now;
    line->uart = (struct uart_setting){0};
    line->receiver.wire = bus->config.wire;
    numbering_restart(&line->numbering);
    flight_note_opening(&bus->flight);
    echo_step(&line->echo, ECHO_REOPENED);
}

void line_break(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    if (line->turn->device && line->is_sending)
        line->hung_on = line->turn->device;
    flight_note_loss(&bus->flight, now);
    turn_cut_off(bus, NULL, now);
    receiver_clear(&line->receiver);
    line->settle_at = NEVER;
    line->is_spoilt = line->is_stalled = false;
}

static struct bus_action wait_until(time_us deadline)
{
    return (struct bus_action){.kind = BUS_WAIT, .deadline = deadline};
}

/* At another rate the last frame was noise, which may have begun a character with its last bit. So
 * the silence is t3.5 and that character, at the slower of the two. */
static time_us changeover_us(const struct wire_config *from, const struct wire_config *to)
{
    if (from->baud == to->baud && from->character_bits == to->character_bits)
        return 0;
    return time_max(wire_gap_us(from) + wire_time_us(from, 1),
                    wire_gap_us(to) + wire_time_us(to, 1));
}

/* Returns when the line will have been quiet for long enough that the request's device hears it. */
static time_us audible_at(const struct request *request)
{
    const struct device *device = request->device;
    const struct line *line = &device->bus->line;
    bool may_fail = transaction_may_test(request);
    time_us heard_at = line->receiver.last_byte_at;
    time_us at = line->quiet_from + time_max(device->config.gap_us,
                                             changeover_us(&line->receiver.wire, &device->wire));
    /* A device that has never answered may always have been asked too soon after a neighbour. So it
     * gets a quiet line after 1, 2, 4, 8 and so on lost frames. */
    unsigned lost = device->presence.lost_frames;
    if (!device->presence.has_answered && lost > 0 && (lost & (lost - 1)) == 0 &&
        device_learns_timeout(device) && !device->takes_company)
        at = time_max(at, heard_at + PAUSE_AFTER_NEIGHBOUR_MAX_US);
    if (heard_at != device->pace.heard_at)
        at = time_max(at, heard_at + pause_before(&device->pauses[AFTER_NEIGHBOUR], may_fail));
    if (line->timeout.device == device || line->timeout.ended_at < heard_at)
        return at;
    at = time_max(at,
                  line->timeout.ended_at + pause_before(&device->pauses[AFTER_TIMEOUT], may_fail));
    return time_max(at, line->timeout.clear_at);
}

/* A read whose master has hung up or moved on, and that no other master shares. */
static bool is_forsaken(const struct request *request)
{
    const struct transaction *transaction = &request->transaction;
    return request->is_read && !transaction->is_refresh && list_empty(&request->riders) &&
           (request->abandoned || transaction->left_at != NEVER);
}

static struct bus_action stay_idle(const struct bus *bus, time_us now)
{
    if (bus->config.idle_timeout_us == 0 || !list_empty(&bus->line.turns))
        return wait_until(NEVER);
    time_us close_at = bus->line.used_at + bus->config.idle_timeout_us;
    return now < close_at ? wait_until(close_at)
                          : (struct bus_action){.kind = BUS_CLOSE, .deadline = NEVER};
}

/* The choice is made at the last moment, and made again after any wait. */
static struct bus_action try_to_send(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    time_us free_at = time_max(line->quiet_from + bus->least_gap_us,
                               time_max(line->paused_until, line->yield.until));
    if (!flight_has_room(bus, now) || line->is_closing)
        return wait_until(now < bus->flight.wary_until ? bus->flight.wary_until : NEVER);
    if (bus->queue.length == 0)
        return stay_idle(bus, now);
    if (receiver_pending(&line->receiver) > 0)
        return wait_until(NEVER);
    if (now < free_at)
        return wait_until(free_at);

    /* Entries expire only here, when the receiver is empty, since a late reply that has begun to
     * arrive still needs its entry. */
    ledger_expire(&bus->ledger, now);
    time_us writes_from = ledger_due_until(&bus->ledger);
    /* A request that ends here may be the head of a chain, whose rest must then expire. */
    for (;; queue_expire(bus, now)) {
        struct choice choice = scheduler_choose(bus, writes_from, now);
        struct request *request = choice.request;
        struct plan plan;
        if (now < line->trial_at && !stop_is_waiting_on(bus))
            return wait_until(line->trial_at);
        if (!request)
            return bus->queue.length > 0 ? wait_until(choice.retry_at) : stay_idle(bus, now);
        if (is_forsaken(request)) {
            queue_drop(request, now);
            continue;
        }
        if (intake_screen(request, now))
            continue;
        enum clearance clearance = flight_clear(request);
        if (clearance == DEVICE_DRAINS)
            continue;
        if (clearance == BUS_DRAINS)
            return wait_until(choice.retry_at);
        if (now < audible_at(request))
            return wait_until(time_min(audible_at(request), choice.retry_at));
        if (plan_next_frame(request, &plan, now))
            return turn_begin(bus, &choice, &plan, now);
    }
}

/* Ends a turn if its time is up. A reply that began in time is not cut off. */
static void keep_time(struct bus *bus, struct turn *turn, time_us now)
{
    struct line *line = &bus->line;
    struct request *request = turn->choice.request;
    if (turn->phase == TURN_AWAITING && now >= patience_line_waits_until(turn)) {
        if (now < turn->wait_until) /* It has given way to a write, which must now be free to go. */
            turn->timeout_at = turn->wait_until = now;
        turn->phase = TURN_FINISHING;
        turn->cutoff = line->receiver.tail;
    }
    if ((turn->phase == TURN_FINISHING && line->receiver.head >= turn->cutoff) ||
        (turn->phase == TURN_BROADCASTING && now >= turn->wait_until)) {
        line->turn = turn;
        turn_end(bus, ENDING_IN_TURN, now);
    } else if (now >= patience_request_ends_at(turn)) {
        /* The longest wait that was promised always wins. Listening goes on without the request. */
        turn_release(request, true, now);
        queue_give_up_at(request, now, WAIT_REPLY, now);
    }
}

struct bus_action line_step(struct bus *bus, time_us now)
{
    struct line *line = &bus->line;
    assert(bus->port == PORT_UP);
    if (line->is_sending)
        return wait_until(NEVER);
    if (now >= line->settle_at)
        hear_silence(bus, now);
    LIST_EACH (at, &line->turns)
        if (!line->is_spoilt)
            keep_time(bus, CONTAINER_OF(at, struct turn, in_line), now);
    if (line->is_spoilt)
        return (struct bus_action){
            .kind = BUS_REOPEN, .deadline = NEVER, .is_stalled = line->is_stalled};
    queue_expire(bus, now);

    struct bus_action action = try_to_send(bus, now);
    if (action.kind == BUS_SEND && flight_has_room(bus, now))
        action.deadline = now;
    LIST_EACH (at, &line->turns)
        action.deadline = time_min(action.deadline,
                                   patience_turn_ends_at(CONTAINER_OF(at, struct turn, in_line)));
    action.deadline = time_min(action.deadline, line->settle_at);
    action.lull = receiver_pending(&line->receiver) > 0 && now < line->lull_until;
    if (action.lull)
        action.deadline = time_min(action.deadline, line->lull_until);
    return action;
}
