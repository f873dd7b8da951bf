#include "src/config/draft.h"
#include "src/config/types.h"

#include <string.h>

static const struct {
    enum transport transport;
    enum medium medium;
    enum framing_kind framing;
} protocols[] = {
    [PROTOCOL_TCP] = {TRANSPORT_TCP, MEDIUM_STREAM, FRAMING_MBAP},
    [PROTOCOL_UDP] = {TRANSPORT_UDP, MEDIUM_DATAGRAM, FRAMING_MBAP},
    [PROTOCOL_RTU_OVER_TCP] = {TRANSPORT_TCP, MEDIUM_STREAM, FRAMING_RTU},
    [PROTOCOL_RTU_OVER_UDP] = {TRANSPORT_UDP, MEDIUM_DATAGRAM, FRAMING_RTU},
    [PROTOCOL_ASCII_OVER_TCP] = {TRANSPORT_TCP, MEDIUM_STREAM, FRAMING_ASCII},
    [PROTOCOL_TLS] = {TRANSPORT_TLS, MEDIUM_STREAM, FRAMING_MBAP},
    [PROTOCOL_RTU] = {TRANSPORT_SERIAL, MEDIUM_SERIAL, FRAMING_RTU},
    [PROTOCOL_ASCII] = {TRANSPORT_SERIAL, MEDIUM_SERIAL, FRAMING_ASCII},
    [PROTOCOL_ISO1745] = {TRANSPORT_SERIAL, MEDIUM_SERIAL, FRAMING_ISO1745},
    [PROTOCOL_SOLARMAN] = {TRANSPORT_TCP, MEDIUM_STREAM, FRAMING_RTU},
};

/* A section, and the serial device or bound address that it needs for itself. */
struct holder {
    const struct section *section;
    const struct port_settings *port;
};

static bool is_wrong(const struct section *section, const char *key)
{
    const struct entry *entry = section_find(section, key);
    return entry && !entry->valid;
}

static bool choose_protocol(const struct section *section, const char *address_key,
                            struct port_draft *port)
{
    bool has_device = section_find(section, "device");
    bool has_address = section_find(section, address_key);
    if (has_device && has_address)
        return section_error(section, NULL, "give either device or %s, not both", address_key);
    if (!has_device && !has_address)
        return section_error(section, NULL, "needs device = PATH or %s = HOST:PORT", address_key);
    if (!section_find(section, "protocol"))
        port->protocol = has_device ? PROTOCOL_RTU : PROTOCOL_TCP;
    else if (is_wrong(section, "protocol"))
        return false;
    bool is_serial = protocols[port->protocol].medium == MEDIUM_SERIAL;
    if (is_serial != has_device)
        return section_error(section, "protocol", "this needs %s, not %s%s",
                             is_serial ? "device" : address_key, is_serial ? address_key : "device",
                             port->protocol == PROTOCOL_RTU     ? "; did you mean rtu-over-tcp?"
                             : port->protocol == PROTOCOL_ASCII ? "; did you mean ascii-over-tcp?"
                                                                : "");
    if (port->protocol == PROTOCOL_TLS && !MBGATE_TLS)
        return section_error(section, "protocol", "this mbgate was built without TLS");
    return true;
}

static void resolve_serial(const struct section *section, struct port_draft *port,
                           struct wire_config *wire)
{
    struct serial_settings *serial = &port->settings.serial;
    if (port->protocol != PROTOCOL_RTU && !section_find(section, "format"))
        serial->uart.data_bits = 7;
    if (port->protocol == PROTOCOL_RTU && serial->uart.data_bits == 7)
        section_warn(section, "format", "RTU needs 8 data bits; did you mean protocol = ascii?");

    port->traits = TRAIT_SERIAL;
    if (serial->direction != DIRECTION_AUTO || is_wrong(section, "direction"))
        port->traits |= TRAIT_SWITCHED;
    else
        serial->delay_before_us = serial->delay_after_us = 0;
    if (serial->direction == DIRECTION_KERNEL)
        port->traits |= TRAIT_KERNEL;
    if (serial->direction == DIRECTION_GPIO) {
        port->traits |= TRAIT_GPIO;
        if (!section_find(section, "gpio"))
            section_error(section, "direction", "needs gpio = CHIP LINE, such as gpiochip0 17");
    } else {
        serial->gpio_line = NONE;
    }

    serial->given.polarity = section_find(section, "direction_polarity");
    serial->given.delay_before = section_find(section, "delay_before");
    serial->given.delay_after = section_find(section, "delay_after");

    *wire = wire_at(wire, serial->uart);
    wire->turnaround_us = serial->delay_before_us + serial->delay_after_us;
    wire->echo = port->echo;
}

/* A TLS key without TLS is an error, since its writer believes the port to be protected. */
void port_report_useless_keys(const struct section *section, const struct option_row *table,
                              unsigned traits)
{
    for (size_t i = 0; i < section->entry_count; i++) {
        const struct entry *entry = &section->entries[i];
        unsigned missing = entry->valid ? options_needs(table, entry->key) & ~traits : 0;
        if (missing == TRAIT_TLS)
            entry_error(entry, "this needs protocol = tls");
        else if (missing)
            section_warn(section, entry->key, "this has no effect without %s",
                         missing == TRAIT_NETWORK     ? "a network port"
                         : missing == TRAIT_CONNECT   ? "connect"
                         : missing == TRAIT_LISTENING ? "mode = listen"
                         : missing == TRAIT_DIAL_IN   ? "bind"
                         : missing == TRAIT_SOLARMAN  ? "protocol = solarman"
                         : missing == TRAIT_RTU       ? "RTU frames on the bus"
                         : missing == TRAIT_MBAP      ? "Modbus TCP frames on the bus"
                         : !(traits & TRAIT_SERIAL)   ? "a serial device"
                         : missing == TRAIT_GPIO      ? "direction = gpio"
                                                      : "direction = kernel, rts or gpio");
    }
}

/* `address_key` makes it a network port, which then has `network_traits` too. */
static void resolve_port(const struct section *section, const struct option_row *table,
                         const char *address_key, unsigned network_traits, struct port_draft *port,
                         struct wire_config *wire)
{
    if (!choose_protocol(section, address_key, port))
        return;
    port->settings.transport = protocols[port->protocol].transport;
    port->settings.protocol = protocol_names[port->protocol];
    wire->framing = protocols[port->protocol].framing;
    wire->medium = protocols[port->protocol].medium;
    if (wire->medium == MEDIUM_SERIAL)
        resolve_serial(section, port, wire);
    else
        port->traits =
            TRAIT_NETWORK | network_traits | (port->protocol == PROTOCOL_TLS ? TRAIT_TLS : 0);
    if (wire->framing == FRAMING_RTU)
        port->traits |= TRAIT_RTU;
    if (wire->framing == FRAMING_MBAP)
        port->traits |= TRAIT_MBAP;
    port->settings.is_solarman = port->protocol == PROTOCOL_SOLARMAN;
    if (port->settings.is_solarman)
        port->traits |= TRAIT_SOLARMAN;
    if (port->listens)
        port->traits |= TRAIT_LISTENING;
    port_report_useless_keys(section, table, port->traits);
}

static void require_for_tls(const struct section *section, const char *key)
{
    if (!section_find(section, key))
        section_error(section, "protocol", "needs %s = FILE", key);
}

static void resolve_listener(struct listener_draft *listener)
{
    const struct section *section = listener->section;
    resolve_port(section, listener_options, "bind", 0, &listener->port, &listener->config.wire);
    if (listener->port.protocol == PROTOCOL_ISO1745 || listener->port.settings.is_solarman)
        section_error(section, "protocol", "only a [bus] can speak this");
    if (listener->port.traits & TRAIT_TLS) {
        require_for_tls(section, "certificate");
        require_for_tls(section, "key");
        require_for_tls(section, "client_ca");
    }
}

static void resolve_dial_in(struct bus_draft *bus)
{
    const struct section *section = bus->section;
    struct port_settings *port = &bus->port.settings;
    if (section_find(section, "connect"))
        section_error(section, NULL, "give either connect or bind, not both");
    if (port->transport != TRANSPORT_TCP || port->is_solarman)
        section_error(section, "protocol",
                      "a device dials in by tcp, rtu-over-tcp or ascii-over-tcp");
    if (!section_find(section, "from"))
        section_error(section, "bind",
                      "needs from = the addresses that may connect, such as "
                      "192.0.2.7, or 0.0.0.0/0 for any; or did you mean connect?");
    port->transport = TRANSPORT_DIAL_IN;
    port->dial_in.from = bus->from.items;
    port->dial_in.from_count = bus->from.count;
}

/* Buses may share a `bind`, so there the registration is part of what names the port. */
static const char *name_port(struct arena *arena, const struct port_settings *port)
{
    if (!port->endpoint.host)
        return port->serial.device;
    char place[(1 + STANDBYS_MAX) * ENDPOINT_TEXT_SIZE], registration[MARK_TEXT_SIZE];
    port_format_endpoints(port, place);
    mark_format(&port->dial_in.registration, registration);
    return arena_format(arena, "%s%s%s", place, registration[0] ? " for " : "", registration);
}

static void resolve_bus(struct arena *arena, struct bus_draft *bus)
{
    const struct section *section = bus->section;
    const struct port_settings *port = &bus->port.settings;
    bool dials_in = section_find(section, "bind");
    resolve_port(section, bus_options, dials_in ? "bind" : "connect",
                 dials_in ? TRAIT_DIAL_IN : TRAIT_CONNECT, &bus->port, &bus->config.wire);
    if (bus->port.traits & TRAIT_DIAL_IN) {
        resolve_dial_in(bus);
    } else if (bus->port.traits & TRAIT_TLS) {
        require_for_tls(section, "server_ca");
        if (port->tls.certificate || port->tls.key)
            require_for_tls(section, port->tls.key ? "certificate" : "key");
    }
    if (!(bus->port.traits & TRAIT_CONNECT))
        bus->config.idle_timeout_us = 0;
    if (!(bus->port.traits & TRAIT_MBAP) || bus->port.listens)
        bus->config.in_flight = 1;
    /* A serial server cuts a long reply into datagrams where it likes. The CRC joins them. */
    if (bus->port.protocol == PROTOCOL_RTU_OVER_UDP)
        bus->config.wire.medium = MEDIUM_STREAM;
    enum framing_kind framing = bus->config.wire.framing;
    if (bus->config.broadcast && framing != FRAMING_RTU && framing != FRAMING_ASCII)
        bus->config.broadcast =
            section_error(section, "broadcast", "only RTU and ASCII frames can be broadcast");
    if (port->is_solarman && bus->port.listens)
        section_error(section, "mode", "a Solarman stick passes on no other master's traffic");
    bus->config.addresses = 1 + (unsigned)port->standby_count;
    bus->config.port = name_port(arena, port);
}

/* [::] takes IPv4 too, and 0.0.0.0 takes every IPv4 address. */
static bool host_covers(const char *host, const char *other_host)
{
    static const uint8_t any[16], any_ipv4[16] = {[10] = 0xFF, [11] = 0xFF};
    uint8_t address[16], other[16];
    if (!bind_address(host, address) || !bind_address(other_host, other))
        return false;
    if (memcmp(address, any_ipv4, sizeof address) == 0)
        return memcmp(other, any_ipv4, 12) == 0;
    return memcmp(address, any, sizeof address) == 0 ||
           (memcmp(address, other, sizeof address) == 0 &&
            strcmp(strchrnul(host, '%'), strchrnul(other_host, '%')) == 0);
}

bool ports_share_bind(const struct port_settings *a, const struct port_settings *b)
{
    return a->transport == TRANSPORT_DIAL_IN && b->transport == TRANSPORT_DIAL_IN &&
           a->dial_in.registration.length > 0 && b->dial_in.registration.length > 0 &&
           a->endpoint.host && b->endpoint.host &&
           strcmp(a->endpoint.host, b->endpoint.host) == 0 && a->endpoint.port == b->endpoint.port;
}

static bool ports_collide(const struct port_settings *a, const struct port_settings *b)
{
    if (ports_share_bind(a, b))
        return marks_agree(&a->dial_in.registration, &b->dial_in.registration);
    if (a->serial.device && b->serial.device)
        return strcmp(a->serial.device, b->serial.device) == 0;
    return a->endpoint.port && a->endpoint.port == b->endpoint.port &&
           (a->transport == TRANSPORT_UDP) == (b->transport == TRANSPORT_UDP) &&
           (host_covers(a->endpoint.host, b->endpoint.host) ||
            host_covers(b->endpoint.host, a->endpoint.host));
}

static void report_collisions(const struct holder *holders, size_t count)
{
    for (const struct holder *later = holders; later < holders + count; later++) {
        for (const struct holder *first = holders; first < holders + count; first++) {
            const struct section *owner = first->section;
            if (owner->line < later->section->line && ports_collide(first->port, later->port)) {
                section_error(later->section, later->port->serial.device ? "device" : "bind",
                              "[%s%s%s] on line %u already uses this%s", owner->kind,
                              *owner->name ? " " : "", owner->name, owner->line,
                              first->port->transport == TRANSPORT_DIAL_IN &&
                                      later->port->transport == TRANSPORT_DIAL_IN
                                  ? "; to share it, give each the same bind and a registration "
                                    "that no other begins with"
                                  : "");
                break;
            }
        }
    }
}

void ports_resolve(struct draft *draft)
{
    struct holder holders[LISTENERS_MAX + BUSES_MAX + 1];
    size_t count = 0;
    for (size_t i = 0; i < draft->listener_count; i++) {
        struct listener_draft *listener = draft->listeners[i];
        resolve_listener(listener);
        if (listener->port.traits)
            holders[count++] = (struct holder){listener->section, &listener->port.settings};
    }
    for (size_t i = 0; i < draft->bus_count; i++) {
        struct bus_draft *bus = draft->buses[i];
        resolve_bus(&draft->arena, bus);
        if (bus->port.traits & (TRAIT_SERIAL | TRAIT_DIAL_IN))
            holders[count++] = (struct holder){bus->section, &bus->port.settings};
    }
    struct port_settings http = {.transport = TRANSPORT_TCP, .endpoint = draft->http.settings.bind};
    if (draft->http.section)
        holders[count++] = (struct holder){draft->http.section, &http};
    report_collisions(holders, count);
}
