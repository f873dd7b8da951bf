#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <stdlib.h>
#include <string.h>

static bool speaks_iso(const struct slave *slave)
{
    return slave && slave->port->kind == PORT_ISO1745;
}

/* Few sizes, so that one read's reply often looks like another's. */
struct span question_draw_span(struct random *random, const struct slave *slave)
{
    struct span span;
    span.table = chance(random, 85) ? ONE_OF(random, TABLE_HOLDING, TABLE_HOLDING, TABLE_INPUT)
                                    : ONE_OF(random, TABLE_COIL, TABLE_DISCRETE);
    span.first = between(random, 0, 50);
    if (speaks_iso(slave))
        span.count = ONE_OF(random, 1, 1, 1, 2, 4);
    else if (span.table <= TABLE_DISCRETE)
        span.count = ONE_OF(random, 1, 16, 16, 21, 70);
    else
        span.count =
            chance(random, 97) ? ONE_OF(random, 1, 2, 2, 2, 2, 3, 10) : ONE_OF(random, 40, 125);
    return span;
}

static void draw_read(struct random *random, struct question *question, struct message *message)
{
    const struct slave *slave = question->slave;
    if (chance(random, 3)) {
        append8(message, 17);
        return;
    }
    question->span = slave && chance(random, 80)
                         ? slave->favourites[between(random, 0, FAVOURITES - 1)]
                         : question_draw_span(random, slave);
    append8(message, question->span.table + 1);
    append16(message, question->span.first);
    append16(message, question->span.count);
}

static void draw_write(struct random *random, struct question *question, unsigned function,
                       struct message *message)
{
    struct span *span = &question->span;
    question->is_write = true;
    span->table = function == 5 || function == 15 ? TABLE_COIL : TABLE_HOLDING;
    span->first = ONE_OF(random, 0, 10, 10, 21, 30, 180);
    span->count = function == 15 ? 16 : function == 16 ? ONE_OF(random, 1, 2, 2, 8) : 1;
    append8(message, function);
    if (function == 5 && question->slave && question->slave->habits.lacks_single_writes) {
        span->first = question->id; /* as function 15 it has no room for a number but here */
        append16(message, span->first);
        append16(message, ONE_OF(random, 0, 0xFF00));
        return;
    }
    if (function == VENDOR_FUNCTION) {
        span->count = 0;
        append16(message, question->id);
        return;
    }
    if (function == 23) {
        append16(message, 4);
        append16(message, 2);
    }
    append16(message, span->first);
    unsigned words = function == 16 ? span->count : function == 22 ? 2 : 1;
    if (function == 15 || function == 16 || function == 23) {
        append16(message, span->count);
        append8(message, 2 * words);
    }
    while (words-- > 0)
        append16(message, question->id);
}

/* A read or a write with a CRC left on, a write cut short, or a drive's own short read. */
static void draw_wrong_length(struct random *random, struct question *question,
                              struct message *message)
{
    static const struct message starts[] = {
        {.length = 5, .pdu = {3, 0, 0, 0, 2}},
        {.length = 5, .pdu = {6, 0, 10, 0xAB, 0xCD}},
        {.length = 6, .pdu = {16, 0, 10, 0, 2, 4}},
        {.length = 1, .pdu = {3}},
    };
    question->is_write = true;
    *message = starts[between(random, 0, COUNT_OF(starts) - 1)];
    append16(message, question->id);
}

/* The reply to one of these could pass for the reply to any other. */
static void draw_alike(struct random *random, struct question *question, struct message *message)
{
    question->is_write = question->slave && question->slave->habits.write_only;
    question->span =
        (struct span){TABLE_HOLDING, question->is_write ? 0 : between(random, 0, 9), 2};
    append8(message, question->is_write ? 16 : 3);
    append16(message, question->span.first);
    append16(message, question->span.count);
    if (!question->is_write)
        return;
    append8(message, 4);
    append16(message, question->id);
    append16(message, question->id);
}

struct question *question_of_write(struct world *world, const struct message *message)
{
    if (message->length < 3)
        return NULL;
    bool is_one_coil = message->pdu[0] == 15 && message->length == 7;
    unsigned id = get16(message->pdu + (is_one_coil ? 1 : message->length - 2));
    if (id >= world->question_count || !world->questions[id].is_write)
        return NULL;
    struct question *question = &world->questions[id];
    while (question->repeated_by)
        question = question->repeated_by;
    return question;
}

static struct slave *draw_slave(struct world *world, bool unusual)
{
    struct random *random = &world->random;
    struct port *port = &world->ports[between(random, 1, world->port_count) - 1];
    if (unusual && chance(random, 1))
        return NULL;
    if (unusual && port->has_broadcast && chance(random, 8))
        return &port->slaves[port->slave_count];
    return &port->slaves[between(random, 1, port->slave_count) - 1];
}

static struct question *add_question(struct world *world, struct client *client,
                                     struct slave *slave)
{
    if (world->question_count == QUESTIONS_MAX)
        abort();
    struct question *question = &world->questions[world->question_count];
    *question = (struct question){
        .id = world->question_count++,
        .client = client,
        .connection = client->connection,
        .slave = slave,
        .unit = slave ? slave->unit : UNMAPPED_UNIT,
        .arrived_at = NEVER,
        .answered_at = NEVER,
    };
    return question;
}

static unsigned write_percent(const struct client *client, const struct slave *slave)
{
    return slave && (slave->is_broadcast || slave->habits.write_only) ? 90 : client->write_percent;
}

struct question *question_draw(struct world *world, struct client *client, struct slave *slave,
                               enum question_kind kind)
{
    struct random *random = &world->random;
    if (!slave)
        slave = draw_slave(world, kind == QUESTION_ANY);
    struct question *question = add_question(world, client, slave);
    if (slave && kind <= QUESTION_OF_KNOWN_LENGTH && chance(random, 20))
        question->unit += ALIAS_OFFSET;

    struct message message;
    message.length = 0;
    if (kind == QUESTION_REGISTER_READ) {
        question->span = (struct span){TABLE_HOLDING, 0, 2};
        append8(&message, 3);
        append16(&message, 0);
        append16(&message, 2);
    } else if (kind == QUESTION_REGISTER_WRITE) {
        draw_write(random, question, ONE_OF(random, 6, 16), &message);
    } else if (world->unprobeable) {
        draw_alike(random, question, &message);
    } else if (kind == QUESTION_ANY && client->miscounts && slave && slave->port->has_habits &&
               !slave->is_broadcast && !speaks_iso(slave) && chance(random, 10)) {
        count(world, EVENT_WRONG_LENGTH);
        draw_wrong_length(random, question, &message);
    } else if (chance(random, write_percent(client, slave))) {
        unsigned odd = kind == QUESTION_ANY ? VENDOR_FUNCTION : 16;
        draw_write(random, question, ONE_OF(random, 6, 6, 6, 16, 16, 16, 5, 15, 22, 23, odd),
                   &message);
    } else {
        draw_read(random, question, &message);
    }
    question->length = (uint8_t)message.length;
    memcpy(question->pdu, message.pdu, message.length);
    return question;
}

struct question *question_repeat(struct world *world, struct question *original)
{
    struct question *question = add_question(world, original->client, original->slave);
    count(world, EVENT_REPEATED_WRITE);
    question->is_write = true;
    question->span = original->span;
    question->length = original->length;
    memcpy(question->pdu, original->pdu, sizeof question->pdu);
    original->repeated_by = question;
    return question;
}

unsigned question_parts(const struct question *question)
{
    if (speaks_iso(question->slave))
        return question->span.count;
    return question->is_write ? 1 : question->span.count / 4 + 1;
}

void question_arrive(struct world *world, struct question *question, time_us at)
{
    count(world, EVENT_REQUEST);
    count(world, EVENT_FROM_BARE + question->client->kind);
    transcribe(world, "%-8s   #%u has arrived, for unit %u", question->client->listener.name,
               question->id, question->unit);
    question->arrived_at = at;
    question->arrival = ++world->arrivals;
    struct slave *slave = question->slave;
    if (slave) {
        question->from_unruly = question->client->unruly && !world->calm;
        question->records_before = slave->record_count;
        question->previous_at_slave = slave->last_question;
        slave->last_question = question;
    }
}
