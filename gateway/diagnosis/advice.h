/* Lines of configuration that would mend what the gateway has seen. Advice rests on evidence, and
 * is withdrawn when the evidence is. */
#pragma once

#include "gateway/config.h"

enum {
    ADVICE_VALUE_MAX = 48,
    ADVICE_REASON_MAX = 240
};

struct advice {
    size_t bus;  /* an index into the configuration's buses */
    int address; /* of the device on that bus; NONE for a key of the bus */
    const char *key;
    char value[ADVICE_VALUE_MAX];
    char reason[ADVICE_REASON_MAX];
    bool needs_consent; /* It is right only on a condition that its reason names. */
};

struct adviser {
    void (*take)(void *context, const struct advice *advice);
    void *context;
};

struct gateway;

/* Hands over all the advice that holds now, bus by bus. It may not call into the core. */
void gateway_advise(const struct gateway *gateway, struct adviser adviser, time_us now);
