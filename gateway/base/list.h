/* An intrusive, circular, doubly linked list. The head and each member hold a `struct link`; a
 * link that is in no list points to itself, so removing it twice is harmless. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct link {
    struct link *next, *previous;
};

#define CONTAINER_OF(pointer, type, member) ((type *)(((char *)(pointer)) - offsetof(type, member)))

/* Visits each link. The body may remove the current one, and no other. */
#define LIST_EACH(at, head)                                                          \
    for (struct link * (at) = (head)->next, *at##_next = (at)->next; (at) != (head); \
         (at) = at##_next, at##_next = (at)->next)

static inline void list_init(struct link *link)
{
    link->next = link->previous = link;
}

static inline bool list_empty(const struct link *head)
{
    return head->next == head;
}

static inline void list_remove(struct link *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

/* Puts `link` last, taking it from wherever it was. */
static inline void list_append(struct link *head, struct link *link)
{
    list_remove(link);
    link->previous = head->previous;
    link->next = head;
    head->previous->next = link;
    head->previous = link;
}

/* Removes and returns the first link, or NULL. */
static inline struct link *list_take(struct link *head)
{
    struct link *first = head->next;
    if (first == head)
        return NULL;
    head->next = first->next;
    first->next->previous = head;
    list_init(first);
    return first;
}
