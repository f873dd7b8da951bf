/* The cells that hold an address, a range of them, or a bit. */
#include "src/import/table/spellings.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define HEX_DIGITS DIGITS "abcdefABCDEF"

static bool take_digits(const char **at, int base, struct address_cell *address)
{
    size_t length = strspn(*at, base == 16 ? HEX_DIGITS : DIGITS);
    if (length == 0 || length > 6)
        return false;
    char digits[8];
    snprintf(digits, sizeof digits, "%.*s", (int)length, *at);
    address->number = (unsigned)strtoul(digits, NULL, base);
    address->digits = (unsigned)length;
    *at += length;
    return true;
}

/* The rest of 30,001, or of the two bytes 00 0A. */
static void take_group(const char **at, struct address_cell *address)
{
    bool is_hex = address->form == ADDRESS_HEX;
    unsigned width = is_hex ? 2 : 3;
    struct address_cell group;
    const char *next = *at + 1;
    if (**at && strchr(is_hex ? " " : ",.' ", **at) && address->digits <= width &&
        take_digits(&next, is_hex ? 16 : 10, &group) && group.digits == width &&
        (is_hex || group.number != address->number + 1)) { /* 100,101 is two registers */
        address->number = address->number * (is_hex ? 0x100 : 1000) + group.number;
        address->digits += width;
        *at = next;
    }
}

static bool take_number(const char **at, bool is_hex, struct address_cell *address)
{
    const char *text = *at;
    if (!is_hex && matches_any(text, "[134]x[0-9][0-9][0-9][0-9]*")) {
        *at += 2;
        address->form = ADDRESS_PREFIXED;
        if (!take_digits(at, 10, address) || address->number > TABLE_SIZE)
            return false;
        address->number += (unsigned)(*text - '0') * 100000;
        address->digits = 6;
        return true;
    }
    /* X10 is a PLC's input, and x10 is 0x10 without its zero. */
    bool has_x = *text == 'x' || matches_any(text, "x[0-9a-f][0-9a-f][0-9a-f][0-9a-f]*");
    is_hex |= skip_any(at, has_x ? "x" : "0x 16# &h $") ||
              tolower((unsigned char)text[strspn(text, HEX_DIGITS)]) == 'h';
    address->form = is_hex ? ADDRESS_HEX : ADDRESS_DECIMAL;
    if (!take_digits(at, is_hex ? 16 : 10, address))
        return false;
    take_group(at, address);
    if (is_hex)
        skip_any(at, "h");
    return true;
}

/* The rest of "7, 8, 9" or "7 8". The numbers must follow each other. */
static bool take_list(const char *at, struct address_cell *address)
{
    struct address_cell next;
    for (address->count = 1; *at; address->count++) {
        at += strspn(at, " /,&");
        if (!take_number(&at, address->form == ADDRESS_HEX, &next) ||
            next.number != address->number + address->count)
            return false;
    }
    return true;
}

bool spell_address(const char *cell, bool is_hex, struct address_cell *address)
{
    struct address_cell second = {0};
    const char *at = cell + (*cell == '\'');
    *address = (struct address_cell){.bit = NONE};
    if (!take_number(&at, is_hex, address))
        return false;
    if (matches_any(at, ",0 ,00 .00"))
        return true;
    if (skip_any(&at, RANGE_MARKS)) {
        if (!take_number(&at, address->form == ADDRESS_HEX, &second) ||
            second.number < address->number)
            return false;
        address->count = second.number - address->number + 1;
    } else if (matches_any(at + strspn(at, " "), "[0-9/,&]*")) {
        return take_list(at, address);
    } else if (*at) {
        bool is_named = skip_any(&at, ".bit .b /bit :bit bit");
        if (!(is_named || skip_any(&at, ". :")) || !take_digits(&at, 10, &second))
            return false;
        address->bit = (int)second.number;
        address->is_bit_bare = !is_named;
    }
    return !*at;
}
