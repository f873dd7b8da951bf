/* Passes a scan's reads to a bus that is in use, one at a time and at low priority. After one that
 * has met silence it rests, so that the scan takes a tenth of a line that others need. */
#pragma once

#include "src/runtime/runtime.h"

struct relay {
    struct master_context owner;
    struct runtime *runtime;
    struct bus *bus;       /* This is NULL unless it is open. */
    struct master *master; /* This is NULL between reads. */
    struct timer rest;
    struct pdu reply;
    time_us asked_at;
    uint64_t others_asked;                 /* The bus had so many requests from masters */
    time_us others_at;                     /* when that count was last seen to grow. */
    void (*answered)(struct relay *relay); /* It finds `reply`. */
};

void relay_open(struct relay *relay, struct runtime *runtime, struct bus *bus,
                void (*answered)(struct relay *relay));

/* This is harmless if it is not open. The bus need not exist any more. */
void relay_close(struct relay *relay);

/* Returns false if the request is no read, or another is under way. */
bool relay_ask(struct relay *relay, uint8_t address, const struct pdu *request);
