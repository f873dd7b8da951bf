/* The daemon's figures at one moment. Copying them is quick and putting them into words is not, so
 * a report is written from a snapshot, over as many turns of the loop as it takes. A snapshot
 * points to nothing that a reload could free, and all its text is printable. */
#pragma once

#include "src/io/port.h"
#include "src/services/daemon.h"
#include "src/services/status/advice_lines.h"
#include "src/services/status/problems.h"
#include "src/services/status/value_figures.h"

enum {
    SNAPSHOT_DEVICES_MAX = 4096,
    SNAPSHOT_BLOCKS_MAX = 4096,
    SNAPSHOT_MASTERS_MAX = 1024
};

struct bus_figures {
    char name[NAME_SIZE], protocol[16];
    char port[REASON_SIZE], reason[REASON_SIZE];
    unsigned baud;  /* 0 on a network */
    char format[4]; /* This is empty on a network. */
    struct wire_config wire;
    bool listens;
    struct device_figures *devices; /* These are its part of the snapshot's devices. */
    size_t device_count;
    const char *problem;   /* "full", "silent" or "unreliable", though its port is up; or NULL */
    bool is_silent;        /* None of its devices answers. */
    bool others_are_sound; /* Its damaged and lost replies are those of certain devices. */
    uint64_t devices_offline;
    struct bus_stats stats;
};

struct listener_figures {
    char name[NAME_SIZE], protocol[16];
    char port[REASON_SIZE], reason[REASON_SIZE];
    enum port_state state;
};

struct device_figures {
    const struct bus_figures *bus;
    uint8_t address;
    bool is_declared; /* it has a [unit] section */
    char name[NAME_SIZE];
    struct unit_set units;
    struct device_stats stats;
    const char *problem;          /* the kind of its worst, or NULL */
    bool is_explained;            /* A problem says why it does not answer as it should. */
    struct control_stats control; /* its `holder` is the next, or NULL */
    char holder[NAME_SIZE];
    struct written most_written[MOST_WRITTEN_MAX];
    size_t written_count;
};

struct block_figures {
    const struct bus_figures *bus;
    struct heard_block heard;
};

struct master_figures {
    char address[NAME_SIZE], listener[NAME_SIZE], role[NAME_SIZE], rule[NAME_SIZE];
    struct master_stats stats;
};

struct snapshot {
    unsigned holders;
    time_us taken_at;
    uint64_t reloads, failed_reloads;
    bool last_reload_failed;
    struct gateway_stats stats;
    struct history history;
    struct value_figures values;

    /* Devices that have been asked or heard, or have a [unit] section, by bus and address. */
    struct bus_figures *buses;
    struct device_figures *devices;
    struct master_figures *masters;
    struct listener_figures *listeners;
    struct advice_line *advice;
    struct block_figures *blocks; /* of listening buses */
    struct problem *problems;
    size_t block_count, problem_count, problems_omitted;
    size_t bus_count, device_count, master_count, listener_count, advice_count;
    size_t devices_omitted, masters_omitted;
};

/* NULL if memory ran out. A large snapshot is shared by all who ask within a second. */
struct snapshot *snapshot_take(struct daemon *daemon);

/* NULL is harmless. */
void snapshot_release(struct snapshot *snapshot);
