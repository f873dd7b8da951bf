/* The load generator: Modbus TCP masters on 127.0.0.1, each with one request outstanding.
 *
 *     bench-load WARM_UP_MS MEASURE_MS GROUP...
 *
 * It prints "start" and "stop" around the measurement, then a JSON array with each group's tally.
 * The status is 1 if any answer was wrong or stale. group.h has the form of a GROUP. */
#include "gateway/base/bytes.h"
#include "tools/benchmark/group.h"
#include "tools/benchmark/tool.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#define NOT_DUE INT64_MAX
/* Connecting any faster would overflow a short listen queue, which costs a second each time. */
#define CONNECT_SPACING_NS (200 * NS_PER_US)
enum {
    HEADER_SIZE = 7,
    ANSWER_MAX = 260,
    PHASE_MAX_MS = 600000,
};

struct master {
    struct group *group;
    unsigned index;
    int fd; /* -1 once the connection is lost */
    unsigned turn;
    bool waiting, served;
    int64_t due_ns, sent_ns;
    struct question question;
    size_t received;
    uint8_t answer[ANSWER_MAX];
};

struct load {
    int epoll;
    struct master *masters;
    size_t master_count;
    int64_t next_due_ns; /* no master is due before this */
    bool measuring;
};

static void drop(struct master *master)
{
    close(master->fd);
    master->fd = -1;
    master->waiting = false;
    master->group->dropped++;
}

static void ask(struct master *master)
{
    uint8_t frame[HEADER_SIZE + REQUEST_PDU_MAX] = {0};
    master->sent_ns = tool_now_ns();
    master->question = group_ask(master->group, master->index, master->turn, master->sent_ns);
    size_t length = check_make_request(&master->question, frame + HEADER_SIZE);
    word_put(frame, (uint16_t)master->turn);
    word_put(frame + 4, (uint16_t)(length + 1));
    frame[6] = master->question.unit;
    master->waiting = true;
    master->received = 0;
    length += HEADER_SIZE;
    if (send(master->fd, frame, length, MSG_NOSIGNAL) != (ssize_t)length)
        drop(master);
}

static void ask_when_due(struct load *load, struct master *master, int64_t now_ns)
{
    if (master->waiting || master->fd < 0)
        return;
    if (master->due_ns <= now_ns)
        ask(master);
    else if (master->due_ns < load->next_due_ns)
        load->next_due_ns = master->due_ns;
}

static enum verdict judge(const struct master *master, int64_t now_ns)
{
    const uint8_t *answer = master->answer;
    if (!master->waiting || word_get(answer) != (uint16_t)master->turn ||
        word_get(answer + 2) != 0 || word_get(answer + 4) != master->received - 6 ||
        answer[6] != master->question.unit)
        return VERDICT_WRONG;
    return check_reply(&master->question, answer + HEADER_SIZE, master->received - HEADER_SIZE,
                       now_ns);
}

static void take_answer(struct load *load, struct master *master)
{
    struct group *group = master->group;
    int64_t now_ns = tool_now_ns();
    enum verdict verdict = judge(master, now_ns);
    master->received = 0;
    if (!master->waiting) {
        group->verdicts[verdict]++;
        return;
    }
    group_note_answer(group, &master->question, verdict);
    if (load->measuring)
        group_note_wait(group, now_ns - master->sent_ns, verdict == VERDICT_RIGHT);
    if (verdict == VERDICT_RIGHT && !master->served) {
        master->served = true;
        group->served++;
    }

    /* A master that has fallen behind asks again at once, but does not catch up. */
    master->waiting = false;
    master->turn++;
    master->due_ns += group->period_ms * NS_PER_MS;
    if (master->due_ns < now_ns)
        master->due_ns = now_ns;
    ask_when_due(load, master, now_ns);
}

static void receive(struct load *load, struct master *master)
{
    ssize_t count =
        recv(master->fd, master->answer + master->received, ANSWER_MAX - master->received, 0);
    if (count <= 0) {
        drop(master);
        return;
    }
    master->received += (size_t)count;
    if (master->received == ANSWER_MAX ||
        (master->received >= HEADER_SIZE && master->received - 6 >= word_get(master->answer + 4)))
        take_answer(load, master);
}

static void run_for(struct load *load, int duration_ms)
{
    int64_t end_ns = tool_now_ns() + duration_ms * NS_PER_MS;
    for (int64_t now_ns; (now_ns = tool_now_ns()) < end_ns;) {
        if (load->next_due_ns <= now_ns) {
            load->next_due_ns = NOT_DUE;
            for (size_t i = 0; i < load->master_count; i++)
                ask_when_due(load, &load->masters[i], now_ns);
        }
        int64_t wait_ns = (load->next_due_ns < end_ns ? load->next_due_ns : end_ns) - now_ns;
        struct epoll_event events[64];
        int count = epoll_wait(load->epoll, events, COUNT_OF(events),
                               (int)((wait_ns + NS_PER_MS - 1) / NS_PER_MS));
        for (int i = 0; i < count; i++)
            receive(load, events[i].data.ptr);
    }
}

static void add_master(struct load *load, struct group *group, unsigned index)
{
    struct master *master = &load->masters[load->master_count++];
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)group->port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = master};
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0 ||
        connect(fd, (struct sockaddr *)&address, sizeof address) != 0 ||
        epoll_ctl(load->epoll, EPOLL_CTL_ADD, fd, &event) != 0)
        tool_fail("cannot connect to port %d: %s", group->port, strerror(errno));
    *master = (struct master){.group = group, .index = index, .fd = fd};
    tool_sleep_until(tool_now_ns() + CONNECT_SPACING_NS);
}

static void connect_all(struct load *load, struct group *groups, size_t group_count)
{
    size_t total = 0;
    for (size_t i = 0; i < group_count; i++)
        total += (size_t)groups[i].masters;
    load->masters = calloc(total, sizeof *load->masters);
    load->epoll = epoll_create1(0);
    if (!load->masters || load->epoll < 0)
        tool_fail("%s", strerror(errno));
    for (size_t i = 0; i < group_count; i++)
        for (int index = 0; index < groups[i].masters; index++)
            add_master(load, &groups[i], index);
}

/* Masters that poll are spread evenly over their period, which gives them the least to share. */
static void spread(struct load *load)
{
    load->next_due_ns = tool_now_ns();
    for (size_t i = 0; i < load->master_count; i++) {
        struct master *master = &load->masters[i];
        master->due_ns = load->next_due_ns + master->group->period_ms * NS_PER_MS * master->index /
                                                 master->group->masters;
    }
}

static void measure(struct load *load, int duration_ms)
{
    puts("start");
    load->measuring = true;
    run_for(load, duration_ms);
    int64_t now_ns = tool_now_ns();
    puts("stop");
    for (size_t i = 0; i < load->master_count; i++)
        if (load->masters[i].waiting)
            group_note_wait(load->masters[i].group, now_ns - load->masters[i].sent_ns, false);
}

/* True if nothing was wrong or stale. */
static bool report(struct group *groups, size_t count)
{
    bool sound = true;
    for (size_t i = 0; i < count; i++) {
        putchar(i ? ',' : '[');
        group_print(&groups[i]);
        sound &= groups[i].verdicts[VERDICT_WRONG] + groups[i].verdicts[VERDICT_STALE] == 0;
    }
    puts("]");
    return sound;
}

int main(int argc, char **argv)
{
    if (argc < 4)
        tool_fail("usage: bench-load WARM_UP_MS MEASURE_MS port=N[,KEY=VALUE]...");
    int warm_up_ms = tool_number("WARM_UP_MS", argv[1], 0, PHASE_MAX_MS);
    int measure_ms = tool_number("MEASURE_MS", argv[2], 1, PHASE_MAX_MS);
    size_t group_count = (size_t)argc - 3;
    struct group *groups = calloc(group_count, sizeof *groups);
    if (!groups)
        tool_fail("out of memory");
    for (size_t i = 0; i < group_count; i++)
        group_parse(&groups[i], argv[3 + i]);
    setlinebuf(stdout);

    struct load load = {0};
    connect_all(&load, groups, group_count);
    spread(&load);
    run_for(&load, warm_up_ms);
    measure(&load, measure_ms);
    bool sound = report(groups, group_count);

    for (size_t i = 0; i < group_count; i++)
        group_free(&groups[i]);
    free(groups);
    free(load.masters);
    return sound ? EXIT_SUCCESS : EXIT_FAILURE;
}
