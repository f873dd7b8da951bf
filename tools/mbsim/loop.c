#include "tools/mbsim/loop.h"

#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

enum {
    EVENTS_PER_WAKE = 64
};

static int epoll_fd;
static int timer_fd;
static int64_t armed_us = NEVER;

bool loop_open(void)
{
    /* Edge-triggered, the timer needs no read after it fires. */
    struct epoll_event event = {.events = EPOLLIN | EPOLLET};
    epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    return epoll_ctl(epoll_fd, EPOLL_CTL_ADD, timer_fd, &event) == 0;
}

bool loop_add(struct watch *watch)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = watch};
    return epoll_ctl(epoll_fd, EPOLL_CTL_ADD, watch->fd, &event) == 0;
}

void loop_remove(struct watch *watch)
{
    epoll_ctl(epoll_fd, EPOLL_CTL_DEL, watch->fd, NULL);
}

void loop_close(struct watch *watch)
{
    if (watch->fd >= 0)
        close(watch->fd);
    watch->fd = -1;
}

static void arm_timer(int64_t deadline_us)
{
    struct itimerspec when = {0};
    if (deadline_us == armed_us)
        return;
    if (deadline_us != NEVER) {
        when.it_value.tv_sec = deadline_us / SECOND;
        when.it_value.tv_nsec = deadline_us % SECOND * 1000 + 1; /* zero would disarm it */
    }
    timerfd_settime(timer_fd, TFD_TIMER_ABSTIME, &when, NULL);
    armed_us = deadline_us;
}

void loop_wait(int64_t deadline_us)
{
    struct epoll_event events[EVENTS_PER_WAKE];
    arm_timer(deadline_us);
    int count = epoll_wait(epoll_fd, events, EVENTS_PER_WAKE, -1);
    for (int last = 0; last <= 1; last++) {
        for (int i = 0; i < count; i++) {
            struct watch *watch = events[i].data.ptr;
            if (!watch)
                armed_us = NEVER;
            else if (watch->fd >= 0 && watch->last == last)
                watch->ready(watch->owner);
        }
    }
}

int64_t loop_now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * SECOND + now.tv_nsec / 1000;
}
