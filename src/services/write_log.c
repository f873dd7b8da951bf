/* A write is logged at once. Its repeats are counted, and the count is logged once a minute, or as
 * soon as another write changes the same addresses. So the last line about an address is always its
 * last write. */
#include "src/services/write_log.h"

#include "gateway/base/append.h"
#include "gateway/modbus/names.h"
#include "src/ini/values.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define COUNTED_US (60 * SECONDS)
enum {
    ENTRIES_MAX = 256, /* The repeats of so many different writes are counted at a time. */
    UNSENT_PER_SECOND =
        100, /* No line limits the rate of writes that are not sent, so this does. */
    COILS_SHOWN = 256,
    TEXT_SIZE = LOG_LINE_MAX - 100,
};

struct logged_write {
    uint64_t hash; /* This covers all but the master's port, and is 0 in a free entry. */
    uint8_t unit;
    struct span span; /* Its count is 0 if the function does not say what it writes. */
    bool may_have_run;
    uint64_t repeats;
    time_us logged_at;
    char text[TEXT_SIZE];
};

struct write_log {
    struct daemon *daemon;
    struct tap tap;
    struct timer timer;
    time_us second_at;
    unsigned unsent_lines;
    uint64_t left_out;
    struct logged_write entries[ENTRIES_MAX];
};

static void add_values(char *text, const struct pattern *pattern)
{
    struct span span = pattern->span;
    bool are_bits = table_holds_bits(span.table);
    append_format(text, TEXT_SIZE, " =%s", are_bits && span.count > COILS_SHOWN ? " bytes " : "");
    if (are_bits && span.count > COILS_SHOWN) {
        for (unsigned i = 0; i < span_bytes(span); i++)
            append_format(text, TEXT_SIZE, "%02X", pattern->data[i]);
        return;
    }
    for (unsigned i = 0; i < span.count; i++)
        append_format(text, TEXT_SIZE, " %u",
                      are_bits ? bit_get(pattern->data, i) : word_get(pattern->data + 2 * i));
    if (!pattern_is_whole(pattern))
        append_format(text, TEXT_SIZE, " in the bits 0x%04X", word_get(pattern->mask));
}

static void add_outcome(char *text, const struct answer *answer)
{
    char reply[PDU_DESCRIPTION_MAX];
    pdu_describe_reply(answer->reply, reply);
    if (answer->refusal)
        append_format(text, TEXT_SIZE, "refused: %s", answer->refusal);
    else if (answer->cancelled || answer->read_failed)
        append_format(text, TEXT_SIZE, "not sent: %s",
                      answer->cancelled ? "it was called off"
                                        : "the register that holds this bit could not be read");
    else if (answer->outcome == OUTCOME_BROADCAST && answer->was_sent)
        append_format(text, TEXT_SIZE, "broadcast");
    else if (!pdu_is_exception(answer->reply))
        append_format(text, TEXT_SIZE, answer->was_sent ? "done" : "acknowledged by the gateway");
    else if (answer->outcome == OUTCOME_FAILED && answer->was_sent)
        append_format(text, TEXT_SIZE, "sent, and not confirmed");
    else
        append_format(text, TEXT_SIZE, "%s%s", answer->was_sent ? "" : "not sent: ", reply);
}

/* The outcome comes before the values, so that a long write cannot push it off the line. */
static void describe(struct logged_write *entry, const struct master *master,
                     const struct answer *answer)
{
    struct master_names names = master_names(master);
    char *text = entry->text, request[PDU_DESCRIPTION_MAX];
    struct pattern pattern;
    append_format(text, TEXT_SIZE, "write by %s", names.peer);
    const char *port = strrchr(text, ':');
    entry->hash = pdu_hash((const uint8_t *)text, port ? (size_t)(port - text) : strlen(text));
    const char *rest = text + strlen(text);
    if (names.rule)
        append_format(text, TEXT_SIZE, ", client %s,", names.rule);
    if (*names.listener)
        append_format(text, TEXT_SIZE, " on %s", names.listener);
    append_format(text, TEXT_SIZE, " to unit %u (", entry->unit);
    add_outcome(text, answer);
    if (pattern_of_write(answer->request, &pattern)) {
        entry->span = pattern.span;
        append_format(text, TEXT_SIZE, "): %s", phrase_span(pattern.span).text);
        if (!answer->lacks_values)
            add_values(text, &pattern);
    } else {
        pdu_describe_request(answer->request, request);
        append_format(text, TEXT_SIZE, "): %s", request);
    }
    entry->hash = 31 * entry->hash + pdu_hash((const uint8_t *)rest, strlen(rest));
    entry->hash =
        (31 * entry->hash + pdu_hash(answer->request->bytes, answer->request->length)) | 1;
}

static void log_repeats(struct logged_write *entry, time_us now)
{
    if (entry->repeats > 0)
        log_record("%s [repeated %" PRIu64 " time%s]", entry->text, entry->repeats,
                   entry->repeats == 1 ? "" : "s");
    entry->repeats = 0;
    entry->logged_at = now;
}

static void forget(struct logged_write *entry, time_us now)
{
    log_repeats(entry, now);
    entry->hash = 0;
}

static void log_left_out(struct write_log *log)
{
    if (log->left_out > 0)
        log_record("%" PRIu64 " more writes that were not sent are not logged", log->left_out);
    log->left_out = 0;
}

static void on_timer(struct timer *timer)
{
    struct write_log *log = CONTAINER_OF(timer, struct write_log, timer);
    time_us now = clock_now(), next = NEVER;
    for (struct logged_write *entry = log->entries; entry < log->entries + ENTRIES_MAX; entry++) {
        if (entry->hash != 0 && now >= entry->logged_at + COUNTED_US)
            (entry->repeats > 0 ? log_repeats : forget)(entry, now);
        if (entry->hash != 0)
            next = time_min(next, entry->logged_at + COUNTED_US);
    }
    log_left_out(log);
    timer_set(timer, next);
}

static bool overlap(const struct gateway *gateway, const struct logged_write *a,
                    const struct logged_write *b)
{
    const struct device *device = gateway_device(gateway, a->unit);
    bool is_same_device = a->unit == b->unit || a->unit == 0 || b->unit == 0 ||
                          (device && device == gateway_device(gateway, b->unit));
    return is_same_device &&
           (a->span.count == 0 || b->span.count == 0 || span_overlaps(a->span, b->span));
}

static bool is_over_limit(struct write_log *log, time_us now)
{
    if (now >= log->second_at + 1 * SECONDS) {
        log_left_out(log);
        log->second_at = now;
        log->unsent_lines = 0;
    }
    bool is_over = ++log->unsent_lines > UNSENT_PER_SECOND;
    log->left_out += is_over;
    return is_over;
}

static void on_write(struct tap *tap, const struct master *master, uint8_t unit,
                     const struct answer *answer)
{
    struct write_log *log = CONTAINER_OF(tap, struct write_log, tap);
    time_us now = clock_now();
    struct logged_write fresh = {.unit = unit, .logged_at = now}, *room = log->entries;
    describe(&fresh, master, answer);
    fresh.may_have_run = answer->was_sent || !pdu_is_exception(answer->reply);
    bool is_repeat = false;
    for (struct logged_write *entry = log->entries; entry < log->entries + ENTRIES_MAX; entry++) {
        if (entry->hash == fresh.hash) {
            entry->repeats++;
            is_repeat = true;
        } else if (entry->hash != 0 && fresh.may_have_run && entry->may_have_run &&
                   overlap(log->daemon->runtime.gateway, entry, &fresh)) {
            forget(entry, now);
        }
        if (room->hash != 0 && (entry->hash == 0 || entry->logged_at < room->logged_at))
            room = entry;
    }
    if (is_repeat || (!answer->was_sent && is_over_limit(log, now)))
        return;
    forget(room, now);
    *room = fresh;
    log_record("%s", fresh.text);
    timer_set(&log->timer, time_min(log->timer.deadline, now + COUNTED_US));
}

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    if (!settings->log_writes || daemon->write_log)
        return true;
    struct write_log *log = daemon->write_log = calloc(1, sizeof *log);
    if (!log) {
        log_error("out of memory");
        return false;
    }
    log->daemon = daemon;
    log->tap.write = on_write;
    list_init(&log->tap.in_runtime);
    timer_init(&log->timer, &daemon->runtime.loop, on_timer);
    return true;
}

static void stop(struct daemon *daemon)
{
    struct write_log *log = daemon->write_log;
    if (!log)
        return;
    for (size_t i = 0; i < ENTRIES_MAX; i++)
        log_repeats(&log->entries[i], clock_now());
    log_left_out(log);
    list_remove(&log->tap.in_runtime);
    timer_set(&log->timer, NEVER);
    free(log);
    daemon->write_log = NULL;
}

/* Whether a reload succeeds or not, the settings that are then in force decide. */
static void follow_settings(struct daemon *daemon)
{
    if (daemon->runtime.settings && daemon->runtime.settings->log_writes)
        list_append(&daemon->runtime.taps, &daemon->write_log->tap.in_runtime);
    else
        stop(daemon);
}

const struct service write_log_service = {prepare, follow_settings, follow_settings, stop};
