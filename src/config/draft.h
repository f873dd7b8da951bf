/* The inside of the configuration reader. Each section is read into a draft by its option table
 * (options.c). The drafts are then checked against each other and resolved into the settings. */
#pragma once

#include "src/config/settings.h"
#include "src/ini/option.h"

/* By this name, access rules mean the console and the HTTP API. */
#define HTTP_LISTENER "http"

enum {
    CLIENTS_MAX = 1024,
    SKIP_RANGES_MAX = 256, /* for one device */
    CACHE_LINES_MAX = 4096 /* for one device */
};

/* What a port is, which decides the keys that apply to it. */
enum trait {
    TRAIT_SERIAL = 1,
    TRAIT_NETWORK = 2,
    TRAIT_TLS = 4,
    TRAIT_SWITCHED = 8, /* its direction is not automatic */
    TRAIT_GPIO = 16,
    TRAIT_RTU = 32, /* its framing, on whatever medium */
    TRAIT_MBAP = 64,
    TRAIT_CONNECT = 128, /* a bus that connects to its device */
    TRAIT_DIAL_IN = 256, /* one whose device connects */
    TRAIT_LISTENING = 512,
    TRAIT_KERNEL = 1024, /* The kernel switches its direction. */
    TRAIT_SOLARMAN = 2048,
};

enum protocol {
    PROTOCOL_TCP,
    PROTOCOL_UDP,
    PROTOCOL_RTU_OVER_TCP,
    PROTOCOL_RTU_OVER_UDP,
    PROTOCOL_ASCII_OVER_TCP,
    PROTOCOL_TLS,
    PROTOCOL_RTU,
    PROTOCOL_ASCII,
    PROTOCOL_ISO1745,
    PROTOCOL_SOLARMAN
};

/* Each draft starts with its section, whose header names it. */
struct gateway_draft {
    const struct section *section;
    enum log_level log_level;
    bool log_writes;
    const char *control;
    int status_unit;
};

struct port_draft {
    struct port_settings settings;
    enum protocol protocol;
    bool echo, listens;
    unsigned traits; /* 0 if the section does not make clear what the port is */
};

struct listener_draft {
    const struct section *section;
    struct port_draft port;
    struct listener_config config;
    struct listener_settings settings;
    const char *bus;
    struct array units; /* of struct unit_range */
};

struct bus_draft {
    const struct section *section;
    struct port_draft port;
    struct bus_config config;
    struct device_config device; /* for those that have no [unit] section */
    struct array units;          /* of struct unit_range */
    struct array from;           /* of struct network */
};

struct unit_draft {
    const struct section *section;
    const char *bus, *name, *profile_name;
    const struct profile *profile;
    unsigned slave;
    struct uart_setting uart;    /* zeros for what it leaves to the bus */
    struct device_config device; /* only to check the values: they are applied later, in layers */
    struct array merges;         /* of struct span */
    struct array cache;          /* of struct cache_line */
    struct array polls, maps;    /* of struct poll_line and struct map_line */
    time_us max_age_us;
    struct array owners;         /* of const char * */
    struct array skip_unchanged; /* of struct span */
    time_us owner_timeout_us;
    const char *on_owner_lost;
};

static inline bool unit_is_virtual(const struct unit_draft *unit)
{
    return section_find(unit->section, "map");
}

struct client_draft {
    const struct section *section;
    struct client_rule rule;
    enum client_access {
        CLIENT_READ_WRITE,
        CLIENT_READ_ONLY,
        CLIENT_IGNORE_WRITES
    } access;
    struct array from, roles, listeners, units, writable;
};

struct http_draft {
    const struct section *section;
    struct http_settings settings;
    struct array hosts;
};

struct mqtt_draft {
    const struct section *section;
    struct mqtt_settings settings;
};

/* Unit IDs, and the address that the first of them leads to. */
struct unit_range {
    struct range ids;
    unsigned address;
    const struct entry *entry;
};

struct cache_line {
    struct cache_range range;
    bool read_only; /* in place of range.span */
};

struct draft {
    struct settings settings; /* first, so that each leads to the other */
    struct arena arena;
    struct source source;
    struct gateway_draft gateway;
    struct http_draft http;
    struct mqtt_draft mqtt;
    struct listener_draft *listeners[LISTENERS_MAX];
    struct bus_draft *buses[BUSES_MAX];
    struct client_draft *clients[CLIENTS_MAX];
    struct unit_draft *units[UNIT_COUNT]; /* by ID, or NULL */
    struct profile *profiles[UNIT_COUNT]; /* each loaded once, by the first unit that names it */
    size_t listener_count, bus_count, client_count;
};

/* options.c */
extern const struct option_row gateway_options[], listener_options[], bus_options[], unit_options[],
    client_options[], http_options[], mqtt_options[];
extern const char *const protocol_names[];

/* sections.c */
void sections_read(struct draft *draft, struct document *document);

/* port.c: fills in what follows from each port's protocol, and finds ports that collide. */
void ports_resolve(struct draft *draft);

/* Reports the section's keys that do not apply to a port with these traits. */
void port_report_useless_keys(const struct section *section, const struct option_row *table,
                              unsigned traits);

/* routes.c: decides where each unit ID and each listener leads. */
void routes_resolve(struct draft *draft);

/* The addresses that a range of unit IDs or a listener can lead to on this bus. */
struct range bus_addresses(const struct bus_draft *bus);

/* devices.c: settles the settings of each device that a route or a listener leads to. */
void devices_resolve(struct draft *draft);

/* sharing.c: checks listening buses, and gives the devices their owners and skip_unchanged. */
void sharing_resolve(struct draft *draft);
void sharing_print_keys(const struct draft *draft, unsigned id, const struct device_config *device,
                        FILE *out);
void sharing_print_stops(const struct draft *draft, FILE *out);

/* fallback.c: `entry` is on_owner_lost, and `profile` may be NULL. */
void fallback_resolve(const struct entry *entry, const struct profile *profile,
                      struct ownership_config *ownership);

/* values.c: settles what is polled and what is computed. */
void values_resolve(struct draft *draft);

/* lockout.c: warns if the published rules refuse the console, or the commands on this machine. */
void lockout_warn(const struct draft *draft);

/* mqtt.c */
void mqtt_resolve(struct draft *draft);
bool client_names_mqtt(const struct draft *draft, const struct client_draft *client);
