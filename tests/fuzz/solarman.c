/* Any bytes from a Solarman stick, in pieces. There is always room for more, what is passed on is
 * no longer than what came, and the next request's reply is found whatever came before it. */
#include "src/io/solarman.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static size_t feed(struct solarman *stick, const uint8_t *bytes, size_t length)
{
    struct solarman_frame frame;
    size_t passed = 0;
    memcpy(stick->bytes + stick->length, bytes, length);
    stick->length += length;
    size_t held = stick->length;
    while (solarman_unwrap(stick, 0, &frame, 0, 2))
        passed += frame.kind == SOLARMAN_REPLY || frame.kind == SOLARMAN_REFUSAL ? frame.length : 0;
    if (passed > held || stick->length == sizeof stick->bytes)
        abort();
    return passed;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint8_t exception[] = {1, 0x83, 2, 0xC0, 0xF1};
    struct solarman stick = {0};
    uint8_t frame[SOLARMAN_FRAME_MAX];
    solarman_wrap(&stick, 7, exception, sizeof exception, frame, 1);
    for (size_t at = 0, piece; at < size; at += piece) {
        piece = count_min(count_min(1U + data[at], size - at), sizeof stick.bytes - stick.length);
        feed(&stick, data + at, piece);
    }

    /* A request with another control code reads as a reply, whose lead is one byte shorter. */
    size_t length = solarman_wrap(&stick, 7, exception, sizeof exception, frame, 1);
    frame[4] -= 0x30;
    frame[length - 2] -= 0x30;
    if (feed(&stick, frame, length) != 1 + sizeof exception)
        abort();
    return 0;
}
