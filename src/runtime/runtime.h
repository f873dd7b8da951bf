/* The core joined to its ports, on a loop. The daemon runs it for good, with services on top; a
 * command runs it a turn at a time. Either way a line gets the same timing, locking, echo and
 * late-reply rules. */
#pragma once

#include "gateway/points/points.h"
#include "src/io/port.h"

/* What a master's `owner` points to. */
struct master_context {
    void (*answered)(struct master_context *owner); /* may be NULL */
};

/* Hears of what happens on the lines while it is in the runtime's list. Any function may be
 * NULL. They may only inspect the core, and may not remove another tap. */
struct tap {
    struct link in_runtime;
    void (*trace)(struct tap *tap, const struct trace *trace);
    void (*fault)(struct tap *tap, const struct fault *fault);
    void (*write)(struct tap *tap, const struct master *master, uint8_t unit,
                  const struct answer *answer);
};

struct runtime {
    struct loop loop;
    struct settings *settings; /* NULL until the first commit, as are the next two */
    struct gateway *gateway;
    struct points *points; /* a commit replaces them: end the reads and writes that use the old */
    struct link taps;

    struct bus_port *running[BUSES_MAX], *prepared[BUSES_MAX];
    struct points *prepared_points;
    struct timer alarm;
    bool stopping;
};

/* Logs why it fails. */
bool runtime_open(struct runtime *runtime);

/* False if a handle was left on the loop. */
bool runtime_close(struct runtime *runtime);

/* New settings come into force in two steps, so that the caller can prepare its own parts in
 * between. Each logs why it fails, and the old settings then hold: abandon what was prepared.
 * A commit takes over `settings`. The caller frees the former ones, once nothing points to them. */
bool runtime_prepare(struct runtime *runtime, const struct settings *settings);
bool runtime_commit(struct runtime *runtime, struct settings *settings);
void runtime_abandon(struct runtime *runtime);

/* Closes the ports, and frees the core with its masters, and the settings. */
void runtime_reset(struct runtime *runtime);

/* Carries requests to their buses and answers to their masters. Due before the loop sleeps. */
void runtime_pump(struct runtime *runtime);

/* For commands: sleeps until something happens or until `deadline`, then pumps. */
void runtime_turn(struct runtime *runtime, time_us deadline);

/* From now on no frame starts. It has stopped once those on the wire have finished. */
void runtime_begin_stop(struct runtime *runtime);
bool runtime_has_stopped(const struct runtime *runtime);

/* `bus` counts the configuration's buses. */
struct port *runtime_port(const struct runtime *runtime, size_t bus);
