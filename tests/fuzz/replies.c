/* Any bytes at any times on a bus with requests pending, in each framing. Whatever they are:
 *
 * - an answer is the gateway's own exception, or a whole frame from the right address that was
 *   heard after the request was made and has the shape that it asks for;
 * - a write is sent at most once, and after 0x06 or 0x0A not at all;
 * - nothing is sent within t3.5 of a byte heard, or with no request pending;
 * - every request is answered, and the bus never spins. */
#include "tests/fuzz/harness/harness.h"

#include <string.h>

static const struct {
    enum framing_kind framing;
    enum medium medium;
} kinds[] = {
    {FRAMING_RTU, MEDIUM_SERIAL},    {FRAMING_RTU, MEDIUM_STREAM},
    {FRAMING_ASCII, MEDIUM_SERIAL},  {FRAMING_MBAP, MEDIUM_STREAM},
    {FRAMING_MBAP, MEDIUM_DATAGRAM}, {FRAMING_ISO1745, MEDIUM_SERIAL},
};

enum {
    ISO_ACK = 0x06,
    ISO_NAK = 0x15,
    REMEMBERED = 4, /* the frames sent that a step may answer or echo */
};

static struct history heard;
static struct run {
    struct site site;
    enum framing_kind framing;
    struct gateway *gateway;
    struct master *masters[2];
    time_us now, heard_at, due;

    struct errand {
        size_t heard_before;
        unsigned times_sent;
    } errands[SCRIPT_MAX]; /* by tag */
    unsigned errand_count, pending;
    struct frame sent[REMEMBERED];
    unsigned sent_count;
} run;

/* A value telegram is a write telegram without its EOT. */
static size_t iso_value(uint8_t address, unsigned at, unsigned value, uint8_t wire[FRAME_MAX])
{
    struct frame frame = {.address = address};
    pdu_make_write_register(&frame.pdu, at, value);
    size_t length = framing_iso1745.encode(&frame, wire) - 1;
    memmove(wire, wire + 1, length);
    return length;
}

static bool iso_was_heard(const struct request *request, size_t from)
{
    const struct pdu *reply = &request->reply;
    uint8_t wire[FRAME_MAX] = {0x40 + request->unit, pdu_is_exception(reply) ? ISO_NAK : ISO_ACK};
    if (pdu_is_exception(reply) || !request->is_read)
        return history_count(&heard, from, wire, 2) > 0;
    for (unsigned i = 0; i < reply->bytes[1] / 2U; i++) {
        size_t length = iso_value(request->unit, word_get(request->pdu.bytes + 1) + i,
                                  word_get(reply->bytes + 2 + 2 * i), wire);
        if (history_count(&heard, from, wire, length) == 0)
            return false;
    }
    return true;
}

static size_t data_bytes(const struct pdu *read)
{
    unsigned count = word_get(read->bytes + 3);
    return read->bytes[0] <= FUNCTION_READ_DISCRETE ? (count + 7) / 8 : 2 * count;
}

static bool has_shape(const struct pdu *request, const struct pdu *reply)
{
    uint8_t function = request->bytes[0];
    if (reply->bytes[0] & EXCEPTION_FLAG)
        return reply->length == 2;
    if (reply->bytes[0] != function)
        return false;
    if (function <= FUNCTION_READ_INPUT)
        return reply->length == 2 + data_bytes(request) && reply->bytes[1] == data_bytes(request);
    if (function == FUNCTION_WRITE_REGISTER || function == FUNCTION_WRITE_REGISTERS)
        return reply->length == 5 && memcmp(reply->bytes, request->bytes, 5) == 0;
    return function != FUNCTION_DIAGNOSTICS || word_get(reply->bytes + 1) == DIAGNOSTIC_LOOPBACK;
}

static void check_answer(const struct request *request)
{
    const struct errand *errand = &run.errands[request->tag];
    REQUIRE(has_shape(&request->pdu, &request->reply));
    if (request->outcome != OUTCOME_REPLY) {
        REQUIRE(pdu_is_exception(&request->reply));
        REQUIRE(request->reply.bytes[1] == EXCEPTION_NO_REPLY || errand->times_sent == 0);
        return;
    }
    struct frame frame = {.address = request->unit, .pdu = request->reply};
    REQUIRE(request->is_read || errand->times_sent == 1);
    REQUIRE(run.framing == FRAMING_ISO1745
                ? iso_was_heard(request, errand->heard_before)
                : history_count_frame(&heard, errand->heard_before, run.framing, &frame) > 0);
}

/* A write ends in its tag, and so can be known on the line. */
static void note_frame(void *context, const struct trace *trace)
{
    (void)context;
    if (trace->kind > TRACE_PROBE)
        return;
    const struct pdu *pdu = trace->pdu;
    REQUIRE(run.pending > 0);
    REQUIRE(run.site.bus.wire.medium != MEDIUM_SERIAL || run.now >= run.heard_at + GAP_US);
    if (!pdu_is_read(pdu)) {
        unsigned tag = word_get(pdu->bytes + pdu->length - 2);
        REQUIRE(tag < run.errand_count && run.errands[tag].times_sent == 0);
        run.errands[tag].times_sent++;
    }
    run.sent[run.sent_count++ % REMEMBERED] =
        (struct frame){(uint8_t)trace->address, word_get(trace->bytes), *pdu};
}

static void step_bus(void)
{
    struct bus *bus = run.gateway->buses[0];
    struct bus_action action = bus_step(bus, run.now);
    if (action.kind == BUS_REOPEN) {
        bus_set_port(bus, PORT_UP, run.now);
        action = bus_step(bus, run.now);
    }
    REQUIRE(action.kind != BUS_REOPEN && action.deadline > run.now);
    run.due = action.deadline;
}

static void take_answers(struct master *master)
{
    for (struct request *request; (request = master_answer(master)); run.pending--) {
        check_answer(request);
        run.errands[request->tag].times_sent++; /* from now on even once is too often */
        master_release(request);
    }
}

static void run_until(time_us end)
{
    for (;;) {
        struct master *master = gateway_next_master(run.gateway);
        if (master)
            take_answers(master);
        else if (gateway_next_bus(run.gateway) || run.due <= run.now)
            step_bus();
        else if (run.now < end)
            run.now = time_min(run.due, end);
        else
            return;
    }
}

static void submit(struct script *script)
{
    uint8_t how = script_byte(script);
    uint8_t at = script_byte(script);
    uint8_t count = 1 + at % 3;
    const struct pdu requests[] = {
        {5, {FUNCTION_READ_HOLDING, 0, at, 0, count}},
        {5, {FUNCTION_READ_INPUT, 0, at, 0, 1 + at % 125}},
        {5, {FUNCTION_READ_COILS, at, 0, 0, 8 * count}},
        {5, {FUNCTION_DIAGNOSTICS, 0, 0, at, at}},
        {4, {FUNCTION_ENCAPSULATED, MEI_IDENTIFICATION, 1, 0}},
        {5, {FUNCTION_WRITE_REGISTER, 0, at}},
        {8, {FUNCTION_WRITE_REGISTERS, 0, at, 0, 1, 2}},
        {3, {0x41}},
    };
    struct pdu pdu = requests[how % COUNT_OF(requests)];
    struct master *master = run.masters[how >> 4 & 1];
    if (master_room(master) == 0)
        return;
    unsigned tag = run.errand_count++;
    if (!pdu_is_read(&pdu))
        word_put(pdu.bytes + pdu.length - 2, tag);
    run.errands[tag].heard_before = heard.length;
    run.pending++;
    master_submit(master, (struct submission){1 + (how >> 5 & 1), (int32_t)tag, &pdu, run.now},
                  run.now);
}

static void hear(const uint8_t *bytes, size_t length)
{
    if (length == 0)
        return;
    history_add(&heard, run.framing, bytes, length);
    run.heard_at = run.now;
    bus_receive(run.gateway->buses[0], bytes, length, run.now);
    step_bus();
}

/* What a device would say to `frame`, with `fill` for its data. */
static size_t encode_reply(struct frame frame, bool refuses, uint8_t fill, uint8_t wire[FRAME_MAX])
{
    struct pdu *pdu = &frame.pdu;
    bool brings_data = pdu->bytes[0] <= FUNCTION_READ_INPUT;
    if (run.framing == FRAMING_ISO1745) {
        wire[0] = 0x40 + frame.address;
        wire[1] = refuses ? ISO_NAK : ISO_ACK;
        return refuses || !brings_data
                   ? 2
                   : iso_value(frame.address, word_get(pdu->bytes + 1), fill * 0x101, wire);
    }
    if (refuses) {
        pdu_make_exception(pdu, pdu->bytes[0], fill);
    } else if (brings_data) {
        pdu->bytes[1] = (uint8_t)data_bytes(pdu);
        pdu->length = 2 + pdu->bytes[1];
        memset(pdu->bytes + 2, fill, pdu->bytes[1]);
    } else if (pdu->bytes[0] == FUNCTION_WRITE_REGISTERS) {
        pdu->length = 5;
    }
    return framing_of(run.framing)->encode(&frame, wire);
}

/* A reply, an exception, an echo or any PDU, for one of the latest frames sent; perhaps with one
 * byte spoiled, and perhaps in two batches. No fuzzer would find the checksums by itself. */
static void hear_frame(struct script *script)
{
    uint8_t how = script_byte(script);
    unsigned age = how % REMEMBERED;
    unsigned what = how >> 2 & 3;
    if (age >= run.sent_count)
        return;
    struct frame frame = run.sent[(run.sent_count - 1 - age) % REMEMBERED];
    if (what == 3 && run.framing != FRAMING_ISO1745) {
        const uint8_t *pdu;
        frame.address = script_byte(script);
        size_t length = count_min(script_bytes(script, &pdu), PDU_MAX);
        pdu_set(&frame.pdu, pdu, length);
    }
    uint8_t wire[FRAME_MAX];
    size_t length = what < 2 ? encode_reply(frame, what, script_byte(script), wire)
                             : framing_of(run.framing)->encode(&frame, wire);
    if (how & 0x10) {
        size_t at = script_byte(script) % length;
        wire[at] ^= script_byte(script);
    }
    size_t cut = how & 0x20 ? script_byte(script) % length : 0;
    hear(wire, cut);
    run_until(run.now + (cut > 0 ? script_duration_us(script) : 0));
    hear(wire + cut, length - cut);
}

static void start(struct script *script)
{
    uint8_t choice = script_byte(script);
    unsigned kind = choice % COUNT_OF(kinds);
    uint8_t options = script_byte(script);
    heard.length = 0;
    run = (struct run){.framing = kinds[kind].framing, .now = START_US, .heard_at = LONG_AGO};
    site_init(&run.site, kinds[kind].framing, kinds[kind].medium);
    run.site.bus.wire.echo = kinds[kind].medium == MEDIUM_SERIAL && options & 1;
    run.site.device.share_reads = options & 2;
    run.site.device.retries = options >> 2 & 3;
    run.site.device.resync = (options >> 4) % 3;
    run.site.device.timeout_kind = choice / COUNT_OF(kinds) % (TIMEOUT_LEARNT + 1);
    if (run.site.device.timeout_kind == TIMEOUT_LEARNT) {
        run.site.device.timeout_us = TIMEOUT_LEAST_US;
        run.site.device.late_window_us = 0;
    }
    run.gateway = site_start(&run.site);
    run.gateway->observer.trace = note_frame;
    for (size_t i = 0; i < COUNT_OF(run.masters); i++) {
        run.masters[i] =
            master_open(run.gateway, &run.site.listener, &(struct peer){0}, &run, run.now);
        REQUIRE(run.masters[i]);
    }
    run_until(run.now + GAP_US);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct script script = script_of(data, size);
    start(&script);
    while (script.at < script.end) {
        uint8_t step = script_byte(&script);
        if (step >= 0xFD) {
            bus_set_port(run.gateway->buses[0], step - 0xFD, run.now);
            step_bus();
        } else if (step % 4 == 0) {
            run_until(run.now + script_duration_us(&script));
        } else if (step % 4 == 1) {
            const uint8_t *bytes;
            size_t length = script_bytes(&script, &bytes);
            hear(bytes, length);
        } else if (step % 4 == 2) {
            submit(&script);
        } else {
            hear_frame(&script);
        }
        run_until(run.now);
    }
    run_until(run.now + 60 * SECONDS);
    REQUIRE(run.pending == 0 && run.due == NEVER);
    gateway_destroy(run.gateway);
    return 0;
}
