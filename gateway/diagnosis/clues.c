#include "gateway/diagnosis/clues.h"

#include <string.h>

#define CLUE_LIFE_US (3600 * SECONDS)
#define OPENING_US (10 * SECONDS)
#define DELAY_STEP_US (100 * MILLISECONDS)
enum {
    CLUE_COUNT_MIN = 2
};

bool clue_holds(const struct clue *clue, time_us now)
{
    return clue->count >= CLUE_COUNT_MIN && now < clue->seen_at + CLUE_LIFE_US;
}

/* True if the clue had been seen before, and not too long ago. */
static bool note(struct clue *clue, time_us now)
{
    if (now >= clue->seen_at + CLUE_LIFE_US)
        clue->count = 0;
    clue->seen_at = now;
    return clue->count++ > 0;
}

static bool is_single_write(uint8_t function)
{
    return function == FUNCTION_WRITE_COIL || function == FUNCTION_WRITE_REGISTER;
}

void clues_note_misfit(struct clues *clues, struct misfit misfit, uint32_t signature, time_us now)
{
    struct clue *clue = &clues->misfits[misfit.kind];
    if (misfit.kind == MISFIT_SHAPE) {
        uint8_t function = misfit.rule.function;
        if (function == 0)
            return; /* No key would allow for it. */
        size_t i = function_reads_table(function) ? 0 : is_single_write(function) ? 1 : 2;
        clue = &clues->shapes[i];
        if (memcmp(&clues->rules[i], &misfit.rule, sizeof misfit.rule) != 0)
            clue->count = 0;
        clues->rules[i] = misfit.rule;
    }
    bool varies = note(clue, now) && clue->value != misfit.value;
    clue->value = varies && misfit.kind == MISFIT_ADDRESS ? ADDRESS_VARIES : misfit.value;
    clue->signature = signature;
}

void clues_note_late(struct clues *clues, time_us took_us, uint8_t function, time_us now)
{
    if (took_us > 0)
        clues->late.value =
            note(&clues->late, now) ? time_max(clues->late.value, took_us) : took_us;
    if (is_single_write(function)) { /* The silence before it showed nothing. */
        clues->takes_single_writes = true;
        clues->single_write.count = 0;
    }
}

/* ID 0 is tried only after silence, so two such answers with no other between them are evidence. */
void clues_note_id(struct clues *clues, int32_t id, time_us now)
{
    clues->id_zero.value = time_max(clues->id_zero.value, id);
    if (id == 0)
        note(&clues->id_zero, now);
    else
        clues->id_zero.count = 0;
}

void clues_note_sender(struct clues *clues, bool is_as_before)
{
    clues->same_senders = is_as_before ? clues->same_senders + 1 : 1;
}

unsigned clues_note_damage(struct clues *clues, bool is_damaged)
{
    return clues->damaged_frames = is_damaged ? clues->damaged_frames + 1 : 0;
}

static void withdraw(struct clue *clues, size_t count, uint32_t signature)
{
    for (size_t i = 0; i < count; i++)
        if (clues[i].signature == signature)
            clues[i].count = 0;
}

static void note_write(struct clues *clues, uint8_t function, uint8_t exception, time_us now)
{
    struct clue *clue = &clues->single_write;
    bool is_many = function == FUNCTION_WRITE_COILS || function == FUNCTION_WRITE_REGISTERS;
    if (is_single_write(function) && exception == EXCEPTION_ILLEGAL_FUNCTION) {
        note(clue, now);
        clue->count = CLUE_COUNT_MIN; /* the device has said so itself */
        clue->value = function;
        clues->refuses_single_write = true;
    } else if (is_single_write(function)) {
        clues->takes_single_writes |= exception == EXCEPTION_NONE;
        if (clue->value == function)
            clue->count = 0;
    } else if (is_many) {
        clues->takes_many_writes |= exception == EXCEPTION_NONE;
        bool is_substitute =
            (function == FUNCTION_WRITE_COILS) == (clue->value == FUNCTION_WRITE_COIL);
        if (is_substitute && exception == EXCEPTION_ILLEGAL_FUNCTION)
            clue->count = 0;
    }
}

void clues_note_answer(struct clues *clues, uint32_t signature, const struct pdu *request,
                       const struct pdu *reply, time_us now)
{
    withdraw(clues->misfits, MISFIT_KINDS, signature);
    withdraw(clues->shapes, CLUE_SHAPES, signature);
    note_write(clues, request->bytes[0], pdu_exception(reply), now);
    if (pdu_exception(reply) == EXCEPTION_BUSY && pdu_is_read(request))
        note(&clues->busy, now);
}

void clues_note_silence(struct clues *clues, const struct pdu *request, time_us now)
{
    if (is_single_write(request->bytes[0]) && !clues->takes_single_writes) {
        note(&clues->single_write, now);
        clues->single_write.value = request->bytes[0];
    }
}

void opening_note_start(struct opening_clue *clue, time_us now)
{
    bool still_silent = clue->phase == OPENING_SILENT;
    clue->outlasted_us = still_silent ? time_max(clue->outlasted_us, now - clue->opened_at) : 0;
    clue->phase = OPENING_UNTRIED;
    clue->opened_at = now;
    clue->silent_frames = 0;
}

void opening_note_change(struct opening_clue *clue)
{
    if (clue->phase != OPENING_UNTRIED)
        clue->phase = OPENING_SETTLED;
}

static void opening_withdraw(struct opening_clue *clue)
{
    clue->phase = OPENING_SETTLED;
    clue->weight = 0;
    clue->is_confirmed = false;
    clue->delay_us = 0;
}

void opening_note_silence(struct opening_clue *clue, uint8_t address, uint32_t signature,
                          bool silence_is_evidence, time_us sent_at, time_us silent_since)
{
    if (clue->phase == OPENING_UNTRIED) {
        if (silent_since < clue->opened_at && clue->outlasted_us == 0)
            clue->outlasted_us = NEVER;
        clue->phase = OPENING_SILENT;
        clue->address = address;
        clue->signature = signature;
        clue->silence_is_evidence = silence_is_evidence;
        clue->missed_us = sent_at - clue->opened_at;
    } else if (clue->phase == OPENING_SILENT && address == clue->address) {
        clue->silence_is_evidence |=
            silence_is_evidence; /* a master's first request may never get through */
    } else if (clue->phase == OPENING_ANSWERED && address == clue->address &&
               signature == clue->signature) {
        opening_withdraw(clue); /* the device ignores that request at any time */
    }
    clue->silent_frames += clue->phase == OPENING_SILENT;
}

void opening_note_late(struct opening_clue *clue, time_us sent_at)
{
    time_us elapsed_us = sent_at - clue->opened_at;
    if (elapsed_us >= 0 && (clue->phase == OPENING_SILENT || elapsed_us < clue->delay_us))
        opening_withdraw(clue);
}

bool opening_holds(const struct opening_clue *clue)
{
    return clue->is_confirmed && clue->weight >= CLUE_COUNT_MIN;
}

/* One lost frame may be chance, and so may two if their request is never answered. */
bool opening_note_reply(struct opening_clue *clue, uint8_t address, uint32_t signature,
                        time_us sent_at)
{
    time_us elapsed_us = sent_at - clue->opened_at;
    bool held = opening_holds(clue);
    if (clue->phase == OPENING_UNTRIED && elapsed_us <= clue->missed_us + DELAY_STEP_US) {
        opening_withdraw(clue);
    } else if (clue->phase == OPENING_SILENT && elapsed_us <= OPENING_US &&
               elapsed_us >= clue->outlasted_us && address == clue->address) {
        clue->phase = OPENING_ANSWERED;
        clue->weight++;
        clue->is_confirmed |= clue->silence_is_evidence;
        time_us delay_us = (elapsed_us / DELAY_STEP_US + 1) * DELAY_STEP_US;
        if (clue->delay_us <= clue->missed_us + DELAY_STEP_US || delay_us < clue->delay_us)
            clue->delay_us = delay_us;
    } else if (clue->phase != OPENING_ANSWERED) {
        clue->phase = OPENING_SETTLED;
    }
    if (clue->phase == OPENING_ANSWERED && address == clue->address &&
        signature == clue->signature) {
        clue->phase = OPENING_SETTLED;
        clue->weight += clue->silent_frames > 1;
        clue->is_confirmed = true;
    }
    return !held && opening_holds(clue);
}
