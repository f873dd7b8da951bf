/* Commands on standard input, one a line, each answered on standard output with "ok" or "error". */
#ifndef MBSIM_CONSOLE_H
#define MBSIM_CONSOLE_H

/* The end of the input only ends the console. */
void console_open(void);

#endif
