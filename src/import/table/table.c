#include "src/import/table/draft.h"

#include "src/ini/text.h"

#include <string.h>

enum {
    ROUNDS_MAX = 20
};

static void (*const steps[])(struct importer *importer) = {
    headers_find,    columns_assign,  records_read, addresses_read, types_spell,
    numbering_check, numbering_place, sizes_read,   types_read,     bits_read,
    access_read,     scales_check,    scales_read,  halves_join,    overlaps_resolve,
    order_check,     exponents_link,  limits_read,  output_write,
};

static void run_round(struct importer importer)
{
    struct import_result *result = importer.result;
    size_t asked = result->questions.count;
    importer.is_asking = asked > 0;
    result->columns = result->notes = (struct array){0};
    for (size_t i = 0; i < COUNT_OF(steps) && !result->error && result->questions.count == asked;
         i++)
        steps[i](&importer);
    arena_free(&importer.arena);
}

static bool was_offered(const struct import_question *questions, size_t count,
                        struct import_answer answer)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(questions[i].answers->option, answer.option) == 0 &&
            strcmp(questions[i].answers->value, answer.value) == 0)
            return true;
    return false;
}

/* Takes the first answer to each question from `first` on. A question that has been asked before,
 * as under a header that is repeated, is dropped. Returns false if no round need follow. */
static bool try_answers(struct import_result *result, size_t first, struct import_options *options)
{
    struct import_question *questions = result->questions.items;
    struct source source = {.arena = &result->arena, .name = ""};
    size_t count = first;
    for (size_t i = first; i < result->questions.count && !source.error_count; i++) {
        struct import_answer answer = questions[i].answers[0];
        if (was_offered(questions, count, answer))
            continue;
        questions[count++] = questions[i];
        import_options_take(
            options,
            &(struct entry){.source = &source, .key = answer.option, .value = answer.value});
    }
    result->questions.count = count;
    return count > first && !source.error_count;
}

static bool check_sheet(const struct sheet *sheet, struct import_result *result)
{
    if (sheet->unclosed_line)
        return import_fail(result, sheet->unclosed_line, "a quote is never closed");
    if (sheet->is_too_long)
        return import_fail(result, 0, "it has more than %d rows", IMPORT_ROWS_MAX);
    return sheet->count || import_fail(result, 0, "it is empty");
}

static void note_code_page(const struct sheet *sheet, struct import_result *result)
{
    for (const struct row *row = sheet->rows; row < sheet->rows + sheet->count; row++) {
        for (size_t i = 0; i < row->count; i++) {
            const char *at = row->cells[i];
            while (*at && (uint8_t)*at < 0x80)
                at++;
            if (!*at)
                continue;
            import_note(
                result, row->line,
                "assumed: the file is in Windows-1252; if \"%s\" is wrong, save it as UTF-8",
                text_excerpt(&result->arena, row->cells[i]));
            return;
        }
    }
}

static void import_sheet(const char *name, const struct sheet *sheet, struct import_options options,
                         struct import_result *result)
{
    for (unsigned round = 0; round < ROUNDS_MAX; round++) {
        size_t asked = result->questions.count;
        run_round(
            (struct importer){.name = name, .sheet = sheet, .options = &options, .result = result});
        if (!try_answers(result, asked, &options))
            break;
    }
    /* Whatever came of the later rounds rests on answers that nobody has given. */
    if (result->questions.count)
        *result = (struct import_result){
            .arena = result->arena, .questions = result->questions, .columns = result->columns};
}

struct import_result import_table(const char *name, const void *bytes, size_t length,
                                  const struct import_options *options)
{
    struct import_result result = {0};
    if (!MBGATE_CSV) {
        import_fail(&result, 0,
                    "this mbgate was built without libcsv, so it cannot import tables; import the "
                    "table on another computer, and copy the profile here");
        return result;
    }
    const char *format = sheet_other_format(bytes, length);
    if (format || length > SOURCE_BYTES_MAX) {
        import_fail(&result, 0, "this is %s; put the table in a spreadsheet, and save it as CSV",
                    format ? format : "larger than 1 MiB");
        return result;
    }
    struct arena arena = {0};
    struct sheet sheet = headers_parse(&arena, text_to_utf8(&arena, bytes, length), options);
    if (check_sheet(&sheet, &result))
        import_sheet(sheet_clean(&arena, name, strlen(name)), &sheet, *options, &result);
    if (result.profile && !text_is_unicode(bytes, length))
        note_code_page(&sheet, &result);
    arena_free(&arena);
    return result;
}
