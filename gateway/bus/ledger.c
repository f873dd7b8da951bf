#include "gateway/bus/ledger.h"

#include <string.h>

void ledger_init(struct ledger *ledger)
{
    ledger->count = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        ledger->blind_until[address] = LONG_AGO;
}

void ledger_add(struct ledger *ledger, struct ledger_entry entry)
{
    if (ledger->count == LEDGER_SIZE) {
        struct ledger_entry *dropped = &ledger->entries[ledger->entries[0].expires_at == NEVER];
        time_us *blind_until = &ledger->blind_until[dropped->claim.address];
        if (!dropped->claim.numbered)
            *blind_until = time_max(*blind_until, dropped->expires_at);
        ledger->count--;
        memmove(dropped, dropped + 1,
                (size_t)(ledger->entries + ledger->count - dropped) * sizeof *dropped);
    }
    ledger->entries[ledger->count++] = entry;
}

void ledger_close(struct ledger *ledger, time_us expires_at)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].expires_at == NEVER)
            ledger->entries[i].expires_at = expires_at;
}

void ledger_expire(struct ledger *ledger, time_us now)
{
    size_t kept = 0;
    for (size_t i = 0; i < ledger->count; i++)
        if (now < ledger->entries[i].expires_at)
            ledger->entries[kept++] = ledger->entries[i];
    ledger->count = kept;
}

void ledger_prolong(struct ledger *ledger, uint8_t address, time_us duration_us, time_us now)
{
    if (now < ledger->blind_until[address])
        return;
    for (size_t i = 0; i < ledger->count; i++) {
        struct ledger_entry *entry = &ledger->entries[i];
        if (entry->claim.address == address && !entry->claim.numbered)
            entry->expires_at = time_max(entry->expires_at, now + duration_us);
    }
}

static bool tags_agree(int32_t a, int32_t b)
{
    return a == NO_TAG || b == NO_TAG || a == b;
}

bool claims_overlap(const struct claim *a, const struct claim *b)
{
    return a->address == b->address && tags_agree(a->tag, b->tag) &&
           expectations_overlap(&a->expectation, &b->expectation);
}

static bool fits(const struct claim *claim, const struct frame *frame, bool any_function)
{
    if (claim->address != frame->address || !tags_agree(claim->tag, frame->tag))
        return false;
    if (!pdu_is_exception(&frame->pdu))
        return expectation_fits(&claim->expectation, &frame->pdu);
    return any_function || (claim->expectation.start[0] | EXCEPTION_FLAG) == frame->pdu.bytes[0];
}

/* Returns the index of the oldest entry that the frame fits. */
static size_t find(const struct ledger *ledger, const struct frame *frame, bool any_function,
                   struct settlement *settlement)
{
    size_t oldest = 0;
    for (size_t i = 0; i < ledger->count; i++) {
        const struct ledger_entry *entry = &ledger->entries[i];
        if (!fits(&entry->claim, frame, any_function))
            continue;
        if (!settlement->found) {
            *settlement = (struct settlement){
                .found = true, .certain = true, .ticket = entry->ticket, .sent_at = entry->sent_at};
            oldest = i;
        }
        settlement->certain &= entry->ticket == settlement->ticket;
        settlement->fits_open |= entry->expires_at == NEVER;
    }
    return oldest;
}

struct settlement ledger_settle(struct ledger *ledger, const struct frame *frame, time_us now)
{
    struct settlement settlement = {0};
    size_t owner = find(ledger, frame, false, &settlement);
    /* Some devices put another function's code in an exception. */
    if (!settlement.found && pdu_is_exception(&frame->pdu))
        owner = find(ledger, frame, true, &settlement);
    if (!settlement.found)
        return settlement;
    if (now < ledger->blind_until[frame->address]) {
        settlement.certain = false; /* it may belong to a dropped entry, and then settles nothing */
        return settlement;
    }

    bool in_order = !ledger->entries[owner].claim.numbered;
    size_t kept = 0;
    for (size_t i = 0; i < ledger->count; i++) {
        const struct ledger_entry *entry = &ledger->entries[i];
        if (i == owner || (i < owner && in_order && entry->claim.address == frame->address))
            settlement.struck_open |= entry->expires_at == NEVER;
        else
            ledger->entries[kept++] = *entry;
    }
    ledger->count = kept;
    return settlement;
}

struct doubt ledger_doubt(const struct ledger *ledger, const struct claim *claim, uint64_t ticket,
                          time_us now)
{
    struct doubt doubt = {.until = LONG_AGO, .blind = now < ledger->blind_until[claim->address]};
    if (doubt.blind)
        doubt.until = ledger->blind_until[claim->address];
    for (size_t i = 0; i < ledger->count; i++) {
        const struct ledger_entry *entry = &ledger->entries[i];
        if (entry->ticket != ticket && claims_overlap(&entry->claim, claim)) {
            doubt.until = time_max(doubt.until, entry->expires_at);
            doubt.entries = i + 1;
        }
    }
    return doubt;
}

bool ledger_overlaps(const struct ledger *ledger, const struct claim *claim, size_t entries)
{
    for (size_t i = 0; i < entries; i++)
        if (claims_overlap(&ledger->entries[i].claim, claim))
            return true;
    return false;
}

bool ledger_awaits(const struct ledger *ledger, uint8_t address)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].claim.address == address)
            return true;
    return false;
}

bool ledger_has_tag(const struct ledger *ledger, int32_t tag)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].claim.tag == tag)
            return true;
    return false;
}

int ledger_reply_length(const struct ledger *ledger, uint8_t address, const uint8_t *pdu,
                        size_t have)
{
    int length = LENGTH_INVALID;
    for (size_t i = 0; i < ledger->count; i++) {
        const struct claim *claim = &ledger->entries[i].claim;
        const struct expectation *expected = &claim->expectation;
        if (claim->address != address || expected->start[0] != pdu[0])
            continue;
        if (expected->length > 0 &&
            memcmp(expected->start, pdu, count_min(expected->start_length, (unsigned)have)) == 0)
            return expected->length;
        length = LENGTH_UNKNOWN;
    }
    return length;
}
