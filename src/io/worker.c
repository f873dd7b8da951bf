#include "src/io/worker.h"

#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

enum {
    STACK_SIZE = 256 * 1024
};

typedef void job_function(struct worker *worker, struct workpiece *piece);

struct worker {
    /* The loop's own. */
    void (*done)(void *owner);
    void *owner;
    struct loop *loop;
    struct watch bell; /* an eventfd, rung once for each job and once on leaving */
    eventfd_t rings_due;
    struct link in_loop; /* while it is leaving */
    time_us dismissed_at;

    /* Shared, under the lock. */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    job_function *job; /* or NULL */
    bool dismissed;

    struct workpiece *piece;
};

/* NULL once it is dismissed and has none. */
static job_function *take_job(struct worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    while (!worker->job && !worker->dismissed)
        pthread_cond_wait(&worker->changed, &worker->lock);
    job_function *job = worker->job;
    worker->job = NULL;
    pthread_mutex_unlock(&worker->lock);
    return job;
}

/* A memory barrier. The worker passes it before it rings the bell and the loop after it hears it,
 * so the loop sees all that the job wrote. */
static void pass_lock(struct worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    pthread_mutex_unlock(&worker->lock);
}

static void ring(struct worker *worker)
{
    int fd = worker->bell.fd;
    pass_lock(worker);
    eventfd_write(fd, 1);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    prctl(PR_SET_TIMERSLACK, 1UL); /* the default slack adds 50 us to every sleep */
    for (job_function *job; (job = take_job(worker));) {
        job(worker, worker->piece);
        ring(worker);
    }
    worker->piece->finish(worker->piece);
    ring(worker); /* the loop frees the worker now */
    return NULL;
}

static void destroy(struct worker *worker)
{
    watch_close(&worker->bell);
    list_remove(&worker->in_loop);
    pthread_cond_destroy(&worker->changed);
    pthread_mutex_destroy(&worker->lock);
    free(worker);
}

static void on_bell(struct watch *watch, int events)
{
    (void)events;
    struct worker *worker = CONTAINER_OF(watch, struct worker, bell);
    eventfd_t rings;
    if (eventfd_read(watch->fd, &rings) != 0)
        return;
    pass_lock(worker);
    worker->rings_due -= rings;
    if (!worker->dismissed) {
        worker->done(worker->owner);
    } else if (worker->rings_due == 0) {
        worker->piece->destroy(worker->piece);
        destroy(worker);
    }
}

/* Signals are the loop's business, so the thread starts with all of them blocked. */
static bool start_thread(struct worker *worker)
{
    sigset_t all, former;
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes,
                              worker->piece->stack_size ? worker->piece->stack_size : STACK_SIZE);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &former);
    bool started = pthread_create(&thread, &attributes, work, worker) == 0;
    pthread_sigmask(SIG_SETMASK, &former, NULL);
    pthread_attr_destroy(&attributes);
    return started;
}

struct worker *worker_create(struct loop *loop, struct workpiece *piece, void (*done)(void *owner),
                             void *owner)
{
    struct worker *worker = malloc(sizeof *worker);
    if (!worker)
        return NULL;
    *worker = (struct worker){.done = done, .owner = owner, .loop = loop, .piece = piece};
    list_init(&worker->in_loop);
    pthread_mutex_init(&worker->lock, NULL);
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&worker->changed, &attributes);
    pthread_condattr_destroy(&attributes);

    int fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (fd < 0 || !watch_open(&worker->bell, loop, fd, on_bell) || !start_thread(worker)) {
        destroy(worker);
        return NULL;
    }
    watch_set(&worker->bell, WATCH_READ);
    return worker;
}

void worker_run(struct worker *worker, job_function *job)
{
    assert(worker->rings_due == 0);
    worker->rings_due++;
    pthread_mutex_lock(&worker->lock);
    worker->job = job;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
}

void worker_dismiss(struct worker *worker)
{
    worker->rings_due++;
    worker->dismissed_at = clock_now();
    list_append(&worker->loop->leaving, &worker->in_loop);
    pthread_mutex_lock(&worker->lock);
    worker->dismissed = true;
    pthread_mutex_unlock(&worker->lock);
    pthread_cond_signal(&worker->changed);
}

bool worker_sleep(struct worker *worker, time_us duration_us)
{
    struct timespec end;
    clock_gettime(CLOCK_MONOTONIC, &end);
    time_us end_us = (time_us)end.tv_sec * SECONDS + (end.tv_nsec + 999) / 1000 + duration_us;
    end = (struct timespec){end_us / SECONDS, end_us % SECONDS * 1000};

    pthread_mutex_lock(&worker->lock);
    bool over = duration_us <= 0;
    while (!over && !worker->dismissed)
        over = pthread_cond_timedwait(&worker->changed, &worker->lock, &end) != 0;
    bool wanted = !worker->dismissed;
    pthread_mutex_unlock(&worker->lock);
    return wanted;
}

bool workers_are_leaving(const struct loop *loop, const char *name, time_us since)
{
    LIST_EACH (at, &loop->leaving) {
        const struct worker *worker = CONTAINER_OF(at, struct worker, in_loop);
        if (worker->dismissed_at > since || strcmp(worker->piece->name, name) == 0)
            return true;
    }
    return false;
}
