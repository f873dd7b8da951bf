/* The order of each record's words and bytes. */
#include "src/import/table/draft.h"

static bool has_words(const struct record *record)
{
    return record->span.count > 1 && record->encoding.type != VALUE_TEXT;
}

/* Returns false for an order that is not understood. */
static bool read_order(struct importer *importer, struct record *record)
{
    const char *cell = record->cells[ROLE_ORDER];
    struct order order = record->type.order;
    if (!is_no(cell) && !spell_order(cell, &order) && !importer->options->has_word_order)
        return false;
    if (order.low_byte_first)
        note(importer, record, "assumed: the two bytes of each register are swapped");
    record->encoding.low_byte_first = order.low_byte_first;
    if (record->has_order)
        return true;
    record->has_order = order.is_given || importer->options->has_word_order;
    record->encoding.low_word_first =
        order.is_given ? order.low_word_first : importer->options->low_word_first;
    return true;
}

/* To one program "float32le" turns all four bytes round, and to the next only the two words. */
static void check_little_endian(struct importer *importer, const struct record *record)
{
    struct arena *arena = &importer->arena;
    const char *cell = record->cells[ROLE_TYPE], *type = value_type_names[record->encoding.type];
    if (!importer->is_asking || !has_words(record) || !record->type.order.low_byte_first ||
        !matches_any(cell, "*le") || list_find(&importer->options->types, cell))
        return;
    ask(importer, record->row, "does \"%s\" swap the bytes as well as the words?",
        excerpt(importer, cell));
    offer(importer, "--type", arena_format(arena, "%s=%s-dcba", cell, type), "both are swapped");
    offer(importer, "--type", arena_format(arena, "%s=%s-cdab", cell, type), "only the words are");
}

/* Most devices send the high word first. That is assumed unless the table hints otherwise. */
void order_check(struct importer *importer)
{
    const struct record *open = NULL, *unclear = NULL;
    unsigned rows = 0, lost = 0;
    const struct row *hint = NULL;
    EACH_RECORD (record, importer) {
        if (record->has_order && record->encoding.low_word_first)
            hint = record->row; /* Its halves were joined. */
        rows++;
        check_little_endian(importer, record);
        if (!table_holds_bits(record->span.table) && !read_order(importer, record)) {
            leave_out(importer, record,
                      "the order \"%s\" is not ABCD, CDAB, BADC or DCBA; --word-order overrides it",
                      excerpt(importer, record->cells[ROLE_ORDER]));
            unclear = unclear ? unclear : record;
            lost++;
        }
    }
    if (unclear && (importer->is_asking || is_most(lost, rows))) {
        open = unclear;
        hint = unclear->row;
    }
    EACH_RECORD (record, importer) {
        if (!has_words(record) || record->has_order)
            continue;
        open = open ? open : record;
        note(importer, record,
             "assumed: the high word comes first; else give --word-order low-first");
    }
    if (open && !hint)
        hint = records_mention(importer,
                               "little_endian word_swap swapped swap_word swap_words cdab dcba "
                               "be_le le_be le_le lsw_first lsb_first low_word_first "
                               "least_significant_word wortreihenfolge 低字在前 低位在前 小端");
    if (!open || (!hint && !importer->is_asking))
        return;
    ask(importer, hint ? hint : open->row, "which word of a 32-bit value has the lower address?");
    for (size_t i = 0; i < 2; i++) {
        bool is_low = (i == 0) == (hint != NULL);
        offer(importer, "--word-order", word_order_names[is_low],
              is_low ? "the low word, as in CDAB" : "the high word, as in ABCD");
    }
}
