/* Whether each record can be written. Of all that the table says about a row, the strictest counts.
 * Only a table that says nothing of any row lets --writable open them all. */
#include "src/import/table/draft.h"

#include "src/import/table/prose.h"

static bool has_column(const struct record *record, enum role role)
{
    return record->layout->columns[role] != NONE;
}

static bool allows_writing(const char *cell)
{
    enum table table;
    enum access access;
    return is_yes(cell) ||
           ((spell_access(cell, &access) || spell_functions(cell, &table, &access)) &&
            access != ACCESS_READ_ONLY);
}

/* Under a header such as "Writable", a W says nothing against reading. */
static enum access by_access_cell(const struct record *record)
{
    const char *cell = record->cells[ROLE_ACCESS];
    enum access access;
    if (!spell_access(cell, &access))
        return matches_any(cell, "yes true") ? ACCESS_READ_WRITE : ACCESS_READ_ONLY;
    bool is_about_writing =
        header_meaning(record_header(record, ROLE_ACCESS)).role == ROLE_WRITABLE ||
        matches_any(record_header(record, ROLE_ACCESS), "*[!d]?write");
    return access == ACCESS_WRITE_ONLY && is_about_writing ? ACCESS_READ_WRITE : access;
}

/* What the columns say, or NONE if there are none. */
static int by_columns(const struct record *record)
{
    enum table table;
    enum access access;
    if ((has_column(record, ROLE_WRITABLE) && !allows_writing(record->cells[ROLE_WRITABLE])) ||
        (has_column(record, ROLE_READ_ONLY) && !is_no(record->cells[ROLE_READ_ONLY])))
        return ACCESS_READ_ONLY;
    if (has_column(record, ROLE_ACCESS))
        return (int)by_access_cell(record);
    if (matches_any(record->cells[ROLE_WRITABLE], "wo write?only"))
        return ACCESS_WRITE_ONLY;
    if (has_column(record, ROLE_WRITABLE) || has_column(record, ROLE_READ_ONLY))
        return ACCESS_READ_WRITE;
    return spell_functions(record->cells[ROLE_FUNCTION], &table, &access) ? (int)access : NONE;
}

static int stated_access(const struct record *record)
{
    int columns = by_columns(record), text = prose_access(record->prose);
    if (text == ACCESS_READ_ONLY && columns != ACCESS_WRITE_ONLY)
        return text;
    if (columns != NONE)
        return columns;
    return text != NONE ? text : record->heading_access;
}

/* A device may expect -1 as 0x00FF or as 0xFFFF. Reading the low byte is right for both. */
static bool is_lone_signed_byte(const struct record *record)
{
    return record->encoding.type == VALUE_INT16 && record->type.bits && !record->is_placed;
}

/* A column of only R and W may use W for what can be read as well. */
static void check_write_only(struct importer *importer, const int *stated)
{
    const struct record *first = NULL;
    EACH_RECORD (record, importer) {
        int access = stated[record - importer->records];
        if (access == ACCESS_READ_WRITE)
            return;
        if (!first && access == ACCESS_WRITE_ONLY && matches_any(record->cells[ROLE_ACCESS], "w"))
            first = record;
    }
    if (!first || !importer->is_asking || importer->options->columns[ROLE_ACCESS])
        return;
    ask(importer, first->row, "no row says R/W; can those that say W be read as well?");
    offer_column(importer, first->layout, first->layout->columns[ROLE_ACCESS], ROLE_WRITABLE);
    offer_column(importer, first->layout, first->layout->columns[ROLE_ACCESS], ROLE_ACCESS);
}

/* Returns true if --writable opens the rows of which the table says nothing. */
static bool opens_unsaid(struct importer *importer, const int *stated)
{
    const struct import_options *options = importer->options;
    const struct record *first = NULL;
    EACH_RECORD (record, importer) {
        int access = stated[record - importer->records];
        if (access != NONE && access != ACCESS_READ_ONLY)
            return false;
        if (!first && access == NONE && table_is_writable(record->span.table))
            first = record;
    }
    if (first && options->writable && !options->unsaid_access && importer->is_asking) {
        ask(importer, first->row,
            "the table does not say which rows can be written; can such rows?");
        offer(importer, "--access", "read-write", "every such coil and holding register can");
        offer(importer, "--access", "read-only", "none can; open the settings in the profile");
    }
    return options->unsaid_access != UNSAID_READ_ONLY;
}

void access_read(struct importer *importer)
{
    bool writable = importer->options->writable;
    int *stated = arena_alloc(&importer->arena, importer->record_count, sizeof *stated);
    EACH_RECORD (record, importer)
        stated[record - importer->records] = stated_access(record);
    bool is_open = opens_unsaid(importer, stated);
    check_write_only(importer, stated);
    EACH_RECORD (record, importer) {
        int access = stated[record - importer->records];
        record->is_measured = access == ACCESS_READ_ONLY || !table_is_writable(record->span.table);
        bool may_write = writable && table_is_writable(record->span.table);
        if (access == NONE && may_write)
            note(importer, record, "assumed: %s",
                 is_open ? "it can be written, as the table does not say"
                         : "read-only, as the table does not say that it can be written");
        if (access == NONE)
            access = is_open ? ACCESS_READ_WRITE : ACCESS_READ_ONLY;
        if (access == ACCESS_WRITE_ONLY && !may_write)
            leave_out(importer, record, "it can only be written; --writable keeps it%s",
                      has_column(record, ROLE_ACCESS)
                          ? ", and so does --column writable=COLUMN if W means R/W"
                          : "");
        if (access == ACCESS_READ_WRITE && may_write && is_lone_signed_byte(record)) {
            note(importer, record,
                 "assumed: read-only, as a signed byte may be sent in two ways; "
                 "if it fills its register, give --type CELL=int16");
            access = ACCESS_READ_ONLY;
        }
        record->access = may_write ? (enum access)access : ACCESS_READ_ONLY;
    }
}
