/* A thread for calls that block. It runs one job at a time, and tells the loop when that is done.
 * What a job touches belongs to the thread from worker_run() until then, so it needs no lock. */
#pragma once

#include "src/io/loop.h"

struct worker;

/* What a worker works on. It must outlive its owner, since a call cannot be cut short. */
struct workpiece {
    const char *name;                         /* such as a device's path */
    void (*finish)(struct workpiece *piece);  /* the last job, on the thread */
    void (*destroy)(struct workpiece *piece); /* after that, on the loop */
    size_t stack_size;                        /* or 0 for a small one */
};

/* NULL on failure, and then `piece` is still the caller's. */
struct worker *worker_create(struct loop *loop, struct workpiece *piece, void (*done)(void *owner),
                             void *owner);

/* The job before it must be done. */
void worker_run(struct worker *worker, void (*job)(struct worker *worker, struct workpiece *piece));

/* Returns at once, and `done` is not called again. The worker leaves in its own time. */
void worker_dismiss(struct worker *worker);

/* For a job: sleeps. False, and at once, if the worker has been dismissed. */
bool worker_sleep(struct worker *worker, time_us duration_us);

/* True while a worker is leaving whose piece has this name, or that was dismissed after `since`. */
bool workers_are_leaving(const struct loop *loop, const char *name, time_us since);
