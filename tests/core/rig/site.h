/* A site is the first bus under the product's default timing, with devices that have habits and
 * masters that judge every answer. It works on RTU and on Modbus TCP, and knows nothing of the
 * core's state. Its devices and masters act only while a site_ function lets time pass.
 *
 * Register n reads as n. An answer is right if it holds those values, was drawn by a frame sent
 * after the master asked, and came within 3 s. Other data than that fails the test at once. */
#pragma once

#include "tests/core/rig/rig.h"

enum {
    SLAVES_MAX = 8, /* Addresses are below this. */
    SITE_FRAMES_MAX = 4096,
    ROUND_MAX = 4,
};

/* A habit may change what a device is about to do with a request. */
struct exchange {
    struct slave *slave;
    struct bytes request, reply; /* Each is an address and a PDU. An empty reply is silence. */
    struct span span;            /* Its count is 0 unless the request is a read. */
    time_us rested_us;           /* Nothing has gone to the device or come from it for so long. */
    time_us delay_us;
};

struct slave {
    bool is_present;
    time_us delay_us;
    enum {
        IGNORES,
        QUEUES,
        SAYS_BUSY
    } meanwhile; /* It does this with a request that comes before it has answered the last. */
    void (*habit)(struct exchange *exchange);
    bool holds_zeros;

    /* Each of these applies to the next request that it carries out. */
    bool loses_next;
    time_us next_delay_us, next_repeat_us;

    time_us busy_until, asked_at, replied_at;
    time_us answered_frame_at;  /* Its last reply was to the frame that began then. */
    time_us longest_unasked_us; /* This is what a watchdog would see. */
};

/* A site's master asks for one thing at a time. */
struct site_master {
    struct bytes round[ROUND_MAX], answer;
    size_t round_length, asked;
    time_us pause_us, next_at, asked_at, waited_us;
    bool is_waiting, was_right;
    unsigned right, failed;
};

struct site_frame {
    time_us at, ended_at, rested_us;
    struct bytes bytes; /* This is the address and the PDU. */
};

extern struct site {
    struct slave slaves[SLAVES_MAX];
    struct site_master masters[WHO_COUNT];
    bool allows_wrong_answers; /* They then count as failures. */
    size_t frame_count;        /* The gateway has sent so many since site_mark(). */
} site;

/* Starts afresh, with a learnt timeout and no late_window for every device. */
void site_begin(void);
void fix_timeout(uint8_t address, time_us timeout_us);
struct slave *add_slave(uint8_t address, time_us delay_us);
void refuse(struct exchange *exchange, enum exception exception);

void site_run(time_us duration_us);

/* The master repeats a round of requests, such as "01 03 00 00 00 01, 02 06 00 01 00 07", and waits
 * `pause_us` after each answer. */
void site_polls(enum who who, const char *round, time_us pause_us);
void site_stops_polling(enum who who); /* This waits for its last answer. */

void site_submits(enum who who, const char *request);
bool site_awaits(enum who who); /* This returns true if the answer is right. */
bool site_asks(enum who who, const char *request);

/* Master A asks so many times, pausing after each answer, and each answer must be right. */
void site_passes(const char *request, unsigned times, time_us pause_us);

/* Master A asks, and must get this exception. Returns how long that took. */
time_us site_fails(const char *request, enum exception exception);

/* Counts frames, answers and the watchdogs' times from now. */
void site_mark(void);
const struct site_frame *site_frame(size_t index);

struct device_stats stats_of(uint8_t address);

/* Returns the advice that holds now for this key, or with NULL for any. Its key is NULL if there is
 * none. */
struct advice advice_on(const char *key);

void never_reported(enum fault_kind kind);
