/* The options of an import, which are also the answers to its questions. */
#include "src/import/table/draft.h"

#include "src/ini/values.h"

#include <string.h>

/* "ignore" follows the roles, as --column takes it in a role's place. */
const char *const role_names[] = {"address",    "hex-address", "end-address", "device",   "name",
                                  "other-name", "description", "table",       "function", "type",
                                  "signed",     "length",      "bit",         "order",    "unit",
                                  "scale",      "divisor",     "exponent",    "decimals", "formula",
                                  "offset",     "range",       "min",         "max",      "access",
                                  "writable",   "read-only",   "ignore",      NULL};

static bool add(const struct entry *entry, struct import_list *list, const char *key,
                const char *value)
{
    if (list->count == IMPORT_LIST_MAX)
        return entry_error(entry, "there can be at most %d of these", IMPORT_LIST_MAX);
    list->items[list->count].key = key;
    list->items[list->count++].value = value;
    return true;
}

const char *list_find(const struct import_list *list, const char *key)
{
    for (size_t i = list->count; i-- > 0;)
        if (strcasecmp(list->items[i].key, key) == 0)
            return list->items[i].value;
    return NULL;
}

static const char *text_before(const struct entry *entry, const char *sign)
{
    return arena_text(entry->source->arena, entry->value, (size_t)(sign - entry->value));
}

static bool take_column(struct import_options *options, const struct entry *entry)
{
    const char *sign = strchr(entry->value, '=');
    unsigned role;
    if (!sign || !sign[1])
        return entry_error(entry, "expected ROLE=COLUMN, such as address=Register or name=2");
    if (!parse_keyword(entry, text_before(entry, sign), role_names, &role))
        return false;
    if (role == ROLE_COUNT)
        return add(entry, &options->ignored, "", sign + 1);
    options->columns[role] = sign + 1;
    return true;
}

static bool take_table(struct import_options *options, const struct entry *entry)
{
    const char *sign = strchr(entry->value, '='), *rows = sign ? text_before(entry, sign) : "";
    enum table table;
    unsigned line;
    if (!parse_table(entry, sign ? sign + 1 : entry->value, &table))
        return false;
    if (sign && !keyword_is(rows, "bool"))
        return parse_number(entry, rows, 1, SOURCE_BYTES_MAX, &line) &&
               add(entry, &options->tables, arena_format(entry->source->arena, "%u", line),
                   table_name(table));
    bool is_for_bools = sign || table_holds_bits(table);
    *(is_for_bools ? &options->bit_table : &options->register_table) = table;
    *(is_for_bools ? &options->has_bit_table : &options->has_register_table) = true;
    return true;
}

static bool take_type(struct import_options *options, const struct entry *entry)
{
    const char *sign = strrchr(entry->value, '=');
    struct type_cell type;
    unsigned index;
    if (sign && !keyword_is(sign + 1, "none") && !spell_type(sign + 1, &type))
        return entry_error(entry, "expected CELL=TYPE, such as S2=int16, 4=uint8 or BCD=none");
    if (sign)
        return add(entry, &options->types, text_before(entry, sign), sign + 1);
    if (!parse_keyword(entry, entry->value, value_type_names, &index))
        return false;
    options->has_type = true;
    options->type = (enum value_type)index;
    return options->type != VALUE_TEXT ||
           entry_error(entry, "this is for numbers; a text needs its own type and length");
}

static bool take_join(struct import_options *options, const struct entry *entry)
{
    options->join = *entry->value ? entry->value : "all";
    return matches_any(options->join, "all none") ||
           !options->join[strspn(options->join, "0123456789,")] ||
           entry_error(entry, "expected all, none, or lines such as 12,40");
}

/* Returns the keyword's place, counted from 1; or 0 after a complaint. */
static unsigned choose(const struct entry *entry, const char *const *keywords)
{
    unsigned index;
    return parse_keyword(entry, entry->value, keywords, &index) ? index + 1 : 0;
}

bool import_options_take(struct import_options *options, const struct entry *entry)
{
    static const char *const numberings[] = {"wire", "from-1", "modicon", "modicon-0", NULL};
    static const char *const text_scales[] = {"divide", "multiply", "ignore", NULL};
    static const char *const limits[] = {"raw", "scaled", NULL};
    static const char *const accesses[] = {"read-write", "read-only", NULL};
    const char *key = entry->key;
    if (strcmp(key, "--column") == 0)
        return take_column(options, entry);
    if (strcmp(key, "--table") == 0)
        return take_table(options, entry);
    if (strcmp(key, "--type") == 0)
        return take_type(options, entry);
    if (strcmp(key, "--join") == 0)
        return take_join(options, entry);
    if (strcmp(key, "--numbering") == 0)
        return (options->numbering = choose(entry, numberings));
    if (strcmp(key, "--text-scales") == 0)
        return (options->text_scales = choose(entry, text_scales));
    if (strcmp(key, "--limits") == 0)
        return (options->limits = choose(entry, limits));
    if (strcmp(key, "--access") == 0)
        return (options->unsaid_access = choose(entry, accesses));
    if (strcmp(key, "--unit") == 0)
        return (options->has_unit =
                    parse_number(entry, entry->value, 0, UNIT_COUNT - 1, &options->unit));
    if (strcmp(key, "--writable") == 0)
        return (options->writable = true);
    if (strcmp(key, "--word-order") != 0)
        return entry_error(entry, "this is no option for a register table");
    unsigned order = choose(entry, word_order_names);
    options->low_word_first = order > 1;
    return (options->has_word_order = order);
}
