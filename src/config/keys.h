/* What can be known of the configuration's keys without reading a file, for those who edit one. */
#pragma once

#include "src/ini/edit.h"
#include "src/ini/option.h"

/* Returns the table of keys of each kind of section in turn, and NULL after the last. */
const struct option_row *section_options(size_t index, const char **kind);

/* Returns the path of the file that the gateway would open for this entry, or NULL for none. */
const char *entry_file(const struct entry *entry);

/* Names what a bus must be for a key with these needs: "serial", "network", "connect", "tcp" or
 * "solarman". It is "" if any bus will do. */
const char *key_condition(unsigned needs);

/* Returns the name of each built-in profile in turn, and NULL after the last. */
const char *builtin_profile_name(struct arena *arena, size_t index);

/* Writes a line of advice, whose section is given as in a header, into the text. As edit_apply().
 */
const char *edit_take_advice(struct source *source, const char *text, const char *header,
                             const char *key, const char *value);
