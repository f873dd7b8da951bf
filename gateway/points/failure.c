#include "gateway/points/failure.h"

#include "gateway/base/append.h"

struct failure failure_make(enum failure_kind kind, const char *format, ...)
{
    struct failure failure = {.kind = kind};
    va_list arguments;
    va_start(arguments, format);
    append_vformat(failure.text, sizeof failure.text, format, arguments);
    va_end(arguments);
    return failure;
}

static struct failure gateway_failure(struct answer answer)
{
    if (answer.unheard)
        return failure_make(FAILURE_NO_REPLY,
                            "the other master has not been heard to read this within max_age");
    if (answer.cancelled)
        return failure_make(FAILURE_UNAVAILABLE, "a stop came after it");
    switch (answer.reply->bytes[1]) {
    case EXCEPTION_BUSY:
        return failure_make(FAILURE_UNAVAILABLE, "the bus was busy for longer than max_wait");
    case EXCEPTION_NO_PATH:
        return failure_make(FAILURE_UNAVAILABLE,
                            "the unit cannot be reached: its port is down, or it is a broadcast");
    default:
        return failure_make(FAILURE_NO_REPLY, "the device did not answer%s",
                            pdu_is_read(answer.request) || answer.read_failed
                                ? ""
                                : "; the write may have run all the same");
    }
}

struct failure failure_of(struct answer answer, const struct profile *profile)
{
    if (answer.barred)
        return failure_make(FAILURE_FORBIDDEN, "the write is refused: %s", answer.refusal);
    if (answer.refusal)
        return failure_make(FAILURE_FORBIDDEN, "the access rules refuse this master: %s",
                            answer.refusal);
    if (answer.outcome == OUTCOME_REFUSED)
        return failure_make(FAILURE_INVALID, "the bus's protocol cannot carry this request");
    if (answer.outcome == OUTCOME_FAILED)
        return gateway_failure(answer);
    if (!pdu_is_exception(answer.reply))
        return failure_make(FAILURE_DEVICE, "the device's reply does not fit the request");
    uint8_t code = answer.reply->bytes[1];
    const char *name = profile_exception_name(profile, code);
    return failure_make(FAILURE_DEVICE, "the device refused: %s (exception 0x%02X)",
                        name ? name : "for a reason of its own", code);
}
