/* The start of a connection, up to the broker's answer, and the causes of a failure. */
#include "src/services/mqtt/connection_parts.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

enum {
    KEEPALIVE_S = 30,
    SEND_BUFFER_BYTES = 64 * 1024,
    PACKET_BYTES_MAX = 64 * 1024,
};

struct topic connection_topic(const struct connection *connection, const char *path)
{
    struct topic topic;
    snprintf(topic.text, sizeof topic.text, "%s/%s", connection->exchange->login.prefix, path);
    return topic;
}

bool connection_fail(const struct connection *connection, const char *cause)
{
    if (!*connection->exchange->reason)
        snprintf(connection->exchange->reason, REASON_SIZE, "%s", cause);
    return false;
}

bool connection_check(const struct connection *connection, int result)
{
    switch (result) {
    case MOSQ_ERR_SUCCESS:
        return true;
    case MOSQ_ERR_ERRNO:
        return connection_fail(connection, strerror(errno));
    case MOSQ_ERR_EAI:
        return connection_fail(connection, "its name could not be looked up");
    case MOSQ_ERR_CONN_LOST:
    case MOSQ_ERR_NO_CONN:
        return connection_fail(connection,
                               connection->is_accepted || *connection->exchange->login.ca
                                   ? "it closed the connection"
                                   : "it closed the connection; if it speaks TLS, set server_ca");
    default:
        return connection_fail(connection, connection->library->strerror(result));
    }
}

/* Only this tells what is wrong with a certificate. */
static void on_log(struct mosquitto *client, void *context, int level, const char *text)
{
    (void)client;
    if (level == MOSQ_LOG_ERR)
        connection_fail(context, text);
}

static void on_connect(struct mosquitto *client, void *context, int code, int flags,
                       const mosquitto_property *properties)
{
    (void)client;
    (void)flags;
    struct connection *connection = context;
    struct exchange *exchange = connection->exchange;
    connection->packets++;
    connection->is_accepted = code == 0;
    exchange->may_lack_protocol =
        code == MQTT_RC_UNSUPPORTED_PROTOCOL_VERSION || code == CONNACK_REFUSED_PROTOCOL_VERSION;
    exchange->refused_retain = code == MQTT_RC_RETAIN_NOT_SUPPORTED;
    connection->library->property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE,
                                             &connection->packet_bytes_max, false);
    if (code == 0)
        return;
    bool is_login = code == CONNACK_REFUSED_BAD_USERNAME_PASSWORD ||
                    code == CONNACK_REFUSED_NOT_AUTHORIZED || code == MQTT_RC_NOT_AUTHORIZED ||
                    code == MQTT_RC_BAD_USERNAME_OR_PASSWORD;
    if (is_login)
        connection_fail(connection, "it refused the login; check username and password_file");
    else
        connection_fail(connection, exchange->is_old_protocol
                                        ? connection->library->connack_string(code)
                                        : connection->library->reason_string(code));
}

/* Or OpenSSL would ask at the terminal. */
static int no_passphrase(char *passphrase, int size, int is_writing, void *context)
{
    (void)size;
    (void)is_writing;
    (void)context;
    *passphrase = '\0';
    return 0;
}

static const char *unless_empty(const char *text)
{
    return *text ? text : NULL;
}

static bool set_up(struct connection *connection)
{
    const struct mosquitto_library *library = connection->library;
    const struct login *login = &connection->exchange->login;
    struct mosquitto *client = connection->client;
    library->log_callback_set(client, on_log);
    library->connect_v5_callback_set(client, on_connect);
    library->int_option(client, MOSQ_OPT_TCP_NODELAY, true);
    library->int_option(client, MOSQ_OPT_PROTOCOL_VERSION,
                        connection->exchange->is_old_protocol ? MQTT_PROTOCOL_V311
                                                              : MQTT_PROTOCOL_V5);
    if (*login->ca && library->tls_set(client, login->ca, NULL, unless_empty(login->certificate),
                                       unless_empty(login->key), no_passphrase) != MOSQ_ERR_SUCCESS)
        return connection_fail(connection, "server_ca, certificate or key cannot be read");
    return connection_check(connection,
                            library->username_pw_set(client, unless_empty(login->username),
                                                     unless_empty(login->password))) &&
           connection_check(connection,
                            library->will_set(client, connection_topic(connection, "state").text,
                                              (int)strlen("offline"), "offline", 0,
                                              !connection->exchange->lacks_retain));
}

void connection_set_option(const struct connection *connection, int level, int name, int value)
{
    setsockopt(connection->library->socket(connection->client), level, name, &value, sizeof value);
}

void connection_set_abrupt_close(const struct connection *connection, bool is_abrupt)
{
    struct linger linger = {is_abrupt, 0};
    setsockopt(connection->library->socket(connection->client), SOL_SOCKET, SO_LINGER, &linger,
               sizeof linger);
}

static bool dial(struct connection *connection)
{
    const struct mosquitto_library *library = connection->library;
    struct exchange *exchange = connection->exchange;
    mosquitto_property *properties = NULL;
    if (!exchange->is_old_protocol)
        library->property_add_int32(&properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, PACKET_BYTES_MAX);
    bool good = connection_check(connection,
                                 library->connect_bind_v5(connection->client, exchange->login.host,
                                                          (int)exchange->login.port, KEEPALIVE_S,
                                                          NULL, properties));
    library->property_free_all(&properties);
    if (!good)
        return false;
    connection_set_option(connection, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_BYTES);
    connection_set_abrupt_close(connection, true);
    exchange->may_lack_protocol = true; /* some brokers hang up on a version that they lack */
    connection->asked_at = clock_now();
    return true;
}

bool dialling_connect(struct connection *connection)
{
    return set_up(connection) && dial(connection);
}
