/* Records that claim the same registers. One of them has the wrong type or the wrong address. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"

#include <string.h>

enum {
    OVERLAPS_MIN = 2 /* So many values that run into the next put their type in doubt. */
};

static bool runs_into_next(const struct record *record)
{
    return record->following && record->span.count > record_gap(record) &&
           record->encoding.type != VALUE_TEXT;
}

/* Some tables give the type that a program shows, such as "float", and not the register's. */
static bool check_types(struct importer *importer)
{
    unsigned overlaps[VALUE_TEXT + 1] = {0}, rows[VALUE_TEXT + 1] = {0};
    EACH_RECORD (record, importer) {
        rows[record->encoding.type] += record->following != NULL;
        overlaps[record->encoding.type] += runs_into_next(record);
    }
    EACH_RECORD (record, importer) {
        enum value_type type = record->encoding.type;
        if (!runs_into_next(record) || overlaps[type] < OVERLAPS_MIN ||
            !is_most(overlaps[type], rows[type]) || !record->has_type ||
            list_find(&importer->options->types, record->cells[ROLE_TYPE]))
            continue;
        ask(importer, record->row,
            "most rows of the type \"%s\" would run into the next address; which type are they?",
            excerpt(importer, record->cells[ROLE_TYPE]));
        types_offer(importer, record, record->type.kind == TYPE_UNSIGNED ? "uint16" : "int16");
        return false;
    }
    return true;
}

/* A bool or a byte that shares its register could lie anywhere in it. */
static bool is_adrift(const struct record *record)
{
    return !table_holds_bits(record->span.table) && !record->is_placed &&
           (record->type.bits || record->encoding.type == VALUE_BOOL ||
            prose_bit(record->label) != NONE);
}

/* Deals with all the sorted records that have the first one's address, and returns their number. */
static size_t resolve_group(struct importer *importer, struct record *const *group)
{
    size_t count = 1;
    while (group[count] && group[count]->span.table == group[0]->span.table &&
           group[count]->span.first == group[0]->span.first)
        count++;
    unsigned adrift = is_adrift(group[0]);
    for (size_t i = 1; i < count; i++)
        adrift += is_adrift(group[i]) && strcmp(group[i]->label, group[0]->label) != 0;
    for (size_t i = 0; i < count; i++) {
        const struct encoding *own = &group[i]->encoding;
        if (adrift > 1 && is_adrift(group[i]))
            leave_out(importer, group[i],
                      "it shares its register, and no column says which bits it has");
        for (size_t j = 0; j < i && !group[i]->is_dropped; j++)
            if (!group[j]->is_dropped && own->first_bit == group[j]->encoding.first_bit &&
                own->bit_count == group[j]->encoding.bit_count)
                leave_out(importer, group[i], "line %u has the same address", group[j]->row->line);
    }
    return count;
}

/* Of two like values that overlap, either may be the wrong one. */
static void resolve_end(struct importer *importer, struct record *record)
{
    struct record *next = record->following;
    if (runs_into_next(record)) {
        if (!record->is_dropped)
            leave_out(importer, record, "with its type, it would run into the next address");
        if (next->encoding.type == record->encoding.type && !next->is_dropped &&
            !runs_into_next(next) && !next->encoding.bit_count)
            leave_out(importer, next, "the row before it, of the same type, runs into it");
    } else if (next && record->span.count > record_gap(record)) {
        record->encoding.text_registers = record->span.count = record_gap(record);
        note(importer, record, "assumed: the text ends where line %u begins", next->row->line);
    } else if (span_end(record->span) > TABLE_SIZE && !record->is_dropped) {
        leave_out(importer, record, "it would end past address 65535");
    }
}

void overlaps_resolve(struct importer *importer)
{
    struct record **sorted = records_sort(importer);
    if (!check_types(importer))
        return;
    while (*sorted)
        sorted += resolve_group(importer, sorted);
    for (struct record **at = records_sort(importer); *at; at++)
        resolve_end(importer, *at);
    size_t count = 0;
    EACH_RECORD (record, importer)
        if (++count > PROFILE_POINTS_MAX)
            leave_out(importer, record, "a profile has at most %d points", PROFILE_POINTS_MAX);
}
