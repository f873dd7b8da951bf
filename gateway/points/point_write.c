#include "gateway/points/point_write.h"

#include "gateway/points/stops.h"
#include "gateway/points/virtual.h"

#include <assert.h>
#include <string.h>

_Static_assert((size_t)COMMAND_REQUESTS_MAX <= (size_t)MASTER_WINDOW,
               "a command must fit one chain");

static void fail(struct point_write *write, struct failure failure)
{
    write->failure = failure;
    write->state = POINT_WRITE_OVER;
}

static void fail_by(struct point_write *write, const struct points *points,
                    const struct request *request)
{
    struct failure cause =
        failure_of(request_answer(request), points_profile(points, write->order.unit));
    if (write->confirmed > 0)
        cause = failure_make(cause.kind, "after %zu of %zu writes, %s", write->confirmed,
                             write->job.request_count, cause.text);
    else if (write->state == POINT_WRITE_PREPARING)
        cause = failure_make(cause.kind, "%s; nothing was written", cause.text);
    fail(write, cause);
}

void point_write_abort(struct point_write *write, const char *cause)
{
    bool is_queued = write->state == POINT_WRITE_QUEUED;
    fail(write, failure_make(FAILURE_UNAVAILABLE, "%s; %s", cause,
                             is_queued ? "the write may have run" : "nothing was written"));
}

static enum write_status plan(struct point_write *write, const struct points *points)
{
    const struct write_order *order = &write->order;
    const struct profile *profile = points_profile(points, order->unit);
    struct write_job *job = &write->job;
    enum write_status status = WRITE_READY;
    if (order->point) {
        status = write_plan_point(profile, order->point, order->arguments[0].value, job);
    } else if (order->command) {
        status = write_plan_command(profile, order->command, order->arguments,
                                    order->argument_count, job);
    } else {
        job->requests[0] = order->raw;
        job->request_count = 1;
    }
    if (status == WRITE_REFUSED)
        fail(write, failure_make(FAILURE_INVALID, "%s", job->error));
    return status;
}

static void recall(struct point_write *write, const struct points_unit *unit, struct reading *need)
{
    bool touched = false;
    for (size_t i = 0; i < unit->word_count; i++)
        touched |= unit->touched[i] && span_overlaps(unit->words[i].span, need->span);
    enum others others = write->order.others;
    need->valid = readings_find(unit->words, unit->word_count, need->span, true, need->data);
    if (!need->valid && (others == OTHERS_OFF || (others == OTHERS_OFF_AT_FIRST && !touched)))
        need->valid = write->assumed_off = true;
    if (!need->valid)
        fail(write, failure_make(FAILURE_UNKNOWN_WORD,
                                 "this also sets the other bits of a word that cannot be read, "
                                 "and they are unknown"));
}

/* A word that already reads as it was last written has no more settling to do. Looking first spares
 * the writes behind this one a whole `settle`, as when a PLC repeats its control word. */
static void ask(struct point_write *write, const struct points_unit *unit, struct reading *need,
                time_us now)
{
    write->skips_settle =
        !write->saw_old_value && now < device_settled_at(unit->device, need->span) &&
        readings_find(unit->words, unit->word_count, need->span, true, need->data);
    write->need = need;
    write->read = write_slot_read(write->write_slot, need->span, write->skips_settle, now);
}

static void take_read(struct point_write *write, const struct points *points)
{
    struct reading *need = write->need, expected = *need;
    if (!reading_take(need, request_answer(write->read).reply)) {
        fail_by(write, points, write->read);
    } else if (write->skips_settle &&
               memcmp(need->data, expected.data, span_bytes(need->span)) != 0) {
        need->valid = false;
        write->saw_old_value = true;
    }
    master_release(write->read);
    write->read = NULL;
}

static struct reading *first_need(struct write_job *job)
{
    for (size_t i = 0; i < job->need_count; i++)
        if (!job->needs[i].valid)
            return &job->needs[i];
    return NULL;
}

static void fill(struct point_write *write, time_us now)
{
    write_slot_fill(write->write_slot, write->job.requests, now);
    write->state = POINT_WRITE_QUEUED;
}

static void prepare(struct point_write *write, struct points *points, time_us now)
{
    const struct request *answered = master_answer(write->master);
    if (answered && answered == write->read) {
        take_read(write, points);
        answered = master_answer(write->master);
    }
    if (answered && write->state == POINT_WRITE_PREPARING)
        fail_by(write, points, answered);
    if (write->state != POINT_WRITE_PREPARING || write->read ||
        !write_slot_has_turn(write->write_slot))
        return;

    /* Only another master on the line itself can have written meanwhile. */
    const struct points_unit *unit = points_unit(points, write->order.unit);
    if (unit->writes != write->writes_seen) {
        write->writes_seen = unit->writes;
        write->job.need_count = 0;
        write->assumed_off = false;
    }
    while (write->state == POINT_WRITE_PREPARING && !write->read) {
        enum write_status status = plan(write, points);
        struct reading *need = first_need(&write->job);
        if (status == WRITE_READY)
            fill(write, now);
        else if (status == WRITE_NEEDS_DATA && need->written)
            recall(write, unit, need);
        else if (status == WRITE_NEEDS_DATA)
            ask(write, unit, need, now);
    }
}

static void take_confirmations(struct point_write *write, const struct points *points)
{
    struct request *request;
    while (write->state == POINT_WRITE_QUEUED && (request = master_answer(write->master))) {
        if (pdu_is_exception(request_answer(request).reply))
            fail_by(write, points, request);
        else if (++write->confirmed == write->job.request_count)
            write->state = POINT_WRITE_OVER;
        master_release(request);
    }
}

bool point_write_step(struct point_write *write, struct points *points, time_us now)
{
    if (write->state == POINT_WRITE_PREPARING)
        prepare(write, points, now);
    take_confirmations(write, points);
    return write->state == POINT_WRITE_OVER;
}

static bool is_stop(const struct write_order *order, const struct points *points)
{
    if (!order->point)
        return order->command && command_is_stop(order->command);
    return point_value_is_stop(points_profile(points, order->unit), order->point,
                               order->arguments[0].value);
}

/* How the access rules see a write to a virtual point: as one of its addresses. No function writes
 * an input, so that counts as a vendor's, which no `writable` range covers. */
static void make_stand_in(struct pdu *request, struct span span)
{
    enum {
        VENDOR_FUNCTION = 65
    };
    span.count = count_min(span.count, WRITE_REGISTERS_MAX);
    if (table_is_writable(span.table))
        write_make_request(table_write_many(span.table), &(struct reading){.span = span}, request);
    else
        *request = (struct pdu){1, {VENDOR_FUNCTION}};
}

/* A virtual unit takes a point at once. An ignored write goes to the core, which reports it. */
static void write_virtual(struct point_write *write, struct points *points, time_us now)
{
    const struct write_order *order = &write->order;
    struct pdu request;
    make_stand_in(&request, order->point->span);
    const char *refusal = master_refusal(write->master, order->unit, &request);
    if (refusal)
        write->failure = failure_of((struct answer){.refusal = refusal}, NULL);
    else if (master_is_ignored(write->master))
        master_release(
            master_submit(write->master, (struct submission){order->unit, 0, &request, now}, now));
    else
        write->failure = virtual_write(points_virtual_units(points), order->unit, order->point,
                                       order->arguments[0].value, now);
    write->state = POINT_WRITE_OVER;
}

bool point_write_start(struct point_write *write, const struct write_order *order,
                       struct points *points, struct master *master, time_us now)
{
    assert((!order->point && !order->command) || points_profile(points, order->unit));
    memset(write, 0, sizeof *write);
    write->order = *order;
    write->master = master;
    if (order->point && points_unit(points, order->unit)->is_virtual) {
        write_virtual(write, points, now);
        return true;
    }
    enum write_status status = plan(write, points);
    if (status == WRITE_REFUSED)
        return true;

    struct submission first = {order->unit, 0, write->job.requests, now};
    size_t count = status == WRITE_READY ? write->job.request_count : write->job.draft_count;
    bool stops = is_stop(order, points);
    if (status == WRITE_READY && !stops) {
        master_submit_chain(master, first, count, now);
        write->state = POINT_WRITE_QUEUED;
    } else {
        write->write_slot = master_take_write_slot(master, first, count, stops, now);
        if (status == WRITE_READY && !master_answer(master))
            fill(write, now);
    }
    return point_write_step(write, points, now);
}
