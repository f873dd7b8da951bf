/* The cells that hold a type, or an order of words and bytes. */
#include "src/import/table/spellings.h"

#include <stdlib.h>
#include <string.h>

enum {
    TYPE_NAME_MAX = 40
};

/* Letters stand for bytes, A being the highest. The two-letter endings are ioBroker's. */
static const struct {
    const char *name;
    struct order order;
} orders[] = {
    {"abcd", {true, false, false}},      {"cdab", {true, true, false}},
    {"badc", {true, false, true}},       {"dcba", {true, true, true}},
    {"bigendian", {true, false, false}}, {"big", {true, false, false}},
    {"bige", {true, false, false}},      {"highfirst", {true, false, false}},
    {"lowfirst", {true, true, false}},   {"wordswap", {true, true, false}},
    {"byteswap", {true, false, true}},   {"be", {true, false, false}},
    {"le", {true, true, true}},          {"sw", {true, true, false}},
    {"sb", {true, false, true}},
};

bool spell_order(const char *cell, struct order *order)
{
    struct squeezed name = squeeze(cell);
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        if (strcmp(name.text, orders[i].name) == 0) {
            *order = orders[i].order;
            return true;
        }
    }
    return false;
}

/* As Python's struct module has it: ">f". */
static bool spell_packed(const char *cell, struct type_cell *type)
{
    static const struct {
        char letter;
        enum type_kind kind;
        unsigned registers;
    } codes[] = {
        {'H', TYPE_UNSIGNED, 1}, {'I', TYPE_UNSIGNED, 2}, {'L', TYPE_UNSIGNED, 2},
        {'Q', TYPE_UNSIGNED, 4}, {'h', TYPE_SIGNED, 1},   {'i', TYPE_SIGNED, 2},
        {'l', TYPE_SIGNED, 2},   {'q', TYPE_SIGNED, 4},   {'f', TYPE_FLOAT, 2},
        {'d', TYPE_FLOAT, 4},
    };
    bool is_little = *cell == '<';
    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        if (cell[1] == codes[i].letter && !cell[2]) {
            *type = (struct type_cell){codes[i].kind, codes[i].registers,
                                       .order = {true, is_little, is_little}};
            return true;
        }
    }
    return false;
}

static bool cut_out(char *text, const char *part)
{
    char *at = strstr(text, part);
    if (at)
        memmove(at, at + strlen(part), strlen(at + strlen(part)) + 1);
    return at;
}

/* `bits` is the size of a type whose name has no number in it, or 0 if the name leaves that open.
 */
static const struct {
    const char *names;
    enum type_kind kind;
    unsigned bits;
} kinds[] = {
    {"u ui uint intu unsigned unsignedint unsignedinteger acc enum enumeration", TYPE_UNSIGNED, 0},
    {"bitfield bitmap bitmask flags", TYPE_UNSIGNED, 0},
    {"byte ubyte usint uchar unsignedchar unsignedbyte", TYPE_UNSIGNED, 8},
    {"word uword ushort unsignedshort unsignedword", TYPE_UNSIGNED, 16},
    {"dword udword unsigneddword udint ulong unsignedlong", TYPE_UNSIGNED, 32},
    {"qword lword ulint", TYPE_UNSIGNED, 64},
    {"s i int sint ints integer signed signedint signedinteger", TYPE_SIGNED, 0},
    {"sbyte signedchar signedbyte", TYPE_SIGNED, 8},
    {"short sword signedshort signedword sunssf", TYPE_SIGNED, 16},
    {"dint long slong signedlong signeddword", TYPE_SIGNED, 32},
    {"lint", TYPE_SIGNED, 64},
    {"f fp float floatingpoint", TYPE_FLOAT, 0},
    {"real single", TYPE_FLOAT, 32},
    {"double lreal", TYPE_FLOAT, 64},
    {"bool boolean bit", TYPE_BOOL, 16},
    {"string str ascii char text", TYPE_TEXT, 0},
};

static bool set_bits(struct type_cell *type, enum type_kind kind, unsigned long bits)
{
    type->kind = kind;
    type->registers = (unsigned)(bits + BITS_PER_REGISTER - 1) / BITS_PER_REGISTER;
    type->bits = bits < BITS_PER_REGISTER ? (unsigned)bits : 0;
    return true;
}

/* A name with at most one number in it, which counts bits, bytes or characters. */
static bool spell_plain_type(struct squeezed name, struct type_cell *type)
{
    if (matches_any(name.text, "[1-9]bit [1-9]bits 1[0-6]bit 1[0-6]bits"))
        return set_bits(type, TYPE_UNSIGNED, strtoul(name.text, NULL, 10));
    if (matches_any(name.text, "boolbit[0-9] boolbit[0-9][0-9]"))
        return set_bits(type, TYPE_BOOL, BITS_PER_REGISTER);
    char *digits = name.text + strcspn(name.text, DIGITS), *end;
    unsigned long size = strtoul(digits, &end, 10);
    bool counts_bytes = strncmp(end, "byte", 4) == 0;
    const char *rest = end;
    if (end > digits && strcmp(rest, "t") == 0) /* uint16_t */
        rest++;
    else if (end > digits)
        skip_any(&rest, "bits bit bytes byte");
    memmove(digits, rest, strlen(rest) + 1);
    if (size > PDU_DATA_MAX)
        return false;

    unsigned long bits = counts_bytes ? 8 * size : size;
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (!matches_any(name.text, kinds[i].names))
            continue;
        if (kinds[i].kind == TYPE_TEXT) {
            *type =
                (struct type_cell){TYPE_TEXT, .text_size = (unsigned)size, .order = type->order};
            return true;
        }
        if (size &&
            (kinds[i].kind == TYPE_BOOL || (bits != 8 && bits != 16 && bits != 32 && bits != 64)))
            return false;
        return set_bits(type, kinds[i].kind, size ? bits : kinds[i].bits);
    }
    return false;
}

bool spell_type(const char *cell, struct type_cell *type)
{
    *type = (struct type_cell){0};
    if (*cell == '>' || *cell == '<' || *cell == '!')
        return spell_packed(cell, type);
    struct squeezed name = squeeze(cell);
    if (strlen(name.text) > TYPE_NAME_MAX)
        return false;
    if ((cut_out(name.text, "ieee754") || cut_out(name.text, "ieee")) && !*name.text)
        name = squeeze("float");
    if (spell_plain_type(name, type))
        return true;
    for (char *ending = name.text; *ending; ending++) {
        struct squeezed stem = name;
        stem.text[ending - name.text] = '\0';
        if (spell_order(ending, &type->order) && spell_plain_type(stem, type))
            return true;
    }
    *type = (struct type_cell){0};
    return false;
}
