/* What happened, line by line. Nothing is written unless the world is transcribing. */
#pragma once

#include "tests/simulation/world.h"

/* With `whole`, lines are printed as they come; otherwise only the last ones are kept. */
void transcript_start(bool whole);
void transcript_print_tail(void);

__attribute__((format(printf, 2, 3))) void transcribe(const struct world *world, const char *format,
                                                      ...);

/* As in "bus 0 > 01 03 00 00 00 02 C4 0B  (remark)". ASCII frames are shown as text. */
void transcribe_bytes(const struct world *world, const char *who, char direction,
                      enum framing_kind framing, const uint8_t *bytes, size_t length,
                      const char *remark);

void transcribe_plan(const struct world *world);
