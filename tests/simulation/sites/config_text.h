/* A site's configuration file, kept as a list of lines so that advice can replace one. */
#pragma once

#include "tests/simulation/sites/plan.h"

#include <stdio.h>

enum {
    CONFIG_LINES_MAX = 64,
    CONFIG_WORDS_SIZE = 64
};

#define BUS_SECTION "bus line"

struct config_text {
    struct config_line {
        char section[CONFIG_WORDS_SIZE], key[CONFIG_WORDS_SIZE], value[CONFIG_WORDS_SIZE];
    } lines[CONFIG_LINES_MAX];
    size_t count;
};

/* Appends a line, or replaces the one with that section and key. */
void config_text_set(struct config_text *text, const char *section, const char *key,
                     const char *value);

/* Starts with only what a site needs, and adds the lines of `extra`. */
void config_text_start(struct config_text *text, const struct plan *plan,
                       const struct config_text *extra);

/* Reads it with the gateway's own reader. If that refuses it, this prints why and returns NULL. */
struct settings *config_text_load(const struct config_text *text);
