/* What the parts of the API share. */
#pragma once

#include "gateway/points/failure.h"
#include "src/services/api/api.h"
#include "src/services/api/feed.h"

/* It exists while HTTP is configured. */
struct api {
    struct daemon *daemon;
    struct tap tap;
    struct link pollers; /* one for each address that reads, on each bus */
    size_t read_count, write_count;
    struct link writes;
    struct feed feed;
};

/* Valid until the next reload. */
struct unit {
    uint8_t id;
    struct route route;            /* its bus is NONE for the status unit and virtual ones */
    const struct profile *profile; /* or NULL */
};

/* False if the ID leads nowhere. */
bool unit_find(const struct daemon *daemon, uint8_t id, struct unit *unit);

/* These look up what the path names. If there is no such thing, they answer the request. */
bool unit_of_request(struct http_request *request, struct unit *unit);
bool unit_with_profile(struct http_request *request, struct unit *unit);
const struct point *point_of_request(struct http_request *request, struct unit *unit);

/* Decimal or 0x hexadecimal. False for NULL. */
bool parse_whole(const char *text, uint64_t max, uint64_t *number);
bool table_from_name(const char *name, enum table *table);

/* A master on the listener "http", so that the access rules apply. NULL if memory ran out. */
struct master *api_open_master(struct api *api, const struct peer *peer,
                               struct master_context *owner);

void api_answer_failure(struct http_request *request, const struct failure *failure);

/* Answers every read with 503 and the cause, and closes the pollers. */
void reads_end(struct api *api, const char *cause);
