/* Some devices answer twice, and so do two devices with one address. The second copy would pass for
 * the reply to the next request. So a device that has been heard to repeat itself is left alone
 * after each reply, until the copy would have come. After one repeat, that goes on for three
 * replies. Each further repeat that comes soon quadruples their number. */
#pragma once

#include "gateway/match/ledger.h"
#include "gateway/modbus/receiver.h"

struct repeats {
    /* These describe the device's last reply, and the entry that it settled. */
    struct ledger_entry last;
    enum exception last_exception;
    int32_t last_tag;
    uint64_t last_hash;
    time_us last_at;
    time_us held_us; /* The adapter may hold back the start of a copy for so long. */

    time_us window_us;      /* A repeat may come this long after a reply, */
    unsigned term;          /* and that is allowed for until so many replies have come */
    unsigned replies_since; /* since the last repeat. */
};

void repeats_init(struct repeats *repeats);
void repeats_note_reply(struct repeats *repeats, const struct ledger_entry *entry,
                        const struct frame *reply, const struct receiver *receiver);

/* True if the frame could be a second copy of the last reply. */
bool repeats_fit(const struct repeats *repeats, const struct ledger *ledger,
                 const struct frame *frame);

/* The device has answered twice, `delay_us` apart. */
void repeats_note(struct repeats *repeats, time_us delay_us, time_us timeout_us);

/* The last reply was identical to the reply before it, and came far sooner than `usual_us`. If it
 * was a copy, the true reply is still to come, so the device is left alone until that would have
 * come. */
void repeats_suspect(struct repeats *repeats, time_us usual_us);

/* Returns until when the device may be repeating its last reply, or LONG_AGO. */
time_us repeats_until(const struct repeats *repeats);

/* True if the device has repeated itself within its last few replies, so that the whole line should
 * wait for its copies. */
bool repeats_are_usual(const struct repeats *repeats);
