/* A bus with mode = listen. It stands in for the line and the queue, so nothing can be sent.
 *
 *   splitter.c   cuts the bytes into another master's requests and their replies
 *   pairing.c    finds each reply's request
 *   blocks.c     keeps the replies that are certain
 *   listening.c  joins those, and answers this gateway's masters from them */
#pragma once

#include "gateway/queue/request.h"

struct listening;

/* NULL if memory ran out. Free it with free(). */
struct listening *listening_create(struct bus *bus);

void listening_configure(struct bus *bus);

/* The port has changed its state: what was heard before is void. */
void listening_reset(struct bus *bus, time_us now);

void listening_receive(struct bus *bus, const uint8_t *bytes, size_t length, time_us now);

/* Does what is due, and returns when to call again. */
time_us listening_step(struct bus *bus, time_us now);

/* Answers at once. */
void listening_answer(struct request *request, time_us now);
