/* The promises, judged from outside: by what masters asked, what went on the lines, what devices
 * did with it, and what masters were told. A check that fails ends the world. */
#pragma once

#include "tests/simulation/world.h"

/* Judges and records a frame of `length` bytes that the gateway sends now. Returns its addressee,
 * or NULL if the world is over. */
struct slave *check_frame(struct world *world, struct port *port, const struct message *frame,
                          size_t length);

/* On a port that takes several frames at once: one is sent, and bytes of a reply are delivered. */
void check_company(struct world *world, struct port *port, struct flying frame);
void check_landing(struct world *world, struct port *port, const struct burst *reply);

/* The gateway took these bytes for a frame. */
void check_heard(struct world *world, const struct port *port, const uint8_t *bytes, size_t length);

/* The last piece of a device's repeat is about to arrive. */
void check_repeat(struct world *world, const struct burst *repeat);

/* After each step of a bus: judges any decision that a device is back in step. */
void check_timed_resyncs(struct world *world, struct port *port);

/* As require(), for a check that fails when one request's reply passes for another's. */
bool require_own(struct world *world, bool holds, const struct question *about,
                 const char *complaint);

/* As require(), for a check that fails when a frame's turn ends on a reply that is not its own. */
bool require_in_turn(struct world *world, bool holds, const struct port *port,
                     const char *complaint);

/* True if the question has to be answered by its device, unless others keep the line busy. */
bool liveness_applies(const struct world *world, const struct question *question);

/* True if the device may have left a frame unanswered since it was last left alone for long. */
bool liveness_may_owe(const struct world *world, const struct slave *slave);

/* The gateway has failed the question. */
void check_liveness(struct world *world, const struct question *question);
void check_advice(struct world *world);

void check_answer(struct world *world, struct question *question, const struct message *answer);

/* Nothing more will happen: judges the questions from `first` on. */
void check_at_rest(struct world *world, unsigned first);

/* Judges a reply to a read that is not one of the gateway's own exceptions. */
void check_read(struct world *world, const struct question *question, const struct message *answer);

/* True if the device gave this exception to the read. */
bool read_was_refused(const struct world *world, const struct question *question,
                      const struct message *answer);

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

/* Whether a write goes out by another function than it came, and what goes out. */
bool rules_converts(const struct question *write);
void rules_as_sent(const struct question *write, struct message *frame);

/* The longest that one frame may be waited for. */
time_us rules_longest_timeout_us(const struct device_config *config);

bool rules_chain_broke(const struct question *question);

/* True once its max_wait may have passed. */
bool rules_waited_out(const struct world *world, const struct question *question);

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
