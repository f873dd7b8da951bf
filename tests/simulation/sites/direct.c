#include "tests/simulation/sites/direct.h"

#include "tests/simulation/sites/site.h"

struct direct {
    struct site *site;
    bool is_queued[CLIENTS_MAX];
    bool is_taken;         /* A request is on the wire, or the pause after it runs. */
    struct client *asking; /* Its request is on the wire; otherwise this is NULL. */
    unsigned tag;          /* The master gave that request this tag. */
    struct message sent;
    uint8_t bytes[CODED_MAX];
    size_t length;
};

static void time_out(void *subject, const struct parcel *unused);

static struct client *longest_waiting(struct direct *direct)
{
    struct client *first = NULL;
    for (size_t i = 0; i < direct->site->plan->client_count; i++) {
        struct client *client = &direct->site->clients[i];
        if (direct->is_queued[i] && client->is_waiting &&
            (!first || client->asked_at < first->asked_at))
            first = client;
    }
    return first;
}

static void send_next(void *subject, const struct parcel *unused)
{
    (void)unused;
    struct direct *direct = subject;
    struct site *site = direct->site;
    struct client *client = longest_waiting(direct);
    direct->is_taken = client != NULL;
    if (!client)
        return;
    unsigned id = (direct->sent.tag + 1) & 0xFFFF;
    direct->is_queued[client->index] = false;
    direct->asking = client;
    direct->tag = client->request.tag;
    direct->sent = client->request;
    direct->sent.tag = id;
    direct->length = 0;
    uint8_t frame[CODED_MAX];
    link_send(site, frame, codec_encode(link_framing(site), &direct->sent, frame));
    agenda_add(site->agenda, site_now(site) + site->plan->wire_timeout_us, time_out, direct, NULL);
}

static void end_turn(struct direct *direct, const struct message *reply)
{
    struct site *site = direct->site;
    client_settle(direct->asking, direct->tag, reply);
    direct->asking = NULL;
    agenda_cancel(site->agenda, time_out, direct);
    agenda_add(site->agenda, site_now(site) + site->plan->pause_us, send_next, direct, NULL);
}

static void time_out(void *subject, const struct parcel *unused)
{
    (void)unused;
    end_turn(subject, NULL);
}

static void ask(void *context, struct client *client)
{
    struct direct *direct = context;
    direct->is_queued[client->index] = true;
    if (!direct->is_taken)
        send_next(direct, NULL);
}

/* True once the bytes are as many as an RTU reply with their header has. */
static bool is_whole_rtu_reply(const uint8_t *bytes, size_t length)
{
    return length >= 5 && length == (bytes[1] & 0x80 ? 5U : bytes[1] == 3 ? 5U + bytes[2] : 8U);
}

/* A TCP reply comes whole, and an RTU reply in pieces. */
static void receive(void *context, const uint8_t *bytes, size_t length)
{
    struct direct *direct = context;
    enum framing_kind framing = link_framing(direct->site);
    if (framing == FRAMING_MBAP)
        direct->length = 0;
    if (!direct->asking || direct->length + length > sizeof direct->bytes)
        return;
    memcpy(direct->bytes + direct->length, bytes, length);
    direct->length += length;
    if (framing == FRAMING_RTU && !is_whole_rtu_reply(direct->bytes, direct->length))
        return;
    struct message reply;
    if (codec_decode(framing, direct->bytes, direct->length, &reply) &&
        reply.unit == direct->sent.unit &&
        (framing == FRAMING_RTU || reply.tag == direct->sent.tag))
        end_turn(direct, &reply);
}

static void lose_connection(void *context)
{
    struct direct *direct = context;
    link_reconnect(direct->site);
}

void direct_run(const struct plan *plan, unsigned draw, bool traces, struct score *score)
{
    struct direct direct = {0};
    struct carrier carrier = {ask, receive, lose_connection, &direct};
    direct.site = site_create(plan, draw, carrier, score);
    direct.site->traces = traces;
    agenda_run(direct.site->agenda, 2 * HALF_US);
    site_free(direct.site);
}
