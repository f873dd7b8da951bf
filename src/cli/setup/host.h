/* What `mbgate setup` needs of the machine. */
#pragma once

#include "src/io/saving.h"

/* Each list ends with NULL. The addresses are those by which another machine may reach this one, or
 * else 127.0.0.1. The names are all that a certificate should hold. */
const char *const *host_addresses(struct arena *arena);
const char *const *host_names(struct arena *arena);

/* Lets that user save the file, and nothing beside it: the file moves into a folder "editable" of
 * the user's, and a link takes its place. `saving` has read the file, and follows it. This sets
 * errno if it fails. */
bool host_hand_over(struct saving *saving, const char *path, uid_t user, gid_t group);
bool host_has_handed_over(const struct saving *saving);

bool host_has_systemd(void);

/* The service sees a folder as writable only if that was there when it started. */
bool host_restart_service(void);
