#include "gateway/queue/stop.h"

#include "gateway/bus.h"

#define REMEMBERED_US (10 * SECONDS)
enum {
    STOP_SHARE = 4 /* Repeated stops take one part in so many. */
};

static bool is_among_stops(const struct bus *bus, unsigned address, const struct pattern *write)
{
    const struct device_config *config = bus->config.devices[address];
    return config && pattern_is_stop(write, config->stops, config->stop_count);
}

bool stop_matches(const struct device *target, const struct pattern *write)
{
    for (unsigned address = target->address; address <= device_last_reached(target); address++)
        if (is_among_stops(target->bus, address, write))
            return true;
    return false;
}

/* A broadcast may stop some devices of its bus and mean something else to others. */
bool stop_is_for(const struct request *write, const struct device *device)
{
    struct pattern pattern;
    if (!write->is_stop || !write->device->reaches_all)
        return write->is_stop && write->device == device;
    return request_pattern(write, &pattern) &&
           is_among_stops(device->bus, device->address, &pattern);
}

/* Each write over MQTT is a master of its own, so masters are told apart by their names. */
static uint64_t hash_of(const struct request *stop)
{
    const char *peer = stop->master->peer.name, *listener = stop->master->listener.name;
    uint64_t hash = pdu_hash((const uint8_t *)peer, strlen(peer));
    hash = 31 * hash + pdu_hash((const uint8_t *)listener, strlen(listener));
    return (31 * hash + pdu_hash(stop->pdu.bytes, stop->pdu.length)) | 1;
}

/* Returns the index of the entry with this hash, or else of the oldest. */
static size_t entry_for(const struct stop_history *history, uint64_t hash)
{
    size_t oldest = 0;
    for (size_t i = 0; i < STOPS_REMEMBERED; i++) {
        if (history->sent[i].hash == hash)
            return i;
        if (history->sent[i].at < history->sent[oldest].at)
            oldest = i;
    }
    return oldest;
}

/* A stop that waits behind another write is no repeat: run, stop, run, stop must all be tried. */
bool stop_is_repeat(const struct request *stop, time_us now)
{
    const struct stop_history *history = &stop->device->stops;
    const struct sent_stop *entry = &history->sent[entry_for(history, hash_of(stop))];
    if (entry->hash != hash_of(stop) || now >= entry->at + REMEMBERED_US)
        return false;
    const struct link *writes = &stop->device->bus->queue.writes;
    for (struct link *at = writes->next; !stop->is_read && at != &stop->in_writes; at = at->next) {
        const struct request *earlier = CONTAINER_OF(at, struct request, in_writes);
        if (!earlier->is_stop && queue_same_destination(earlier, stop))
            return false;
    }
    return true;
}

void stop_note_arrival(const struct request *stop)
{
    const struct device *target = stop->device;
    for (unsigned address = target->address; address <= device_last_reached(target); address++) {
        struct device *device = target->bus->devices[address];
        if (device && stop_is_for(stop, device) && !stop->master->home) {
            device->stops.arrived_at = time_max(device->stops.arrived_at, stop->arrived_at);
            device->stops.master = stop->master->serial;
        }
    }
}

bool stop_has_overtaken(const struct request *write)
{
    const struct device *target = write->device;
    for (unsigned address = target->address; address <= device_last_reached(target); address++) {
        const struct device *device = target->bus->devices[address];
        if (device && write->arrived_at < device->stops.arrived_at &&
            device->stops.master != write->master->serial)
            return true;
    }
    return false;
}

time_us stop_due_at(const struct device *device, time_us now)
{
    if (!presence_is_offline(&device->presence))
        return now;
    return time_max(now, time_min(device->stops.due_at, device->bus->tests.healthy.until));
}

/* Each stop that fails books its device's next turn behind those that are booked already. A wait
 * beyond the device's least timeout is not booked, so that no turn is ever far off. */
static void book_next_turn(struct device *device, time_us cost_us, time_us now)
{
    struct test_budget *budget = &device->bus->tests;
    /* A master that waited behind the stop could not ask again meanwhile. */
    budget->healthy.until += cost_us;
    if (now < device->stops.due_at || now >= budget->healthy.until)
        return;
    cost_us = time_min(cost_us, device->config.timeout_us * 9 / 8);
    budget->stops_until = time_max(budget->stops_until, now - cost_us) + STOP_SHARE * cost_us;
    device->stops.due_at = budget->stops_until;
}

void stop_note_end(const struct request *request, time_us now)
{
    struct device *target = request->device;
    if (request->is_stop) {
        struct stop_history *history = &target->stops;
        history->sent[entry_for(history, hash_of(request))] =
            (struct sent_stop){hash_of(request), now};
        if (presence_is_offline(&target->presence))
            book_next_turn(target, request->transaction.line_us, now);
    } else if (!request->is_read) {
        for (unsigned address = target->address; address <= device_last_reached(target); address++)
            if (target->bus->devices[address])
                memset(target->bus->devices[address]->stops.sent, 0, sizeof target->stops.sent);
    }
}

/* An idle drive may get nothing but stops, and trials that are hurried would never end its doubt.
 * So the line does not hurry for a master's repeated stop while the drive is passing its trials. */
bool stop_is_waiting(const struct device *device, time_us now)
{
    LIST_EACH (at, &device->bus->queue.writes) {
        const struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (!write->transaction.sent && stop_is_for(write, device) &&
            (!device->recovery.is_on_trial || write->master->home || !stop_is_repeat(write, now)))
            return true;
    }
    return false;
}

bool stop_is_waiting_on(const struct bus *bus)
{
    LIST_EACH (at, &bus->queue.writes) {
        const struct request *write = CONTAINER_OF(at, struct request, in_writes);
        if (write->is_stop && !write->transaction.sent)
            return true;
    }
    return false;
}
