/* Preloaded in place of the resolver, which it never asks. A name that starts with "slow" hangs
 * until the file $LOOKUP_GATE exists; it and "quick" are then 127.0.0.1. No other name exists. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef int lookup(const char *, const char *, const struct addrinfo *, struct addrinfo **);

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **results)
{
    const char *gate = getenv("LOOKUP_GATE");
    int slow = strncmp(name, "slow", 4) == 0;
    if (!gate || (!slow && strncmp(name, "quick", 5) != 0))
        return EAI_NONAME;
    while (slow && access(gate, F_OK) != 0)
        usleep(10000);
    struct addrinfo numeric = *hints;
    numeric.ai_flags |= AI_NUMERICHOST;
    lookup *next;
    *(void **)&next = dlsym(RTLD_NEXT, "getaddrinfo");
    return next("127.0.0.1", service, &numeric, results);
}
