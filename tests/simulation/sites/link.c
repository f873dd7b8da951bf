#include "tests/simulation/sites/site.h"

enum {
    PIECE_BYTES = 8,
    REQUEST_BYTES_MIN = 5, /* No device here takes a shorter PDU for a frame. */
    RTU_EXTRA_BYTES = 3
};

static time_us sending_us(const struct site *site, size_t characters)
{
    return (time_us)characters * 11 * SECONDS / site->plan->baud;
}

static void cut_connection(void *subject, const struct parcel *unused)
{
    (void)unused;
    struct site *site = subject;
    const struct plan *plan = site->plan;
    time_us now = site_now(site);
    site_trace(site, "the connection is cut");
    site_note_upset(site, now, now + plan->deaf_after_connect_us + plan->busy_after_connect_us);
    site->carrier.lose_connection(site->carrier.context);
}

void link_start(struct site *site)
{
    for (size_t i = 0; i < SLAVES_MAX; i++)
        site->link.traffic_until[i] = LONG_AGO;
    for (time_us half = 0; site->plan->cut_at && half < 2; half++)
        agenda_add(site->agenda, half * HALF_US + site->plan->cut_at, cut_connection, site, NULL);
}

enum framing_kind link_framing(const struct site *site)
{
    return site->plan->link == LINK_TCP ? FRAMING_MBAP : FRAMING_RTU;
}

void link_reconnect(struct site *site)
{
    site_trace(site, "the port opens again");
    if (site->plan->link == LINK_RTU)
        return;
    site->link.connection++;
    site->link.connected_at = site_now(site);
    if (site->plan->link == LINK_TCP)
        slave_drop_queue(&site->slaves[0]);
}

/* The last bit of a request has crossed the serial line. */
static void end_request(void *subject, const struct parcel *request)
{
    struct site *site = subject;
    struct site_link *link = &site->link;
    time_us began = site_now(site) - sending_us(site, request->message.length + RTU_EXTRA_BYTES);
    bool collides = link->replied_until > began + sending_us(site, 1);
    site_trace_message(site, ">", collides ? "collides" : "", &request->message);

    size_t index = request->message.unit - 1U;
    if (index >= site->plan->slave_count)
        return;
    time_us neighbours_until = LONG_AGO;
    for (size_t i = 0; i < site->plan->slave_count; i++)
        if (i != index)
            neighbours_until = time_max(neighbours_until, link->traffic_until[i]);
    link->traffic_until[index] = site_now(site);
    if (!collides)
        slave_hear(&site->slaves[index], request, began, began - neighbours_until);
}

/* A request has crossed the network, if there is one. */
static void begin_request(void *subject, const struct parcel *request)
{
    struct site *site = subject;
    time_us now = site_now(site);
    if (site->plan->link == LINK_TCP) {
        site_trace_message(site, ">", "", &request->message);
        slave_hear(&site->slaves[0], request, now, NEVER);
        return;
    }
    site->link.asked_until = time_max(now, site->link.asked_until) +
                             sending_us(site, request->message.length + RTU_EXTRA_BYTES);
    agenda_add(site->agenda, site->link.asked_until, end_request, site, request);
}

void link_send(struct site *site, const uint8_t *bytes, size_t length)
{
    struct parcel request = {.connection = site->link.connection, .sent_at = site_now(site)};
    if (!codec_decode(link_framing(site), bytes, length, &request.message) ||
        (site->plan->link != LINK_TCP && request.message.length < REQUEST_BYTES_MIN)) {
        site_trace(site, ">  %zu bytes that no device understands", length);
        return;
    }
    if (site->plan->link == LINK_RTU)
        request.sent_at += sending_us(site, length);
    request.write = clients_find_write(site, &request.message);
    agenda_add(site->agenda, site_now(site) + site->plan->delay_us, begin_request, site, &request);
}

/* The piece's bytes stand in place of a PDU. */
static void deliver_piece(void *subject, const struct parcel *piece)
{
    struct site *site = subject;
    if (piece->connection == site->link.connection)
        site->carrier.receive(site->carrier.context, piece->message.pdu, piece->message.length);
}

static void send_piece(struct site *site, unsigned connection, const uint8_t *bytes, size_t length,
                       time_us at)
{
    struct parcel piece = {.message.length = length, .connection = connection};
    memcpy(piece.message.pdu, bytes, length);
    agenda_add(site->agenda, at + site->plan->delay_us, deliver_piece, site, &piece);
}

time_us link_reply(struct site *site, const struct parcel *reply, bool is_damaged)
{
    struct site_link *link = &site->link;
    uint8_t bytes[CODED_MAX];
    size_t length = codec_encode(link_framing(site), &reply->message, bytes);
    time_us at = site_now(site);
    if (site->plan->link == LINK_TCP) {
        site_trace_message(site, "<", "", &reply->message);
        send_piece(site, reply->connection, bytes, length, at);
        return at;
    }
    is_damaged |= link->asked_until > at;
    if (is_damaged)
        bytes[length - 1] ^= 0x10;
    site_trace_message(site, "<", is_damaged ? "damaged" : "", &reply->message);
    at = time_max(at, link->replied_until + sending_us(site, 4));
    for (size_t done = 0; done < length; done += PIECE_BYTES) {
        size_t size = length - done < PIECE_BYTES ? length - done : PIECE_BYTES;
        at += sending_us(site, size);
        send_piece(site, reply->connection, bytes + done, size, at);
    }
    link->replied_until = link->traffic_until[reply->message.unit - 1] = at;
    return at;
}
