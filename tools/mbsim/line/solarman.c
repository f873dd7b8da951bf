/* Solarman's V5 frames: A5, a length, a control code, a sequence number, the stick's serial number,
 * the payload, a sum and 15. Numbers are little-endian. */
#include "tools/mbsim/line/framing.h"

#include <string.h>

enum {
    V5_HEADER = 11,
    V5_OVERHEAD = V5_HEADER + 2,
    V5_REQUEST_LEAD = 15,
    V5_REPLY_LEAD = 14,
    V5_WRONG_SERIAL = 6,
};

static uint32_t little_at(const uint8_t *bytes, int count)
{
    uint32_t value = 0;
    while (count-- > 0)
        value = value << 8 | bytes[count];
    return value;
}

static void little_put(uint8_t *bytes, int count, uint32_t value)
{
    for (int i = 0; i < count; i++)
        bytes[i] = value >> 8 * i & 0xFF;
}

static uint8_t sum_of(const uint8_t *frame, size_t length)
{
    uint8_t sum = 0;
    for (size_t i = 1; i < length - 2; i++)
        sum += frame[i];
    return sum;
}

static size_t measure(const uint8_t *bytes, size_t count)
{
    if (bytes[0] != 0xA5)
        return count;
    size_t length = count < 3 ? SIZE_MAX : V5_OVERHEAD + little_at(bytes + 1, 2);
    return length <= count ? length : 0;
}

static bool decode(const uint8_t *bytes, size_t count, struct message *request)
{
    if (count < V5_OVERHEAD + V5_REQUEST_LEAD || bytes[0] != 0xA5 ||
        measure(bytes, count) != count || little_at(bytes + 3, 2) != 0x4510 ||
        bytes[V5_HEADER] != 2 || bytes[count - 2] != sum_of(bytes, count) ||
        bytes[count - 1] != 0x15)
        return false;
    request->transaction = bytes[5];
    request->logger = little_at(bytes + 7, 4);
    return framing_rtu.decode(bytes + V5_HEADER + V5_REQUEST_LEAD,
                              count - V5_OVERHEAD - V5_REQUEST_LEAD, request);
}

static size_t encode_with(const struct message *reply, size_t padding, uint8_t *bytes)
{
    uint8_t *payload = bytes + V5_HEADER;
    memset(bytes, 0, FRAME_MAX);
    payload[0] = 2;
    payload[1] = 1;
    payload[V5_REPLY_LEAD] = V5_WRONG_SERIAL;
    size_t length =
        V5_OVERHEAD + V5_REPLY_LEAD +
        (reply->pdu.length ? framing_rtu.encode(reply, payload + V5_REPLY_LEAD) + padding : 2);
    bytes[0] = 0xA5;
    little_put(bytes + 1, 2, length - V5_OVERHEAD);
    little_put(bytes + 3, 2, 0x1510);
    little_put(bytes + 5, 2,
               0x5A00 | (reply->transaction & 0xFF)); /* The second byte is its own. */
    little_put(bytes + 7, 4, reply->logger);
    bytes[length - 2] = sum_of(bytes, length);
    bytes[length - 1] = 0x15;
    return length;
}

static size_t encode(const struct message *reply, uint8_t *bytes)
{
    return encode_with(reply, 0, bytes);
}

static size_t encode_padded(const struct message *reply, uint8_t *bytes)
{
    return encode_with(reply, 2, bytes);
}

const struct framing framing_solarman = {1, 255, false, measure, decode, encode};
const struct framing framing_solarman_padded = {1, 255, false, measure, decode, encode_padded};
