#include "tests/simulation/sharing/site.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

struct site site;

void site_configure(const char *text, struct observer observer)
{
    struct settings *former = site.settings;
    char problems[1024] = "";
    FILE *errors = fmemopen(problems, sizeof problems - 1, "w");
    site.settings = settings_parse(HERE "/site.ini", text, strlen(text), errors);
    fclose(errors);
    if (!site.settings)
        site_fail("the configuration is refused:\n%s%s", text, problems);
    if (site.verbose && !former)
        puts(text);
    if (former && !gateway_configure(site.gateway, &site.settings->gateway, site.now))
        site_fail("out of memory");
    settings_free(former);
    if (former)
        return;
    site.gateway = gateway_create(&site.settings->gateway, observer, site.now);
    if (!site.gateway)
        site_fail("out of memory");
    site.bus = gateway_bus(site.gateway, 0);
    bus_set_port(site.bus, PORT_UP, site.now);
}

struct master *site_connect(size_t listener, void *owner)
{
    const struct listener_config *config = &site.settings->gateway.listeners[listener];
    struct peer peer = {0};
    memcpy(peer.name, config->name, sizeof peer.name);
    struct master *master = master_open(site.gateway, config, &peer, owner, site.now);
    if (!master)
        site_fail("out of memory");
    return master;
}

size_t site_encode(bool ascii, uint8_t address, const struct pdu *pdu, uint8_t bytes[FRAME_MAX])
{
    uint8_t plain[PDU_MAX + 3] = {address};
    size_t length = 1U + pdu->length;
    unsigned crc = 0xFFFF, sum = 0;
    memcpy(plain + 1, pdu->bytes, pdu->length);
    for (size_t i = 0; i < length; i++) {
        sum += plain[i];
        crc ^= plain[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xA001 : 0);
    }
    plain[length] = (uint8_t)(ascii ? 0U - sum : crc);
    plain[length + 1] = (uint8_t)(crc >> 8);
    if (!ascii) {
        memcpy(bytes, plain, length + 2);
        return length + 2;
    }
    size_t at = 0;
    bytes[at++] = ':';
    for (size_t i = 0; i <= length; i++) {
        bytes[at++] = (uint8_t) "0123456789ABCDEF"[plain[i] >> 4];
        bytes[at++] = (uint8_t) "0123456789ABCDEF"[plain[i] & 15];
    }
    bytes[at++] = '\r';
    bytes[at++] = '\n';
    return at;
}

void site_show(const char *what, const uint8_t *bytes, size_t length)
{
    if (!site.verbose)
        return;
    printf("%10" PRId64 " %s", site.now, what);
    for (size_t i = 0; i < length; i++)
        printf(" %02X", bytes[i]);
    putchar('\n');
}

void site_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    printf("--seed %" PRIu64 ", at %" PRId64 " us: ", site.seed, site.now);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    fflush(stdout);
    _Exit(EXIT_FAILURE);
}

int site_main(int argc, char **argv, unsigned seeds, void (*run)(void), struct tally *tallies,
              size_t tally_count)
{
    bool is_single = argc == 3 && strcmp(argv[1], "--seed") == 0;
    uint64_t last = argc > 1 ? strtoull(argv[argc - 1], NULL, 10) : seeds;
    for (uint64_t seed = argc < 3    ? 1
                         : is_single ? last
                                     : strtoull(argv[1], NULL, 10);
         seed <= last; seed++) {
        site = (struct site){seed, is_single, {scramble(seed)}, .deadline = NEVER};
        run();
        gateway_destroy(site.gateway);
        settings_free(site.settings);
    }
    bool is_covered = true;
    for (size_t i = 0; i < tally_count; i++) {
        printf("%12" PRIu64 " %s\n", tallies[i].count, tallies[i].name);
        is_covered &= tallies[i].count > 0;
    }
    return is_covered || is_single ? EXIT_SUCCESS : EXIT_FAILURE;
}
