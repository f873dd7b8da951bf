/* Text as editors save it. */
#pragma once

#include "src/ini/arena.h"

#include <stdbool.h>

/* Stands in the decoded text for every control character. */
#define TEXT_CONTROL '\x7f'

/* Decodes UTF-8, UTF-16, UTF-32 or Windows-1252 (and so Latin-1) to valid UTF-8. Every kind of line
 * end becomes "\n", of blank " ", of dash "-", and typographic quotes become plain ones. */
char *text_decode(struct arena *arena, const void *bytes, size_t length);

/* The same, but tabs, quotes and the other characters stay what they are. */
char *text_to_utf8(struct arena *arena, const void *bytes, size_t length);

/* False if text_decode has to take any byte for Windows-1252. */
bool text_is_unicode(const void *bytes, size_t length);

/* How decoded text looks that was saved in some other code page. */
bool text_is_mostly_accents(const char *text);

/* These two change the text in place, and return what is left of it. */
char *text_trim(char *text);
char *text_unquote(char *text);

/* The first of `characters` that stands outside quotes, or the end of the text. */
char *text_find_unquoted(char *text, const char *characters);

/* The mark that starts the line's comment, or the end of the line. */
char *text_find_comment(char *line);

/* The items between `separators` as an array of char *: trimmed, unquoted, and none empty. */
struct array text_split(struct arena *arena, const char *text, const char *separators);

/* As much of the start of `text` as a message should quote. */
const char *text_excerpt(struct arena *arena, const char *text);
