/* The one event loop: epoll for descriptors, and a timerfd for the nearest deadline. */
#ifndef MBSIM_LOOP_H
#define MBSIM_LOOP_H

#include <stdbool.h>
#include <stdint.h>

#define NEVER INT64_MAX
#define MS INT64_C(1000)
#define SECOND INT64_C(1000000)

/* Must stay in memory after it is closed. `ready` may be called with nothing to read. */
struct watch {
    int fd;
    void (*ready)(void *owner);
    void *owner;
    bool last; /* served after the others that became readable with it */
};

bool loop_open(void);
bool loop_add(struct watch *watch);
void loop_remove(struct watch *watch);
/* Closes the descriptor, if there is one, and leaves -1 in its place. */
void loop_close(struct watch *watch);
/* Sleeps until the deadline or until a descriptor is readable, and serves those that are. */
void loop_wait(int64_t deadline_us);
/* CLOCK_MONOTONIC. */
int64_t loop_now_us(void);

static inline int64_t earlier(int64_t a_us, int64_t b_us)
{
    return a_us < b_us ? a_us : b_us;
}

static inline int64_t later(int64_t a_us, int64_t b_us)
{
    return a_us > b_us ? a_us : b_us;
}

#endif
