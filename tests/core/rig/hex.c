#include "tests/core/rig/hex.h"

#include "tests/core/rig/test.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    TEXT_SIZE = 2000
};

static void add(struct bytes *bytes, unsigned long value)
{
    if (bytes->length == sizeof bytes->data || value > 0xFF)
        test_fail("too many bytes, or too large a one");
    bytes->data[bytes->length++] = (uint8_t)value;
}

/* Not the core's, so that each checks the other. */
void bytes_add_crc(struct bytes *bytes, size_t from)
{
    unsigned crc = 0xFFFF;
    for (size_t bit = 8 * from; bit < 8 * bytes->length; bit++)
        crc = crc >> 1 ^ ((crc & 1) != bit_get(bytes->data, bit) ? 0xA001 : 0);
    add(bytes, crc & 0xFF);
    add(bytes, crc >> 8);
}

static const char *add_run(struct bytes *bytes, const char *at)
{
    char *end;
    unsigned long value = strtoul(at, &end, 16);
    if (end == at)
        test_fail("not hex: %s", at);
    for (unsigned long count = *end == '*' ? strtoul(end + 1, &end, 10) : 1; count > 0; count--)
        add(bytes, value);
    return end;
}

struct bytes hex(const char *written)
{
    struct bytes bytes = {0};
    size_t frame_start = 0;
    for (const char *at = written; *(at += strspn(at, " "));) {
        if (*at == '\'') {
            for (at++; *at != '\''; at++)
                add(&bytes, (uint8_t)*at);
            at++;
        } else if (*at == '|') {
            frame_start = bytes.length;
            at++;
        } else if (strncmp(at, "crc", 3) == 0) {
            bytes_add_crc(&bytes, frame_start);
            frame_start = bytes.length;
            at += 3;
        } else {
            at = add_run(&bytes, at);
        }
    }
    return bytes;
}

struct pdu hex_pdu(const char *written)
{
    struct bytes bytes = hex(written);
    struct pdu pdu = {0};
    pdu_set(&pdu, bytes.data, bytes.length);
    return pdu;
}

struct partial_write hex_write(const char *written)
{
    struct pdu pdu = hex_pdu(written);
    struct partial_write write = {.function = pdu.bytes[0]};
    assert_true(pattern_of_write(&pdu, &write.pattern));
    return write;
}

struct bytes bytes_of(const uint8_t *data, size_t length)
{
    struct bytes bytes = {0};
    for (size_t i = 0; i < length; i++)
        add(&bytes, data[i]);
    return bytes;
}

void assert_bytes(struct bytes got, const char *expected)
{
    struct bytes wanted = hex(expected);
    if (got.length != wanted.length || memcmp(got.data, wanted.data, got.length) != 0)
        test_fail("expected %s, got %s", expected, bytes_text(got));
}

static char *next_buffer(void)
{
    static char buffers[256][TEXT_SIZE];
    static unsigned next;
    char *buffer = buffers[next++ % COUNT_OF(buffers)];
    buffer[0] = '\0';
    return buffer;
}

const char *text(const char *format, ...)
{
    char *buffer = next_buffer();
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(buffer, TEXT_SIZE, format, arguments);
    va_end(arguments);
    return buffer;
}

const char *bytes_text(struct bytes bytes)
{
    char *buffer = next_buffer();
    for (size_t i = 0; i < bytes.length; i++)
        snprintf(buffer + 3 * i, 4, "%02X ", bytes.data[i]);
    return buffer;
}
