/* Every key of the configuration: its type, field, default and limits. */
#include "src/config/device_options.h"
#include "src/config/draft.h"
#include "src/config/types.h"

enum {
    NAME_MAX_BYTES = NAME_SIZE - 1,
    SOCKET_PATH_MAX = 107
};

const char *const priority_names[] = {"high", "normal", "low", NULL};
const char *const protocol_names[] = {
    "tcp", "udp", "rtu-over-tcp", "rtu-over-udp", "ascii-over-tcp",
    "tls", "rtu", "ascii",        "iso1745",      "solarman",
    NULL};

#define IN(field) .offset = offsetof(struct gateway_draft, field)
const struct option_row gateway_options[] = {
    {"log_level", &option_keyword, IN(log_level), "info",
     KEYWORDS("error", "warning", "info", "debug")},
    {"log_writes", &option_flag, IN(log_writes), "no"},
    {"control", &option_path, IN(control), .max = SOCKET_PATH_MAX},
    {"status_unit", &option_unit, IN(status_unit), "none"},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct port_draft, field)
static const struct option_row port_options[] = {
    {"protocol", &option_keyword, IN(protocol), .keywords = protocol_names,
     .help = "How requests are framed."},
    {"device", &option_path, IN(settings.serial.device), .needs = TRAIT_SERIAL,
     .help = "The serial port."},
    {"baud", &option_number, IN(settings.serial.uart.baud), "19200", BAUD_MIN, BAUD_MAX,
     .needs = TRAIT_SERIAL, .help = "The rate of the line."},
    {"format", &option_format, IN(settings.serial.uart), "8E1", .needs = TRAIT_SERIAL,
     .help = "Data bits, parity and stop bits, such as 8N1."},
    {"echo", &option_flag, IN(echo), "no", .needs = TRAIT_SERIAL},
    {"low_latency", &option_flag, IN(settings.serial.low_latency), "yes", .needs = TRAIT_SERIAL},
    {"direction", &option_keyword, IN(settings.serial.direction), "auto",
     KEYWORDS("auto", "kernel", "rts", "gpio"), .needs = TRAIT_SERIAL,
     .help = "What switches the RS-485 driver. USB adapters do that themselves."},
    {"direction_polarity", &option_choice, IN(settings.serial.active_low), "high",
     KEYWORDS("high", "low"), .needs = TRAIT_SWITCHED, .open_with = TRAIT_KERNEL},
    {"delay_before", &option_duration, IN(settings.serial.delay_before_us), "0", 0, SECONDS,
     .needs = TRAIT_SWITCHED, .open_with = TRAIT_KERNEL},
    {"delay_after", &option_duration, IN(settings.serial.delay_after_us), "0", 0, SECONDS,
     .needs = TRAIT_SWITCHED, .open_with = TRAIT_KERNEL},
    {"gpio", &option_gpio, IN(settings.serial), .needs = TRAIT_GPIO},
    {"certificate", &option_path, IN(settings.tls.certificate), .needs = TRAIT_TLS},
    {"key", &option_path, IN(settings.tls.key), .needs = TRAIT_TLS},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct device_config, field)
const struct option_row device_options[] = {
    {"timeout", &option_timeout, .initial = "learnt", MILLISECONDS, 10 * MINUTES,
     .help = "How long to wait for a reply."},
    {"retries", &option_number, IN(retries), "1", 0, 15,
     .help = "How often a read is tried again."},
    {"gap", &option_duration, IN(gap_us), NULL, 0, MINUTES, .zero = "t3.5",
     .help = "The silence before each request."},
    {"interval", &option_duration, IN(interval_us), "off", 0, HOURS, .zero = "off"},
    {"max_read", &option_number, IN(max_read), "125", 1, READ_REGISTERS_MAX,
     .help = "The most registers that one read may ask for."},
    {"max_silence", &option_duration, IN(max_silence_us), "off", 0, 24 * HOURS, .zero = "off"},
    {"share_reads", &option_flag, IN(share_reads), "yes"},
    {"resync", &option_keyword, IN(resync), "probe", KEYWORDS("probe", "wait", "off")},
    {"probe", &option_probe, .initial = "auto"},
    {"late_window", &option_duration, IN(late_window_us), "auto", MILLISECONDS, HOURS,
     .zero = "auto"},
    {"settle", &option_duration, IN(settle_us), "500ms", 0, 10 * MINUTES},
    {"any_byte_count", &option_flag, IN(any_byte_count), "no"},
    {"any_acknowledgement", &option_flag, IN(any_acknowledgement), "no"},
    {"any_reply_address", &option_flag, IN(any_reply_address), "no"},
    {"any_transaction_id", &option_flag, IN(any_transaction_id), "no"},
    {"any_length", &option_flag, IN(any_length), "no", .needs = TRAIT_MBAP},
    {"wide_registers", &option_flag, IN(wide_registers), "no"},
    {"reply_length", &option_reply_length, .offset = 0},
    {"reply_address", &option_reply_address, .initial = "own"},
    {"crc_order", &option_choice, IN(crc_high_first), "low-first",
     KEYWORDS("low-first", "high-first"), .needs = TRAIT_RTU},
    {"write_function", &option_choice, IN(writes_many), "any", KEYWORDS("any", "16")},
    {"retry_busy", &option_flag, IN(retry_busy), "no"},
    {"transaction_ids", &option_id_range, IN(transaction_ids), "any", .needs = TRAIT_MBAP},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct listener_draft, field)
const struct option_row listener_options[] = {
    {"bind", &option_bind, IN(port.settings.endpoint), .needs = TRAIT_NETWORK,
     .help = "Where masters connect. 0.0.0.0:502 lets the whole network in."},
    {IN(port), .group = port_options},
    {"client_ca", &option_path, IN(port.settings.tls.ca), .needs = TRAIT_TLS},
    {"max_clients", &option_number, IN(settings.max_clients), "256", 1, 65535,
     .needs = TRAIT_NETWORK},
    {"idle_timeout", &option_duration, IN(settings.idle_timeout_us), "off", 0, 1000 * HOURS,
     .zero = "off", .needs = TRAIT_NETWORK},
    {"reply_deadline", &option_duration, IN(config.reply_deadline_us), "1s", MILLISECONDS,
     10 * MINUTES, .needs = TRAIT_SERIAL},
    {"bus", &option_text, IN(bus), .max = NAME_MAX_BYTES},
    {"units", &option_units, IN(units),
     .help = "The unit IDs that they may reach. Empty means all."},
    {"default_unit", &option_unit, IN(config.default_unit), "none"},
    {"on_failure", &option_choice, IN(config.silent_failure), "exception",
     KEYWORDS("exception", "silence")},
    {"broadcast_reply", &option_flag, IN(config.broadcast_reply), "no"},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct bus_draft, field)
const struct option_row bus_options[] = {
    {"connect", &option_connects, IN(port.settings), .needs = TRAIT_CONNECT,
     .help = "The address of the device, as HOST:PORT."},
    {"logger", &option_logger, IN(port.settings.logger), "auto", .needs = TRAIT_SOLARMAN,
     .help = "The serial number of the Solarman stick."},
    {"bind", &option_bind, IN(port.settings.endpoint), .needs = TRAIT_DIAL_IN},
    {"from", &option_networks, IN(from), .needs = TRAIT_DIAL_IN},
    {"registration", &option_mark, IN(port.settings.dial_in.registration), .needs = TRAIT_DIAL_IN},
    {"heartbeat", &option_mark, IN(port.settings.dial_in.heartbeat), .needs = TRAIT_DIAL_IN},
    {IN(port), .group = port_options},
    {"server_ca", &option_path, IN(port.settings.tls.ca), .needs = TRAIT_TLS},
    {"server_name", &option_text, IN(port.settings.tls.server_name), .max = 253,
     .needs = TRAIT_TLS},
    {"units", &option_unit_map, IN(units),
     .help = "The unit IDs that lead here. With 13 as 3, unit 13 is slave 3."},
    {"mode", &option_choice, IN(port.listens), "master", KEYWORDS("master", "listen")},
    {"max_age", &option_duration, IN(config.max_age_us), "10s", 10 * MILLISECONDS, 24 * HOURS,
     .needs = TRAIT_LISTENING},
    {"max_wait", &option_duration, IN(config.max_wait_us), "2s", MILLISECONDS, HOURS,
     .help = "How long a request may wait for its turn."},
    {"in_flight", &option_number, IN(config.in_flight), "1", 1, IN_FLIGHT_MAX, .needs = TRAIT_MBAP,
     .help = "How many requests the device takes at once."},
    {"connect_delay", &option_duration, IN(config.connect_delay_us), "0", 0, 10 * MINUTES,
     .help = "How long the device is deaf after the port opens."},
    {"idle_timeout", &option_duration, IN(config.idle_timeout_us), "off", 0, 1000 * HOURS,
     .zero = "off", .needs = TRAIT_CONNECT},
    {"pause_after_timeout", &option_duration, IN(config.pause_after_timeout_us), "0", 0, MINUTES},
    {"broadcast", &option_flag, IN(config.broadcast), "no"},
    {"broadcast_pause", &option_duration, IN(config.broadcast_pause_us), "150ms", 0, MINUTES},
    {IN(device), .group = device_options},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct unit_draft, field)
const struct option_row unit_options[] = {
    {"bus", &option_text, IN(bus), .max = NAME_MAX_BYTES, .help = "The bus that the device is on."},
    {"slave", &option_number, IN(slave), NULL, 0, UNIT_COUNT - 1,
     .help = "Its address there, if that is not the unit ID."},
    {"name", &option_text, IN(name), .max = NAME_MAX_BYTES, .help = "What people call it."},
    {"profile", &option_text, IN(profile_name), .max = 4095,
     .help = "Names its values, and gives its limits."},
    {"baud", &option_number, IN(uart.baud), NULL, BAUD_MIN, BAUD_MAX, .needs = TRAIT_SERIAL},
    {"format", &option_format, IN(uart), .needs = TRAIT_SERIAL},
    {"poll", &option_poll, IN(polls), NULL, 10 * MILLISECONDS, 24 * HOURS,
     .help = "How often to read its values for charts, Prometheus and MQTT, such as 5s."},
    {"map", &option_map, IN(maps)},
    {"max_age", &option_duration, IN(max_age_us), NULL, 30 * MILLISECONDS, 72 * HOURS},
    {"merge", &option_spans, IN(merges)},
    {"cache", &option_cache, IN(cache), NULL, MILLISECONDS, 1000 * HOURS,
     .help = "What masters may get from memory, such as read-only 500ms."},
    {"owner", &option_names, IN(owners)},
    {"owner_timeout", &option_duration, IN(owner_timeout_us), "2s", 100 * MILLISECONDS, HOURS},
    {"on_owner_lost", &option_text, IN(on_owner_lost), .max = 4095},
    {"skip_unchanged", &option_writable, IN(skip_unchanged)},
    {IN(device), .group = device_options},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct client_draft, field)
const struct option_row client_options[] = {
    {"from", &option_networks, IN(from),
     .help = "Its addresses or networks, such as 192.168.1.0/24."},
    {"role", &option_names, IN(roles)},
    {"listen", &option_names, IN(listeners),
     .help = "The listeners that it comes by. The console is http. Empty means all."},
    {"units", &option_units, IN(units), .help = "The unit IDs that it may reach. Empty means all."},
    {"access", &option_keyword, IN(access), "read-write",
     KEYWORDS("read-write", "read-only", "ignore-writes"), .help = "Whether it may write."},
    {"writable", &option_writable, IN(writable)},
    {"priority", &option_keyword, IN(rule.priority), "normal", .keywords = priority_names,
     .help = "Who goes first on a busy line."},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct http_draft, field)
const struct option_row http_options[] = {
    {"bind", &option_bind, IN(settings.bind)},
    {"token_file", &option_path, IN(settings.token_file)},
    {"view_token_file", &option_path, IN(settings.view_token_file)},
    {"setup_token_file", &option_path, IN(settings.setup_token_file)},
    {"certificate", &option_path, IN(settings.certificate)},
    {"key", &option_path, IN(settings.key)},
    {"hosts", &option_hosts, IN(hosts)},
    {0},
};
#undef IN

#define IN(field) .offset = offsetof(struct mqtt_draft, settings.field)
const struct option_row mqtt_options[] = {
    {"connect", &option_connect, IN(broker), .help = "The broker, as HOST:PORT."},
    {"prefix", &option_text, IN(prefix), "mbgate", .max = MQTT_PREFIX_MAX,
     .help = "What every topic starts with."},
    {"username", &option_text, IN(username), .max = 255, .help = "The login."},
    {"password_file", &option_path, IN(password_file)},
    {"server_ca", &option_path, IN(tls.ca)},
    {"certificate", &option_path, IN(tls.certificate)},
    {"key", &option_path, IN(tls.key)},
    {"discovery", &option_flag, IN(discovery), "no",
     .help = "Announces the polled values to Home Assistant."},
    {"discovery_prefix", &option_text, IN(discovery_prefix), "homeassistant",
     .max = MQTT_PREFIX_MAX},
    {"commands", &option_flag, IN(commands), "no",
     .help = "Lets messages from the broker write to devices."},
    {"announce_start", &option_flag, IN(announce_start), "no"},
    {"json", &option_flag, IN(json), "no"},
    {"on_change", &option_duration, IN(on_change_us), "off", 0, 24 * HOURS, .zero = "off"},
    {0},
};
