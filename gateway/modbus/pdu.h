/* The one place that knows each Modbus function's shape: how long its request and reply are,
 * whether it only reads, and what it touches. Every function takes any bytes at all. */
#pragma once

#include "gateway/base/bytes.h"

enum {
    PDU_MAX = 253,
    PDU_DATA_MAX = 250, /* bytes of data in the reply to a read */
    READ_REGISTERS_MAX = 125,
    READ_BITS_MAX = 2000,
    WRITE_REGISTERS_MAX = 123,
    WRITE_BITS_MAX = 1968,
    BITS_PER_REGISTER = 16,
    TABLE_SIZE = 0x10000, /* addresses in each table */
    EXCEPTION_FLAG = 0x80,
};

enum function {
    FUNCTION_READ_COILS = 1,
    FUNCTION_READ_DISCRETE = 2,
    FUNCTION_READ_HOLDING = 3,
    FUNCTION_READ_INPUT = 4,
    FUNCTION_WRITE_COIL = 5,
    FUNCTION_WRITE_REGISTER = 6,
    FUNCTION_EXCEPTION_STATUS = 7,
    FUNCTION_DIAGNOSTICS = 8,
    FUNCTION_EVENT_COUNTER = 11,
    FUNCTION_EVENT_LOG = 12,
    FUNCTION_WRITE_COILS = 15,
    FUNCTION_WRITE_REGISTERS = 16,
    FUNCTION_SERVER_ID = 17,
    FUNCTION_READ_FILE = 20,
    FUNCTION_WRITE_FILE = 21,
    FUNCTION_MASK_WRITE = 22,
    FUNCTION_READ_WRITE = 23,
    FUNCTION_READ_FIFO = 24,
    FUNCTION_ENCAPSULATED = 43,
};

enum {
    DIAGNOSTIC_LOOPBACK = 0,
    LOOPBACK_DATA = 0xA537, /* what the gateway's own loopbacks carry */
    MEI_IDENTIFICATION = 14
};

enum exception {
    EXCEPTION_NONE = 0,
    EXCEPTION_ILLEGAL_FUNCTION = 0x01,
    EXCEPTION_ILLEGAL_ADDRESS = 0x02,
    EXCEPTION_ILLEGAL_VALUE = 0x03,
    EXCEPTION_ACKNOWLEDGE = 0x05, /* the reply is still to come */
    EXCEPTION_BUSY = 0x06,
    EXCEPTION_NO_PATH = 0x0A,
    EXCEPTION_NO_REPLY = 0x0B,
};

/* In the order of the functions that read them. */
enum table {
    TABLE_COIL,
    TABLE_DISCRETE,
    TABLE_HOLDING,
    TABLE_INPUT,
    TABLE_COUNT
};

struct pdu {
    uint8_t length;
    uint8_t bytes[PDU_MAX];
};

/* Consecutive addresses in one table. first + count <= TABLE_SIZE. */
struct span {
    enum table table;
    unsigned first, count;
};

/* What the length functions return when they cannot give a length. */
enum {
    LENGTH_NEEDS_MORE = 0,
    LENGTH_UNKNOWN = -1,
    LENGTH_INVALID = -2
};

/* The whole length of the PDU whose first `have` bytes are given. It may exceed PDU_MAX. */
int pdu_request_length(const uint8_t *bytes, size_t have);
int pdu_reply_length(const uint8_t *bytes, size_t have);

/* Likewise for a PDU of `base` bytes, plus the value of byte `count_at` unless that is 0. */
int pdu_counted_length(unsigned base, unsigned count_at, const uint8_t *bytes, size_t have);

/* True if the function's reply is a byte count and as much data as the request asked for. */
bool pdu_brings_data(uint8_t function);

/* True for a well-formed request that is known to change nothing. All else counts as a write. */
bool pdu_is_read(const struct pdu *request);

/* What a well-formed request of functions 1-4 reads. */
bool pdu_read_span(const struct pdu *request, struct span *span);

/* What a well-formed request of functions 5, 6, 15, 16, 22 or 23 writes. */
bool pdu_write_span(const struct pdu *request, struct span *span);

/* True if `reply` holds exactly the data that a read of `span` should bring. */
bool pdu_holds(const struct pdu *reply, struct span span);

bool pdu_is_exception(const struct pdu *reply);

/* An exception's code; EXCEPTION_NONE for a normal reply. */
uint8_t pdu_exception(const struct pdu *reply);

/* True for the two exceptions by which a gateway says that the device behind it did not answer. */
bool pdu_says_unreachable(const struct pdu *reply);

bool pdu_equal(const struct pdu *a, const struct pdu *b);
uint64_t pdu_hash(const uint8_t *bytes, size_t length);

void pdu_set(struct pdu *pdu, const uint8_t *bytes, size_t length);
void pdu_make_read(struct pdu *request, struct span span);
void pdu_make_write_register(struct pdu *request, unsigned address, unsigned value);

/* Converts a well-formed request of function 5 or 6 to the same write by function 15 or 16. For any
 * other request it returns false, and makes nothing. */
bool pdu_make_write_many(struct pdu *request, const struct pdu *single);

void pdu_make_loopback(struct pdu *request, unsigned data);
void pdu_make_exception(struct pdu *reply, uint8_t function, uint8_t code);

/* The reply by which a device confirms `write`. */
void pdu_make_acknowledgement(struct pdu *reply, const struct pdu *write);

/* Starts the reply to a read of `span`, with all its data zero. */
void pdu_make_data(struct pdu *reply, struct span span);

/* Copies what two spans have in common from the data of one to the zeroed data of the other. */
void span_copy(struct span to, uint8_t *to_data, struct span from, const uint8_t *from_data);

static inline bool table_holds_bits(enum table table)
{
    return table <= TABLE_DISCRETE;
}

static inline bool table_is_writable(enum table table)
{
    return table == TABLE_COIL || table == TABLE_HOLDING;
}

/* How many of a table's addresses a read may take, where it may take so many registers. */
static inline unsigned table_read_limit(enum table table, unsigned registers)
{
    return table_holds_bits(table) ? registers * BITS_PER_REGISTER : registers;
}

/* The functions that write one address of a writable table, and several. */
static inline uint8_t table_write_one(enum table table)
{
    return table == TABLE_COIL ? FUNCTION_WRITE_COIL : FUNCTION_WRITE_REGISTER;
}

static inline uint8_t table_write_many(enum table table)
{
    return table == TABLE_COIL ? FUNCTION_WRITE_COILS : FUNCTION_WRITE_REGISTERS;
}

static inline bool function_reads_table(uint8_t function)
{
    return function >= FUNCTION_READ_COILS && function <= FUNCTION_READ_INPUT;
}

static inline unsigned span_end(struct span span)
{
    return span.first + span.count;
}

static inline unsigned span_bytes(struct span span)
{
    return table_holds_bits(span.table) ? (span.count + 7) / 8 : span.count * 2;
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.table == b.table && a.first == b.first && a.count == b.count;
}

static inline bool span_contains(struct span outer, struct span inner)
{
    return outer.table == inner.table && outer.first <= inner.first &&
           span_end(inner) <= span_end(outer);
}

/* True if every address of `inner` lies in one of the spans. Adjoining spans add up. */
bool spans_cover(const struct span *spans, size_t count, struct span inner);

/* Both, and all between them. They are in one table. */
static inline struct span span_union(struct span a, struct span b)
{
    unsigned first = count_min(a.first, b.first);
    return (struct span){a.table, first, count_max(span_end(a), span_end(b)) - first};
}

static inline bool span_overlaps(struct span a, struct span b)
{
    return a.table == b.table && a.first < span_end(b) && b.first < span_end(a);
}
