#include "tests/simulation/sites/site.h"

#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    TRACED_BYTES_MAX = 12
};

struct site *site_create(const struct plan *plan, unsigned draw, struct carrier carrier,
                         struct score *score)
{
    struct site *site = calloc(1, sizeof *site);
    struct agenda *agenda = malloc(sizeof *agenda);
    if (!site || !agenda)
        errx(2, "out of memory");
    *score = (struct score){0};
    site->plan = plan;
    site->score = score;
    site->carrier = carrier;
    site->random.state = scramble(scramble(plan->seed) + draw);
    site->agenda = agenda;
    agenda_start(agenda);
    link_start(site);
    for (size_t i = 0; i < plan->slave_count; i++)
        slave_start(site, i);
    for (size_t i = 0; i < plan->client_count; i++)
        client_start(site, i);
    return site;
}

void site_free(struct site *site)
{
    free(site->agenda);
    free(site);
}

void site_note_upset(struct site *site, time_us from, time_us to)
{
    struct score *score = site->score;
    if (score->upset_count < UPSETS_MAX)
        score->upsets[score->upset_count++] = (struct period){from, to};
}

void site_trace(const struct site *site, const char *format, ...)
{
    if (!site->traces)
        return;
    va_list arguments;
    va_start(arguments, format);
    printf("%8.3f ", (double)site_now(site) / SECONDS);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

void site_trace_message(const struct site *site, const char *who, const char *what,
                        const struct message *message)
{
    if (!site->traces)
        return;
    char bytes[3 * TRACED_BYTES_MAX + 1] = "";
    for (size_t i = 0; i < message->length && i < TRACED_BYTES_MAX; i++)
        snprintf(bytes + 3 * i, 4, " %02x", message->pdu[i]);
    char id[16] = "";
    if (site->plan->link == LINK_TCP)
        snprintf(id, sizeof id, " (id %u)", message->tag);
    site_trace(site, "%-2s %-8s #%u%s%s", who, what, message->unit, bytes, id);
}
