/* The search for problems, as the files that take part in it share it. */
#pragma once

#include "gateway/base/append.h"
#include "src/services/status/snapshot.h"

/* A fault is worth a line for this long if it is rare. */
#define FORGOTTEN_US (900 * SECONDS)
enum {
    FAILURES_MIN = 3,  /* in a row, or in a spell */
    REFUSALS_MIN = 10, /* in a row; a master that explores a device draws a few */
};

enum severity {
    ERROR,
    WARNING
};

/* There is one pass over everything for each severity, so that errors come first and always fit. */
struct search {
    struct snapshot *snapshot;
    const struct daemon *daemon;
    enum severity severity;
    struct device_figures *device; /* The problems at hand concern this device, or it is NULL. */
    struct unit_set units;
};

/* A group is some devices of one bus that share a problem. */
struct group {
    struct device_figures *members[UNIT_COUNT];
    size_t count;
};

#define APPEND(text, ...) append_format(text, FAULT_TEXT_MAX, __VA_ARGS__)

/* Each says whom the next problems concern. `unit` may be NONE. */
void search_about_unit(struct search *search, int unit);
void search_about_device(struct search *search, struct device_figures *device);

/* The members get no lines of their own about their answers. */
void search_about_group(struct search *search, const struct group *group);

/* A problem of a device begins with its name, which `format` goes on from. */
__attribute__((format(printf, 4, 5))) void search_add(struct search *search, enum severity severity,
                                                      const char *kind, const char *format, ...);

/* If a problem has been added at `index`, and there is advice for its units, it now says so. */
void search_point_to_advice(struct search *search, size_t index);

/* True if the line is for this device, and needs no consent. */
bool search_advises(const struct advice_line *line, const struct device_figures *device);

/* The first mark stays, as it is the worst. */
void search_mark_bus(struct bus_figures *bus, const char *problem);

/* True if it was within the last minute. */
bool search_is_recent(const struct search *search, time_us at);

/* True if the device's answers are no matter: its port is down, or a scan has left it behind. */
bool search_ignores(const struct search *search, const struct device_figures *device);

/* Appends words such as "devices 4-8, 11". */
void group_append_addresses(char *text, const struct group *group);
