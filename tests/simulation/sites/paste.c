#include "tests/simulation/sites/paste.h"

#include "gateway/gateway.h"

#include <stdlib.h>
#include <string.h>

#define TIMEOUT_STEP_US (100 * MS)

struct paster {
    struct config_text *text;
    struct site *site;
};

static bool is_too_long(const struct advice *advice, const struct score *score)
{
    if (strcmp(advice->value, "learnt") == 0 || strncmp(advice->value, "auto", 4) == 0)
        return false;
    char *unit;
    double number = strtod(advice->value, &unit);
    if (strcmp(unit, "ms") != 0 && strcmp(unit, "s") != 0)
        return true;
    time_us slowest_us = 0;
    for (int address = 1; address <= SLAVES_MAX; address++)
        if (advice->address == NONE || advice->address == address)
            slowest_us = time_max(slowest_us, score->slowest_reply_us[address - 1]);
    time_us limit_us = (2 * slowest_us + TIMEOUT_STEP_US - 1) / TIMEOUT_STEP_US * TIMEOUT_STEP_US;
    return (time_us)(number * (*unit == 's' ? SECONDS : MS)) > limit_us;
}

static void take(void *context, const struct advice *advice)
{
    struct paster *paster = context;
    struct score *score = paster->site->score;
    /* Here a device's unit ID is its address. */
    char section[CONFIG_WORDS_SIZE] = BUS_SECTION;
    if (advice->address != NONE)
        snprintf(section, sizeof section, "unit %d", advice->address);
    site_trace(paster->site, "advice%s: [%s] %s = %s ; %s",
               advice->needs_consent ? " that needs consent" : "", section, advice->key,
               advice->value, advice->reason);
    if (advice->needs_consent)
        return;
    config_text_set(paster->text, section, advice->key, advice->value);

    bool is_bad = strcmp(advice->key, "timeout") == 0 && is_too_long(advice, score);
    score->has_bad_advice |= is_bad;
    size_t used = strlen(score->advice);
    snprintf(score->advice + used, sizeof score->advice - used, " [%s] %s = %s%s", section,
             advice->key, advice->value, is_bad ? " (too long)" : "");
}

bool paste_advice(struct config_text *text, const struct gateway *gateway, struct site *site)
{
    struct paster paster = {text, site};
    gateway_advise(gateway, (struct adviser){take, &paster}, site_now(site));
    return site->score->advice[0] != '\0';
}
