#include "gateway/line/listen/pairing.h"

#include "gateway/bus.h"

#include <string.h>

enum {
    FRAME_BYTES_MIN = 4,
    UNKNOWN_REQUESTS_MAX = 4,
    DOUBTS_MIN = 3,
    VOTES_MAX = 8,
};

/* Identical reads have one request_id, so it does not matter which of them a reply answers. It
 * holds what they read. All other request IDs have this bit. */
#define REQUEST_ID_OTHER ((uint64_t)1 << 62)

static uint64_t request_id_of(const struct pdu *request)
{
    struct span span;
    if (!pdu_read_span(request, &span))
        return REQUEST_ID_OTHER | pdu_hash(request->bytes, request->length) >> 2;
    return (uint64_t)span.table << 32 | (uint64_t)span.first << 16 | span.count;
}

/* The block of the read with this request_id, if the reply holds its data. */
static struct block *block_of(struct blocks *blocks, uint64_t request_id, const struct frame *reply)
{
    struct span span = {(enum table)(request_id >> 32 & 3), request_id >> 16 & 0xFFFF,
                        request_id & 0xFFFF};
    if (request_id & REQUEST_ID_OTHER || !pdu_holds(&reply->pdu, span))
        return NULL;
    return blocks_find(blocks, reply->address, span);
}

/* The device's, or for an address that is not configured the longest on the bus. */
static time_us timeout_of(const struct bus *bus, uint8_t address)
{
    if (bus->config.devices[address])
        return bus->config.devices[address]->timeout_us;
    time_us longest_us = 0;
    for (unsigned other = 0; other < UNIT_COUNT; other++)
        if (bus->config.devices[other])
            longest_us = time_max(longest_us, bus->config.devices[other]->timeout_us);
    return longest_us > 0 ? longest_us : TIMEOUT_LEAST_US;
}

void pairing_note_junk(struct pairing *pairing, size_t length, time_us at)
{
    pairing->unknown += (length + FRAME_BYTES_MIN - 1) / FRAME_BYTES_MIN;
    pairing->junk_at = at;
}

/* Brings the ledger up to a frame from or to this address. */
static void catch_up(struct pairing *pairing, struct bus *bus, uint8_t address, time_us at)
{
    struct pairing_device *device = &pairing->devices[address];
    uint64_t unknown = pairing->unknown - device->unknown;
    device->unknown = pairing->unknown;
    if (unknown > 0) {
        device->unknown_until = pairing->junk_at + timeout_of(bus, address);
        device->doubts = 0;
    }
    for (uint64_t i = 0; i < unknown && i < UNKNOWN_REQUESTS_MAX; i++)
        ledger_add(&bus->ledger,
                   (struct ledger_entry){.expected = {.address = address, .tag = NO_TAG},
                                         .request_id = REQUEST_ID_NOBODY,
                                         .sent_at = pairing->junk_at,
                                         .expires_at = device->unknown_until});
    ledger_expire(&bus->ledger, at);
}

void pairing_note_request(struct pairing *pairing, struct bus *bus, const struct frame *request,
                          time_us began_at, time_us ended_at)
{
    struct pairing_device *device = &pairing->devices[request->address];
    catch_up(pairing, bus, request->address, began_at);
    if (device->request_id != 0 && !(device->request_id & REQUEST_ID_OTHER))
        device->doubts = 0; /* another read has gone unanswered */
    device->request_id = request_id_of(&request->pdu);

    struct expected_reply expected = {
        .address = request->address, .tag = NO_TAG, .expectation = expectation_of(&request->pdu)};
    if (bus->config.devices[request->address])
        expected = device_expected_reply(bus->devices[request->address], request);
    ledger_add(&bus->ledger,
               (struct ledger_entry){.expected = expected,
                                     .request_id = device->request_id,
                                     .sent_at = began_at,
                                     .expires_at = ended_at + timeout_of(bus, request->address)});
    device->serial = bus->ledger.serial;
}

static bool is_as_before(const struct block *block, const struct frame *reply)
{
    return block && block->asked_at != LONG_AGO &&
           memcmp(block->data, reply->pdu.bytes + 2, span_bytes(block->span)) == 0;
}

static void note_doubt(struct pairing_device *device, struct blocks *blocks,
                       const struct frame *reply, uint64_t older_request_id, time_us at)
{
    if (device->doubts++ == 0) {
        device->doubted_at = at;
        device->lag_votes = 0;
    }
    int votes = device->lag_votes + is_as_before(block_of(blocks, older_request_id, reply), reply) -
                is_as_before(block_of(blocks, device->request_id, reply), reply);
    if (votes >= -VOTES_MAX && votes <= VOTES_MAX)
        device->lag_votes = votes;
}

struct pair pairing_take_reply(struct pairing *pairing, struct bus *bus, struct blocks *blocks,
                               const struct frame *reply, time_us began_at)
{
    struct pairing_device *device = &pairing->devices[reply->address];
    time_us timeout_us = timeout_of(bus, reply->address);
    catch_up(pairing, bus, reply->address, began_at);
    /* The ledger would give an exception to a known request, and pass over the unknown one. */
    if (pdu_is_exception(&reply->pdu) && device->unknown > 0 && began_at < device->unknown_until) {
        device->request_id = 0;
        return (struct pair){.kind = PAIR_DOUBTFUL};
    }

    struct settlement settled = ledger_settle(&bus->ledger, reply, timeout_us, began_at);
    struct pair pair = {.kind = PAIR_NONE};
    if (settled.count > 0 && settled.is_certain && settled.oldest.request_id != REQUEST_ID_NOBODY) {
        pair = (struct pair){PAIR_CERTAIN, block_of(blocks, settled.oldest.request_id, reply),
                             settled.oldest.serial, settled.oldest.sent_at};
    } else if (settled.count > 0) {
        pair.kind = PAIR_DOUBTFUL;
    }
    if (settled.count > 0 && device->request_id != 0 && settled.oldest.serial < device->serial)
        note_doubt(device, blocks, reply, settled.oldest.request_id, began_at);
    else
        device->doubts = 0;
    device->request_id = 0;
    if (device->doubts >= DOUBTS_MIN && began_at - device->doubted_at >= timeout_us &&
        device->lag_votes <= 0) {
        ledger_strike(&bus->ledger, reply->address, bus->ledger.serial, began_at);
        device->doubts = 0;
    }
    return pair;
}
