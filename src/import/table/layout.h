/* A header and the rows below it: which column holds what. */
#pragma once

#include "src/import/table/sheet.h"
#include "src/import/table/table.h"

struct importer;

struct layout {
    const struct row *header; /* or NULL */
    const struct row *first, *end;
    int width;
    int columns[ROLE_COUNT];                 /* or NONE */
    const char *reasons[IMPORT_COLUMNS_MAX]; /* why a column has no role; or NULL */
    bool is_prose[IMPORT_COLUMNS_MAX];       /* It holds names or sentences. */
    bool asks_access; /* A column has been offered as the one that gives the access. */
    int counts_from;  /* 0 or 1, where a second column of addresses shows it; else NONE */
};

static inline const char *layout_header(const struct layout *layout, int column)
{
    return layout->header ? row_cell(layout->header, column) : "";
}

static inline int layout_address_column(const struct layout *layout)
{
    return layout->columns[layout->columns[ROLE_ADDRESS] != NONE ? ROLE_ADDRESS : ROLE_HEX_ADDRESS];
}

static inline bool layout_is_taken(const struct layout *layout, int column)
{
    for (enum role role = 0; role < ROLE_COUNT; role++)
        if (layout->columns[role] == column)
            return true;
    return layout->reasons[column];
}

/* headers.c */

/* Parses the text with the delimiter that gives the best header. */
struct sheet headers_parse(struct arena *arena, const char *text,
                           const struct import_options *options);

/* The role that a header usually stands for, or ROLE_COUNT. The lower rank has the first pick. */
struct header_meaning {
    enum role role;
    unsigned rank;
};

struct header_meaning header_meaning(const char *header);
bool header_is_harmless(const char *header);

/* The column that --column names by its header or its number, or NONE. */
int header_column(const struct row *header, const char *name);

/* census.c. It counts a column's cells that are not blank, by what they could be. */
struct census {
    unsigned filled, distinct;
    unsigned addresses, rises; /* A rise is an address that is higher than the one above it. */
    unsigned factors;          /* such as 5, 0.1, x10 and 0.01V */
    unsigned fractions, tens;  /* the factors below 1, and those that are 10, 100 and so on */
    unsigned ones;             /* the cells that are 0 or 1 */
    unsigned lengths, functions;
    unsigned initials;         /* the cells such as "h", which may stand for a table */
    enum role evident;         /* what the cells are, whatever the header says; or ROLE_COUNT */
    const struct row *example; /* or NULL, if the column is empty */
};

struct census census_take(const struct layout *layout, int column);

static inline bool is_most(unsigned count, unsigned all)
{
    return 2 * count > all;
}

/* leftovers.c. A column without a role is found to be harmless, or is asked about. */
void leftovers_judge(struct importer *importer, struct layout *layout,
                     const struct census *censuses);

/* columns.c. True if neither a column nor an option has settled the role. */
bool columns_role_is_open(const struct importer *importer, const struct layout *layout,
                          enum role role);
