#include "src/config/types.h"

#include "src/config/settings.h"

#include <arpa/inet.h>
#include <string.h>

enum {
    MAPPED_PREFIX_BITS = 96,
    ADDRESS_BITS = 128,
    HOST_MAX = 253
};

static const uint8_t mapped_prefix[MAPPED_PREFIX_BITS / 8] = {[10] = 0xFF, [11] = 0xFF};

static bool parse_address(const char *text, uint8_t address[16])
{
    memcpy(address, mapped_prefix, sizeof mapped_prefix);
    return inet_pton(AF_INET, text, address + sizeof mapped_prefix) == 1 ||
           inet_pton(AF_INET6, text, address) == 1;
}

bool bind_address(const char *host, uint8_t address[16])
{
    /* A link-local address ends in %INTERFACE. */
    char bare[INET6_ADDRSTRLEN + 1];
    snprintf(bare, sizeof bare, "%.*s", (int)strcspn(host, strchr(host, ':') ? "%" : ""), host);
    return parse_address(strcasecmp(host, "localhost") == 0 ? "127.0.0.1" : bare, address);
}

static bool is_host_name(const char *host)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                  "0123456789.-_";
    return strlen(host) <= HOST_MAX && !host[strspn(host, letters)] &&
           host[strspn(host, "0123456789.")];
}

static bool parse_endpoint(const struct entry *entry, const char *text, unsigned least_port,
                           const char *examples, struct endpoint *endpoint)
{
    const char *colon = strrchr(text, ':');
    size_t length = colon ? (size_t)(colon - text) : 0;
    bool bracketed = length > 2 && text[0] == '[' && text[length - 1] == ']';
    if (length == 0 || !colon[1] || (!bracketed && memchr(text, ':', length)))
        return entry_error(entry, "expected HOST:PORT, such as %s", examples);
    endpoint->host = arena_text(entry->source->arena, text + bracketed, length - 2 * bracketed);
    return parse_number(entry, colon + 1, least_port, UINT16_MAX, &endpoint->port);
}

static bool read_bind(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct endpoint endpoint = {"", 0};
    uint8_t address[16];
    if (!parse_endpoint(entry, entry->value, 0, "127.0.0.1:502, 0.0.0.0:502 or [::]:502",
                        &endpoint))
        return false;
    if (!bind_address(endpoint.host, address))
        return entry_error(entry, "the host must be an IP address or localhost; "
                                  "0.0.0.0 stands for all of this machine's");
    if (keyword_is(endpoint.host, "localhost"))
        endpoint.host = "localhost";
    *(struct endpoint *)field = endpoint;
    return true;
}

static bool parse_remote(const struct entry *entry, const char *text, struct endpoint *remote)
{
    struct endpoint endpoint = {"", 0};
    uint8_t address[16];
    if (!parse_endpoint(entry, text, 1, "192.0.2.7:502, inverter.example:502 or [fd00::7]:502",
                        &endpoint))
        return false;
    if (!bind_address(endpoint.host, address) && !is_host_name(endpoint.host))
        return entry_error(entry, "the host is neither an IP address nor a host name");
    *remote = endpoint;
    return true;
}

static bool read_connect(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    return parse_remote(entry, entry->value, field);
}

static bool read_connects(const struct option_row *row, const struct entry *entry, void *field)
{
    struct port_settings *port = field;
    if (!strchr(entry->value, ','))
        return read_connect(row, entry, &port->endpoint);
    struct words items = parse_list(entry, ", ");
    if (items.count == 0 || items.count > 1 + STANDBYS_MAX)
        return entry_error(entry, "expected 1 to %d addresses of one device", 1 + STANDBYS_MAX);
    for (size_t i = 0; i < items.count; i++)
        if (!parse_remote(entry, items.at[i], i == 0 ? &port->endpoint : &port->standbys[i - 1]))
            return false;
    port->standby_count = items.count - 1;
    return true;
}

void endpoint_format(const struct endpoint *endpoint, char *text, size_t size)
{
    bool bracketed = strchr(endpoint->host, ':') != NULL;
    snprintf(text, size, "%s%s%s:%u", bracketed ? "[" : "", endpoint->host, bracketed ? "]" : "",
             endpoint->port);
}

static void print_endpoint(const struct option_row *row, const void *field, FILE *out)
{
    char text[ENDPOINT_TEXT_SIZE];
    endpoint_format(field, text, sizeof text);
    option_print(row, out, "%s", text);
}

void port_format_endpoints(const struct port_settings *port,
                           char text[(1 + STANDBYS_MAX) * ENDPOINT_TEXT_SIZE])
{
    for (size_t i = 0; i <= port->standby_count; i++) {
        text = stpcpy(text, i > 0 ? ", " : "");
        endpoint_format(port_endpoint(port, i), text, ENDPOINT_TEXT_SIZE - 2);
        text += strlen(text);
    }
}

static void print_connects(const struct option_row *row, const void *field, FILE *out)
{
    char text[(1 + STANDBYS_MAX) * ENDPOINT_TEXT_SIZE];
    port_format_endpoints(field, text);
    option_print(row, out, "%s", text);
}

static bool read_logger(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    *(unsigned *)field = 0;
    return keyword_is(entry->value, "auto") ||
           parse_number(entry, entry->value, 1, UINT32_MAX, field);
}

static void print_logger(const struct option_row *row, const void *field, FILE *out)
{
    if (*(const unsigned *)field == 0)
        option_print(row, out, "auto");
    else
        option_print(row, out, "%u", *(const unsigned *)field);
}

static bool parse_network(const struct entry *entry, const char *text, struct network *network)
{
    char *prefix = arena_text(entry->source->arena, text, strlen(text));
    const char *address = strsep(&prefix, "/");
    if (!parse_address(address, network->address))
        return entry_error(entry,
                           "\"%.50s\" is no IP address or network, such as 192.0.2.7, "
                           "192.0.2.0/24 or fd00::/64",
                           text);
    unsigned implied = strchr(address, ':') ? 0 : MAPPED_PREFIX_BITS;
    unsigned bits = ADDRESS_BITS - implied;
    if (prefix && !parse_number(entry, prefix, 0, ADDRESS_BITS - implied, &bits))
        return false;
    network->prefix_bits = implied + bits;
    for (unsigned bit = network->prefix_bits; bit < ADDRESS_BITS; bit++)
        network->address[bit / 8] &= ~(0x80U >> bit % 8);
    return true;
}

static bool read_networks(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct words items = parse_list(entry, ", ");
    bool valid = items.count > 0;
    for (size_t i = 0; i < items.count; i++)
        valid &= parse_network(entry, items.at[i],
                               array_add(entry->source->arena, field, sizeof(struct network)));
    return valid;
}

static void print_networks(const struct option_row *row, const void *field, FILE *out)
{
    const struct array *networks = field;
    for (size_t i = 0; i < networks->count; i++) {
        const struct network *network = (const struct network *)networks->items + i;
        bool is_ipv4 = memcmp(network->address, mapped_prefix, sizeof mapped_prefix) == 0;
        unsigned implied = is_ipv4 ? MAPPED_PREFIX_BITS : 0;
        char text[INET6_ADDRSTRLEN];
        inet_ntop(is_ipv4 ? AF_INET : AF_INET6, network->address + implied / 8, text, sizeof text);
        option_print(row, out, "%s/%u", text, network->prefix_bits - implied);
    }
}

static bool read_hosts(const struct option_row *row, const struct entry *entry, void *field)
{
    (void)row;
    struct words hosts = parse_list(entry, ", ");
    for (size_t i = 0; i < hosts.count; i++) {
        uint8_t address[16];
        if (!is_host_name(hosts.at[i]) && !bind_address(hosts.at[i], address))
            return entry_error(entry, "expected host names with no port, such as gateway.example");
        *(const char **)array_add(entry->source->arena, field, sizeof(char *)) = hosts.at[i];
    }
    return hosts.count > 0;
}

static void print_hosts(const struct option_row *row, const void *field, FILE *out)
{
    option_names.print(row, field, out);
}

const struct option_type option_hosts = {read_hosts, print_hosts, true};
const struct option_type option_bind = {read_bind, print_endpoint, false};
const struct option_type option_connect = {read_connect, print_endpoint, false};
const struct option_type option_connects = {read_connects, print_connects, false};
const struct option_type option_logger = {read_logger, print_logger, false};
const struct option_type option_networks = {read_networks, print_networks, true};
