#include "gateway/match/ledger.h"

#include <string.h>

void ledger_init(struct ledger *ledger)
{
    ledger->count = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        ledger->blind_until[address] = LONG_AGO;
}

/* True if its reply is told from others by their order, and not by its tag alone. */
static bool goes_by_order(const struct expected_reply *expected)
{
    return !expected->has_unique_tag || expected->may_be_relabelled;
}

static bool is_unordered(const struct ledger_entry *entry, time_us now)
{
    return entry->may_be_announced && now < entry->unordered_until;
}

void ledger_add(struct ledger *ledger, struct ledger_entry entry)
{
    if (ledger->count == LEDGER_SIZE) {
        struct ledger_entry *dropped = ledger->entries;
        while (dropped->expires_at == NEVER)
            dropped++;
        time_us *blind_until = &ledger->blind_until[dropped->expected.address];
        if (goes_by_order(&dropped->expected))
            *blind_until = time_max(*blind_until, dropped->expires_at);
        ledger->count--;
        memmove(dropped, dropped + 1,
                (size_t)(ledger->entries + ledger->count - dropped) * sizeof *dropped);
    }
    entry.serial = ++ledger->serial;
    entry.due_until = LONG_AGO;
    ledger->entries[ledger->count++] = entry;
    ledger->recent[entry.serial % LEDGER_RECENT] =
        (struct recent_frame){entry.expected.tag, entry.sent_at};
}

void ledger_note_sent(struct ledger *ledger, uint64_t serial, time_us sent_at)
{
    ledger->recent[serial % LEDGER_RECENT].sent_at = sent_at;
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].serial == serial)
            ledger->entries[i].sent_at = sent_at;
}

void ledger_close(struct ledger *ledger, uint64_t serial, time_us expires_at, time_us due_until)
{
    for (size_t i = 0; i < ledger->count; i++) {
        struct ledger_entry *entry = &ledger->entries[i];
        if (entry->serial == serial && entry->expires_at == NEVER) {
            entry->expires_at = time_max(expires_at, due_until);
            entry->due_until = due_until;
        }
    }
}

time_us ledger_due_until(const struct ledger *ledger)
{
    time_us until = LONG_AGO;
    for (size_t i = 0; i < ledger->count; i++)
        until = time_max(until, ledger->entries[i].due_until);
    return until;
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
        if (entry->expected.address == address && goes_by_order(&entry->expected))
            entry->expires_at = time_max(entry->expires_at, now + duration_us);
    }
}

static bool tags_agree(int32_t a, int32_t b)
{
    return a == NO_TAG || b == NO_TAG || a == b;
}

bool expected_replies_overlap(const struct expected_reply *earlier,
                              const struct expected_reply *later)
{
    return earlier->address == later->address &&
           (earlier->may_be_relabelled || tags_agree(earlier->tag, later->tag)) &&
           expectations_overlap(&earlier->expectation, &later->expectation);
}

/* The first serial after this one that `recent` still holds. */
static uint64_t recent_after(const struct ledger *ledger, uint64_t serial)
{
    return serial + LEDGER_RECENT < ledger->serial ? ledger->serial - LEDGER_RECENT + 1
                                                   : serial + 1;
}

static bool sent_after(const struct ledger *ledger, uint64_t serial, int32_t tag)
{
    for (serial = recent_after(ledger, serial); serial <= ledger->serial; serial++)
        if (ledger->recent[serial % LEDGER_RECENT].tag == tag)
            return true;
    return false;
}

static bool fits(const struct ledger *ledger, const struct ledger_entry *entry,
                 const struct frame *frame, bool any_function)
{
    const struct expected_reply *expected = &entry->expected;
    if (expected->address != frame->address ||
        !(tags_agree(expected->tag, frame->tag) ||
          (expected->may_be_relabelled && sent_after(ledger, entry->serial, frame->tag))))
        return false;
    if (!pdu_is_exception(&frame->pdu))
        return expectation_fits(&expected->expectation, &frame->pdu);
    if (entry->was_announced && pdu_exception(&frame->pdu) == EXCEPTION_ACKNOWLEDGE)
        return false;
    return any_function || (expected->expectation.start[0] | EXCEPTION_FLAG) == frame->pdu.bytes[0];
}

bool ledger_fits(const struct ledger *ledger, const struct ledger_entry *entry,
                 const struct frame *frame)
{
    return fits(ledger, entry, frame, false);
}

static struct settlement find(const struct ledger *ledger, const struct frame *reply,
                              bool any_function)
{
    struct settlement found = {.is_certain = true, .was_relabelled = true, .overtaken_at = NEVER};
    for (size_t i = 0; i < ledger->count; i++) {
        const struct ledger_entry *entry = &ledger->entries[i];
        if (!fits(ledger, entry, reply, any_function)) {
            found.skips_entries |= found.count == 0 && entry->expected.address == reply->address;
            continue;
        }
        if (found.count++ == 0)
            found.oldest = *entry;
        found.newest = *entry;
        found.is_certain &= entry->request_id == found.oldest.request_id;
        found.was_relabelled &= !tags_agree(entry->expected.tag, reply->tag);
        if (entry->expected.tag == reply->tag && entry->serial < ledger->serial &&
            !sent_after(ledger, entry->serial, reply->tag))
            found.overtaken_at =
                ledger->recent[recent_after(ledger, entry->serial) % LEDGER_RECENT].sent_at;
    }
    return found.count > 0 ? found : (struct settlement){0};
}

/* Some devices put another function's code in an exception. So an exception that fits no entry of
 * its own function is tried against the entries of all functions. */
struct settlement ledger_find(const struct ledger *ledger, const struct frame *reply)
{
    struct settlement found = find(ledger, reply, false);
    return found.count == 0 && pdu_is_exception(&reply->pdu) ? find(ledger, reply, true) : found;
}

/* The device has reached the frame with this serial, so it has passed over its earlier frames, and
 * their entries are struck off. An entry with a unique tag stays, since a late reply can still be
 * recognised by that tag. Returns true if a current frame was struck off. */
static bool pass_over(struct ledger *ledger, uint8_t address, uint64_t serial, time_us now)
{
    bool passed_current = false;
    size_t kept = 0;
    for (size_t i = 0; i < ledger->count; i++) {
        struct ledger_entry *entry = &ledger->entries[i];
        bool passed = entry->expected.address == address && entry->serial < serial &&
                      !is_unordered(entry, now);
        entry->expected.may_be_relabelled &= !passed;
        if (passed && !entry->expected.has_unique_tag)
            passed_current |= entry->expires_at == NEVER;
        else
            ledger->entries[kept++] = *entry;
    }
    ledger->count = kept;
    return passed_current;
}

void ledger_strike(struct ledger *ledger, uint8_t address, uint64_t serial, time_us now)
{
    pass_over(ledger, address, serial + 1, now);
}

static void remove_entry(struct ledger *ledger, uint64_t serial)
{
    size_t kept = 0;
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].serial != serial)
            ledger->entries[kept++] = ledger->entries[i];
    ledger->count = kept;
}

/* Any entry that exception 5 fits may be the one whose reply it announces. */
static void announce(struct ledger *ledger, const struct frame *reply, time_us until)
{
    bool any_function = find(ledger, reply, false).count == 0;
    bool is_oldest = true;
    for (size_t i = 0; i < ledger->count; i++) {
        struct ledger_entry *entry = &ledger->entries[i];
        if (fits(ledger, entry, reply, any_function)) {
            entry->may_be_announced = true;
            entry->was_announced = is_oldest;
            entry->unordered_until = until;
            is_oldest = false;
        }
    }
}

struct settlement ledger_settle(struct ledger *ledger, const struct frame *reply,
                                time_us unordered_us, time_us now)
{
    struct settlement found = ledger_find(ledger, reply);
    const struct ledger_entry *oldest = &found.oldest;
    enum exception exception = pdu_exception(&reply->pdu);
    if (now < ledger->blind_until[reply->address]) {
        found.is_certain = false; /* It may belong to a dropped entry, and then settles nothing. */
        return found;
    }
    if (found.count == 0 || (exception == EXCEPTION_BUSY && found.count > 1))
        return found;
    if (exception == EXCEPTION_ACKNOWLEDGE)
        announce(ledger, reply, now + unordered_us);
    if (is_unordered(oldest, now) && !found.is_certain)
        return found; /* It may have overtaken the reply that was announced. */

    found.ends_turn = oldest->expires_at == NEVER;
    if (goes_by_order(&oldest->expected) && exception != EXCEPTION_BUSY)
        found.ends_turn |= pass_over(ledger, reply->address, oldest->serial, now);
    if (exception != EXCEPTION_ACKNOWLEDGE)
        remove_entry(ledger, oldest->serial);
    return found;
}

void ledger_disown(struct ledger *ledger, uint64_t serial)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].serial == serial)
            ledger->entries[i].request_id = REQUEST_ID_NOBODY;
}

void ledger_forget_tags(struct ledger *ledger, uint8_t address)
{
    for (size_t i = 0; i < ledger->count; i++) {
        struct expected_reply *expected = &ledger->entries[i].expected;
        if (expected->address == address)
            *expected = (struct expected_reply){
                .address = address, .tag = NO_TAG, .expectation = expected->expectation};
    }
}

void ledger_trust_tags(struct ledger *ledger, uint8_t address)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].expected.address == address)
            ledger->entries[i].expected.may_be_relabelled = false;
}

struct doubt ledger_doubt(const struct ledger *ledger, const struct expected_reply *expected,
                          uint64_t request_id, time_us now)
{
    struct doubt doubt = {.until = LONG_AGO, .fixed_until = LONG_AGO, .sent_at = LONG_AGO};
    if (now < ledger->blind_until[expected->address])
        doubt.until = doubt.fixed_until = ledger->blind_until[expected->address];
    for (size_t i = 0; i < ledger->count; i++) {
        const struct ledger_entry *entry = &ledger->entries[i];
        if (entry->request_id == request_id ||
            !expected_replies_overlap(&entry->expected, expected))
            continue;
        doubt.until = time_max(doubt.until, entry->expires_at);
        doubt.sent_at = entry->sent_at;
        doubt.serial = entry->serial;
        if (is_unordered(entry, now))
            doubt.fixed_until =
                time_max(doubt.fixed_until, time_min(entry->unordered_until, entry->expires_at));
    }
    return doubt;
}

uint64_t ledger_first_overlap(const struct ledger *ledger, const struct expected_reply *expected)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (expected_replies_overlap(&ledger->entries[i].expected, expected))
            return ledger->entries[i].serial;
    return UINT64_MAX;
}

bool ledger_awaits_request(const struct ledger *ledger, uint64_t request_id)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].request_id == request_id)
            return true;
    return false;
}

unsigned ledger_count(const struct ledger *ledger, uint8_t address)
{
    unsigned count = 0;
    for (size_t i = 0; i < ledger->count; i++)
        count += ledger->entries[i].expected.address == address;
    return count;
}

bool ledger_awaits(const struct ledger *ledger, uint8_t address)
{
    return ledger_count(ledger, address) > 0;
}

bool ledger_awaits_announced(const struct ledger *ledger, uint8_t address)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].expected.address == address && ledger->entries[i].may_be_announced)
            return true;
    return false;
}

bool ledger_awaits_function(const struct ledger *ledger, uint8_t address, uint8_t function)
{
    for (size_t i = 0; i < ledger->count; i++) {
        const struct expected_reply *expected = &ledger->entries[i].expected;
        if (expected->address == address && expected->expectation.start[0] == function)
            return true;
    }
    return false;
}

bool ledger_has_tag(const struct ledger *ledger, int32_t tag)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (ledger->entries[i].expected.tag == tag)
            return true;
    return false;
}

int ledger_reply_length(const struct ledger *ledger, uint8_t address, const uint8_t *pdu,
                        size_t have)
{
    int length = LENGTH_INVALID;
    for (size_t i = 0; i < ledger->count; i++) {
        const struct expected_reply *expected = &ledger->entries[i].expected;
        const struct expectation *shape = &expected->expectation;
        if (expected->address != address || shape->start[0] != pdu[0])
            continue;
        if (shape->length > 0 &&
            memcmp(shape->start, pdu, count_min(shape->start_length, (unsigned)have)) == 0)
            return shape->length;
        length = LENGTH_UNKNOWN;
    }
    return length;
}

int ledger_echo_length(const struct ledger *ledger, uint8_t address, uint8_t function)
{
    for (size_t i = ledger->count; i > 0; i--) {
        const struct expected_reply *expected = &ledger->entries[i - 1].expected;
        if (expected->address == address && expected->expectation.start[0] == function &&
            expected->expectation.echo_length > 0)
            return expected->expectation.echo_length;
    }
    return 0;
}
