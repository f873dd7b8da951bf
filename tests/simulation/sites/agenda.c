/* Only a handful of events are pending at a time, so a sorted array is quicker than a heap. */
#include "tests/simulation/sites/agenda.h"

#include <err.h>

void agenda_start(struct agenda *agenda)
{
    agenda->now = 0;
    agenda->count = 0;
    for (size_t i = 0; i < EVENTS_MAX; i++)
        agenda->order[i] = &agenda->events[i];
    agenda->running = &agenda->events[EVENTS_MAX];
}

void agenda_add(struct agenda *agenda, time_us at, event_action *action, void *subject,
                const struct parcel *parcel)
{
    if (agenda->count == EVENTS_MAX)
        errx(2, "too many events are pending");
    size_t place = agenda->count++;
    struct event *event = agenda->order[place];
    event->at = time_max(at, agenda->now);
    event->action = action;
    event->subject = subject;
    if (parcel)
        event->parcel = *parcel;
    for (; place > 0 && agenda->order[place - 1]->at <= event->at; place--)
        agenda->order[place] = agenda->order[place - 1];
    agenda->order[place] = event;
}

void agenda_cancel(struct agenda *agenda, event_action *action, const void *subject)
{
    for (size_t place = agenda->count; place-- > 0;) {
        struct event *event = agenda->order[place];
        if (event->action != action || event->subject != subject)
            continue;
        for (agenda->count--; place < agenda->count; place++)
            agenda->order[place] = agenda->order[place + 1];
        agenda->order[place] = event;
        return;
    }
}

void agenda_run(struct agenda *agenda, time_us until)
{
    while (agenda->count > 0 && agenda->order[agenda->count - 1]->at < until) {
        struct event *event = agenda->order[--agenda->count];
        agenda->order[agenda->count] = agenda->running;
        agenda->running = event;
        agenda->now = event->at;
        event->action(event->subject, &event->parcel);
    }
    agenda->now = until;
}
