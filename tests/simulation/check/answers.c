/* What a master may be told, and when. */
#include "tests/simulation/check/check.h"
#include "tests/simulation/transcript.h"

#include <string.h>

static void check_write(struct world *world, const struct question *write,
                        const struct message *answer)
{
    const struct slave *slave = write->slave;
    bool is_exception = answer->pdu[0] & 0x80;
    count(world, is_exception ? EVENT_DEVICE_EXCEPTION : EVENT_WRITE);
    if (is_exception && answer->pdu[1] == 5 && write->acknowledged)
        return;
    if (is_exception) {
        require_own(world, write->objection != 0, write,
                    "it got an exception that the device never gave");
    } else if (slave->is_broadcast) {
        require(world, write->parts_sent == 1 && write->client->listener.broadcast_reply, write,
                "a broadcast was acknowledged that should not be");
        return;
    } else {
        require_own(world, write->parts_run == question_parts(write), write,
                    "it was acknowledged but never ran");
    }

    uint64_t expected = write->reply_print;
    if (slave->port->kind == PORT_ISO1745)
        expected = is_exception ? fingerprint((uint8_t[]){answer->pdu[0], 3}, 2)
                                : fingerprint(write->pdu, 5);
    else if (rules_converts(write))
        expected = is_exception ? fingerprint((uint8_t[]){answer->pdu[0], write->objection}, 2)
                                : fingerprint(write->pdu, 5);
    require_own(world, fingerprint(answer->pdu, answer->length) == expected, write,
                "its answer is not what the device said");
}

static void check_failure(struct world *world, struct question *question, uint8_t code)
{
    const struct port *port = question->slave->port;
    check_liveness(world, question);
    if (code == 0x0B) {
        if (question->parts_run > 0)
            count(world, EVENT_LOST_ACKNOWLEDGEMENT);
        return;
    }
    require(world, question->parts_sent == 0, question, "it was sent, yet answered 0x06 or 0x0A");
    /* One that lay unread in a session may be dated by the bytes before it. */
    if (!question->taken_at_once || (question->client->has_left && !question->is_write))
        return;
    if (code == 0x06)
        require(world, rules_chain_broke(question) || rules_waited_out(world, question), question,
                "it got 0x06 before max_wait");
    else
        require(world, !port->up || port->up_since >= question->arrived_at, question,
                "it got 0x0A though its port was up");
}

static void check_time(struct world *world, const struct question *question)
{
    const struct client *client = question->client;
    time_us slack_us = client_is_serial(client) ? 100 * MILLISECONDS : 0;
    require(world, world->now <= question->arrived_at + client->listener.reply_deadline_us,
            question, "it was answered after reply_deadline");
    if (question->slave && question->taken_at_once && client->stalled_until < question->arrived_at)
        require(world,
                world->now <=
                    rules_time_limit(world, question, rules_wait_start(world, question)) + slack_us,
                question, "its answer took too long");
}

/* Reads that are under way together may be answered in any order, but never after a later write. */
static void check_order(struct world *world, struct question *question)
{
    const struct slave *slave = question->slave;
    const struct port *port = slave->port;
    struct question **last = &question->client->last_succeeded[port->index][slave->index];
    const struct question *write = question->client->last_sent[port->index][slave->index];
    if (!*last || (*last)->id < question->id) {
        *last = question;
        return;
    }
    bool may_overlap = port_config(world->plan, port)->in_flight > 1 ||
                       port_config(plan_since(world, question->arrived_at), port)->in_flight > 1;
    bool follows_write = write && write->id > question->id && write->succeeded;
    require(world, may_overlap && !question->is_write && !follows_write, question,
            "its master's later request was answered first");
}

static bool is_gateways(uint8_t code)
{
    return code == 0x01 || code == 0x06 || code == 0x0A || code == 0x0B;
}

static void check_gateways_exception(struct world *world, struct question *question, uint8_t code)
{
    count(world, code == 0x01   ? EVENT_REFUSED
                 : code == 0x06 ? EVENT_BUSY
                 : code == 0x0A ? EVENT_NO_PATH
                                : EVENT_NO_REPLY);
    require(world, code == 0x01 || !question->client->listener.silent_failure, question,
            "a failure was reported on a listener that wants silence");
    if (question->parts_sent == 0 &&
        (code == rules_refusal(world->plan, question) ||
         code == rules_refusal(plan_since(world, question->arrived_at), question)))
        return;
    if (require(world, code != 0x01, question, "it was refused against the rules") &&
        require(world, rules_may_admit(world, question), question, "it was not refused"))
        check_failure(world, question, code);
}

static void check_busy(struct world *world, const struct question *read)
{
    const struct slave *slave = read->slave;
    count(world, EVENT_DEVICE_BUSY);
    require(world,
            slave->record_count >= read->records_before + 2 || !liveness_applies(world, read) ||
                slave_config(world->plan, slave)->retries == 0 || rules_waited_out(world, read),
            read, "its device was busy, and it was not tried again");
}

void check_answer(struct world *world, struct question *question, const struct message *answer)
{
    transcribe(world, "%-8s   #%u is answered", question->client->listener.name, question->id);
    bool is_exception = answer->pdu[0] & 0x80;
    require(world, question->answered_at == NEVER, question, "it was answered twice");
    require_own(world,
                answer->unit == question->unit && (answer->pdu[0] & 0x7F) == question->pdu[0] &&
                    (!is_exception || answer->length == 2),
                question, "its answer names another unit or function");
    require(world, !client_is_serial(question->client) || (question->slave && question->unit != 0),
            question, "the gateway spoke out of turn on a serial master's line");
    check_time(world, question);
    question->answered_at = world->now;
    question->succeeded = !is_exception;
    if (world->over)
        return;

    if (is_exception && answer->pdu[1] == 6 && question->slave && !question->is_write &&
        read_was_refused(world, question, answer)) {
        check_busy(world, question);
        return;
    }
    if (is_exception && is_gateways(answer->pdu[1])) {
        check_gateways_exception(world, question, answer->pdu[1]);
        return;
    }
    if (!question->slave || !rules_may_admit(world, question)) {
        require(world, false, question, "it was not refused");
        return;
    }
    if (liveness_applies(world, question))
        count(world, EVENT_SOUND_SUCCESS);
    check_order(world, question);
    if (question->is_write)
        check_write(world, question, answer);
    else
        check_read(world, question, answer);
}

void check_at_rest(struct world *world, unsigned first)
{
    for (unsigned id = first; id < world->question_count; id++) {
        const struct question *question = &world->questions[id];
        bool awaited = !question->optional && question->connection == question->client->connection;
        require(world, !awaited || question->answered_at != NEVER, question,
                "it was never answered");
        require(world, !question->must_run || question->parts_sent > 0, question,
                "it never ran, as its master had left");
    }
    for (size_t i = 0; i < world->client_count; i++)
        require(world, !world->clients[i].half_closed, NULL, "a half-closed session stays open");

    /* Each bus has one master of its own. */
    size_t unlisted = 0;
    LIST_EACH (at, &world->gateway->unlisted)
        unlisted++;
    require(world, unlisted == world->port_count, NULL, "a closed master was never freed");
}
