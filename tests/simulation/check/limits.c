/* The wrong answers that no gateway can prevent. Each ends its seed without a verdict on the rest,
 * and is counted. */
#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <string.h>

static void cut_short(struct world *world, enum limit limit)
{
    world->coverage->limits[limit] += !world->over;
    world->over = true;
}

static bool has_good_crc(const struct port *port, const uint8_t *bytes, size_t length)
{
    struct message message;
    uint8_t frame[CODED_MAX];
    memcpy(frame, bytes, length);
    bool good = codec_decode(FRAMING_RTU, frame, length, &message);
    habits_swap_crc(&(struct habits){.crc_high_first = port->has_habits}, frame, length);
    return good || codec_decode(FRAMING_RTU, frame, length, &message);
}

/* Noise, or the halves of two frames, have a good CRC one time in 65536. */
void check_heard(struct world *world, const struct port *port, const uint8_t *bytes, size_t length)
{
    if (world->over || port->wire.framing == FRAMING_MBAP)
        return;
    uint64_t print = fingerprint(bytes, length);
    for (unsigned i = 1; i <= GENUINE_FRAMES; i++)
        if (port->genuine[(port->genuine_count - i) % GENUINE_FRAMES] == print)
            return;
    transcribe_bytes(world, port->name, '?', port->wire.framing, bytes, length,
                     "(taken for a frame)");
    if (require_in_turn(world,
                        port->wire.framing == FRAMING_RTU && has_good_crc(port, bytes, length),
                        port, "damage that a checksum shows was taken for a frame"))
        cut_short(world, LIMIT_GOOD_CRC);
}

/* A repeat shows itself for what it is when both copies come whole and nothing else is awaited.
 * Until one has, the next request's reply cannot be told from one. Only its request gives the
 * length of a loopback, so the repeat of that is junk. */
void check_repeat(struct world *world, const struct burst *repeat)
{
    struct slave *slave = repeat->sender;
    struct port *port = slave->port;
    bool was_known = slave->repeats_known > 0;
    bool is_plain =
        was_known || (slave->asked_at < slave->heard_at && !liveness_may_owe(world, slave));
    if (!was_known)
        port_note_trouble(port, world->now);
    if (!is_plain) {
        slave->misled_until = world->now + slave->late_window_us + 10 * SECONDS;
    } else if (repeat->follows_whole && !repeat->is_trouble && repeat->reply.pdu[0] != 8) {
        slave->repeats_heard = was_known ? slave->repeats_heard + 1 : 1;
        slave->repeats_known = 3U << 2 * (count_min(slave->repeats_heard, 3) - 1);
    }
}

/* Returns when the oldest frame was sent whose reply has yet to come, or NEVER. */
static time_us owed_since(const struct slave *slave, time_us before)
{
    const struct port *port = slave->port;
    time_us since = NEVER;
    for (size_t i = 0; i < port->burst_count; i++) {
        const struct burst *burst = port->bursts[i];
        if (burst->sender == slave && !burst->is_foreign && !burst->is_repeat &&
            !burst->is_announced && burst->ready_at < burst->latest_at &&
            burst->delivered <= burst->frame_at && burst->asked_at <= before &&
            !slave_keeps_ids(slave))
            since = time_min(since, burst->asked_at);
    }
    return since;
}

/* Without a configured late_window, a device that is silent for so long loses the defence. */
static bool is_long_ago(const struct world *world, const struct slave *slave, time_us at)
{
    const struct device_config *config = slave_config(world->plan, slave);
    time_us silence_us = time_max(3 * SECONDS, 2 * config->timeout_us);
    return config->late_window_us == 0 && at <= world->now - silence_us + JITTER_MAX_US;
}

/* A wrong decision is counted whether or not a wrong answer would have come of it. */
void check_timed_resyncs(struct world *world, struct port *port)
{
    for (size_t i = 0; i < port->slave_count; i++) {
        struct slave *slave = &port->slaves[i];
        uint64_t decisions =
            device_stats(bus_device(port->bus, slave->address)).counters.timed_resyncs;
        if (decisions == slave->timed_resyncs)
            continue;
        slave->timed_resyncs = decisions;
        transcribe(world, "%s: address %u is taken to be in step", port->name, slave->address);
        count(world, EVENT_CORE_TIMED_RESYNC);
        /* A silence says nothing of a frame that was sent after it; its reply is judged as any. */
        time_us asked_at = owed_since(slave, port->sent_until);
        if (!is_long_ago(world, slave, slave->heard_at) && asked_at != NEVER)
            cut_short(world, LIMIT_TIME_ERRED);
        else if (is_long_ago(world, slave, asked_at))
            cut_short(world, LIMIT_OUTLASTED_SILENCE);
    }
}

bool require_in_turn(struct world *world, bool holds, const struct port *port,
                     const char *complaint)
{
    if (!holds && port->asked && world->now < port->asked->misled_until)
        cut_short(world, LIMIT_FIRST_REPEAT);
    return require(world, holds, NULL, complaint);
}

bool require_own(struct world *world, bool holds, const struct question *about,
                 const char *complaint)
{
    if (!holds && about->slave && world->now < about->slave->misled_until)
        cut_short(world, LIMIT_FIRST_REPEAT);
    return require(world, holds, about, complaint);
}
