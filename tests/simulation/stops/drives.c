/* The drives and the meter, which answer in order. */
#include "tests/simulation/stops/plant.h"

enum {
    REPLIES_MAX = 64,
    BUSY_WITH_PARAMETERS = 0x24,
};

static struct reply {
    time_us at;
    size_t length;
    uint8_t bytes[FRAME_MAX];
} replies[REPLIES_MAX];
static size_t reply_count;

void drives_forget_replies(void)
{
    reply_count = 0;
}

static void queue_reply(uint8_t address, const struct pdu *pdu)
{
    struct random *random = &site.random;
    time_us at = site.now + 10 * MS +
                 (chance(random, plant.fault_percent) ? between(random, 0, 900 * MS) : 0);
    if (chance(random, plant.fault_percent) || reply_count == REPLIES_MAX)
        return;
    if (reply_count > 0)
        at = time_max(at, replies[reply_count - 1].at + 5 * MS);
    if (at > site.now + 10 * MS)
        plant.noisy_until = time_max(plant.noisy_until, at);
    struct reply *reply = &replies[reply_count++];
    reply->at = at;
    reply->length = site_encode(false, address, pdu, reply->bytes);
}

static void apply_what_is_due(struct drive *drive)
{
    for (unsigned address = 0; address < REGISTERS; address++) {
        if (drive->applies_at[address] != 0 && site.now >= drive->applies_at[address]) {
            drive->holds[address] = drive->will_hold[address];
            drive->applies_at[address] = 0;
            tallies[APPLIED_LATE].count++;
        }
    }
}

/* Returns the exception, or 0. A broadcast is no less of a write than any other. */
static uint8_t carry_out(unsigned index, unsigned address, unsigned value)
{
    struct drive *drive = &plant.drives[index];
    if (drive->state == DRIVE_BUSY)
        return (uint8_t)ONE_OF(&site.random, EXCEPTION_BUSY, BUSY_WITH_PARAMETERS, 4);
    judge_run(index, address, value);
    bool is_late = drive->state == DRIVE_SLOW && address >= SETTINGS;
    drive->will_hold[address] = (uint16_t)value;
    drive->applies_at[address] = is_late ? site.now + 3 * SECONDS : 0;
    if (!is_late)
        drive->holds[address] = (uint16_t)value;
    return is_late ? EXCEPTION_ACKNOWLEDGE : EXCEPTION_NONE;
}

static void answer(unsigned index, const struct pdu *request, struct pdu *reply)
{
    struct drive *drive = &plant.drives[index];
    const uint8_t *bytes = request->bytes;
    unsigned address = word_get(bytes + 1);
    apply_what_is_due(drive);
    pdu_set(reply, bytes, 5);
    if (bytes[0] == FUNCTION_READ_HOLDING) {
        pdu_make_data(reply, (struct span){TABLE_HOLDING, address, word_get(bytes + 3)});
        for (unsigned i = 0; i < word_get(bytes + 3) && address + i < REGISTERS; i++)
            word_put(reply->bytes + 2 + 2 * i, drive->holds[address + i]);
    } else if (bytes[0] != FUNCTION_DIAGNOSTICS) {
        uint8_t code = carry_out(index, address, word_get(bytes + request->length - 2));
        if (code != EXCEPTION_NONE)
            pdu_make_exception(reply, bytes[0], code);
    }
}

void drives_hear(const uint8_t *frame, size_t length)
{
    struct pdu request, reply;
    pdu_set(&request, frame + 1, length - 3);
    site_show(">", frame, length - 2);
    if (!pdu_is_read(&request))
        judge_frame(frame[0], word_get(frame + 2), word_get(frame + length - 4));
    for (unsigned index = 1; index <= METER; index++) {
        bool is_asked = frame[0] == index || (frame[0] == 0 && index <= DRIVES);
        if (!is_asked || plant.drives[index].state == DRIVE_DEAD ||
            chance(&site.random, plant.fault_percent))
            continue;
        answer(index, &request, &reply);
        if (frame[0] != 0)
            queue_reply(frame[0], &reply);
    }
}

time_us drives_next_at(void)
{
    return reply_count > 0 ? replies[0].at : NEVER;
}

void drives_act(void)
{
    if (drives_next_at() > site.now)
        return;
    struct reply reply = replies[0];
    memmove(replies, replies + 1, --reply_count * sizeof reply);
    site_show("<", reply.bytes, reply.length - 2);
    bus_receive(site.bus, reply.bytes, reply.length, site.now);
    site.deadline = site.now;
}
