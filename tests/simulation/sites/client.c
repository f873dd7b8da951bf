#include "tests/simulation/sites/registers.h"
#include "tests/simulation/sites/site.h"

#define RESTING_US (300 * MS)
#define SHUT_OUT_US (3 * SECONDS)
#define DOUBT_US (5 * SECONDS)
enum {
    DOUBTED_WRITES = 3
};

static struct sent_write *write_numbered(struct client *client, size_t number)
{
    return &client->writes[number % SENT_WRITES_MAX];
}

static void compose(struct client *client, const struct ask *ask)
{
    struct message *request = &client->request;
    request->unit = ask->unit;
    request->tag++;
    request->length = 0;
    append8(request, ask->function);
    append16(request, ask->first);
    if (ask->function != 6)
        append16(request, ask->count);
    if (ask->function == 3)
        return;
    /* No two masters write the same value. */
    size_t serial = client->plan->same_value ? 1 : client->write_count + 1;
    uint16_t value = (uint16_t)(serial * CLIENTS_MAX + client->index);
    if (ask->function == 16)
        append8(request, 2 * ask->count);
    for (unsigned i = 0; i < ask->count; i++)
        append16(request, value);
    *write_numbered(client, client->write_count++) = (struct sent_write){ask->unit, value, 0};
}

static void give_up(void *subject, const struct parcel *unused)
{
    (void)unused;
    struct client *client = subject;
    client_settle(client, client->request.tag, NULL);
}

static void ask_next(void *subject, const struct parcel *unused)
{
    (void)unused;
    struct client *client = subject;
    struct site *site = client->site;
    time_us now = site_now(site);
    compose(client, &client->plan->round[client->next_ask]);
    client->next_ask = (client->next_ask + 1) % client->plan->length;
    if (client->next_ask == 0)
        client->round_at = time_max(client->round_at + client->plan->period_us, now);
    client->asked_at = now;
    client->is_waiting = true;
    client->true_reply_count = 0;
    site_trace_message(site, client->name, "asks", &client->request);
    agenda_add(site->agenda, now + MASTER_TIMEOUT_US, give_up, client, NULL);
    site->carrier.ask(site->carrier.context, client);
}

void client_start(struct site *site, size_t index)
{
    struct client *client = &site->clients[index];
    client->site = site;
    client->plan = &site->plan->clients[index];
    client->index = index;
    client->name[0] = 'm';
    client->name[1] = (char)('1' + index);
    client->round_at = between(&site->random, 500 * MS, 1500 * MS);
    agenda_add(site->agenda, client->round_at, ask_next, client, NULL);
}

static bool is_true_read(const struct client *client, const struct message *reply)
{
    /* A value that never changes is right whichever frame drew it. */
    if (client->site->plan->slaves[client->request.unit - 1].one_word)
        return reply->length == 4 && get16(reply->pdu) == 0x0302 &&
               get16(reply->pdu + 2) == THE_ONE_WORD;
    uint64_t print = fingerprint(reply->pdu, reply->length);
    for (size_t i = 0; i < client->true_reply_count && i < TRUE_REPLIES_MAX; i++)
        if (client->true_replies[i] == print)
            return true;
    return false;
}

static bool is_true_acknowledgement(struct client *client, const struct message *reply)
{
    return write_numbered(client, client->write_count - 1)->runs > 0 &&
           reply->length == ACKNOWLEDGEMENT_BYTES &&
           memcmp(reply->pdu, client->request.pdu, ACKNOWLEDGEMENT_BYTES) == 0;
}

static void count_right(struct client *client)
{
    struct site *site = client->site;
    time_us now = site_now(site);
    site->score->right[client->index][now / SECONDS]++;
    if (client->index == 0 && now - client->right_at > SHUT_OUT_US && now % HALF_US >= WARM_UP_US)
        site->score->shut_outs[site_half(site)]++;
    client->right_at = now;
}

static void count_failure(struct client *client)
{
    struct site *site = client->site;
    size_t half = site_half(site);
    if (client->index != 0 || site_now(site) % HALF_US < WARM_UP_US)
        return;
    if (client->failed_at[half] == 0) {
        client->failed_at[half] = site_now(site);
        client->failed_tag[half] = client->request.tag;
    }
    if (client->request.tag > client->failed_tag[half] + DOUBTED_WRITES &&
        client->asked_at > client->failed_at[half] + DOUBT_US)
        site->score->lasting_failures[half]++;
}

/* Returns the verdict as a word for the trace. */
static const char *count_answer(struct client *client, const struct message *reply)
{
    if (!reply || reply->pdu[0] & 0x80) {
        count_failure(client);
        return "fails";
    }
    bool reads = client->request.pdu[0] == 3;
    if (reads ? is_true_read(client, reply) : is_true_acknowledgement(client, reply)) {
        count_right(client);
        return "right";
    }
    struct score *score = client->site->score;
    (reads ? score->wrong_answers : score->false_acknowledgements)[site_half(client->site)]++;
    return "WRONG";
}

void client_settle(struct client *client, unsigned tag, const struct message *reply)
{
    struct site *site = client->site;
    if (!client->is_waiting || tag != client->request.tag)
        return;
    client->is_waiting = false;
    agenda_cancel(site->agenda, give_up, client);
    const char *verdict = count_answer(client, reply);
    if (reply)
        site_trace_message(site, client->name, verdict, reply);
    else
        site_trace(site, "%s gives up", client->name);
    time_us next_at = site_now(site) + site->plan->pause_us;
    if (client->next_ask == 0)
        next_at = time_max(next_at, client->round_at);
    agenda_add(site->agenda, next_at, ask_next, client, NULL);
}

bool clients_are_resting(const struct site *site)
{
    for (size_t i = 0; i < site->plan->client_count; i++) {
        const struct client *client = &site->clients[i];
        if (client->next_ask != 0 || client->round_at <= site_now(site) + RESTING_US)
            return false;
    }
    return true;
}

struct sent_write *clients_find_write(struct site *site, const struct message *frame)
{
    if (frame->pdu[0] != 6 && frame->pdu[0] != 16)
        return NULL;
    unsigned value = get16(frame->pdu + (frame->pdu[0] == 6 ? 3 : 6));
    struct client *client = &site->clients[value % CLIENTS_MAX];
    for (size_t age = 1; age <= client->write_count && age <= SENT_WRITES_MAX; age++) {
        struct sent_write *write = write_numbered(client, client->write_count - age);
        if (write->unit == frame->unit && write->value == value)
            return write;
    }
    return NULL;
}

void clients_note_read(struct site *site, const struct message *read, const struct message *reply)
{
    for (size_t i = 0; i < site->plan->client_count; i++) {
        struct client *client = &site->clients[i];
        if (client->request.unit == reply->unit && client->request.length == read->length &&
            memcmp(client->request.pdu, read->pdu, read->length) == 0)
            client->true_replies[client->true_reply_count++ % TRUE_REPLIES_MAX] =
                fingerprint(reply->pdu, reply->length);
    }
}

void clients_note_write(struct site *site, struct sent_write *write)
{
    if (write && ++write->runs == 1)
        return;
    site_trace(site, "WRONG: %s", write ? "that write runs again" : "nobody sent that write");
    site->score->extra_writes[site_half(site)]++;
}
