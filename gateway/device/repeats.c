#include "gateway/device/repeats.h"

#define MARGIN_US (40 * MILLISECONDS) /* Adapters hold bytes back. */
#define KEPT_US (200 * MILLISECONDS)
enum {
    TERM_FIRST = 3,
    TERM_MAX = 1024,
    REPLIES_LATELY = 8,
    REPLIES_SOON = 256,
};

void repeats_init(struct repeats *repeats)
{
    *repeats = (struct repeats){.last_at = LONG_AGO};
}

void repeats_note_reply(struct repeats *repeats, const struct ledger_entry *entry,
                        const struct frame *reply, const struct receiver *receiver)
{
    repeats->last = *entry;
    repeats->last_exception = pdu_exception(&reply->pdu);
    repeats->last_tag = reply->tag;
    repeats->last_hash = pdu_hash(reply->pdu.bytes, reply->pdu.length);
    repeats->last_at = receiver->last_byte_at;
    repeats->held_us = time_max(receiver_held_us(receiver),
                                wire_time_us(&receiver->wire, receiver->largest_delivery));
    if (++repeats->replies_since > count_max(repeats->term, REPLIES_SOON))
        repeats->window_us = repeats->term = repeats->replies_since = 0;
}

bool repeats_fit(const struct repeats *repeats, const struct ledger *ledger,
                 const struct frame *frame)
{
    enum exception exception = pdu_exception(&frame->pdu);
    /* What follows exception 5 is the reply that it announced. */
    if (repeats->last_exception == EXCEPTION_ACKNOWLEDGE && exception != EXCEPTION_ACKNOWLEDGE)
        return false;
    /* No converter goes back to an older ID: this is the entry's own reply, which was overtaken. */
    if (repeats->last.expected.has_unique_tag && frame->tag == repeats->last.expected.tag &&
        frame->tag != repeats->last_tag)
        return false;
    /* An exception may have settled an entry of another function. */
    struct frame copy = *frame;
    if (exception != EXCEPTION_NONE && exception == repeats->last_exception)
        copy.pdu.bytes[0] = repeats->last.expected.expectation.start[0] | EXCEPTION_FLAG;
    return ledger_fits(ledger, &repeats->last, &copy);
}

void repeats_note(struct repeats *repeats, time_us delay_us, time_us timeout_us)
{
    /* One slow copy must not slow the device down for ever. */
    time_us kept_us = time_max(repeats->window_us * 7 / 8, time_min(repeats->window_us, KEPT_US));
    repeats->window_us = time_max(kept_us, time_min(2 * delay_us + MARGIN_US, timeout_us));
    repeats->term = repeats->term > 0 ? count_min(4 * repeats->term, TERM_MAX) : TERM_FIRST;
    repeats->replies_since = 0;
}

void repeats_suspect(struct repeats *repeats, time_us usual_us)
{
    if (repeats->term == 0) {
        repeats->window_us = 2 * usual_us + MARGIN_US;
        repeats->term = repeats->replies_since = 1;
    }
}

time_us repeats_until(const struct repeats *repeats)
{
    bool is_allowed_for = repeats->term > 0 && repeats->replies_since <= repeats->term;
    return is_allowed_for ? repeats->last_at + repeats->window_us : LONG_AGO;
}

bool repeats_are_usual(const struct repeats *repeats)
{
    return repeats->term > 0 && repeats->replies_since <= REPLIES_LATELY;
}
