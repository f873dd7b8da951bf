/* What `mbgate check` shows. */
#pragma once

#include "src/config/settings.h"

/* Writes the resolved settings, the unit map and the longest a master may have to wait. `settings`
 * must come from settings_load or settings_parse. */
void settings_print(const struct settings *settings, FILE *out);
