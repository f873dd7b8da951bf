/* A command's end of the control socket. Failures are reported on stderr, and the functions that
 * return an int return an exit status. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#define CONTROL_OPTIONS_HELP                                                       \
    "  -c, --config FILE   if several gateways run, pick the one with this file\n" \
    "      --control PATH  pick the gateway with this control socket\n"

struct control_client {
    const char *command;     /* for messages */
    const char *path, *file; /* from --control and -c; either may be NULL */
    bool changes;            /* it does more than look */
    FILE *stream;
};

/* Connects, sends `request`, which it takes over, and waits for the first line of the answer. */
int control_client_ask(struct control_client *client, json_t *request, json_t **answer);

/* Waits for the next line, for as long as it takes. NULL at the end. */
json_t *control_client_next(struct control_client *client);

void control_client_close(struct control_client *client);
