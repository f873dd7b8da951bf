/* Finding the gateway that a command means, and connecting to its control socket. */
#pragma once

#include "src/cli/control_client.h"

#include <time.h>

/* Sets `*fd`, or says on stderr why not. Returns an exit status. */
int control_connect(const struct control_client *client, int *fd);

/* How long reading and writing may block; 0 for ever. */
void control_set_patience(int fd, time_t seconds);
