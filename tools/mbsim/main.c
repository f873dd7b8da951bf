/* mbsim: simulated Modbus lines and devices. The manual is docs/simulator.md. */
#include "tools/mbsim/control/command.h"
#include "tools/mbsim/control/console.h"
#include "tools/mbsim/device/device.h"
#include "tools/mbsim/error.h"
#include "tools/mbsim/line/line.h"
#include "tools/mbsim/line/log.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum {
    EXIT_USAGE = 2
};

static void print_help(void)
{
    puts("Usage: mbsim --COMMAND WORD... [--COMMAND WORD...]...\n"
         "Simulate Modbus lines and the devices on them, with true wire time and faults.\n\n"
         "  mbsim --line bus pty=/tmp/bus baud=19200 format=8E1 --device bus:1 plain --log -\n\n"
         "It prints \"ready\" when it serves. The same commands, without the dashes, are then\n"
         "read from standard input, and each is answered with \"ok\" or \"error\".\n"
         "A TARGET is LINE, LINE:ADDRESS or LINE:FIRST-LAST. A TIME has a unit: us, ms or s.\n"
         "A TABLE is coil, discrete, holding or input.\n\nCommands:");
    command_print_help();
    puts("  --help, --version\n\nModels:");
    for (size_t i = 0; models[i]; i++)
        printf("  %-16s%s\n", models[i]->name, models[i]->summary);
    puts("\nFaults:");
    fault_print_help();
}

static bool is_option(const char *argument)
{
    return strncmp(argument, "--", 2) == 0;
}

static bool run_arguments(int argc, char **argv)
{
    for (int first = 1, end; first < argc; first = end) {
        if (!is_option(argv[first]))
            return error_set("expected a command such as --line, not '%s'", argv[first]);
        for (end = first + 1; end < argc && !is_option(argv[end]);)
            end++;
        argv[first] += 2;
        if (!command_run(argv + first, end - first, NULL))
            return false;
    }
    return line_at(0) || error_set("no line to serve: give at least one --line");
}

static void on_signal(void *owner)
{
    (void)owner;
    exit(EXIT_SUCCESS);
}

static bool catch_signals(void)
{
    static struct watch watch = {.ready = on_signal};
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGHUP);
    sigprocmask(SIG_BLOCK, &stops, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTTIN, SIG_IGN); /* in a shell's background, lose the console and keep serving */
    watch.fd = signalfd(-1, &stops, SFD_CLOEXEC);
    return loop_add(&watch);
}

/* Otherwise a port would take a closed stream's number, and be read or printed to. */
static void fill_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
            exit(EXIT_FAILURE);
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            print_help();
            return EXIT_SUCCESS;
        }
        if (strcmp(argv[i], "--version") == 0) {
            puts("mbsim " MBSIM_VERSION);
            return EXIT_SUCCESS;
        }
    }
    fill_standard_streams();
    if (!loop_open() || !catch_signals()) {
        fprintf(stderr, "mbsim: cannot start the event loop: %s\n", strerror(errno));
        return EXIT_FAILURE;
    }
    atexit(line_close_all);
    if (!run_arguments(argc, argv)) {
        fprintf(stderr, "mbsim: %s\nTry 'mbsim --help'.\n", error_take());
        return EXIT_USAGE;
    }
    for (size_t i = 0; line_at(i); i++)
        printf("line %s on %s\n", line_at(i)->name, line_at(i)->endpoint);
    puts("ready");
    fflush(stdout);
    console_open();
    for (;;) {
        int64_t deadline_us = NEVER;
        for (size_t i = 0; line_at(i); i++)
            deadline_us = earlier(deadline_us, line_advance(line_at(i)));
        log_flush();
        loop_wait(deadline_us);
    }
}
