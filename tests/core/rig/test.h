/* TEST(name) { ... } defines a cmocka test, which runs on a fresh rig. A test program takes a
 * pattern that selects tests by name, and then prints what happens on their lines. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define TEST(name)                                              \
    static void name(void **state);                             \
    __attribute__((constructor)) static void enrol_##name(void) \
    {                                                           \
        test_enrol(#name, name);                                \
    }                                                           \
    static void name(void **state __attribute__((unused)))

void test_enrol(const char *name, CMUnitTestFunction function);

__attribute__((noreturn, format(printf, 1, 2))) void test_fail(const char *format, ...);

/* cmocka's own ranges are unsigned. */
#define assert_between(value, least, most) test_between(value, least, most, __FILE__, __LINE__)
#define assert_time(value, expected) test_between(value, expected, expected, __FILE__, __LINE__)
void test_between(int64_t value, int64_t least, int64_t most, const char *file, int line);
