#include "tests/core/rig/site.h"

#include "tests/core/rig/network.h"

#include <string.h>

#define MASTER_TIMEOUT_US (3 * SECONDS)
enum {
    MBAP_PREFIX = 6 /* So many bytes stand before the unit ID. */
};

struct site site;

static struct site_frame frames[SITE_FRAMES_MAX];

/* These replies are on their way, in the order of starting. */
static struct outbox {
    struct pending {
        time_us starts_at, frame_at;
        struct slave *slave;
        struct bytes bytes;
    } replies[64];
    size_t count;
    size_t bytes_out; /* So much of the first has crossed the line. */
} outbox;

void site_begin(void)
{
    bool verbose = rig.verbose;
    rig_free();
    rig_init(verbose);
    memset(&site, 0, sizeof site);
    memset(&outbox, 0, sizeof outbox);
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        device_plan(address)->timeout_kind = TIMEOUT_LEARNT;
        device_plan(address)->late_window_us = 0;
    }
}

void fix_timeout(uint8_t address, time_us timeout_us)
{
    device_plan(address)->timeout_kind = TIMEOUT_FIXED;
    device_plan(address)->timeout_us = timeout_us;
}

struct slave *add_slave(uint8_t address, time_us delay_us)
{
    site.slaves[address] = (struct slave){.is_present = true, .delay_us = delay_us};
    return &site.slaves[address];
}

void refuse(struct exchange *exchange, enum exception exception)
{
    const uint8_t *request = exchange->request.data;
    exchange->reply = (struct bytes){3, {request[0], request[1] | EXCEPTION_FLAG, exception}};
}

static bool is_tcp(void)
{
    return bus_plan()->wire.framing == FRAMING_MBAP;
}

static struct span span_read_by(const struct bytes *request)
{
    if (request->data[1] > FUNCTION_READ_INPUT)
        return (struct span){0};
    return (struct span){request->data[1] - 1, word_get(request->data + 2),
                         word_get(request->data + 4)};
}

static struct bytes right_reply(const struct bytes *request)
{
    struct span span = span_read_by(request);
    if (span.count == 0)
        return bytes_of(request->data, 6);
    struct bytes reply = model_data(request->data[0], span, 0);
    if (site.slaves[request->data[0]].holds_zeros)
        memset(reply.data + 3, 0, reply.length - 3);
    return reply;
}

/* Returns when the reply will have ended. */
static time_us post(const struct exchange *exchange, const struct timed_frame *sent, time_us at)
{
    struct pending reply = {at, sent->at, exchange->slave, exchange->reply};
    if (is_tcp())
        reply.bytes = hex(mbap(word_get(sent->bytes.data), bytes_text(exchange->reply)));
    else
        bytes_add_crc(&reply.bytes, 0);
    assert_true(outbox.count < COUNT_OF(outbox.replies));
    size_t i = outbox.count++;
    for (; i > (outbox.bytes_out > 0) && outbox.replies[i - 1].starts_at > at; i--)
        outbox.replies[i] = outbox.replies[i - 1];
    outbox.replies[i] = reply;
    return at + characters_us(reply.bytes.length);
}

static void carry_out(struct exchange *exchange, const struct timed_frame *sent, time_us heard_at)
{
    struct slave *slave = exchange->slave;
    if (slave->habit)
        slave->habit(exchange);
    if (exchange->reply.length == 0)
        return;
    slave->busy_until = time_max(heard_at, slave->busy_until) +
                        (slave->next_delay_us ? slave->next_delay_us : exchange->delay_us);
    if (!slave->loses_next)
        slave->busy_until = post(exchange, sent, slave->busy_until);
    if (slave->next_repeat_us)
        post(exchange, sent, slave->busy_until + slave->next_repeat_us);
    slave->loses_next = false;
    slave->next_delay_us = slave->next_repeat_us = 0;
}

static void hear_frame(const struct timed_frame *sent)
{
    struct bytes request =
        is_tcp() ? bytes_of(sent->bytes.data + MBAP_PREFIX, sent->bytes.length - MBAP_PREFIX)
                 : bytes_of(sent->bytes.data, sent->bytes.length - 2);
    assert_true(request.data[0] < SLAVES_MAX);
    struct slave *slave = &site.slaves[request.data[0]];
    time_us ended_at = sent->at + characters_us(sent->bytes.length);
    struct exchange exchange = {.slave = slave,
                                .request = request,
                                .reply = right_reply(&request),
                                .span = span_read_by(&request),
                                .rested_us =
                                    sent->at - time_max(slave->asked_at, slave->replied_at),
                                .delay_us = slave->delay_us};
    if (site.frame_count < SITE_FRAMES_MAX)
        frames[site.frame_count] =
            (struct site_frame){sent->at, ended_at, exchange.rested_us, request};
    site.frame_count++;
    slave->longest_unasked_us = time_max(slave->longest_unasked_us, sent->at - slave->asked_at);
    slave->asked_at = sent->at;

    if (!slave->is_present)
        return;
    if (ended_at >= slave->busy_until || slave->meanwhile == QUEUES) {
        carry_out(&exchange, sent, ended_at);
    } else if (slave->meanwhile == SAYS_BUSY) {
        refuse(&exchange, EXCEPTION_BUSY);
        post(&exchange, sent, ended_at + RESPONSE_US);
    }
}

static time_us next_bytes_at(void)
{
    return outbox.count ? outbox.replies[0].starts_at + characters_us(outbox.bytes_out + 1) : NEVER;
}

static void deliver_bytes(void)
{
    struct pending *first = &outbox.replies[0];
    size_t length = bus_plan()->wire.medium == MEDIUM_SERIAL ? 1 : first->bytes.length;
    bus_receive(gateway_bus(rig.gateway, DRIVES), first->bytes.data + outbox.bytes_out, length,
                rig.now);
    outbox.bytes_out += length;
    if (outbox.bytes_out == first->bytes.length) {
        first->slave->replied_at = rig.now;
        first->slave->answered_frame_at = first->frame_at;
        memmove(first, first + 1, --outbox.count * sizeof *first);
        first->starts_at = time_max(first->starts_at, rig.now);
        outbox.bytes_out = 0;
    }
    rig_step_bus(DRIVES);
}

static void judge(struct site_master *master, struct timed_frame answer)
{
    const struct bytes *request = &master->round[(master->asked - 1) % master->round_length];
    struct bytes expected = right_reply(request);
    bool is_own = answer.bytes.length == expected.length &&
                  memcmp(answer.bytes.data, expected.data, expected.length) == 0 &&
                  site.slaves[request->data[0]].answered_frame_at >= master->asked_at;
    if (!is_own && !(answer.bytes.data[1] & EXCEPTION_FLAG) && !site.allows_wrong_answers)
        test_fail("%s got another request's reply, %s", bytes_text(*request),
                  bytes_text(answer.bytes));
    master->answer = answer.bytes;
    master->waited_us = answer.at - master->asked_at;
    master->was_right = is_own && master->waited_us <= MASTER_TIMEOUT_US;
    *(master->was_right ? &master->right : &master->failed) += 1;
    master->is_waiting = false;
    /* Even a master that never pauses takes a moment, so an instant failure cannot stop time. */
    master->next_at = master->pause_us == NEVER ? NEVER : rig.now + time_max(master->pause_us, MS);
}

static time_us next_request_at(const struct site_master *master)
{
    return master->round_length > 0 && !master->is_waiting ? master->next_at : NEVER;
}

/* Does one thing that is due now. Returns false if nothing is. */
static bool act(void)
{
    rig_settle();
    struct frames *sent = &rig.ports[DRIVES].sent;
    if (sent->checked < sent->count) {
        hear_frame(&sent->ring[sent->checked++ % COUNT_OF(sent->ring)]);
        return true;
    }
    for (int who = 0; who < WHO_COUNT; who++) {
        struct site_master *master = &site.masters[who];
        if (rig.masters[who].answers.checked < rig.masters[who].answers.count) {
            judge(master, receives_any(who));
            return true;
        }
        if (next_request_at(master) <= rig.now) {
            master->is_waiting = true;
            master->asked_at = rig.now;
            asks(who, bytes_text(master->round[master->asked++ % master->round_length]));
            return true;
        }
    }
    if (next_bytes_at() > rig.now)
        return false;
    deliver_bytes();
    return true;
}

static void act_on_all(void)
{
    rig_start();
    while (act())
        ;
}

static void advance(time_us limit)
{
    time_us next = time_min(limit, next_bytes_at());
    for (int who = 0; who < WHO_COUNT; who++)
        next = time_min(next, next_request_at(&site.masters[who]));
    if (!rig_advance(next))
        rig.now = next;
    act_on_all();
}

void site_run(time_us duration_us)
{
    time_us until = rig.now + duration_us;
    act_on_all();
    while (rig.now < until)
        advance(until);
}

void site_polls(enum who who, const char *round, time_us pause_us)
{
    struct site_master *master = &site.masters[who];
    assert_false(master->is_waiting);
    master->round_length = master->asked = 0;
    master->pause_us = pause_us;
    master->next_at = rig.now;
    while (*round) {
        int length = (int)strcspn(round, ",");
        assert_true(master->round_length < ROUND_MAX);
        master->round[master->round_length++] = hex(text("%.*s", length, round));
        round += length + strspn(round + length, ", ");
    }
}

void site_stops_polling(enum who who)
{
    site.masters[who].pause_us = site.masters[who].next_at = NEVER;
    site_awaits(who);
}

void site_submits(enum who who, const char *request)
{
    site_polls(who, request, NEVER);
    act_on_all();
}

bool site_awaits(enum who who)
{
    time_us limit = rig.now + 60 * SECONDS;
    while (site.masters[who].is_waiting) {
        if (rig.now >= limit)
            test_fail("expected an answer, got nothing");
        advance(limit);
    }
    return site.masters[who].was_right;
}

bool site_asks(enum who who, const char *request)
{
    site_submits(who, request);
    return site_awaits(who);
}

void site_passes(const char *request, unsigned times, time_us pause_us)
{
    struct bytes bytes = hex(request);
    for (unsigned i = 0; i < times; i++) {
        if (!site_asks(A, bytes_text(bytes)))
            test_fail("%s got %s after %ld us", bytes_text(bytes),
                      bytes_text(site.masters[A].answer), (long)site.masters[A].waited_us);
        site_run(pause_us);
    }
}

time_us site_fails(const char *request, enum exception exception)
{
    struct exchange expected = {.request = hex(request)};
    refuse(&expected, exception);
    site_asks(A, request);
    assert_bytes(site.masters[A].answer, bytes_text(expected.reply));
    return site.masters[A].waited_us;
}

void site_mark(void)
{
    site.frame_count = 0;
    for (int who = 0; who < WHO_COUNT; who++)
        site.masters[who].right = site.masters[who].failed = 0;
    for (unsigned address = 0; address < SLAVES_MAX; address++)
        site.slaves[address].longest_unasked_us = 0;
}

const struct site_frame *site_frame(size_t index)
{
    if (index >= site.frame_count || index >= SITE_FRAMES_MAX)
        test_fail("there is no frame %zu among %zu", index, site.frame_count);
    return &frames[index];
}

struct device_stats stats_of(uint8_t address)
{
    return device_stats(bus_device(gateway_bus(rig.gateway, DRIVES), address));
}

struct search {
    const char *key;
    struct advice found;
};

static void take_advice(void *context, const struct advice *advice)
{
    struct search *search = context;
    if (!search->key || strcmp(advice->key, search->key) == 0)
        search->found = *advice;
}

struct advice advice_on(const char *key)
{
    struct search search = {.key = key};
    gateway_advise(rig.gateway, (struct adviser){take_advice, &search}, rig.now);
    return search.found;
}

void never_reported(enum fault_kind kind)
{
    if (counted(kind) > 0)
        test_fail("unexpected %s: %s", fault_name(kind), rig.report_texts[kind]);
}
