#include "tests/simulation/sites/gated.h"

#include "gateway/gateway.h"
#include "src/config/settings.h"
#include "tests/simulation/sites/paste.h"

#include <err.h>
#include <inttypes.h>

#define OPENING_US (1 * MS)
enum {
    STEPS_AT_ONCE_MAX = 10000
};

struct gated {
    struct site *site;
    struct config_text text;
    struct settings *settings;
    struct gateway *gateway;
    struct bus *bus;
    struct gated_master {
        struct client *client;
        struct master *master;
        struct request *newest; /* The client has given up on any other. */
    } masters[CLIENTS_MAX];

    bool is_open, is_lulled;
    uint8_t unread[CODED_MAX];
    size_t unread_length;
    time_us stepped_at;
    unsigned steps_at_once;
};

static void serve(void *subject, const struct parcel *unused);

static void log_fault(void *context, const struct fault *fault)
{
    const struct gated *gated = context;
    char text[FAULT_TEXT_MAX];
    fault_describe(fault, text);
    site_trace(gated->site, "log: %s", text);
}

static void finish_opening(void *subject, const struct parcel *unused)
{
    struct gated *gated = subject;
    gated->is_open = true;
    link_reconnect(gated->site);
    bus_set_port(gated->bus, PORT_UP, site_now(gated->site));
    serve(gated, unused);
}

static void close_port(struct gated *gated)
{
    gated->is_open = false;
    gated->unread_length = 0;
    agenda_cancel(gated->site->agenda, finish_opening, gated);
}

static void reopen_port(struct gated *gated)
{
    close_port(gated);
    agenda_add(gated->site->agenda, site_now(gated->site) + OPENING_US, finish_opening, gated,
               NULL);
}

/* A core that keeps asking for a step at the same time would hang the simulation. */
static void check_progress(struct gated *gated, time_us now)
{
    const struct plan *plan = gated->site->plan;
    gated->steps_at_once = now == gated->stepped_at ? gated->steps_at_once + 1 : 0;
    gated->stepped_at = now;
    if (gated->steps_at_once > STEPS_AT_ONCE_MAX)
        errx(2, "%s %" PRIu64 ": the gateway spins at %" PRId64 " us", site_kind_names[plan->kind],
             plan->seed, now);
}

static void step_bus(struct gated *gated)
{
    struct site *site = gated->site;
    time_us now = site_now(site);
    check_progress(gated, now);
    if (gated->unread_length > 0)
        bus_receive(gated->bus, gated->unread, gated->unread_length, now);
    gated->unread_length = 0;

    struct bus_action action = bus_step(gated->bus, now);
    gated->is_lulled = action.lull;
    agenda_cancel(site->agenda, serve, gated);
    if (action.deadline != NEVER)
        agenda_add(site->agenda, action.deadline, serve, gated, NULL);
    if (action.kind == BUS_SEND)
        link_send(site, action.bytes, action.length);
    else if (action.kind == BUS_REOPEN)
        reopen_port(gated);
    else if (action.kind == BUS_CLOSE)
        close_port(gated);
}

static void take_answers(struct gated_master *owner)
{
    for (struct request *request; (request = master_answer(owner->master));) {
        if (request == owner->newest) {
            const struct pdu *pdu = request_answer(request).reply;
            const struct message *asked = &owner->client->request;
            struct message reply = {.unit = asked->unit, .tag = asked->tag, .length = pdu->length};
            memcpy(reply.pdu, pdu->bytes, pdu->length);
            owner->newest = NULL;
            client_settle(owner->client, asked->tag, &reply);
        }
        master_release(request);
    }
}

/* Drives whatever the gateway names, until it names nothing. */
static void drive(struct gated *gated)
{
    for (;;) {
        struct master *master = gateway_next_master(gated->gateway);
        if (master)
            take_answers(master_context(master));
        else if (gateway_next_bus(gated->gateway))
            step_bus(gated);
        else
            return;
    }
}

static void serve(void *subject, const struct parcel *unused)
{
    (void)unused;
    step_bus(subject);
    drive(subject);
}

static void ask(void *context, struct client *client)
{
    struct gated *gated = context;
    struct gated_master *owner = &gated->masters[client->index];
    const struct message *request = &client->request;
    time_us now = site_now(gated->site);
    struct pdu pdu = {.length = (uint8_t)request->length};
    memcpy(pdu.bytes, request->pdu, request->length);
    struct submission submission = {
        .unit = request->unit, .tag = (int32_t)request->tag, .pdu = &pdu, .arrived_at = now};
    owner->newest =
        master_room(owner->master) ? master_submit(owner->master, submission, now) : NULL;
    drive(gated);
}

/* In a lull the bytes wait for the next step, unless they fill the buffer. */
static void receive(void *context, const uint8_t *bytes, size_t length)
{
    struct gated *gated = context;
    if (gated->unread_length + length > sizeof gated->unread)
        serve(gated, NULL);
    if (!gated->is_open)
        return;
    memcpy(gated->unread + gated->unread_length, bytes, length);
    gated->unread_length += length;
    if (!gated->is_lulled)
        serve(gated, NULL);
}

static void lose_connection(void *context)
{
    struct gated *gated = context;
    if (!gated->is_open)
        return;
    reopen_port(gated);
    bus_set_port(gated->bus, PORT_OPENING, site_now(gated->site));
    serve(gated, NULL);
}

static void start_gateway(struct gated *gated)
{
    struct site *site = gated->site;
    gated->settings = config_text_load(&gated->text);
    if (!gated->settings)
        errx(2, "the configuration is refused");
    const struct gateway_config *config = &gated->settings->gateway;
    struct observer observer = {.fault = site->traces ? log_fault : NULL, .context = gated};
    gated->gateway = gateway_create(config, observer, 0);
    if (!gated->gateway)
        errx(2, "out of memory");
    gated->bus = gateway_bus(gated->gateway, 0);
    for (size_t i = 0; i < site->plan->client_count; i++) {
        struct gated_master *owner = &gated->masters[i];
        struct peer peer = {0};
        owner->client = &site->clients[i];
        memcpy(peer.name, owner->client->name, sizeof owner->client->name);
        owner->master = master_open(gated->gateway, &config->listeners[0], &peer, owner, 0);
        if (!owner->master)
            errx(2, "out of memory");
    }
    reopen_port(gated);
}

/* No advice changes the bus's port or framing, so the bus lives on. */
static void reload(struct gated *gated)
{
    struct settings *settings = config_text_load(&gated->text);
    if (!settings) {
        gated->site->score->has_bad_advice = true;
        return;
    }
    if (!gateway_configure(gated->gateway, &settings->gateway, site_now(gated->site)))
        errx(2, "out of memory");
    settings_free(gated->settings);
    gated->settings = settings;
    gated->bus = gateway_bus(gated->gateway, 0);
    serve(gated, NULL);
}

void gated_run(const struct plan *plan, const struct config_text *extra, bool traces,
               struct score *score)
{
    struct gated gated = {0};
    struct carrier carrier = {ask, receive, lose_connection, &gated};
    gated.site = site_create(plan, 0, carrier, score);
    gated.site->traces = traces;
    config_text_start(&gated.text, plan, extra);
    start_gateway(&gated);

    agenda_run(gated.site->agenda, HALF_US);
    if (paste_advice(&gated.text, gated.gateway, gated.site))
        reload(&gated);
    agenda_run(gated.site->agenda, 2 * HALF_US);

    gateway_destroy(gated.gateway);
    settings_free(gated.settings);
    site_free(gated.site);
}
