/* This is the one driver of read-modify-write. gateway.h gives the rules of write slots. */
#pragma once

#include "gateway/queue/request.h"

/* Makes the request for the chain's write with this index, which has yet to be submitted. If the
 * one before it has failed already, so has this. */
struct request *chain_take_write(struct master *master, struct chain chain, size_t index,
                                 const struct request *previous, int32_t tag, time_us now);

/* Starts the reads for the open bits of the slots that have their turn. */
void write_slots_step(struct bus *bus, time_us now);

/* One of those reads has finished, and its slot is still waiting. */
void write_slot_take_read(const struct request *read, time_us now);

/* The slot has left its queue, and no longer waits for such a read. */
void write_slot_drop_read(const struct request *slot);
