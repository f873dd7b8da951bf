/* A scan that only listens to another master. A setting is right when what comes makes frames. */
#include "src/cli/scan/baud_search.h"

#include <stdlib.h>

#define LISTEN_US (10 * SECONDS)
#define LOOK_US (100 * MILLISECONDS)

enum {
    FRAMES_MIN = 2,
    JUNK_MIN = 32, /* with fewer bytes, no setting is ruled out before its time is up */
    SOUND_PERCENT = 80
};

struct hearing {
    uint64_t bytes, junk, frames;
};

static struct bus *bus_of(const struct scanner *scanner)
{
    return gateway_bus(scanner->solo.runtime.gateway, 0);
}

static struct hearing hearing_of(const struct scanner *scanner)
{
    struct bus_stats stats = bus_stats(bus_of(scanner), clock_now());
    struct hearing hearing = {stats.bytes_received, stats.junk_bytes, 0};
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        struct heard_address heard = bus_heard_address(bus_of(scanner), (uint8_t)address);
        hearing.frames += heard.requests + heard.replies;
    }
    return hearing;
}

/* The share of the bytes heard that made frames. A wrong format can still let some through. */
static uint64_t sound_percent(struct hearing hearing)
{
    return hearing.frames < FRAMES_MIN ? 0 : 100 - 100 * hearing.junk / hearing.bytes;
}

/* Listens until the time is up; if `until_sure`, only until the setting has shown what it is. */
static struct hearing listen_at(struct scanner *scanner, struct line_setting setting,
                                bool until_sure)
{
    struct scan *scan = scanner->scan;
    time_us duration_us = scan->timeout_us ? scan->timeout_us : LISTEN_US;
    struct hearing hearing = {0};
    scan->setting = setting;
    if (!scanner_open(scanner, setting, 500 * MILLISECONDS, 0))
        return hearing;
    progress_begin(&scan->progress, duration_us, 0, "listening at %u %s", setting.baud,
                   setting.format);
    for (time_us left_us = duration_us; left_us > 0 && scanner_is_running(scanner);
         left_us -= LOOK_US) {
        progress_step(&scan->progress, LOOK_US, "%llu frames", (unsigned long long)hearing.frames);
        scanner_listen(scanner, time_min(left_us, LOOK_US));
        hearing = hearing_of(scanner);
        if (until_sure && (sound_percent(hearing) >= SOUND_PERCENT ||
                           (hearing.junk >= JUNK_MIN && hearing.frames == 0)))
            break;
    }
    return hearing;
}

/* False if no setting makes frames. Silence at one setting means silence at every other. */
static bool find_setting(struct scanner *scanner, struct line_setting *best)
{
    struct line_setting settings[SETTINGS_MAX];
    unsigned count = search_list_settings(scanner->scan->framing, *best, settings);
    uint64_t best_percent = 0, bytes = 0;
    for (unsigned i = 0; i < count && best_percent < SOUND_PERCENT; i++) {
        struct hearing hearing = listen_at(scanner, settings[i], true);
        bytes += hearing.bytes;
        if (sound_percent(hearing) > best_percent) {
            best_percent = sound_percent(hearing);
            *best = settings[i];
        }
        if (bytes == 0 || !scanner_is_running(scanner))
            break;
    }
    scanner->scan->heard_bytes = bytes > 0;
    return best_percent > 0;
}

static int compare_blocks(const void *one, const void *other)
{
    const struct heard_block *a = one, *b = other;
    int by_place = a->address != b->address         ? a->address - b->address
                   : a->span.table != b->span.table ? (int)a->span.table - (int)b->span.table
                                                    : (int)a->span.first - (int)b->span.first;
    return by_place ? by_place : (int)a->span.count - (int)b->span.count;
}

static void take_findings(struct scanner *scanner)
{
    struct scan *scan = scanner->scan;
    const struct bus *bus = bus_of(scanner);
    for (unsigned address = 0; address < UNIT_COUNT; address++) {
        struct heard_address heard = bus_heard_address(bus, (uint8_t)address);
        if (!bit_get(scan->wanted.bits, address) || heard.requests == 0)
            continue;
        if (heard.replies == 0)
            progress_warn(&scan->progress, "address %u is asked, and does not answer", address);
        else
            scan->findings[address] = (struct finding){
                .present = true,
                .setting = scan->setting,
                .response_us = device_stats(bus_device(bus, (uint8_t)address)).typical_us};
    }
    for (size_t i = 0; i < bus_heard_count(bus); i++) {
        struct heard_block block = bus_heard_block(bus, i, clock_now());
        if (scan->findings[block.address].present)
            scan->blocks[scan->block_count++] = block;
    }
    qsort(scan->blocks, scan->block_count, sizeof *scan->blocks, compare_blocks);
}

enum status scan_by_ear(struct scan *scan)
{
    struct scanner scanner;
    struct line_setting setting = scan->setting;
    scanner_create(&scanner, scan);
    if ((setting.baud && setting.format) || find_setting(&scanner, &setting)) {
        scan->heard_bytes |= listen_at(&scanner, setting, false).bytes > 0;
        if (scanner.solo.runtime.gateway)
            take_findings(&scanner);
    }
    scanner_destroy(&scanner);
    return scanner.status;
}
