/*
 * The words of one command: positional ones, and KEY=VALUE options in any order.
 * A bad word sets the error and yields a harmless value, so a command reads all that it takes and
 * then asks words_finish() once, before it changes anything.
 */
#ifndef MBSIM_WORDS_H
#define MBSIM_WORDS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct words {
    char **word; /* NULL where taken */
    int count;
};

bool words_left(const struct words *words);
/* The next positional word; "" and an error naming `what` if there is none. */
const char *words_next(struct words *words, const char *what);
/* The option's value, or NULL. */
const char *words_option(struct words *words, const char *key);
/* False if there was an error, or a word is left over. */
bool words_finish(struct words *words);

/* Each parser takes NULL for an option that was not given, and returns the fallback. */
long parse_number(const char *text, const char *what, long min, long max, long fallback);
int64_t parse_time_us(const char *text, const char *what, int64_t fallback_us);
/* The position of `text` in choices written as "a|b|c"; the fallback is 0. */
int parse_choice(const char *text, const char *what, const char *choices);
size_t parse_hex(const char *text, const char *what, uint8_t *bytes, size_t capacity);
double parse_probability(const char *text, double fallback);

#endif
