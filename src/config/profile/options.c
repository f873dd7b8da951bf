/* Every key of a profile, and the types that only they have. */
#include "gateway/base/number.h"
#include "src/config/device_options.h"
#include "src/config/profile/draft.h"
#include "src/ini/text.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

enum {
    LABEL_MAX = 100,
    NOTE_MAX = 1000,
    NAMED_VALUES_MAX = 1024,
    DECIMALS_MAX = 9
};

static bool parse_real(const struct entry *entry, const char *text, double *number)
{
    struct value value;
    if (!value_parse_number(text, &value) || value.kind == VALUE_IS_BOOL)
        return entry_error(entry, "\"%s\" must be a number, such as 0.1 or -40",
                           text_excerpt(entry->source->arena, text));
    *number = value.number;
    return true;
}

static bool read_real(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    return parse_real(entry, entry->value, field);
}

static bool read_limits(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct words words = parse_list(entry, " ");
    struct limits *limits = field;
    if (words.count != 3 || !keyword_is(words.at[1], "to"))
        return entry_error(entry, "expected MIN to MAX, such as -0.75 to 0.75");
    if (!parse_real(entry, words.at[0], &limits->min) ||
        !parse_real(entry, words.at[2], &limits->max))
        return false;
    limits->given = true;
    return limits->min <= limits->max || entry_error(entry, "the range runs backwards");
}

/* Takes 0.1 as 1/10, since 78 / 10 is 7.8 where 78 * 0.1 is 7.800000000000001. */
static bool parse_factor(const struct entry *entry, const char *text, double *above, double *below)
{
    double number = 0, power = 1;
    if (!parse_real(entry, text, &number))
        return false;
    while (power < 1e12 && number_round(number * power) / power != number)
        power *= 10;
    *above *= number_round(number * power);
    *below *= power;
    return (isnormal(*above) && isnormal(*below)) || entry_error(entry, "a scale cannot be 0");
}

/* The name in "10 ^ POINT", or NULL. */
static const char *exponent_in(const char *factor)
{
    if (strncmp(factor, "10", 2) != 0)
        return NULL;
    const char *sign = factor + 2 + strspn(factor + 2, " ");
    return *sign == '^' ? sign + 1 + strspn(sign + 1, " ") : NULL;
}

/* Numbers and at most one POINT or 10 ^ POINT, multiplied, and perhaps divided by a number. */
static bool read_scale(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct point_draft *draft = field;
    struct scale *scale = &draft->point.scale;
    char *divisor = arena_text(entry->source->arena, entry->value, strlen(entry->value));
    struct array factors = text_split(entry->source->arena, strsep(&divisor, "/"), "*");
    scale->numerator = scale->denominator = 1;
    if (factors.count == 0)
        return entry_error(entry,
                           "expected a scale such as 0.1, 1 / 32767, POINT / 8192 or 10 ^ POINT");
    for (size_t i = 0; i < factors.count; i++) {
        const char *factor = ((const char **)factors.items)[i];
        const char *exponent = exponent_in(factor), *name = exponent ? exponent : factor;
        if (isalpha((unsigned char)*name) && !draft->scale_point) {
            draft->scale_point = name;
            scale->is_exponent = exponent;
        } else if (!parse_factor(entry, factor, &scale->numerator, &scale->denominator)) {
            return false;
        }
    }
    return !divisor ||
           parse_factor(entry, text_trim(divisor), &scale->denominator, &scale->numerator);
}

static bool read_bits(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct encoding *encoding = field;
    struct range bits;
    if (!parse_range(entry, entry->value, 63, &bits))
        return false;
    encoding->first_bit = bits.first;
    encoding->bit_count = bits.last - bits.first + 1;
    return true;
}

/* NUMBER NAME */
static bool read_named(const struct option_row *row, const struct entry *entry, void *field)
{
    struct array *names = field;
    char *name = arena_text(entry->source->arena, entry->value, strlen(entry->value));
    const char *number = strsep(&name, " ");
    if (!name || strlen(name) > LABEL_MAX)
        return entry_error(entry, "expected a number, then a name of at most %d bytes", LABEL_MAX);
    struct named_value named = {0, text_unquote(text_trim(name))};
    if (!parse_real(entry, number, &named.raw))
        return false;
    if (named.raw != number_truncate(named.raw) || named.raw < (double)row->min ||
        named.raw > (double)row->max)
        return entry_error(entry, "the number must be whole, from %.0f to %.0f", (double)row->min,
                           (double)row->max);
    if (names->count == NAMED_VALUES_MAX)
        return entry_error(entry, "there can be at most %d of these", NAMED_VALUES_MAX);
    for (size_t i = 0; i < names->count; i++)
        if (((const struct named_value *)names->items)[i].raw == named.raw)
            return entry_error(entry, "this number has a name already");
    *(struct named_value *)array_add(entry->source->arena, names, sizeof named) = named;
    return true;
}

static bool read_functions(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct words codes = parse_list(entry, ", ");
    uint8_t functions[EXCEPTION_FLAG / 8] = {0};
    for (size_t i = 0; i < codes.count; i++) {
        unsigned code;
        if (!parse_number(entry, codes.at[i], 1, EXCEPTION_FLAG - 1, &code))
            return false;
        bit_set(functions, code);
    }
    memcpy(field, functions, sizeof functions);
    return codes.count > 0;
}

static bool read_table(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    return parse_table(entry, entry->value, field);
}

static bool read_register(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    return parse_modicon(entry, entry->value, field);
}

/* TABLE ADDRESS VALUE */
static bool read_lone_read(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct lone_read *lone = field;
    struct words words = parse_list(entry, " ");
    if (words.count != 3)
        return entry_error(entry, "expected TABLE ADDRESS VALUE, such as holding 11 1648");
    return parse_span(entry, words.at[0], words.at[1], &lone->span) &&
           parse_number(entry, words.at[2], 0, UINT16_MAX, &lone->value) &&
           ((lone->span.count == 1 && !table_holds_bits(lone->span.table)) ||
            entry_error(entry, "this must be one register"));
}

static bool read_fallback(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct arena *arena = entry->source->arena;
    struct term terms[EXPRESSION_TERMS_MAX];
    struct expression_error error;
    size_t count = expression_parse_names(entry->value, terms, &error);
    if (count == 0)
        return entry_error(entry, "%s", error.cause);
    struct fallback fallback = {entry->value,
                                {arena_copy(arena, terms, count * sizeof *terms), count}};
    *(struct fallback *)array_add(arena, field, sizeof fallback) = fallback;
    return true;
}

/* For what makes sense only once the rest is known: steps name points, and a mark has a type. */
static bool read_later(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    (void)entry;
    (void)field;
    return true;
}

static const struct option_type option_real = {read_real, NULL, false};
static const struct option_type option_limits = {read_limits, NULL, false};
static const struct option_type option_scale = {read_scale, NULL, false};
static const struct option_type option_bits = {read_bits, NULL, false};
static const struct option_type option_named = {read_named, NULL, true};
static const struct option_type option_functions = {read_functions, NULL, false};
static const struct option_type option_table = {read_table, NULL, false};
static const struct option_type option_register = {read_register, NULL, false};
static const struct option_type option_lone_read = {read_lone_read, NULL, false};
static const struct option_type option_fallback = {read_fallback, NULL, true};
static const struct option_type option_marks = {read_later, NULL, false};
static const struct option_type option_step = {read_later, NULL, true};

#define IN(field) .offset = offsetof(struct profile_draft, field)
const struct option_row profile_options[] = {
    {"title", &option_text, IN(profile.title), .max = LABEL_MAX},
    {"note", &option_text, IN(profile.note), "", .max = NOTE_MAX},
    {"functions", &option_functions, IN(profile.functions), "1, 2, 3, 4, 5, 6, 15, 16"},
    {"max_write", &option_number, IN(profile.max_write), "123", 1, WRITE_REGISTERS_MAX},
    {"align", &option_number, IN(profile.align), "1", 1, 2},
    {"table", &option_table, IN(table), "holding"},
    {"type", &option_keyword, IN(encoding.type), "uint16", .keywords = value_type_names},
    {"word_order", &option_choice, IN(encoding.low_word_first), .keywords = word_order_names},
    {"byte_order", &option_choice, IN(encoding.low_byte_first), .keywords = word_order_names},
    {"loopback", &option_flag, IN(profile.loopback), "no"},
    {"watchdog", &option_flag, IN(profile.watchdog), "no"},
    {"input_is_holding", &option_flag, IN(profile.input_is_holding), "no"},
    {"lone_read", &option_lone_read, IN(profile.lone_read)},
    {"exception", &option_named, IN(exceptions), NULL, 1, UINT8_MAX},
    {"readable", &option_spans, IN(readable)},
    {"read_only", &option_spans, IN(read_only)},
    {IN(profile.device), .group = device_options},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct caption, field)
static const struct option_row caption_options[] = {
    {"label", &option_text, IN(label), .max = LABEL_MAX},
    {"group", &option_text, IN(group), "", .max = LABEL_MAX},
    {"note", &option_text, IN(note), "", .max = NOTE_MAX},
    {"motor", &option_keyword, IN(motor), "none", .keywords = motor_effect_names},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct point_draft, field)
const struct option_row parameter_options[] = {
    {IN(point.caption), .group = caption_options},
    {"type", &option_keyword, IN(point.encoding.type), "uint16", .keywords = value_type_names},
    {"length", &option_number, IN(point.encoding.text_registers), NULL, 1, READ_REGISTERS_MAX},
    {"word_order", &option_choice, IN(point.encoding.low_word_first), .keywords = word_order_names},
    {"byte_order", &option_choice, IN(point.encoding.low_byte_first), .keywords = word_order_names},
    {"scale", &option_scale, .initial = "1"},
    {"offset", &option_real, IN(point.scale.offset)},
    {"rounding", &option_choice, IN(point.scale.truncate), "nearest",
     KEYWORDS("nearest", "truncate")},
    {"unit", &option_text, IN(point.unit), "", .max = LABEL_MAX},
    {"decimals", &option_number, IN(point.decimals), NULL, 0, DECIMALS_MAX},
    {"range", &option_limits, IN(point.range)},
    {"raw_range", &option_limits, IN(point.raw_range)},
    {"value", &option_named, IN(names), NULL, INT32_MIN, UINT32_MAX},
    {0},
};

const struct option_row point_options[] = {
    {"table", &option_table, IN(point.span.table)},
    {"address", &option_number, IN(point.span.first), NULL, 0, UINT16_MAX},
    {"register", &option_register, IN(point.span)},
    {"bit", &option_bits, IN(point.encoding)},
    {"no_value", &option_marks, .offset = 0},
    {"default", &option_text, IN(point.default_value), .max = PDU_DATA_MAX},
    {"fallback", &option_fallback, IN(fallbacks)},
    {"virtual", &option_keyword, IN(point.role), "mapped",
     KEYWORDS("mapped", "constant", "setting", "serial", "address")},
    {"access", &option_keyword, IN(point.access), "read-only", .keywords = access_names},
    {"show", &option_keyword, IN(point.widget), "value", .keywords = widget_names},
    {"trend", &option_flag, IN(point.trend), "no"},
    {"device_class", &option_text, IN(point.device_class), .max = LABEL_MAX},
    {"state_class", &option_keyword, IN(point.state_class), .keywords = state_class_names},
    {"category", &option_keyword, IN(point.category), "none", .keywords = category_names},
    {.group = parameter_options},
    {0},
};
#undef IN

const struct option_row command_options[] = {
    {.offset = offsetof(struct command_draft, command.caption), .group = caption_options},
    {"write", &option_step, .offset = 0},
    {"set", &option_step, .offset = 0},
    {0},
};
