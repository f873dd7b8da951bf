/* The first [client] section shuts out everyone whom it does not name, and its author too. */
#include "src/config/draft.h"

#include <arpa/inet.h>

static const struct listener_config console = {.name = HTTP_LISTENER};

const struct client_rule *settings_console_rule(const struct settings *settings,
                                                const struct peer *peer)
{
    return gateway_match_client(&settings->gateway, &console, peer);
}

bool settings_shut_out_console(const struct settings *settings, const struct peer *peer)
{
    return settings->gateway.client_count > 0 && !settings_console_rule(settings, peer);
}

static bool admits(const struct gateway_config *config, const struct listener_config *listener,
                   const char *host)
{
    struct peer peer = {.has_address = true, .address = {[10] = 0xFF, [11] = 0xFF}};
    bool is_ipv6 = strchr(host, ':');
    inet_pton(is_ipv6 ? AF_INET6 : AF_INET, host, is_ipv6 ? peer.address : peer.address + 12);
    return gateway_match_client(config, listener, &peer);
}

/* A program on this machine comes from loopback, or else from the one address that is bound.
 * Returns the addresses that a rule would need, or NULL if one admits this machine already. */
static const char *missing_sources(const struct gateway_config *config,
                                   const struct listener_config *listener, const char *bound)
{
    static const char *const local[] = {"0.0.0.0", "::", "localhost", "127.0.0.1", "::1"};
    for (size_t i = 0; i < COUNT_OF(local); i++)
        if (strcasecmp(bound, local[i]) == 0)
            return admits(config, listener, "127.0.0.1") || admits(config, listener, "::1")
                       ? NULL
                       : "127.0.0.1, ::1";
    return admits(config, listener, bound) ? NULL : bound;
}

static bool has_rule_for_console(const struct gateway_config *config)
{
    for (size_t i = 0; i < config->client_count; i++)
        for (size_t j = 0; j < config->clients[i].listener_count; j++)
            if (strcmp(config->clients[i].listeners[j], HTTP_LISTENER) == 0)
                return true;
    return false;
}

/* The commands speak plain Modbus TCP, and one listener that admits them is enough. */
static const char *missing_for_commands(const struct settings *settings)
{
    const char *missing = NULL;
    for (size_t i = 0; i < settings->gateway.listener_count; i++) {
        const struct listener_config *listener = &settings->gateway.listeners[i];
        const struct port_settings *port = &settings->listeners[i].port;
        if (port->transport == TRANSPORT_TCP && listener->wire.framing == FRAMING_MBAP &&
            !(missing = missing_sources(&settings->gateway, listener, port->endpoint.host)))
            break;
    }
    return missing;
}

void lockout_warn(const struct draft *draft)
{
    const struct settings *settings = &draft->settings;
    if (draft->client_count == 0)
        return;
    const char *commands = missing_for_commands(settings), *browser = NULL;
    if (settings->http.enabled && !has_rule_for_console(&settings->gateway))
        browser = missing_sources(&settings->gateway, &console, settings->http.bind.host);
    if (commands)
        section_warn(draft->clients[0]->section, NULL,
                     "no [client] section matches this machine, so mbgate read and mbgate write "
                     "are refused here; to let them in, add [client local] with from = %s",
                     commands);
    if (browser)
        section_warn(draft->clients[0]->section, NULL,
                     "the console reaches no device from this machine, or from any other that no "
                     "[client] section matches; to let it in, add [client console] with listen = "
                     "http");
}
