/* Numbering chooses the transaction IDs of the frames that a Modbus TCP or UDP bus sends. */
#pragma once

#include "gateway/match/ledger.h"

struct numbering {
    uint64_t sent;        /* So many IDs have been used up, */
    uint64_t first;       /* and so many of those on earlier connections. */
    bool zero_is_owed;    /* A frame with ID 0 has gone unanswered on this connection, */
    uint8_t zero_address; /* and went to this device. */
};

void numbering_restart(struct numbering *numbering);

/* Returns the next ID of a device's `range`. If at all possible, it is an ID that no late reply
 * might still carry.
 *
 * Some devices ignore the IDs above 255, or all IDs but 0. `tries_zero` tests for that: the ID is
 * then 0, which is otherwise never used, unless 0 has already gone unanswered on this
 * connection. */
int32_t numbering_take(struct numbering *numbering, const struct ledger *ledger, uint8_t address,
                       struct id_range range, bool tries_zero);

void numbering_note_reply(struct numbering *numbering, uint8_t address, int32_t tag);

/* True if the ID has been used on this connection, by a device that has no range of its own. */
bool numbering_has_sent(const struct numbering *numbering, int32_t tag);
