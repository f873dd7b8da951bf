#include "src/report/printable.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static bool is_printable(uint32_t code)
{
    bool control = code < ' ' || (code >= 0x7F && code <= 0x9F);
    bool reorders = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
    bool surrogate = code >= 0xD800 && code <= 0xDFFF;
    return !control && !reorders && !surrogate && code <= 0x10FFFF;
}

/* The bytes in the printable character that starts here, or 0. */
static size_t character_length(const uint8_t *at)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    size_t more = (*at >= 0xC0) + (*at >= 0xE0) + (*at >= 0xF0);
    if (*at >= 0x80 && (more == 0 || *at > 0xF4))
        return 0;
    uint32_t code = more ? *at & (0x3FU >> more) : *at;
    for (size_t i = 1; i <= more; i++) {
        if ((at[i] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3FU);
    }
    return code >= least[more] && is_printable(code) ? more + 1 : 0;
}

void printable_copy(char *to, size_t size, const char *from)
{
    size_t length = from ? strnlen(from, size - 1) : 0;
    if (from)
        memmove(to, from, length);
    to[length] = '\0';
    for (size_t at = 0; at < length;) {
        size_t step = character_length((const uint8_t *)to + at);
        if (step == 0)
            to[at++] = '?';
        at += step;
    }
}
