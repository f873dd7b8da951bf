/* The commands that print and zero a line's counters. */
#include "tools/mbsim/control/command.h"
#include "tools/mbsim/line/line.h"

#include <inttypes.h>

static void print_count(FILE *result, const char *name, int64_t value)
{
    fprintf(result, "\"%s\":%" PRId64 ",", name, value);
}

static void print_traffic(FILE *result, const struct traffic *traffic)
{
    print_count(result, "requests", traffic->requests);
    print_count(result, "replies", traffic->replies);
    print_count(result, "ignored", traffic->ignored);
    print_count(result, "exceptions", traffic->exceptions);
    print_count(result, "writes", traffic->writes);
    print_count(result, "wire_us", traffic->wire_us);
    fprintf(result, "\"held_us\":%" PRId64, traffic->held_us);
}

static void print_devices(FILE *result, const struct line *line, struct traffic *total)
{
    const char *separator = "";
    fputs("\"devices\":{", result);
    for (int address = 0; address < ADDRESS_COUNT; address++) {
        const struct traffic *traffic = &line->counters.traffic[address];
        if (!line->devices[address] && !traffic->requests)
            continue;
        fprintf(result, "%s\"%d\":{", separator, address);
        print_traffic(result, traffic);
        fputc('}', result);
        separator = ",";
        total->requests += traffic->requests;
        total->replies += traffic->replies;
        total->ignored += traffic->ignored;
        total->exceptions += traffic->exceptions;
        total->writes += traffic->writes;
        total->wire_us += traffic->wire_us;
        total->held_us += traffic->held_us;
    }
    fputs("},", result);
}

bool command_stats(struct words *words, FILE *result)
{
    const struct line *line = command_whole_line(words);
    if (!line || !words_finish(words))
        return false;
    if (!result)
        return true;
    const struct counters *counters = &line->counters;
    struct traffic total = {0};
    fputc('{', result);
    print_count(result, "elapsed_us", loop_now_us() - counters->since_us);
    print_count(result, "t35_us", line->t35_us);
    print_count(result, "gaps", counters->gaps);
    print_count(result, "gap_min_us", counters->gap_min_us);
    print_count(result, "gap_mean_us", counters->gaps ? counters->gap_sum_us / counters->gaps : 0);
    print_count(result, "short_gaps", counters->short_gaps);
    print_count(result, "collisions", counters->collisions);
    print_count(result, "junk", counters->junk);
    print_count(result, "dropped", counters->dropped);
    print_count(result, "opens", counters->opens);
    print_devices(result, line, &total);
    print_traffic(result, &total);
    fputc('}', result);
    return true;
}

bool command_reset(struct words *words, FILE *result)
{
    (void)result;
    struct line *line = command_whole_line(words);
    if (!line || !words_finish(words))
        return false;
    line->counters = (struct counters){.since_us = loop_now_us()};
    return true;
}
