/* Five masters come and go around a drive that has an owner and a skip_unchanged range, beside a
 * neighbour that is often dead. Frames are lost or late, the port goes, the file is reloaded. Who
 * has control is worked out here from what the masters see, and checked against the line:
 *
 * - a write from a master without control never reaches it, stops aside, nor does an ignored one;
 * - on_owner_lost is sent only after every listed client was silent, and none has had a write
 *   acknowledged since;
 * - it then always gets through, once the drive can be reached;
 * - a write that is acknowledged without being sent gives the value that the drive holds. */
#include "gateway/base/append.h"
#include "gateway/queue/request.h"
#include "tests/simulation/sharing/site.h"

#include <string.h>

#define SHOWS_AFTER_US (300 * MS) /* a setting reads as before for this long */
#define RUN_US (120 * SECONDS)
#define PATIENCE_US (45 * SECONDS)

enum {
    DRIVE = 1,
    NEIGHBOUR = 2,
    CONTROL = 0,
    SPEED = 1,
    SETTINGS = 10,
    REGISTERS = 14,
    RUN = 1,
    REPLIES_MAX = 64,
};

enum who {
    PLC,
    STANDBY,
    LOGGER,
    SCADA,
    MANAGER, /* with ignore-writes */
    CLIENTS,
    NOBODY = CLIENTS
};
static const char *const names[CLIENTS] = {"plc", "standby", "logger", "scada", "manager"};

enum {
    WRITES,
    REFUSALS,
    STOPS,
    LOSSES,
    FALLBACKS,
    CALLED_OFF,
    SKIPPED,
    IGNORED,
    TALLIES
};
static struct tally tallies[TALLIES] = {
    {"writes sent", 0},    {"writes refused", 0},          {"stops from others", 0},
    {"owners lost", 0},    {"frames of on_owner_lost", 0}, {"of its tries called off", 0},
    {"writes skipped", 0}, {"writes ignored", 0}};

struct client {
    struct master *master;
    time_us acts_at, period_us;
    unsigned pending; /* requests that reach the drive */
    time_us answered_at;
};

static struct plant {
    char configuration[1024];
    time_us owner_timeout_us;
    unsigned fault_percent;
    struct client clients[CLIENTS];

    enum who holder;
    bool owed;      /* on_owner_lost */
    bool stopped;   /* the drive has carried it out since it was owed */
    bool has_begun; /* a frame of it has been sent, so the rest of that try may follow */

    uint16_t holds[REGISTERS], showed[REGISTERS];
    time_us shows_at[REGISTERS];
    bool dead[NEIGHBOUR + 1], port_down;
    struct reply {
        time_us at;
        size_t length;
        uint8_t bytes[FRAME_MAX];
    } replies[REPLIES_MAX];
    size_t reply_count;
    const struct request *sent_writes[CLIENTS * MASTER_WINDOW]; /* not yet answered */
} plant;

static void follow_control(void)
{
    enum who holder = NOBODY;
    for (int who = STANDBY; who >= PLC; who--) {
        const struct client *client = &plant.clients[who];
        if (client->pending > 0 || site.now < client->answered_at + plant.owner_timeout_us)
            holder = (enum who)who;
    }
    if (holder == NOBODY && plant.holder != NOBODY) {
        tallies[LOSSES].count++;
        plant.stopped &= plant.owed;
        plant.owed = true;
    }
    plant.holder = holder;
}

/* As drive.ini has it. */
static bool is_stop(const struct pdu *write)
{
    unsigned address = word_get(write->bytes + 1), value = word_get(write->bytes + 3);
    return address == CONTROL ? !(value & RUN) : address == SPEED && value == 0;
}

static const struct request **find_sent(const struct request *request)
{
    for (size_t i = 0; i < COUNT_OF(plant.sent_writes); i++)
        if (plant.sent_writes[i] == request)
            return &plant.sent_writes[i];
    return NULL;
}

static void check_fallback(const struct pdu *write)
{
    bool is_last = word_get(write->bytes + 1) == CONTROL;
    tallies[FALLBACKS].count++;
    if (!plant.owed && !(is_last && plant.has_begun))
        site_fail("on_owner_lost is sent while it is not owed");
    if (!is_stop(write))
        site_fail("on_owner_lost is no stop");
    plant.has_begun = !is_last;
}

static void check_write(const struct trace *trace)
{
    const char *name = trace_origin(trace).master_name;
    enum who who = PLC;
    while (who < CLIENTS && strcmp(names[who], name) != 0)
        who++;
    if (who == NOBODY) {
        check_fallback(trace->pdu);
        return;
    }
    if (who == MANAGER || find_sent(trace->request))
        site_fail("a write of %s was sent that should not be, or not again", name);
    *find_sent(NULL) = trace->request;
    tallies[WRITES].count++;
    bool has_control = plant.holder == NOBODY ? !plant.owed : plant.holder == who;
    if (trace->address != NEIGHBOUR && !has_control && !is_stop(trace->pdu))
        site_fail("a write of %s reached the line without control", name);
    tallies[STOPS].count += trace->address != NEIGHBOUR && !has_control;
}

static void queue_reply(uint8_t address, const struct pdu *pdu)
{
    struct random *random = &site.random;
    time_us at = site.now + 10 * MS +
                 (chance(random, plant.fault_percent) ? between(random, 0, 900 * MS) : 0);
    if (chance(random, plant.fault_percent) || plant.reply_count == REPLIES_MAX)
        return;
    if (plant.reply_count > 0)
        at = time_max(at, plant.replies[plant.reply_count - 1].at + 5 * MS);
    struct reply *reply = &plant.replies[plant.reply_count++];
    reply->at = at;
    reply->length = site_encode(false, address, pdu, reply->bytes);
}

static void obey(const struct pdu *write)
{
    unsigned address = word_get(write->bytes + 1);
    if (site.now >= plant.shows_at[address])
        plant.showed[address] = plant.holds[address];
    plant.holds[address] = (uint16_t)word_get(write->bytes + 3);
    plant.shows_at[address] = site.now + (address >= SETTINGS ? SHOWS_AFTER_US : 0);
    plant.stopped |= address == CONTROL && is_stop(write);
}

static void on_trace(void *context, const struct trace *trace)
{
    (void)context;
    site_show(trace->kind <= TRACE_PROBE ? trace_origin(trace).master_name : "heard", trace->bytes,
              trace->length);
    if (trace->kind > TRACE_PROBE)
        return;
    bool is_write = !pdu_is_read(trace->pdu);
    if (is_write)
        check_write(trace);
    if (plant.dead[trace->address ? trace->address : DRIVE] ||
        chance(&site.random, plant.fault_percent))
        return;

    struct pdu reply = *trace->pdu;
    struct span span;
    if (pdu_read_span(trace->pdu, &span)) {
        pdu_make_data(&reply, span);
        for (unsigned at = span.first; at < span_end(span) && at < REGISTERS; at++)
            word_put(reply.bytes + 2 + 2 * (at - span.first),
                     site.now < plant.shows_at[at] ? plant.showed[at] : plant.holds[at]);
    } else if (is_write && trace->address != NEIGHBOUR) {
        obey(trace->pdu);
    }
    if (trace->address != 0)
        queue_reply((uint8_t)trace->address, &reply);
}

/* Only the gateway can tell whether an acknowledgement was certain. */
static void on_fault(void *context, const struct fault *fault)
{
    char text[FAULT_TEXT_MAX];
    (void)context;
    fault_describe(fault, text);
    site_show(text, NULL, 0);
    if (fault->kind != FAULT_FALLBACK_OVER || !strstr(text, "acknowledged"))
        return;
    if (!plant.stopped)
        site_fail("on_owner_lost counts as acknowledged, and the drive has not had it");
    plant.owed = false;
}

static bool counts_as_life(enum who who, uint8_t unit)
{
    return who <= STANDBY && unit != NEIGHBOUR;
}

static void check_acknowledged(enum who who, uint8_t unit, const struct pdu *write)
{
    unsigned address = word_get(write->bytes + 1);
    tallies[who == MANAGER ? IGNORED : SKIPPED].count++;
    if (unit != NEIGHBOUR && is_stop(write))
        site_fail("a stop was acknowledged and not sent");
    if (who != MANAGER &&
        (unit != DRIVE || address < SETTINGS || plant.holds[address] != word_get(write->bytes + 3)))
        site_fail("a write was skipped, and the drive does not hold its value");
}

static void take_answers(enum who who)
{
    struct client *client = &plant.clients[who];
    for (struct request *request; (request = master_answer(client->master));) {
        struct answer answer = request_answer(request);
        uint8_t unit = request->unit;
        const struct request **sent = find_sent(request);
        if (sent && answer.outcome == OUTCOME_REFUSED)
            site_fail("a write was sent, and is said to be refused");
        if (sent && who <= STANDBY && unit == DRIVE && !pdu_is_exception(answer.reply)) {
            tallies[CALLED_OFF].count += plant.owed;
            plant.owed = false;
        }
        if (sent)
            *sent = NULL;
        else if (!pdu_is_read(answer.request) && !pdu_is_exception(answer.reply))
            check_acknowledged(who, unit, answer.request);
        if (answer.barred && (pdu_is_read(answer.request) || is_stop(answer.request) ||
                              unit == NEIGHBOUR || plant.holder == who))
            site_fail("a request of %s was refused that should pass", names[who]);
        tallies[REFUSALS].count += answer.barred;
        if (counts_as_life(who, unit)) {
            client->pending--;
            client->answered_at = site.now;
        }
        master_release(request);
    }
}

/* What is sent is seen in its trace. */
static void step_bus(void)
{
    struct bus_action action = bus_step(site.bus, site.now);
    site.deadline = action.kind == BUS_REOPEN ? site.now : action.deadline;
    if (action.kind == BUS_REOPEN)
        bus_set_port(site.bus, PORT_UP, site.now);
}

static void settle(void)
{
    for (unsigned steps = 0;; steps++) {
        if (steps > 1000)
            site_fail("the core spins");
        struct master *master = gateway_next_master(site.gateway);
        if (master)
            take_answers((enum who)((struct client *)master_context(master) - plant.clients));
        else if (gateway_next_bus(site.gateway) || site.deadline <= site.now)
            step_bus();
        else
            break;
    }
    struct control_stats control = device_control(gateway_device(site.gateway, DRIVE));
    if (control.rank != (plant.holder == NOBODY ? 0 : plant.holder + 1U) ||
        control.falls_back != plant.owed)
        site_fail("the gateway has rank %u in control, and %s on_owner_lost", control.rank,
                  control.falls_back ? "owes" : "does not owe");
}

static void act(enum who who)
{
    struct random *random = &site.random;
    struct client *client = &plant.clients[who];
    client->acts_at = site.now + between(random, 1, 2 * client->period_us);
    if (chance(random, 8))
        client->acts_at += between(random, 0, 15 * SECONDS);
    if (master_room(client->master) < MASTER_WINDOW - 2)
        return;

    uint8_t unit = (uint8_t)ONE_OF(random, DRIVE, DRIVE, DRIVE, DRIVE, NEIGHBOUR);
    unsigned address = (unsigned)ONE_OF(random, CONTROL, SPEED, SETTINGS, SETTINGS + 1);
    struct pdu pdu;
    pdu_make_read(&pdu, (struct span){TABLE_HOLDING, address, 1});
    if (chance(random, 35)) {
        pdu_make_write_register(&pdu, address, (unsigned)between(random, 0, 2));
        unit = chance(random, 5) ? 0 : unit;
    }
    site_show(names[who], pdu.bytes, pdu.length);
    client->pending += counts_as_life(who, unit);
    follow_control();
    master_submit(client->master, (struct submission){unit, unit, &pdu, site.now}, site.now);
}

static void set_port(bool down)
{
    if (down == plant.port_down)
        return;
    plant.port_down = down;
    plant.reply_count = 0;
    bus_set_port(site.bus, down ? PORT_DOWN : PORT_UP, site.now);
    site.deadline = site.now;
}

static void upset(void)
{
    struct random *random = &site.random;
    plant.dead[DRIVE] = chance(random, 12);
    plant.dead[NEIGHBOUR] = chance(random, 50);
    set_port(chance(random, 5));
    if (chance(random, 20))
        site_configure(plant.configuration, (struct observer){0});
}

static void run_until(time_us end)
{
    while (site.now < end) {
        time_us next = time_min(end, site.deadline);
        for (enum who who = PLC; who < CLIENTS; who++) {
            time_us expires_at = plant.clients[who].answered_at + plant.owner_timeout_us;
            next = time_min(next, plant.clients[who].acts_at);
            next = time_min(next, expires_at > site.now ? expires_at : NEVER);
        }
        site.now = plant.reply_count > 0 ? time_min(next, plant.replies[0].at) : next;
        follow_control();
        if (plant.reply_count > 0 && plant.replies[0].at <= site.now) {
            struct reply reply = plant.replies[0];
            memmove(plant.replies, plant.replies + 1, --plant.reply_count * sizeof reply);
            bus_receive(site.bus, reply.bytes, reply.length, site.now);
            site.deadline = site.now;
        }
        settle();
        for (enum who who = PLC; who < CLIENTS; who++) {
            if (plant.clients[who].acts_at <= site.now)
                act(who);
            settle();
        }
    }
}

static void set_up(void)
{
    static const char *const fallbacks[] = {"stop_word", "stop_bit", "stop_twice", "holding 0 2"};
    struct random *random = &site.random;
    plant = (struct plant){.holder = NOBODY};
    plant.owner_timeout_us = ONE_OF(random, 200 * MS, 2 * SECONDS);
    plant.fault_percent = (unsigned)ONE_OF(random, 0, 2, 8);
    const char *fallback = fallbacks[between(random, 0, COUNT_OF(fallbacks) - 1)];
    char *text = plant.configuration;
    for (enum who who = PLC; who < CLIENTS; who++)
        append_format(text, sizeof plant.configuration,
                      "[listen %s]\nbind = 127.0.0.1:%u\n[client %s]\nlisten = %s\npriority = %s\n",
                      names[who], 502U + who, names[who], names[who],
                      priority_names[between(random, 0, PRIORITY_COUNT - 1)]);
    append_format(text, sizeof plant.configuration,
                  "access = ignore-writes\n[bus line]\ndevice = /dev/line\nunits = 1-2\n"
                  "broadcast = yes\n[unit 1]\nprofile = ./drive.ini\nowner = plc, standby\n"
                  "owner_timeout = %dms\non_owner_lost = %s\nskip_unchanged = holding 10-13\n"
                  "cache = holding 10-13 1s\n",
                  (int)(plant.owner_timeout_us / MS), fallback);
    if (chance(random, 50))
        append_format(text, sizeof plant.configuration, "merge = holding 0-13\n");
    if (chance(random, 50))
        append_format(text, sizeof plant.configuration, "timeout = auto\n");
    site_configure(text, (struct observer){.fault = on_fault, .trace = on_trace});
    for (enum who who = PLC; who < CLIENTS; who++) {
        struct client *client = &plant.clients[who];
        client->master = site_connect(who, client);
        client->period_us = ONE_OF(random, 50 * MS, 300 * MS, 1500 * MS);
        client->acts_at = between(random, 1, 5 * SECONDS);
        client->answered_at = LONG_AGO;
    }
}

static void run(void)
{
    set_up();
    while (site.now < RUN_US) {
        run_until(site.now + between(&site.random, 1 * SECONDS, 8 * SECONDS));
        upset();
        settle();
    }
    plant.clients[PLC].acts_at = plant.clients[STANDBY].acts_at = NEVER;
    plant.dead[DRIVE] = false;
    plant.fault_percent = 0;
    set_port(false);
    for (time_us end = site.now + PATIENCE_US; plant.owed || plant.holder != NOBODY;) {
        if (site.now >= end)
            site_fail("on_owner_lost has not got through");
        run_until(site.now + 1 * SECONDS);
    }
}

int main(int argc, char **argv)
{
    return site_main(argc, argv, 100, run, tallies, TALLIES);
}
