#include "tools/mbsim/line/log.h"

#include "tools/mbsim/error.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

struct entry {
    const struct line *line;
    const char *kind;
    bool inbound;
    int address;
    int64_t start_us, end_us, gap_us;
    const uint8_t *bytes;
    size_t length;
    const char *ignored;
    uint64_t struck;
};

static FILE *file;
static bool json;

bool log_open(const char *path, bool as_json)
{
    FILE *opened = NULL;
    if (strcmp(path, "-") == 0)
        opened = stdout;
    else if (strcmp(path, "off") != 0 && !(opened = fopen(path, "ae")))
        return error_set("cannot write to %s: %s", path, strerror(errno));
    if (file && file != stdout)
        fclose(file);
    file = opened;
    json = as_json;
    return true;
}

static void print_hex(const struct entry *entry, bool spaced)
{
    static const char digits[] = "0123456789ABCDEF";
    for (size_t i = 0; i < entry->length; i++) {
        if (spaced)
            putc_unlocked(' ', file);
        putc_unlocked(digits[entry->bytes[i] >> 4], file);
        putc_unlocked(digits[entry->bytes[i] & 0x0F], file);
    }
}

static void print_faults(uint64_t struck, const char *first, const char *next, const char *quote)
{
    for (int kind = 0; kind < FAULT_ANY; kind++) {
        if (struck >> kind & 1) {
            fprintf(file, "%s%s%s%s", first, quote, fault_name(kind), quote);
            first = next;
        }
    }
}

static void print_json(const struct entry *entry)
{
    fprintf(file, "{\"line\":\"%s\",\"kind\":\"%s\",\"start_us\":%" PRId64 ",\"end_us\":%" PRId64,
            entry->line->name, entry->kind, entry->start_us, entry->end_us);
    if (entry->address != NO_ADDRESS)
        fprintf(file, ",\"address\":%d", entry->address);
    if (entry->gap_us != NEVER)
        fprintf(file, ",\"gap_us\":%" PRId64, entry->gap_us);
    if (entry->ignored)
        fprintf(file, ",\"ignored\":\"%s\"", entry->ignored);
    fputs(",\"faults\":[", file);
    print_faults(entry->struck, "", ",", "\"");
    fputs("],\"hex\":\"", file);
    print_hex(entry, false);
    fputs("\"}\n", file);
}

static void print_text(const struct entry *entry)
{
    fprintf(file, "%.6f %.6f %s %c", entry->start_us / 1e6, entry->end_us / 1e6, entry->line->name,
            entry->inbound ? '>' : '<');
    print_hex(entry, true);
    fprintf(file, "  %s", entry->kind);
    if (entry->gap_us != NEVER)
        fprintf(file, " gap=%" PRId64 "us", entry->gap_us);
    if (entry->ignored)
        fprintf(file, " ignored=%s", entry->ignored);
    print_faults(entry->struck, " faults=", ",", "");
    fputc('\n', file);
}

static void print(const struct entry *entry)
{
    if (file)
        (json ? print_json : print_text)(entry);
}

void log_request(const struct request *request, bool sound, const char *ignored)
{
    const struct line *line = request->channel->line;
    print(&(struct entry){
        .line = line,
        .kind = sound ? "request" : "junk",
        .inbound = true,
        .address = sound ? request->message.address : NO_ADDRESS,
        .start_us = request->start_us,
        .end_us = request->end_us,
        .gap_us = request->gap_us,
        .bytes = request->bytes,
        .length = request->length,
        .ignored = ignored,
        .struck = line->struck,
    });
}

void log_burst(const struct burst *burst, int64_t end_us)
{
    print(&(struct entry){
        .line = burst->channel->line,
        .kind = burst->kind,
        .address = burst->address,
        .start_us = burst->start_us,
        .end_us = end_us,
        .gap_us = NEVER,
        .bytes = burst->bytes,
        .length = burst->length,
        .struck = burst->struck,
    });
}

void log_flush(void)
{
    if (file && fflush(file) != 0) {
        fprintf(stderr, "mbsim: the frame log stops here: %s\n", strerror(errno));
        log_open("off", false);
    }
}
