/* Which controls may start a motor. A profile marks its starts, but an unmarked point or command
 * that can write the same bits does the same to the device. */
#pragma once

#include "gateway/points/profile.h"

bool point_may_start(const struct profile *profile, const struct point *point);
bool command_may_start(const struct profile *profile, const struct command *command);
