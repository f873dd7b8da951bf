#include "tools/mbsim/control/words.h"

#include "tools/mbsim/error.h"
#include "tools/mbsim/loop.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_TIME_US (3600 * SECOND)

static char **find_positional(const struct words *words)
{
    for (int i = 0; i < words->count; i++)
        if (words->word[i] && !strchr(words->word[i], '='))
            return &words->word[i];
    return NULL;
}

static const char *take(char **slot)
{
    const char *word = *slot;
    *slot = NULL;
    return word;
}

bool words_left(const struct words *words)
{
    return find_positional(words) != NULL;
}

const char *words_next(struct words *words, const char *what)
{
    char **slot = find_positional(words);
    if (slot)
        return take(slot);
    error_set("%s is missing", what);
    return "";
}

const char *words_option(struct words *words, const char *key)
{
    size_t length = strlen(key);
    for (int i = 0; i < words->count; i++) {
        const char *word = words->word[i];
        if (word && strncmp(word, key, length) == 0 && word[length] == '=')
            return take(&words->word[i]) + length + 1;
    }
    return NULL;
}

bool words_finish(struct words *words)
{
    for (int i = 0; i < words->count; i++)
        if (words->word[i])
            error_set("'%s' does not belong here", words->word[i]);
    return !error_pending();
}

long parse_number(const char *text, const char *what, long min, long max, long fallback)
{
    if (!text)
        return fallback;
    char *end;
    long value = strtol(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    if (end != text && !*end && value >= min && value <= max)
        return value;
    error_set("%s must be a number from %ld to %ld, not '%s'", what, min, max, text);
    return fallback;
}

int64_t parse_time_us(const char *text, const char *what, int64_t fallback_us)
{
    if (!text)
        return fallback_us;
    char *unit;
    double value = strtod(text, &unit);
    if (strcmp(unit, "s") == 0)
        value *= SECOND;
    else if (strcmp(unit, "ms") == 0)
        value *= MS;
    else if (strcmp(unit, "us") != 0 && strcmp(text, "0") != 0)
        value = -1;
    if (unit != text && value >= 0 && value <= LONGEST_TIME_US)
        return (int64_t)(value * 2 + 1) / 2;
    error_set("%s must be a time in us, ms or s, up to 3600s, not '%s'", what, text);
    return fallback_us;
}

int parse_choice(const char *text, const char *what, const char *choices)
{
    if (!text)
        return 0;
    const char *choice = choices;
    for (int position = 0; *choice; position++) {
        size_t length = strcspn(choice, "|");
        if (strlen(text) == length && strncmp(choice, text, length) == 0)
            return position;
        choice += length + (choice[length] == '|');
    }
    error_set("%s must be one of %s, not '%s'", what, choices, text);
    return 0;
}

size_t parse_hex(const char *text, const char *what, uint8_t *bytes, size_t capacity)
{
    size_t count = 0;
    const char *at = text;
    for (; count < capacity && isxdigit((uint8_t)at[0]) && isxdigit((uint8_t)at[1]); at += 2)
        bytes[count++] = strtol((char[]){at[0], at[1], '\0'}, NULL, 16);
    if (*at || count == 0)
        error_set("%s must be 1 to %zu pairs of hex digits, not '%s'", what, capacity, text);
    return count;
}

double parse_probability(const char *text, double fallback)
{
    if (!text)
        return fallback;
    char *end;
    double value = strtod(text, &end);
    if (end != text && !*end && value >= 0 && value <= 1)
        return value;
    error_set("probability must be from 0 to 1, not '%s'", text);
    return fallback;
}
