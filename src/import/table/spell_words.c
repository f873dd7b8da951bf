/* Patterns, and the cells that hold a table, functions, an access or a yes. */
#include "src/import/table/spellings.h"

#include <assert.h>
#include <ctype.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

struct squeezed squeeze(const char *text)
{
    struct squeezed squeezed = {""};
    for (size_t length = 0; *text && length + 1 < sizeof squeezed.text; text++)
        if (isalnum((unsigned char)*text))
            squeezed.text[length++] = (char)tolower((unsigned char)*text);
    return squeezed;
}

/* Most patterns fail in their plain beginning, which is far cheaper to compare. */
static bool matches(const char *text, const char *pattern, size_t length)
{
    char own[48];
    assert(length < sizeof own);
    size_t plain = 0;
    for (; plain < length && pattern[plain] != '*' && pattern[plain] != '['; plain++)
        if (tolower((unsigned char)text[plain]) != tolower((unsigned char)pattern[plain]))
            return false;
    memcpy(own, pattern, length);
    own[length] = '\0';
    return fnmatch(own + plain, text + plain, FNM_CASEFOLD) == 0;
}

bool matches_any(const char *text, const char *patterns)
{
    for (const char *start = patterns, *end = patterns; *end; start = end + 1) {
        end = strchrnul(start, ' ');
        if (matches(text, start, (size_t)(end - start)))
            return true;
    }
    return false;
}

bool is_blank(const char *cell)
{
    return !cell[strspn(cell, "-/\\ ")] || matches_any(cell, "n/a n.a. none null nan");
}

bool skip_any(const char **at, const char *words)
{
    const char *text = *at + strspn(*at, " ");
    for (; *words; words += strspn(words, " ")) {
        size_t length = strcspn(words, " ");
        if (strncasecmp(text, words, length) == 0) {
            *at = text + length + strspn(text + length, " ");
            return true;
        }
        words += length;
    }
    return false;
}

bool spell_table(const char *cell, enum table *table)
{
    static const char *const names[] = {
        [TABLE_COIL] = "*coil* 0x 0xxxx",
        [TABLE_DISCRETE] = "*discreteinput* *inputstatus* 1x 1xxxx di discrete",
        [TABLE_HOLDING] = "*holding* *halteregister* 4x 4xxxx hr hreg hold",
        [TABLE_INPUT] = "*inputreg* *eingangsregister* 3x 3xxxx ir ireg input",
    };
    struct squeezed name = squeeze(cell);
    unsigned found = 0;
    for (enum table each = 0; each < TABLE_COUNT; each++) {
        if (matches_any(name.text, names[each])) {
            *table = each;
            found++;
        }
    }
    return found == 1 && !matches_any(name.text, "*input*holding* *holding*input*");
}

bool spell_table_initial(const char *cell, enum table *table)
{
    static const char *const initials[] = {
        [TABLE_COIL] = "c", [TABLE_DISCRETE] = "d", [TABLE_HOLDING] = "h", [TABLE_INPUT] = "i"};
    for (enum table each = 0; each < TABLE_COUNT; each++) {
        if (matches_any(cell, initials[each])) {
            *table = each;
            return true;
        }
    }
    return false;
}

/* "10" is function 16 in hexadecimal, as no function 10 exists. */
static int function_in(const char *word)
{
    static const struct {
        const char *names;
        int function;
    } functions[] = {{"1", 1}, {"2", 2},     {"3", 3},      {"4", 4},     {"5", 5},
                     {"6", 6}, {"15 f", 15}, {"16 10", 16}, {"23 17", 23}};
    struct squeezed name = squeeze(word);
    const char *code = name.text;
    if (matches_any(code, "*[0-9f]h"))
        name.text[strlen(code) - 1] = '\0';
    skip_any(&code, "fc");
    skip_any(&code, "0x");
    code += strspn(code, "0");
    for (size_t i = 0; i < COUNT_OF(functions); i++)
        if (matches_any(code, functions[i].names))
            return functions[i].function;
    return NONE;
}

bool spell_functions(const char *cell, enum table *table, enum access *access)
{
    bool reads = false, writes = false;
    while (*cell) {
        char word[16];
        size_t length = strcspn(cell, " ,;/&+|.");
        snprintf(word, sizeof word, "%.*s", (int)length, cell);
        cell += length + (cell[length] != '\0');
        int function = function_in(word);
        if (function == NONE)
            continue;
        if (function_reads_table((uint8_t)function) && !reads)
            *table = (enum table)(function - FUNCTION_READ_COILS);
        else if (!reads)
            *table = function == FUNCTION_WRITE_COIL || function == FUNCTION_WRITE_COILS
                         ? TABLE_COIL
                         : TABLE_HOLDING;
        *(function_reads_table((uint8_t)function) ? &reads : &writes) = true;
    }
    *access = !writes ? ACCESS_READ_ONLY : reads ? ACCESS_READ_WRITE : ACCESS_WRITE_ONLY;
    return reads || writes;
}

bool spell_access(const char *cell, enum access *access)
{
    static const char *const names[] = {
        [ACCESS_READ_ONLY] = "r ro read readonly onlyread lesen nurlesen 只读 读",
        [ACCESS_READ_WRITE] = "rw wr readwrite writeread readandwrite lesenschreiben 读写 读/写",
        [ACCESS_WRITE_ONLY] = "w wo write writeonly schreiben 只写 写",
    };
    struct squeezed name = squeeze(cell);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (matches_any(*name.text ? name.text : cell, names[i])) {
            *access = (enum access)i;
            return true;
        }
    }
    return false;
}

bool is_yes(const char *cell)
{
    return matches_any(cell, "yes y true 1 x ja wahr ✓ ✔ √ 是");
}

bool is_no(const char *cell)
{
    return is_blank(cell) || matches_any(cell, "no n false 0 nein falsch 否");
}
