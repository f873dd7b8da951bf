#include "gateway/diagnosis/savings.h"

#define WATCHED_MIN_US (10 * SECONDS)
#define WATCHED_MAX_US (240 * SECONDS)
#define FORGOTTEN_US (600 * SECONDS)
#define REPEAT_US (1 * SECONDS)
#define THINKING_US (100 * MILLISECONDS) /* what a master may take between the reads of a sweep */
enum {
    EVENTS_MIN = 3,
    SWEEP_READS_MIN = 8,
    GAP_BYTES_MAX = 16,
};

static bool is_near(struct span a, struct span b)
{
    return a.count > 0 && a.table == b.table &&
           span_bytes(span_union(a, b)) <= span_bytes(a) + span_bytes(b) + GAP_BYTES_MAX;
}

/* Evidence for another stretch wears the present one down before it takes its place. */
static void note(struct saving *saving, struct span span, time_us saved_us, time_us now)
{
    if (saving->count > 0 && span.count > 0 && !is_near(saving->span, span) && --saving->count > 0)
        return;
    if (saving->count == 0 || now >= saving->last_at + FORGOTTEN_US)
        *saving = (struct saving){.since = now, .span = span};
    if (now - saving->since > WATCHED_MAX_US) {
        saving->since += (now - saving->since) / 2;
        saving->saved_us /= 2;
        saving->count = count_max(saving->count / 2, count_min(saving->count, EVENTS_MIN));
    }
    saving->count++;
    saving->last_at = now;
    saving->saved_us += saved_us;
    saving->span = span_union(saving->span, span);
}

double saving_share(const struct saving *saving, time_us now)
{
    if (saving->count < EVENTS_MIN || saving->last_at < saving->since + WATCHED_MIN_US ||
        now >= saving->last_at + FORGOTTEN_US)
        return 0;
    return (double)time_min(saving->saved_us, now - saving->since) / (double)(now - saving->since);
}

void savings_note_loss(struct savings *savings, time_us lost_us, time_us now)
{
    note(&savings->lost, (struct span){0}, lost_us, now);
}

static void follow_run(struct savings *savings, struct noted_read read, bool goes_on, time_us now)
{
    savings->run = goes_on ? span_union(savings->run, read.span) : read.span;
    savings->run_length = goes_on ? savings->run_length + 1 : 1;
    if (savings->run_length == SWEEP_READS_MIN) {
        note(&savings->swept, savings->run, (SWEEP_READS_MIN - 1) * read.cost_us, now);
    } else if (savings->run_length > SWEEP_READS_MIN && is_near(savings->swept.span, read.span)) {
        savings->swept.span = span_union(savings->swept.span, read.span);
        savings->swept.saved_us += read.cost_us;
    }
}

void savings_note_read(struct savings *savings, struct noted_read read, time_us now)
{
    struct span last = savings->last_read;
    bool near = is_near(last, read.span) && span_union(last, read.span).count <= read.limit;
    bool waits = read.behind_last;
    bool by_another = read.master != savings->last_master;
    time_us pause_us = now - savings->last_read_at;

    if (near && waits && by_another && !span_equal(last, read.span))
        note(&savings->merged, span_union(last, read.span), read.cost_us, now);
    else if (near && !waits && by_another && span_contains(last, read.span) && pause_us < REPEAT_US)
        note(&savings->repeated, last, read.cost_us, now);
    follow_run(savings, read,
               near && !waits && !span_overlaps(savings->run, read.span) &&
                   pause_us < 3 * read.cost_us + THINKING_US,
               now);

    savings->last_read = read.span;
    savings->last_master = read.master;
    savings->last_read_at = now;
}
