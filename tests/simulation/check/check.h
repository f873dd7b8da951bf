/* The promises, judged from outside: by what masters asked, what went on the lines, what devices
 * did with it, and what masters were told. A check that fails ends the world. */
#pragma once

#include "tests/simulation/world.h"

/* Judges and records a frame of `length` bytes that the gateway sends now. Returns its addressee,
 * or NULL if the world is over. */
struct slave *check_frame(struct world *world, struct port *port, const struct message *frame,
                          size_t length);

/* The gateway took these bytes for a frame. */
void check_heard(struct world *world, const struct port *port, const uint8_t *bytes, size_t length);

void check_answer(struct world *world, struct question *question, const struct message *answer);

/* Nothing more will happen: judges the questions from `first` on. */
void check_at_rest(struct world *world, unsigned first);

/* Judges a reply to a read that is not one of the gateway's own exceptions. */
void check_read(struct world *world, const struct question *question, const struct message *answer);

/* The exception with which a plan has the gateway turn a question away, or 0. */
uint8_t rules_refusal(const struct plan *plan, const struct question *question);

/* True unless every plan that it may have met turns it away. */
bool rules_may_admit(const struct world *world, const struct question *question);

/* What a plan lets the cache do for a span. */
struct allowance {
    time_us age_us;   /* 0 if nothing */
    struct span kept; /* the `keep` range that holds it; count 0 if none */
};

struct allowance rules_allowance(const struct plan *plan, const struct slave *slave,
                                 struct span span);

/* The most registers or bits in one frame. */
unsigned rules_read_limit(const struct plan *plan, const struct slave *slave, enum table table);

/* When its max_wait began to run. */
time_us rules_wait_start(const struct world *world, const struct question *question);

/* When work that began at `start` has to be over, given the frames that it may have had since. */
time_us rules_time_limit(const struct world *world, const struct question *question, time_us start);

static inline bool lies_within(struct span inner, struct span outer)
{
    return inner.table == outer.table && inner.first >= outer.first &&
           inner.first + inner.count <= outer.first + outer.count;
}

/* The core may allocate when it is configured and when a master arrives, and at no other time. */
void check_no_allocation(struct world *world);
void allow_allocations(struct world *world);
void check_all_freed(struct world *world);
