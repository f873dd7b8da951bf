/* Which frames may be under way together, where `in_flight` allows several. */
#include "tests/simulation/check/check.h"

/* Drops the frames that the gateway may have stopped waiting for. */
static void forget_old(const struct world *world, struct port *port)
{
    size_t kept = 0;
    for (size_t i = 0; i < port->flying_count; i++) {
        struct flying frame = port->flying[i];
        if (world->now < frame.until &&
            frame.sent_at > time_max(port->up_since, world->reloaded_at))
            port->flying[kept++] = frame;
    }
    port->flying_count = kept;
}

static const char *complaint_about(const struct world *world, const struct flying *frame,
                                   const struct flying *earlier)
{
    const struct device_config *config = slave_config(world->plan, frame->slave);
    if (frame->is_write && earlier->is_write)
        return "two writes were under way together";
    if (frame->slave == earlier->slave && (frame->is_write || earlier->is_write))
        return "a write did not have its device to itself";
    if (frame->slave == earlier->slave && config->interval_us > 0)
        return "a device with an interval had two frames under way";
    if (frame->slave->habits.ids.count > 0 || earlier->slave->habits.ids.count > 0)
        return "a frame with a borrowed ID did not have the bus to itself";
    return frame->tag == earlier->tag ? "two frames were under way with one ID" : NULL;
}

void check_company(struct world *world, struct port *port, struct flying frame)
{
    forget_old(world, port);
    if (!require(world, port->flying_count < port_config(world->plan, port)->in_flight, NULL,
                 "more frames were under way than in_flight allows"))
        return;
    for (size_t i = 0; i < port->flying_count; i++) {
        const char *complaint = complaint_about(world, &frame, &port->flying[i]);
        require(world, !complaint, NULL, complaint);
    }
    if (port->flying_count > 0)
        count(world, frame.is_write ? EVENT_WRITE_IN_COMPANY : EVENT_READ_IN_COMPANY);
    port->flying[port->flying_count++] = frame;
}

void check_landing(struct world *world, struct port *port, const struct burst *reply)
{
    bool has_passed_one = false;
    for (size_t i = 0; i < port->flying_count; i++) {
        struct flying *frame = &port->flying[i];
        /* A reply to any frame with a borrowed ID may pass for this one's. */
        if (frame->tag == reply->tag ||
            (frame->slave == reply->sender && !slave_keeps_ids(frame->slave))) {
            frame->until = LONG_AGO;
            if (has_passed_one)
                count(world, EVENT_OUT_OF_ORDER);
        }
        has_passed_one |= world->now < frame->until;
    }
}
