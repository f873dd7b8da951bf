/* The ledger lists the frames on one bus that have not been answered, oldest first.
 *
 * An RTU reply names neither its request nor its registers, so one read's late reply looks just
 * like the next read's answer. But a device answers in order. A reply therefore belongs to the
 * oldest entry of its device that it fits, or to a later one. Either way, that entry and all before
 * it will never be answered again, and are struck off:
 *
 *     > read 100, 2 registers     the ledger holds A
 *     > read 200, 1 register      it holds A and B
 *     < 1 register                this fits B alone, so A was lost and both are struck off
 *
 * Three cases depart from that rule.
 *
 * - A converter from TCP to RTU stamps the newest transaction ID on whatever comes off its line. An
 *   entry that may be relabelled so is also fitted by the IDs that were sent after it.
 * - Exception 5 announces a reply, and the device may answer other requests first. The entry stays,
 *   and for a while no other reply strikes it off.
 * - "Busy" comes out of order. A device says it at once to the newest frame, and a far gateway says
 *   it late to the oldest. It strikes off its own entry alone, and none if it fits several. */
#pragma once

#include "gateway/config.h"
#include "gateway/modbus/framing.h"

enum {
    LEDGER_SIZE = 512,
    LEDGER_RECENT = 8,
};

/* A reply to an entry with this request ID is delivered to nobody. */
#define REQUEST_ID_NOBODY UINT64_MAX

struct expected_reply {
    uint8_t address;
    bool has_unique_tag; /* The tag names one frame, so the order of replies does not matter. */
    bool may_be_relabelled;
    int32_t tag;
    struct expectation expectation;
};

struct ledger_entry {
    struct expected_reply expected;
    /* This is signature_of() the request, for device/repertoire.h. The ledger does not use it. */
    uint32_t signature;
    uint64_t request_id; /* All tries of one request have the same ID. */
    time_us sent_at;
    time_us expires_at; /* This is NEVER for a current frame, which the line is waiting for. */

    /* The ledger fills in the rest. */
    uint64_t serial;       /* Serials count the entries, from 1. */
    time_us due_until;     /* The line has moved on, but the reply may well come until then. */
    bool may_be_announced; /* An exception 5 has come that fits this entry. */
    /* It was the oldest entry that this exception 5 fitted, so a further exception 5 does not fit
     * it. */
    bool was_announced;
    time_us unordered_until; /* Until then, other replies may overtake the announced one. */
};

struct ledger {
    size_t count;
    uint64_t serial;
    /* These are the latest frames by serial, whether they have been struck off or not. */
    struct recent_frame {
        int32_t tag;
        time_us sent_at;
    } recent[LEDGER_RECENT];
    /* If an entry was dropped for want of room, no reply from its address is certain until then. */
    time_us blind_until[UNIT_COUNT];
    struct ledger_entry entries[LEDGER_SIZE];
};

/* A settlement says which entries a reply fits. */
struct settlement {
    unsigned count;
    struct ledger_entry oldest, newest;
    bool is_certain;     /* All of them are tries of one request. */
    bool skips_entries;  /* The device has left an earlier frame unanswered. */
    bool ends_turn;      /* The current frame will get no other reply in its turn. */
    bool was_relabelled; /* The reply has a later frame's ID, and cannot be that frame's reply. */
    /* The reply has kept its own ID, although a later frame was sent at this time; or this is
     * NEVER. A converter that relabels replies would have changed the ID. */
    time_us overtaken_at;
};

static inline bool settlement_fits_current(const struct settlement *settlement)
{
    return settlement->count > 0 && settlement->newest.expires_at == NEVER;
}

/* A request is in doubt while the ledger holds other requests' entries whose late replies could
 * pass for its answer. This describes those entries. */
struct doubt {
    time_us until;       /* The last of them expires then. This is LONG_AGO if there are none. */
    time_us fixed_until; /* No other reply can strike them all off before then. */
    time_us sent_at;     /* The last of them was sent then, */
    uint64_t serial;     /* and has this serial. */
};

void ledger_init(struct ledger *ledger);
void ledger_add(struct ledger *ledger, struct ledger_entry entry);

/* Corrects the `sent_at` of one of the latest entries. */
void ledger_note_sent(struct ledger *ledger, uint64_t serial, time_us sent_at);

/* Gives a current frame's entry its expiry, if it is still there. */
void ledger_close(struct ledger *ledger, uint64_t serial, time_us expires_at, time_us due_until);

/* Returns the latest time at which a reply is still due, or LONG_AGO. */
time_us ledger_due_until(const struct ledger *ledger);

void ledger_expire(struct ledger *ledger, time_us now);

/* Finds the entries that a reply fits, and changes nothing. */
struct settlement ledger_find(const struct ledger *ledger, const struct frame *reply);

/* Finds them, and strikes off what the reply settles. If it is exception 5, the reply that it
 * announces may come out of order for `unordered_us`. */
struct settlement ledger_settle(struct ledger *ledger, const struct frame *reply,
                                time_us unordered_us, time_us now);

/* True if the frame could be the reply to this entry, which need no longer be in the ledger. */
bool ledger_fits(const struct ledger *ledger, const struct ledger_entry *entry,
                 const struct frame *frame);

/* Strikes off a device's entries up to this serial, as a reply to that one would. */
void ledger_strike(struct ledger *ledger, uint8_t address, uint64_t serial, time_us now);

/* The frame has had what seems to be its reply, in a shape that does not fit. Its entry stays, in
 * case that was not so, but no reply to it is delivered. */
void ledger_disown(struct ledger *ledger, uint64_t serial);

/* From now on, the device's entries are fitted by any transaction ID. */
void ledger_forget_tags(struct ledger *ledger, uint8_t address);

/* From now on, the device's entries are fitted by their own transaction IDs alone. */
void ledger_trust_tags(struct ledger *ledger, uint8_t address);

/* Keeps the entries of one address for at least `duration_us` from now. It does nothing before the
 * address's blind_until, since replies strike nothing off until then, and prolonging the entries
 * would keep the ledger full for ever. */
void ledger_prolong(struct ledger *ledger, uint8_t address, time_us duration_us, time_us now);

struct doubt ledger_doubt(const struct ledger *ledger, const struct expected_reply *expected,
                          uint64_t request_id, time_us now);

/* Returns the serial of the first entry that the expected reply could fit, or UINT64_MAX. */
uint64_t ledger_first_overlap(const struct ledger *ledger, const struct expected_reply *expected);

unsigned ledger_count(const struct ledger *ledger, uint8_t address);
bool ledger_awaits(const struct ledger *ledger, uint8_t address);
bool ledger_awaits_request(const struct ledger *ledger, uint64_t request_id);
bool ledger_awaits_announced(const struct ledger *ledger, uint8_t address);
bool ledger_awaits_function(const struct ledger *ledger, uint8_t address, uint8_t function);
bool ledger_has_tag(const struct ledger *ledger, int32_t tag);

/* For a reply whose function gives no length, this returns the length that its request implies, or
 * LENGTH_UNKNOWN. It returns LENGTH_INVALID if nobody asked for that function. */
int ledger_reply_length(const struct ledger *ledger, uint8_t address, const uint8_t *pdu,
                        size_t have);

/* Returns the unusual length of a request that this reply may be repeating, or 0. */
int ledger_echo_length(const struct ledger *ledger, uint8_t address, uint8_t function);

/* True if one reply could fit both `earlier` and `later`. */
bool expected_replies_overlap(const struct expected_reply *earlier,
                              const struct expected_reply *later);
