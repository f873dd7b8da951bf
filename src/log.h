/* The log: one line per message, on stderr. Control characters are escaped, so text from outside
 * cannot forge a line. Under systemd each line carries its level in the journal's notation. */
#pragma once

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG
};
