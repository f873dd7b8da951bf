/* How a step asks a question, or leaves a row out. */
#include "src/import/table/draft.h"

#include "src/ini/text.h"

#include <assert.h>
#include <string.h>

enum {
    EXAMPLE_BYTES = 160 /* No further cell is added to an example of this length. */
};

const char *excerpt(struct importer *importer, const char *cell)
{
    return text_excerpt(&importer->arena, cell);
}

bool leave_out(struct importer *importer, struct record *record, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    note(importer, record, "left out: %s", arena_vformat(&importer->arena, format, arguments));
    va_end(arguments);
    record->is_dropped = true;
    return false;
}

static const char *keep(struct importer *importer, const char *text)
{
    return arena_text(&importer->result->arena, text, strlen(text));
}

static const char *example_of(struct importer *importer, const struct row *row)
{
    const char *text = excerpt(importer, row->cells[0]);
    for (size_t i = 1; i < row->filled_end; i++) {
        if (strlen(text) > EXAMPLE_BYTES)
            return arena_format(&importer->arena, "%s | ...", text);
        text = arena_format(&importer->arena, "%s | %s", text, excerpt(importer, row->cells[i]));
    }
    return text;
}

void ask(struct importer *importer, const struct row *row, const char *format, ...)
{
    struct import_result *result = importer->result;
    struct import_question question = {.line = row->line,
                                       .example = keep(importer, example_of(importer, row))};
    va_list arguments;
    va_start(arguments, format);
    question.text = arena_vformat(&result->arena, format, arguments);
    va_end(arguments);
    *(struct import_question *)array_add(&result->arena, &result->questions, sizeof question) =
        question;
}

static struct import_question *last_question(const struct importer *importer)
{
    const struct array *questions = &importer->result->questions;
    return (struct import_question *)questions->items + questions->count - 1;
}

void mark_evident(struct importer *importer, bool is_evident)
{
    last_question(importer)->is_evident = is_evident;
}

void offer(struct importer *importer, const char *option, const char *value, const char *meaning)
{
    struct import_question *question = last_question(importer);
    assert(question->answer_count < IMPORT_ANSWERS_MAX);
    struct import_answer answer = {option, keep(importer, value), keep(importer, meaning)};
    for (size_t i = 0; i < question->answer_count; i++)
        if (strcmp(question->answers[i].value, value) == 0)
            return;
    question->answers[question->answer_count++] = answer;
}

/* A header is easier to read than a number, and still fits where a second header moves it. */
static const char *column_name(struct importer *importer, const struct layout *layout, int column)
{
    const char *header = layout_header(layout, column);
    if (*header && strcmp(header, "none") != 0 && excerpt(importer, header) == header &&
        header_column(layout->header, header) == column)
        return header;
    return arena_format(&importer->arena, "%d", column + 1);
}

void offer_column(struct importer *importer, const struct layout *layout, int column,
                  enum role role)
{
    static const char *const meanings[ROLE_COUNT + 1] = {
        [ROLE_ADDRESS] = "it holds the addresses, in decimal unless marked",
        [ROLE_HEX_ADDRESS] = "it holds the addresses, in hexadecimal",
        [ROLE_TABLE] = "it names each row's table, such as h for holding",
        [ROLE_FUNCTION] = "it holds function codes",
        [ROLE_TYPE] = "it holds the registers' types, or codes for them",

        [ROLE_LENGTH] = "it holds the values' lengths",
        [ROLE_SCALE] = "the register is multiplied by it",
        [ROLE_DIVISOR] = "the register is divided by it",
        [ROLE_EXPONENT] = "the register is multiplied by 10 to this power",
        [ROLE_DECIMALS] = "a register of 123 means 12.3 where it says 1",
        [ROLE_ACCESS] = "it holds R, R/W or W, and W cannot be read",
        [ROLE_WRITABLE] = "it marks the rows that can be written as well as read",
        [ROLE_READ_ONLY] = "it marks the rows that cannot be written",
        [ROLE_COUNT] = "it has no bearing on the values",
    };
    struct arena *arena = &importer->arena;
    offer(importer, "--column",
          arena_format(arena, "%s=%s", role_names[role], column_name(importer, layout, column)),
          meanings[role] ? meanings[role]
                         : arena_format(arena, "it holds the %s", role_names[role]));
}
