/* Any bytes as a register table, under one of several sets of options, and as a SunSpec device's
 * registers. Whatever profile comes of them must load without a word, and without --writable none
 * of its points may be writable. */
#include "src/import/sunspec/sunspec.h"
#include "src/import/table/table.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_text(const char *text)
{
    if (!*text || strpbrk(text, "\x1b\r\n\x7f"))
        abort();
}

static void check(const struct import_result *result, bool writable)
{
    if (!!result->profile + !!result->error + !!result->questions.count != 1)
        abort();
    for (size_t i = 0; i < result->notes.count; i++)
        check_text(((const struct import_note *)result->notes.items)[i].text);
    if (!result->profile)
        return;
    struct profile *profile =
        profile_parse("imported.ini", result->profile, strlen(result->profile), stderr);
    if (!profile || profile->point_count != result->point_count || profile->command_count > 0)
        abort();
    for (size_t i = 0; i < profile->point_count; i++)
        if (!writable && profile->points[i].access != ACCESS_READ_ONLY)
            abort();
    profile_free(profile);
}

/* The second run takes the first answer to each question. */
static void try_table(const uint8_t *data, size_t size, struct import_options options)
{
    struct import_result first = import_table("fuzz.csv", data, size, &options);
    const struct import_question *questions = first.questions.items;
    struct source source = {.arena = &first.arena, .name = ""};
    check(&first, options.writable);
    for (size_t i = 0; i < first.questions.count; i++) {
        struct import_answer answer = questions[i].answers[0];
        check_text(questions[i].text);
        check_text(questions[i].example);
        import_options_take(
            &options,
            &(struct entry){.source = &source, .key = answer.option, .value = answer.value});
    }
    if (first.questions.count) {
        struct import_result second = import_table("fuzz.csv", data, size, &options);
        check(&second, options.writable);
        import_result_free(&second);
    }
    import_result_free(&first);
}

/* The bytes lie behind the marker. The first says how long a read may be. */
static void try_device(const uint8_t *data, size_t size)
{
    struct sunspec_walk *walk = sunspec_begin();
    for (struct span span; size && sunspec_next(walk, &span);) {
        struct pdu reply;
        size_t start = 1 + 2 * (size_t)(span.first - sunspec_bases[0] - SUNSPEC_MARKER_REGISTERS);
        pdu_make_data(&reply, span);
        if (span.first == sunspec_bases[0])
            pdu_set(&reply, (const uint8_t *)"\3\4SunS", 6);
        else if (span.count <= data[0] && start + span_bytes(span) <= size)
            memcpy(reply.bytes + 2, data + start, span_bytes(span));
        else
            pdu_set(&reply, (const uint8_t *)"\x83\2", 2);
        sunspec_take(walk, &reply);
    }
    struct import_result result = sunspec_end(walk, size % 2);
    check(&result, size % 2);
    import_result_free(&result);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct import_options choices[] = {
        {.has_register_table = true, .register_table = TABLE_INPUT},
        {.numbering = NUMBERING_MODICON, .writable = true, .join = "all"},
        {.numbering = NUMBERING_WIRE,
         .has_register_table = true,
         .register_table = TABLE_HOLDING,
         .has_bit_table = true,
         .has_type = true,
         .type = VALUE_FLOAT32,
         .writable = true,
         .columns = {[ROLE_ADDRESS] = "1", [ROLE_NAME] = "2"}},
    };
    try_table(data, size, choices[size % COUNT_OF(choices)]);
    try_device(data, size);
    return 0;
}
