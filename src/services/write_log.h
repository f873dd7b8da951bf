/* With log_writes, every master's writes are logged: who wrote what to which unit, and what became
 * of it. */
#pragma once

#include "src/services/daemon.h"

extern const struct service write_log_service;
