/* How requests and replies look on a line. Whatever the framing, devices see Modbus PDUs. */
#ifndef MBSIM_FRAMING_H
#define MBSIM_FRAMING_H

#include "tools/mbsim/device/pdu.h"

#include <stdbool.h>

enum {
    FRAME_MAX = 513
}; /* the longest ASCII frame */

struct message {
    uint8_t address;
    uint16_t transaction;           /* MBAP; the sequence number in Solarman V5 */
    uint32_t logger;                /* Solarman V5: the serial number of the stick */
    bool crc_standard, crc_swapped; /* RTU: the byte orders in which its CRC holds */
    uint8_t code[5];                /* ISO 1745: the variable, which a reply repeats */
    struct pdu pdu;
};

struct framing {
    int first_address, last_address;
    bool broadcasts; /* address 0 reaches every device */
    /* The length of the frame that `bytes` starts with; 0 if only more bytes or silence can tell.
     */
    size_t (*measure)(const uint8_t *bytes, size_t count);
    /* False if these bytes are not one sound request. */
    bool (*decode)(const uint8_t *bytes, size_t count, struct message *request);
    /* Writes at most FRAME_MAX bytes and returns their number. */
    size_t (*encode)(const struct message *reply, uint8_t *bytes);
};

extern const struct framing framing_rtu, framing_ascii, framing_mbap, framing_iso1745;
/* RTU inside Solarman's V5 frames. A reply with no PDU is the stick's refusal. The second adds 0000
 * behind each RTU reply. */
extern const struct framing framing_solarman, framing_solarman_padded;
/* For requests only: MBAP as read by a server that goes by the function and skips the length. */
extern const struct framing framing_mbap_by_function;

#endif
