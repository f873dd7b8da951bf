/* What `mbgate read` and `mbgate write` share: the unit that they talk to, its profile, the options
 * that name them, and the way in which a failure is told. */
#pragma once

#include "gateway/points/reading.h"
#include "src/cli/client/direct.h"

#include <jansson.h>

enum {
    OPTION_PROFILE = 256,
    OPTION_TIMEOUT,
    OPTION_WORD_ORDER,
    OPTION_BYTE_ORDER,
    OPTION_JSON,
    OPTION_LIST,
    OPTION_DEVICE, /* from here to OPTION_ECHO, the keys of a [bus] section */
    OPTION_BAUD,
    OPTION_FORMAT,
    OPTION_PROTOCOL,
    OPTION_DIRECTION,
    OPTION_ECHO,
    OPTION_SET,
    OPTION_OWN /* a command numbers its own options from here */
};

#define REMOTE_LETTERS "+:H:p:u:c:t:h"

/* clang-format off */
#define REMOTE_REACH_OPTIONS \
    {"host", required_argument, NULL, 'H'}, \
    {"port", required_argument, NULL, 'p'}, \
    UNIT_OPTIONS('u'), \
    {"config", required_argument, NULL, 'c'}, \
    {"timeout", required_argument, NULL, OPTION_TIMEOUT}, \
    {"device", required_argument, NULL, OPTION_DEVICE}, \
    {"baud", required_argument, NULL, OPTION_BAUD}, \
    {"format", required_argument, NULL, OPTION_FORMAT}, \
    {"protocol", required_argument, NULL, OPTION_PROTOCOL}, \
    {"direction", required_argument, NULL, OPTION_DIRECTION}, \
    {"echo", no_argument, NULL, OPTION_ECHO}, \
    {"set", required_argument, NULL, OPTION_SET}

#define REMOTE_OPTIONS \
    REMOTE_REACH_OPTIONS, \
    {"type", required_argument, NULL, 't'}, \
    {"profile", required_argument, NULL, OPTION_PROFILE}, \
    {"word-order", required_argument, NULL, OPTION_WORD_ORDER}, \
    {"byte-order", required_argument, NULL, OPTION_BYTE_ORDER}, \
    {"json", no_argument, NULL, OPTION_JSON}, \
    {"list", no_argument, NULL, OPTION_LIST}, \
    {"help", no_argument, NULL, 'h'}
/* clang-format on */

#define REMOTE_HELP                                                                              \
    "  -H, --host HOST[:PORT]  a gateway or any Modbus TCP server; default 127.0.0.1:502\n"      \
    "  -p, --port N            its port\n"                                                       \
    "  -u, --unit, --slave N   the unit ID, from 0 to 255; default 1\n"                          \
    "  --timeout TIME          the wait for a reply; default 10s, or up to 2.7s with --device\n" \
    "  -t, --type TYPE         uint16 (default), int16, uint32, int32, uint64, int64,\n"         \
    "                          float32, float64, bool or text\n"                                 \
    "  --word-order ORDER      high-first (default) or low-first\n"                              \
    "  --byte-order ORDER      the same choice for the two bytes of a register\n"                \
    "  --profile NAME|PATH     the unit's profile\n"                                             \
    "  -c, --config FILE       take the profile and the default host from a configuration\n"     \
    "  --list                  only list the profile's points and commands\n"                    \
    "  --json                  print JSON\n"                                                     \
    "  -h, --help              this text\n"                                                      \
    "\n"                                                                                         \
    "On a serial port, with no gateway running:\n"                                               \
    "  --device PATH           the serial port\n"                                                \
    "  --baud N                the line's baud rate; default 19200\n"                            \
    "  --format FORMAT         data bits, parity and stop bits, such as 8N1; default 8E1\n"      \
    "  --protocol NAME, --direction KIND, --echo     as in a [bus] section\n"                    \
    "  --set KEY=VALUE         any other key of that section; repeatable\n"

struct remote {
    struct command_line line;
    struct client client;
    struct direct direct; /* takes the client's place, if there is a `device` */
    unsigned unit;
    struct encoding encoding; /* for registers that are given by number */
    bool encoding_given, json, list;
    const struct profile *profile; /* or NULL */
    unsigned max_read;
    bool answered_at_once;     /* The last exchange took less than a timeout would have. */
    const char *other_reading; /* what else the address may have meant; or NULL */

    const char *host, *port, *device, *config_path, *profile_name; /* as given, or NULL */
    time_us timeout_us;                                            /* likewise, or 0 */
    struct settings *settings;
    struct profile *own_profile;
};

void remote_open(struct remote *remote, int argc, char **argv);
int remote_close(struct remote *remote, int status);

/* Takes one of REMOTE_OPTIONS, but for --help. */
void remote_take_option(struct remote *remote, int option, const char *value);

/* After the last option: settles the host and loads the profile. Connects to nothing. */
enum status remote_prepare(struct remote *remote);

/* True if the operands are TABLE ADDRESS... or a manual's number, and not a profile's names. */
bool remote_is_by_number(const struct remote *remote);

/* Reads the address or range from the first operands, of which there must be one or more. Returns
 * how many it took, or 0 after a complaint. */
size_t remote_take_span(struct remote *remote, struct span *span);

/* As client_exchange(). On a serial port it takes one request at a time. */
enum status remote_exchange(struct remote *remote, const struct pdu *requests, struct pdu *replies,
                            size_t count);

/* True if the reply to the last exchange may mean that a listening bus has not heard those
 * addresses in one read. Shorter reads may then succeed, and cost no timeouts if they do not. */
bool remote_may_be_unheard(const struct remote *remote, const struct pdu *reply);

void remote_sleep_until(struct remote *remote, time_us due_at);

/* Complains of options that do not go with `table`. */
bool remote_check_table(struct remote *remote, enum table table);

/* Complains of options that do not go with names. */
bool remote_check_names(struct remote *remote);

/* Complains that the profile has no such name, suggests one, and lists its commands if one may have
 * been meant. Returns false. */
bool remote_unknown_name(struct remote *remote, const char *name, bool may_be_command);

/* The status that an exchange stands for. `status` is the client's, and `reply` may be empty. For a
 * failure it writes the cause to stderr, and adds "error" and any "exception" to `result`. */
enum status remote_judge(const struct remote *remote, enum status status, const struct pdu *request,
                         const struct pdu *reply, json_t *result);

/* Fills in a reading, or tells why not as remote_judge() does. */
enum status remote_read(struct remote *remote, struct reading *reading, json_t *result);
