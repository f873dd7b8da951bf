/* The inside of the table importer. A round takes the steps at the end of this file in order, and
 * stops after the first that asks a question. The next round starts afresh with the first
 * answers, so one run finds all the questions, and no step has to work on in doubt. */
#pragma once

#include "gateway/modbus/names.h"
#include "src/import/table/layout.h"
#include "src/import/table/numbers.h"
#include "src/import/table/spellings.h"

/* A row with an address, on its way to being a point. */
struct record {
    const struct row *row;
    const struct layout *layout;
    const char *cells[ROLE_COUNT]; /* A cell is empty where there is no such column. */
    const char *prose;             /* all its cells that hold names or sentences */
    const char *label;
    int heading;        /* the table that a row above it names, or NONE */
    bool is_told;       /* An option named that table, not a row. */
    int heading_access; /* the access that a row above it names, or NONE */
    bool is_dropped;    /* It was left out, or joined to its other half. */

    struct address_cell number; /* as the file has it */
    bool is_modicon;
    struct span span;
    struct record *following; /* the first at the next higher address of its table; or NULL */

    bool has_type;
    struct type_cell type; /* as the file has it */
    unsigned size;         /* the registers that its length or its addresses give; or 0 */
    struct encoding encoding;
    bool is_placed; /* The table says where in its register this bit or byte lies. */
    bool has_order;
    bool is_joined;   /* It was two rows. */
    bool is_measured; /* The table shows that it cannot be written. */
    enum access access;

    const char *unit;
    struct factor scale;
    double offset;
    const char *exponent_reference; /* another row's name or number; or NULL */
    const struct record *exponent;

    struct limits limits;
    bool limits_are_raw;
    struct array names; /* of struct named_value */

    const char *name;
};

struct importer {
    struct arena arena; /* It lasts for one round. */
    const char *name;
    const struct sheet *sheet;
    const struct import_options *options;
    struct import_result *result;

    /* An earlier round has asked a question. As the run must then be repeated anyway, it also asks
     * what it would otherwise assume. */
    bool is_asking;

    struct array layouts; /* of struct layout, one for each header */
    struct record *records;
    size_t record_count;
    char decimal_mark;     /* as the table's numbers show it, or 0 */
    struct array readable; /* of struct span */
};

#define EACH_RECORD(each, importer)                                    \
    for (struct record * (each) = next_record(importer, NULL); (each); \
         (each) = next_record(importer, each))

/* The first after `record` that is not dropped, or NULL. */
static inline struct record *next_record(const struct importer *importer,
                                         const struct record *record)
{
    size_t index = record ? (size_t)(record - importer->records) + 1 : 0;
    while (index < importer->record_count && importer->records[index].is_dropped)
        index++;
    return index < importer->record_count ? &importer->records[index] : NULL;
}

static inline const char *record_header(const struct record *record, enum role role)
{
    return layout_header(record->layout, record->layout->columns[role]);
}

/* How many addresses further on the following row lies, or 0 if none follows. */
static inline unsigned record_gap(const struct record *record)
{
    return record->following ? record->following->span.first - record->span.first : 0;
}

static inline bool record_is_scaled(const struct record *record)
{
    return !factor_is_one(record->scale) || record->offset != 0 || record->exponent_reference;
}

/* options.c. A later item of a list overrides an earlier one; NULL means that none has the key. */
extern const char *const role_names[];
const char *list_find(const struct import_list *list, const char *key);

/* questions.c */
#define PRINTF_AT(place) __attribute__((format(printf, place, (place) + 1)))
#define note(importer, record, ...) \
    import_note((importer)->result, (record)->row->line, __VA_ARGS__)

/* Returns false, for its caller to return. */
PRINTF_AT(3)
bool leave_out(struct importer *importer, struct record *record, const char *format, ...);

/* Starts a question, with `row` as its example. The calls of offer() that follow add its answers,
 * and the next round tries the first. */
PRINTF_AT(3) void ask(struct importer *importer, const struct row *row, const char *format, ...);
void offer(struct importer *importer, const char *option, const char *value, const char *meaning);

/* Says that the table points to the first answer of the last question. */
void mark_evident(struct importer *importer, bool is_evident);

/* Offers to give a column a role; ROLE_COUNT offers to ignore it. */
void offer_column(struct importer *importer, const struct layout *layout, int column,
                  enum role role);

/* As much of a cell as a message should quote. */
const char *excerpt(struct importer *importer, const char *cell);

/* records.c. The first row of any kind in which prose_find() finds one of the words; or NULL. */
const struct row *records_mention(const struct importer *importer, const char *words);
bool row_mentions(const struct row *row, const char *words);

/* This sets `following`, and returns the records in the order of their addresses,
 * followed by NULL. */
struct record **records_sort(struct importer *importer);

/* types.c. It offers types for the rows whose type cell is that of `record`. */
void types_offer(struct importer *importer, const struct record *record, const char *likeliest);

/* The steps, each in the file that its name starts with. */
void headers_find(struct importer *importer);
void columns_assign(struct importer *importer);
void records_read(struct importer *importer);
void addresses_read(struct importer *importer);
void types_spell(struct importer *importer);
void numbering_check(struct importer *importer);
void numbering_place(struct importer *importer);
void sizes_read(struct importer *importer);
void types_read(struct importer *importer);
void bits_read(struct importer *importer);
void access_read(struct importer *importer);
void scales_check(struct importer *importer); /* scale_doubts.c */
void scales_read(struct importer *importer);
void halves_join(struct importer *importer);
void overlaps_resolve(struct importer *importer);
void order_check(struct importer *importer);
void exponents_link(struct importer *importer);
void limits_read(struct importer *importer);
void output_write(struct importer *importer);
