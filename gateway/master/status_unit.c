#include "gateway/master/status_unit.h"

#include "gateway/core.h"
#include "gateway/diagnosis/figures.h"
#include "gateway/master/route.h"

#include <string.h>

enum {
    MAP_VERSION = 1,
    REGISTER_VERSION = 0,
    REGISTER_BUSES = 1,
    REGISTER_MASTERS = 2,
    REGISTER_UPTIME = 4,
    REGISTER_REQUESTS = 6,
    REGISTER_ONLINE = 16,
    BLOCK_SIZE = 100,         /* the gateway has the first block, and each bus one more */
    REGISTER_CONTROL = 20000, /* one for each unit ID */
    CONTROL_FALLS_BACK = 0xFFFF,
};

enum {
    BUS_STATE,
    BUS_LOAD,
    BUS_QUEUE,
    BUS_OFFLINE,
    BUS_COUNTERS,
};

static void put_short(uint8_t *block, unsigned index, uint64_t value)
{
    word_put(block + 2 * index, value < UINT16_MAX ? (unsigned)value : UINT16_MAX);
}

/* High word first; it wraps. */
static void put_long(uint8_t *block, unsigned index, uint64_t value)
{
    word_put(block + 2 * index, (unsigned)(value >> 16));
    word_put(block + 2 * index + 2, (unsigned)value);
}

static struct unit_set online_units(const struct gateway *gateway)
{
    struct unit_set online = {0};
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        const struct device *device = route_device(gateway, (uint8_t)unit);
        if (device && device_is_online(device))
            bit_set(online.bits, unit);
    }
    return online;
}

static void fill_gateway(const struct gateway *gateway, uint8_t *block, time_us now)
{
    put_short(block, REGISTER_VERSION, MAP_VERSION);
    put_short(block, REGISTER_BUSES, gateway->bus_count);
    put_short(block, REGISTER_MASTERS, gateway->master_count);
    put_long(block, REGISTER_UPTIME, (uint64_t)((now - gateway->started_at) / SECONDS));
    put_long(block, REGISTER_REQUESTS, gateway->requests.total);
    struct unit_set online = online_units(gateway);
    for (unsigned i = 0; i < UNIT_COUNT / 16; i++)
        put_short(block, REGISTER_ONLINE + i, online.bits[2 * i] | online.bits[2 * i + 1] << 8);
}

static void fill_bus(const struct bus *bus, uint8_t *block, time_us now)
{
    static const unsigned states[] = {
        [PORT_DOWN] = 0, [PORT_UP] = 1, [PORT_OPENING] = 2, [PORT_IDLE] = 1};
    unsigned offline = 0;
    for (unsigned address = 0; address < UNIT_COUNT; address++)
        offline +=
            bus->config.devices[address] && presence_is_offline(&bus->devices[address]->presence);
    put_short(block, BUS_STATE, states[bus->port]);
    put_short(block, BUS_LOAD, (uint64_t)(bus_load(bus, now) * 1000));
    put_short(block, BUS_QUEUE, bus->queue.length);
    put_short(block, BUS_OFFLINE, offline);

    struct counters sum = bus_counters(bus);
    const uint64_t counters[] = {
        sum.requests,
        sum.frames,
        sum.replies,
        sum.exceptions,
        sum.cache_hits,
        bus->faults[FAULT_TIMEOUT].count,
        bus->faults[FAULT_DAMAGED].count,
        bus->faults[FAULT_LATE_REPLY].count,
        bus->faults[FAULT_BUSY].count,
        bus->faults[FAULT_PORT_LOST].count,
    };
    for (unsigned i = 0; i < COUNT_OF(counters); i++)
        put_long(block, BUS_COUNTERS + 2 * i, counters[i]);
}

static void read_control(const struct gateway *gateway, struct span span, struct pdu *reply)
{
    pdu_make_data(reply, span);
    for (unsigned i = 0; i < span.count; i++) {
        const struct device *device =
            route_device(gateway, (uint8_t)(span.first - REGISTER_CONTROL + i));
        struct control_stats control = device ? device_control(device) : (struct control_stats){0};
        put_short(reply->bytes + 2, i,
                  control.falls_back && !control.holder ? CONTROL_FALLS_BACK : control.rank);
    }
}

static enum exception read_span(const struct gateway *gateway, struct span span, struct pdu *reply,
                                time_us now)
{
    bool bits = table_holds_bits(span.table);
    if (!bits && span_contains((struct span){span.table, REGISTER_CONTROL, UNIT_COUNT}, span)) {
        read_control(gateway, span, reply);
        return EXCEPTION_NONE;
    }
    if (span_end(span) > (bits ? UNIT_COUNT : (1 + gateway->bus_count) * BLOCK_SIZE))
        return EXCEPTION_ILLEGAL_ADDRESS;
    pdu_make_data(reply, span);
    if (bits) {
        struct unit_set online = online_units(gateway);
        span_copy(span, reply->bytes + 2, (struct span){span.table, 0, UNIT_COUNT}, online.bits);
        return EXCEPTION_NONE;
    }
    for (unsigned index = span.first / BLOCK_SIZE; index * BLOCK_SIZE < span_end(span); index++) {
        uint8_t block[2 * BLOCK_SIZE] = {0};
        if (index == 0)
            fill_gateway(gateway, block, now);
        else
            fill_bus(gateway->buses[index - 1], block, now);
        span_copy(span, reply->bytes + 2, (struct span){span.table, index * BLOCK_SIZE, BLOCK_SIZE},
                  block);
    }
    return EXCEPTION_NONE;
}

/* The three basic objects, as a stream or one by one. */
static enum exception identify(const struct gateway *gateway, const struct pdu *request,
                               struct pdu *reply)
{
    enum {
        ONE_OBJECT = 4,
        BASIC_AND_SINGLE = 0x81,
        OBJECT_COUNT_AT = 6
    };
    const char *const objects[] = {"mbgate", "mbgate", gateway->config->version};
    uint8_t code = request->bytes[2];
    uint8_t first = request->bytes[3];
    if (code < 1 || code > ONE_OBJECT)
        return EXCEPTION_ILLEGAL_VALUE;
    if (first >= COUNT_OF(objects) && code == ONE_OBJECT)
        return EXCEPTION_ILLEGAL_ADDRESS;
    if (first >= COUNT_OF(objects))
        first = 0;

    pdu_set(reply,
            (uint8_t[]){FUNCTION_ENCAPSULATED, MEI_IDENTIFICATION, code, BASIC_AND_SINGLE, 0, 0, 0},
            7);
    for (size_t id = first; id < (code == ONE_OBJECT ? first + 1U : COUNT_OF(objects)); id++) {
        uint8_t length = (uint8_t)count_min((unsigned)strlen(objects[id]), NAME_SIZE);
        reply->bytes[reply->length++] = (uint8_t)id;
        reply->bytes[reply->length++] = length;
        memcpy(reply->bytes + reply->length, objects[id], length);
        reply->length += length;
        reply->bytes[OBJECT_COUNT_AT]++;
    }
    return EXCEPTION_NONE;
}

void status_unit_answer(const struct gateway *gateway, const struct pdu *request, struct pdu *reply,
                        time_us now)
{
    uint8_t function = request->bytes[0];
    enum exception exception = EXCEPTION_ILLEGAL_FUNCTION;
    struct span span;
    if (pdu_read_span(request, &span))
        exception = read_span(gateway, span, reply, now);
    else if (function_reads_table(function))
        exception = EXCEPTION_ILLEGAL_VALUE;
    else if (function == FUNCTION_ENCAPSULATED && pdu_is_read(request))
        exception = identify(gateway, request, reply);
    if (exception != EXCEPTION_NONE)
        pdu_make_exception(reply, function, exception);
}
