/* A plan in words. */
#include "tests/simulation/sites/plan.h"

#include <stdio.h>

static double in_seconds(time_us time)
{
    return (double)time / SECONDS;
}

static void print_flag(const char *words, bool is_set)
{
    if (is_set)
        printf(", %s", words);
}

static void print_percent(const char *words, unsigned percent)
{
    if (percent)
        printf(", %s %u%%", words, percent);
}

static void print_time(const char *words, time_us time)
{
    if (time)
        printf(", %s %.3gs", words, in_seconds(time));
}

static void print_period(const char *words, struct period period)
{
    if (period.to)
        printf(", %s %.3g-%.3gs", words, in_seconds(period.from), in_seconds(period.to));
}

static void print_habits(const struct habits *habits)
{
    print_period("takes", habits->takes);
    print_flag("queues", habits->meanwhile == MEANWHILE_QUEUES);
    print_flag("says busy", habits->meanwhile == MEANWHILE_BUSY);
    print_flag("ignores unknown", habits->unknown == UNKNOWN_IGNORED);
    print_flag("no probe works", habits->unknown == UNKNOWN_AND_PARTS_IGNORED);
    print_percent("stalls", habits->stalls);
    print_percent("loses", habits->loses);
    print_percent("damages", habits->damages);
    print_percent("loses acknowledgements", habits->loses_acknowledgements);
    print_percent("late busy", habits->says_busy_late);
    print_time("rests", habits->rest_us);
    print_flag("restarts", habits->restarts);
    print_time("after neighbours", habits->neighbour_rest_us);
    print_time("sleeps after", habits->sleeps_after_us);
    print_time("loses one at", habits->loses_one_at);
    print_time("repeats one at", habits->repeats_one_at);
    print_period("away", habits->away);
    print_period("slow", habits->slow);
    if (habits->slow_block)
        printf(", slow block %u", habits->slow_block);
    print_flag("slow writes", habits->slow_writes);
    print_flag("zeros", habits->zeros);
    print_flag("even counts", habits->even_counts);
    print_flag("one word", habits->one_word);
    print_flag("watchdog", habits->has_watchdog);
}

/* "1:r2,r2,w6" is two reads of two registers from unit 1, and a write with function 6. */
static void print_round(const struct client_plan *client)
{
    printf("; every %.3gs", in_seconds(client->period_us));
    for (size_t i = 0; i < client->length; i++) {
        const struct ask *ask = &client->round[i];
        if (i == 0 || ask->unit != ask[-1].unit)
            printf(" %u:", ask->unit);
        else
            putchar(',');
        if (ask->function == 3)
            printf("r%u", ask->count);
        else
            printf("w%u%s", ask->function, client->same_value ? " same" : "");
    }
}

void plan_print(const struct plan *plan)
{
    fputs(link_kind_names[plan->link], stdout);
    print_time("cut at", plan->cut_at);
    print_time("then deaf", plan->deaf_after_connect_us);
    print_time("then busy", plan->busy_after_connect_us);
    print_flag("max_silence", plan->has_max_silence);
    for (size_t i = 0; i < plan->slave_count; i++) {
        printf("; #%zu", i + 1);
        print_habits(&plan->slaves[i]);
    }
    for (size_t i = 0; i < plan->client_count; i++)
        print_round(&plan->clients[i]);
}
