#include "tools/benchmark/group.h"

#include "gateway/base/bytes.h"
#include "tools/benchmark/tool.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void set_action(struct group *group, const char *name)
{
    static const char *const names[] = {"read", "write", "repeat"};
    for (size_t i = 0; name && i < COUNT_OF(names); i++) {
        if (strcmp(name, names[i]) == 0) {
            group->action = i;
            return;
        }
    }
    tool_fail("action is read, write or repeat");
}

static void set_number(struct group *group, const char *key, const char *value)
{
    const struct {
        const char *key;
        int *member;
        int least, most;
    } numbers[] = {
        {"port", &group->port, 1, 65535},
        {"masters", &group->masters, 1, 10000},
        {"unit", &group->unit, 1, 255},
        {"units", &group->units, 1, 255},
        {"first", &group->first, 0, 65535},
        {"count", &group->count, 1, 125},
        {"shift", &group->shift, 0, 65535},
        {"blocks", &group->blocks, 1, 65535},
        {"period_ms", &group->period_ms, 0, 60000},
        {"max_age_ms", &group->max_age_ms, 0, 86400000},
    };
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (strcmp(key, numbers[i].key) == 0) {
            *numbers[i].member = tool_number(key, value, numbers[i].least, numbers[i].most);
            return;
        }
    }
    tool_fail("a group has no key \"%s\"", key);
}

void group_parse(struct group *group, char *text)
{
    *group = (struct group){.masters = 1, .unit = 1, .units = 1, .count = 1, .blocks = 1};
    for (char *value; (value = strsep(&text, ","));) {
        const char *key = strsep(&value, "=");
        if (strcmp(key, "action") == 0)
            set_action(group, value);
        else
            set_number(group, key, value);
    }
    if (group->port == 0)
        tool_fail("a group needs a port");
}

struct question group_ask(struct group *group, unsigned index, unsigned turn, int64_t now_ns)
{
    unsigned block = turn / group->units % group->blocks;
    struct question question = {
        .unit = (uint8_t)(group->unit + turn % group->units),
        .first = (uint16_t)(group->first + index * group->shift + block * group->count),
        .count = (uint16_t)group->count,
        .is_write = group->action != ACTION_READ,
        .not_before_ns = now_ns - group->max_age_ms * NS_PER_MS,
    };
    if (group->action == ACTION_WRITE) {
        if (group->write_count == UINT16_MAX)
            tool_fail("a group has run out of distinct values to write; give it a period_ms");
        group->writes = tool_grow(group->writes, group->write_count, sizeof *group->writes);
        group->writes[group->write_count++] = (struct write){now_ns, false};
        question.value = (uint16_t)group->write_count;
    }
    return question;
}

void group_note_answer(struct group *group, const struct question *question, enum verdict verdict)
{
    group->verdicts[verdict]++;
    if (group->action == ACTION_WRITE)
        group->writes[question->value - 1].acknowledged = verdict == VERDICT_RIGHT;
}

void group_note_wait(struct group *group, int64_t wait_ns, bool right)
{
    if (wait_ns > group->longest_wait_ns)
        group->longest_wait_ns = wait_ns;
    if (!right)
        return;
    group->waits_us = tool_grow(group->waits_us, group->answers, sizeof *group->waits_us);
    group->waits_us[group->answers++] = (float)wait_ns / NS_PER_US;
}

static int compare_waits(const void *left, const void *right)
{
    float a = *(const float *)left;
    float b = *(const float *)right;
    return (a > b) - (a < b);
}

static double percentile_us(const struct group *group, unsigned percent)
{
    return group->answers ? group->waits_us[(uint64_t)group->answers * percent / 100] : 0;
}

void group_print(struct group *group)
{
    static const char *const names[VERDICT_COUNT] = {"right", "exceptions", "stale", "wrong"};
    if (group->answers > 0)
        qsort(group->waits_us, group->answers, sizeof *group->waits_us, compare_waits);
    printf("{\"answers\":%zu,\"median_us\":%.2f,\"p99_us\":%.2f,\"longest_us\":%" PRId64
           ",\"served\":%u,\"dropped\":%u,",
           group->answers, percentile_us(group, 50), percentile_us(group, 99),
           group->longest_wait_ns / NS_PER_US, group->served, group->dropped);
    for (size_t i = 0; i < VERDICT_COUNT; i++)
        printf("\"%s\":%" PRIu64 ",", names[i], group->verdicts[i]);
    printf("\"writes\":[");
    for (size_t i = 0; i < group->write_count; i++)
        printf("%s[%" PRId64 ",%s]", i ? "," : "", group->writes[i].sent_ns / NS_PER_US,
               group->writes[i].acknowledged ? "true" : "false");
    printf("]}");
}

void group_free(struct group *group)
{
    free(group->waits_us);
    free(group->writes);
}
