/* A command that changes the configuration file, as the console does: whole or not at all. Each
 * call that fails says why on stderr. */
#pragma once

#include "src/cli/control_client.h"
#include "src/config/keys.h"
#include "src/config/settings.h"
#include "src/io/saving.h"

struct editor {
    const char *command;
    struct source source; /* Its name is the file's. */
    struct saving saving;
    const char *text; /* The command changes this. It is NULL after a change that failed. */
};

/* Locks the file and reads it. editor_close() must follow in any case. */
bool editor_open(struct editor *editor, struct arena *arena, const char *command, const char *file);
void editor_close(struct editor *editor);

/* Returns the settings of the text as it stands, or NULL. */
struct settings *editor_settings(struct editor *editor);

/* Saves the text, and calls `put_in_force`. Unless that returns STATUS_OK, the old file is put
 * back. Returns an exit status. */
int editor_save(struct editor *editor, int (*put_in_force)(void *context), void *context);

/* reload.c: has the gateway of this control_client reload, and tells the outcome. */
int reload_gateway(void *client);
