#include "src/services/setup/common.h"

static bool prepare(struct daemon *daemon, const struct settings *settings)
{
    (void)daemon, (void)settings;
    return true;
}

static void abandon(struct daemon *daemon)
{
    (void)daemon;
}

static void commit(struct daemon *daemon)
{
    if (!daemon->setup)
        return;
    description_abort(daemon->setup, "the configuration was reloaded; ask again");
    scan_job_leave_bus(daemon->setup);
}

static void stop(struct daemon *daemon)
{
    struct setup *setup = daemon->setup;
    if (!setup)
        return;
    description_abort(setup, "the gateway is stopping");
    scan_job_free(setup);
    worker_dismiss(setup->worker);
    daemon->setup = NULL;
}

const struct service setup_service = {prepare, abandon, commit, stop};
