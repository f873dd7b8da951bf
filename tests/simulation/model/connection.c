#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <stdlib.h>
#include <string.h>

void client_open(struct world *world, struct client *client)
{
    static const struct peer peer = {.name = "a master"};
    check_no_allocation(world);
    if (client->kind == CLIENT_BARE)
        client->master = master_open(world->gateway, &client->listener, &peer, client, world->now);
    else if (session_open(&client->session, world->gateway, &client->listener, &peer, client,
                          world->now))
        client->master = client->session.master;
    if (!client->master)
        abort();
    allow_allocations(world);
    client->connection = ++world->connections;
}

static void empty_outbox(struct client *client)
{
    client->outbox_length = client->handed = client->piece_end = 0;
    client->piece_at = NEVER;
    client->in_one_piece = client->blocked = false;
}

void client_close(struct world *world, struct client *client)
{
    if (!client->master)
        return;
    transcribe(world, "%s closes", client->listener.name);
    if (client->awaited > 0)
        count(world, EVENT_CLOSE);
    if (client->kind == CLIENT_BARE)
        master_close(client->master);
    else
        session_close(&client->session);
    client->master = NULL;
    client->connection = client->awaited = 0;
    client->half_closed = client->has_left = client->stalled = false;
    client->deadline = NEVER;
    client->last = client->unsent = client->untaken = client->turn = NULL;
    empty_outbox(client);
}

/* Everything that has arrived so far is in the core's queues. */
static void note_taken(struct world *world, struct client *client)
{
    for (; client->untaken && client->untaken->arrival;
         client->untaken = client->untaken->next_of_client) {
        client->untaken->taken_by = world->arrivals;
        client->untaken->taken_at_once = client->untaken->arrived_at == world->now;
    }
}

void client_submit(struct world *world, struct client *client, struct question *first, size_t count)
{
    struct pdu pdus[4];
    for (size_t i = 0; i < count; i++) {
        pdus[i].length = first[i].length;
        memcpy(pdus[i].bytes, first[i].pdu, first[i].length);
        transcribe_bytes(world, client->listener.name, '>', FRAMING_MBAP, first[i].pdu,
                         first[i].length, count > 1 ? "(chain)" : "");
        question_arrive(world, &first[i], world->now);
    }
    note_taken(world, client);
    if (count == 1) {
        master_submit(client->master,
                      (struct submission){first->unit, (int32_t)first->id, pdus, world->now},
                      world->now);
        return;
    }
    struct partial_write writes[COUNT_OF(pdus)];
    for (size_t i = 0; i < count; i++) {
        writes[i].function = pdus[i].bytes[0];
        pattern_of_write(&pdus[i], &writes[i].pattern);
    }
    master_submit_chain(client->master, (struct chain){first->unit, writes, .count = count},
                        (int32_t)first->id, world->now);
}

void client_post(struct world *world, struct client *client, const struct message *message,
                 struct question *question)
{
    client->outbox_length += codec_encode(client->listener.wire.framing, message,
                                          client->outbox + client->outbox_length);
    client->piece_at = world->now;
    if (!question)
        return;
    question->end_in_outbox = client->outbox_length;
    if (!client->unsent)
        client->unsent = question;
}

static bool has_room(const struct client *client)
{
    /* Datagrams are not handed in on top of one another. */
    if (client->kind == CLIENT_UDP && receiver_pending(&client->session.receiver) > 0)
        return false;
    return session_room(&client->session) > 0;
}

/* False if no piece is due, or there is no room for it. */
static bool hand_piece(struct world *world, struct client *client)
{
    struct random *random = &world->random;
    if (world->now < client->piece_at)
        return false;
    if (!has_room(client)) {
        if (!client->blocked)
            count(world, EVENT_BACKED_UP);
        client->blocked = true;
        return false;
    }
    client->blocked = false;
    if (client->piece_end == client->handed) {
        bool whole = client->in_one_piece || client->kind == CLIENT_UDP || chance(random, 80);
        client->piece_end =
            whole ? client->outbox_length
                  : (size_t)between(random, client->handed + 1, client->outbox_length);
    }

    const uint8_t *bytes = client->outbox + client->handed;
    size_t length = time_min(client->piece_end - client->handed, session_room(&client->session));
    transcribe_bytes(world, client->listener.name, '>', client->listener.wire.framing, bytes,
                     length, "");
    session_receive(&client->session, bytes, length, client->piece_at, world->now);
    client->handed += length;
    client->handed_at = world->now;
    for (; client->unsent && client->unsent->end_in_outbox <= client->handed;
         client->unsent = client->unsent->next_of_client)
        question_arrive(world, client->unsent, client->piece_at);

    if (client->handed == client->outbox_length)
        empty_outbox(client);
    else if (client->handed == client->piece_end)
        client->piece_at = world->now + between(random, 0, 10 * MILLISECONDS);
    return true;
}

static void take_answer(struct world *world, struct client *client, const struct message *answer)
{
    struct question *question = client->turn;
    if (!client_takes_turns(client))
        question = answer->tag < world->question_count ? &world->questions[answer->tag] : NULL;
    if (!question || question->connection != client->connection || !question->arrival) {
        require(world, false, NULL, "an answer came that nobody was waiting for");
        return;
    }
    check_answer(world, question, answer);
    client_note_answer(world, client, question);
}

static void take_bare_answers(struct world *world, struct client *client)
{
    for (struct request *request; !world->over && (request = master_answer(client->master));) {
        struct message answer;
        answer.unit = request->unit;
        answer.tag = (unsigned)request->tag;
        answer.length = request->reply.length;
        memcpy(answer.pdu, request->reply.bytes, answer.length);
        master_release(request);
        transcribe_bytes(world, client->listener.name, '<', FRAMING_MBAP, answer.pdu, answer.length,
                         "");
        take_answer(world, client, &answer);
    }
}

static void take_frame(struct world *world, struct client *client, struct session_action action)
{
    const struct wire_config *wire = &client->listener.wire;
    transcribe_bytes(world, client->listener.name, '<', wire->framing, action.bytes, action.length,
                     "");
    require(world, world->now >= client->handed_at + t35_us(wire), NULL,
            "a serial master was answered within t3.5");
    struct message answer;
    if (require(world, codec_decode(wire->framing, action.bytes, action.length, &answer), NULL,
                "an answer is malformed"))
        take_answer(world, client, &answer);
    if (wire->echo && !world->over)
        client_post(world, client, &answer, NULL);
}

static void step_session(struct world *world, struct client *client)
{
    struct session_action action;
    while ((action = session_step(&client->session, world->now)).kind == SESSION_SEND &&
           !world->over)
        take_frame(world, client, action);
    if (receiver_pending(&client->session.receiver) == 0)
        note_taken(world, client);

    client->deadline = action.deadline;
    if (action.kind != SESSION_CLOSE) {
        require(world, action.deadline > world->now, NULL,
                "a session's deadline has already passed");
        return;
    }
    require(world, client->half_closed && client->awaited == 0, NULL,
            "a session was closed on its master");
    client_close(world, client);
}

void client_step(struct world *world, struct client *client)
{
    if (client->master && client->kind == CLIENT_BARE) {
        if (!client->stalled)
            take_bare_answers(world, client);
        return;
    }
    /* Bytes that are due go in before the step, as a port is read before a deadline is met. */
    for (bool again = true; again && client->master && !world->over;) {
        again = hand_piece(world, client);
        if (!client->stalled)
            step_session(world, client);
        again |= client->blocked && has_room(client);
    }
}
