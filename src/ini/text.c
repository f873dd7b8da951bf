#include "src/ini/text.h"

#include "src/base/utf8.h"

#include <stdint.h>
#include <string.h>

enum {
    REPLACEMENT = 0xFFFD,
    END_OF_FILE_MARK = 0x1A, /* DOS editors append it */
    EXCERPT_BYTES = 60
};

struct decoder {
    const uint8_t *at, *end;
    size_t width; /* bytes in a code unit */
    bool big_endian;
};

/* Without a byte-order mark, the zeros in the first character show the encoding. */
static struct decoder decoder_for(const uint8_t *bytes, size_t length)
{
    struct decoder decoder = {bytes, bytes + length, 1, false};
    if (length >= 4 && (!(bytes[0] | bytes[1]) || !(bytes[2] | bytes[3])))
        decoder.width = 4;
    else if (length >= 2 && (!bytes[0] || !bytes[1] || (bytes[0] >= 0xFE && bytes[1] >= 0xFE)))
        decoder.width = 2;
    decoder.big_endian = decoder.width > 1 && (bytes[0] == 0 || bytes[0] == 0xFE);
    return decoder;
}

static uint32_t next_unit(struct decoder *decoder)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < decoder->width; i++) {
        if (decoder->at == decoder->end)
            return 0;
        size_t place = decoder->big_endian ? decoder->width - 1 - i : i;
        unit |= (uint32_t)*decoder->at++ << (8 * place);
    }
    return unit;
}

static uint32_t from_windows_1252(uint32_t byte)
{
    static const uint16_t from_0x80[32] = {
        0x20AC, 0x0081, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021, 0x02C6, 0x2030, 0x0160,
        0x2039, 0x0152, 0x008D, 0x017D, 0x008F, 0x0090, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022,
        0x2013, 0x2014, 0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0x009D, 0x017E, 0x0178};
    return byte >= 0x80 && byte < 0xA0 ? from_0x80[byte - 0x80] : byte;
}

/* A byte that starts no valid UTF-8 sequence is taken as Windows-1252. */
static uint32_t next_utf8(struct decoder *decoder)
{
    uint32_t code;
    size_t length = utf8_decode(decoder->at, (size_t)(decoder->end - decoder->at), &code);
    if (length == 0)
        return from_windows_1252(*decoder->at++);
    decoder->at += length;
    return code;
}

static uint32_t next_character(struct decoder *decoder)
{
    if (decoder->width == 1)
        return next_utf8(decoder);
    uint32_t code = next_unit(decoder);
    if (code >> 10 == 0xD800 >> 10) {
        struct decoder ahead = *decoder;
        uint32_t low = next_unit(&ahead);
        if (low >> 10 == 0xDC00 >> 10) {
            *decoder = ahead;
            return 0x10000 + ((code & 0x3FF) << 10 | (low & 0x3FF));
        }
    }
    return utf8_can_hold(code) ? code : REPLACEMENT;
}

/* Undoes what word processors and web pages do to pasted text. 0 for what is invisible. */
static uint32_t plain_form(uint32_t code)
{
    static const struct {
        uint32_t first, last, plain;
    } forms[] = {
        {'\n', '\n', '\n'},     {'\r', '\r', '\n'},
        {'\t', '\f', ' '},      {END_OF_FILE_MARK, END_OF_FILE_MARK, 0},
        {0, 31, TEXT_CONTROL},  {0x80, 0x9F, TEXT_CONTROL},
        {0xA0, 0xA0, ' '},      {0xAD, 0xAD, 0},
        {0x2000, 0x200A, ' '},  {0x200B, 0x200B, 0},
        {0x200E, 0x200F, 0},    {0x2010, 0x2015, '-'},
        {0x2018, 0x201B, '\''}, {0x201C, 0x201F, '"'},
        {0x2028, 0x2029, '\n'}, {0x202A, 0x202E, 0},
        {0x202F, 0x202F, ' '},  {0x2060, 0x2069, 0},
        {0x2212, 0x2212, '-'},  {0x3000, 0x3000, ' '},
        {0xFEFF, 0xFEFF, 0},
    };
    for (size_t i = 0; i < sizeof forms / sizeof *forms; i++)
        if (code >= forms[i].first && code <= forms[i].last)
            return forms[i].plain;
    return code;
}

static char *put_utf8(char *out, uint32_t code)
{
    static const uint8_t lead[] = {0, 0xC0, 0xE0, 0xF0};
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    *out++ = (char)(lead[more] | code >> (6 * more));
    while (more--)
        *out++ = (char)(0x80 | (code >> (6 * more) & 0x3F));
    return out;
}

static uint32_t own_form(uint32_t code)
{
    bool is_special = code == 0 || code == '\r' || code == END_OF_FILE_MARK || code == 0xFEFF;
    return is_special ? plain_form(code) : code;
}

static char *convert(struct arena *arena, const void *bytes, size_t length,
                     uint32_t (*form)(uint32_t code))
{
    struct decoder decoder = decoder_for(bytes, length);
    char *text = arena_alloc(arena, length + 1, 3), *out = text;
    for (uint32_t previous = 0; decoder.at < decoder.end;) {
        uint32_t code = next_character(&decoder), plain = form(code);
        if (plain && !(previous == '\r' && code == '\n'))
            out = put_utf8(out, plain);
        previous = code;
    }
    return text;
}

char *text_decode(struct arena *arena, const void *bytes, size_t length)
{
    return convert(arena, bytes, length, plain_form);
}

char *text_to_utf8(struct arena *arena, const void *bytes, size_t length)
{
    return convert(arena, bytes, length, own_form);
}

bool text_is_unicode(const void *bytes, size_t length)
{
    struct decoder decoder = decoder_for(bytes, length);
    while (decoder.width == 1 && decoder.at < decoder.end) {
        const uint8_t *start = decoder.at;
        if (next_character(&decoder) >= 0x80 && decoder.at == start + 1)
            return false;
    }
    return true;
}

bool text_is_mostly_accents(const char *text)
{
    size_t plain = 0, other = 0;
    for (; *text; text++) {
        plain += (uint8_t)*text < 0x80;
        other += (uint8_t)*text >= 0xC0;
    }
    return other >= 3 && 2 * other >= plain;
}

char *text_trim(char *text)
{
    text += strspn(text, " ");
    for (size_t length = strlen(text); length && text[length - 1] == ' '; length--)
        text[length - 1] = '\0';
    return text;
}

static char *closing_quote(char *text)
{
    return *text == '"' || *text == '\'' ? strchr(text + 1, *text) : NULL;
}

char *text_unquote(char *text)
{
    char *close = closing_quote(text);
    if (!close || close[1])
        return text;
    *close = '\0';
    return text_trim(text + 1);
}

char *text_find_unquoted(char *text, const char *characters)
{
    char *at = text;
    for (; *at && !strchr(characters, *at); at++) {
        /* Within a word, a quote is an apostrophe or an inch sign. */
        char *close = at == text || strchr(" =:,", at[-1]) ? closing_quote(at) : NULL;
        if (close)
            at = close;
    }
    return at;
}

/* Inside a word, as in "pump#2", neither mark starts a comment. */
char *text_find_comment(char *line)
{
    char *mark = text_find_unquoted(line, "#;");
    while (*mark && mark != line && !strchr(" ]\"'", mark[-1]) && mark[1] && mark[1] != ' ')
        mark = text_find_unquoted(mark + 1, "#;");
    return mark;
}

struct array text_split(struct arena *arena, const char *text, const char *separators)
{
    struct array items = {0};
    for (char *rest = arena_text(arena, text, strlen(text)); *rest;) {
        char *item = rest, *end = text_find_unquoted(item, separators);
        rest = *end ? end + 1 : end;
        *end = '\0';
        item = text_unquote(text_trim(item));
        if (*item)
            *(char **)array_add(arena, &items, sizeof item) = item;
    }
    return items;
}

const char *text_excerpt(struct arena *arena, const char *text)
{
    int length = (int)strnlen(text, EXCERPT_BYTES);
    if (!text[length])
        return text;
    while (length && (text[length] & 0xC0) == 0x80)
        length--;
    return arena_format(arena, "%.*s...", length, text);
}
