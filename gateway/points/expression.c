#include "gateway/points/expression.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define NAME_CHARACTERS LETTERS DIGITS "_-"

struct parser {
    const char *at;
    struct term *terms;
    size_t count;
    unsigned depth;
    bool has_units; /* A point is written UNIT:POINT. */
    const char *cause;
};

static bool refuse(struct parser *parser, const char *cause)
{
    parser->cause = cause;
    return false;
}

/* The next character that is no blank. */
static char peek(struct parser *parser)
{
    parser->at += strspn(parser->at, " ");
    return *parser->at;
}

static bool emit(struct parser *parser, struct term term)
{
    if (parser->count == EXPRESSION_TERMS_MAX)
        return refuse(parser, "an expression has at most 128 operands and operators");
    parser->terms[parser->count++] = term;
    return true;
}

static bool starts_point(const char *text)
{
    size_t digits = strspn(text, DIGITS);
    return digits > 0 && text[digits] == ':';
}

/* A name may hold a "-", but in 1:in-2:out that is a minus. */
static size_t name_length(const char *name)
{
    size_t length = 0, most = strspn(name, NAME_CHARACTERS);
    while (length < most && !(name[length] == '-' && starts_point(name + length + 1)))
        length++;
    return length;
}

static bool parse_point(struct parser *parser)
{
    char *colon;
    unsigned long long unit = strtoull(parser->at, &colon, 10);
    struct term term = {TERM_POINT, .unit = (uint8_t)unit, .name = colon + 1};
    term.name_length = name_length(term.name);
    if (unit > UINT8_MAX)
        return refuse(parser, "a unit ID runs from 0 to 255");
    if (term.name_length == 0)
        return refuse(parser, "expected a point's name after the colon");
    parser->at = term.name + term.name_length;
    return emit(parser, term);
}

static bool parse_name(struct parser *parser)
{
    struct term term = {TERM_POINT, .name = parser->at, .name_length = name_length(parser->at)};
    parser->at += term.name_length;
    return emit(parser, term);
}

static bool parse_number(struct parser *parser)
{
    char *end = NULL;
    double number = strspn(parser->at, DIGITS ".") > 0 ? strtod(parser->at, &end) : 0;
    if (!end || end == parser->at)
        return refuse(parser, parser->has_units ? "expected a number, UNIT:POINT or ("
                                                : "expected a number, a point's name or (");
    if (!isfinite(number))
        return refuse(parser, "the number is too large");
    parser->at = end;
    return emit(parser, (struct term){TERM_NUMBER, .number = number});
}

static bool parse_operand(struct parser *parser)
{
    if (parser->has_units)
        return starts_point(parser->at) ? parse_point(parser) : parse_number(parser);
    return strspn(parser->at, LETTERS) > 0 ? parse_name(parser) : parse_number(parser);
}

static bool parse_sum(struct parser *parser);

static bool parse_closing_bracket(struct parser *parser)
{
    if (peek(parser) != ')')
        return refuse(parser, "expected an operator or )");
    parser->at++;
    return true;
}

static bool parse_factor(struct parser *parser)
{
    char first = peek(parser);
    if (first != '(' && first != '-' && first != '+')
        return parse_operand(parser);
    if (parser->depth == EXPRESSION_DEPTH_MAX)
        return refuse(parser, "brackets and signs go at most 16 deep");
    parser->at++;
    parser->depth++;
    bool good =
        first == '(' ? parse_sum(parser) && parse_closing_bracket(parser) : parse_factor(parser);
    parser->depth--;
    return good && (first != '-' || emit(parser, (struct term){.kind = TERM_NEGATE}));
}

static bool parse_product(struct parser *parser)
{
    bool good = parse_factor(parser);
    while (good && (peek(parser) == '*' || peek(parser) == '/')) {
        struct term term = {.kind = *parser->at++ == '*' ? TERM_MULTIPLY : TERM_DIVIDE};
        good = parse_factor(parser) && emit(parser, term);
    }
    return good;
}

static bool parse_sum(struct parser *parser)
{
    bool good = parse_product(parser);
    while (good && (peek(parser) == '+' || peek(parser) == '-')) {
        struct term term = {.kind = *parser->at++ == '+' ? TERM_ADD : TERM_SUBTRACT};
        good = parse_product(parser) && emit(parser, term);
    }
    return good;
}

static size_t parse_all(struct parser parser, struct expression_error *error)
{
    if (parse_sum(&parser) && peek(&parser) != '\0')
        refuse(&parser, "expected + - * or /");
    *error = (struct expression_error){parser.cause, parser.at};
    return parser.cause ? 0 : parser.count;
}

size_t expression_parse(const char *text, struct term terms[EXPRESSION_TERMS_MAX],
                        struct expression_error *error)
{
    return parse_all((struct parser){.at = text, .terms = terms, .has_units = true}, error);
}

size_t expression_parse_names(const char *text, struct term terms[EXPRESSION_TERMS_MAX],
                              struct expression_error *error)
{
    return parse_all((struct parser){.at = text, .terms = terms}, error);
}

static double combine(enum term_kind kind, double left, double right)
{
    switch (kind) {
    case TERM_ADD:
        return left + right;
    case TERM_SUBTRACT:
        return left - right;
    case TERM_MULTIPLY:
        return left * right;
    default:
        return right == 0 ? NAN : left / right;
    }
}

double expression_evaluate(struct expression expression,
                           double (*look_up)(void *context, const struct term *term), void *context)
{
    double stack[EXPRESSION_TERMS_MAX];
    size_t height = 0;
    for (size_t i = 0; i < expression.count; i++) {
        const struct term *term = &expression.terms[i];
        if (term->kind == TERM_NUMBER || term->kind == TERM_POINT) {
            stack[height++] = term->kind == TERM_NUMBER ? term->number : look_up(context, term);
        } else if (term->kind == TERM_NEGATE) {
            assert(height >= 1);
            stack[height - 1] = -stack[height - 1];
        } else {
            assert(height >= 2);
            height--;
            stack[height - 1] = combine(term->kind, stack[height - 1], stack[height]);
        }
        if (!isfinite(stack[height - 1]))
            return NAN; /* at once, since a later division would turn an infinity into 0 */
    }
    assert(height == 1);
    return stack[0] + 0.0; /* never a negative zero */
}
