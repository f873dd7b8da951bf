/* A whole configuration, checked and resolved: what the core is told, and what the ports need
 * besides. Loading opens no port and resolves no name. A `struct settings` never changes. */
#pragma once

#include "gateway/gateway.h"
#include "gateway/modbus/uart_setting.h"
#include "gateway/points/values_config.h"
#include "src/base/log.h"

#include <stdio.h>

enum {
    LISTENERS_MAX = 128,
    BAUD_MIN = 50,
    BAUD_MAX = 16000000
};

struct serial_settings {
    const char *device;
    struct uart_setting uart;
    bool low_latency;
    enum direction {
        DIRECTION_AUTO,
        DIRECTION_KERNEL,
        DIRECTION_RTS,
        DIRECTION_GPIO,
    } direction;
    bool active_low; /* the direction signal is low (RTS cleared) while sending */
    time_us delay_before_us, delay_after_us;
    struct {
        bool polarity, delay_before, delay_after;
    } given;               /* the kernel's RS-485 mode keeps the board's own for the others */
    const char *gpio_path; /* a GPIO chip, or a file that takes "0" and "1" if gpio_line is NONE */
    int gpio_line;
};

struct endpoint {
    const char *host; /* without brackets; for `bind`, a numeric address or "localhost" */
    unsigned port;    /* for `bind`, 0 lets the system choose */
};

enum {
    ENDPOINT_TEXT_SIZE = 272, /* holds the longest host name */
};

/* "HOST:PORT", with brackets around an IPv6 address. */
void endpoint_format(const struct endpoint *endpoint, char *text, size_t size);

/* Paths, or NULL. `ca` is a listener's `client_ca` or a bus's `server_ca`. */
struct tls_settings {
    const char *certificate, *key, *ca;
    const char *server_name; /* what a device's certificate must name; NULL for its host */
};

enum {
    MARK_MAX = 64,
    MARK_TEXT_SIZE = 2 * MARK_MAX + 3
};

/* Bytes that a serial server adds to what its devices say. */
struct mark {
    size_t length; /* 0 for none */
    uint8_t bytes[MARK_MAX];
};

/* As a file would give it: plain text, or else 0x and its bytes. */
void mark_format(const struct mark *mark, char text[MARK_TEXT_SIZE]);

/* True if one begins with the other. */
bool marks_agree(const struct mark *a, const struct mark *b);

struct dial_in_settings {
    const struct network *from;
    size_t from_count;
    struct mark registration, heartbeat;
    time_us
        takeover_us; /* A listening bus gives up a connection that is silent for so long; or 0. */
};

enum transport {
    TRANSPORT_SERIAL,
    TRANSPORT_TCP,
    TRANSPORT_TLS,
    TRANSPORT_UDP,
    TRANSPORT_DIAL_IN /* TCP, with the device connecting */
};

enum {
    STANDBYS_MAX = 3
};

struct port_settings {
    enum transport transport;
    const char *protocol; /* as the file spells it, in lower case */
    struct serial_settings serial;
    struct endpoint endpoint;
    struct endpoint standbys[STANDBYS_MAX]; /* the further addresses in `connect` */
    size_t standby_count;
    bool is_solarman;
    unsigned logger; /* the serial number of its stick, or 0 if that is not given */
    struct tls_settings tls;
    struct dial_in_settings dial_in;
};

/* Counts the addresses in `connect` from 0. */
static inline const struct endpoint *port_endpoint(const struct port_settings *port, size_t index)
{
    return index == 0 ? &port->endpoint : &port->standbys[index - 1];
}

/* All of them, as a file would give them. */
void port_format_endpoints(const struct port_settings *port,
                           char text[(1 + STANDBYS_MAX) * ENDPOINT_TEXT_SIZE]);

/* True for buses whose devices dial in to one socket, and are told apart by their registrations. */
bool ports_share_bind(const struct port_settings *a, const struct port_settings *b);

struct listener_settings {
    struct port_settings port;
    unsigned max_clients;
    time_us idle_timeout_us; /* or 0 */
};

struct http_settings {
    bool enabled;
    struct endpoint bind;
    const char *token_file, *view_token_file, *setup_token_file; /* each may be NULL */
    const char *certificate, *key;                               /* both NULL for plain HTTP */
    const char *const *hosts;
    size_t host_count;
};

/* By this name, access rules mean MQTT's writes. */
#define MQTT_LISTENER "mqtt"
enum {
    MQTT_PREFIX_MAX = 100
};

struct mqtt_settings {
    bool enabled;
    struct endpoint broker;
    const char *prefix;
    const char *username, *password_file; /* or NULL */
    struct tls_settings tls;              /* on if it has a `ca` */
    const char *discovery_prefix;
    bool discovery, commands, announce_start, json;
    time_us on_change_us; /* This is 0 if every value is published. */
};

/* By enum priority, as the file spells them; ends with NULL. */
extern const char *const priority_names[];

/* One line of a virtual unit's register map, for people. */
struct map_row {
    struct span span;
    const char *point; /* NULL in a block, which has no profile of the user's */
    const char *source;
    bool is_writable;
};

struct unit_settings {
    const char *name;              /* or NULL */
    const struct profile *profile; /* or NULL */
    const struct map_row *map;     /* by address, if the unit is virtual */
    size_t map_count;
};

struct settings {
    struct gateway_config gateway;
    const struct port_settings *buses;         /* parallel to gateway.buses */
    const struct listener_settings *listeners; /* parallel to gateway.listeners */
    struct unit_settings units[UNIT_COUNT];
    struct values_config values;
    struct http_settings http;
    struct mqtt_settings mqtt;
    enum log_level log_level;
    bool log_writes;
    const char *control; /* or NULL */
};

/* Each returns NULL if there is any error, after writing them all to `errors`, a line each, as
 * "FILE:LINE: cause". Warnings go there too, as "FILE:LINE: warning: cause". */
struct settings *settings_load(const char *path, FILE *errors);
struct settings *settings_parse(const char *name, const void *text, size_t length, FILE *errors);

/* For a text that `command` has made of its flags. Errors name the flags in place of lines. */
struct spelling;
struct settings *settings_parse_flags(const char *command, const char *text,
                                      const struct spelling *flags, FILE *errors);

void settings_free(struct settings *settings);

/* Returns the access rule that applies to the console and the HTTP API at `peer`, or NULL. */
const struct client_rule *settings_console_rule(const struct settings *settings,
                                                const struct peer *peer);

/* True if there are access rules and none applies there, so that it can reach no device. */
bool settings_shut_out_console(const struct settings *settings, const struct peer *peer);

/* The unit ID in whose section a device key belongs: one that has the key already, else one that
 * has a section, else the first that leads to the device. NONE if none does. */
int settings_unit_for_key(const struct settings *settings, struct route device, const char *key);
