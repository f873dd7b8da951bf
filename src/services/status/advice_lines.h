/* The core's advice as lines of configuration, each under the header where it takes effect. */
#pragma once

#include "gateway/gateway.h"
#include "src/config/settings.h"

enum {
    ADVICE_LINES_MAX = 256
};

struct advice_line {
    char section[NAME_SIZE + 8]; /* what stands between the brackets: "unit 7", "bus drives" */
    int unit;                    /* The section is this unit's, or it is NONE. */
    const char *key;
    char value[ADVICE_VALUE_MAX];
    char reason[ADVICE_REASON_MAX];
    bool needs_consent;
};

/* Returns how many there are. Lines of one section stand together, and none comes twice. */
size_t advice_lines_collect(struct advice_line lines[ADVICE_LINES_MAX],
                            const struct gateway *gateway, const struct settings *settings,
                            time_us now);
