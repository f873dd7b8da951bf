/* A Modbus PDU. Appending stops at the protocol's limit. */
#ifndef MBSIM_PDU_H
#define MBSIM_PDU_H

#include <modbus.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The public functions that libmodbus has no name for. */
enum {
    FC_DIAGNOSTICS = 8,
    FC_EVENT_COUNTER = 11,
    FC_EVENT_LOG = 12,
    FC_READ_FILE = 20,
    FC_WRITE_FILE = 21,
    FC_READ_FIFO = 24,
    FC_ENCAPSULATED = 43,
    FC_EXCEPTION_BIT = 0x80,
    MEI_DEVICE_ID = 14,
};

struct pdu {
    size_t length;
    uint8_t bytes[MODBUS_MAX_PDU_LENGTH];
};

/* The least length that a request starting so can have; 0 if its function does not say. */
size_t pdu_request_length(const uint8_t *bytes, size_t count);

static inline uint16_t word_at(const uint8_t *bytes)
{
    return bytes[0] << 8 | bytes[1];
}

static inline void word_put(uint8_t *bytes, uint16_t word)
{
    bytes[0] = word >> 8;
    bytes[1] = word & 0xFF;
}

static inline void pdu_append_byte(struct pdu *pdu, uint8_t byte)
{
    if (pdu->length < sizeof pdu->bytes)
        pdu->bytes[pdu->length++] = byte;
}

static inline void pdu_append_word(struct pdu *pdu, uint16_t word)
{
    pdu_append_byte(pdu, word >> 8);
    pdu_append_byte(pdu, word & 0xFF);
}

static inline void pdu_append(struct pdu *pdu, const void *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        pdu_append_byte(pdu, ((const uint8_t *)bytes)[i]);
}

static inline bool pdu_is_exception(const struct pdu *pdu)
{
    return pdu->bytes[0] & FC_EXCEPTION_BIT;
}

#endif
