#include "src/import/sunspec/walk.h"

#include "gateway/points/reading.h"

#include <string.h>

enum {
    HEADER_REGISTERS = 2,
    END_ID = 0xFFFF,
    TRACKERS_MAX = 64,
    REPLY_DATA_AT = 2
};

const uint16_t sunspec_bases[SUNSPEC_BASE_COUNT] = {40000, 0, 50000};

bool sunspec_is_marker(const struct pdu *reply)
{
    return pdu_holds(reply, (struct span){TABLE_HOLDING, 0, SUNSPEC_MARKER_REGISTERS}) &&
           memcmp(reply->bytes + REPLY_DATA_AT, "SunS", 4) == 0;
}

struct sunspec_walk *sunspec_begin(void)
{
    struct arena arena = {0};
    struct sunspec_walk *walk = arena_alloc(&arena, 1, sizeof *walk);
    walk->result.arena = arena;
    return walk;
}

static struct block *last_block(const struct sunspec_walk *walk)
{
    return (struct block *)walk->blocks.items + walk->blocks.count - 1;
}

/* Many devices refuse a read that splits a value, so each read takes whole points. */
static struct span body_span(const struct sunspec_walk *walk)
{
    const struct block *block = last_block(walk);
    struct span span = block->fields[walk->next_field].span;
    for (size_t i = walk->next_field + 1;
         i < block->field_count && span.count + block->fields[i].span.count <= walk->read_limit;
         i++)
        span.count += block->fields[i].span.count;
    return span;
}

bool sunspec_next(const struct sunspec_walk *walk, struct span *span)
{
    if (walk->state == WALK_MARKER)
        *span =
            (struct span){TABLE_HOLDING, sunspec_bases[walk->base_index], SUNSPEC_MARKER_REGISTERS};
    else if (walk->state == WALK_HEADER || walk->state == WALK_LAST_ID)
        *span = (struct span){TABLE_HOLDING, walk->header,
                              walk->state == WALK_HEADER ? HEADER_REGISTERS : 1};
    else if (walk->state == WALK_BODY)
        *span = body_span(walk);
    return walk->state < WALK_DONE;
}

static unsigned registers_of(const struct sunspec_point *point, enum sunspec_type type)
{
    if (type == SUNSPEC_TEXT)
        return point->text_registers;
    if (type == SUNSPEC_ACC64)
        return 4;
    return type == SUNSPEC_UINT32 || type == SUNSPEC_ACC32 || type == SUNSPEC_FLOAT32 ? 2 : 1;
}

/* Adds a field for each of the points, and returns the address after them. */
static unsigned lay_out(struct arena *arena, struct array *fields,
                        const struct sunspec_model *model, unsigned tracker, unsigned address)
{
    for (const struct sunspec_point *point = tracker ? model->repeated : model->points; point->name;
         point++) {
        if (model->is_float && point->type == SUNSPEC_FACTOR)
            continue;
        struct field field = {point,
                              model->is_float && point->factor ? SUNSPEC_FLOAT32 : point->type,
                              .tracker = tracker};
        field.span = (struct span){TABLE_HOLDING, address, registers_of(point, field.type)};
        *(struct field *)array_add(arena, fields, sizeof field) = field;
        address = span_end(field.span);
    }
    return address;
}

static enum walk_state end_early(struct sunspec_walk *walk, const char *cause)
{
    import_note(&walk->result, 0, "assumed: the models end at %u, where %s", walk->header, cause);
    return WALK_DONE;
}

static enum walk_state to_next_header(struct sunspec_walk *walk)
{
    if (walk->header >= TABLE_SIZE)
        return end_early(walk, "the addresses do");
    return walk->header + HEADER_REGISTERS > TABLE_SIZE ? WALK_LAST_ID : WALK_HEADER;
}

/* A model of another length than the standard's has another layout, so it is not read. */
static enum walk_state open_model(struct sunspec_walk *walk, unsigned id, unsigned length)
{
    struct import_result *result = &walk->result;
    const struct sunspec_model *model = sunspec_model(id);
    unsigned start = walk->header;
    walk->header += HEADER_REGISTERS + length;
    if (!model) {
        import_note(result, 0, "left out: model %u at %u, which is not known", id, start);
        return to_next_header(walk);
    }
    struct array fields = {0};
    unsigned end = lay_out(&result->arena, &fields, model, 0, start + HEADER_REGISTERS);
    for (unsigned tracker = 1; model->repeated && end < walk->header && tracker <= TRACKERS_MAX;
         tracker++)
        end = lay_out(&result->arena, &fields, model, tracker, end);
    if ((end != walk->header && end + model->has_pad != walk->header) || end > TABLE_SIZE) {
        import_note(result, 0,
                    "left out: model %u at %u, as its length of %u is not the standard's", id,
                    start, length);
        return to_next_header(walk);
    }
    *(struct block *)array_add(&result->arena, &walk->blocks, sizeof(struct block)) =
        (struct block){id, model, fields.items, fields.count};
    walk->next_field = 0;
    walk->read_limit = READ_REGISTERS_MAX;
    walk->has_refused = walk->has_hole = false;
    return WALK_BODY;
}

/* Some devices are silent where they have no registers, so silence does not end the search. */
static enum walk_state take_marker(struct sunspec_walk *walk, const struct pdu *reply)
{
    uint8_t exception = reply->length ? pdu_exception(reply) : EXCEPTION_NO_REPLY;
    if (sunspec_is_marker(reply)) {
        walk->header = sunspec_bases[walk->base_index] + SUNSPEC_MARKER_REGISTERS;
        return WALK_HEADER;
    }
    if (exception == EXCEPTION_BUSY || exception == EXCEPTION_NO_PATH)
        return WALK_CUT_SHORT;
    walk->has_answered |= exception != EXCEPTION_NO_REPLY;
    if (++walk->base_index < SUNSPEC_BASE_COUNT)
        return WALK_MARKER;
    if (!walk->has_answered)
        return WALK_CUT_SHORT;
    import_fail(&walk->result, 0,
                "it is no SunSpec device, or SunSpec is turned off in it: \"SunS\" "
                "is not at holding 40000, 0 or 50000");
    return WALK_DONE;
}

static enum walk_state take_header(struct sunspec_walk *walk, struct span span,
                                   const struct pdu *reply)
{
    if (!pdu_holds(reply, span))
        return WALK_LAST_ID;
    unsigned id = word_get(reply->bytes + REPLY_DATA_AT);
    if (id == END_ID)
        return WALK_DONE;
    if (id == 0)
        return end_early(walk, "the ID is 0");
    if (++walk->model_count > SUNSPEC_MODELS_MAX)
        return end_early(walk, "the most that are read have been read");
    return open_model(walk, id, word_get(reply->bytes + REPLY_DATA_AT + 2));
}

/* If a model follows after all, the header's read was only lost, and gets one more try. */
static enum walk_state take_last_id(struct sunspec_walk *walk, struct span span,
                                    const struct pdu *reply)
{
    if (reading_is_refused(reply))
        return end_early(walk, "the device refuses to be read");
    if (!pdu_holds(reply, span))
        return WALK_CUT_SHORT;
    if (word_get(reply->bytes + REPLY_DATA_AT) == END_ID)
        return WALK_DONE;
    bool is_first_try = walk->retried_header != walk->header;
    walk->retried_header = walk->header;
    if (is_first_try)
        return to_next_header(walk);
    import_fail(&walk->result, 0, "it does not give the length of the model at %u", walk->header);
    return WALK_DONE;
}

static enum walk_state take_body(struct sunspec_walk *walk, struct span span,
                                 const struct pdu *reply)
{
    struct block *block = last_block(walk);
    if (pdu_holds(reply, span)) {
        const uint8_t *data =
            arena_copy(&walk->result.arena, reply->bytes + REPLY_DATA_AT, span_bytes(span));
        for (struct field *field;
             walk->next_field < block->field_count &&
             span_contains(span, (field = &block->fields[walk->next_field])->span);
             walk->next_field++)
            field->data = data + 2 * (field->span.first - span.first);
        walk->longest_answered = count_max(walk->longest_answered, span.count);
    } else if (!reading_is_refused(reply)) {
        return WALK_CUT_SHORT;
    } else if (span.count > block->fields[walk->next_field].span.count) {
        walk->read_limit = span.count / 2;
        walk->has_refused = true;
    } else {
        walk->next_field++;
        walk->read_limit = READ_REGISTERS_MAX;
        walk->has_hole = true;
    }
    if (walk->next_field < block->field_count)
        return WALK_BODY;
    walk->limits_reads |= walk->has_refused && !walk->has_hole;
    return to_next_header(walk);
}

void sunspec_take(struct sunspec_walk *walk, const struct pdu *reply)
{
    struct span span;
    if (!sunspec_next(walk, &span))
        return;
    if (walk->state == WALK_MARKER)
        walk->state = take_marker(walk, reply);
    else if (walk->state == WALK_HEADER)
        walk->state = take_header(walk, span, reply);
    else if (walk->state == WALK_LAST_ID)
        walk->state = take_last_id(walk, span, reply);
    else
        walk->state = take_body(walk, span, reply);
}

bool sunspec_is_cut_short(const struct sunspec_walk *walk)
{
    return walk->state == WALK_CUT_SHORT;
}

struct import_result sunspec_end(struct sunspec_walk *walk, bool writable)
{
    if (walk->state != WALK_DONE)
        import_fail(&walk->result, 0, "a read failed, so its profile would be incomplete");
    if (!walk->result.error)
        sunspec_write(walk, writable);
    return walk->result;
}
