/* Bytes as a test writes them: "01 03 00*4 crc" is two bytes, four zeros, and the CRC of all since
 * the start or the last CRC or "|". Characters stand between single quotes. */
#pragma once

#include "gateway/modbus/pattern.h"

struct bytes {
    size_t length;
    uint8_t data[600];
};

struct bytes hex(const char *written);
struct pdu hex_pdu(const char *written);
struct partial_write hex_write(const char *written);
struct bytes bytes_of(const uint8_t *data, size_t length);
void bytes_add_crc(struct bytes *bytes, size_t from);
void assert_bytes(struct bytes got, const char *expected);

/* What these return lasts for the next few calls. */
__attribute__((format(printf, 1, 2))) const char *text(const char *format, ...);
const char *bytes_text(struct bytes bytes);
