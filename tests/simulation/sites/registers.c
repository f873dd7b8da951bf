#include "tests/simulation/sites/registers.h"

#include "tests/simulation/sites/site.h"

enum knowledge {
    KNOWS_NOTHING,
    KNOWS_FUNCTION,
    KNOWS_REQUEST
};

static bool covers(const struct ask *ask, const struct habits *habits, const uint8_t *pdu)
{
    unsigned first = get16(pdu + 1);
    unsigned count = pdu[0] == 6 ? 1 : get16(pdu + 3);
    if (ask->first == IGNORED_REGISTER)
        return false;
    if (pdu[0] != 3 || habits->unknown == UNKNOWN_AND_PARTS_IGNORED)
        return first == ask->first && count == ask->count;
    return count > 0 && first >= ask->first && first + count <= ask->first + ask->count &&
           !(habits->even_counts && count % 2);
}

static enum knowledge look_up(const struct slave *slave, const struct message *request)
{
    const struct plan *plan = slave->site->plan;
    unsigned function = request->pdu[0];
    enum knowledge knowledge = function == 3 || function == 6 ? KNOWS_FUNCTION : KNOWS_NOTHING;
    for (size_t i = 0; i < plan->client_count; i++) {
        for (size_t j = 0; j < plan->clients[i].length; j++) {
            const struct ask *ask = &plan->clients[i].round[j];
            if (ask->unit != slave->address || ask->function != function)
                continue;
            if (covers(ask, slave->habits, request->pdu))
                return KNOWS_REQUEST;
            knowledge = KNOWS_FUNCTION;
        }
    }
    return knowledge;
}

struct message registers_refuse(const struct slave *slave, const struct message *request,
                                unsigned exception)
{
    return (struct message){slave->address, request->tag, 2, {request->pdu[0] | 0x80, exception}};
}

static void read_into(struct message *reply, struct slave *slave, unsigned count)
{
    const struct habits *habits = slave->habits;
    append8(reply, 3);
    append8(reply, 2 * count);
    for (unsigned i = 0; i < count; i++)
        append16(reply, habits->one_word ? THE_ONE_WORD
                        : habits->zeros  ? 0
                                         : between(&slave->site->random, 0, 0xFFFF));
}

struct message registers_run(struct slave *slave, const struct parcel *request)
{
    const struct message *asked = &request->message;
    struct message reply = {.unit = slave->address, .tag = asked->tag};
    if (asked->pdu[0] == 3 && slave->habits->one_word) {
        read_into(&reply, slave, 1);
        return reply;
    }
    enum knowledge knowledge = look_up(slave, asked);
    if (knowledge != KNOWS_REQUEST)
        return slave->habits->unknown == UNKNOWN_REFUSED
                   ? registers_refuse(slave, asked, knowledge == KNOWS_FUNCTION ? 2 : 1)
                   : reply;
    if (asked->pdu[0] == 3) {
        read_into(&reply, slave, get16(asked->pdu + 3));
        clients_note_read(slave->site, asked, &reply);
    } else {
        reply.length = ACKNOWLEDGEMENT_BYTES;
        memcpy(reply.pdu, asked->pdu, reply.length);
        clients_note_write(slave->site, request->write);
    }
    return reply;
}
