/* The keys that describe a device. They may stand in [bus], in a profile and in [unit]. */
#pragma once

#include "src/config/ini/option.h"

/* For a struct device_config. It leaves gap_us and late_window_us at 0 unless they are given, since
 * their defaults depend on other settings. */
extern const struct option_row device_options[];
