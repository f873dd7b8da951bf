/* The linker sends the program's calls to the allocator through here. */
#include "tests/simulation/check/check.h"

static uint64_t allocations;
static int64_t blocks;

void *__real_malloc(size_t size);
void *__real_calloc(size_t number, size_t size);
void *__real_realloc(void *block, size_t size);
void __real_free(void *block);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t number, size_t size);
void *__wrap_realloc(void *block, size_t size);
void __wrap_free(void *block);

void *__wrap_malloc(size_t size)
{
    allocations++, blocks++;
    return __real_malloc(size);
}

void *__wrap_calloc(size_t number, size_t size)
{
    allocations++, blocks++;
    return __real_calloc(number, size);
}

void *__wrap_realloc(void *block, size_t size)
{
    allocations++, blocks += block == NULL;
    return __real_realloc(block, size);
}

void __wrap_free(void *block)
{
    blocks -= block != NULL;
    __real_free(block);
}

void check_no_allocation(struct world *world)
{
    require(world, allocations == world->allocations, NULL, "the core allocated while serving");
}

void allow_allocations(struct world *world)
{
    world->allocations = allocations;
}

void check_all_freed(struct world *world)
{
    require(world, blocks == 0, NULL, "the core leaked memory");
    blocks = 0;
}
