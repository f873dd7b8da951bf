#include "gateway/line/misfit.h"

#include "gateway/bus.h"

enum {
    STRAY_BYTES_MAX = 2,
    COUNT_AT_MAX = 6
};

static const struct misfit no_misfit = {.kind = MISFIT_NONE};

static const struct misfit shapeless = {.kind = MISFIT_SHAPE};

static bool has_its_address(const struct device *device, const struct frame *frame)
{
    const struct device_config *config = &device->config;
    return frame->address == device->address ||
           (config->has_reply_address ? frame->address == config->reply_address
                                      : config->any_reply_address);
}

/* A device that answers for itself is not this one under another name. */
static bool is_a_neighbours(const struct device *device, const struct frame *frame)
{
    for (unsigned i = 0; i < UNIT_COUNT && !has_its_address(device, frame); i++) {
        const struct device *other = device->bus->devices[i];
        if (other && other != device && other->quirks.replied_as == frame->address &&
            (other->address == frame->address || other->config.has_reply_address))
            return true;
    }
    return false;
}

struct misfit misfit_of_frame(const struct device *device, const struct frame *sent,
                              const struct frame *heard)
{
    struct expected_reply expected = device_expected_reply(device, sent);
    uint8_t function = expected.expectation.start[0];
    bool fits = heard->pdu.bytes[0] == (function | EXCEPTION_FLAG) ||
                expectation_fits(&expected.expectation, &heard->pdu);
    bool has_its_tag =
        !device->bus->framing->numbered || expected.tag == NO_TAG || expected.tag == heard->tag;
    /* Some devices refuse a function that they lack, whoever was asked. */
    if (!has_its_address(device, heard))
        return fits && has_its_tag && !pdu_is_exception(&heard->pdu) &&
                       !is_a_neighbours(device, heard)
                   ? (struct misfit){MISFIT_ADDRESS, heard->address, {0}}
                   : no_misfit;
    /* With an ID that was sent before, it is that frame's reply, and no key should let it in. */
    if (!has_its_tag)
        return fits && !numbering_has_sent(&device->bus->line.numbering, heard->tag)
                   ? (struct misfit){MISFIT_TRANSACTION, heard->tag, {0}}
                   : no_misfit;
    struct span written;
    if (fits || (heard->pdu.bytes[0] != function && !device->framing->numbered &&
                 pdu_write_span(&heard->pdu, &written)))
        return no_misfit; /* The latter may be another master's request. */
    if (heard->pdu.bytes[0] != function || heard->pdu.length < 2)
        return device->framing->translator ? no_misfit : shapeless;
    if (pdu_brings_data(function))
        return (struct misfit){MISFIT_SIZE, heard->pdu.bytes[1], {0}};
    return (struct misfit){.kind = MISFIT_ACKNOWLEDGEMENT};
}

/* The rule that measures this reply, and is likely to measure the others of its function. */
static struct misfit misfit_of_shape(const struct pdu *request, const struct pdu *reply)
{
    struct length_rule rule = {reply->bytes[0], reply->length, 0};
    struct expectation expected = expectation_of(request);
    bool repeats_data =
        rule.function == FUNCTION_WRITE_COILS || rule.function == FUNCTION_WRITE_REGISTERS;
    if (repeats_data && pdu_equal(request, reply))
        rule = (struct length_rule){rule.function, 6, 5};
    for (uint8_t at = 1; pdu_brings_data(rule.function) && rule.count_at == 0; at++) {
        unsigned bytes = expected.start[1];
        if (expected.start_length < 2 || at > COUNT_AT_MAX || at + bytes >= reply->length)
            return shapeless;
        if (reply->bytes[at] == bytes)
            rule = (struct length_rule){rule.function, (uint8_t)(reply->length - bytes), at};
    }
    return (struct misfit){.kind = MISFIT_SHAPE, .rule = rule};
}

static int measure_as_configured(const void *context, uint8_t address, const uint8_t *pdu,
                                 size_t have)
{
    (void)address;
    const struct length_rule *rule = have > 0 ? device_length_rule(context, pdu[0]) : NULL;
    return rule ? pdu_counted_length(rule->base, rule->count_at, pdu, have)
                : pdu_reply_length(pdu, have);
}

static struct leeway leeway_given(const void *context, uint8_t address, const uint8_t *pdu,
                                  size_t have)
{
    (void)address, (void)pdu, (void)have;
    return *(const struct leeway *)context;
}

/* True if all the bytes are one frame, when read so. */
static bool is_frame(const struct device *device, const uint8_t *bytes, size_t length,
                     struct ruler ruler, struct leeway leeway, struct frame *frame)
{
    ruler.context = &leeway;
    ruler.leeway = leeway_given;
    struct cut cut = device->bus->framing->decode(bytes, length, &ruler, frame);
    return (cut.kind == CUT_FRAME || cut.kind == CUT_OPEN) && cut.length == length;
}

static struct misfit misfit_of_whole(const struct device *device, const struct frame *sent,
                                     const uint8_t *bytes, size_t length)
{
    const struct leeway own = {.crc_high_first = device->config.crc_high_first};
    struct frame frame;
    enum misfit_kind kind = MISFIT_NONE;
    if (!is_frame(device, bytes, length, ruler_of_anything, own, &frame)) {
        kind = device->bus->framing->numbered ? MISFIT_HEADER_LENGTH : MISFIT_CRC_ORDER;
        if (own.crc_high_first || !is_frame(device, bytes, length, ruler_of_replies,
                                            (struct leeway){0, true, true}, &frame))
            return no_misfit;
    }
    if (is_a_neighbours(device, &frame))
        return no_misfit;
    if ((frame.pdu.bytes[0] & ~EXCEPTION_FLAG) != sent->pdu.bytes[0])
        return kind == MISFIT_NONE ? misfit_of_frame(device, sent, &frame) : no_misfit;
    if (kind != MISFIT_NONE)
        return (struct misfit){.kind = kind};

    int measured = measure_as_configured(device, frame.address, frame.pdu.bytes, frame.pdu.length);
    if (measured == LENGTH_UNKNOWN || measured == frame.pdu.length)
        return misfit_of_frame(device, sent, &frame);
    if (!has_its_address(device, &frame))
        return no_misfit;
    return pdu_is_exception(&frame.pdu) ? shapeless : misfit_of_shape(&sent->pdu, &frame.pdu);
}

/* An RTU frame with a stray 00 behind it is a longer frame with a good CRC, so the shorter reading
 * is tried first. */
struct misfit misfit_of_bytes(const struct device *device, const struct frame *sent,
                              const uint8_t *bytes, size_t length)
{
    bool is_rtu = device->bus->config.wire.framing == FRAMING_RTU;
    size_t strays = is_rtu ? STRAY_BYTES_MAX : 0;
    for (size_t front = 0; front <= strays && !device->bus->framing->translator; front++) {
        for (size_t back = strays + 1; back-- > 0;) {
            if (front + back >= length)
                continue;
            struct misfit misfit =
                misfit_of_whole(device, sent, bytes + front, length - front - back);
            /* Its CRC may end in 00, and then it only seems to have a stray byte behind it. */
            if (misfit.kind != MISFIT_NONE && (misfit.kind != MISFIT_SHAPE || back == 0))
                return misfit;
        }
    }
    return no_misfit;
}
