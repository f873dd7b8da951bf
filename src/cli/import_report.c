#include "src/cli/import_report.h"

#include "src/base/printable.h"

#include <string.h>

static const char *printable(struct arena *arena, const char *text)
{
    char *copy = arena_text(arena, text, strlen(text));
    printable_copy(copy, strlen(text) + 1, copy);
    return copy;
}

/* A header may hold anything, so it is quoted before it is offered to a shell. */
static const char *shell_word(struct arena *arena, const char *word)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=.,/:";
    if (*word && !word[strspn(word, plain)])
        return word;
    char *quoted = arena_alloc(arena, strlen(word) + 1, sizeof "'\\''"), *end = stpcpy(quoted, "'");
    for (const char *at = printable(arena, word); *at; at++)
        end = *at == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, at, 1);
    *end = '\'';
    return quoted;
}

static void print_place(const char *name, unsigned line)
{
    fputs(name, stderr);
    if (line)
        fprintf(stderr, ":%u", line);
    fputs(": ", stderr);
}

static void print_columns(const char *name, const struct import_result *result)
{
    const struct import_column *columns = result->columns.items;
    for (size_t i = 0; i < result->columns.count; i++) {
        const struct import_column *column = &columns[i];
        if (column->number == 1) {
            print_place(name, column->line);
            fprintf(stderr, "the columns%s:\n",
                    result->questions.count ? ", if each first answer below is right" : "");
        }
        if (column->role)
            fprintf(stderr, "  %2u \"%s\": %s\n", column->number, column->header, column->role);
        else if (*column->header || strcmp(column->reason, "empty") != 0)
            fprintf(stderr, "  %2u \"%s\": not used (%s)\n", column->number, column->header,
                    column->reason);
    }
}

static void print_other_lines(const unsigned *lines, size_t count)
{
    const char *lead = count > 1 ? " (also lines " : " (also line ";
    for (size_t first = 0, last; first < count; first = last + 1, lead = ", ") {
        for (last = first; last + 1 < count && lines[last + 1] <= lines[last] + 1;)
            last++;
        fprintf(stderr, "%s%s", lead, phrase_range(lines[first], lines[last]).text);
    }
    fputs(count ? ")\n" : "\n", stderr);
}

static void print_notes(const char *name, const struct import_result *result)
{
    const struct import_note *notes = result->notes.items;
    for (size_t i = 0; i < result->notes.count; i++) {
        const unsigned *lines = notes[i].lines.items;
        print_place(name, lines[0]);
        fputs(notes[i].text, stderr);
        print_other_lines(lines + 1, lines[0] ? notes[i].lines.count - 1 : 0);
    }
}

static void print_question(struct arena *arena, const char *name,
                           const struct import_question *question)
{
    fputc('\n', stderr);
    print_place(name, question->line);
    fprintf(stderr, "%s\n    row: %s\n", question->text, question->example);
    for (size_t i = 0; i < question->answer_count; i++) {
        const struct import_answer *answer = &question->answers[i];
        const char *option =
            arena_format(arena, "%s %s", answer->option, shell_word(arena, answer->value));
        fprintf(stderr, "    %-28s  %s\n", option, answer->meaning);
    }
}

/* A line that is pasted unread must not answer a question, so a blank stands for the answer. It
 * keeps the side of an "=" that all the answers share, as in "S2=CHOOSE". */
static const char *suggestion(struct arena *arena, const struct import_question *question)
{
    const char *first = question->answers->value;
    if (question->is_evident)
        return first;
    /* The table's own text, which may hold an "=" too, follows a role but goes before a type. */
    const char *sign =
        strcmp(question->answers->option, "--type") == 0 ? strrchr(first, '=') : strchr(first, '=');
    bool shares_left = sign, shares_right = sign;
    for (size_t i = 1; sign && i < question->answer_count; i++) {
        const char *other = question->answers[i].value;
        shares_left &= strncmp(other, first, (size_t)(sign - first) + 1) == 0;
        shares_right &= strcmp(strchrnul(other, '='), sign) == 0;
    }
    if (shares_right)
        return arena_format(arena, IMPORT_BLANK "%s", sign);
    return arena_format(arena, "%.*s" IMPORT_BLANK, shares_left ? (int)(sign - first) + 1 : 0,
                        first);
}

/* The answers go after the options that were given, so that they override them. */
static void print_next_command(struct command_line *line, const struct import_result *result)
{
    const struct import_question *questions = result->questions.items;
    bool has_blanks = false;
    for (size_t i = 0; i < result->questions.count; i++)
        has_blanks |= !questions[i].is_evident;
    int end = 1;
    while (end < line->argc && strcmp(line->argv[end], "--") != 0)
        end++;
    fprintf(stderr, "\n%s, and run this:\nmbgate",
            has_blanks ? "Put an answer from the device's manual in place of each " IMPORT_BLANK
                       : "Check the answers against the device's manual");
    for (int i = 0; i <= line->argc; i++) {
        for (size_t j = 0; i == end && j < result->questions.count; j++)
            fprintf(stderr, " %s %s", questions[j].answers->option,
                    shell_word(&line->arena, suggestion(&line->arena, &questions[j])));
        if (i < line->argc)
            fprintf(stderr, " %s", shell_word(&line->arena, line->argv[i]));
    }
    fputc('\n', stderr);
}

bool import_report(struct command_line *line, const char *name, const struct import_result *result,
                   bool writable)
{
    const struct import_question *questions = result->questions.items;
    name = printable(&line->arena, name);
    print_columns(name, result);
    print_notes(name, result);
    for (size_t i = 0; i < result->questions.count; i++)
        print_question(&line->arena, name, &questions[i]);
    if (result->questions.count) {
        print_next_command(line, result);
    } else if (result->error) {
        print_place(name, result->error_line);
        fprintf(stderr, "%s\n", result->error);
    } else {
        fprintf(stderr, "%s: %zu point%s%s\n", name, result->point_count,
                result->point_count == 1 ? "" : "s",
                writable ? "" : ", read-only without --writable");
        fputs(result->profile, stdout);
    }
    return result->profile;
}
