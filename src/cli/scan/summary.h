/* What a scan prints. */
#pragma once

#include "src/cli/scan/findings.h"

#include <jansson.h>

/* A [listen] section, then a [bus] section that leads to `units` and may be added to. */
void summary_sections(const struct scan *scan, struct line_setting setting,
                      const struct unit_set *units, FILE *out);

/* A whole configuration, headed by the findings as comments. Needs at least one. */
void summary_text(const struct scan *scan, FILE *out);

json_t *summary_json(const struct scan *scan);
