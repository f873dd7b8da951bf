/* The record says how a device has served its masters of late. It is only ever shown, and no
 * decision rests on it. It differs from presence (device/presence.h), since a device that is there
 * can still fail every read. */
#pragma once

#include "gateway/diagnosis/fault.h"

/* A spell of failures ends after this long without one, or when the device comes back online. */
#define RECORD_SPELL_US (60 * SECONDS)

struct device_record {
    time_us heard_at; /* of its last reply, usable or not; or LONG_AGO */
    uint64_t failed;  /* requests that got the gateway's exception in place of a reply */

    /* Requests that shared a transaction count once in these. Cache hits do not count. */
    uint64_t failed_in_a_row, refused_in_a_row;
    uint64_t spell_failed, spell_requests;
    time_us failed_at, refused_at;
    enum fault_kind cause; /* of the last failure */
    uint8_t refusal;       /* its last exception code */

    /* This fault best explains the failures since its last answer; or this is FAULT_KINDS. */
    enum fault_kind mishap;
    enum fault_kind control_news; /* the last about its owner, or FAULT_KINDS */
};

#define RECORD_AT_FIRST                             \
    ((struct device_record){.heard_at = LONG_AGO,   \
                            .failed_at = LONG_AGO,  \
                            .refused_at = LONG_AGO, \
                            .cause = FAULT_KINDS,   \
                            .mishap = FAULT_KINDS,  \
                            .control_news = FAULT_KINDS})

struct request;

void record_note_heard(struct device_record *record, time_us now);
void record_note_fault(struct device_record *record, enum fault_kind kind, time_us now);

/* `request` has its outcome. */
void record_note_answer(struct device_record *record, const struct request *request, time_us now);
