/* Arithmetic on other units' points: numbers, UNIT:POINT, + - * / and brackets. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    EXPRESSION_TERMS_MAX = 128, /* operands and operators together */
    EXPRESSION_DEPTH_MAX = 16   /* brackets and signs, one within another */
};

struct term {
    enum term_kind {
        TERM_NUMBER,
        TERM_POINT,
        TERM_NEGATE,
        TERM_ADD,
        TERM_SUBTRACT,
        TERM_MULTIPLY,
        TERM_DIVIDE
    } kind;
    uint8_t unit;
    double number;
    const char *name; /* within the text that was read */
    size_t name_length;
    const struct point *point; /* left for the caller to look up */
};

/* Its terms are in postfix order. */
struct expression {
    const struct term *terms;
    size_t count;
};

struct expression_error {
    const char *cause;
    const char *at; /* within the text */
};

/* Returns the number of terms; or 0, with `error` filled in. */
size_t expression_parse(const char *text, struct term terms[EXPRESSION_TERMS_MAX],
                        struct expression_error *error);

/* The same for a profile's arithmetic, in which a point is a name without a unit. */
size_t expression_parse_names(const char *text, struct term terms[EXPRESSION_TERMS_MAX],
                              struct expression_error *error);

/* `look_up` gives a point's value, or NaN if that is unknown. The result is NaN if any operand is,
 * or if any step divides by zero or overflows. */
double expression_evaluate(struct expression expression,
                           double (*look_up)(void *context, const struct term *term),
                           void *context);
