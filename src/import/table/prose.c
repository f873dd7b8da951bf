#include "src/import/table/prose.h"

#include "src/import/table/spellings.h"
#include "src/ini/text.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    HEADING_BYTES_MAX = 120,
    VALUE_NAME_BYTES_MAX = 80,
    VALUE_NAMES_MAX = 256,
    LEAD_BYTES_MAX = 16 /* So much of what stands before a number is looked at. */
};

static bool is_letter(char byte)
{
    return (byte | 0x20) >= 'a' && (byte | 0x20) <= 'z';
}

static bool is_digit(char byte)
{
    return byte >= '0' && byte <= '9';
}

static char lower(char byte)
{
    return is_letter(byte) ? (char)(byte | 0x20) : byte;
}

static const char *skip_word(const char *at, const char *word)
{
    for (; *word && *word != ' '; word++) {
        if (*word == '_')
            at += strspn(at, " -_/&,");
        else if (lower(*at++) != *word)
            return NULL;
    }
    return is_letter(word[-1]) && is_letter(*at) ? NULL : at;
}

const char *prose_skip(const char *text, const char *words)
{
    const char *rest = NULL;
    for (; *words && !rest; words = strchrnul(words, ' '), words += *words == ' ')
        rest = skip_word(text, words);
    return rest;
}

/* Few places start with the right byte, which is far cheaper to look up than the words are. */
const char *prose_find(const char *text, const char *words)
{
    bool starts[UINT8_MAX + 1] = {false};
    for (const char *word = words; *word; word = strchrnul(word, ' '), word += *word == ' ')
        starts[(uint8_t)*word] = true;
    for (const char *at = text; *at; at++)
        if (starts[(uint8_t)lower(*at)] && (at == text || !is_letter(*at) || !is_letter(at[-1])) &&
            prose_skip(at, words))
            return at;
    return NULL;
}

/* The table that "FC04" or "function code 0x04" reads, as a bit. */
static unsigned tables_by_function(const char *text)
{
    unsigned tables = 0;
    for (const char *at = text; (at = prose_find(at, "fc function funktionscode"));) {
        skip_any(&at, "fc function funktionscode");
        while (skip_any(&at, "codes code : = ( 0x"))
            continue;
        for (char *end; is_digit(*at); skip_any(&at, "/ , & or and"), skip_any(&at, "0x fc")) {
            unsigned long function = strtoul(at, &end, 10);
            tables |= function >= 1 && function <= TABLE_COUNT ? 1U << (function - 1) : 0;
            at = end;
        }
    }
    return tables;
}

int prose_table(const char *heading)
{
    static const char *const words[] = {
        [TABLE_COIL] = "coils coil_registers coil_status coil_address 线圈",
        [TABLE_DISCRETE] = "discrete_input discrete_inputs input_status 离散输入",
        [TABLE_HOLDING] = "holding holdingregister holdingregisters halteregister 保持寄存器",
        [TABLE_INPUT] = ("input_register input_registers input_regs input_and_holding "
                         "input_holding eingangsregister 输入寄存器"),
    };
    if (strlen(heading) > HEADING_BYTES_MAX || prose_find(heading, "see note refer siehe"))
        return NONE;
    unsigned tables = 0;
    for (enum table table = 0; table < TABLE_COUNT; table++)
        tables |= prose_find(heading, words[table]) ? 1U << table : 0;
    tables |= matches_any(heading, "coil") ? 1U << TABLE_COIL : 0;
    if (tables == (1U << TABLE_DISCRETE | 1U << TABLE_INPUT) && !prose_find(heading, "and &"))
        tables = 1U << TABLE_DISCRETE; /* "Discrete input registers" names one table. */
    if (tables == 1U << TABLE_HOLDING && !matches_any(heading, "*reg* holding *寄存器*"))
        tables = 0; /* "Holding brake" names none. */
    tables = tables ? tables : tables_by_function(heading);
    if (tables == 0)
        return NONE;
    return tables & (tables - 1) ? TABLE_COUNT : __builtin_ctz(tables);
}

int prose_access(const char *text)
{
    if (prose_find(text,
                   "read_only ro r/o (r) [r] not_writable not_writeable nur_lesen nur_lesbar 只读"))
        return ACCESS_READ_ONLY;
    bool is_writable = prose_find(text, "r/w rw read_write read_and_write writable writeable 读写");
    return is_writable ? ACCESS_READ_WRITE : NONE;
}

int prose_bit(const char *text)
{
    int bit = NONE;
    for (const char *at = text; (at = prose_find(at, "bit"));) {
        skip_any(&at, "bit");
        at += strspn(at, "_#");
        unsigned long number = strtoul(at, NULL, 10);
        if (!is_digit(*at) || number > UINT8_MAX)
            continue;
        if (bit != NONE && bit != (int)number)
            return NONE;
        bit = (int)number;
    }
    return bit;
}

/* True if the text before `at`, less its last blanks, ends as one of the patterns does. */
static bool follows(const char *text, const char *at, const char *patterns)
{
    char lead[LEAD_BYTES_MAX + 1];
    while (at > text && at[-1] == ' ')
        at--;
    int length = at - text < LEAD_BYTES_MAX ? (int)(at - text) : LEAD_BYTES_MAX - 1;
    snprintf(lead, sizeof lead, " %.*s", length, at - length);
    return matches_any(lead, patterns);
}

/* "0.1" is a scale unless it ends or starts a range, or is a version or a default. */
static bool fraction_is_scale(const char *text, const char *at, const char *rest)
{
    const char *after_unit = rest + strspn(rest, " ");
    while (is_letter(*after_unit) || *after_unit == '%')
        after_unit++;
    double other;
    if (at[1] == ',' && follows(text, at, "*[[(]") && matches_any(rest, "[])]*"))
        return false; /* "[0,100]" is a range. */
    bool starts_range =
        (skip_any(&rest, RANGE_MARKS) && number_take(&rest, '.', &other)) ||
        (skip_any(&after_unit, RANGE_MARKS) && number_take(&after_unit, '.', &other));
    return !starts_range &&
           !follows(text, at,
                    "*[0-9][-:] *[0-9]?- *[~<>±] *.. *… *[!a-z]to *default *default: "
                    "*version *[!a-z]v *[!a-z]min *[!a-z]max *[!a-z]than");
}

static struct prose_scale scale_at(const char *text, const char *at)
{
    const char *rest = at;
    double number, shown;
    if (!number_take(&rest, '.', &number) || (strchr(".,", *rest) && *rest && is_digit(rest[1])))
        return (struct prose_scale){0};
    double inverse = number > 0 && number < 1 ? (double)(long long)(1 / (number + 1e-15) + 0.5) : 0;
    if (is_power_of_ten(inverse) && fabs(inverse * number - 1) < 1e-9)
        return (struct prose_scale){fraction_is_scale(text, at, rest) ? inverse : 0, true};
    const char *example = rest;
    if (skip_any(&example, "=> = -> means represents") && number_mark(example) &&
        number_take(&example, '.', &shown) && shown != 0)
        for (unsigned power = 10; power <= 1000; power *= 10) /* "490 = 49.0" */
            if (fabs(shown * power - number) < 1e-6)
                return (struct prose_scale){power, true};
    if (!is_power_of_ten(number))
        return (struct prose_scale){0};
    if (follows(text, at, "*[!0-9]1/ *÷ *divide*by") ||
        (follows(text, at, "*[!0-9]/") && !is_letter(*rest)))
        return (struct prose_scale){number, true};
    bool is_open =
        follows(text, at,
                "*[*] *× *[!a-z0-9]x *[vwzc]x *multipl*by *scaled?by *factor *factor[:=] "
                "*factor?of *faktor *scale *scale[:=] *scaling *scaling[:=] *gain[:=] "
                "*unit[:=]") ||
        prose_skip(rest, "_times x 倍");
    return (struct prose_scale){is_open ? number : 0, false};
}

struct prose_scale prose_scale(const char *text)
{
    for (const char *at = text; *(at += strcspn(at, DIGITS)); at += strspn(at, DIGITS ".,")) {
        struct prose_scale scale = scale_at(text, at);
        if (scale.power != 0)
            return scale;
    }
    if (prose_find(text, "hundredth hundredths two_decimal 2_decimal two_decimals 2_decimals"))
        return (struct prose_scale){100, true};
    bool has_tenths = prose_find(text, "tenth tenths zehntel one_decimal 1_decimal");
    return (struct prose_scale){has_tenths ? 10 : 0, true};
}

bool prose_has_offset(const char *text)
{
    for (const char *at = text; (at = strchr(at, ')')); at++) { /* (value - 10000) * 0.01 */
        const char *number = at, *rest = at + 1;
        while (number > text && is_digit(number[-1]))
            number--;
        if (number < at && follows(text, number, "*[!0-9]?[-+] *[a-z][-+]") &&
            skip_any(&rest, "* × /"))
            return true;
    }
    for (const char *at = text; (at = prose_find(at, "offset"));) {
        skip_any(&at, "offset");
        while (skip_any(&at, ": = of by + -"))
            continue;
        const char *rest = at + strspn(at, DIGITS);
        if (rest - at >= 2 && !skip_any(&rest, RANGE_MARKS))
            return true;
    }
    return false;
}

/* If "3 =", "0x10:" or "1-" starts a named value at `at`, returns where its name starts. */
static const char *take_key(const char *text, const char *at, double *raw, char *sign)
{
    const char *digits = at + (*at == '-');
    if (!is_digit(*digits) || (at > text && !strchr(" ,;([{\"'|/:", at[-1])))
        return NULL;
    char *end;
    bool is_hex = strncasecmp(digits, "0x", 2) == 0;
    *raw = (double)strtoll(at, &end, is_hex ? 16 : 10);
    if (!is_hex && *digits == '0' && is_digit(digits[1]))
        *raw = NAN; /* "01" and "10" may be binary. */
    const char *name = end + strspn(end, "\"'");
    *sign = name[strspn(name, " ")];
    if (skip_any(&name, "=> -> = :"))
        return name;
    return skip_any(&name, "-") && is_letter(*name) ? name : NULL;
}

/* A name that is a number could be taken for a raw value when it is written. */
static const char *plain_name(struct arena *arena, const char *start, const char *end)
{
    start += strspn(start, " \"'");
    bool has_bracket = memchr(start, '(', (size_t)(end - start));
    while (end > start && (strchr(" ,;./|\"'}]", end[-1]) || (end[-1] == ')' && !has_bracket)))
        end--;
    const char *name = arena_text(arena, start, (size_t)(end - start));
    bool is_plain =
        strlen(name) <= VALUE_NAME_BYTES_MAX && !strpbrk(name, ":=;#\"~") &&
        name[strspn(name, DIGITS "+-., ")] && !strstr(name, "..") && !number_mark(name) &&
        !matches_any(name, "[-0-9]*% [-0-9]*[0-9][vawc] [-0-9]*[0-9]?[vawc] [-0-9]*ma [-0-9]*hz "
                           "[-0-9]*°c *[0-9]-  *[!a-z]to *[,/]?[0-9] *[,/][0-9] *[0-9]?-");
    return is_plain ? name : NULL;
}

struct array prose_names(struct arena *arena, const char *text)
{
    struct array names = {0}, none = {0};
    const char *name = NULL;
    double raw = 0, next_raw = 0;
    char sign = 0, next_sign = 0; /* In "Terminal 47: 0=off 1=on", the 47 is no value. */
    const char *tail = prose_find(text, "default: default=");
    text = tail ? arena_text(arena, text, (size_t)(tail - text)) : text;
    for (const char *at = text;; at++) {
        const char *next = *at ? take_key(text, at, &next_raw, &next_sign) : at;
        if (!next)
            continue;
        if (name && *at && next_sign != sign)
            return none;
        if (!name && follows(text, at, "*[0-9][-~,/] *[0-9]?[-~] *[!a-z]to *bit *bits"))
            return none;
        if (name) {
            struct named_value named = {raw, plain_name(arena, name, at)};
            const struct named_value *earlier = names.items;
            for (size_t i = 0; i < names.count; i++)
                named.name = earlier[i].raw == raw ? NULL : named.name;
            if (!named.name || isnan(raw) || names.count == VALUE_NAMES_MAX)
                return none;
            *(struct named_value *)array_add(arena, &names, sizeof named) = named;
        }
        if (!*at)
            return names.count >= 2 ? names : none;
        name = next;
        raw = next_raw;
        sign = next_sign;
        at = next - 1;
    }
}
