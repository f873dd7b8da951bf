/* The access rules. What cannot be shown to be allowed is refused. */
#pragma once

#include "gateway/master/route.h"

/* The first rule that matches the master, or NULL. */
const struct client_rule *access_match(const struct gateway_config *config,
                                       const struct master *master);

/* Why the master may not send this request, in words; NULL if it may. */
const char *access_refusal(const struct master *master, struct target target,
                           const struct pdu *request);
