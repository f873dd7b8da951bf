/* The list of frames, as text for people or as one JSON object a line. Off until opened. */
#ifndef MBSIM_LOG_H
#define MBSIM_LOG_H

#include "tools/mbsim/line/line.h"

/* `path` is a file to append to, "-" for standard output, or "off". Fails with the error set. */
bool log_open(const char *path, bool as_json);
void log_request(const struct request *request, bool sound, const char *ignored);
void log_burst(const struct burst *burst, int64_t end_us);
void log_flush(void);

#endif
