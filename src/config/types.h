/* The option types that only a configuration has. */
#pragma once

#include "src/ini/option.h"

/* network_types.c */
extern const struct option_type option_bind;     /* struct endpoint, with a numeric host */
extern const struct option_type option_connect;  /* struct endpoint */
extern const struct option_type option_connects; /* struct port_settings, with its standbys */
extern const struct option_type option_logger;   /* unsigned; 0 for "auto" */
extern const struct option_type option_networks; /* struct array of struct network */
extern const struct option_type option_hosts;    /* struct array of const char * */
extern const struct option_type option_mark;     /* struct mark */

/* The address of a `bind` host, IPv4 in its IPv6-mapped form. False if it is none. */
bool bind_address(const char *host, uint8_t address[16]);

/* values.c and maps.c */
extern const struct option_type option_poll; /* struct array of struct poll_line */
extern const struct option_type option_map;  /* struct array of struct map_line */

/* modbus_types.c */
extern const struct option_type option_format;        /* in a struct uart_setting */
extern const struct option_type option_gpio;          /* in a struct serial_settings */
extern const struct option_type option_unit;          /* int, or NONE */
extern const struct option_type option_units;         /* struct array of struct unit_range */
extern const struct option_type option_unit_map;      /* the same, and takes "as" */
extern const struct option_type option_cache;         /* struct array of struct cache_line */
extern const struct option_type option_timeout;       /* struct device_config */
extern const struct option_type option_probe;         /* in a struct device_config */
extern const struct option_type option_reply_length;  /* in a struct device_config */
extern const struct option_type option_reply_address; /* in a struct device_config */
extern const struct option_type option_id_range;      /* struct id_range */
