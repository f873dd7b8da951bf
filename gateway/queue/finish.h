/* A request leaves the queue with a reply or a failure. It then joins the gateway's list of
 * finished requests, and master/deliver.c tells whoever is concerned. */
#pragma once

#include "gateway/queue/request.h"

/* Answers a request and its riders with what is in its `reply`. No other request leaves the queue,
 * so this is safe within LIST_EACH. */
void queue_finish(struct request *request, enum outcome outcome, time_us now);
void queue_fail(struct request *request, enum exception code, time_us now);

/* Acts on what the request's transaction has made of a reply: the request waits for another turn,
 * is answered, or fails. */
void queue_advance(struct request *request, enum progress progress, time_us now);

/* Fails a read that nobody waits for any more. */
void queue_drop(struct request *read, time_us now);

/* The request fails with 0x0B at that time, unless something is heard first. That may be now. */
void queue_give_up_at(struct request *request, time_us at, enum wait cause, time_us now);

/* Fails the requests whose time is up. */
void queue_expire(struct bus *bus, time_us now);

/* Fails every request, as the port is gone. */
void queue_fail_all(struct bus *bus, time_us now);

/* Fails every request to one device, none of which is on the line. */
void queue_fail_device(const struct device *device, time_us now);
