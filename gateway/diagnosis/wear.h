/* Which registers of a device are written most, in a fixed number of entries. A newcomer takes over
 * the lightest entry with its weight, so whatever has more than its share of the writes stays in
 * (the Space-Saving algorithm). What is reported counts only writes that the entry has seen. */
#pragma once

#include "gateway/inspect.h"

enum {
    WEAR_ENTRIES = 32
};

/* All zeros is an empty one. */
struct wear {
    struct wear_entry {
        struct span span; /* as it was written; count 0 if the entry is free */
        uint32_t weight;
        uint32_t recent; /* the writes after `since` */
        time_us since;
        uint64_t writes;
    } entries[WEAR_ENTRIES];
    unsigned notes; /* since the weights were last halved */
};

void wear_note(struct wear *wear, const struct pdu *write, time_us now);
