/* The cause of the current command's failure. The first cause stands until it is taken. */
#ifndef MBSIM_ERROR_H
#define MBSIM_ERROR_H

#include <stdbool.h>
#include <stddef.h>

/* Returns false, so that a function can fail in one statement. */
bool error_set(const char *format, ...) __attribute__((format(printf, 1, 2)));
bool error_pending(void);
/* One line with no control characters, valid until the next error_set(). */
const char *error_take(void);

/* Zeroed memory. Running out of it ends the program. */
void *allocate(size_t size) __attribute__((returns_nonnull));

#endif
