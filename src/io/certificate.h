/* The console's own certificate. Call these only under `if (MBGATE_TLS)`. */
#pragma once

#include "src/ini/arena.h"

#include <stdbool.h>

/* Makes an ECDSA P-256 key and a self-signed certificate that never expires, both as PEM. It is for
 * these names and addresses, which end with NULL. Returns what went wrong, or NULL. */
const char *certificate_make(struct arena *arena, const char *const *hosts,
                             const char **certificate, const char **key);

/* Returns the SHA-256 of the first certificate in a PEM text, as a browser shows it, or NULL. */
const char *certificate_fingerprint(struct arena *arena, const void *pem, size_t length);
