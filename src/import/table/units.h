/* A unit's cell, which may hold a scale as well: "0.1V", "V/10". */
#pragma once

#include "src/import/table/numbers.h"
#include "src/ini/arena.h"

struct unit_cell {
    const char *unit;
    struct factor factor;
    bool is_open; /* In "V x 10", the 10 may be what the register holds, or what it is worth. */
};

/* Returns false if the cell has a number in it that is not understood. */
bool unit_read(struct arena *arena, const char *cell, char decimal_mark, struct unit_cell *unit);

/* True for a unit such as V or °C, which no device counts in steps of 10. */
bool unit_is_coarse(const char *unit);
