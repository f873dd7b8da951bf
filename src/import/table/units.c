#include "src/import/table/units.h"

#include "src/import/table/prose.h"
#include "src/import/table/spellings.h"
#include "src/ini/text.h"

#include <ctype.h>
#include <string.h>

bool unit_is_coarse(const char *unit)
{
    return matches_any(unit, "v v?[ad]c v[ad]c volt* a a?[ad]c amp* hz % °c ℃ c °f deg*");
}

/* m3, CO2 and l/100km are units. */
static bool is_plain(const char *text)
{
    return !*text || (!strchr(DIGITS ":;-+~=.,/*^", *text) && prose_scale(text).power == 0 &&
                      !matches_any(text, "*[0-9][.,][0-9]* *^*[0-9][0-9] *10^* *10-[0-9]*"));
}

/* Reads "V/10", "A x 0.1" or "Hz (0.01)". */
static bool read_trailing_scale(struct arena *arena, const char *cell, char decimal_mark,
                                struct unit_cell *unit)
{
    const char *at = cell + strlen(cell);
    while (at > cell && strchr(DIGITS ".,)] ", at[-1]))
        at--;
    const char *number = at + strspn(at, " ");
    if (at > cell && strchr("/*xX([", at[-1]))
        at--;
    else if (at - cell >= 2 && strncmp(at - 2, "×", 2) == 0)
        at -= 2;
    unit->unit = text_trim(arena_text(arena, cell, (size_t)(at - cell)));
    at = *at == '/' ? at : number;
    if (!factor_take(&at, decimal_mark, &unit->factor))
        return false;
    unit->is_open = unit->factor.above > unit->factor.below;
    return is_plain(unit->unit);
}

static bool read_leading_scale(struct arena *arena, const char *at, char decimal_mark,
                               struct unit_cell *unit)
{
    const char *cell = at;
    bool has_sign = skip_any(&at, TIMES);
    if (!factor_take(&at, decimal_mark, &unit->factor))
        return false;
    unit->is_open = has_sign && unit->factor.above > unit->factor.below;
    skip_any(&at, "* ×");
    unit->unit = at + strspn(at, " ");
    if (*unit->unit == '/' && is_plain(unit->unit + 1)) { /* 1/min, 0.1/s */
        unit->unit = factor_is_one(unit->factor) ? cell : arena_format(arena, "1%s", unit->unit);
        return true;
    }
    double value = factor_value(unit->factor);
    bool has_odd_steps = *unit->unit && !unit_is_coarse(unit->unit); /* 20ms, but not 230V */
    return is_plain(unit->unit) && (has_odd_steps || value <= 1 || is_power_of_ten(value));
}

bool unit_read(struct arena *arena, const char *cell, char decimal_mark, struct unit_cell *unit)
{
    *unit = (struct unit_cell){"", {1, 1}, false};
    if (is_blank(cell) ||
        matches_any(cell, "0 0/1 ascii* string [0-9]*bit* [0-9]*byte* [0-9]*=* [0-9]:* [0-9]?:*") ||
        prose_names(arena, cell).count)
        return true;
    const char *at = cell;
    double min, max;
    if (range_take(&at, decimal_mark, &min, &max)) { /* 4-20mA */
        unit->unit = *at ? cell : "";
        return true;
    }
    at = cell;
    skip_any(&at, TIMES);
    if (isdigit((unsigned char)at[*at == '/']))
        return read_leading_scale(arena, cell, decimal_mark, unit);
    if (matches_any(cell, "*10 *100 *1000 *10000 *10[])] *100[])] *0[.,]*1 *0[.,]*1[])]"))
        return read_trailing_scale(arena, cell, decimal_mark, unit);
    unit->unit = cell;
    return is_plain(cell);
}
