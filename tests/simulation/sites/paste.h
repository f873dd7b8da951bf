/* A technician who pastes the gateway's advice unread. */
#pragma once

#include "tests/simulation/sites/config_text.h"
#include "tests/simulation/sites/site.h"

struct gateway;

/* Puts all the advice that needs no consent into `text`, and records it in the site's score. An
 * advised timeout is bad advice if it is over twice the slowest reply that its device has given,
 * rounded up to 100 ms. False if there is no advice. */
bool paste_advice(struct config_text *text, const struct gateway *gateway, struct site *site);
