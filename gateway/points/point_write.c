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
    struct answer answer = request_answer(request);
    struct failure cause = failure_of(answer, points_profile(points, write->order.unit));
    if (write->confirmed > 0)
        cause = failure_make(cause.kind, "after %zu of %zu writes, %s", write->confirmed,
                             write->job.write_count, cause.text);
    else if (answer.lacks_values || request == write->read)
        cause = failure_make(cause.kind, "%s; nothing was written", cause.text);
    fail(write, cause);
}

static enum write_status plan(const struct write_order *order, const struct profile *profile,
                              struct write_job *job)
{
    job->leaves_words_open = true;
    if (order->point)
        return write_plan_point(profile, order->point, order->arguments[0].value, job);
    if (order->command)
        return write_plan_command(profile, order->command, order->arguments, order->argument_count,
                                  job);
    job->writes[0].function = order->raw.bytes[0];
    job->write_count = pattern_of_write(&order->raw, &job->writes[0].pattern);
    assert(job->write_count == 1);
    return WRITE_READY;
}

/* A command that is no stop itself may well begin with one. */
static bool is_stop(const struct write_order *order, const struct profile *profile,
                    const struct write_job *job)
{
    bool is_declared = order->command && order->command->caption.motor == MOTOR_STOP;
    return profile && (is_declared || job->write_count == 1) && job_has_stop(job, profile);
}

bool write_order_is_stop(const struct write_order *order, const struct profile *profile)
{
    struct write_job job = {0};
    return profile && plan(order, profile, &job) != WRITE_REFUSED && is_stop(order, profile, &job);
}

/* Plans the write with the scales that it has so far, and says what it needs next. */
static void replan(struct point_write *write, const struct points *points)
{
    struct write_job *job = &write->job;
    enum write_status status = plan(&write->order, points_profile(points, write->order.unit), job);
    bool needs_memory = false;
    for (size_t i = 0; i < job->write_count; i++)
        needs_memory |= job->is_unreadable[i] && !pattern_is_whole(&job->writes[i].pattern);
    write->state = status == WRITE_NEEDS_DATA ? POINT_WRITE_SCALING
                   : needs_memory             ? POINT_WRITE_RECALLING
                                              : POINT_WRITE_QUEUED;
    if (status == WRITE_REFUSED)
        fail(write, failure_make(FAILURE_INVALID, "%s", job->error));
}

/* Returns false if the word is unknown, and may not be taken to be off. */
static bool recall(struct point_write *write, struct points *points, struct pattern *word)
{
    const struct points_unit *unit = points_unit(points, write->order.unit);
    uint8_t data[PDU_DATA_MAX] = {0};
    bool is_followed = unit && unit->device == write->device, touched = !is_followed;
    for (size_t i = 0; is_followed && i < unit->word_count; i++)
        touched |= unit->touched[i] && span_overlaps(unit->words[i].span, word->span);
    if (!is_followed || !readings_find(unit->words, unit->word_count, word->span, true, data)) {
        enum others others = write->order.others;
        if (others == OTHERS_KEEP || (others == OTHERS_OFF_AT_FIRST && touched && !write->is_stop))
            return false;
        write->assumed_off = true;
    }
    struct pattern held = pattern_whole(word->span, data);
    pattern_fill(word, &held);
    return true;
}

/* The core reads the bits that are still open after this. */
static void fill(struct point_write *write, struct points *points)
{
    struct write_job *job = &write->job;
    for (size_t i = 0; i < job->write_count; i++) {
        struct pattern *word = &job->writes[i].pattern;
        if (job->is_unreadable[i] && !pattern_is_whole(word) && !recall(write, points, word)) {
            fail(write, failure_make(FAILURE_UNKNOWN_WORD,
                                     "this also sets the other bits of a word that cannot be read, "
                                     "and they are unknown"));
            return;
        }
    }
    write_slot_fill(write->write_slot, job->writes);
    write->state = POINT_WRITE_QUEUED;
}

static bool is_preparing(const struct point_write *write)
{
    return write->state < POINT_WRITE_QUEUED;
}

static void release_read(struct point_write *write)
{
    if (write->read)
        master_release(write->read);
    write->read = NULL;
}

void point_write_abort(struct point_write *write, struct points *points, const char *cause)
{
    const char *fate = is_preparing(write) ? "nothing was written" : "the write may have run";
    release_read(write);
    if (is_preparing(write) && write->is_stop && !master_answer(write->master)) {
        fill(write, points);
        fate = write->state == POINT_WRITE_QUEUED ? "the stop is still sent" : fate;
    }
    fail(write, failure_make(FAILURE_UNAVAILABLE, "%s; %s", cause, fate));
}

static void take_scale(struct point_write *write, const struct points *points)
{
    if (reading_take(write->scale, request_answer(write->read).reply))
        replan(write, points);
    else
        fail_by(write, points, write->read);
    release_read(write);
    if (write->state == POINT_WRITE_QUEUED) /* The slot has yet to be filled in. */
        write->state = POINT_WRITE_RECALLING;
}

static void prepare(struct point_write *write, struct points *points, time_us now)
{
    if (write->read && master_answer(write->master) == write->read)
        take_scale(write, points);
    if (is_preparing(write) && master_answer(write->master))
        fail_by(write, points, master_answer(write->master));
    if (!is_preparing(write) || write->read || !write_slot_has_turn(write->write_slot))
        return;
    if (write->state == POINT_WRITE_RECALLING) {
        fill(write, points);
        return;
    }
    for (write->scale = write->job.needs; write->scale->valid;)
        write->scale++;
    write->read = write_slot_read(write->write_slot, write->scale->span, now);
}

static void take_confirmations(struct point_write *write, const struct points *points)
{
    struct request *request;
    while (write->state == POINT_WRITE_QUEUED && (request = master_answer(write->master))) {
        struct answer answer = request_answer(request);
        if (pdu_is_exception(answer.reply) || answer.read_failed)
            fail_by(write, points, request);
        else if (++write->confirmed == write->job.write_count)
            write->state = POINT_WRITE_OVER;
        master_release(request);
    }
}

bool point_write_step(struct point_write *write, struct points *points, time_us now)
{
    if (is_preparing(write))
        prepare(write, points, now);
    take_confirmations(write, points);
    return write->state == POINT_WRITE_OVER;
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
        pdu_make_write(request, table_write_many(span.table), span, (uint8_t[PDU_DATA_MAX]){0});
    else
        *request = (struct pdu){1, {VENDOR_FUNCTION}};
}

/* A virtual unit takes a point at once. An ignored write goes to the core, which reports it. */
static void write_virtual(struct point_write *write, struct points *points,
                          const struct point *point, const char *value, time_us now)
{
    uint8_t unit = write->order.unit;
    struct pdu request;
    make_stand_in(&request, point->span);
    const char *refusal = master_refusal(write->master, unit, &request);
    if (refusal)
        write->failure = failure_of((struct answer){.refusal = refusal}, NULL);
    else if (master_is_ignored(write->master))
        master_release(
            master_submit(write->master, (struct submission){unit, 0, &request, now}, now));
    else
        write->failure = virtual_write(points_virtual_units(points), unit, point, value, now);
    write->state = POINT_WRITE_OVER;
}

/* A virtual unit has no word or scale to read first, so it takes such a command point by point. */
static void run_virtual(struct point_write *write, struct points *points, time_us now)
{
    const struct write_order *order = &write->order;
    const struct profile *profile = points_profile(points, order->unit);
    const struct step *steps = order->command->steps, *end = steps + order->command->step_count;
    for (const struct step *step = steps; step < end; step++)
        if (profile_point(profile, step->point->caption.name) != step->point)
            fail(write,
                 failure_make(FAILURE_INVALID, "on a virtual unit, a command that sets a bit or a "
                                               "scaled value may have only set lines"));
    for (const struct step *step = steps; step < end && write->failure.kind == FAILURE_NONE; step++)
        write_virtual(write, points, step->point,
                      write_step_value(step, order->arguments, order->argument_count), now);
}

static bool is_whole(const struct write_job *job)
{
    for (size_t i = 0; i < job->write_count; i++)
        if (!pattern_is_whole(&job->writes[i].pattern))
            return false;
    return true;
}

bool point_write_start(struct point_write *write, const struct write_order *order,
                       struct points *points, struct master *master, time_us now)
{
    const struct points_unit *unit = points_unit(points, order->unit);
    assert((!order->point && !order->command) || unit);
    memset(write, 0, sizeof *write);
    write->order = *order;
    write->master = master;
    write->device = unit ? unit->device : NULL;
    if (order->point && unit->is_virtual)
        write_virtual(write, points, order->point, order->arguments[0].value, now);
    else
        replan(write, points);
    if (write->state != POINT_WRITE_OVER && order->command && unit->is_virtual &&
        !is_whole(&write->job))
        run_virtual(write, points, now);
    if (write->state == POINT_WRITE_OVER)
        return true;

    write->is_stop = is_stop(order, unit ? unit->profile : NULL, &write->job);
    struct chain chain = {order->unit, write->job.writes, write->job.write_count,
                          .is_stop_command = write->is_stop, .awaits_values = is_preparing(write)};
    write->write_slot = master_submit_chain(master, chain, 0, now);
    return point_write_step(write, points, now);
}
