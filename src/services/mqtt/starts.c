#include "src/services/mqtt/starts.h"

#include "gateway/base/bytes.h"
#include "gateway/points/writing.h"

/* What a step writes to one register or coil. */
struct word {
    unsigned mask, value;
    bool is_known;
};

static struct word word_of(const struct step *step, unsigned address)
{
    const struct point *point = step->point;
    uint8_t mask[PDU_DATA_MAX] = {0}, data[PDU_DATA_MAX] = {0};
    char cause[VALUE_ERROR_SIZE];
    size_t offset = 2 * (size_t)(address - point->span.first);
    if (point->encoding.bit_count > 0)
        value_put_bits(&point->encoding, UINT64_MAX, mask);
    bool is_known = step->constant && point_encode(point, step->constant, NULL, 0, data, cause);
    return (struct word){point->encoding.bit_count > 0 ? word_get(mask + offset) : UINT16_MAX,
                         word_get(data + offset), is_known};
}

/* These are in rising order of danger. */
enum relation {
    APART,
    DIFFERENT,
    MAY_MATCH
};

static enum relation relate(const struct step *a, const struct step *b)
{
    struct span ours = a->point->span, theirs = b->point->span;
    enum relation relation = APART;
    for (unsigned address = ours.first; address < span_end(ours); address++) {
        if (!span_contains(theirs, (struct span){ours.table, address, 1}))
            continue;
        struct word one = word_of(a, address), other = word_of(b, address);
        unsigned shared = one.mask & other.mask;
        if (one.is_known && other.is_known && ((one.value ^ other.value) & shared))
            return DIFFERENT;
        if (shared)
            relation = MAY_MATCH;
    }
    return relation;
}

/* The constants of a stop are taken on trust. */
static enum relation relate_command(const struct command *command, const struct step *step)
{
    enum relation closest = APART;
    for (size_t i = 0; i < command->step_count; i++) {
        enum relation relation = relate(&command->steps[i], step);
        if (relation == MAY_MATCH && command->caption.motor == MOTOR_STOP &&
            command->steps[i].constant)
            relation = APART;
        closest = relation > closest ? relation : closest;
    }
    return closest;
}

/* A plain number beside a constant, such as the speed to run at, is not what starts the motor. */
static bool is_mere_setting(const struct command *start, const struct step *step)
{
    bool has_constant = false;
    for (size_t i = 0; i < start->step_count; i++)
        has_constant |= start->steps[i].constant != NULL;
    return has_constant && !step->constant && !point_is_bit(step->point) &&
           step->point->name_count == 0;
}

/* True if the command may do a part of one of the start's requests, and contradicts no other part
 * of that request. */
static bool may_imitate(const struct command *command, const struct command *start)
{
    bool matches = false, differs = false;
    for (size_t i = 0; i < start->step_count; i++) {
        const struct step *step = &start->steps[i];
        if (!step->joins && matches && !differs)
            return true;
        enum relation relation =
            is_mere_setting(start, step) ? APART : relate_command(command, step);
        matches = (step->joins && matches) || relation == MAY_MATCH;
        differs = (step->joins && differs) || relation == DIFFERENT;
    }
    return matches && !differs;
}

bool command_may_start(const struct profile *profile, const struct command *command)
{
    if (command->caption.motor == MOTOR_START)
        return true;
    for (size_t i = 0; i < profile->command_count; i++)
        if (profile->commands[i].caption.motor == MOTOR_START &&
            may_imitate(command, &profile->commands[i]))
            return true;
    for (size_t i = 0; i < profile->point_count; i++)
        if (profile->points[i].caption.motor == MOTOR_START &&
            relate_command(command, &(struct step){.point = &profile->points[i]}) == MAY_MATCH)
            return true;
    return false;
}

bool point_may_start(const struct profile *profile, const struct point *point)
{
    struct step step = {.point = point};
    struct command command = {.caption = point->caption, .steps = &step, .step_count = 1};
    return command_may_start(profile, &command);
}
