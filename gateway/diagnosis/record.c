#include "gateway/diagnosis/record.h"

#include "gateway/queue/request.h"

static bool is_about_a_reply(enum fault_kind kind)
{
    return kind >= FAULT_DAMAGED && kind <= FAULT_ALWAYS_DAMAGED;
}

void record_note_heard(struct device_record *record, time_us now)
{
    record->heard_at = now;
}

void record_note_fault(struct device_record *record, enum fault_kind kind, time_us now)
{
    if (is_about_a_reply(kind)) {
        record->heard_at = now;
        record->mishap = kind;
    } else if (kind == FAULT_TIMEOUT || kind == FAULT_DOUBT) {
        /* These follow from a reply that was dropped, and say less. */
        if (!is_about_a_reply(record->mishap) || now > record->heard_at + RECORD_SPELL_US)
            record->mishap = kind;
    } else if (kind == FAULT_FAR_SILENCE) {
        record->mishap = kind; /* It stays the cause while the device is offline. */
    } else if (kind == FAULT_ONLINE) {
        record->spell_failed = record->spell_requests = 0;
    } else if (kind >= FAULT_OWNER_CHANGED && kind <= FAULT_FALLBACK_REFUSED) {
        record->control_news = kind;
    }
}

static enum fault_kind cause_of(const struct device_record *record, const struct request *request)
{
    if (request->outcome == OUTCOME_REPLY)
        return FAULT_FAR_SILENCE;
    if (pdu_exception(&request->reply) == EXCEPTION_BUSY)
        return FAULT_BUSY;
    if (pdu_exception(&request->reply) == EXCEPTION_NO_PATH)
        return FAULT_PORT_DOWN;
    return record->mishap == FAULT_KINDS ? FAULT_TIMEOUT : record->mishap;
}

static void note_failure(struct device_record *record, enum fault_kind cause, time_us now)
{
    if (now >= record->failed_at + RECORD_SPELL_US)
        record->spell_failed = record->spell_requests = 0;
    record->failed_at = now;
    record->cause = cause;
    record->failed_in_a_row++;
    record->spell_failed++;
    record->spell_requests++;
}

static void note_reply(struct device_record *record, const struct pdu *reply, time_us now)
{
    record->mishap = FAULT_KINDS;
    record->failed_in_a_row = 0;
    record->spell_requests++;
    record->refused_in_a_row = pdu_is_exception(reply) ? record->refused_in_a_row + 1 : 0;
    if (pdu_is_exception(reply)) {
        record->refused_at = now;
        record->refusal = reply->bytes[1];
    }
}

void record_note_answer(struct device_record *record, const struct request *request, time_us now)
{
    bool replied = request->outcome == OUTCOME_REPLY && !pdu_says_unreachable(&request->reply);
    bool failed = request->outcome == OUTCOME_REPLY ? !replied : request->outcome == OUTCOME_FAILED;
    /* Neither a stop's precedence nor what another master leaves unread is the device's doing. */
    if (request->cancelled || request->read_failed || request->unheard || request->barred)
        return;
    record->failed += failed && !request->transaction.is_refresh;
    if (request->leader)
        return;
    if (failed)
        note_failure(record, cause_of(record, request), now);
    else if (replied && request->transaction.started) /* a write may have been spared */
        note_reply(record, &request->reply, now);
}
