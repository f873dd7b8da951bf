/* The ways to draw each kind of site, and the pieces that they share. */
#pragma once

#include "tests/simulation/sites/plan.h"

#define QUICK ((struct period){3 * MS, 30 * MS})
#define JITTERY ((struct period){5 * MS, 150 * MS})
#define SLOW ((struct period){300 * MS, 600 * MS})
#define VERY_SLOW ((struct period){600 * MS, 2200 * MS})

/* Also draws the baud rate and the network's delay. A TCP link has only one device. */
void draw_link(struct plan *plan, struct random *random, bool may_be_tcp);

/* Adds a device that has no habits but its pace. Its address is the new count of devices. */
struct habits *draw_slave(struct plan *plan, struct random *random, struct period takes);

/* Adds a master with an empty round, which is due its full share. */
struct client_plan *add_client(struct plan *plan, time_us period_us);

/* Each adds to a master's round. Blocks start at 100, 200 and so on. */
void add_reads(struct client_plan *client, unsigned unit, unsigned blocks, unsigned count);
void add_write(struct client_plan *client, unsigned unit, unsigned function);

/* A moment for a fault, after the warm-up and early enough to see what follows. */
time_us draw_moment(struct random *random);

void draw_ordinary(struct plan *plan, struct random *random);
void draw_odd(struct plan *plan, struct random *random);
void draw_shared(struct plan *plan, struct random *random);
void draw_watchdog(struct plan *plan, struct random *random);
void draw_cyclic(struct plan *plan, struct random *random);
void draw_logger(struct plan *plan, struct random *random);
