#include "src/import/table/numbers.h"

#include "gateway/base/number.h"
#include "src/import/table/spellings.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    EXPONENT_MAX = 9
};

bool is_power_of_ten(double number)
{
    double power = 10;
    for (int exponent = 1; exponent < EXPONENT_MAX && power < number; exponent++)
        power *= 10;
    return power == number;
}

bool factor_raise(struct factor *factor, double exponent)
{
    if (exponent != number_truncate(exponent) || fabs(exponent) > EXPONENT_MAX)
        return false;
    for (int left = (int)fabs(exponent); left > 0; left--)
        *(exponent < 0 ? &factor->below : &factor->above) *= 10;
    return true;
}

static char mark_in(const char *digits)
{
    const char *mark = digits + strspn(digits, DIGITS);
    return (*mark == '.' || *mark == ',') && isdigit((unsigned char)mark[1]) ? *mark : '\0';
}

static bool may_be_thousands(const char *digits)
{
    size_t whole = strspn(digits, DIGITS);
    return mark_in(digits) && whole >= 1 && whole <= 3 && *digits != '0' &&
           strspn(digits + whole + 1, DIGITS) == 3;
}

char number_mark(const char *number)
{
    number += *number == '-';
    return may_be_thousands(number) ? '\0' : mark_in(number);
}

bool number_take(const char **at, char decimal_mark, double *number)
{
    char text[32], *end;
    snprintf(text, sizeof text, "%.*s", (int)strspn(*at, DIGITS "+-.,eE"), *at);
    char *dots = strstr(text, "..");
    if (dots)
        *dots = '\0';
    char *digits = text + (*text == '-' || *text == '+'), *mark = digits + strspn(digits, DIGITS);
    if (may_be_thousands(digits) && !decimal_mark)
        return false;
    bool is_grouped = may_be_thousands(digits) && *mark != decimal_mark;
    if (mark_in(digits))
        *mark = '.';
    *number = strtod(text, &end);
    *number = is_grouped ? number_round(*number * 1000) : *number;
    *at += end - text;
    return end > text && isfinite(*number);
}

bool factor_take(const char **at, char decimal_mark, struct factor *factor)
{
    *factor = (struct factor){1, 1};
    if (skip_any(at, "/ ÷"))
        return number_take(at, decimal_mark, &factor->below);
    skip_any(at, TIMES);
    double exponent;
    if (skip_any(at, "10^"))
        return number_take(at, decimal_mark, &exponent) && factor_raise(factor, exponent);
    if (!number_take(at, decimal_mark, &factor->above))
        return false;
    const char *rest = *at;
    if (skip_any(&rest, "/") && number_take(&rest, decimal_mark, &factor->below))
        *at = rest;
    else
        factor->below = 1;
    return true;
}

bool range_take(const char **at, char decimal_mark, double *min, double *max)
{
    if (skip_any(at, "± +/- +-")) {
        bool is_taken = number_take(at, decimal_mark, max);
        *min = is_taken ? -*max : 0;
        return is_taken && *max > 0;
    }
    bool has_brackets = skip_any(at, "[");
    char *end;
    *min = strtod(*at, &end); /* The only comma in "[0,100]" is no decimal mark. */
    if (has_brackets && *end == ',' && end[1 + strspn(end + 1, DIGITS " +-.")] == ']')
        *at = end;
    else if (!number_take(at, decimal_mark, min))
        return false;
    return (skip_any(at, RANGE_MARKS) || (has_brackets && skip_any(at, ", ;"))) &&
           number_take(at, decimal_mark, max) && (!has_brackets || skip_any(at, "]")) &&
           *min < *max;
}
