/* An edit changes the lines that it names, and the reader then finds what was meant. */
#include "tests/config/support.h"

#include "src/ini/edit.h"

#include <string.h>

#define VALUES(...) \
    (const char *[]){__VA_ARGS__}, sizeof(const char *[]){__VA_ARGS__} / sizeof(char *)

static struct arena arena;

static const char *edited(const char *text, struct change change)
{
    return edit_apply(&(struct source){.arena = &arena, .name = "test.ini"}, text, &change);
}

static void a_line_keeps_its_place_its_indent_and_its_comment(void **state)
{
    (void)state;
    assert_string_equal(edited("# ours\n[Unit 0x10]\n  Gap: 100ms   ; slow\nname = x\n",
                               (struct change){CHANGE_SET, "unit", "16", "gap", VALUES("5ms")}),
                        "# ours\n[Unit 0x10]\n  gap = 5ms    ; slow\nname = x\n");
}

static void values_take_the_lines_that_the_key_has(void **state)
{
    (void)state;
    const char *text = "[unit 1]\npoll = a\nname = x\n[unit 2]\n[unit 1]\npoll = b\n# end\n";
    assert_string_equal(edited(text, (struct change){CHANGE_SET, "unit", "1", "poll", VALUES("c")}),
                        "[unit 1]\npoll = c\nname = x\n[unit 2]\n[unit 1]\n# end\n");
    assert_string_equal(
        edited(text, (struct change){CHANGE_ADD, "unit", "1", "poll", VALUES("a", "c", "d")}),
        "[unit 1]\npoll = a\nname = x\n[unit 2]\n[unit 1]\npoll = b\npoll = c\npoll = d\n# end\n");
    assert_string_equal(edited(text, (struct change){CHANGE_DELETE, "unit", "1", NULL, NULL, 0}),
                        "[unit 2]\n# end\n");
}

static void a_pasted_name_finds_its_section(void **state)
{
    (void)state;
    struct change change = {CHANGE_SET, "client", "hall\u20131 ", "from", VALUES("10.0.0.1")};
    const char *text = edited("[mqtt]", change);
    assert_string_equal(text, "[mqtt]\n\n[client hall-1]\nfrom = 10.0.0.1\n");
    assert_string_equal(edited(text, change), text);
}

static void a_value_is_read_back_whatever_comment_follows_it(void **state)
{
    (void)state;
    static const char *const values[] = {"a ; b", "#2", "'t Hoekje", "\"x\"", "3\" pipe", "[http]"};
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        const char *text = edited("[unit 1]\nname = x ; Jan's \"new\" one\n",
                                  (struct change){CHANGE_SET, "unit", "1", "name", &values[i], 1});
        assert_string_equal(edit_document(&arena, "", text).sections->entries->value, values[i]);
    }
}

static void nothing_becomes_another_line(void **state)
{
    (void)state;
    assert_null(edited("", (struct change){CHANGE_SET, "unit", "1", "name", VALUES("a\u2028b")}));
    assert_null(edited("", (struct change){CHANGE_SET, "unit", "1", "a\nb", VALUES("c")}));
    assert_null(edited("", (struct change){CHANGE_SET, "bus", "a]\n[http", "b", VALUES("c")}));
}

static void a_file_keeps_its_line_ends(void **state)
{
    (void)state;
    static const char file[] = "[unit 1]\r\nname = K\xFChler\r\n";
    const char *text = edit_decode(&arena, file, strlen(file));
    assert_string_equal(text, "[unit 1]\nname = K\u00FChler\n");
    assert_string_equal(edit_encode(&arena, text, file, strlen(file)),
                        "[unit 1]\r\nname = K\u00FChler\r\n");
}

static void a_summary_names_keys_and_no_values(void **state)
{
    (void)state;
    assert_string_equal(edit_summary(&arena, "[mqtt]\nusername = a\njson = yes\n",
                                     "[mqtt]\njson = yes\nusername = b\n[unit 1]\npoll = 1s\n"),
                        "[mqtt] username, [unit 1] poll");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_line_keeps_its_place_its_indent_and_its_comment),
        cmocka_unit_test(values_take_the_lines_that_the_key_has),
        cmocka_unit_test(a_pasted_name_finds_its_section),
        cmocka_unit_test(a_value_is_read_back_whatever_comment_follows_it),
        cmocka_unit_test(nothing_becomes_another_line),
        cmocka_unit_test(a_file_keeps_its_line_ends),
        cmocka_unit_test(a_summary_names_keys_and_no_values),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    arena_free(&arena);
    return failures;
}
