#include "tests/core/rig/rig.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static struct CMUnitTest tests[100];
static size_t test_count;
static bool verbose;

static int set_up(void **state)
{
    (void)state;
    rig_init(verbose);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    rig_free();
    return 0;
}

void test_enrol(const char *name, CMUnitTestFunction function)
{
    if (test_count == COUNT_OF(tests))
        abort();
    tests[test_count++] = (struct CMUnitTest){name, function, set_up, tear_down, NULL};
}

void test_fail(const char *format, ...)
{
    char message[1000];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    fail_msg("at %" PRId64 " us: %s", rig.now - RIG_START_US, message);
    abort();
}

void test_between(int64_t value, int64_t least, int64_t most, const char *file, int line)
{
    if (value < least || value > most)
        test_fail("%s:%d: %" PRId64 " is outside %" PRId64 " to %" PRId64, file, line, value, least,
                  most);
}

int main(int argc, char **argv)
{
    verbose = argc > 1;
    if (verbose)
        cmocka_set_test_filter(argv[1]);
    return _cmocka_run_group_tests(argv[0], tests, test_count, NULL, NULL) != 0;
}
