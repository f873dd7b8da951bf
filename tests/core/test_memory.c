/* Running out of memory. The linker sends the core's calloc() here. */
#include "tests/core/rig/rig.h"

#include <stdlib.h>

static unsigned calls, failing_call;

void *__real_calloc(size_t count, size_t size);
void *__wrap_calloc(size_t count, size_t size);

void *__wrap_calloc(size_t count, size_t size)
{
    return ++calls == failing_call ? NULL : __real_calloc(count, size);
}

TEST(a_start_fails_cleanly_wherever_memory_runs_out)
{
    struct plan *plan = plan_copy(&rig.plan);
    unsigned failures = 0;
    do {
        calls = 0;
        failing_call++;
        struct gateway *gateway = gateway_create(&plan->config, (struct observer){0}, rig.now);
        failures += !gateway;
        if (gateway)
            gateway_destroy(gateway);
    } while (calls >= failing_call);
    failing_call = 0;
    assert_true(failures > 3);
    free(plan);
}
