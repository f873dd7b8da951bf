/* Waiting reads in a `merge` range share one wider transaction, where that saves time. They are
 * chosen as it is sent, so no value is older than its request. */
#pragma once

#include "gateway/cache/widening.h"

struct device;
struct request;

/* The `merge` range that holds all of `span`, or NULL. */
const struct span *merge_range_of(const struct device *device, struct span span);

/* The span that `leader` should read in place of `span`, for the sake of the others that wait. */
struct span merge_widen(const struct request *leader, struct span span,
                        struct widening_limits limits);

/* The leader's first frame is being sent. Every waiting read that the frame covers becomes a
 * rider. */
void merge_gather(struct request *leader);

/* Cuts each rider's answer from the reply to the leader's part. */
void merge_share_out(const struct request *leader, const struct pdu *reply);
