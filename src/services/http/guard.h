/* Who may ask over HTTP: the Host check and the tokens. */
#pragma once

#include "src/config/settings.h"
#include "src/services/http/http.h"

enum {
    TOKEN_MAX = 512
};

struct guard {
    const struct http_settings *settings;
    char tokens[RIGHT_COUNT][TOKEN_MAX + 1]; /* padded with zeros; empty where there is none */
};

/* Reads the tokens. Logs why it fails. */
bool guard_load(struct guard *guard, const struct http_settings *settings);

/* A page from another site can reach us by pointing its own name at our address. It cannot choose
 * the Host header, so only addresses and our own names pass. Browsers never leave it out. */
bool guard_knows_host(const struct guard *guard, const char *header);

/* True if a browser sent the request for a page from elsewhere. Each header may be NULL. Behind a
 * proxy that rewrites Host, only Sec-Fetch-Site can tell that the page is ours. */
bool guard_is_foreign(const char *origin, const char *fetch_site, const char *host);

/* Returns the right that this Authorization header gives, which may be NULL. The time taken says
 * nothing about any token. */
enum http_right guard_right(const struct guard *guard, const char *header);
