/* Changes to the text of an INI file. Every line that a change does not name stays as it is, in its
 * place and with its comment. */
#pragma once

#include "src/ini/document.h"

struct change {
    enum {
        CHANGE_SET,    /* The key gets a line for each value, in place of those that it has. */
        CHANGE_ADD,    /* It gets those lines besides. */
        CHANGE_DELETE, /* The whole section goes. */
    } kind;
    const char *section_kind, *section_name; /* The section is made if it is missing. */
    const char *key;                         /* With NULL, nothing more is done. */
    const char *const *values;
    size_t value_count;
};

/* Returns the file as UTF-8, with its lines ended by "\n" and counted as in its document. */
const char *edit_decode(struct arena *arena, const void *bytes, size_t length);

/* Returns such a text with the line ends that the `former` file had. */
const char *edit_encode(struct arena *arena, const char *text, const void *former, size_t length);

/* `text` is from edit_decode(). Returns the new text; or NULL, after reporting to `source` why a
 * name or a value cannot be written. */
const char *edit_apply(struct source *source, const char *text, const struct change *asked);

/* Names the first few keys in which two such texts differ, for a log. It gives no values. */
const char *edit_summary(struct arena *arena, const char *former, const char *fresh);

/* The document of such a text. Its mistakes are not reported. */
struct document edit_document(struct arena *arena, const char *name, const char *text);

/* True if the section has this header. Numbers may be spelt in any way. */
bool section_is(const struct section *section, const char *kind, const char *name);
